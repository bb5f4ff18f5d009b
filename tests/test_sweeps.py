import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pandas as pd
import pytest
from helpers import TINY, TINY_SETTINGS, spncn

import spncn_brian as sp
from spncn_brian.experiments.results_table import write_table

distributed = pytest.importorskip("distributed")


def value(results, metric, **where):
    rows = results[results["metric"] == metric]
    for column, wanted in where.items():
        rows = rows[rows[column] == wanted]
    return rows["value"].item()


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
        workers = [dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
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
        workers[0].kill()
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
