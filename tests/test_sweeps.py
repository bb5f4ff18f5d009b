import os
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

import pandas as pd
import pytest
from helpers import TINY, TINY_SETTINGS, spncn

import spncn_brian as sp
from spncn_brian import machine
from spncn_brian.studies.config import read_config
from spncn_brian.studies.results_table import write_table
from spncn_brian.sweeps import configs, workers
from spncn_brian.sweeps.cluster import connected

distributed = pytest.importorskip("distributed")


def value(results, metric, **where):
    rows = results[results["metric"] == metric]
    for column, wanted in where.items():
        rows = rows[rows[column] == wanted]
    return rows["value"].item()


@pytest.mark.optimised
@pytest.mark.slow
def test_a_local_sweep_equals_single_runs_and_survives_a_failure(tmp_path, capsys):
    out = tmp_path / "my sweep"
    command = [
        "sweep",
        "digits",
        *TINY,
        "--out",
        out,
        "--seeds",
        "1,2",
        "--grid",
        "rate_limit=0.1 Hz,500 Hz",
    ]
    code, printed, err = spncn(capsys, *command, "--workers", 2)
    assert (code, printed.count("failed: Layer 1 ran away"), "2 point(s) failed" in err) == (
        1,
        2,
        True,
    )
    results = pd.read_csv(out / "results.csv", converters={"value": float})
    summary = pd.read_csv(out / "summary.csv")
    assert list(results.columns) == ["preset", "variant", "seed", "metric", "value"]
    single = sp.experiments.run(
        "digits", TINY_SETTINGS | {"seed": 2}, out=tmp_path / "single"
    ).metrics
    for metric in ("test_error", "reconstruction_error"):
        assert value(results, metric, seed=2) == single[metric]
    errors = results[results["metric"] == "test_error"]["value"]
    row = summary.set_index("metric").loc["test_error"]
    assert (row["mean"], row["std"]) == pytest.approx((errors.mean(), errors.std()))
    assert (out / "sweep.png").exists()
    written = {path: path.stat().st_mtime_ns for path in out.glob("*/metrics.json")}
    again = sp.sweep(
        "digits", TINY_SETTINGS, out=out, seeds=[1, 2], grid={"rate_limit": ["500 Hz"]}
    )
    assert again.equals(results)
    assert written == {path: path.stat().st_mtime_ns for path in out.glob("*/metrics.json")}


@pytest.mark.optimised
@pytest.mark.slow
def test_a_cluster_loses_a_worker_midway(tmp_path):
    address_file, out = tmp_path / "scheduler.json", tmp_path / "sweep"
    settings = TINY_SETTINGS | {"train": 1000, "hidden": [100], "checkpoint_seconds": 0}
    with ExitStack() as stack:

        def dask(*arguments):
            common = [
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
                "--scheduler-file",
                address_file,
            ]
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *common], stderr=subprocess.DEVNULL
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        dask("scheduler", "--port", "0")
        processes = [dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with distributed.Client(scheduler_file=address_file, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        pool = stack.enter_context(ThreadPoolExecutor(1))
        running = pool.submit(
            sp.sweep, "digits", settings, out=out, seeds=[1, 2, 3], scheduler=address
        )
        while not running.done() and len(list(out.glob("*/checkpoints/model.npz"))) < 2:
            time.sleep(0.01)
        assert not running.done()
        processes[0].kill()
        results = running.result(timeout=300)
    assert results.attrs["failures"] == {}
    for seed in (1, 2):
        single = sp.experiments.run("digits", settings | {"seed": seed}, out=tmp_path / str(seed))
        assert (
            value(results, "reconstruction_error", seed=seed)
            == single.metrics["reconstruction_error"]
        )
    assert set(results["seed"]) == {1, 2, 3}


def test_text_is_not_written_as_a_formula(tmp_path):
    write_table(tmp_path / "t.csv", pd.DataFrame({"preset": ["=1+1"], "value": [-0.5]}))
    assert (tmp_path / "t.csv").read_text() == "preset,value\n'=1+1,-0.5\n"


@pytest.mark.slow
def test_a_sweep_warns_of_the_users_unused_settings_and_not_of_the_presets(tmp_path):
    settings = {"source": "digits", "hidden": [5], "train": 30, "test": 10, "stimulus": "10 ms"}
    # With no control and one layer, the preset's control_samples and top_down are unused.
    assert "control_samples" in read_config("mnist-paper")["learning"]
    settings |= {"cells": 2, "interval": "1 ms"}
    with pytest.warns(sp.SpncnWarning) as warned:
        results = sp.sweep("mnist-paper", settings, out=tmp_path, workers=1)
    unused = [str(warning.message) for warning in warned if "no effect" in str(warning.message)]
    assert results.attrs["failures"] == {}
    assert unused == ["The setting readout.cells has no effect, as the model has no sheet."]


def test_a_grid_of_neurons_keeps_the_other_settings(tmp_path):
    grid = {"neuron": ["LIF", "AdaptiveLIF"]}
    points = configs._points(read_config("digits"), {"R": 0.7}, tmp_path, None, grid)
    assert [point.arguments["model"]["neuron"]["R"] for _, point in points] == [0.7, 0.7]


@pytest.mark.slow
def test_workers_share_the_memory_and_a_large_point_gets_its_turn(tmp_path, monkeypatch):
    shares = []

    def run_config(*_, **__):
        shares.append(machine.memory_limit())
        machine.require_memory(0.6e9, "The point", "use less")
        return sp.experiments.Result({"test_error": 0.5})

    cluster = distributed.LocalCluster
    monkeypatch.setattr(
        distributed, "LocalCluster", partial(cluster, processes=False, protocol="tcp")
    )
    monkeypatch.setattr(configs, "run_config", run_config)
    monkeypatch.setattr(workers, "memory_limit", lambda: 10**9)
    before = [os.getenv(name) for name in (machine.MEMORY_SHARE, "OMP_NUM_THREADS")]
    results = sp.sweep("digits", out=tmp_path, seeds=[1, 2], workers=2)
    assert (shares, len(results)) == ([5e8, 5e8, 1e9, 1e9], 2)
    assert [os.getenv(name) for name in (machine.MEMORY_SHARE, "OMP_NUM_THREADS")] == before


@pytest.mark.slow
def test_a_local_cluster_leaves_the_environment_as_it_was(monkeypatch):
    for name in ("OMP_NUM_THREADS", "PYTHONHASHSEED"):
        monkeypatch.delenv(name, raising=False)
    before = dict(os.environ)
    with connected(1, None) as client:
        assert client.submit(os.getenv, "OMP_NUM_THREADS").result() == "1"
        assert dict(os.environ) == before
        client.restart()
    assert dict(os.environ) == before


@pytest.mark.slow
def test_a_scheduler_with_no_workers_gives_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_CHECK_SECONDS", 0.2)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with (
        distributed.LocalCluster(n_workers=0, protocol="tcp", **options) as cluster,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("error", sp.SpncnWarning)
        with pytest.raises(sp.SpncnWarning, match=r"has no workers.*dask worker tcp://"):
            sp.sweep("digits", out=tmp_path, scheduler=cluster.scheduler_address)
