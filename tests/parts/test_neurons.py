"""The shipped neurons against analytic and published behaviour, and the checks on a user's own."""

import copy

import numpy as np
import pytest
from brian2 import Equations, ms, mV
from helpers import alone, small

import spncn_brian as sp


def test_lif_rates_match_the_analytic_curve():
    currents = np.array([1.0, 1.5, 2, 4, 10, 40])
    below, *firing = alone(sp.LIF(), currents, 200, dt=0.005)
    assert len(below) == 0
    period = 1 + 10 * np.log(0.3 * currents[1:] / (0.3 * currents[1:] - 0.4))
    np.testing.assert_allclose([np.diff(times).mean() for times in firing], period, rtol=0.006)


def test_the_adaptive_lif_slows_down_and_is_relatively_refractory():
    (adapting,) = alone(sp.AdaptiveLIF(theta_jump=0), [3.0], 800)
    intervals = np.diff(adapting)
    assert intervals[-1] > 1.3 * intervals[0]
    assert (np.diff(intervals) > -0.02).all()
    # At a steady rate f, w averages w_jump * tau_w * f, and acts as less input.
    drive = 0.9 - 0.02 * 100 / intervals[-1]
    assert intervals[-1] == pytest.approx(1 + 10 * np.log(drive / (drive - 0.4)), rel=0.02)
    (plain,), (lifted,) = (
        alone(sp.AdaptiveLIF(w_jump=0, theta_jump=x), [10.0], 50) for x in (0, 0.4)
    )
    interval = np.diff(lifted)[-1]
    assert interval > 1.2 * np.diff(plain)[-1]
    assert 3 * (1 - np.exp(-(interval - 1) / 10)) == pytest.approx(
        0.4 + 0.4 * np.exp(-interval / 4), rel=0.01
    )


def test_izhikevich_shows_the_patterns_of_the_2003_paper():
    unit = {"I_0": 1 * mV / ms}
    # The resting state is lost near I = 4, where the nullclines touch.
    silent, regular = alone(sp.Izhikevich(**unit), [2.5, 10], 600)
    assert len(silent) == 0
    assert np.diff(regular)[0] < 0.6 * np.diff(regular)[-1]
    assert 1000 / np.diff(regular)[-1] == pytest.approx(22, abs=2)
    (fast,) = alone(sp.Izhikevich(a=0.1 / ms, d=2 * mV / ms, **unit), [10], 600)
    assert 1000 / np.diff(fast)[-1] > 100
    assert np.ptp(np.diff(fast)[5:]) < 0.2
    (chattering,) = alone(sp.Izhikevich(c=-50 * mV, d=2 * mV / ms, **unit), [10], 600)
    intervals = np.diff(chattering)
    assert (intervals > 30).sum() > 5
    assert ((intervals < 8) | (intervals > 30)).all()
    assert (intervals < 8).sum() > 2 * (intervals > 30).sum()


def test_hodgkin_huxley_has_its_type_2_curve():
    trains = alone(sp.HodgkinHuxley(I_0="1 uA/cm**2"), [1, 5, 7, 10, 20], 300)
    assert [len(times) for times in trains[:2]] == [0, 1]
    rates = [1000 / np.diff(times)[-1] for times in trains[2:]]
    np.testing.assert_allclose(rates, [58, 68, 86], atol=1.5)


QIF = {
    "equations": "dv/dt = (v * (v - v_c) + R * j) / tau : 1",
    "threshold": "v > 1",
    "reset": "v = 0",
    "parameters": {"tau": "10 ms", "v_c": 0.4, "R": 0.3},
}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"equations": "dv/dt = R * j - v * v_c : 1"}, "units do not match in 'dv/dt = R"),
        ({"equations": "dv/dt = (j - v) / tau : volt"}, "units do not match"),
        ({"equations": "dv/dt = (j - e) / tau : 1\ne : 1"}, "Euler"),
        ({"equations": "dv/dt = (j - w) / tau : 1"}, "'w', which is not defined"),
        ({"equations": "dv/dt = (j + rand()) / tau : 1"}, "constant over dt"),
        ({"equations": "dv/dt = __import__('os').getpid() * j / tau : 1"}, "not Brian2's syntax"),
        ({"threshold": "v + 1"}, "must be a condition"),
        ({"threshold": "v > 1 */ system(0) /*"}, "'system', which is not defined"),
        ({"reset": "tau = 0*ms"}, "may change only v"),
        ({"refractory": "2 mV"}, "such as '10 ms'"),
        ({"initial": {"v": "3 mV"}}, "units do not match"),
        ({"initial": {"u": 0}}, "A name in initial"),
        ({"method": "exact"}, "cannot integrate"),
        ({"parameters": {"tau": "open('x')", "v_c": 1, "R": 1}}, "not defined"),
    ],
)
def test_a_faulty_neuron_is_refused_in_the_users_terms(changes, message):
    with pytest.raises(sp.InputError, match=message):
        sp.Neuron(**QIF | changes)


def test_a_layer_needs_a_neuron_that_reads_its_current():
    deaf = sp.Neuron(**QIF | {"equations": "dv/dt = (R - v * v_c) / tau : 1"})
    with pytest.raises(sp.InputError, match="never reads j"):
        sp.Layer("cortex", 3, neuron=deaf)


def test_a_neuron_may_be_written_as_brian_users_do():
    equations = Equations("dv/dt = (R*j - v)/tau : 1  # leak\ntau : second (constant)")
    neuron = sp.Neuron(equations, "v > 1", "v = 0", parameters={"tau": 5 * ms, "R": 2})
    (times,) = alone(neuron, [1.0], 30)
    assert np.diff(times).mean() == pytest.approx(5 * np.log(2), rel=0.01)
    assert copy.deepcopy(neuron) == neuron
    with pytest.raises(AttributeError, match="frozen"):
        neuron.threshold = "v > 2"


@pytest.mark.parametrize("neuron", [sp.HodgkinHuxley, lambda: sp.LIF(tau_m="0.3 ms", R=0.15)])
def test_too_long_a_step_is_caught_when_the_model_is_built(neuron):
    with pytest.raises(sp.InputError, match=r"dt = 1 ms is too long.*Shorten dt"):
        small(neuron=neuron(), dt="1 ms")


def test_a_vector_of_the_wrong_length_names_its_layer():
    with pytest.raises(sp.InputError, match="3 values for the 8 neurons of layer1"):
        small(neuron=sp.LIF(R=[1, 2, 3]))


def test_initial_values_are_taken_as_brian2_takes_them():
    neuron = sp.Neuron(
        """dv/dt = (j * mV - v) / tau : volt
           du/dt = -u / tau : volt
           dm/dt = (m_inf - m) / tau : 1
           m_inf = 1 / (1 + exp(-v / mV)) : 1
           dw/dt = -w / tau : amp
           ready : boolean
           j : 1""",
        "v > 5*mV and ready",
        initial={"u": "0.5 * v", "m": "m_inf", "v": -2 * mV, "w": 0, "ready": True},
        parameters={"tau": "2 * half", "half": 5 * ms},
    )
    model = small(neuron=neuron)
    found = [model[name][0] for name in ("u", "m", "w", "ready", "tau")]
    assert list(map(float, found)) == pytest.approx([-0.001, 1 / (1 + np.exp(2)), 0, 1, 0.01])


def test_a_namespace_physical_constants_and_brian2s_choice_of_method():
    equations = "dv/dt = (j * gas_constant * zero_celsius / faraday_constant - v) / tau : volt"
    parts = {"method": None, "namespace": {"tau": 5 * ms, "numpy": np, "ms": ms}}
    neuron = sp.Neuron(equations, "v > 10*mV", "v = 0*mV", **parts)
    (times,) = alone(neuron, [1.0], 20)
    assert np.diff(times).mean() == pytest.approx(5 * np.log(23.54 / 13.54), rel=0.005)
    assert (neuron.method, sp.Neuron(**QIF, method=None).method) == ("exact", "euler")


def test_a_neuron_setting_without_effect_gives_a_warning():
    with pytest.warns(sp.SpncnWarning, match="never uses its parameter v_th"):
        sp.Neuron(**QIF | {"parameters": QIF["parameters"] | {"v_th": 1}})
    with pytest.warns(sp.SpncnWarning, match="'unless refractory' has no effect"):
        sp.Neuron(**QIF | {"equations": QIF["equations"] + " (unless refractory)"})


@pytest.mark.parametrize(
    "parts",
    [
        # The timer ends just as the trial does.
        (
            "dv/dt = (4 * j - v) / (20*ms) : 1\ndwaited/dt = 1 : second",
            "v > 1 and waited > 50*ms",
            "v = 0; waited = 0*ms",
        ),
        # The trial's strongest currents make it fire at nearly every step.
        ("dv/dt = (20 * j - v) / (10*ms) : 1", "v > 1", "v = 0"),
    ],
)
def test_a_sound_time_step_is_accepted(parts):
    assert small(neuron=sp.Neuron(*parts), dt="0.1 ms").settings["dt"] == "0.1 ms"


@pytest.mark.parametrize("backend", ["fast", "numpy"])
def test_a_temporary_keeps_the_value_that_it_was_given(backend):
    neuron = sp.Neuron("dv/dt = 0 * j / ms : 1\nw : 1", "t < dt / 2", "old = w; w += 1; v = old")
    seen = small(neuron=neuron, backend=backend).record(np.zeros(12), ["v", "w"])
    assert (seen["v"].max(), seen["w"].min()) == (0, 1)
