"""A model in the middle of a trial. Every later version must open it; never make it anew."""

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
