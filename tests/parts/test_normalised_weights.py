"""The least length of a neuron's weights, and a trace's time constant for each layer."""

import numpy as np
import pytest
from brian2 import ms
from helpers import on, small

import spncn_brian as sp

NORMALISED = {"bound": 2.0, "lower_bound": 2.0}
OWN = {"on_pre": "W -= 0.02 * W - 0.01 * err_post", "feedback_on_post": "E += 0.01 * err_pre"}


def lengths(model):
    return np.hstack([np.linalg.norm(rows, axis=1) for rows in (model.W[0].T, model.E[0])])


@pytest.mark.parametrize(
    ("backend", "settings"),
    [
        on("fast", {"rule": sp.STLRA(0.05, **NORMALISED), "batch": 3}),
        on("fast", {"rule": sp.Rule(**OWN, **NORMALISED), "prediction": "instant", "batch": 2}),
        on("numpy", {"rule": sp.STLRA(0.05, **NORMALISED), "batch": 3}, slow=True),
    ],
)
def test_weights_start_and_stay_at_their_length(backend, settings, images):
    model = small(backend=backend, **settings)
    np.testing.assert_allclose(lengths(model), 2)
    start = model.W[0]
    model.learn(images)
    assert np.abs(model.W[0] - start).max() > 0.05
    np.testing.assert_allclose(lengths(model), 2)


def test_weights_of_zero_stay_zero_and_short_ones_grow_without_a_spike(images):
    model = small(rule=sp.STLRA(0.01, **NORMALISED))
    rows = np.zeros((8, 12))
    rows[1] = 0.01
    model["level1.W"], model["level1.E"] = rows.T, rows
    model.learn(0 * images[:1])
    np.testing.assert_allclose(lengths(model), np.tile([0, 2, 0, 0, 0, 0, 0, 0], 2))


def test_the_lower_bound_is_not_applied_while_alpha_is_zero(images):
    model = small(rule=sp.STLRA(0.0, **NORMALISED))
    model["level1.W"] = halved = model.W[0] / 2
    model.learn(images)
    np.testing.assert_array_equal(model.W[0], halved)


def test_a_lower_bound_above_the_bound_is_refused():
    for bound in (1.0, None):
        with pytest.raises(sp.InputError, match="give a bound of at least"):
            sp.STLRA(bound=bound, lower_bound=2)
    model = small(rule=sp.STLRA(**NORMALISED))
    with pytest.raises(sp.InputError, match="give a bound of at least"):
        model["level1.bound"] = 1
    model["level1.lower_bound"] = 1
    model["level1.bound"] = 1


def test_both_are_saved(tmp_path):
    rules = [sp.STLRA(), sp.STLRA(**NORMALISED)]
    traces = {"tau_trace": ["10 ms", "20 ms"], "input_tau_trace": "5 ms"}
    small([8, 6], rule=rules, **traces).save(tmp_path / "model.npz")
    model = sp.load(tmp_path / "model.npz")
    assert [model[f"level{n}.lower_bound"] for n in (1, 2)] == [0, 2]
    taus = [model[f"{name}.tau_trace"] / ms for name in ("input", "layer1", "layer2")]
    np.testing.assert_allclose(taus, [5, 10, 20])
