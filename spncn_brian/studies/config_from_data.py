"""Chooses the config for a run on the user's data, when no preset is named."""

from contextlib import suppress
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
_FEW_SAMPLES, _FEW_SOUNDS = 3000, 600
#: The amount of sound that a layer should learn from, over all passes.
_SECONDS_OF_SOUND = 1000
#: The preset balls-forecast differs from these in ways that were tried on the balls alone.
_STREAM_MODEL = {"hidden": [1500], "stimulus": "30 ms", "winners": 12}
_STREAM_LINKS = {"forecast_alpha": 0.0002, "direct_alpha": 0.0}


class Chosen(NamedTuple):
    """A config, and the reasons for the settings that were chosen in it."""

    config: Config
    reasons: list[str]


def _names(changes: Settings) -> set[str]:
    """Return the last word of each key, such as ``alpha`` for ``model.rule.alpha``."""
    return {key.rpartition(".")[2] for key in changes}


def _is_valid(config: Config, changes: Settings) -> bool:
    try:
        completed(changed(config, changes))
    except InputError:
        return False
    return True


def _with_changes(config: Config, changes: Settings, choice: Choice, given: Config) -> Chosen:
    """Add the chosen model to a config, and apply the user's changes, which take precedence."""
    names = _names(changes)
    hidden = given["model"]["hidden"] if "hidden" in names else None
    model = config["model"] = settings_from_data.for_layers(choice.settings, hidden)
    if isinstance(model.get("neuron"), dict):  # By default, R would grow from layer to layer.
        model["neuron"] = {"R": 0.3} | model["neuron"]
    if "neuron" in names:
        model.pop("homeostasis", None)
    if "input_range" in names and "low" in model.get("filter", ()):
        del model["filter"]
    if not names & {"input_scale", "R"}:
        config["calibrate"] = True
        choice.explain("The layer's rate is calibrated on the first training samples.", "calibrate")
    # Another neuron, a higher rate or a shorter time constant may need the default, shorter step.
    has_long_step = plain(model["dt"]) in ("1 ms", "0.5 ms")
    if has_long_step and ("neuron" in names or not _is_valid(config, changes)):
        del model["dt"]
        names.add("dt")
    if "folds" in given["data"]:
        fixed = names.union(*(key.split(".") for key in changes))
        if fixed & {"input_range", "low", "high", "neurons"}:
            fixed.add("filter")
        by_fold = [key for key in FROM_VALUES if key in model and key not in fixed]
        config["data"]["chosen_by_fold"] = by_fold
        choice.explain(
            "These are the first fold's settings; each fold chooses its own.", "chosen_by_fold"
        )
    return Chosen(changed(config, changes), choice.reasons(names))


def _with_valid_changes(preset: str, changes: Settings) -> Config:
    """Return a complete preset with those of the user's changes that are valid for it.

    The others may suit the config that is chosen later, and are refused there if they do not.
    """
    config, complete = read_config(preset), None
    for key, value in changes.items():
        with suppress(InputError):
            candidate = changed(config, {key: value})
            complete = completed(candidate)
            config = candidate
    return complete or completed(config)


def usual_preset(changes: Settings) -> str:
    """Return the preset that has the settings for the kind of data that the changes name."""
    source = str(changes.get("data.source", changes.get("source", "digits")))
    is_sound = source == "fsdd" if source in BUILT_IN else contains_sound(Path(source).expanduser())
    return "spoken-digits" if is_sound else "digits"


def data_of(changes: Settings) -> Dataset:
    """Read the data that the changes name, as a run with no preset would."""
    return _read(_with_valid_changes(usual_preset(changes), changes), changes, can_compile=True)


def _read(given: Config, changes: Settings, can_compile: bool) -> Dataset:
    data, names = given["data"], _names(changes)
    options = ReadOptions.of(data)
    if "categories" not in names:
        options.categories = True
    form = SMALL_AND_GREY
    if given["backend"] == "fast" and can_compile:
        form = PictureForm(data.get("longest_side", SHEET_SIDE), colour=True)
    stimulus = given["model"]["stimulus"] if "stimulus" in names else "200 ms"
    return read_dataset(data["source"], options, data["split_seed"], form, stimulus)


def _for_sound(changes: Settings) -> Chosen:
    given = _with_valid_changes("spoken-digits", changes)
    dataset = _read(given, changes, can_compile=True)
    sounds = dataset.x_train[: given["data"].get("train")]
    seconds = np.mean([float(sound.inputs.duration) for sound in sounds])
    choice = Choice({}).in_passes_over(len(sounds), _SECONDS_OF_SOUND / seconds)
    choice.explain("The samples are sounds, so the model is that of the preset spoken-digits.")
    config = changed(read_config("spoken-digits"), {})
    config["learning"] = {"passes": choice.passes}
    if dataset.y_train is not None:
        config["readout"] = {"tune": True, "folds": 5 if len(sounds) <= _FEW_SOUNDS else None}
    return Chosen(changed(config, changes), choice.reasons(_names(changes)))


def for_samples(changes: Settings, can_compile: bool = True) -> Chosen:
    """Choose a config for the data set that the changes name, and apply the changes to it."""
    if usual_preset(changes) != "digits":
        return _for_sound(changes)
    given = _with_valid_changes("digits", changes)
    if given["experiment"] != "classification":
        return Chosen(changed(read_config("digits"), changes), [])
    options, dataset = given["data"], _read(given, changes, can_compile)
    if options["score"] == "validation":
        dataset = dataset.for_tuning()
    dataset = dataset.capped(options.get("train"), options.get("test"))
    if "folds" in options:
        dataset = next(dataset.folds(options["folds"]))
    choice = settings_from_data.for_dataset(dataset, given["backend"] == "fast" and can_compile)
    config: Config = {
        "data": {"categories": bool(dataset.categories)},
        "learning": {"passes": choice.passes, "samples": choice.samples},
    }
    if dataset.y_train is not None:
        folds = 5 if len(dataset.x_train) <= _FEW_SAMPLES else None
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
    """Return whether, in a typical column, the previous row is a better guess than the mean."""
    varied = rows[:, np.ptp(rows, axis=0) > 0].astype(float)
    if not varied.size:
        return False
    squared_change = np.mean(np.diff(varied, axis=0) ** 2, axis=0)
    return bool(np.mean(squared_change / varied.var(axis=0)) < 1)


def for_stream(changes: Settings, can_compile: bool = True) -> Chosen:
    """Choose a config that forecasts the rows of a table, or the frames of a film, one by one."""
    given = _with_valid_changes("balls-forecast", changes)
    frames = read_sequence(Path(given["data"]["source"]), ReadOptions.of(given["data"]))
    if len(frames) < 5:
        raise InputError(f"The stream has {len(frames)} rows; give at least 5.")
    learned = given["data"]["train"] if "train" in _names(changes) else len(frames) * 4 // 5
    config = changed(read_config("balls-forecast"), {})
    config["data"] = {"train": learned, "test": max(len(frames) - learned, 1)}
    config["forecast"] = dict(_STREAM_LINKS)
    choice = Choice(config["model"] | _STREAM_MODEL)
    del choice.settings["input_range"], choice.settings["gain"]
    if frames.ndim == 2:
        rows = frames[:learned]
        if given["forecast"].get("changes", learned >= FEWEST_FOR_CHANGES and _drifts(rows)):
            config["forecast"]["changes"] = True
            rows = changes_of_rows(rows)
            choice.explain("The rows drift, so the network forecasts each one's change.", "changes")
        table = settings_from_data.for_table(rows)
        choice.settings["filter"] = table.settings["filter"]
        for line, keys in table.because.items():
            if "filter" in keys:
                choice.explain(line, *keys)
    choice.explain(
        f"The first {learned:,} rows are learned, and each later one is forecast.", "test"
    )
    if given["backend"] == "fast" and can_compile:
        choice.in_passes_over(learned, 10_000)
    else:  # Competition and further passes would be too slow.
        del choice.settings["winners"]
    config["learning"] = {"passes": choice.passes}
    return _with_changes(config, changes, choice, given)
