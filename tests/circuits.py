"""Small circuits, and their comparison with the plain NumPy of reference_parts.py."""

import numpy as np
from helpers import on, rasters

import spncn_brian as sp

TIMING = {"stimulus": "20 ms", "rate_limit": "1000 Hz", "dtype": "float64", "seed": 1}
ALL = [on("fast"), on("numpy"), on("cpp_standalone")]


def source(name, size):
    return sp.Input(name, size, max_rate="400 Hz")


def layer(name, size, **settings):
    return sp.Layer(name, size, **{"input_scale": 6.0, "homeostasis": False, **settings})


def twin(model, kind, link, upper, lower, **settings):
    E = model[f"{link}.E"] if settings.pop("feedback", True) else None
    return kind(upper, lower, model[f"{link}.W"], E, **settings)


def assert_same(model, network, samples, links, left_out=(), **more):
    """Let both learn, and require the same spikes and weights."""
    before = [
        np.hstack([one.W.ravel(), np.ravel([] if one.E is None else one.E)])
        for one in network.links
    ]
    seen = rasters(model, samples)
    inputs = model.shapes.keys() - network.layers.keys()
    starts = range(0, len(next(iter(seen.values()))), 80)
    shown = [
        network.present({n: seen[n][t : t + 80] for n in inputs}, left_out, **more) for t in starts
    ]
    for name in network.layers:
        np.testing.assert_array_equal(seen[name], np.vstack([one[name] for one in shown]), name)
        assert seen[name].sum() > 10, name
    for name, link, start in zip(links, network.links, before, strict=True):
        np.testing.assert_allclose(model[f"{name}.W"], link.W, rtol=0, atol=1e-9, err_msg=name)
        if link.E is not None:
            np.testing.assert_allclose(model[f"{name}.E"], link.E, rtol=0, atol=1e-9, err_msg=name)
        end = np.hstack([link.W.ravel(), np.ravel([] if link.E is None else link.E)])
        assert (np.abs(end - start).max() > 0.005) == (link.lower not in left_out), name
    return seen
