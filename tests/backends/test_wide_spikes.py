"""A spike's width, with the other parts. test_against_reference.py has the plain networks."""

import warnings

import numpy as np
import pytest
import reference_parts as truth
from circuits import TIMING, layer, source, twin
from helpers import assert_same_state, on, rasters, small, spike_starts
from reference import Constants, Neurons

import spncn_brian as sp

WIDE = sp.LIF(spike_width="0.75 ms")
PAPER = {
    "prediction": ["spiking", "instant"],
    "neuron": sp.LIF(R=3.0, spike_width="1 ms"),
    "input_trace": True,
    "trace": "set",
    "top_down": 0.2,
    "between": "clamp",
    "interval": "0.5 ms",
    "rule": sp.STLRA(0.01, bound_every="update"),
}


def widened(starts, steps):
    return sum(np.pad(starts, [(lag, 0), (0, 0)])[: len(starts)] for lag in range(steps))


@pytest.mark.parametrize("backend", [on("fast"), on("numpy")])
def test_s_lasts_while_a_count_and_a_recording_see_one_spike(backend, images):
    model = small(neuron=WIDE, between="silence", backend=backend)
    starts = spike_starts(model, images, learning=False)["layer1"]
    assert starts.sum() > 20
    np.testing.assert_array_equal(rasters(model, images, False)["layer1"], widened(starts, 3))
    np.testing.assert_allclose(80 * model.encode(images)[0].sum(axis=0), starts.sum(axis=0))


def test_a_delayed_link_gets_the_whole_width(images):
    link = sp.Link("a", "x", name="late", prediction="instant", feedback=False, delay="2 ms")
    parts = source("x", 12), layer("a", 7, neuron=WIDE), sp.Link("a", "x"), link
    model = sp.Circuit(*parts, between="silence", **TIMING)
    starts = spike_starts(model, images, learning=False)["a"]
    late = np.pad(widened(starts, 3), [(8, 0), (0, 0)])[:-8]
    expected = late @ model["late.W"].T
    assert np.abs(expected).max() > 0.1
    np.testing.assert_allclose(model.record(images, "late.mu")["late.mu"], expected, atol=1e-12)


def test_a_batch_gathers_a_change_in_each_step_of_a_spike(images):
    parts = source("x", 12), layer("a", 7, neuron=WIDE), sp.Link("a", "x", rule=sp.STLRA(0.01))
    model = sp.Circuit(*parts, batch=3, **TIMING)
    link, neurons = (
        twin(model, truth.Batched, "a_x", "a", "x"),
        Neurons(7, Constants(spike_steps=3)),
    )
    network, seen = truth.Circuit({"a": neurons}, [link]), rasters(model, images)
    for number, (shown, ours) in enumerate(zip(*(np.split(seen[n], 6) for n in "xa"), strict=True)):
        np.testing.assert_array_equal(ours, network.present({"x": shown})["a"])
        if number % 3 == 2:
            link.apply()
    assert seen["a"].sum() > 60
    np.testing.assert_allclose(model["a_x.W"], link.W, atol=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*full product")
@pytest.mark.parametrize(
    "settings",
    [
        PAPER
        | {"rule": sp.STLRA(0.01, stdp=0.3, dale=True), "between": "reset", "interval": "0 ms"},
        PAPER | {"batch": 2, "rule": sp.STLRA(0.01)},
        {"neuron": WIDE, "inputs": (3, 4), "fields": [2, 1], "pool": [1, 2], "winners": 2},
        {"neuron": WIDE, "errors": sp.SpikingErrors(sp.LIF(R=3.0, spike_width="0.5 ms"))},
    ],
    ids=["own-rule", "batch", "sheets", "spiking-errors"],
)
def test_fast_equals_numpy(settings, images):
    fast, stock = (small([8, 5], backend=name, **settings) for name in ("fast", "numpy"))
    for model in (fast, stock):
        model.learn(images[:2]), model.learn(images[2:4])
    assert fast.history["layer1_hz"].min() > 0
    for ours, theirs in zip(fast.W + fast.E, stock.W + stock.E, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
    np.testing.assert_array_equal(*(np.hstack(m.encode(images[:2])) for m in (fast, stock)))


def test_the_papers_model_has_the_shortcut_and_is_saved_in_the_middle_of_a_spike(images, tmp_path):
    whole, cut = small([8, 5], **PAPER), small([8, 5], **PAPER)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*full product")
        whole.learn(images)
    were_on = 0
    for image in images:
        cut.learn(image)
        were_on += cut["layer1.s"].sum() + cut["prediction0.s"].sum()
        cut.save(tmp_path / "model.npz")
        cut = sp.load(tmp_path / "model.npz")
    assert were_on > 0
    assert cut.neuron == PAPER["neuron"]
    assert_same_state(whole, cut)


@pytest.mark.parametrize(
    ("timing", "message"),
    [
        ({"spike_width": "2 ms"}, "longer than the refractory period of 1 ms; shorten it"),
        ({"spike_width": "0.6 ms"}, "spike_width is 0.6 ms; it must be a whole number of steps"),
        ({"spike_width": "1 ms", "refractory": None}, "needs a refractory period that is a dur"),
        ({"spike_width": "1 ms", "refractory": "v > 0.1"}, "refractory='1 ms' or more"),
        ({"spike_width": 4}, "spike_width is 4.0; it must be one value with a unit"),
    ],
)
def test_a_width_that_cannot_be_is_refused(timing, message):
    with pytest.raises(sp.InputError, match=message):
        small(neuron=sp.AdaptiveLIF(**timing), backend="numpy")


def test_a_width_of_one_step_is_the_usual_spike():
    usual, stated = (
        small(neuron=sp.LIF(refractory=None, spike_width=width), backend="numpy")
        for width in (None, "0.25 ms")
    )
    assert usual._repr_latex_() == stated._repr_latex_()
