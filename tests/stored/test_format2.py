"""Circuits as users have stored them. Every later version must open these; never make them anew."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same_state, spncn, without_times

import spncn_brian as sp
from spncn_brian.experiments.checkpoints import Checkpoints
from spncn_brian.experiments.config import completed, read_config
from spncn_brian.experiments.result import flattened
from spncn_brian.experiments.runner import prepared

STORED = Path(__file__).with_name("format2")
SAMPLES = np.linspace(0, 1, 72).reshape(6, 12)[:, ::-1]


@pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")
def test_a_circuit_in_the_middle_of_a_batch_goes_on_as_it_did():
    model, later = (sp.load(STORED / f"circuit{end}.npz") for end in ("", "_later"))
    assert model["v1_digit.eta"] == 0.003
    assert model.predict({"image": SAMPLES}).tolist() == [0, 0, 0, 0, 2, 2]
    model.learn({"image": SAMPLES, "digit": np.eye(3)[np.arange(6) % 3]})
    assert_same_state(model, later, 1e-9)


@pytest.mark.slow
def test_a_finished_run_of_a_circuit_is_read_drawn_and_repeated(tmp_path, capsys):
    folder = shutil.copytree(STORED / "finished", tmp_path / "run")
    result = sp.experiments.run(folder, out=folder, resume=True)
    assert result.metrics == json.loads((folder / "metrics.json").read_text())
    assert spncn(capsys, "plot", folder)[0] == 0
    again = sp.experiments.run(folder / "config.toml", out=tmp_path / "again")
    assert_same_state(again.model, result.model, 1e-9)


@pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")
@pytest.mark.parametrize("name", ["sheet", "delays", "spiking_errors", "assigned"])
def test_a_stored_model_goes_on_with_the_spikes_that_it_had(name):
    model, expected = sp.load(STORED / f"{name}.npz"), np.load(STORED / f"{name}_spikes.npz")
    seen = model.record(np.random.default_rng(0).random((10, 36))[4:], learning=True)
    assert seen.populations == list(expected)
    for population in seen.populations:
        neurons, times = seen.spikes(population)
        np.testing.assert_array_equal(
            np.c_[neurons, np.rint(times / model.dt)], expected[population]
        )
    assert_same_state(model, sp.load(STORED / f"{name}_later.npz"), 1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")
@pytest.mark.parametrize("kind", sorted(path.name for path in (STORED / "runs").iterdir()))
def test_a_run_folder_of_each_kind_repeats_with_all_its_metrics(kind):
    folder = STORED / "runs" / kind
    again = dict(flattened(prepared(completed(read_config(folder))).run(Checkpoints()).metrics))
    for key, value in flattened(without_times(json.loads((folder / "metrics.json").read_text()))):
        np.testing.assert_allclose(again[key], value, rtol=1e-5, atol=1e-9, err_msg=key)
