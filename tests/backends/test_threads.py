"""The threads of fast change no bit of a result, and do not race."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from brian2 import ms
from helpers import assert_same_state, seeds, small
from randomised_networks import random_network

import spncn_brian as sp
from spncn_brian.backends.fast import engine
from spncn_brian.engine import threads

#: Each keeps its transposes in another way, and so gives the second thread other work.
CASES = {
    "one link": {},
    "E is not W": {"rule": sp.STLRA(0.01, beta=0.5)},
    "spiking errors": {"errors": "spiking"},
    "three links": {"hidden": [150, 70, 70]},
}


@pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")
@pytest.mark.parametrize("case", CASES)
def test_results_do_not_depend_on_the_thread_count(case, monkeypatch):
    monkeypatch.setattr(engine, "_WORTH_A_PARTNER", 0)
    samples = np.random.default_rng(0).random((40, 48))

    def learned(cores):
        monkeypatch.setattr(engine, "usable_cores", lambda: cores)
        settings = {"hidden": [150], "inputs": 48, "rate_limit": "1000 Hz"} | CASES[case]
        model = small(dtype="float32", **settings)
        model.learn(samples)
        return model, np.hstack([*model.encode(samples), model.reconstruct(samples)])

    (one, codes_of_one), (three, codes_of_three) = learned(1), learned(3)
    assert_same_state(one, three)
    np.testing.assert_array_equal(codes_of_one, codes_of_three)
    # The work on fewer than 32 rows would not have been shared.
    assert np.count_nonzero(codes_of_one[:, :150], axis=1).min() >= 32


def share_any_work(monkeypatch, cores):
    monkeypatch.setattr(threads, "usable_cores", lambda: cores)
    monkeypatch.setattr(threads, "_WORK_PER_THREAD", 1)
    monkeypatch.setattr(threads, "_WORK_PER_START", 0)


@seeds(2)
def test_projections_do_not_depend_on_the_thread_count(seed, monkeypatch):
    network, _ = random_network(seed, scale=20)

    def after_a_run(*core_counts):
        circuit = sp.from_brian(network)
        simulator = sp.Simulator(circuit, learning=True)
        for cores in core_counts:
            share_any_work(monkeypatch, cores)
            simulator.run(7 * ms)
            circuit.copy()  # The next run opens the trial again, with its own threads.
        return circuit

    assert_same_state(after_a_run(1, 1, 1), after_a_run(3, 2, 5))


def test_a_neuron_that_diverges_on_another_thread_is_named(monkeypatch):
    share_any_work(monkeypatch, 2)
    growth = np.r_[np.zeros(250), 1e60, np.zeros(5)]
    neuron = sp.Neuron(
        "dv/dt = growth * (1 + v) / ms : 1", "v < -1", "v = 0", parameters={"growth": growth}
    )
    circuit = sp.Circuit(
        sp.Population("cells", 256, neuron=neuron),
        sp.Projection("cells", to="cells", on_pre="v_post += 0.1", connect={"p": 0.1}),
        dtype="float64",
    )
    with pytest.raises(sp.errors.SpncnError, match="neuron 250"):
        sp.Simulator(circuit).run(10 * ms)


def test_weights_that_are_assigned_between_runs_reach_their_sorted_copy():
    def potentials(backend):
        circuit = sp.Circuit(
            sp.Population("source", 3, neuron=sp.Neuron("dv/dt = 1 / ms : 1", "v > 0.4", "v = 0")),
            sp.Population(
                "target", 2, neuron=sp.Neuron("dv/dt = -v / second : 1", "v < 0", "v = 0")
            ),
            sp.Projection(
                "source",
                to="target",
                name="p",
                model="w : 1",
                on_pre="v_post += w",
                initial={"w": "1 + i + 3 * j"},
                delay="(2 - j) * ms",
            ),
            backend=backend,
            dtype="float64",
        )
        simulator = sp.Simulator(circuit, learning=True)
        simulator.run(5 * ms)
        circuit["p.w"] = 100 * np.arange(6)
        simulator.run(5 * ms)
        return circuit["target.v"]

    np.testing.assert_array_equal(potentials("fast"), potentials("numpy"))
    assert potentials("fast").min() > 1000


UNDER_THE_SANITIZER = """
import numpy as np, spncn_brian as sp
from spncn_brian.backends.fast import engine
engine.usable_cores = lambda: 6
engine._WORTH_A_PARTNER = 0
samples = np.random.default_rng(0).random((80, 12))
own = sp.Rule("x += 0.1; W -= 0.01 * x", model="dx/dt = -x / ms : 1 (event-driven)")
usual = {"hidden": [150, 9], "batch": 32, "stimulus": "20 ms", "input_scale": 30}
for settings in (
    {},
    {"rule": sp.STLRA(stdp=0.3)},
    {"rule": own, "errors": "spiking"},
    {"fields": [2, False], "winners": 1},
    {"batch": None},
    {"batch": None, "hidden": [150], "rule": sp.STLRA(beta=0.5)},
):
    model = sp.SpNCN((3, 4), rate_limit="1000 Hz", **usual | settings)
    model.learn(samples)
    if model.batch:
        model.encode(samples)

import brian2 as b2, spncn_brian.device
from randomised_networks import random_network
from spncn_brian.engine import threads
threads.usable_cores, threads._WORK_PER_THREAD, threads._WORK_PER_START = lambda: 3, 1, 0
b2.set_device("spncn", threads=3)
for seed in (0, 3, 6):
    network, _ = random_network(seed, scale=20)
    sp.Simulator(sp.from_brian(network), learning=True).run(10 * b2.ms)
    network.run(100 * b2.ms, namespace={})
"""


@pytest.mark.slow
def test_thread_sanitizer_finds_no_race(tmp_path):
    found = subprocess.run(["g++", "-print-file-name=libtsan.so"], capture_output=True, text=True)
    if not Path(library := found.stdout.strip()).is_absolute():
        pytest.skip("g++ has no ThreadSanitizer")
    # The compiler itself must not run under the sanitizer.
    environment = {"CXX": "env -u LD_PRELOAD g++ -fsanitize=thread -g", "LD_PRELOAD": library}
    environment |= {"SPNCN_CACHE": str(tmp_path), "OPENBLAS_NUM_THREADS": "1"}
    # The search for deadlocks cannot count all the locks that pyarrow takes before a fork.
    environment["TSAN_OPTIONS"] = "detect_deadlocks=0"
    environment["PYTHONPATH"] = os.pathsep.join(sys.path)
    done = subprocess.run(
        ["setarch", "-R", sys.executable, "-c", UNDER_THE_SANITIZER],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "ThreadSanitizer" in done.stderr) == (0, False), done.stderr[-3000:]
    assert b"__tsan_write" in next(tmp_path.glob("fast/*.so")).read_bytes()
