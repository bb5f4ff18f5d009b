"""The config of a run on the user's data, when no preset is named."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from spncn_brian import data, settings_from_data
from spncn_brian.data.loading import read_sequence
from spncn_brian.errors import InputError
from spncn_brian.experiments.config import changed, completed, read_config
from spncn_brian.experiments.experiment import SHEET_SIDE, Config
from spncn_brian.language.values import Settings
from spncn_brian.readout.linear import ReadoutKind
from spncn_brian.settings_from_data import Choice

#: Up to so many samples, a validation part would be too small to tune a readout on.
_FEW = 3000


class Chosen(NamedTuple):
    """A config, and what was chosen in it and why."""

    config: Config
    reasons: list[str]


def _are_measurements(y: np.ndarray | None) -> bool:
    if y is None or y.dtype.kind not in "iuf":
        return False
    return len(np.unique(y)) > (20 if (y % 1).any() else max(20, len(y) / 4))


def _choice(dataset: data.Dataset, competes: bool) -> Choice:
    x, shape = dataset.x_train, dataset.image_shape
    if dataset.is_spikes:
        # All trials must fit the stimulus; their lengths say nothing of their labels.
        return settings_from_data.for_spikes(
            x + dataset.x_test if dataset.y_test is not None else x, competes
        )
    if (
        shape
        and min(shape[:2]) >= 4
        and (dataset._has_sides or settings_from_data.look_like_pictures(x, shape))
    ):
        return settings_from_data.for_pictures(x, shape, competes)
    kind: ReadoutKind = "values" if dataset.has_values else "classes"
    return settings_from_data.for_table(x, dataset.y_train, kind, dataset.categories, competes)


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
    if "neuron" in keys:
        config["model"].pop("homeostasis", None)
    if "input_range" in keys and "low" in config["model"].get("filter", ()):
        del config["model"]["filter"]
        choice.reasons[:] = [line for line in choice.reasons if "column" not in line]
    if not keys & {"input_scale", "R"}:
        config["calibrate"] = True
        choice.reasons.append("The layer's rate is calibrated on the first training samples.")
    # Another neuron, a higher rate or a shorter time constant may need the usual, shorter step.
    if config["model"]["dt"] in ("1 ms", "0.5 ms") and (
        "neuron" in keys or not _is_valid(config, changes)
    ):
        del config["model"]["dt"]
    return Chosen(changed(config, changes), choice.reasons)


def _given(preset: str, changes: Settings) -> Config:
    """A preset with those of the user's changes that it has keys for."""
    config = read_config(preset)
    for key, value in changes.items():
        # If a change suits the chosen config no better, that will say so.
        config = changed(config, {key: value}) if _is_valid(config, {key: value}) else config
    return completed(config)


def for_samples(changes: Settings, can_compile: bool = True) -> Chosen:
    """The config for the data that some changes name, with those changes applied."""
    given = _given("digits", changes)
    options, competes = given["data"], given["backend"] == "fast" and can_compile
    if given["experiment"] != "classification":
        return Chosen(changed(read_config("digits"), changes), [])
    reading = {
        "label": options.get("label"),
        "seed": options["split_seed"],
        "time_unit": options.get("time_unit"),
        "categories": True,
    }
    if competes:
        reading |= {"colour": True, "longest_side": options.get("longest_side", SHEET_SIDE)}
    dataset = data.load(options["source"], targets=options.get("targets"), **reading)
    if "targets" not in options and not dataset.has_values and _are_measurements(dataset.y_train):
        dataset = data.load(options["source"], targets="values", **reading)
    dataset = (dataset.for_tuning() if options["score"] == "validation" else dataset).capped(
        options.get("train"), None
    )
    choice = _choice(dataset, competes)
    config: Config = {
        "data": {"categories": bool(dataset.categories)},
        "learning": {"passes": choice.passes, "samples": choice.samples},
    }
    if dataset.y_train is not None:
        config["readout"] = {
            "tune": True,
            "raw": True,
            "folds": 5 if len(dataset.x_train) <= _FEW else None,
        }
    if dataset.has_values:
        config["data"]["targets"] = "values"
        choice.reasons.append("The labels are measurements, so the readout is a ridge regression.")
    if dataset._time_column:
        choice.reasons.append(
            f"To forecast the rows in the order of {dataset._time_column!r}, add --stream."
        )
    return _with_changes(config, changes, choice, given)


def for_stream(changes: Settings, can_compile: bool = True) -> Chosen:
    """The config that forecasts the rows of a table, or the frames of a film, one by one."""
    config, given = read_config("balls-forecast"), _given("balls-forecast", changes)
    frames, competes = (
        read_sequence(Path(given["data"]["source"])),
        given["backend"] == "fast" and can_compile,
    )
    if (learned := len(frames) * 4 // 5) < 4:
        raise InputError(f"The stream has {len(frames)} rows; give at least 5.")
    config["data"] = {"train": learned, "test": len(frames) - learned}
    settings = {
        key: value for key, value in config["model"].items() if competes or key != "winners"
    }
    choice = Choice(settings)
    if frames.ndim == 2:
        table = settings_from_data.for_table(frames[:learned])
        choice.settings["filter"], choice.reasons = table.settings["filter"], table.reasons[:1]
    choice.settings.pop("input_range", None)
    choice.settings.pop("gain", None)
    choice.reasons.append(
        f"The first {learned:,} rows are learned, and each later one is forecast."
    )
    choice.in_passes_over(learned, 10_000 * competes)
    config["learning"] = {"passes": choice.passes}
    return _with_changes(config, changes, choice, given)
