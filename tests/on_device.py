"""Runs a Brian2 script on the device and on Brian2's NumPy target, and compares all it leaves."""

import gc
from contextlib import contextmanager

import brian2 as b2
import numpy as np
from brian2.devices.device import reset_device

import spncn_brian.device  # noqa: F401


@contextmanager
def on_device(**options):
    b2.set_device("spncn", **options)
    try:
        yield b2.get_device()
    finally:
        reset_device()
        b2.defaultclock.dt = 0.1 * b2.ms


def state_of(network):
    """Every array of every object, and the synapses that spikes will reach in each next step."""
    found = {"t": network.t_}
    for number, obj in enumerate(network.sorted_objects):
        for name, value in (obj._full_state() if hasattr(obj, "_full_state") else {}).items():
            key = f"{number} {type(obj).__name__}.{name}"
            if name == "_spikequeue":
                now, ring = value
                steps = enumerate(ring[now:] + ring[:now])
                found[key] = sorted((wait, k) for wait, synapses in steps for k in synapses)
            elif isinstance(value, tuple) and not name.endswith("space"):
                found[key] = value[0]
    return found


def assert_as_in_brian2(script, tolerance=1e-9, fallback=False):
    """The script returns its network, or that and a dict of whatever else it has seen."""
    results = []
    for is_ours in (False, True):
        with on_device(fallback=fallback):
            if not is_ours:
                b2.set_device("runtime")
            try:
                made = script()
                network, seen = made if isinstance(made, tuple) else (made, {})
                results.append(state_of(network) | seen)
            finally:
                if not is_ours:
                    reset_device()
        del made, network
        gc.collect()  # which frees the names, on which the order of a step depends
    right, ours = results
    assert ours.keys() == right.keys()
    for key, value in right.items():
        expected, found = np.asarray(value, float), np.asarray(ours[key], float)
        assert found.shape == expected.shape, key
        scale = np.abs(expected[np.isfinite(expected)]).max(initial=0)
        np.testing.assert_allclose(found, expected, tolerance, tolerance * scale / 100, err_msg=key)
    return ours
