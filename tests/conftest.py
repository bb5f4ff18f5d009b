import functools
import gc
import os

import numpy as np
import pytest
from brian2 import prefs
from hypothesis import HealthCheck, settings

from spncn_brian.backends import compiler, requirements
from spncn_brian.backends.fast import engine
from spncn_brian.data.datasets import published

os.environ["MPLBACKEND"] = "Agg"

QUICK_FLAGS = ["-w", "-O0", "-g0", "-std=c++17"]
#: Kept apart, so that a test that wants full optimisation is never handed one of these.
QUICK_PROGRAMS = {}
READ_ONCE = {name: functools.cache(loader) for name, loader in published.LOADERS.items()}

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_runtest_setup(item):
    for backend in ("genn", "cuda"):
        if item.get_closest_marker(backend):
            problems = requirements.missing(backend)
            if item.get_closest_marker("builds_only"):
                problems = [p for p in problems if "GeNN was not" not in p and "GPU" not in p]
            if problems:
                pytest.skip(problems[0])


@pytest.fixture(autouse=True)
def short_garbage_collections():
    """Brian2 collects before each run, which would look through all that earlier tests cached."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def plain_brian2_on_numpy(monkeypatch):
    """Left to itself, Brian2 would spend a minute on Cython for each network that a test builds."""
    monkeypatch.setitem(prefs, "codegen.target", "numpy")


@pytest.fixture(autouse=True)
def quick_stock_compiles(request):
    """Optimising the stock back ends' many small files would take most of the suite's time."""
    if not any(map(request.node.get_closest_marker, ("cython", "cpp_standalone"))):
        yield
        return
    usual, prefs.codegen.cpp.extra_compile_args = prefs.codegen.cpp.extra_compile_args, QUICK_FLAGS
    yield
    prefs.codegen.cpp.extra_compile_args = usual


@pytest.fixture(autouse=True)
def quick_fast_compiles(request, monkeypatch):
    """Full optimisation takes three times as long, and is kept for the tests of the back ends."""
    # Another process would round otherwise.
    if request.path.parent.name != "backends" and not request.node.get_closest_marker("optimised"):
        find = compiler.find_compiler

        def quick():
            found = find()
            return found and (tuple(w.replace("-O3", "-O1") for w in found[0]), found[1])

        monkeypatch.setattr(compiler, "find_compiler", quick)
        monkeypatch.setattr(engine, "_programs", QUICK_PROGRAMS)


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes longer than a small run does, and other tests draw the same figures."""
    monkeypatch.setattr("spncn_brian.experiments.figures.draw_figures", lambda folder: [])


@pytest.fixture
def real_data(monkeypatch):
    if not os.environ.get("SPNCN_DATA"):
        pytest.skip("SPNCN_DATA does not name a folder with the paper's data sets")
    for name, loader in READ_ONCE.items():
        monkeypatch.setitem(published.LOADERS, name, loader)


@pytest.fixture(scope="session")
def digits():
    from sklearn.datasets import load_digits

    images, labels = load_digits(return_X_y=True)
    return images / 16, labels


@pytest.fixture
def images():
    return np.random.default_rng(0).random((6, 12))
