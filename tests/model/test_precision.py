"""What float32 would lose is kept by default, and warned of if float32 is asked for."""

import numpy as np
import pytest
from helpers import small

import spncn_brian as sp

LEAKY = "dv/dt = (j - v) / (10*ms) : 1"
HILL = "dv/dt = (I**4 / (I**4 + K**4) - v) / (10*ms) : 1\nI = j * I_0 : amp"
CASES = {
    "slow changes too little": {
        "neuron": {
            "equations": f"{LEAKY}\ndslow/dt = -slow / (1e4*second) : 1",
            "threshold": "v > 1",
            "initial": {"slow": 0.02},
        }
    },
    "drift changes too little": {
        "neuron": {
            "equations": f"{LEAKY}\nddrift/dt = 1e-4 / second : 1",
            "threshold": "v > 1",
            "initial": {"drift": 1},
        }
    },
    r"\*\* 4.* is about \de-4\d": {
        "neuron": {
            "equations": HILL,
            "threshold": "v > 0.5",
            "reset": "v = 0",
            "parameters": {"I_0": "10 pA", "K": "10 pA"},
        }
    },
    "share of layer1.synapse.tau_j": {"tau_j": "100 second"},
    r"K \*\* 4 is about": {
        "rule": {"on_pre": "W += K**4 / (K**4 + (K * z_post)**4)", "parameters": {"K": "1 pA"}}
    },
    "homeostasis moves layer1.v_thr too little": {
        "homeostasis": {"parameter": "v_thr", "step": 1e-9}
    },
}


@pytest.mark.parametrize("message", CASES)
def test_float64_is_taken_or_advised(message):
    assert small(**CASES[message], dtype=None).W[0].dtype == np.float64
    with pytest.warns(sp.SpncnWarning, match=f"{message}.*dtype='float64'"):
        assert small(**CASES[message], dtype="float32").W[0].dtype == np.float32


def test_a_slow_variable_moves_at_the_default_precision():
    model = small(
        **CASES["slow changes too little"], dtype=None, between="silence", input_scale=0.1
    )
    model.learn(np.ones((5, 12)))
    assert 1 - model["slow"] / 0.02 == pytest.approx(np.full(8, 0.1 / 1e4), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("neuron", [sp.LIF, sp.AdaptiveLIF, sp.Izhikevich, sp.HodgkinHuxley])
def test_the_shipped_neurons_stay_in_float32(neuron):
    assert small(neuron=neuron(), dt="0.1 ms", dtype=None).W[0].dtype == np.float32


def neuron_with(equation, reset="v = 0"):
    return {"equations": f"{LEAKY}\n{equation}", "threshold": "v > 1", "reset": reset}


@pytest.mark.parametrize(
    "settings",
    [
        {"neuron": neuron_with("dphi/dt = 50*Hz * (2 + sin(phi)) : 1")},
        {"neuron": neuron_with("n : 1", "v = 0; n += 1")},
        {"neuron": neuron_with("theta = sin(50*Hz * t + v) : 1")},
        {"synapse": {"equations": "dj/dt = drive / (10*ms) : 1"}},
        {"rule": {"model": "total : 1", "on_pre": "total += z_post; W += 0"}},
    ],
    ids=["phase", "counter", "time", "synapse", "rule"],
)
def test_what_would_drift_in_a_long_run_is_float64(settings):
    assert small(**settings, dtype=None).W[0].dtype == np.float64


@pytest.mark.parametrize(
    "settings",
    [
        {"code": "regular", "errors": "spiking", "synapse": "Conductance"},
        {
            "code": "latency",
            "max_rate": "63.75 Hz",
            "prediction": "spiking",
            "winners": 1,
            "rule": {"stdp": 0.5},
        },
        {"prediction": "instant", "neuron": neuron_with("")},
    ],
)
def test_a_leaky_variable_stays_float32(settings):
    assert small(**settings, dtype=None).W[0].dtype == np.float32


@pytest.mark.parametrize("way", ["set", "assign", "add"])
def test_a_change_that_needs_float64_gets_it(way):
    model = sp.Circuit(sp.Input("x", 4), sp.Layer("l", 3), sp.Link("l", predicts="x"))
    weights = model.W[0]
    assert weights.dtype == np.float32
    if way == "set":
        model.set(neuron=neuron_with("dphi/dt = 50*Hz : 1"))
    elif way == "assign":
        model["l.tau_j"] = "1000 second"
    else:
        model = model.with_parts(sp.Population("g", 1))
    model.encode({"x": np.ones(4)})
    assert model.W[0].dtype == np.float64
    np.testing.assert_array_equal(model.W[0], weights)


def test_a_chosen_float32_stays_with_a_warning():
    model = small(dtype="float32")
    with pytest.warns(sp.SpncnWarning, match="share of layer1.tau_j"):
        model["layer1.tau_j"] = "1000 second"
    assert model.W[0].dtype == np.float32
