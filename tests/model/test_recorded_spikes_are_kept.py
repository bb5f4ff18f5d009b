"""Every recorded spike that a model is given is shown to it."""

import numpy as np
import pytest
from brian2 import ms
from helpers import small
from hypothesis import given
from hypothesis import strategies as st

import spncn_brian as sp
from spncn_brian.simulation.feeds.rasters import spread_over_steps

BURST = sp.Spikes([3, 3, 3, 5], [1.0, 1.1, 1.2, 1.1] * ms, duration=5 * ms)


@pytest.mark.filterwarnings("ignore:.*bursts")
@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 11)), max_size=12))
def test_spikes_take_the_next_free_steps(spikes):
    neurons, wanted = np.array(spikes, int).reshape(-1, 2).T
    steps = spread_over_steps("x", neurons, wanted * 1e-3, 1e-3, 12)
    for neuron in range(3):
        expected = sorted(wanted[neurons == neuron])
        for n in range(1, len(expected)):
            expected[n] = max(expected[n], expected[n - 1] + 1)
        for n in reversed(range(len(expected))):
            expected[n] = min(expected[n], [*expected, 12][n + 1] - 1)
        assert sorted(steps[neurons == neuron]) == expected


@pytest.mark.parametrize("way", ["sample", "trial", "simulator"])
def test_two_spikes_in_one_step_are_two(way):
    if way == "simulator":
        simulator = sp.Simulator(small())
        simulator.run(5 * ms, BURST)
        recording = simulator.recording
    else:
        recording = small().record(BURST if way == "sample" else [sp.Trial(BURST)])
    neurons, times = recording.spikes("input")
    np.testing.assert_allclose(times[neurons == 3] / ms, [1, 1.25, 1.5])
    assert len(neurons) == 4


def test_a_long_burst_gets_a_warning_and_one_that_cannot_fit_is_refused():
    simulator, spikes = sp.Simulator(small()), ([0] * 8, [0.0] * 8 * ms)
    with pytest.warns(sp.SpncnWarning, match="bursts"):
        assert simulator.run(2 * ms, spikes)["input"][0] == 8
    with pytest.raises(sp.InputError, match=r"8 spikes in 4 step.*shorten dt"):
        simulator.run(1 * ms, spikes)


@pytest.mark.parametrize("backend", ["fast", "numpy"])
def test_a_recorded_trial_that_outlasts_the_stimulus_is_shown_whole(backend):
    def events(last):
        rows = [(x, t) for t in range(0, last + 1, 1000) for x in range(6)]
        return np.array(rows, [("x", "i8"), ("t", "i8")])

    samples = [events(10_000), events(33_000), events(20_000)]
    trials = [sp.Trial(each, n * ms) for each, n in zip(samples, [20, 33, 20], strict=True)]
    plain, timed = small(backend=backend), small(backend=backend)
    recording = plain.record(iter(samples), learning=True)
    timed.learn(trials)
    assert len(recording.spikes("input")[0]) == sum(map(len, samples))
    np.testing.assert_array_equal(plain["W1"], timed["W1"])
    np.testing.assert_array_equal(plain.encode(samples)[0], timed.encode(trials)[0])
