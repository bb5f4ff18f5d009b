"""What float32 would lose is kept by default, and told of if float32 is asked for."""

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
