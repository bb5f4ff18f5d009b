"""`record` holds the spikes and the readings that it keeps, and little else."""

import tracemalloc

import numpy as np
import pytest
from brian2 import Hz, ms, second
from helpers import on, small

import spncn_brian as sp
from spncn_brian.machine import MEMORY_SHARE

X = np.random.default_rng(0).random((5, 12))


def clocks(size, period):
    """Neuron i fires in each step n for which n - i is a multiple of the period."""
    neuron = sp.Neuron(
        "dv/dt = 1 / ms : 1", f"v > {period} - 0.5", "v = 0", initial={"v": f"{period} - 1 - i"}
    )
    return sp.Circuit(sp.Population("cells", size, neuron=neuron), dt=1 * ms)


def assert_spikes_are_where_s_is_one(recording, populations):
    for name in populations:
        neurons, times = recording.spikes(name)
        steps, expected = np.nonzero(recording[f"{name}.s"])
        assert len(expected)
        np.testing.assert_array_equal(neurons, expected)
        np.testing.assert_allclose(times / recording.t[0], steps, atol=1e-6)


def test_a_long_trial_of_many_neurons_with_few_spikes_fits(monkeypatch):
    monkeypatch.setenv(MEMORY_SHARE, "0.3")
    recording = clocks(10_000, 10_000).record(sp.Trial(duration=20 * second))
    neurons, times = recording.spikes("cells")
    np.testing.assert_array_equal(neurons, np.arange(20_000) % 10_000)
    np.testing.assert_allclose(times / ms, np.arange(20_000))


def test_more_spikes_than_fit_are_refused_and_earlier_trials_are_kept(monkeypatch):
    monkeypatch.setenv(MEMORY_SHARE, "0.1")
    model = clocks(2000, 1)
    trials = [sp.Trial(duration=1 * ms), sp.Trial(duration=10 * second)]
    with pytest.raises(sp.InputError, match="fewer neurons in spikes") as caught:
        model.record(trials)
    assert caught.value.recording.duration == 1 * ms
    neurons, _ = model.record(trials, spikes={"cells": [0]}).spikes("cells")
    assert neurons.tolist() == [0] * 10_001


@pytest.mark.parametrize("backend", [on("fast"), on("numpy")])
def test_spikes_of_samples_on_several_threads(backend, monkeypatch):
    monkeypatch.setattr("spncn_brian.backends.fast.engine.usable_cores", lambda: 3)
    recording = small(backend=backend).record(X, ["input.s", "layer1.s"])
    assert_spikes_are_where_s_is_one(recording, ["input", "layer1"])


def test_spikes_of_a_sheet_that_runs_tile_by_tile(monkeypatch):
    monkeypatch.setattr("spncn_brian.backends.fast.engine.usable_cores", lambda: 3)
    model = sp.Circuit(
        sp.Input("image", (12, 12), max_rate=250 * Hz),
        sp.Layer("v1", 30, neuron=sp.LIF(R=1.0)),
        sp.Link("v1", predicts="image", name="link", fields=sp.Patches(3)),
        stimulus=20 * ms,
        rate_limit=4000 * Hz,
    )
    names = ["image", "link_fields", "v1"]
    images = np.random.default_rng(0).random((4, 12, 12))
    recording = model.record(images, [f"{name}.s" for name in names], spikes=names)
    assert_spikes_are_where_s_is_one(recording, names)


@pytest.mark.parametrize(
    ("backend", "as_trials"),
    [
        *(on(backend, False) for backend in ("fast", "numpy", "cpp_standalone")),
        *(on(backend, True) for backend in ("fast", "numpy")),
    ],
)
def test_a_matrix_is_read_in_the_last_step_of_each_trial(backend, as_trials):
    shown = [sp.Trial(x, n * ms) for x, n in zip(X, [9, 14], strict=False)] if as_trials else X[:2]
    names = ["W1", "layer1.v", "layer1.s"]
    whole = small().record(shown, names, learning=True)
    ends = small(backend=backend).record(shown, names, learning=True, every="sample")
    rows = np.rint(ends.t / whole.t[0]).astype(int) - 1
    assert len(rows) == 2 and (whole["W1"][rows[0]] != whole["W1"][rows[1]]).any()
    for name in names:
        np.testing.assert_allclose(np.asarray(ends[name]), np.asarray(whole[name])[rows], atol=1e-9)
    for found, expected in zip(ends.spikes("layer1"), whole.spikes("layer1"), strict=True):
        np.testing.assert_array_equal(found, expected)


def test_a_matrix_that_is_read_once_a_trial_takes_little_memory():
    model = small()
    model.record(sp.Trial(X[0]), "W1", every="sample", spikes=False)  # This compiles.
    tracemalloc.start()
    model.record(sp.Trial(X[0], 20 * second), "W1", every="sample", spikes=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6  # Every step would be 60 MB.
