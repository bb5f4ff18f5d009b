"""Whole numbers and infinities keep their values, or are refused."""

import numpy as np
import pytest
from brian2 import ms

import spncn_brian as sp


def counter(start, backend="numpy"):
    neuron = sp.Neuron("n : integer\nis_on : boolean", initial={"n": start})
    part = sp.Population("g", 1, neuron=neuron, run_regularly="n += 1")
    return sp.Circuit(part, between="silence", backend=backend)


@pytest.mark.parametrize("backend", ["fast", "numpy"])
def test_an_integer_counts_past_32_bits(backend):
    simulator = sp.Simulator(counter(2**31 - 2, backend))
    simulator.run(1 * ms)
    assert simulator["g.n"] == 2**31 + 2


@pytest.mark.parametrize(("name", "value"), [("g.n", 2.5), ("g.n", 2**60), ("g.is_on", 0.5)])
def test_a_value_that_would_be_cut_is_refused(name, value):
    with pytest.raises(sp.InputError, match=name):
        counter(0)[name] = value


def test_an_initial_value_that_would_wrap_is_refused():
    with pytest.raises(sp.InputError, match=r"g\.n holds whole numbers"):
        counter(1e19)


@pytest.mark.parametrize("backend", ["fast", "numpy"])
def test_infinite_values_run_and_are_saved(backend, tmp_path):
    neuron = sp.Neuron(
        "last : second\nnever : second",
        "t - last > 1*ms and t < until",
        "last = t",
        initial={"last": -np.inf * ms, "never": [-np.inf, 0] * ms},
        parameters={"until": np.inf * ms},
    )
    model = sp.Circuit(sp.Population("g", 2, neuron=neuron), stimulus=1 * ms, backend=backend)
    model.save(tmp_path / "a.npz")
    assert sp.Simulator(sp.load(tmp_path / "a.npz")).run(2 * ms)["g"].tolist() == [2, 2]
