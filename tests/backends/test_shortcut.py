"""fast must decide on its shortcut from the strings, whoever wrote them."""

import warnings

import pytest
from helpers import assert_same_state, learning_scalars, small

import spncn_brian as sp
from spncn_brian.backends.fast.strategy import choose_strategy
from spncn_brian.lowering import builder, links
from spncn_brian.parts import error_neurons, predictions


def is_followed(model):
    return bool(
        choose_strategy(model._simulation.plan, learning_scalars(model), learning=True).incremental
    )


def assert_equals_numpy(images, **settings):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        fast, stock = (
            small(backend=name, **{"rule": sp.STLRA(0.01), **settings})
            for name in ("fast", "numpy")
        )
        for model in (fast, stock):
            model.learn(images[:2]), model.learn(images[2:3])
    assert_same_state(fast, stock, 1e-9)
    assert fast.history["layer1_hz"].min() > 0
    return fast, sum("full product" in str(one.message) for one in said)


F, I, S = predictions.Filtered, predictions.Instant, predictions.Spiking  # noqa: E741
INSTANT, SPIKING, ERRORS = (
    {"prediction": "instant"},
    {"prediction": "spiking", "input_scale": 60.0},
    {"errors": "spiking"},
)
STDP = {"rule": {"stdp": 0.3}}
#: Where a string is, what it becomes, the settings that use it, and whether the shortcut holds.
EDITS = [
    (F, "ERROR", "0.7 * z - 1.3 * mu", {}, True),
    (F, "ERROR", "z - mu + 0.01", {}, False),
    (F, "ERROR", "tanh(z - mu)", {}, False),
    (F, "EQUATIONS", "dmu/dt = -2 * mu / tau_trace : 1", {}, False),
    (F, "ON_SPIKE", "mu += 2 * gain * W", {}, True),
    (F, "ON_SPIKE", "mu += gain * W * (1 - mu)", {}, False),
    (I, "ERROR", "0.5 * z - 2 * mu", INSTANT, True),
    (I, "ON_SPIKE", "mu += W**3", INSTANT, False),
    (I, "EQUATIONS", "dmu/dt = -mu / ms : 1", INSTANT, False),
    (S, "ERROR", "2 * s - s_mu + 0.01", SPIKING, False),
    (S, "ON_SPIKE", "mu += 20 * W", SPIKING, False),
    (S, "TRACE_ERROR", "z / 2 - s_mu", SPIKING | {"input_trace": True}, False),
    (builder, "TRACE", "dz/dt = -z**2 / tau_trace : 1", {}, False),
    (builder, "TRACE_JUMP", {"add": "z += 0.6"}, {}, True),
    (builder, "TRACE_JUMP", {"add": "z = sqrt(z + 1)"}, {}, True),
    (error_neurons, "GRADED", "err = 1.5 * ({error})", {}, True),
    (error_neurons, "BOTTOM_UP", "E * abs(E) * 4 * err_pre", {}, False),
    (error_neurons, "BOTTOM_UP", "E * (err_pre + 0.02)", SPIKING, False),
    (
        error_neurons,
        "SPLIT",
        error_neurons.SPLIT.replace("- err_minus", "- 2 * err_minus"),
        {"errors": "split"},
        False,
    ),
    (links, "SUM_PREDICTION", "predicted += 2 * {prediction}", {}, True),
    (sp.STLRA, "ON_PRE", "W += 2 * alpha * err_post", {}, True),
    (sp.STLRA, "ON_PRE", "W += alpha * (err_post - W)", {}, True),
    (sp.STLRA, "ON_PRE", "W += alpha * (err_post - z_pre * W)", {}, False),
    (sp.STLRA, "FEEDBACK_ON_POST", "E -= alpha * beta * err_pre / 3", {}, True),
    (sp.STLRA, "FEEDBACK_ON_POST", "E += alpha * beta * z_pre", {}, False),
    (sp.STLRA, "STDP_ON_PRE", "W += alpha * err_post", STDP, False),
    (sp.STLRA, "STDP_ON_POST", "W += alpha * err_post", STDP, False),
    (sp.STLRA, "KEEP_SIGN", "{update}", {"rule": {"dale": True}}, True),
    (sp.Current, "EQUATIONS", "dj/dt = (-kappa_j * j + 2 * drive) / tau_j : 1", {}, True),
    (sp.Homeostasis, "EXCESS", "count - 2 * mean_count", {}, True),
    (sp.SpikingErrors, "BOTTOM_UP", "E * volley_pre * 0.8", ERRORS, False),
    (
        sp.SpikingErrors,
        "VOLLEY",
        "volley = (s_plus - 2 * s_minus) / (error_rate * dt)",
        ERRORS,
        False,
    ),
]


@pytest.mark.parametrize(
    ("owner", "name", "text", "settings", "holds"),
    [pytest.param(*one, marks=[pytest.mark.slow] * bool(n % 5)) for n, one in enumerate(EDITS)],
    ids=[f"{one[1]}-{number}" for number, one in enumerate(EDITS)],
)
def test_an_edited_string_changes_fast_as_it_does_numpy(
    owner, name, text, settings, holds, images, monkeypatch
):
    usual = small(backend="numpy", **settings)._simulation.plan.signature
    monkeypatch.setattr(owner, name, text)
    assert small(backend="numpy", **settings)._simulation.plan.signature != usual
    assert is_followed(assert_equals_numpy(images, **settings)[0]) == holds


def test_a_users_strings_that_mean_st_lra_get_the_shortcut_and_others_one_note(images):
    prediction = sp.Prediction(
        "dguess/dt = -guess / tau : 1\nmu = 2 * guess : 1",
        on_spike="step = W / 4; guess = guess + gain * step",
        error="-(mu - z)",
        parameters={"tau": "30 ms", "gain": 0.3},
    )
    rule = sp.Rule(
        "change = eta * err_post; W = change + W",
        feedback_on_post="E += err_pre * eta",
        parameters={"eta": 0.01},
    )
    model, notes = assert_equals_numpy(images, prediction=prediction, rule=rule)
    assert (is_followed(model), notes) == (True, 0)
    usual = small(rule=sp.STLRA(0.01))
    usual.learn(images[:3])
    assert abs(usual.W[0] - model.W[0]).max() < 1e-12
    # With another value, the same strings no longer decay like the trace.
    model["level1.tau"] = "20 ms"
    stock = model.copy()
    stock.set(backend="numpy")
    with pytest.warns(sp.SpncnWarning, match="level1.*full product") as said:
        model.learn(images[:1]), model.learn(images[1:2])
    stock.learn(images[:2])
    notes = [warning for warning in said if warning.category is sp.SpncnWarning]
    assert (is_followed(model), len(notes)) == (False, 1)
    assert_same_state(model, stock, 1e-9)


@pytest.mark.parametrize("prediction", ["filtered", "instant"])
def test_a_rule_that_is_linear_in_the_error_and_the_weight_is_followed(prediction, images):
    for decay, feedback_decay, batch in ((0.5, 0.5, None), (2, -0.3, None), (0.5, 0.5, 2)):
        rule = sp.Rule(
            "W += eta * (err_post - decay * W)",
            feedback_on_post="E = (1 - eta * feedback_decay) * E + eta * err_pre",
            parameters={"eta": 0.02, "decay": decay, "feedback_decay": feedback_decay},
        )
        model, notes = assert_equals_numpy(images, rule=rule, prediction=prediction, batch=batch)
        assert (is_followed(model), notes) == (True, 0)


def test_a_batch_decays_each_matrix_by_its_own_weights(images):
    rule = sp.Rule(
        "W += eta * (err_post - W)",
        feedback_on_post="E += eta * (err_pre - E)",
        parameters={"eta": 0.02},
    )
    fast, stock = (small(backend=name, rule=rule, batch=2) for name in ("fast", "numpy"))
    for model in (fast, stock):
        model["level1.E"] = 0.5 * model.E[0]
        model.learn(images[:4])
    assert_same_state(fast, stock, 1e-9)


def test_a_prediction_that_does_not_start_from_zero_is_followed_too(images):
    prediction = sp.Prediction("dmu/dt = -mu / tau_trace : 1", initial={"mu": "-i / N"})
    assert is_followed(assert_equals_numpy(images, prediction=prediction)[0])


@pytest.mark.parametrize("instant", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_spike_in_an_error_is_not_taken_for_a_trace(instant, images):
    own = sp.Prediction("mu : 1", error="s - mu", instant=instant, parameters={"gain": 0.05})
    assert not is_followed(assert_equals_numpy(images, prediction=own, input_scale=200.0)[0])
