"""Back ends: a circuit on the engine, or as Brian2's own objects on one of its targets."""

import importlib

import numpy as np

from spncn_brian.backends.base import Engine
from spncn_brian.backends.hooks import hooks_of
from spncn_brian.errors import InputError
from spncn_brian.plan.plan import Plan

_ENGINES = {
    "fast": ("fast.engine", "FastEngine"),
    "numpy": ("brian.runtime", "NumpyEngine"),
    "cython": ("brian.runtime", "CythonEngine"),
    "cpp_standalone": ("brian.standalone", "StandaloneEngine"),
    "genn": ("brian.genn", "GennEngine"),
    "cuda": ("brian.cuda", "CudaEngine"),
}
BACKENDS = tuple(_ENGINES)


def make_engine(backend: str, plan: Plan, real: np.dtype) -> Engine:
    """Return a back end's engine for a plan, or say why that back end cannot run it."""
    if hooks_of(plan) and backend not in ("fast", "numpy", "cython"):
        raise InputError(
            f"A rule written as a Python hook cannot run on {backend!r}; use the back end "
            "'fast', 'numpy' or 'cython', or write it as synaptic code with Rule."
        )
    module, name = _ENGINES[backend]
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)(plan, real)
