"""Lets the plots and measures of a recording take spikes that were loaded or made elsewhere."""

import math
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import pandas as pd

from spncn_brian.data.spikes.recorded_trials import RecordedTrial, RecordedTrials
from spncn_brian.data.spikes.spikes import Spikes, as_recorded, is_recording
from spncn_brian.errors import InputError
from spncn_brian.language.values import choice
from spncn_brian.simulation.recordings.recording import Recording
from spncn_brian.simulation.simulator import Simulator

Recorded: TypeAlias = Recording | Simulator | Spikes | RecordedTrials | RecordedTrial

#: The name of the one population of such spikes, in the plots' labels.
_POPULATION = "the recording"
#: Such spikes have no time step, so their times are rounded to this many seconds.
_RESOLUTION = 1e-9


def as_recording(recorded: object) -> Recording:
    """Return a recording as it is, and wrap spikes of any form in one with no variables."""
    if isinstance(recorded, Simulator):
        return recorded.recording
    if isinstance(recorded, RecordedTrials):
        return _from_trials(list(recorded), math.prod(recorded.inputs), None)
    if is_recording(recorded):
        spikes = as_recorded(recorded)
        if isinstance(spikes, RecordedTrial):
            return _from_trials([spikes], 0, None)
        trials = list(spikes.trials or [_as_one_trial(spikes)])
        return _from_trials(trials, math.prod(spikes.shape), spikes._file.labels)
    if not callable(getattr(recorded, "spikes", None)):
        raise InputError(
            f"This needs a recording, and not an object of the type {type(recorded).__name__}; "
            "give model.record(samples), a Simulator, or Spikes.load(path)."
        )
    return recorded  # type: ignore[return-value]


def population_names(recording: Recording, given: object) -> list[str]:
    """Return the populations that a user has named; by default all."""
    if given is None or (isinstance(given, list | tuple) and not given):
        return recording.populations
    names = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [choice("population", name, recording.populations) for name in names]


def _as_one_trial(spikes: Spikes) -> RecordedTrial:
    neurons, times = spikes.indices, np.asarray(spikes.times)
    seconds = times.max(initial=0 if spikes.duration is None else float(spikes.duration))
    return RecordedTrial(lambda: (neurons, times), seconds)


def _from_trials(trials: list[RecordedTrial], size: int, labels: np.ndarray | None) -> Recording:
    """Join trials into a recording. A spike at the very end of one falls in its last step."""
    rows, edges = [np.empty((0, 2), int)], [0]
    for trial in trials:
        (neurons, times), length = trial.read(), max(round(trial.seconds / _RESOLUTION), 1)
        steps = np.rint(times / _RESOLUTION).astype(int).clip(max=length - 1)
        order = np.argsort(steps, kind="stable")
        rows.append(np.column_stack([neurons[order], edges[-1] + steps[order]]))
        edges.append(edges[-1] + length)
    spikes = np.concatenate(rows)
    given = [None] * len(trials) if labels is None else np.asarray(labels).tolist()
    return Recording(
        _dt=_RESOLUTION,
        _steps=edges[-1],
        _units={_POPULATION: np.arange(max(size, spikes[:, 0].max(initial=0) + 1))},
        _spikes={_POPULATION: spikes},
        _values={},
        _unit_names={},
        _columns={},
        _readings=(1, 0),
        _first_layer=_POPULATION,
        _ends=tuple(edges[1:]),
        _conditions=tuple(None if pd.isna(label) else label for label in given),
    )
