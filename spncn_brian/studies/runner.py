"""Runs a study, and writes its results to a run folder."""

import contextlib
import json
import math
import re
import shutil
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

import numpy as np
from brian2 import Quantity

import spncn_brian as sp
from spncn_brian import presets
from spncn_brian.errors import STATE_NOT_CARRIED, InputError, note
from spncn_brian.files import PathLike, reading, write_text
from spncn_brian.language.values import Settings
from spncn_brian.studies import figures, folder, modules
from spncn_brian.studies.checkpoints import Checkpoints
from spncn_brian.studies.config import (
    Config,
    changed,
    completed,
    read_config,
    settings_of,
    study_name,
)
from spncn_brian.studies.config_from_data import for_samples
from spncn_brian.studies.result import Metrics, Result, flattened


def _for_json(name: str, value: Any) -> Any:
    """Convert a metric for JSON: to numbers in SI units, and to null if it is undefined."""
    if isinstance(value, Mapping):
        prefix = f"{name}." if name else ""
        return {str(key): _for_json(f"{prefix}{key}", entry) for key, entry in value.items()}
    if isinstance(value, Quantity) and not value.is_dimensionless:
        note(f"The metric {name} is stored in SI units; divide it by the unit that you want.")
    if isinstance(value, np.ndarray | np.generic):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [_for_json(name, entry) for entry in value]
    if not isinstance(value, int | float | None):
        raise InputError(f"The metric {name} is {value!r}; return a number, or a list of them.")
    return None if isinstance(value, float) and math.isnan(value) else value


def _from_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _from_json(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(_from_json, value))
    return math.nan if value is None else value


def stored_metrics(out: Path) -> Metrics:
    """Read the metrics of a finished run."""
    with reading(out / folder.METRICS, "a run's metrics"):
        return _from_json(json.loads((out / folder.METRICS).read_text("utf-8")))


def _report(study: ModuleType, metrics: Metrics) -> Iterator[str]:
    """Yield the lines of a study's own report, or else a line for each number."""
    if not hasattr(study, "report"):
        for key, value in flattened(metrics):
            if not np.ndim(value):
                yield f"{key}: {value:.4g}"
        return
    yield from study.report(metrics)
    if "n_train" in metrics and "train_seconds" in metrics:
        learned = metrics.get("n_learned", metrics["n_train"])
        yield f"learned from {learned:,} samples in {metrics['train_seconds']:.1f} s"


def result_of(config: Config, checkpoints: Checkpoints) -> Result:
    """Run a config's study. Work that the checkpoints have saved is not done again."""
    with warnings.catch_warnings():
        # Each block of samples is meant to begin from the learned state.
        warnings.filterwarnings("ignore", STATE_NOT_CARRIED)
        result = modules.study(config["experiment"]).run(settings_of(config), checkpoints)
    if not isinstance(result, Result | dict):
        raise InputError(f"The study's run gave {result!r}; return a Result, or a dict of metrics.")
    return Result(result) if isinstance(result, dict) else result


class _DataRead(BaseException):
    """Stops a study once it has read its data."""


def _checksum(config: Config) -> str:
    """Return the checksum of the data that a config's study reads now."""

    def stop(checksum: str) -> NoReturn:
        raise _DataRead(checksum)

    try:
        result_of(config, Checkpoints(on_data=stop))
    except _DataRead as read:
        return read.args[0]
    return ""


def _finish(out: Path, study: ModuleType, result: Result) -> None:
    """Write a result. The metrics come last, so a folder that has them is finished."""
    metrics = json.dumps(_for_json("", result.metrics), indent=2) + "\n"
    if result.model is not None:
        result.model.save(out / folder.MODEL)
    figures.store_arrays(out, result.arrays)
    try:
        figures.draw_figures(out, study)
    except OSError:
        raise
    except Exception as error:  # A mistake in a study's plot must not cost its results.
        write_text(out / folder.METRICS, metrics)
        error.add_note(f"The results are in {out}; 'spncn plot' draws its figures again.")
        raise
    write_text(out / folder.METRICS, metrics)


@contextlib.contextmanager
def _without_warnings_about_preset(name: str, config: Config) -> Iterator[None]:
    """Suppress the warnings about unused settings that come from a preset, not from the user."""
    with warnings.catch_warnings():
        if name in presets.names():
            given = dict(flattened(config))
            for key, value in flattened(completed(read_config(name))):
                if given.get(key) == value:
                    # A model names its own settings without their table, and may add the part.
                    setting = rf"(model\.)?{re.escape(key.removeprefix('model.'))}( of \w+)?"
                    warnings.filterwarnings("ignore", f"The setting {setting} has no effect")
        yield


def run_config(
    config: Config,
    name: str,
    out: PathLike | None,
    resume: bool,
    say: Callable[[str], None] | None = None,
    reasons: Sequence[str] = (),
) -> Result:
    """Run a complete config, which is named after its preset, its file or its data.

    With ``say``, show progress bars and print what was read, and the ``reasons`` for the settings.
    """
    study = modules.study(config["experiment"])
    with folder.opened(out, name, config, resume) as place:
        folder.begin(place, config, resume, partial(_checksum, config), reasons)
        if (place / folder.METRICS).exists():
            model = sp.load(place / folder.MODEL) if (place / folder.MODEL).exists() else None
            result = Result({}, model, figures.stored_arrays(place))
        else:
            checkpoints = Checkpoints(
                place / folder.CHECKPOINTS,
                config["checkpoint_seconds"],
                say,
                partial(folder.check_data, place),
                reasons,
            )
            with _without_warnings_about_preset(name, config):
                result = result_of(config, checkpoints)
            _finish(place, study, result)
        with contextlib.suppress(OSError):
            shutil.rmtree(place / folder.CHECKPOINTS)
    result.metrics, result.folder = stored_metrics(place), place
    result.report = "\n".join(_report(study, result.metrics))
    return result


def draw_again(out: Path, suffix: str, study: str | None) -> list[Path]:
    """Draw the figures of a run folder, with the study that its config names or with another."""
    if not (out / folder.CONFIG).exists():
        raise InputError(f"{out} has no {folder.CONFIG}; give the folder of a finished run.")
    name = modules.named_by_user(study) if study else study_name(read_config(out))
    return figures.draw_figures(out, modules.study(name), suffix)


def run(
    config: PathLike | None = "digits",
    settings: Settings | None = None,
    *,
    out: PathLike | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Result:
    """Run a study into a run folder, as ``spncn run`` does.

    Parameters
    ----------
    config : str or Path
        A preset, a TOML file, or a study's Python file. With None, settings are chosen for the data
        that ``settings`` name as their ``source``.
    settings : dict, optional
        Changes to it, with keys as for ``--set``: ``{"seed": 2, "hidden": [500], "train": 1000}``.
        A Python file as ``experiment`` does what ``--study`` does.
    out : str or Path, optional
        The run folder; by default a new one under ``runs``.
    resume : bool
        Go on with the run in that folder, if there is one.
    progress : bool
        Show progress bars, and print what was read.
    """
    if config is None:
        given, reasons = for_samples(settings or {})
    else:
        given, reasons = changed(read_config(config), settings or {}), []

    complete = completed(given)
    name = Path(config or complete["data"]["source"]).stem
    return run_config(complete, name, out, resume, print if progress else None, reasons)
