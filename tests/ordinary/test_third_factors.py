"""``reads``, graded inputs, masks, drives into a dendrite, and a rule's own initial values."""

import numpy as np
import pytest
from brian2 import ms, mV
from helpers import assert_same_state, small

import spncn_brian as sp

TIMING = {"stimulus": "20 ms", "rate_limit": "1000 Hz", "dtype": "float64", "seed": 1}
BOTH = pytest.mark.parametrize("backend", ["fast", "numpy"])
MASK = np.random.default_rng(0).random((12, 8)) < 0.5
pytestmark = pytest.mark.filterwarnings("ignore:.*full product")


def layered(*more, neuron=None, backend="fast", batch=None, **link):
    return sp.Circuit(
        sp.Input("image", 12, max_rate="400 Hz"),
        sp.Layer("a1", 8, input_scale=8, neuron=neuron, homeostasis=False),
        sp.Link("a1", predicts="image", name="seeing", **link),
        *more,
        backend=backend,
        batch=batch,
        **TIMING,
    )


@BOTH
def test_a_reward_scales_a_rule_as_its_learning_rate_would(backend, images):
    code = {"on_pre": "W += 0.001 * reward * err_post", "bound": None}
    gated = layered(
        sp.Input("reward", 1, code="graded"),
        rule=sp.Rule(**code, reads={"reward": "reward.z"}),
        backend=backend,
    )
    plain = layered(rule=sp.Rule(**code, parameters={"reward": 1}), backend=backend)
    rewards = [2.5, 0, -1]
    gated.learn({"image": images[:3], "reward": np.c_[rewards]})
    for image, reward in zip(images, rewards, strict=False):
        plain["seeing.reward"] = reward
        plain.learn(image)
    assert np.abs(plain["seeing.W"] - layered()["seeing.W"]).max() > 0.01
    np.testing.assert_allclose(gated["seeing.W"], plain["seeing.W"], atol=1e-12)


@BOTH
def test_neurons_and_synapses_read_one_value_or_one_for_each(backend):
    follower = sp.Neuron(
        "dx/dt = level / second : 1\ndy/dt = u / mV / second : 1\nu : volt",
        reads={"level": "levels.z", "u": "source.u"},
    )
    model = sp.Circuit(
        sp.Input("levels", 3, code="graded"),
        sp.Population("source", 1, neuron=sp.Neuron("u : volt", initial={"u": 2 * mV})),
        sp.Population("cells", 3, neuron=follower),
        sp.Projection(
            "source",
            "cells",
            name="p",
            model="dw/dt = level / second : 1 (clock-driven)",
            reads={"level": "levels.z"},
        ),
        backend=backend,
    )
    simulator = sp.Simulator(model)
    assert not simulator.run(10 * ms, [1, -2, 30])["levels"].any()
    simulator.run(10 * ms)
    for name in ("cells.x", "p.w"):
        np.testing.assert_allclose(simulator[name], [0.01, -0.02, 0.3])
    np.testing.assert_allclose(simulator["cells.y"], 0.04)


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("levels.zz", "did you mean 'levels.z'"),
        ("levels.z", "has 3 values"),
        ("levels.rate", "declare level with that unit"),
    ],
)
def test_what_cannot_be_read_is_refused(address, message):
    reader = sp.Population("cells", 2, neuron=sp.Neuron("x = level : 1", reads={"level": address}))
    with pytest.raises(sp.InputError, match=message):
        sp.Circuit(sp.Input("levels", 3, code="graded"), reader)


def test_a_link_learns_to_predict_a_graded_input(images):
    models = [
        sp.Circuit(
            sp.Input("image", 12, code="graded"),
            sp.Layer("a1", 30, input_scale=6),
            sp.Link("a1", predicts="image", rule=sp.STLRA(0.02)),
            backend=backend,
            **TIMING | {"stimulus": "100 ms"},
        )
        for backend in ("fast", "numpy")
    ]
    for model in models:
        model.learn(images[:1])
    assert_same_state(*models, 1e-9)
    before = np.mean((models[0].reconstruct(images) - images) ** 2)
    models[0].learn(np.tile(images, (20, 1)))
    assert np.mean((models[0].reconstruct(images) - images) ** 2) < before / 2


@pytest.mark.parametrize("batch", [None, 2])
@pytest.mark.parametrize("rule", [sp.STLRA(0.01), sp.STLRA(0.01, stdp=0.01)], ids=["plain", "stdp"])
def test_weights_outside_a_mask_stay_zero(rule, batch, images, tmp_path):
    fast, stock = (
        layered(mask=MASK, rule=rule, batch=batch, backend=name) for name in ("fast", "numpy")
    )
    start = fast["seeing.W"]
    for model in (fast, stock):
        model.learn(images[:4])
    assert_same_state(fast, stock, 1e-9)
    fast.save(tmp_path / "m.npz")
    loaded = sp.load(tmp_path / "m.npz")
    loaded.learn(images[:2])
    assert not loaded["seeing.W"][~MASK].any() and not loaded["seeing.E"][~MASK.T].any()
    assert (loaded["seeing.W"] != start)[MASK].mean() > 0.5


def test_a_mask_overrides_a_hook_and_an_assignment(images):
    def grow(level):
        level.W += 0.001

    model = layered(mask=MASK, rule=sp.Hook(grow), backend="numpy")
    model.learn(images[0])
    assert not model["seeing.W"][~MASK].any()
    with pytest.raises(sp.InputError, match="zero outside the mask of seeing; multiply"):
        model["seeing.W"] = 1
    model["seeing.W"] = 0.1 * MASK
    with pytest.raises(sp.InputError, match=r"\(lower, upper\) = \(12, 8\)"):
        layered(mask=MASK.T)


@BOTH
def test_a_drive_into_a_dendrite_is_the_drive_that_the_synapse_would_get(backend, images):
    equations = """dv/dt = (0.3 * (j + filtered) - v) / (10*ms) : 1
                   dfiltered/dt = (dendrite - filtered) / (2*ms) : 1
                   dendrite : 1"""
    neuron = sp.Neuron(equations, "v >= 0.4", "v = 0")
    usual, diverted = (
        layered(neuron=neuron, into=into, backend=backend) for into in (None, "dendrite")
    )
    first, second = (
        m.record(images[:2], ["a1.j", "a1.filtered"], learning=True) for m in (usual, diverted)
    )
    assert not second["a1.j"].any() and first["a1.j"].any()
    np.testing.assert_allclose(second["a1.filtered"], first["a1.j"], atol=1e-9)
    with pytest.raises(sp.InputError, match="add 'apical : 1'"):
        layered(neuron=neuron, into="apical")


@BOTH
@pytest.mark.parametrize(
    "start",
    ["size * (1 + rand())", np.linspace(0.001, 0.002, 96).reshape(12, 8)],
    ids=["drawn", "given"],
)
def test_a_rules_variable_returns_to_each_synapses_own_start(backend, start, images):
    rule = sp.Rule(
        "W += eta * size * err_post; eta *= 0.5",
        model="eta : 1",
        initial={"eta": start},
        parameters={"size": 0.001},
    )
    model = small(rule=rule, backend=backend)
    first = model["level1.eta"]
    assert 0.001 <= first.min() < first.max() <= 0.002
    assert isinstance(start, str) or (first == start).all()
    assert (model.record(images[:2], "level1.eta", learning=True)["eta"] < first).any()
    np.testing.assert_array_equal(model["level1.eta"], first)


def test_what_is_assigned_to_a_rule_reaches_every_thread_of_a_batch(images):
    rule = sp.Rule("W += eta * err_post", model="eta : 1", initial={"eta": 0.01}, bound=None)
    model = small(rule=rule, batch=64)
    model["level1.eta"], start = 0, model["W1"]
    model.learn(np.tile(images, (32, 1)))
    np.testing.assert_array_equal(model["W1"], start)
