"""Checks a stream of trials, and makes jobs of their feeds and timetables."""

import itertools
import math
from collections import deque
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spncn_brian.backends.base import Cue, Job, Timetable
from spncn_brian.data.dataset import concatenate_rows
from spncn_brian.data.spikes.spikes import is_recording
from spncn_brian.data.trials import Frames, Trial
from spncn_brian.errors import InputError
from spncn_brian.language.values import plain
from spncn_brian.machine import require_memory
from spncn_brian.parts.timing import LONGEST_TRIAL
from spncn_brian.plan.groups import OBSERVED
from spncn_brian.simulation import event_driven
from spncn_brian.simulation.cues import cues_of, give_own_values
from spncn_brian.simulation.feeds.intensities import rate_readers
from spncn_brian.simulation.feeds.rasters import SpikeTrains, with_gaps_masked
from spncn_brian.simulation.feeds.sample_stream import (
    TRIALS,
    ByInput,
    by_input,
    observed_feeds,
    spike_feeds,
)
from spncn_brian.simulation.feeds.spikes import steps_of_recording
from spncn_brian.simulation.simulation import Simulation

#: The most trials that are read from a generator before the first of them runs.
LOOK_AHEAD = 64
#: The most steps of one job, unless it has only one trial.
_JOB_STEPS = 2**17


class _Frames(NamedTuple):
    """One input's frames in a trial, each of which lasts ``every`` steps. A still sample is one."""

    rows: np.ndarray
    every: int


@dataclass
class _CheckedTrial:
    """A trial that suits the circuit, with its times in steps."""

    condition: Hashable
    stimulus_steps: int
    frames: dict[str, _Frames]
    trains: dict[str, SpikeTrains]
    cues: list[Cue]

    @property
    def kind(self) -> tuple[frozenset[str], frozenset[str]]:
        """The inputs that are shown, and those that are given spikes. A job has one kind."""
        return frozenset((*self.frames, *self.trains)), frozenset(self.trains)


class TrialStream:
    """A stream of trials, with the interface of `SampleStream`. A list is checked in advance."""

    def __init__(self, trials: Iterable[Any], simulation: Simulation) -> None:
        self._simulation, self._graph = simulation, simulation.graph
        self.rate_readers = rate_readers(self._graph.inputs, simulation.columns)
        self._conditions: list[Hashable] | None = None
        self._count = 0
        self.length = len(trials) if isinstance(trials, Sequence) else None
        self._trials = (item if isinstance(item, Trial) else Trial(item) for item in trials)
        #: All trials of a list, or the first of a generator.
        self._first = list(itertools.islice(self._trials, self.length or 1))
        give_own_values(simulation, [change for trial in self._first for change in trial.changes])
        self.longest = 1
        #: The connections whose event-driven variables must be solved in every step.
        self._stepped: frozenset[str] = frozenset()
        self._waiting = deque(map(self._checked, self._first))
        simulation.prepare_for_steps(self.longest)

    def remaining(self) -> ByInput:
        """Return all trials, in a form that can be sliced and read again."""
        return {TRIALS: [*self._first, *self._trials]}

    def kept_labels(self) -> list[Hashable]:
        """Return a list that will be filled with the trials' conditions, if they have any."""
        self._conditions = []
        return self._conditions

    def _checked(self, trial: Trial) -> _CheckedTrial:
        """Check the next trial. An error gives the trial's number."""
        self._count += 1
        try:
            return self._in_steps(trial)
        except InputError as error:
            raise type(error)(f"Trial {self._count - 1}, counted from 0: {error}") from None

    def _steps_of(self, name: str, shown: object) -> int:
        """Return the length in steps of what an input is shown, or 0 for a still sample."""
        timing = self._graph.timing
        if isinstance(shown, Frames):
            return len(shown.values) * timing.steps_of(
                f"every, of the frames of {name},", shown.every
            )
        return steps_of_recording(shown, float(timing.dt)) if is_recording(shown) else 0

    def _values(self, name: str, shown: Any) -> np.ndarray:
        """Return an input's frames, with named columns in order. A still sample is one frame."""
        if isinstance(shown, pd.Series):
            return self.rate_readers[name].by_name(shown.to_frame().T)
        if not isinstance(shown, Frames):
            return shown[None]
        if shown._columns is None:
            return shown.values
        return self.rate_readers[name].by_name(pd.DataFrame(shown.values, columns=shown._columns))

    def _in_steps(self, trial: Trial) -> _CheckedTrial:
        graph, timing = self._graph, self._graph.timing
        is_empty = trial.inputs is None or (isinstance(trial.inputs, dict) and not trial.inputs)
        inputs = {} if is_empty else by_input(trial.inputs, graph, graph.default_input)
        lengths = {name: self._steps_of(name, shown) for name, shown in inputs.items()}
        steps = max(lengths.values(), default=0) or timing.stimulus_steps
        if trial.duration is not None or steps > LONGEST_TRIAL:
            steps = timing.steps_of("duration", trial.duration or steps * timing.dt)
        self.longest = max(self.longest, steps + timing.steps - timing.stimulus_steps)
        frames, trains = {}, {}
        for name, shown in inputs.items():
            part = graph.inputs[name]
            # A spike may come at the very end.
            if lengths[name] > (steps + 1 if is_recording(shown) else steps):
                raise InputError(
                    f"{name} goes on for {plain(lengths[name] * timing.dt)}, and the duration is "
                    f"{plain(steps * timing.dt)}; crop it, or lengthen the duration."
                )
            if is_recording(shown):
                trains[name] = SpikeTrains(shown, part, timing, steps)
                continue
            values = self._values(name, shown)
            if math.prod(values.shape[1:]) != math.prod(part._values):
                raise InputError(
                    f"A sample or frame of {name} has the shape {values.shape[1:]}, and the input "
                    f"has {part._values}; give one sample, or Frames with one in each row."
                )
            frames[name] = _Frames(values, (lengths[name] or steps) // len(values))
        cues = cues_of(self._simulation, trial.changes, steps)
        self._track_event_driven(cues)
        return _CheckedTrial(trial.condition, steps, frames, trains, cues)

    def _track_event_driven(self, cues: Sequence[Cue]) -> None:
        """Keep up to date the event-driven variables whose equations the cues change."""
        simulation = self._simulation
        for cue in sorted(cues, key=lambda cue: cue.start):
            owners = event_driven.affected_by(simulation.plan, [cue.key]) - self._stepped
            if not owners:
                continue
            # The time before a trial must pass with the old value.
            if cue.start == 0 and not simulation.plan.resets:
                if self._count > len(self._first):
                    raise InputError(
                        f"A later trial of a generator changes {cue.key} from its start, which "
                        "event-driven variables depend on; give the trials as a list."
                    )
                simulation.catch_up(owners)
            self._stepped |= owners

    def _next(self, count: int) -> list[_CheckedTrial]:
        """Return up to ``count`` more trials, all of one kind."""
        if self.length is None:
            count = min(count, LOOK_AHEAD)
        chosen: list[_CheckedTrial] = []
        steps = 0
        while len(chosen) < count:
            if not self._waiting:
                trial = next(self._trials, None)
                if trial is None:
                    break
                self._waiting.append(self._checked(trial))
            if chosen and (self._waiting[0].kind != chosen[0].kind or steps > _JOB_STEPS):
                break
            chosen.append(self._waiting.popleft())
            steps += chosen[-1].stimulus_steps
        return chosen

    def _frame_feeds(
        self, name: str, trials: list[_CheckedTrial], cues: list[list[Cue]]
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Return the feeds and the mean rates of an input that is given frames in each trial.

        The feeds have each trial's first frame. The later frames are appended to its ``cues``.
        """
        films, means = [], []
        for trial in trials:
            values, every = trial.frames[name]
            rates = self.rate_readers[name].rates_of_frames(values)
            steps = len(rates) * every
            means.append(rates.mean(axis=0, keepdims=True) * (steps / trial.stimulus_steps))
            if steps < trial.stimulus_steps:  # Silence follows the last frame.
                rates = concatenate_rows([rates, np.zeros((1, rates.shape[1]))])
            films.append(_Frames(rates, every))
        is_masked = any(np.ma.is_masked(film.rows) for film in films)
        first_rows: dict[str, list[np.ndarray]] = {}
        for (rates, every), trial_cues in zip(films, cues, strict=True):
            tables = {f"{name}.rate": np.asarray(rates, self._simulation.real)}
            if is_masked:
                tables |= observed_feeds(self._graph, name, np.ma.getmaskarray(rates))
            for key, rows in tables.items():
                first_rows.setdefault(key, []).append(rows[0])
                if len(rows) > 1 and (key.endswith(".rate") or (rows != rows[0]).any()):
                    trial_cues.append(Cue(key, rows[1:], every, every))
        return {key: np.array(rows) for key, rows in first_rows.items()}, concatenate_rows(means)

    def _rasters(self, name: str, trials: list[_CheckedTrial], interval: int) -> list[np.ndarray]:
        steps = [trial.stimulus_steps + interval for trial in trials]
        size = sum(steps) * self._graph.inputs[name].size
        if size > 2**24:
            require_memory(3 * size, f"A trial of spikes for {name}", "cut it into shorter trials")
        trains, dt = (trial.trains[name] for trial in trials), self._simulation.plan.dt
        return [
            with_gaps_masked(train.raster(0, length), train.gaps, dt)
            for train, length in zip(trains, steps, strict=True)
        ]

    def take(self, count: int) -> Job:
        """Return a job that shows up to ``count`` of the trials that are left."""
        graph, trials = self._graph, self._next(count)
        shown, recorded = trials[0].kind if trials else (frozenset(), frozenset())
        interval = graph.timing.steps - graph.timing.stimulus_steps
        steps = np.array([trial.stimulus_steps for trial in trials], int)
        cues = [list(trial.cues) for trial in trials]
        feeds: dict[str, np.ndarray] = {}
        means = {}
        for name, part in graph.inputs.items():
            if name in recorded:
                rasters = self._rasters(name, trials, interval)
                input_feeds, means[name] = spike_feeds(graph, name, rasters, steps, cues)
            elif name in shown:
                input_feeds, means[name] = self._frame_feeds(name, trials, cues)
            else:
                input_feeds = {f"{name}.rate": np.zeros((len(trials), part.size))}
            feeds |= input_feeds
        if self._conditions is not None:
            self._conditions += [trial.condition for trial in trials if trial.condition is not None]
        timetables = [
            Timetable(trial.stimulus_steps + interval, {}, trial_cues, trial.condition)
            for trial, trial_cues in zip(trials, cues, strict=True)
        ]
        return Job(
            samples=len(trials),
            steps=graph.timing.steps,
            interval=interval,
            timetables=timetables,
            feeds=feeds,
            shown=shown,
            recorded=recorded,
            masked=frozenset(name for name in means if f"{name}.{OBSERVED}" in feeds),
            rates=means,
            stepped=self._stepped,
        )
