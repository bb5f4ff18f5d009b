"""Sheets, pools, competition and delays against the plain NumPy of reference_sheets.py."""

import numpy as np
import pytest
import reference_parts as truth
from circuits import ALL, TIMING, assert_same, layer, source, twin
from helpers import assert_same_state, on, rasters
from reference import Constants, Neurons
from reference_sheets import Competing, Sheet

import spncn_brian as sp

pytestmark = pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")

PICTURE = (5, 7, 2)
PICTURES = np.random.default_rng(0).random((4, *PICTURE))
RULE = sp.STLRA(0.01)


def sheet(model, kind, link, upper, lower, shape, **settings):
    return Sheet(kind, upper, lower, model[f"{link}.W"], model[f"{link}.E"], shape, **settings)


@pytest.mark.parametrize("backend", ALL)
def test_two_shared_sheets_and_a_dense_layer_with_pools_and_top_down(backend):
    model = sp.Circuit(
        source("image", PICTURE),
        layer("v1", 6, winners=1),
        layer("v2", 5, winners=2, input_scale=6.0),
        layer("it", 7),
        sp.Link("v1", "image", fields=sp.Patches((3, 2)), rule=sp.STLRA(0.002, stdp=0.1)),
        sp.Link("v2", "v1", fields=sp.Patches((1, 2)), pool=2, top_down=0.2, rule=RULE),
        sp.Link("it", "v2", pool=2, rule=RULE),
        backend=backend,
        **TIMING,
    )
    assert model.shapes == {"image": PICTURE, "v1": (3, 6, 6), "v2": (2, 2, 5), "it": (7,)}
    shared = {"shared": True}
    links = [
        sheet(
            model,
            truth.Batched,
            "v1_image",
            "v1",
            "image",
            PICTURE,
            size=(3, 2),
            alpha=0.002,
            stdp=0.1,
            **shared,
        ),
        sheet(
            model,
            truth.Batched,
            "v2_v1",
            "v2",
            "v1",
            (3, 6, 6),
            size=(1, 2),
            pool=2,
            top_down=0.2,
            **shared,
        ),
        sheet(model, truth.Link, "it_v2", "it", "v2", (2, 2, 5), pool=2),
    ]
    layers = {"v1": Competing(108, Constants(), 1, 18), "v2": Competing(20, Constants(), 2, 4)}
    network = truth.Circuit(layers | {"it": Neurons(7, Constants())}, links)
    assert_same(model, network, PICTURES[:3], ["v1_image", "v2_v1", "it_v2"])
    assert min(one.turned_away for one in layers.values()) > 0


SONG = sp.Rule(
    model="dApre/dt = -Apre / tau : 1 (event-driven)\ndApost/dt = -Apost / tau : 1 (event-driven)",
    on_pre="Apre += 0.01; W = clip(W + Apost, 0, 0.5)",
    on_post="Apost -= 0.0105; W = clip(W + Apre, 0, 0.5)",
    parameters={"tau": "20 ms"},
    bound=None,
)
DIVISIVE = sp.Prediction("dmu/dt = -mu / tau_trace : 1", error="(z - mu) / (1 + 0.5 * abs(mu))")
#: For each case: the settings of the link, and the reference's class with its settings.
UNSHARED = {
    "plain": ({}, truth.Link, {}),
    "song": ({"rule": SONG}, truth.Song, {"bound": None}),
    "divisive": ({"prediction": DIVISIVE}, truth.Divisive, {}),
    "spiking-errors": ({"errors": "spiking", "gain": 1.0}, truth.SpikingErrors, {"gain": 1.0}),
}


@pytest.mark.parametrize(
    ("backend", "case"),
    [
        *(on("fast", case, slow=case == "divisive") for case in UNSHARED),
        *(on("numpy", case, slow=case != "song") for case in UNSHARED),
        on("cpp_standalone", "spiking-errors"),
    ],
)
def test_each_place_of_an_unshared_sheet_is_a_dense_level(backend, case):
    of_link, kind, settings = UNSHARED[case]
    fields = sp.Patches(3, stride=2, shared=False)
    link = sp.Link("v1", "image", name="link", fields=fields, **{"rule": RULE, **of_link})
    model = sp.Circuit(
        source("image", PICTURE), layer("v1", 5, winners=2), link, backend=backend, **TIMING
    )
    one = sheet(model, kind, "link", "v1", "image", PICTURE, size=(3, 3), stride=2, **settings)
    assert_same(
        model,
        truth.Circuit({"v1": Competing(30, Constants(), 2, 6)}, [one]),
        PICTURES[:2],
        ["link"],
    )


@pytest.mark.parametrize("backend", ALL)
def test_delays_of_a_link_and_of_a_layer_that_predicts_itself(backend, images):
    model = sp.Circuit(
        source("image", 12),
        layer("a", 8, winners=2),
        sp.Link("a", "image", name="now", rule=RULE),
        sp.Link("a", "image", name="next", rule=RULE, delay=["0 ms", "3 ms"]),
        sp.Link(
            "a", "a", name="own", rule=RULE, delay=["0.25 ms", "5 ms"], top_down=0.3, feedback=True
        ),
        backend=backend,
        **TIMING,
    )
    links = [
        twin(model, truth.Link, "now", "a", "image"),
        sheet(model, truth.Link, "next", "a", "image", (1, 1, 12), lags=(0, 12)),
        sheet(model, truth.Link, "own", "a", "a", (1, 1, 8), lags=(1, 20), top_down=0.3),
    ]
    network = truth.Circuit({"a": Competing(8, Constants(), 2)}, links)
    assert_same(model, network, images[:3], ["now", "next", "own"])


def streaming(backend, shared, prediction="filtered", **timing):
    """A sheet that is never reset, and predicts its own places from longer ago than a sample."""
    fields = sp.Patches(3, stride=2, shared=shared)
    return sp.Circuit(
        sp.Input("image", PICTURE, max_rate="400 Hz", code="regular"),
        sp.Layer("v1", 5, winners=1, input_scale=6.0, target_rate="100 Hz"),
        sp.Link("v1", "image", fields=fields, rule=RULE, prediction=prediction),
        sp.Link(
            "v1",
            "v1",
            fields=sp.Patches(1, shared=shared),
            delay=["2 ms", "14 ms"],
            top_down=0.2,
            rule=RULE,
        ),
        backend=backend,
        **TIMING | {"stimulus": "10 ms", "between": "silence", **timing},
    )


@pytest.mark.parametrize(
    ("backend", "settings"),
    [
        on("numpy", {"shared": True}),
        on("numpy", {"shared": False, "batch": 3, "prediction": "instant"}),
        on("cpp_standalone", {"shared": True, "batch": 3}),
    ],
)
def test_a_stream_is_the_same_on_fast_and_across_a_save(backend, settings, tmp_path):
    whole, cut = streaming("fast", **settings), streaming(backend, **settings)
    seen, first = rasters(whole, PICTURES), rasters(cut, PICTURES[:2])
    assert cut._simulation.arrays["v1_v1_delayed._in_flight"].sum() > 5
    cut.save(tmp_path / "m.npz")
    cut = sp.load(tmp_path / "m.npz")
    rest = rasters(cut, PICTURES[2:])
    for name, raster in seen.items():
        np.testing.assert_array_equal(raster, np.vstack([first[name], rest[name]]), name)
    # The spikes of a delay line are the layer's own, that much later.
    late = seen["v1_v1_delayed"].reshape(-1, 6, 2, 5)[56:, :, 1].reshape(-1, 30)
    np.testing.assert_array_equal(late, seen["v1"][:-56])
    assert late.sum() > 10
    assert_same_state(whole, cut, 1e-9)
