"""Links with a delay, and the forecast."""

import numpy as np
import pytest
from brian2 import ms
from helpers import assert_same_state, on

import spncn_brian as sp
from spncn_brian.model.control import untrained_copy

#: Three patterns that follow one another.
CYCLE = np.tile(np.eye(3).repeat(4, axis=1), (100, 1))


def forecaster(delay=8 * ms, **settings):
    return sp.Circuit(
        sp.Input("frame", 12, max_rate="1000 Hz", code="regular"),
        sp.Layer("cortex", 30, neuron=sp.LIF(R=1, tau_m=2 * ms), winners=1),
        sp.Link("cortex", "frame", gain=1.0, rule=sp.STLRA(0.01)),
        sp.Link(
            "cortex",
            "frame",
            name="ahead",
            delay=delay,
            gain=1.0,
            weights="zero",
            feedback=False,
            rule=sp.STLRA(0.005, bound=None),
        ),
        **{
            "dt": 0.5 * ms,
            "stimulus": 12 * ms,
            "tau_trace": 2 * ms,
            "between": "silence",
            "rate_limit": "2000 Hz",
        }
        | settings,
    )


@pytest.fixture(scope="module")
def learned():
    model = forecaster()
    model.learn(CYCLE)
    return model


def test_a_sequence_is_learned_and_forecast(learned):
    before = learned.copy()
    forecasts = learned.forecast(CYCLE[:6]).reshape(6, 3, 4).mean(axis=2)
    assert forecasts.argmax(axis=1).tolist() == [0, 1, 2] * 2
    assert_same_state(before, learned)


@pytest.mark.slow
@pytest.mark.parametrize("backend", [on("fast"), on("numpy")])
@pytest.mark.parametrize("of", ["ahead", "cortex_frame"])
def test_a_forecast_does_not_change_when_its_sample_does(learned, backend, of):
    model, other = learned.copy(), CYCLE[:4].copy()
    model.set(backend=backend)
    other[2] = 1 - other[2]
    first, second = model.forecast(CYCLE[:4], of=of), model.forecast(other, of=of)
    assert np.abs(first).max(axis=1).min() > 0.1
    np.testing.assert_array_equal(first[:3], second[:3])
    assert np.abs(first[3] - second[3]).max() > 0.05


def test_a_change_of_settings_keeps_the_spikes_in_flight(learned):
    model = learned.copy()
    model.set("ahead", rule=sp.STLRA(0, bound=None))
    np.testing.assert_array_equal(model.forecast(CYCLE[:1]), learned.forecast(CYCLE[:1]))
    with pytest.raises(sp.InputError, match=r"ahead_delayed has spikes in flight.*between='reset'"):
        model.set("ahead", delay=6 * ms)
    model.set(between="reset")
    model.set("ahead", delay=6 * ms)


def test_delays_that_cannot_work_are_refused_or_get_a_warning():
    with pytest.raises(sp.InputError, match="whole number of steps"):
        forecaster(delay=0.7 * ms)
    with pytest.raises(sp.InputError, match="it must be one value with a unit"):
        forecaster(delay=8)
    with pytest.warns(sp.SpncnWarning, match="delay of ahead has no effect"):
        forecaster(delay=12 * ms, between="reset")


def test_a_layer_that_predicts_itself_is_steered_only_from_above_and_not_in_a_control(images):
    parts = sp.Input("x", 12, max_rate="400 Hz"), sp.Layer("a", 6, input_scale=6), sp.Link("a", "x")
    model = sp.Circuit(
        *parts, sp.Link("a", "a", delay=2 * ms, top_down=0.1), stimulus=20 * ms, backend="numpy"
    )
    first = model["a_a.W"]
    model.learn(images[:2])
    assert (len(model.E), np.array_equal(model["a_a.W"], first)) == (1, False)
    control = type(model)._wrapping(untrained_copy(model._simulation))
    control.learn(images[:2])
    np.testing.assert_array_equal(control["a_a.W"], first)
