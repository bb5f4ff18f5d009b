import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import TINY, TINY_SETTINGS, assert_same_state, spncn, without_times

import spncn_brian as sp
from spncn_brian import files
from spncn_brian.studies import folder

pytestmark = pytest.mark.slow

RUNS = {
    "digits": TINY_SETTINGS | {"control": True},
    "split-mnist-buf": {
        "source": "digits",
        "hidden": [30],
        "train": 50,
        "test": 25,
        "stimulus": "20 ms",
        "R": 1.0,
        "buffer": 10,
    },
    "bouncing-balls": {"hidden": [30, 10], "train": 30, "test": 10, "control": True, "gain": 0.3},
}


@pytest.mark.parametrize("preset", RUNS)
@pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")
def test_a_run_that_fills_the_disk_at_every_write_ends_the_same(
    preset, tmp_path, monkeypatch, no_figures
):
    settings = RUNS[preset] | {"checkpoint_seconds": 0}
    unbroken = sp.experiments.run(preset, settings, out=tmp_path / "a")
    failures, room = 0, 0

    def fsync(descriptor):
        nonlocal room
        if (room := room - 1) < 0:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(files.os, "fsync", fsync)
    while not (tmp_path / "b" / "metrics.json").exists():
        room = 4 if failures else 2
        try:
            resumed = sp.experiments.run(preset, settings, out=tmp_path / "b", resume=True)
        except OSError:
            failures += 1
            assert failures < 40
    assert failures >= 2
    assert without_times(resumed.metrics) == without_times(unbroken.metrics)
    assert_same_state(resumed.model, unbroken.model)
    assert not (tmp_path / "b" / "checkpoints").exists()


@pytest.mark.optimised
def test_signals_and_kills_lose_nothing(tmp_path, no_figures):
    changes = {"hidden": [300], "stimulus": "400 ms", "test": 30, "checkpoint_seconds": 0}
    changes |= {"batch": 127, "alpha": 0.00002}  # Every stop is in the middle of a batch.
    flags = [f"--set={key}={value}" for key, value in changes.items()]
    command = [
        sys.executable,
        "-m",
        "spncn_brian",
        "run",
        *flags,
        "--out",
        tmp_path / "b",
        "--resume",
    ]
    checkpoint, last = tmp_path / "b" / "checkpoints" / "model.npz", None
    for number, code in ((signal.SIGINT, 130), (signal.SIGKILL, -9), (signal.SIGTERM, 130)):
        # A shell that runs the tests in the background has told its children to ignore Ctrl-C.
        process = subprocess.Popen(
            command,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        while process.poll() is None and not (
            checkpoint.exists() and checkpoint.stat().st_mtime_ns != last
        ):
            time.sleep(0.002)
        os.kill(process.pid, number)
        assert "Traceback" not in process.communicate()[1]
        assert process.returncode == code
        last = checkpoint.stat().st_mtime_ns
        assert sp.load(checkpoint).samples_learned % 127
    resumed, unbroken = (
        sp.experiments.run("digits", changes, out=tmp_path / n, resume=True) for n in "ba"
    )
    assert without_times(resumed.metrics) == without_times(unbroken.metrics)
    assert_same_state(resumed.model, unbroken.model)


@pytest.mark.usefixtures("no_figures")
def test_two_runs_cannot_share_a_folder(tmp_path, capsys):
    with folder.locked(tmp_path):
        code, _, err = spncn(capsys, "run", *TINY, "--out", tmp_path, "--resume")
    assert (code, "Another run is writing" in err) == (2, True)


@pytest.mark.usefixtures("no_figures")
def test_changed_data_are_not_resumed(tmp_path, capsys, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(sp.SpNCN, "save", full)
    for seed, expected in (
        (0, (1, "No space left on device; once that")),
        (1, (2, "its data have changed")),
    ):
        np.save(tmp_path / "x.npy", np.random.default_rng(seed).random((20, 64)))
        code, _, err = spncn(
            capsys, "run", *TINY, "--data", tmp_path / "x.npy", "--out", tmp_path / "o", "--resume"
        )
        assert (code, expected[1] in err) == (expected[0], True)


@pytest.mark.filterwarnings("ignore:.* are clipped")
def test_a_finished_run_is_not_returned_for_changed_data(tmp_path, no_figures):
    settings = TINY_SETTINGS | {"source": str(tmp_path / "x.npy")}
    samples = np.random.default_rng(0).random((21, 64))
    np.save(tmp_path / "x.npy", samples[:20])
    first, again = (
        sp.experiments.run("digits", settings, out=tmp_path / "o", resume=True) for _ in range(2)
    )
    assert first.metrics == again.metrics
    np.save(tmp_path / "x.npy", samples)
    with pytest.raises(sp.InputError, match="its data have changed"):
        sp.experiments.run("digits", settings, out=tmp_path / "o", resume=True)
