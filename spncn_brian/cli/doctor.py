"""Reports what this machine has, and checks that a back end agrees with numpy."""

import os
import platform
from collections.abc import Iterator
from typing import Any

import numpy as np

from spncn_brian import STLRA, SpNCN, __version__
from spncn_brian.backends import requirements
from spncn_brian.data.datasets.downloads import SOURCES, location
from spncn_brian.engine.compiler import find_compiler
from spncn_brian.errors import BackendError
from spncn_brian.files import cache_folder
from spncn_brian.machine import memory_limit, usable_cores

_TOLERANCE = 1e-9
_EXTRAS = {
    "compiler": "ziglang",
    "sweep": "distributed",
    "neo": "neo",
    "nwb": "pynwb",
    "hdf5": "pymatreader",
    "elephant": "elephant",
}


def report() -> Iterator[str]:
    """Yield a line for each back end, extra and data set."""
    versions = (f"{name} {requirements.version_of(name)}" for name in ("Brian2", "NumPy"))
    yield f"spncn_brian {__version__}, Python {platform.python_version()}, {', '.join(versions)}"
    yield f"{usable_cores()} core(s), {memory_limit() / 1e9:.0f} GB of memory"
    compiler = find_compiler()
    nvcc, gpu = requirements.nvcc_path() or "none", "yes" if requirements.has_gpu() else "none"
    yield f"compiler: {compiler[0][0] if compiler else 'none'}; nvcc: {nvcc}; GPU: {gpu}"
    yield f"cache: {cache_folder('', create=False)}"
    yield "\nback ends"
    for backend in SpNCN.BACKENDS:
        for line, problem in enumerate(requirements.missing(backend) or ["ready"]):
            yield f"  {'' if line else backend:15} {problem}"
    yield "\nextras"
    for extra, package in _EXTRAS.items():
        version = requirements.version_of(package)
        missing = f"missing; run pip install '.[{extra}]' in a clone"
        yield f"  {extra:15} {f'{package} {version}' if version else missing}"
    yield f"\ndata (SPNCN_DATA is {os.environ.get('SPNCN_DATA') or 'not set'})"
    for name in SOURCES:
        yield f"  {name:15} {location(name) or 'not here; downloaded when first needed'}"


def _spikes_while_learning(model: SpNCN, samples: np.ndarray) -> set[tuple[object, ...]]:
    spikes = model.record(samples, learning=True).to_pandas()[0]
    return set(spikes[spikes["population"] != "input"].itertuples(index=False))


def comparison(backend: str) -> Iterator[str]:
    """Learn a few samples in float64 on a back end and on numpy, and compare all that results."""
    settings: dict[str, Any] = {
        "stimulus": "20 ms",
        "max_rate": "400 Hz",
        "input_scale": 15.0,
        "top_down": 0.3,
        "rule": STLRA(0.01),
        "rate_limit": "1000 Hz",
        "dtype": "float64",
    }
    models = [
        SpNCN(12, [21, 9, 7], seed=1, backend=name, **settings) for name in (backend, "numpy")
    ]
    yield f"Learning 6 samples in a 12-21-9-7 network in float64, on {backend} and on numpy."
    samples = np.random.default_rng(0).random((6, 12))
    ours, theirs = (_spikes_while_learning(model, samples) for model in models)
    weights = zip(models[0].W + models[0].E, models[1].W + models[1].E, strict=True)
    gap = max(np.abs(matrix - other).max() for matrix, other in weights)
    differing = len(ours ^ theirs)
    yield f"spikes: {len(ours)} on {backend}, {len(theirs)} on numpy, {differing} differ"
    yield f"weights: the largest difference is {gap:.1e}"
    if differing or not gap <= _TOLERANCE:
        raise BackendError(
            f"{backend} does not agree with numpy; use another back end, and report this."
        )
    yield f"{backend} agrees with numpy."
