"""Fits of a neuron, and the AdEx neuron against a network that is built by hand."""

import brian2
import numpy as np
import pytest
from brian2 import ms, mV, nS, pA, pF
from helpers import alone
from scipy.signal import lfilter

import spncn_brian as sp
from spncn_brian.fitting.candidates import Candidates, on_the_device
from spncn_brian.fitting.distances import add_spike_error, add_trace_error
from spncn_brian.fitting.recordings import checked_spikes, checked_stimulus

DT = 0.1 * ms
NOISE = lfilter([0.14], [1, -0.99], np.random.default_rng(0).normal(size=(2, 2000)))
CURRENT = ([[500], [1000]] + 250 * NOISE) * pA
CELL = sp.AdEx(V_r=-60 * mV)
PASSIVE = sp.Neuron("dv/dt = (R * j - v) / tau : 1", parameters={"R": 1.0, "tau": 10 * ms})
STEP = {"j": np.ones(100)}


def by_hand(current):
    """Return the voltages and spike times of Brette and Gerstner's neuron in plain Brian2."""
    cells = brian2.NeuronGroup(
        len(current),
        """
        dV/dt = (30*nS * (-70.6*mV - V + 2*mV * exp((V + 50.4*mV) / (2*mV))) - u + I(t, i))
            / (281*pF) : volt
        du/dt = (4*nS * (V + 70.6*mV) - u) / (144*ms) : amp
        """,
        threshold="V > -40.4*mV",
        reset="V = -60*mV; u += 80.5*pA",
        method="euler",
        namespace={"I": brian2.TimedArray(current.T, DT)},
        dt=DT,
    )
    cells.V = -70.6 * mV
    trace, spikes = brian2.StateMonitor(cells, "V", True), brian2.SpikeMonitor(cells)
    brian2.Network(cells, trace, spikes).run(current.shape[1] * DT)
    return trace.V[:], list(spikes.spike_trains().values())


@pytest.fixture(scope="module")
def recording():
    """Two trials of a changing current, and one of a constant current of 1 nA."""
    target, brian2.prefs.codegen.target = brian2.prefs.codegen.target, "numpy"
    voltage, spikes = by_hand(np.vstack([CURRENT / pA, np.full(2000, 1000)]) * pA)
    brian2.prefs.codegen.target = target
    return {"v": voltage[:2], "spikes": spikes[:2], "constant": spikes[2]}


def test_adex_is_the_network_built_by_hand(recording):
    response = sp.simulate_neuron(CELL, {"I": CURRENT}, dt=DT)
    np.testing.assert_allclose(response["v"] / mV, recording["v"] / mV, atol=1e-6)
    for ours, theirs in zip(response["spikes"], recording["spikes"], strict=True):
        np.testing.assert_allclose(ours / ms, theirs / ms)
    (in_a_circuit,) = alone(CELL, [2], 200, dt=0.1)
    assert len(in_a_circuit) > 5
    np.testing.assert_allclose(in_a_circuit, recording["constant"] / ms)


def test_a_noisy_trace_with_gaps_gives_back_the_parameters(recording):
    voltage = recording["v"] + np.random.default_rng(1).normal(0, 0.5, CURRENT.shape) * mV
    voltage[recording["v"] > -48 * mV] = np.nan * mV
    bounds = {"C": [50, 1000] * pF, "E_L": ("-90 mV", "-50 mV"), "b": (0 * pA, 300 * pA)}
    start = sp.AdEx(V_r=-60 * mV, C=100 * pF, E_L=-55 * mV, b=0 * pA)
    fit = sp.fit_neuron(start, {"I": CURRENT}, {"v": voltage}, bounds, dt=DT, candidates=24)
    for name, value in fit.parameters.items():
        assert value / CELL.parameters[name] == pytest.approx(1, abs=0.03), name
    assert fit.neuron == sp.AdEx(V_r=-60 * mV, **fit.parameters)
    assert fit.error == fit.history[-1] < fit.history[0]


def test_spike_times_alone_give_back_the_parameters(recording):
    bounds, spikes = {"g_L": [5, 100] * nS, "b": [0, 300] * pA}, {"spikes": recording["spikes"]}
    fit = sp.fit_neuron(CELL, {"I": CURRENT}, spikes, bounds, dt=DT, candidates=24)
    for name, value in fit.parameters.items():
        assert value / CELL.parameters[name] == pytest.approx(1, abs=0.05), name


def test_the_errors_are_those_of_plain_numpy(recording):
    stimulus = checked_stimulus(CELL, {"I": CURRENT}, DT, None)
    with on_the_device(1):
        copies = Candidates(CELL, stimulus, ["b", "V_T"], 3)
        of_trace = add_trace_error(copies, "v", np.asarray(recording["v"]))
        of_spikes = add_spike_error(copies, checked_spikes(CELL, recording["spikes"], stimulus))
        for _ in range(2):  # The second run must not add to the first.
            copies.run({"b": np.array([80.5, 20, 0]) * 1e-12, "V_T": np.r_[-0.0504, -0.0504, 1]})
    other = sp.simulate_neuron(sp.AdEx(V_r=-60 * mV, b=20 * pA), {"I": CURRENT}, dt=DT)
    v = recording["v"] / mV
    expected = np.abs(other["v"] / mV - v).sum() / np.abs(v - np.median(v)).sum()
    assert copies.by_candidate(of_trace).sum(1)[:2] == pytest.approx([0, expected], abs=1e-6)

    def filtered(trains, tau):
        lags = [np.arange(2000)[:, None] - np.rint(train / DT) for train in trains]
        return np.array([(np.exp(-np.abs(lag) * 0.1 / tau) * (lag >= 0)).sum(1) for lag in lags])

    pairs = [[filtered(r["spikes"], tau) for r in (recording, other)] for tau in (2, 8, 32, 128)]
    expected = np.mean([((a - b) ** 2).sum() / (a**2).sum() for a, b in pairs])
    assert copies.by_candidate(of_spikes).sum(1) == pytest.approx([0, expected, 1])


def fit_passive(bounds, **options):
    """Fit a passive neuron to the analytic response to a step, which is sampled at 1 ms."""
    trace = {"v": 2 * (1 - np.exp(-np.arange(100) / 20))}
    return sp.fit_neuron(PASSIVE, STEP, trace, bounds, dt=1 * ms, candidates=20, **options)


def test_candidates_that_diverge_only_score_badly_and_the_user_keeps_the_device():
    # Euler's method is unstable at time constants below 0.05 ms, which are half of this range.
    bounds = {"tau": [1e-5, 200] * ms, "R": (0, 5)}
    device, state = brian2.get_device(), np.random.get_state()[1]
    fit = fit_passive(bounds)
    assert (fit.parameters["tau"] / ms, fit.parameters["R"]) == pytest.approx((20, 2), rel=0.01)
    assert fit_passive(bounds).parameters == fit.parameters
    assert brian2.get_device() is device and (np.random.get_state()[1] == state).all()
    with pytest.raises(sp.ActivityError, match="Every candidate diverged"):
        fit_passive({"tau": [1e-5, 1e-3] * ms})


@pytest.mark.parametrize(
    ("bounds", "options", "message"),
    [
        ({"R": (1, 1.7)}, {}, "ended at a bound of R"),
        ({"R": (0, 5), "tau": [1, 99] * ms}, {"generations": 2}, "not settled after 2"),
        ({"R": (-9, -8)}, {}, "no better than a constant"),
    ],
)
def test_a_doubtful_fit_gives_a_warning(bounds, options, message):
    with pytest.warns(sp.SpncnWarning) as warned:
        fit_passive(bounds, **options)
    assert any(message in str(warning.message) for warning in warned)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inputs": {"I": CURRENT / pA}}, "input I must have the unit amp"),
        ({"inputs": {"I": CURRENT.T}}, "a row of them for each trial"),
        ({"inputs": {"I": [CURRENT[0], CURRENT[1, :9]]}}, "rows of one length"),
        ({"inputs": {"current": CURRENT}}, "A name in inputs is 'current'"),
        ({"recorded": {"v": NOISE}}, "recorded v must have the unit volt"),
        ({"recorded": {"v": NOISE[0] * mV}}, "give both at the same times"),
        ({"recorded": {"spikes": [5] * ms}}, "spikes of 1 trial.* inputs of 2"),
        ({"recorded": {"spikes": [[5000] * ms, []]}}, "is at 5 s, and a trial lasts 0.2 s"),
        ({"recorded": {"spikes": [[], []]}}, "No trial has a spike"),
        ({"bounds": {"gL": [1, 2] * nS}}, "did you mean 'g_L'"),
        ({"bounds": {"C": [2, 1] * pF}}, "the lowest value and then the highest"),
        ({"bounds": {"C": [1, 2] * nS}}, "bounds of C must have the unit farad"),
        ({"time_step": 0.03 * ms}, "must divide dt"),
        ({"neuron": sp.AdEx(V_T="-50*mV + mV * randn()")}, "V_T differs between neurons"),
    ],
)
def test_a_mistake_is_refused(changes, message):
    usual = {"neuron": CELL, "inputs": {"I": CURRENT}, "recorded": {"v": NOISE * mV}, "dt": DT}
    with pytest.raises(sp.InputError, match=message):
        sp.fit_neuron(**usual | {"bounds": {"C": [1, 2] * pF}} | changes)
