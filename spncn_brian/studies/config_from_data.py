"""The config of a run on the user's data, when no preset is named."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from spncn_brian import settings_from_data
from spncn_brian.data.dataset import Dataset
from spncn_brian.data.images.pictures import SMALL_AND_GREY, PictureForm
from spncn_brian.data.loading import read_dataset, read_sequence
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.sound.sound_files import contains_sound
from spncn_brian.errors import InputError
from spncn_brian.language.values import Settings, plain
from spncn_brian.settings_from_data import FROM_VALUES, Choice
from spncn_brian.studies.config import Config, changed, completed, read_config
from spncn_brian.studies.datasets import SHEET_SIDE
from spncn_brian.studies.drift import FEWEST_FOR_CHANGES, changes_of_rows
from spncn_brian.studies.settings import BUILT_IN

#: Up to so many samples, a validation part would be too small to tune a readout on.
_FEW, _FEW_SOUNDS = 3000, 600
#: What a layer should hear in all.
_SECONDS_OF_SOUND = 1000
#: The preset balls-forecast differs from these in ways that were tried on the balls alone.
_STREAM_MODEL = {"hidden": [1500], "stimulus": "30 ms", "winners": 12, "gain": 0.2}
_STREAM_LINKS = {"forecast_alpha": 0.0002, "direct_alpha": 0.0}


class Chosen(NamedTuple):
    """A config, and what was chosen in it and why."""

    config: Config
    reasons: list[str]


def _is_valid(config: Config, changes: Settings) -> bool:
    try:
        return bool(completed(changed(config, changes)))
    except InputError:
        return False


def _with_changes(config: Config, changes: Settings, choice: Choice, given: Config) -> Chosen:
    """What the user has set goes before what was chosen."""
    keys = {key.rpartition(".")[2] for key in changes}
    config["model"] = settings_from_data.for_layers(
        choice.settings, given["model"]["hidden"] if "hidden" in keys else None
    )
    if isinstance(config["model"].get("neuron"), dict):  # It is the same in every layer.
        config["model"]["neuron"] = {"R": 0.3} | config["model"]["neuron"]
    if "neuron" in keys:
        config["model"].pop("homeostasis", None)
    if "input_range" in keys and "low" in config["model"].get("filter", ()):
        del config["model"]["filter"]
    if not keys & {"input_scale", "R"}:
        config["calibrate"] = True
        choice.explain("The layer's rate is calibrated on the first training samples.", "calibrate")
    # Another neuron, a higher rate or a shorter time constant may need the usual, shorter step.
    if plain(config["model"]["dt"]) in ("1 ms", "0.5 ms") and (
        "neuron" in keys or not _is_valid(config, changes)
    ):
        del config["model"]["dt"]
        keys.add("dt")
    if "folds" in given["data"]:
        named = {word for key in changes for word in key.split(".")} | keys
        named |= {"filter"} if named & {"input_range", "low", "high", "neurons"} else set()
        config["data"]["chosen_by_fold"] = [
            k for k in FROM_VALUES if k in config["model"] and k not in named
        ]
        choice.explain(
            "These are the first fold's settings; each fold chooses its own.", "chosen_by_fold"
        )
    return Chosen(changed(config, changes), choice.reasons(keys))


def _given(preset: str, changes: Settings) -> Config:
    """A preset with those of the user's changes that it has keys for."""
    config = read_config(preset)
    for key, value in changes.items():
        # If a change suits the chosen config no better, that will say so.
        config = changed(config, {key: value}) if _is_valid(config, {key: value}) else config
    return completed(config)


def usual_preset(changes: Settings) -> str:
    """The preset that has the keys for the data that some changes name."""
    source = str(changes.get("data.source", changes.get("source", "")))
    is_sound = source == "fsdd" or (
        source not in BUILT_IN and contains_sound(Path(source).expanduser())
    )
    return "spoken-digits" if source and is_sound else "digits"


def data_of(changes: Settings, can_compile: bool = True) -> Dataset:
    """The data that some changes name, read as a run that chooses its settings reads them."""
    given = _given(usual_preset(changes), changes)
    options, how = given["data"], ReadOptions.of(given["data"])
    how.categories |= not any(key.endswith("categories") for key in changes)
    form = SMALL_AND_GREY
    if given["backend"] == "fast" and can_compile:
        form = PictureForm(options.get("longest_side", SHEET_SIDE), colour=True)
    is_set = any(key.endswith("stimulus") for key in changes)
    stimulus = given["model"]["stimulus"] if is_set else "200 ms"
    return read_dataset(options["source"], how, options["split_seed"], form, stimulus)


def _for_sound(changes: Settings) -> Chosen:
    config, dataset = changed(read_config("spoken-digits"), {}), data_of(changes)
    sounds = dataset.x_train[: _given("spoken-digits", changes)["data"].get("train")]
    seconds = np.mean([float(sound.inputs.duration) for sound in sounds])
    choice = Choice(config["model"]).in_passes_over(len(sounds), _SECONDS_OF_SOUND / seconds)
    choice.explain("The samples are sounds, so the model is that of the preset spoken-digits.")
    config["learning"] = {"passes": choice.passes}
    if dataset.y_train is not None:
        config["readout"] = {"tune": True, "folds": 5 if len(sounds) <= _FEW_SOUNDS else None}
    return Chosen(
        changed(config, changes), choice.reasons({key.rpartition(".")[2] for key in changes})
    )


def for_samples(changes: Settings, can_compile: bool = True) -> Chosen:
    """The config for the data that some changes name, with those changes applied."""
    if usual_preset(changes) != "digits":
        return _for_sound(changes)
    given = _given("digits", changes)
    if given["experiment"] != "classification":
        return Chosen(changed(read_config("digits"), changes), [])
    options, dataset = given["data"], data_of(changes, can_compile)
    dataset = dataset.for_tuning() if options["score"] == "validation" else dataset
    dataset = dataset.capped(options.get("train"), options.get("test"))
    dataset = next(dataset.folds(options["folds"])) if "folds" in options else dataset
    choice = settings_from_data.for_dataset(dataset, given["backend"] == "fast" and can_compile)
    config: Config = {
        "data": {"categories": bool(dataset.categories)},
        "learning": {"passes": choice.passes, "samples": choice.samples},
    }
    if dataset.y_train is not None:
        folds = 5 if len(dataset.x_train) <= _FEW else None
        config["readout"] = {"tune": True, "raw": True, "folds": folds}
    if dataset.is_spikes and np.ptp([trial.seconds for trial in dataset.x_train]) > 1e-3:
        config["data"]["own_lengths"] = True
        choice.explain("The trials differ in length, and each is shown for its own.", "own_lengths")
    if dataset.has_values:
        config["data"]["targets"] = "values"
        choice.explain("The labels are measurements, so the readout is a ridge regression.")
    if dataset._time_column:
        choice.explain(
            f"To forecast the rows in the order of {dataset._time_column!r}, add --stream."
        )
    return _with_changes(config, changes, choice, given)


def _drifts(rows: np.ndarray) -> bool:
    """Whether the previous row is a better guess than the mean one, in a typical column."""
    varied = rows[:, np.ptp(rows, axis=0) > 0].astype(float)
    return (
        bool(varied.size)
        and np.mean(np.mean(np.diff(varied, axis=0) ** 2, axis=0) / varied.var(axis=0)) < 1
    )


def for_stream(changes: Settings, can_compile: bool = True) -> Chosen:
    """The config that forecasts the rows of a table, or the frames of a film, one by one."""
    config, given = changed(read_config("balls-forecast"), {}), _given("balls-forecast", changes)
    frames = read_sequence(Path(given["data"]["source"]), ReadOptions.of(given["data"]))
    competes, keys = (
        given["backend"] == "fast" and can_compile,
        {key.rpartition(".")[2] for key in changes},
    )
    if len(frames) < 5:
        raise InputError(f"The stream has {len(frames)} rows; give at least 5.")
    learned = given["data"]["train"] if "train" in keys else len(frames) * 4 // 5
    config["forecast"], config["model"] = dict(_STREAM_LINKS), config["model"] | _STREAM_MODEL
    config["data"] = {"train": learned, "test": max(len(frames) - learned, 1)}
    left_out = ("input_range", "gain") if competes else ("input_range", "gain", "winners")
    choice = Choice({key: value for key, value in config["model"].items() if key not in left_out})
    if frames.ndim == 2:
        shown = frames[:learned]
        if given["forecast"].get("changes", learned >= FEWEST_FOR_CHANGES and _drifts(shown)):
            config["forecast"], shown = (
                config.get("forecast", {}) | {"changes": True},
                changes_of_rows(shown),
            )
            choice.explain("The rows drift, so the network forecasts each one's change.", "changes")
        table = settings_from_data.for_table(shown)
        choice.settings["filter"] = table.settings["filter"]
        choice.because |= {
            line: about for line, about in table.because.items() if "filter" in about
        }
    choice.explain(
        f"The first {learned:,} rows are learned, and each later one is forecast.", "test"
    )
    choice.in_passes_over(learned, 10_000 * competes)
    config["learning"] = {"passes": choice.passes}
    return _with_changes(config, changes, choice, given)
