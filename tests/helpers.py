"""Small networks that are busy enough to test something."""

import numpy as np
import pytest

import spncn_brian as sp

SMALL = {"stimulus": "20 ms", "max_rate": "400 Hz", "input_scale": 6.0, "rate_limit": "1000 Hz"}


def small(hidden=(8,), inputs=12, **settings):
    return sp.SpNCN(inputs, list(hidden), **{"seed": 1, "dtype": "float64", **SMALL, **settings})


def on(backend, *values, slow=False):
    """A test case that carries its back end's marker."""
    marks = [getattr(pytest.mark, backend), *[pytest.mark.slow] * slow]
    return pytest.param(backend, *values, marks=marks)


def assert_same_state(first, second, tolerance=0.0):
    assert first.samples_learned == second.samples_learned
    assert first._state.arrays.keys() == second._state.arrays.keys()
    for name, values in first._state.arrays.items():
        np.testing.assert_allclose(
            second._state.arrays[name], values, rtol=0, atol=tolerance, err_msg=name
        )
