"""Files as users have stored them. Every later version must open these, so never make them anew."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same_state, spncn, without_times

import spncn_brian as sp

STORED = Path(__file__).with_name("format1")
SAMPLES, LABELS = np.linspace(0, 1, 72).reshape(6, 12)[:, ::-1], np.arange(6) % 3
METRICS = json.loads((STORED / "finished" / "metrics.json").read_text())


@pytest.mark.filterwarnings("ignore:.*full product")
@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("own_parts", {}),
        ("labelled", {"labels": LABELS, "context": 1}),
        ("feedforward", {"labels": LABELS}),
    ],
)
def test_a_model_goes_on_learning_as_it_did(name, given):
    model, later = (sp.load(STORED / f"{name}{end}.npz") for end in ("", "_later"))
    model.learn(SAMPLES, **given)
    assert_same_state(model, later, 1e-9)


@pytest.mark.slow
def test_a_finished_run_is_read_drawn_and_repeated(tmp_path, capsys):
    folder = shutil.copytree(STORED / "finished", tmp_path / "run")
    result = sp.experiments.run(folder, out=folder, resume=True)
    assert result.metrics == METRICS
    with np.load(folder / "model.npz") as stored:
        np.testing.assert_array_equal(result.model.W[0].T, stored["state/W1"])
    assert len(set(result.model.predict(sp.data.load("digits").x_test[:20]))) > 1
    assert spncn(capsys, "plot", folder)[0] == 0
    assert {"raster.png", "confusion.png"} <= {path.name for path in folder.iterdir()}
    again = sp.experiments.run(folder / "config.toml", out=tmp_path / "again")
    assert_same_state(again.model, result.model, 1e-9)


@pytest.mark.usefixtures("no_figures")
def test_an_unfinished_run_resumes(tmp_path):
    folder = shutil.copytree(STORED / "unfinished", tmp_path / "run")
    metrics = without_times(sp.experiments.run(folder, out=folder, resume=True).metrics)
    for name, value in without_times(METRICS).items():
        assert metrics[name] == pytest.approx(value), name
