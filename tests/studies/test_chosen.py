"""spncn run on the user's data, with no preset."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import spncn
from PIL import Image
from sklearn.datasets import load_wine

import spncn_brian as sp
from spncn_brian import settings_from_data

pytestmark = pytest.mark.slow

RANDOM = np.random.default_rng


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(capsys, *flags):
    code, out, errors = spncn(capsys, "run", "--out", "o", *flags)
    assert code == 0, errors
    with open("o/metrics.json") as metrics, open("o/config.toml") as config:  # noqa: PTH123
        return json.load(metrics), config.read(), out


def printed_config(capsys, *flags):
    return tomllib.loads(spncn(capsys, "show", *flags)[1])


def test_a_table_is_scored_beside_its_raw_inputs_and_its_config_says_why(capsys, no_figures):
    load_wine(as_frame=True).frame.to_csv("wine.csv", index=False)
    metrics, config, out = run(capsys, "--data", "wine.csv")
    assert metrics["test_error"] <= metrics["raw_test_error"] + 0.06 < 0.12
    assert "own range" in out
    assert config.startswith("# Each of the 13 columns has its own range")
    again = sp.experiments.run("o/config.toml", out="again")
    assert again.metrics["test_error"] == metrics["test_error"]
    data = sp.data.load("wine.csv")
    assert np.mean(sp.load("o/model.npz").predict(data.x_test) != data.y_test) < 0.12


def test_measurements_get_a_regression_that_uses_categories(capsys):
    dose, drug = RANDOM(0).uniform(0, 6, 300), RANDOM(1).choice(["a", "b", "=c"], 300)
    effect = np.sin(dose) + (drug == "b") + RANDOM(2).normal(0, 0.05, 300)
    pd.DataFrame({"dose": dose, "drug": drug, "effect": effect}).to_excel("t.xlsx", index=False)
    metrics, _, out = run(capsys, "--data", "t.xlsx", "--label", "effect")
    assert metrics["test_r2"] > 0.9 > metrics["raw_test_r2"] > 0.5
    assert "test R2" in out
    assert sp.load("o/model.npz").predict([[1.57, 2]]) == pytest.approx([2], abs=0.3)


def test_pictures_keep_their_colour_and_size_on_a_sheet(capsys, tmp_path, no_figures):
    for n in range(24):
        picture = RANDOM(n).integers(40, 90, (16, 70, 3), "u1")
        picture[:, :, n % 2] += 120
        (tmp_path / "p" / "rg"[n % 2]).mkdir(parents=True, exist_ok=True)
        Image.fromarray(picture).save(f"p/{'rg'[n % 2]}/{n}.png")
    metrics, *_ = run(capsys, "--data", "p", "--set", "passes=2")
    assert (metrics["test_error"], sp.load("o/model.npz").inputs) == (0, (16, 70, 3))
    assert sp.data.load("p").image_shape == (15, 64)
    assert "fields" not in printed_config(capsys, "--data", "p", "--backend", "numpy")["model"]


@pytest.mark.filterwarnings("ignore:Spikes of one input that fall")
def test_spikes_keep_their_own_timing(capsys, no_figures):
    spikes = [
        (trial, neuron, time, trial % 2)
        for trial in range(20)
        for neuron in range(4)
        for time in RANDOM([trial, neuron]).uniform(0, 68, 20 if neuron % 2 == trial % 2 else 2)
    ]
    pd.DataFrame(spikes, columns=["trial", "unit", "time_ms", "label"]).to_csv("s.csv", index=False)
    metrics, config, _ = run(capsys, "--data", "s.csv", "--set", "passes=2")
    model = tomllib.loads(config)["model"]
    assert (metrics["test_error"], model["stimulus"], model["dt"]) == (0, "70 ms", "0.125 ms")


@pytest.mark.filterwarnings("ignore:.* 'date' has no numbers")
def test_a_table_with_times_is_forecast_as_a_stream(capsys):
    steps = np.arange(600)
    table = pd.DataFrame(
        {
            "date": pd.date_range("2020-01-01", periods=600),
            "a": 50 + np.sin(steps * 0.9),
            "b": np.cos(steps * 0.9) / 1e3,
        }
    )
    table[::-1].to_csv("t.csv", index=False)
    assert "add --stream" in spncn(capsys, "show", "--data", "t.csv")[1]
    metrics, *_ = run(capsys, "--data", "t.csv", "--stream", "--hidden", "300", "--set", "passes=6")
    assert metrics["forecast_pse"] < metrics["baseline_pse"] / 2


def test_what_is_chosen_does_not_look_at_the_test_part(capsys):
    x, y = load_wine(return_X_y=True)
    chosen = []
    for scale in (1, 50):
        np.savez("w.npz", x_train=x[::2], y_train=y[::2], x_test=x[1::2] * scale, y_test=y[1::2])
        chosen.append(printed_config(capsys, "--data", "w.npz"))
    assert chosen[0] == chosen[1]


def test_flags_override_choices_and_a_square_table_is_no_picture(capsys):
    np.savez("t.npz", x=RANDOM(0).random((50, 64)), y=np.arange(50) % 2)
    model = printed_config(
        capsys, "--data", "t.npz", "--hidden", "40,20", "--set", "stimulus=30 ms"
    )["model"]
    assert (model["hidden"], model["stimulus"], model["filter"]["kind"]) == (
        [40, 20],
        "30 ms",
        "TuningCurves",
    )
    assert "fields" in printed_config(capsys, "--data", "digits")["model"]
    for setting in ("tau_j=0.5 ms", "neuron=Izhikevich"):
        assert (
            printed_config(capsys, "--data", "t.npz", "--set", setting)["model"]["dt"] == "0.25 ms"
        )
    assert (
        "filter"
        not in printed_config(capsys, "--data", "t.npz", "--set", "input_range=[0,2]")["model"]
    )


@pytest.mark.filterwarnings("ignore:.* are clipped")
def test_a_range_leaves_out_only_outliers():
    x = np.column_stack(
        [np.r_[0:99, 1e9], np.r_[[0] * 97, 1, 1, 1], np.full(100, 7), np.r_[[0] * 80, 1:20, 1e6]]
    )
    assert np.array(settings_from_data.column_ranges(x)).T.tolist() == [
        [0, 98],
        [0, 1],
        [7, 14],
        [0, 19],
    ]


@pytest.mark.parametrize("kind", ["h5", "mat"])
def test_hdf5_and_matlab_73(kind):
    h5py = pytest.importorskip("h5py")
    x, y = RANDOM(0).random((10, 3)), np.arange(10) % 2
    with h5py.File(f"a.{kind}", "w", userblock_size=512 * (kind == "mat")) as file:
        if kind == "h5":
            for part in ("train", "test"):
                file[f"{part}/x"], file[f"{part}/y"] = x, np.array([b"no", b"yes"])[y]
        else:  # MATLAB stores columns first.
            for name, array in (("X", x.T), ("y", y[None] * 1.0)):
                file.create_dataset(name, data=array).attrs["MATLAB_class"] = np.bytes_("double")
    if kind == "mat":
        with open("a.mat", "r+b") as file:  # noqa: PTH123
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    data = sp.data.load(f"a.{kind}")
    for row, label in zip(data.x_train, data.y_train, strict=True):
        assert data.classes[y[x.tolist().index(row.tolist())]] == label
    assert len(data.classes) == 2
