import json
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import TINY, spncn, without_times
from sklearn.datasets import load_digits

import spncn_brian as sp
from spncn_brian.backends.fast.engine import FastEngine
from spncn_brian.cli.flags import grid_of

FIGURES = [
    "confusion",
    "learning",
    "neurons",
    "raster",
    "receptive_fields",
    "reconstructions",
    "tsne",
]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


def test_a_small_run_writes_its_figures_its_model_and_its_metrics(capsys, tmp_path):
    code, out, err = spncn(capsys, "run", *TINY)
    folder = tmp_path / "runs" / "digits"
    assert (code, err) == (0, "")
    assert "run folder: runs/digits" in out
    assert sorted(path.stem for path in folder.glob("*.png")) == FIGURES
    assert sp.load(folder / "model.npz").samples_learned == metrics(folder)["n_learned"] == 60


@pytest.mark.slow
def test_the_first_run_learns_digits(capsys, tmp_path):
    code, out, err = spncn(capsys, "run")
    folder = tmp_path / "runs" / "digits"
    assert (code, err) == (0, "")
    assert (
        "1,438 training and 359 test samples, 64 features, 10 classes, values from 0 to 16" in out
    )
    assert "run folder: runs/digits" in out
    assert metrics(folder)["test_error"] <= 0.06
    assert sorted(path.stem for path in folder.glob("*.png")) == FIGURES
    data = sp.data.load("digits")
    assert np.mean(sp.load(folder / "model.npz").predict(data.x_test) != data.y_test) <= 0.06


@pytest.mark.slow
def test_a_run_is_repeated_by_its_config_and_never_overwritten(capsys, tmp_path, monkeypatch):
    first, second = tmp_path / "runs" / "digits", tmp_path / "runs" / "config"
    code, out, _ = spncn(capsys, "run", *TINY, "--control", "--seed", 3)
    assert code == 0
    assert "learning off: test error" in out
    learned, frozen = (metrics(first)[key]["layer1"] for key in ("rate_hz", "frozen_rate_hz"))
    assert frozen == pytest.approx(learned, rel=0.1)
    assert spncn(capsys, "run", first / "config.toml")[0] == 0
    assert without_times(metrics(first)) == without_times(metrics(second))
    code, _, err = spncn(capsys, "run", *TINY, "--out", first)
    assert (code, "never overwritten" in err) == (2, True)
    code, _, err = spncn(capsys, "run", *TINY, "--control", "--out", first, "--resume")
    assert (code, "seed was 3 and is 1" in err) == (2, True)
    monkeypatch.delattr(FastEngine, "run")
    assert spncn(capsys, "run", *TINY, "--control", "--seed", 3, "--resume")[1].endswith(
        "runs/digits\n"
    )
    assert spncn(capsys, "plot", first, "--format", "svg")[0] == 0
    assert sorted(path.stem for path in first.glob("*.svg")) == FIGURES


@pytest.mark.slow
def test_own_data_at_any_scale_with_and_without_labels(capsys, tmp_path, no_figures):
    x, y = load_digits(return_X_y=True)
    for name, scale in (("bytes", 15), ("unit", 1 / 16)):
        pd.DataFrame(x[:200] * scale).add_prefix("p").assign(digit=y[:200]).to_csv(f"{name}.csv")
        flags = "--data", f"{name}.csv", "--label", "Digit", "--out", name
        assert spncn(capsys, "run", *TINY, *flags)[0] == 0
    first, second = (sp.load(tmp_path / name / "model.npz") for name in ("bytes", "unit"))
    np.testing.assert_array_equal(first.W[0], second.W[0])
    assert (first.settings["input_range"], second.settings["input_range"]) == ([0, 240], [0, 1])
    assert metrics(tmp_path / "bytes")["test_error"] == metrics(tmp_path / "unit")["test_error"]
    np.save("plain.npy", x[:100, :50])
    out = spncn(capsys, "run", *TINY, "--data", "plain.npy")[1]
    assert "50 features, no labels" in out
    assert "reconstruction error" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run --hiden 5", "No such option"),
        ("run --train many", "not a valid integer"),
        ("run --train 0", "at least 1"),
        ("run --train 1", "fewer than two classes"),
        ("run --hidden 10,x", "whole numbers"),
        ("run --hidden 9000000", "GB of memory"),
        ("run mnsit", "did you mean 'mnist'"),
        ("run --set alpah=1", "did you mean 'alpha'"),
        ("run --set tau_m=5", "units do not match"),
        ("run --set dt=0.1", "with a unit"),
        ("run --set dt", "needs a key and a value"),
        ("run --set model=3", "must be a table"),
        ("run --backend gpu", "choose from fast"),
        ("run --data nowhere.csv", "no file or folder"),
        ("run xo --data x.csv", "no setting 'data.source'"),
        ("plot .", "finished run"),
        ("data fetch mnits", "did you mean 'mnist'"),
        ("sweep digits --out o --grid alpha=1,x", "alpha is 'x'"),
        ("doctor --check cpp", "choose from"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(arguments, message, capsys, tmp_path):
    code, _, err = spncn(capsys, *arguments.split())
    assert (code, err.count("\n")) == (2, 1)
    assert message in err
    assert not list(tmp_path.iterdir())


def test_a_failed_run_has_its_own_exit_code(capsys):
    code, _, err = spncn(capsys, "run", *TINY, "--set", "rate_limit=0.1 Hz")
    assert (code, "Layer 1 ran away" in err) == (1, True)


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_without_a_compiler_a_small_version_runs_on_numpy(capsys, tmp_path, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    code, _, err = spncn(
        capsys, "run", "--train", 12, "--test", 4, "--set", "stimulus=10 ms", "--set", "R=1"
    )
    assert (code, err.count("\n"), "No working C++ compiler" in err) == (0, 2, True)
    config = tomllib.loads((tmp_path / "runs/digits/config.toml").read_text())
    assert (config["backend"], config["model"]["hidden"]) == ("numpy", [100])
    assert "fast            No working C++ compiler" in spncn(capsys, "doctor")[1]


def test_presets_show_and_doctor(capsys):
    assert "bouncing-balls" in spncn(capsys, "presets")[1]
    shown = tomllib.loads(
        spncn(capsys, "show", "mnist", "--hidden", "5,4", "--set", "gain=0.1,0.2")[1]
    )
    assert (shown["model"]["gain"], shown["model"]["dt"]) == ([0.1, 0.2], "0.25 ms")
    assert "fast            ready" in spncn(capsys, "doctor")[1]
    assert spncn(capsys, "doctor", "--check", "fast")[1].endswith("fast agrees with numpy.\n")


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "spncn_brian", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "spncn run" in done.stdout
    assert " numpy" not in done.stderr


@pytest.mark.slow
def test_a_new_process_writes_one_plain_note_and_no_progress_bar(tmp_path):
    flags = ["--train", "30", "--test", "20", "--hidden", "20", "--set", "R=0.0001"]
    command = [sys.executable, "-m", "spncn_brian", "run", *flags]
    done = subprocess.run(command, capture_output=True, cwd=tmp_path, check=True)
    (note,) = done.stderr.decode().splitlines()
    assert note.startswith("Note: Layer 1 has been silent")
    assert b"\r" not in done.stdout


def test_a_zero_is_a_value_and_a_grid_may_be_given_in_pieces(capsys, tmp_path):
    (tmp_path / "c.toml").write_text("seed = 5\n")
    assert tomllib.loads(spncn(capsys, "show", "c.toml", "--seed", 0)[1])["seed"] == 0
    assert grid_of(["R=1,2", "hidden=[3,4],[5]", "R=3"]) == {
        "R": [1, 2, 3],
        "hidden": [[3, 4], [5]],
    }


@pytest.mark.filterwarnings("default::spncn_brian.SpncnWarning")
def test_only_an_unused_setting_of_the_users_own_gets_a_note(capsys):
    command = "run", "split-mnist-buf", "--data", "nowhere.csv", "--set", "buffer=0"
    assert "replays" not in spncn(capsys, *command)[2]
    assert "continual.replays has no effect" in spncn(capsys, *command, "--set", "replays=2")[2]
