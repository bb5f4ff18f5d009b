"""Predictions keep their scale under a change of the trace, and no reset undoes learning."""

import numpy as np
import pytest
from brian2 import ms
from helpers import small

import spncn_brian as sp

X = np.random.default_rng(0).random((3, 12))


def test_a_change_of_the_trace_for_whole_trials_is_as_an_assignment():
    changed, assigned = small(), small()
    assigned["input.tau_trace"] = 4 * ms
    trials = [sp.Trial(x, changes=sp.Change("input.tau_trace", 4 * ms)) for x in X]
    expected = assigned.reconstruct(X)
    assert expected.any()
    np.testing.assert_allclose(changed.reconstruct(trials), expected, atol=1e-9)
    changed.learn(trials), assigned.learn(X)
    np.testing.assert_allclose(changed.history["error"], assigned.history["error"])


def test_a_forecast_has_the_scale_of_the_trial_before():
    changed, assigned = small(between="silence"), small(between="silence")
    assigned["input.tau_trace"] = 4 * ms
    trials = [sp.Trial(x, changes=sp.Change("input.tau_trace", 4 * ms)) for x in X]
    expected = assigned.forecast(X)
    assert expected.any()
    np.testing.assert_allclose(changed.forecast(trials), expected, atol=1e-9)


@pytest.mark.filterwarnings("ignore:The setting max_rate")
@pytest.mark.parametrize("code", ["poisson", "latency"])
@pytest.mark.parametrize("units", [None, [2, 5]])
def test_a_change_within_a_trial_scales_by_the_mean_trace(code, units):
    model = small(code=code, stimulus=20 * ms, tau_trace=10 * ms, input_scale=20)
    change = sp.Change("input.tau_trace", 2 * ms, start=5 * ms, stop=12 * ms, units=units)
    trial = sp.Trial(X[0], changes=change)
    z, full = np.zeros(12), np.zeros(12)
    for step in range(80):
        tau = np.full(12, 10.0)
        if 20 <= step < 48:
            tau[units or slice(None)] = 2
        spikes = step == 0 if code == "latency" else float(model.max_rate * model.dt)
        z = z * (1 - 0.25 / tau) + spikes
        full += z
    summed = model.record(trial, "input.predicted", every="sample")["input.predicted"]
    assert summed.any()
    np.testing.assert_allclose(model.reconstruct(trial), summed / full, atol=1e-9)


def test_learning_that_a_reset_would_undo_is_refused():
    def circuit(learned):
        return sp.Circuit(
            sp.Population("a", 1, spikes=([0], [5] * ms)),
            sp.Projection("a", "a", name="s", model="w : 1", on_post="w += 1", learned=learned),
            between="reset",
        )

    trial = sp.Trial(duration=10 * ms)
    with pytest.raises(sp.InputError, match=r"undo what s learns in w.*learned=\['w'\]"):
        circuit(None).learn(trial)
    for learned, expected in (["w"], 1), ([], 0):
        model = circuit(learned)
        model.learn(trial)
        assert model["s.w"][0] == expected
