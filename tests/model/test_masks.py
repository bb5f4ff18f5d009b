"""A masked value was not observed: it is silent, sends no error and teaches nothing."""

import warnings

import numpy as np
import pytest
from brian2 import ms
from helpers import small

import spncn_brian as sp
from spncn_brian.sklearn import SpNCNClassifier

X = np.random.default_rng(0).random((8, 12))
HOLE = np.arange(12) % 4 >= 2
SCATTERED = np.ma.masked_array(X, np.random.default_rng(1).random(X.shape) < 0.3)
KINDS = {
    "dense": {},
    "two layers": {"hidden": [8, 5], "between": "silence"},
    "batch": {"batch": 3},
    "sheet": {"hidden": [3], "inputs": (3, 4), "fields": 2, "winners": 1},
    "paper": {"prediction": "spiking", "input_trace": True, "neuron": sp.LIF(spike_width="1 ms")},
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("form", ["samples", "frames"])
def test_the_shortcut_gives_the_spikes_of_the_plain_equations(kind, form):
    samples = SCATTERED
    if form == "frames":
        samples = [sp.Trial(sp.Frames(SCATTERED[n : n + 2], 10 * ms)) for n in range(4)]
    fast, plain = small(**KINDS[kind]), small(**KINDS[kind], backend="numpy")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore" if kind == "paper" else "error", ".*full product")
        fast.learn(samples)
    plain.learn(samples)
    assert np.abs(fast.W[0] - small(**KINDS[kind]).W[0]).max() > 1e-3
    np.testing.assert_allclose(fast.W[0], plain.W[0], atol=1e-9)
    np.testing.assert_array_equal(fast.encode(samples)[0], plain.encode(samples)[0])
    np.testing.assert_allclose(fast.reconstruct(samples), plain.reconstruct(samples), atol=1e-9)


def test_a_masked_input_is_silent_and_teaches_nothing():
    model = small(rule=sp.STLRA(0.01, bound=None))
    before, masked = model.W[0], np.ma.masked_invalid(np.where(HOLE, np.nan, X))
    seen = model.record(masked, "input.err", learning=True)
    assert not seen["input.err"][:, HOLE].any() and not HOLE[seen.spikes("input")[0]].any()
    np.testing.assert_array_equal(model.W[0][HOLE], before[HOLE])
    assert (model.W[0] != before)[~HOLE].any(axis=1).all()


def test_reconstruct_fills_in_what_was_masked():
    patterns = np.kron(np.eye(3), np.ones(4))
    model = small([30], rule=sp.STLRA(0.002), input_scale=3.0, stimulus="100 ms")
    model.learn(np.tile(patterns, (60, 1)))
    filled = model.reconstruct(np.ma.masked_array(patterns, np.tile(HOLE, (3, 1))))[:, HOLE]
    zeroed = model.reconstruct(patterns * ~HOLE)[:, HOLE]
    truth = patterns[:, HOLE]
    assert np.mean((filled - truth) ** 2) < 0.5 * np.mean((zeroed - truth) ** 2)


def test_a_simulator_takes_masks_as_frames_do():
    model, by_hand = small(), small()
    model.learn(sp.Trial(sp.Frames(SCATTERED, 5 * ms)))
    simulator = sp.Simulator(by_hand, learning=True)
    for frame in SCATTERED:
        simulator.run(5 * ms, frame)
    simulator.end_trial()
    np.testing.assert_allclose(model.W[0], by_hand.W[0], atol=1e-9)


def test_a_value_that_is_no_number_points_to_masks():
    with pytest.raises(sp.InputError, match="masked_invalid"):
        small().learn(np.where(HOLE, np.nan, X))


def test_an_estimator_does_not_read_what_lies_under_a_mask():
    with pytest.raises(sp.InputError, match="takes no masks"):
        SpNCNClassifier().fit(SCATTERED, [0, 1] * 4)
