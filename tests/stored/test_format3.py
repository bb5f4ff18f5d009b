"""Files as version 1.2 stored them. Every later version must open these; never make them anew."""

from pathlib import Path

import numpy as np
from brian2 import ms
from helpers import assert_same_state

import spncn_brian as sp

STORED = Path(__file__).with_name("format3")


def test_an_open_trial_with_a_lesion_and_spikes_in_flight_goes_on_as_it_did():
    model = sp.load(STORED / "open_trial.npz")
    simulator = sp.Simulator(model, learning=True)
    assert simulator.run(30 * ms, np.linspace(1, 0, 12))["cortex"][1:].any()
    simulator.end_trial()
    assert_same_state(model, sp.load(STORED / "open_trial_later.npz"), 1e-9)


def test_projections_go_on_as_the_recording_on_disk_has_it():
    model, stored = sp.load(STORED / "projections.npz"), sp.Recording.load(STORED / "recording")
    samples = np.linspace(0, 1, 72).reshape(6, 12)[2:, ::-1]
    seen = model.record(samples, "pv.v", every=5 * ms, learning=True)
    assert len(stored.spikes("pv")[0]) > 5 and stored.trials["condition"].tolist() == [*"abab"]
    for ours, expected in zip(seen.spikes("pv"), stored.spikes("pv"), strict=True):
        np.testing.assert_array_equal(ours, expected)
    np.testing.assert_allclose(seen["pv.v"], stored["pv.v"], atol=1e-9)
    assert_same_state(model, sp.load(STORED / "projections_later.npz"), 1e-9)
