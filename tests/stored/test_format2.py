"""Circuits as users have stored them. Every later version must open these; never make them anew."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same_state, spncn

import spncn_brian as sp

STORED = Path(__file__).with_name("format2")
SAMPLES = np.linspace(0, 1, 72).reshape(6, 12)[:, ::-1]


@pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")
def test_a_circuit_in_the_middle_of_a_batch_goes_on_as_it_did():
    model, later = (sp.load(STORED / f"circuit{end}.npz") for end in ("", "_later"))
    assert model["v1_digit.eta"] == 0.003
    assert model.predict({"image": SAMPLES}).tolist() == [0, 0, 0, 0, 2, 2]
    model.learn({"image": SAMPLES, "digit": np.eye(3)[np.arange(6) % 3]})
    assert_same_state(model, later, 1e-9)


def test_a_finished_run_of_a_circuit_is_read_drawn_and_repeated(tmp_path, capsys):
    folder = shutil.copytree(STORED / "finished", tmp_path / "run")
    result = sp.experiments.run(folder, out=folder, resume=True)
    assert result.metrics == json.loads((folder / "metrics.json").read_text())
    assert spncn(capsys, "plot", folder)[0] == 0
    again = sp.experiments.run(folder / "config.toml", out=tmp_path / "again")
    assert_same_state(again.model, result.model, 1e-9)
