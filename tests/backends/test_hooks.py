"""A rule in Python learns on fast as it does on Brian2's NumPy target."""

import itertools

import numpy as np
import pytest
from brian2 import ms
from helpers import assert_same_state, small

import spncn_brian as sp


def hebb(level):
    level.W[:, level.spikes] += 0.02 * level.err[:, None] - 0.001 * level.lower_z[:, None]
    level.E[:, level.lower_spikes] += 0.01 * level.z[:, None]


@pytest.mark.parametrize(
    "settings",
    [
        {"hidden": (8, 5), "rule": sp.Hook(hebb)},
        {"rule": sp.Hook(hebb, bound_every="update"), "prediction": "instant"},
        {"rule": sp.Hook(hebb), "batch": 2},
        {"rule": sp.STLRA(0.02, hook=True), "between": "silence", "interval": "5 ms"},
    ],
)
def test_a_hook_learns_alike(settings, images):
    ours, right = (small(backend=backend, **settings) for backend in ("fast", "numpy"))
    before = ours.W[0]
    for model in (ours, right):
        model.learn(images[:4])
    assert np.abs(ours.W[0] - before).max() > 0.01
    for name in ("W", "E"):
        for found, expected in zip(getattr(ours, name), getattr(right, name), strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-9)
    np.testing.assert_array_equal(ours.encode(images)[0], right.encode(images)[0])


def test_a_hook_learns_alike_in_a_sheet_with_shared_weights():
    def learned(backend):
        model = sp.Circuit(
            sp.Input("image", (4, 4), max_rate="400 Hz"),
            sp.Layer("v1", 3, input_scale=3),
            sp.Link("v1", predicts="image", fields=sp.Patches(3, 1), rule=sp.Hook(hebb)),
            **{"batch": 2, "stimulus": "20 ms", "seed": 1, "dtype": "float64", "backend": backend},
        )
        before = model.W[0]
        model.learn(np.random.default_rng(0).random((2, 4, 4)))
        return model.W[0] - before

    change = learned("numpy")
    assert np.abs(change).max() > 0.001
    np.testing.assert_allclose(learned("fast"), change, atol=1e-9)


def test_a_hook_runs_in_a_simulator(images):
    whole, in_pieces = (small(rule=sp.Hook(hebb)) for _ in range(2))
    whole.learn(images[:1])
    simulator = sp.Simulator(in_pieces, learning=True)
    for _ in range(4):
        simulator.run(5 * ms, images[0])
    simulator.end_trial()
    assert_same_state(whole, in_pieces, 1e-12)


def test_a_hook_that_fails_leaves_a_model_that_works(images):
    def failing(level):
        if len(level.lower_spikes) and level.z.any():
            raise ZeroDivisionError

    model, untouched = small(rule=sp.Hook(failing)), small()
    with pytest.raises(ZeroDivisionError):
        model.learn(images)
    np.testing.assert_array_equal(model.encode(images)[0], untouched.encode(images)[0])


@pytest.mark.parametrize(("backend", "steps"), [("fast", 31), ("numpy", 20)])
def test_a_hook_that_fails_in_a_simulator_leaves_no_hole(backend, steps, images, tmp_path):
    """On fast the step of the failure is finished. On numpy the stretch is taken back."""
    calls = itertools.count()

    def failing_once(level):
        hebb(level)
        if next(calls) == 30:
            raise ZeroDivisionError

    whole, broken = (small(rule=sp.Hook(rule), backend=backend) for rule in (hebb, failing_once))
    unbroken = sp.Simulator(whole, learning=True, record="v")
    unbroken.run(20 * ms, images[0])
    simulator = sp.Simulator(broken, learning=True, record="v", to=tmp_path)
    simulator.run(5 * ms, images[0])
    with pytest.raises(ZeroDivisionError):
        simulator.run(15 * ms, images[0])
    assert len(sp.Recording.load(tmp_path)["v"]) == round(simulator.t / (0.25 * ms)) == steps
    simulator.run(20 * ms - simulator.t, images[0])
    for name in ("input", "layer1"):
        assert len(unbroken.recording.spikes(name)[0]) > 5
        np.testing.assert_array_equal(*(s.recording.spikes(name) for s in (simulator, unbroken)))
    np.testing.assert_allclose(simulator.recording["v"], unbroken.recording["v"], atol=1e-12)
    assert_same_state(whole, broken, 1e-12)
