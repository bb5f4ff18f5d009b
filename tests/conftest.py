import collections
import functools
import gc
import os
import subprocess
import sys
import zlib

import numpy as np
import pytest
from brian2 import prefs
from filelock import FileLock
from hypothesis import HealthCheck, settings

from spncn_brian.backends import requirements
from spncn_brian.backends.fast import engine
from spncn_brian.data.datasets import published
from spncn_brian.engine import compiler
from spncn_brian.files import cache_folder

os.environ["MPLBACKEND"] = "Agg"

QUICK_FLAGS = ["-w", "-O0", "-g0", "-std=c++17"]
STANDARD_HEADERS = ("algorithm", "atomic", "cmath", "cstring", "limits", "numeric", "vector")
#: The optimisation for a test, a file or a folder of tests, where it is not -O1. Users get -O3.
LEVELS = dict.fromkeys(("model", "ordinary", "parts", "stored", "test_every_setting"), "-Og")
LEVELS |= dict.fromkeys(("test_method", "test_metrics", "test_nothing_scored_steers"), "-Og")
# These check what the loops do, which the other tests of the back ends check at full optimisation.
LEVELS |= dict.fromkeys(("test_shortcut", "test_randomised_sessions", "test_hooks"), "-Og")
LEVELS |= dict.fromkeys(("test_parts_against_reference", "test_wide_spikes"), "-Og")
LEVELS |= dict.fromkeys(
    ("test_order_of_work", "test_homeostasis_moves_the_named_parameter_or_a_bias"), "-Og"
)
LEVELS |= dict.fromkeys(
    ("backends", "test_randomised_circuits", "test_a_published_network_fires_brian2s_spikes"), "-O3"
)
#: By level, so that a test that wants full optimisation is never handed less.
PROGRAMS = collections.defaultdict(dict)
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
def closed_figures():
    """Matplotlib warns once twenty figures are open, whichever tests left them."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True)
def no_progress_lines(monkeypatch):
    """A run that lasts half a minute logs its progress, as any may on a busy machine."""
    monkeypatch.setattr("spncn_brian.pacing._LOG_SECONDS", 3600)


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


@pytest.fixture(scope="session")
def precompiled_headers():
    """Flags that spare g++ reading the standard headers for each of several hundred programs."""
    found = compiler.find_compiler()
    if not found or found[0][0] != "g++":
        return ()
    header = cache_folder("tests") / f"{zlib.crc32(repr(found).encode())}.h"
    with FileLock(header.with_suffix(".lock")):
        if not header.exists():
            header.write_text("".join(f"#include <{name}>\n" for name in STANDARD_HEADERS))
            subprocess.run([*found[0], "-fPIC", "-pthread", "-x", "c++-header", header], check=True)
    return "-include", str(header)


@pytest.fixture(autouse=True)
def quick_fast_compiles(request, monkeypatch, precompiled_headers):
    """Tiny models need little optimisation, so only some tests have all that users get."""
    # Another process would round otherwise.
    as_users = request.path.stem == "test_compiling" or request.path.parent.name == "device"
    if as_users or request.node.get_closest_marker("optimised"):
        return
    names = request.node.originalname, request.path.stem, request.path.parent.name
    level = next((LEVELS[name] for name in names if name in LEVELS), "-O1")
    find = compiler.find_compiler

    def quick():
        if found := find():
            command = [word.replace("-O3", level) for word in found[0]]
            return (*command, *precompiled_headers), found[1]

    monkeypatch.setattr(compiler, "find_compiler", quick)
    monkeypatch.setattr(engine, "_programs", PROGRAMS[level])


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes longer than a small run does, and other tests draw the same figures."""
    monkeypatch.setattr("spncn_brian.studies.figures.draw_figures", lambda *_: [])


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
