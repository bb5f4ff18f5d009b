"""The scored data affect no chosen setting, and a run reports when its network did not help."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import spncn
from hypothesis import given, settings
from hypothesis import strategies as st

import spncn_brian as sp
from spncn_brian.studies.config import settings_of
from spncn_brian.studies.config_from_data import for_samples, for_stream
from spncn_brian.studies.drift import calibrated_changes, changes_of_rows
from spncn_brian.studies.shipped.classification import new_model

pytestmark = pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")
QUICK = ["--hidden", "20", "--set", "passes=1"]
FACTORS = st.floats(0.01, 100)


def table(rows=40):
    values = np.random.default_rng(0).random((rows, 2))
    return pd.DataFrame(values, columns=["a", "b"]).assign(label=["x", "y"] * (rows // 2))


@pytest.mark.slow
@settings(max_examples=4)
@given(
    factor=FACTORS,
    folds=st.sampled_from([None, 2, 3]),
    score=st.sampled_from(["test", "validation"]),
)
def test_the_scored_rows_of_a_table_affect_no_setting(tmp_path, factor, folds, score):
    path, frame = tmp_path / "t.csv", table()
    changes = {"source": str(path), "score": score, "data.folds": folds or False}

    def last_split(frame):
        frame.to_csv(path, index=False)
        chosen = settings_of(for_samples(changes).config)
        whole = chosen.data.read(sp.studies.Checkpoints(), chosen.model)
        *_, data = whole.folds(folds) if folds else [whole]
        return data, new_model(chosen, data).settings

    data, before = last_split(frame)
    is_learned = frame["a"].isin(data.x_train[:, 0])
    assert last_split(frame.assign(b=frame["b"] * np.where(is_learned, 1, factor)))[1] == before


def test_the_scored_trials_of_spikes_affect_no_setting(tmp_path):
    def chosen(bursting):
        rows = ["trial,label,neuron,time_ms"]
        for trial in range(20):
            burst = np.arange(20, 90, 0.3) if trial in bursting else ()
            rows += [f"{trial},{trial % 2},{trial},{time}" for time in (10, 49.5, *burst)]
        (path := tmp_path / "t.csv").write_text("\n".join(rows))
        return for_samples({"source": str(path)}).config

    calm = chosen(())
    assert chosen({trial.read()[0][0] for trial in sp.data.load(tmp_path / "t.csv").x_test}) == calm


@settings(max_examples=6)
@given(factor=FACTORS, train=st.sampled_from([{}, {"train": 20}]))
def test_the_scored_rows_of_a_stream_affect_no_setting(tmp_path, factor, train):
    frame, found = table()[["a", "b"]].cumsum(), []
    for _ in range(2):
        frame.to_csv(path := tmp_path / "t.csv", index=False)
        found.append(for_stream({"source": str(path), **train}).config)
        frame.iloc[train.get("train", 32) :] *= factor
    assert found[0] == found[1]


def test_the_reasons_leave_out_what_the_user_has_overruled(tmp_path):
    table().to_csv(path := tmp_path / "t.csv", index=False)
    usual = set(for_samples({"source": str(path)}).reasons)
    left = set(for_samples({"source": str(path), "passes": 1, "calibrate": False}).reasons)
    assert sorted(line.split()[-2] for line in usual - left) == ["20", "training"]


@pytest.mark.usefixtures("no_figures")
def test_an_undefined_r2_is_null_and_a_useless_network_is_reported(tmp_path, capsys):
    x = np.random.default_rng(0).random((50, 3))
    y = x.sum(axis=1)
    x[40:] = x[0]
    np.savez(
        tmp_path / "a.npz", x_train=x[:40], y_train=y[:40], x_test=x[40:], y_test=np.full(10, y[0])
    )
    said = spncn(capsys, "run", "--data", tmp_path / "a.npz", "--out", tmp_path / "run", *QUICK)[1]
    assert json.loads((tmp_path / "run" / "metrics.json").read_text())["test_r2"] is None
    assert "The network did not help here" in said


@pytest.mark.usefixtures("no_figures")
def test_a_drifting_stream_is_forecast_at_least_as_well_as_by_its_previous_row(tmp_path, capsys):
    random, time = np.random.default_rng(0), np.arange(300)
    columns = {"walk": random.normal(size=300).cumsum(), "trend": time / 3 + np.sin(time / 4)}
    pd.DataFrame(columns).to_csv(path := tmp_path / "t.csv", index=False)
    assert (
        spncn(capsys, "run", "--data", path, "--stream", "--out", tmp_path / "run", *QUICK)[0] == 0
    )
    metrics = json.loads((tmp_path / "run" / "metrics.json").read_text())
    assert metrics["forecast_pse"] < metrics["baseline_pse"]


def test_forecasts_of_changes_are_scaled_by_their_fit_on_validation_rows():
    random = np.random.default_rng(0)
    changes = changes_of_rows(random.normal(size=(400, 2)).cumsum(axis=0))
    guesses = np.c_[2 * changes[:, 0] + 5, random.normal(size=400)]
    found = calibrated_changes(changes[:300], guesses[240:300], guesses[300:])
    np.testing.assert_allclose(found, changes[300:] * [1, 0], atol=1e-12)
