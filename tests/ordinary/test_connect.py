"""Which synapses a projection has, against Brian2's own connect."""

import brian2 as b2
import numpy as np
import pytest
from scipy import sparse

import spncn_brian as sp
from spncn_brian import machine

PLACED = sp.Neuron("x : 1", initial={"x": "0.5 * i"})


def joined(connect, source="cells", to="cells", size=12, seed=0, **more):
    projection = sp.Projection(source, to, name="p", connect=connect, **more)
    return sp.Circuit(sp.Population("cells", size, neuron=PLACED), projection, seed=seed)


def pairs(model):
    return list(zip(model["p.i"].tolist(), model["p.j"].tolist(), strict=True))


@pytest.mark.parametrize(
    "call",
    [
        {},
        {"condition": "i != j"},
        {"condition": "abs(x_pre - x_post) < 1.2 and i < N_post", "n": 2},
        {"condition": "j > i", "n": "i % 3"},
        {"p": "int(i == 2 * j)"},
        {"i": [5, 0, 5], "j": [1, 1, 2]},
        {"i": 3, "j": [0, 4], "n": 2},
        {"j": "i"},
        {"j": "i // 2 if i % 2 == 0"},
        {"j": "i + 3", "skip_if_invalid": True},
        {"j": "k for k in range(i - 1, i + 2) if k >= 0 and k < N_post"},
        {"j": "k for k in range(7, 0, -3) if x_post > x_pre"},
        {"i": "k for k in range(1, N_pre, 4) if k != j"},
        {"j": "k for k in sample(N_post, size=N_post)"},
    ],
    ids=str,
)
def test_the_pairs_are_brian2s_and_in_its_order(call):
    cells = b2.NeuronGroup(12, "x : 1")
    cells.x = "0.5 * i"
    synapses = b2.Synapses(cells[2:9], cells[3:], "w : 1")
    synapses.connect(**call)
    synapses.w = start = "x_pre * N_incoming + j + N_outgoing / N"
    model = joined(call, "cells[2:9]", "cells[3:]", model="w : 1", initial={"w": start})
    assert pairs(model) == list(zip(synapses.i[:].tolist(), synapses.j[:].tolist(), strict=True))
    np.testing.assert_allclose(model["p.w"], synapses.w[:])


def test_a_chance_is_that_of_each_pair_and_follows_from_the_seed():
    call = {"condition": "i != j", "p": 0.1}
    model = joined(call, size=300)
    found = pairs(model)
    assert len(found) == len(set(found)) == pytest.approx(0.1 * 300 * 299, abs=4 * 90)
    assert np.bincount(model["p.j"]).var() == pytest.approx(299 * 0.09, rel=0.3)
    assert not (model["p.i"] == model["p.j"]).any()
    assert found == pairs(joined(call, size=300)) != pairs(joined(call, size=300, seed=1))


def test_a_sample_gives_each_target_so_many_sources():
    model = joined({"i": "k for k in sample(N_pre, size=4)"})
    assert np.bincount(model["p.j"]).tolist() == [4] * 12
    assert len(set(pairs(model))) == 48


@pytest.mark.parametrize("form", [np.array, sparse.csc_matrix, sparse.coo_array, np.ndarray.tolist])
def test_a_matrix_gives_the_pairs_and_the_weights(form):
    matrix = np.array([[0, 0.5, 0], [-2.0, 0, 3]])
    model = joined(form(matrix), "cells[:2]", "cells[:3]", model="w : 1")
    assert pairs(model) == [(0, 1), (1, 0), (1, 2)]
    assert model["p.w"].tolist() == [0.5, -2, 3]
    with pytest.warns(sp.SpncnWarning, match="only its pairs from the matrix"):
        joined(form(matrix), "cells[:2]", "cells[:3]")


def test_several_calls_add_up():
    assert pairs(joined([{"i": 1, "j": 2}, {"i": 0, "j": 0}])) == [(1, 2), (0, 0)]


@pytest.mark.parametrize(
    ("wrong", "message", "right"),
    [
        (
            {"i": [0], "j": [12]},
            "index j out of range, as the target has 12",
            {"i": [0], "j": [11]},
        ),
        ({"j": "i + 1"}, "add skip_if_invalid=True", {"j": "i + 1", "skip_if_invalid": True}),
        ({"j": "i / 2"}, "no whole number; use //", {"j": "i // 2"}),
        ({"i": [0, 1], "j": [0, 1, 2]}, "differ in length", {"i": [0, 1], "j": [0, 1]}),
        ({"i": [-1], "j": [0]}, "whole numbers from 0 on", {"i": [1], "j": [0]}),
        ({"condition": "i - j"}, "must be a condition", {"condition": "i != j"}),
        ({"condition": "y_pre > 0"}, "cells has no y", {"condition": "x_pre > 0"}),
        ({"p": 1.5}, "from 0 to 1", {"p": 1}),
        ({"prob": 0.5}, "no setting 'prob'", {"p": 0.5}),
        (
            np.ones((3, 12), bool),
            r"\(source, target\), which is \(12, 12\)",
            np.ones((12, 12), bool),
        ),
        ({"j": "k for k in sample(5, size=6)"}, "size", {"j": "k for k in sample(5, size=5)"}),
        ({"j": "k for k in open(3)"}, "a generator such as", {"j": "k for k in range(3)"}),
        ({"condition": "i.real > 0"}, "not Brian2's syntax", {"condition": "i > 0"}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_connect_is_refused_with_a_remedy_that_works(wrong, message, right):
    with pytest.raises(sp.InputError, match=message):
        joined(wrong)
    assert pairs(joined(right))


@pytest.mark.parametrize(
    "connect", [True, {"p": 0.5}, {"condition": "i != j"}, {"j": "i", "n": 10**5}]
)
def test_too_many_synapses_are_refused_before_they_are_made(connect, monkeypatch):
    monkeypatch.setattr(machine, "memory_limit", lambda: 4e9)
    with pytest.raises(sp.InputError, match=r"GB of memory.*connect fewer pairs"):
        joined(connect, size=50_000)


def test_memory_grows_with_the_synapses_that_exist():
    model = joined({"j": "i"}, size=200_000, model="w : 1")
    assert sum(array.nbytes for array in model._simulation.arrays.values()) < 60 * 200_000
