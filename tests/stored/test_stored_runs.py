"""Run folders and configs that releases wrote. Every later release must open them whole."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import spncn

import spncn_brian as sp
from spncn_brian import migrations
from spncn_brian.studies import figures, modules
from spncn_brian.studies.config import completed, read_config
from spncn_brian.studies.result import flattened

STORED = Path(__file__).parent
#: The settings that no longer exist.
REMOVED = {"format", "oddball.other_sequences", "model.split_errors"}

pytestmark = pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")


def folders_with(file):
    paths = sorted(STORED.glob(f"format*/**/{file}"))
    return [path.parent.relative_to(STORED).as_posix() for path in paths]


def stored_config(name):
    return tomllib.loads((STORED / name / "config.toml").read_text())


def test_a_folder_of_each_released_experiment_is_stored():
    stored = {stored_config(name)["experiment"] for name in folders_with("metrics.json")}
    assert stored <= set(modules.names()) and len(stored) == 15


@pytest.mark.parametrize("name", folders_with("config.toml"))
def test_a_config_keeps_each_of_its_settings(name):
    config = completed(read_config(STORED / name))
    found = dict(flattened(config))
    for key, value in flattened(stored_config(name)):
        if key.startswith("circuit") and isinstance(value, list):
            for new, old in zip(found[key], value, strict=True):
                assert dict(flattened(new)).items() >= dict(flattened(old)).items()
        elif key not in REMOVED:
            assert found[key] == value, key
    assert config["format"] == migrations.CONFIG.latest


def test_what_a_stored_config_left_unset_does_not_take_a_later_default(tmp_path):
    assert completed(read_config(STORED / "format2/runs/forecast"))["forecast"]["direct_alpha"] == 0
    text = 'format = 2\nexperiment = "filling-in"\n[model.homeostasis]\nstep = 0.001'
    (tmp_path / "c.toml").write_text(text)
    config = completed(read_config(tmp_path / "c.toml"))
    assert config["data"]["train"] is config["model"]["homeostasis"]["parameter"] is False


@pytest.mark.slow
@pytest.mark.parametrize("name", folders_with("metrics.json"))
def test_a_finished_run_is_handed_back_reported_and_drawn(name, tmp_path, capsys, monkeypatch):
    folder = shutil.copytree(STORED / name, tmp_path / "run")
    result = sp.experiments.run(folder, out=folder, resume=True)
    metrics = dict(flattened(result.metrics))
    for key, value in flattened(json.loads((STORED / name / "metrics.json").read_text())):
        np.testing.assert_equal(metrics[key], np.nan if value is None else value, key)
    for key, values in np.load(STORED / name / "plots.npz").items():
        if key != "format":
            np.testing.assert_array_equal(result.arrays[key], values, err_msg=key)
    assert (result.model is not None) == (folder / "model.npz").exists()
    assert any(character.isdigit() for character in result.report)

    def without_rendering(figure, path):
        assert path.suffix == ".gif" or any(ax.has_data() for ax in figure.axes), path.name

    monkeypatch.setattr(figures, "_write", without_rendering)
    code, printed, _ = spncn(capsys, "plot", folder)
    assert code == 0 and ".png" in printed


@pytest.mark.usefixtures("no_figures")
def test_an_unfinished_run_goes_on_from_its_model(tmp_path):
    folder = shutil.copytree(STORED / "format1/unfinished", tmp_path / "run")
    weights = np.load(folder / "checkpoints/model.npz")["state/W1"]
    result = sp.experiments.run(folder, out=folder, resume=True)
    np.testing.assert_array_equal(result.model.W[0].T, weights)
    # Its codes were kept too, so the readout is that of the finished run.
    finished = json.loads((STORED / "format1/finished/metrics.json").read_text())
    for name in ("test_error", "reconstruction_error"):
        assert result.metrics[name] == pytest.approx(finished[name])
    assert (folder / "data.sha256").read_text() == (
        STORED / "format1/unfinished/checkpoints/data.sha256"
    ).read_text()


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize(
    ("name", "file", "key"),
    [
        ("format1/unfinished_stream", "model.npz", "log/during"),
        ("format3/unfinished", "model log.npz", "during"),
    ],
)
def test_an_unfinished_stream_keeps_the_predictions_that_it_had_made(name, file, key, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / "run")
    made = np.load(folder / "checkpoints" / file)[key]
    result = sp.experiments.run(folder, out=folder, resume=True)
    assert made.any() and result.model.samples_learned == 12
    assert len(result.arrays["frame_guesses"]) == 16
    np.testing.assert_allclose(result.arrays["frame_guesses"][: len(made)], made)


@pytest.mark.parametrize("number", [0, -1, 1.5, "two", True, [1]])
def test_a_format_that_never_was_is_refused(number):
    with pytest.raises(sp.InputError, match=r"c\.toml has format .* whole number"):
        migrations.CONFIG.upgraded({"format": number}, "c.toml")


@pytest.mark.filterwarnings("error::spncn_brian.SpncnWarning")
def test_a_config_written_by_hand_may_have_a_setting_that_is_gone(tmp_path):
    path, text = tmp_path / "c.toml", 'based_on = "oddball"\n[oddball]\nother_sequences = '
    path.write_text(f"{text}true")
    assert completed(read_config(path)) == completed(read_config("oddball"))
    path.write_text(f"{text}false")
    with pytest.warns(sp.SpncnWarning, match="other_sequences"):
        read_config(path)
