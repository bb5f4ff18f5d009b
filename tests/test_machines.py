"""Threads, forks, and the limits that machines and schedulers set."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from brian2 import prefs
from helpers import assert_same_state, small
from threadpoolctl import threadpool_info

import spncn_brian as sp
from spncn_brian import machine


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    def write(own, files):
        (tmp_path / "own").write_text(own)
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    monkeypatch.setattr(machine, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in list(os.environ):
        if name.startswith(("OMP_NUM_THREADS", "SLURM_", machine.MEMORY_SHARE)):
            monkeypatch.delenv(name)
    return write


def test_the_tightest_of_nested_cgroups_is_the_limit(cgroups):
    job = "slurm/job_7"
    cgroups(
        f"0::/{job}/step_0\n",
        {
            **{f"{job}/memory.max": "5000000\n", f"{job}/step_0/memory.max": "max\n"},
            **{f"{job}/cpu.max": "350000 100000\n", f"{job}/step_0/cpu.max": "max 100000\n"},
        },
    )
    assert (machine.memory_limit(), machine.usable_cores()) == (5_000_000, 3)


def test_version_1_cgroups_and_the_environment_set_limits_too(cgroups, monkeypatch):
    cgroups(
        "9:memory:/slurm/job_7\n4:cpu,cpuacct:/slurm/job_7\n",
        {
            "memory/slurm/memory.limit_in_bytes": "7000000",
            **{"cpu,cpuacct/cpu.cfs_quota_us": "-1", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            "cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": "800000",
            "cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": "100000",
        },
    )
    assert (machine.memory_limit(), machine.usable_cores()) == (7_000_000, 8)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "2")
    monkeypatch.setenv("OMP_NUM_THREADS", "4,2")
    assert (machine.memory_limit(), machine.usable_cores()) == (2 * 2**20, 4)


@pytest.mark.parametrize(
    ("job", "megabytes", "cores"),
    [
        ({"MEM_PER_CPU": "100", "CPUS_ON_NODE": "6", "CPUS_PER_TASK": "2"}, 600, 2),
        ({"MEM_PER_CPU": "100", "JOB_CPUS_PER_NODE": "4(x2),3"}, 400, 64),
        ({"MEM_PER_GPU": "100", "GPUS_ON_NODE": "3", "CPUS_ON_NODE": "5"}, 300, 5),
        ({"MEM_PER_NODE": "0", "MEM_PER_CPU": "100"}, 100, 64),
    ],
)
def test_each_way_to_request_slurm_resources_sets_the_limits(
    job, megabytes, cores, cgroups, monkeypatch
):
    for name, value in job.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert (machine.memory_limit(), machine.usable_cores()) == (megabytes * 2**20, cores)


@pytest.mark.parametrize("share", ["4GB", "1,5", "0", "nan"])
def test_a_share_of_memory_that_is_no_number_is_refused(share, monkeypatch):
    monkeypatch.setenv(machine.MEMORY_SHARE, share)
    with pytest.raises(sp.InputError, match="give a number of gigabytes"):
        machine.memory_limit()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_ulimit_leaves_what_is_not_yet_used():
    script = (
        "import psutil, resource; from spncn_brian.machine import memory_limit;"
        "limit = psutil.Process().memory_info().vms + 10**8;"
        "resource.setrlimit(resource.RLIMIT_AS, (limit, limit)); print(memory_limit())"
    )
    found = int(
        subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    )
    assert found == pytest.approx(10**8, rel=0.05)


def test_threads_get_their_own_results_and_leave_the_process_as_it_was(images):
    def work(seed):
        neuron = sp.Neuron(
            "dv/dt = (j - v) / tau : 1", "v > 1", "v = 0", parameters={"tau": f"{9 + seed} ms"}
        )
        model = small(neuron=neuron, seed=seed, backend="numpy", dtype="float32")
        model.learn(images[:1])
        model.fit_readout(images[:2], [0, 1])
        return model

    first = work(0)
    before = dict(prefs.prefs), [pool["num_threads"] for pool in threadpool_info()]
    with ThreadPoolExecutor(3) as pool:
        again, *_ = pool.map(work, range(3))
    assert (dict(prefs.prefs), [pool["num_threads"] for pool in threadpool_info()]) == before
    assert_same_state(first, again)


def test_threads_that_share_a_model_take_turns(images):
    model, expected, stream = small(), small(), np.tile(images[0], (40, 1))
    with ThreadPoolExecutor(3) as pool:
        for done in [
            pool.submit(call, stream) for call in (model.learn, model.encode, model.learn)
        ]:
            done.result()
    expected.learn(np.vstack([stream, stream]))
    assert_same_state(model, expected)


def weights(seed, backend="cpp_standalone"):
    model = small(seed=seed, backend=backend)
    model.learn(np.full((2, 12), 0.5))
    return model.W[0]


@pytest.mark.cpp_standalone
@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_workers_share_a_standalone_program_and_not_its_files(monkeypatch):
    monkeypatch.setitem(sys.modules, __name__, sys.modules.get(__name__, type(sys)(__name__)))
    monkeypatch.setattr(sys.modules[__name__], "weights", weights, raising=False)
    weights(0)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        found = pool.map(weights, range(16), 1)
    for seed, W in enumerate([*found, weights(16)]):
        np.testing.assert_allclose(W, weights(seed, "fast"), atol=1e-12)
