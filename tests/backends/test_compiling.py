import shutil
from concurrent.futures import ThreadPoolExecutor

import brian2
import numpy as np
import pytest
from helpers import assert_same_state, on, small

import spncn_brian as sp
from spncn_brian.backends import requirements
from spncn_brian.backends.fast import engine
from spncn_brian.backends.fast.program import Program
from spncn_brian.backends.fast.strategy import choose_strategy
from spncn_brian.engine import compiler


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    cache = tmp_path / 'it\'s a "cache" $HOME für'
    monkeypatch.setenv("SPNCN_CACHE", str(cache))
    monkeypatch.setattr(engine, "_programs", {})
    return cache


def test_new_values_sizes_and_data_need_no_compile(empty_cache, images):
    small().learn(images)
    other = small(
        [13],
        5,
        neuron=sp.LIF(R=0.5, refractory="2 ms"),
        rule=sp.STLRA(0.02, 0.5),
        dt="0.5 ms",
        gain=0.3,
    )
    other.learn(images[:, :5])
    assert len(list(empty_cache.glob("fast/*.so"))) == 1


def test_code_for_another_processor_is_not_taken(empty_cache, monkeypatch):
    source = 'extern "C" int one() { return 1; }'
    with ThreadPoolExecutor(4) as pool:
        (here,) = {library._name for library in pool.map(compiler.load_library, [source] * 4)}
    command, macros = compiler.find_compiler()
    monkeypatch.setattr(
        compiler, "find_compiler", lambda: (command, macros + "#define __OTHER__ 1")
    )
    assert compiler.load_library(source)._name != here


def test_a_compiler_error_is_one_sentence(empty_cache):
    with pytest.raises(sp.BackendError, match="could not compile") as caught:
        compiler.load_library("not C++")
    assert "\n" not in str(caught.value)


def test_a_missing_compiler_names_the_remedy(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(
        sp.BackendError, match=r"install g\+\+.*\[compiler\].*numpy back end needs none"
    ):
        small()


@pytest.mark.skipif(not shutil.which("clang++"), reason="clang++ is not installed")
def test_clang_gives_the_same_result(images, monkeypatch):
    usual, other = small([9, 6]), small([9, 6])
    usual.learn(images)
    monkeypatch.setenv("CXX", "clang++")
    monkeypatch.setattr(engine, "_programs", {})
    other.learn(images)
    assert_same_state(usual, other, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("backend", [on("fast"), on("numpy"), on("cpp_standalone")])
def test_two_models_run_in_one_process_and_leave_brian_as_it_was(backend, images, monkeypatch):
    brian2.set_device("cpp_standalone", build_on_run=False)
    try:
        monkeypatch.setitem(brian2.prefs, "core.default_float_dtype", np.float32)
        device, preferences, dt = (
            brian2.get_device(),
            dict(brian2.prefs.prefs),
            brian2.defaultclock.dt_,
        )
        pairs = [
            [small(backend=name, seed=seed, gain=gain) for name in (backend, "fast")]
            for seed, gain in ((1, 0.1), (2, 0.3))
        ]
        for model, twin in pairs:
            for part in (images[:1], images[1:]):
                model.learn(part)
            twin.learn(images)
            assert_same_state(model, twin, 1e-12)
        assert brian2.get_device() is device
        assert not device.main_queue or all("clock" in str(args) for _, args in device.main_queue)
        assert dict(brian2.prefs.prefs) == preferences
        assert brian2.defaultclock.dt_ == dt
    finally:
        brian2.set_device("runtime")


def test_a_cython_that_brian2_cannot_use_is_named(monkeypatch):
    monkeypatch.setattr(requirements.extension_manager, "Cython", None)
    with pytest.raises(sp.BackendError, match=r"cannot import Cython .* 'cython<3.1'"):
        small(backend="cython").learn(np.zeros((1, 12)))


def test_a_damaged_library_is_built_again(empty_cache, tmp_path, monkeypatch):
    source = 'extern "C" int seven() { return 7; }'
    compiler.load_library(source)
    shutil.copytree(empty_cache, tmp_path / "damaged")
    (library,) = tmp_path.glob("damaged/fast/*.so")
    library.write_bytes(library.read_bytes()[:5000])
    monkeypatch.setenv("SPNCN_CACHE", str(tmp_path / "damaged"))
    assert compiler.load_library(source).seven() == 7


def test_a_cache_that_cannot_be_written_costs_only_time(empty_cache):
    empty_cache.write_text("a file, in which even root can make no folder")
    with pytest.warns(sp.SpncnWarning, match="set SPNCN_CACHE"):
        assert compiler.load_library('extern "C" int eight() { return 8; }').eight() == 8


@pytest.mark.slow
def test_the_compiler_extra_is_found_when_there_is_no_other(empty_cache, monkeypatch):
    pytest.importorskip("ziglang")
    settings = {"inputs": (6, 6), "fields": [3, False], "winners": 1, "batch": 2}
    ours, expected = small([9, 6], **settings), small([9, 6], backend="numpy", **settings)
    monkeypatch.setenv("PATH", str(empty_cache))
    monkeypatch.delenv("CXX", raising=False)
    assert compiler.is_zig(compiler.find_compiler()[0])
    assert "Brian2 can use" in requirements.missing("cpp_standalone")[0]
    for model in (ours, expected):
        model.learn(np.random.default_rng(0).random((2, 36)))
    assert_same_state(ours, expected, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "start"),
    [
        ("x86_64-windows-gnu", b"MZ"),
        ("aarch64-macos", b"\xcf\xfa\xed\xfe"),
        ("aarch64-linux-gnu", b"\x7fELF"),
    ],
)
def test_the_generated_code_compiles_for_other_systems(target, start, tmp_path):
    pytest.importorskip("ziglang")
    sheet = {
        "inputs": (6, 6),
        "fields": [3, False, False],
        "winners": 1,
        "errors": ["graded", "graded", "spiking"],
    }
    for settings in ({}, sheet, {"rule": sp.STLRA(stdp=0.1), "batch": 2, "dtype": "float32"}):
        model = small([9, 6, 5], **settings)
        plan = model._simulation.plan
        program = Program(
            plan,
            model._simulation.real,
            True,
            choose_strategy(plan, plan.scalars, True),
            plan.learning_results,
        )
        (tmp_path / "a.cpp").write_text(program.source)
        command = [*compiler.zig(), *compiler._FLAGS, "-target", target]
        # A name from the C++ library would be missing. Only Linux's linker must be told to mind.
        command += ["-Wl,-z,defs"] * ("linux" in target)
        compiler.compile_library(command, tmp_path / "a.cpp", tmp_path / "a.library")
        library = (tmp_path / "a.library").read_bytes()
        assert library.startswith(start)
        assert b"resume" in library


def test_denormal_numbers_are_flushed_while_a_program_runs():
    neuron = sp.Neuron(
        "dv/dt = j / ms : 1\ndx/dt = -x / ms : 1", "v > 1", "v = 0", initial={"x": 1e-300}
    )
    seen = small([1], neuron=neuron).record(np.zeros((1, 12)), "x")["x"]
    # Otherwise it would fall to 1e-310.
    assert np.finfo(float).tiny <= seen[seen > 0].min() < 1e-306
    assert np.finfo(float).tiny / 4 > 0
