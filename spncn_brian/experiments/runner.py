"""Runs a config into a folder."""

import json
import math
import shutil
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from spncn_brian.errors import note
from spncn_brian.experiments import figures, folder
from spncn_brian.experiments.checkpoints import Checkpoints
from spncn_brian.experiments.config import changed, changed_from_default, completed, read_config
from spncn_brian.experiments.config_from_data import for_samples
from spncn_brian.experiments.experiment import Config, Experiment
from spncn_brian.experiments.registry import experiments
from spncn_brian.experiments.result import Metrics, Result
from spncn_brian.files import PathLike, reading, write_text
from spncn_brian.language.values import Settings
from spncn_brian.model.loading import load
from spncn_brian.simulation.samples import STATE_NOT_CARRIED


def prepared(config: Config) -> Experiment:
    """The experiment of a complete config, once the user has been told of any idle settings."""
    experiment, keys = experiments()[config["experiment"]](config), changed_from_default(config)
    for idle, reason in experiment.idle():
        for key in (key for key in keys if f"{key}.".startswith(f"{idle}.")):
            note(f"The setting {key} has no effect, as {reason}.")
    return experiment


def _replacing_undefined(value: object, by: float | None) -> Any:
    """An undefined score is NaN in Python, and null in JSON."""
    if isinstance(value, dict):
        return {key: _replacing_undefined(entry, by) for key, entry in value.items()}
    return by if value is None or (isinstance(value, float) and math.isnan(value)) else value


def stored_metrics(out: Path) -> Metrics:
    """The metrics of a finished run."""
    with reading(out / folder.METRICS, "a run's metrics"):
        return _replacing_undefined(json.loads((out / folder.METRICS).read_text("utf-8")), math.nan)


def run_config(
    config: Config,
    name: str,
    out: PathLike | None,
    resume: bool,
    say: Callable[[str], None] | None = None,
    reasons: Sequence[str] = (),
) -> Result:
    """Run a complete config. With ``say``, show progress and tell what is going on."""
    experiment = prepared(config)
    out = folder.default_folder(name, config, resume) if out is None else Path(out).expanduser()
    with folder.held(out):
        folder.begin(out, config, experiment.checksum, resume, reasons)
        if (out / folder.METRICS).exists():
            model = load(out / folder.MODEL) if (out / folder.MODEL).exists() else None
            result = Result(stored_metrics(out), model, figures.stored_arrays(out))
        else:
            if say:
                say("\n  ".join([experiment.summary, *experiment.guesses, *reasons]))
            checkpoints = Checkpoints(
                out / folder.CHECKPOINTS, config["checkpoint_seconds"], bool(say)
            )
            with warnings.catch_warnings():
                # Experiments mean each block of samples to begin from the learned state.
                warnings.filterwarnings("ignore", STATE_NOT_CARRIED)
                result = experiment.run(checkpoints)
            if result.model is not None:
                result.model.save(out / folder.MODEL)
            figures.store_arrays(out, result.arrays)
            figures.draw_figures(out)
            # The metrics come last: a folder that has them is finished.
            write_text(
                out / folder.METRICS,
                json.dumps(_replacing_undefined(result.metrics, None), indent=2) + "\n",
            )
        shutil.rmtree(out / folder.CHECKPOINTS, ignore_errors=True)
    result.folder = out
    return result


def run(
    config: PathLike | None = "digits",
    settings: Settings | None = None,
    *,
    out: PathLike | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Result:
    """Do what ``spncn run`` does.

    Parameters
    ----------
    config : str or Path
        A preset, or a TOML file. With None, settings are chosen for the data that ``settings`` name
        as their ``source``.
    settings : dict, optional
        Changes to it, with keys as for ``--set``: ``{"seed": 2, "hidden": [500], "train": 1000}``.
    out : str or Path, optional
        The run folder; by default a new one under ``runs``.
    resume : bool
        Go on with the run in that folder, if there is one.
    progress : bool
        Show progress bars, and print what was read.
    """
    given, reasons = (
        for_samples(settings or {})
        if config is None
        else (changed(read_config(config), settings or {}), [])
    )
    complete = completed(given)
    name = Path(config or complete["data"]["source"]).stem
    return run_config(complete, name, out, resume, print if progress else None, reasons)
