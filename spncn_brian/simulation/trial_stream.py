"""A stream of trials, as the feeds and the timetables of a back end."""

import itertools
import math
from collections import deque
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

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
from spncn_brian.simulation import event_driven
from spncn_brian.simulation.cues import cues_of, make_room_for
from spncn_brian.simulation.feeds.intensities import RateReader, named_columns
from spncn_brian.simulation.feeds.rasters import rates_of_rasters, with_gaps_masked
from spncn_brian.simulation.feeds.sample_stream import (
    TRIALS,
    ByInput,
    by_input,
    feeds_of_gaps,
    observed_feeds,
)
from spncn_brian.simulation.feeds.spikes import steps_of_recording
from spncn_brian.simulation.feeds.stretches import SpikeTrains
from spncn_brian.simulation.simulation import Simulation

#: The most trials that are read from a generator before the first of them runs.
LOOK_AHEAD = 64
#: The most steps of one job, unless it has only one trial.
_JOB_STEPS = 2**17


@dataclass
class _Checked:
    """A trial that fits the circuit."""

    condition: Hashable
    stimulus_steps: int
    #: The frames of each input that has values, with the steps of each; a still sample is one.
    frames: dict[str, tuple[np.ndarray, int]]
    trains: dict[str, SpikeTrains]
    cues: list[Cue]

    @property
    def kind(self) -> tuple[frozenset[str], frozenset[str]]:
        """The inputs that are shown, and those that are given spikes."""
        return frozenset((*self.frames, *self.trains)), frozenset(self.trains)


class TrialStream:
    """As `SampleStream`. A list is checked whole before any of it runs."""

    def __init__(self, trials: Iterable[Any], simulation: Simulation) -> None:
        self._simulation, self._graph = simulation, simulation.graph
        self.intensities = {
            name: RateReader(iter(()), part, simulation.columns.get(name))
            for name, part in self._graph.inputs.items()
        }
        self._conditions: list[Hashable] | None = None
        self._count = 0
        self.length = len(trials) if isinstance(trials, Sequence) else None
        self._trials = (t if isinstance(t, Trial) else Trial(t) for t in trials)
        self._first = list(itertools.islice(self._trials, self.length or 1))
        make_room_for(simulation, [change for trial in self._first for change in trial.changes])
        self.longest = 1
        self._stepped: frozenset[str] = frozenset()
        self._waiting = deque(map(self._checked, self._first))
        simulation.prepare_for_steps(self.longest)

    @property
    def columns(self) -> dict[str, list[str]]:
        """The names of the columns of each input that is given data frames."""
        return named_columns(self.intensities)

    def remaining(self) -> ByInput:
        """All trials, in a form that can be sliced and read again."""
        return {TRIALS: [*self._first, *self._trials]}

    def kept_labels(self) -> list[Hashable]:
        """A list that fills with the trials' conditions, if they have any."""
        self._conditions = []
        return self._conditions

    def _checked(self, trial: Trial) -> _Checked:
        self._count += 1
        try:
            return self._fitted(trial)
        except InputError as error:
            raise type(error)(f"Trial {self._count - 1}, counted from 0: {error}") from None

    def _steps_of(self, name: str, shown: object) -> int:
        """The length of an input, or 0 if it has none."""
        timing = self._graph.timing
        if isinstance(shown, Frames):
            return len(shown.values) * timing.steps_of(
                f"every, of the frames of {name},", shown.every
            )
        return steps_of_recording(shown, float(timing.dt)) if is_recording(shown) else 0

    def _values(self, name: str, shown: Any) -> np.ndarray:
        """An input's frames, of which a still sample has one, with any named columns in order."""
        if isinstance(shown, pd.Series):
            return self.intensities[name].by_name(shown.to_frame().T)
        if not isinstance(shown, Frames):
            return shown[None]
        if shown._columns is None:
            return shown.values
        return self.intensities[name].by_name(pd.DataFrame(shown.values, columns=shown._columns))

    def _fitted(self, trial: Trial) -> _Checked:
        graph, timing = self._graph, self._graph.timing
        is_empty = trial.inputs is None or (isinstance(trial.inputs, dict) and not trial.inputs)
        inputs = {} if is_empty else by_input(trial.inputs, graph, graph.default_input)
        lengths = {
            name: steps for name, shown in inputs.items() if (steps := self._steps_of(name, shown))
        }
        steps = max(lengths.values(), default=timing.stimulus_steps)
        if trial.duration is not None or steps > LONGEST_TRIAL:
            steps = timing.steps_of("duration", trial.duration or steps * timing.dt)
        self.longest = max(self.longest, steps + timing.steps - timing.stimulus_steps)
        frames, trains = {}, {}
        for name, shown in inputs.items():
            part = graph.inputs[name]
            # A spike may come at the very end.
            if lengths.get(name, 0) > (steps + 1 if is_recording(shown) else steps):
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
            frames[name] = values, lengths.get(name, steps) // len(values)
        cues = cues_of(self._simulation, trial.changes, steps)
        self._step_what_is_changed(cues)
        return _Checked(trial.condition, steps, frames, trains, cues)

    def _step_what_is_changed(self, cues: Sequence[Cue]) -> None:
        """Keep up to date the event-driven variables whose equations some cues change."""
        simulation = self._simulation
        for cue in sorted(cues, key=lambda cue: cue.start):
            if not (owners := event_driven.affected_by(simulation.plan, [cue.key]) - self._stepped):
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

    def _next(self, count: int) -> list[_Checked]:
        """Up to so many trials, all of one kind."""
        chosen: list[_Checked] = []
        steps = 0
        while len(chosen) < min(count, LOOK_AHEAD if self.length is None else count):
            if not self._waiting:
                self._waiting.extend(map(self._checked, itertools.islice(self._trials, 1)))
            if not self._waiting or (
                chosen and (self._waiting[0].kind != chosen[0].kind or steps > _JOB_STEPS)
            ):
                break
            chosen.append(self._waiting.popleft())
            steps += chosen[-1].stimulus_steps
        return chosen

    def _rates(self, name: str, trial: _Checked) -> tuple[np.ndarray, int, np.ndarray]:
        """The rates of an input's frames and of any silence; the steps of each; their mean."""
        values, every = trial.frames[name]
        rates = self.intensities[name].rates_of_frames(values)
        mean = rates.mean(axis=0, keepdims=True) * (len(rates) * every / trial.stimulus_steps)
        if len(rates) * every < trial.stimulus_steps:
            rates = concatenate_rows([rates, np.zeros((1, rates.shape[1]))])
        return rates, every, mean

    def _rasters(self, name: str, trials: list[_Checked], interval: int) -> list[np.ndarray]:
        steps = [trial.stimulus_steps + interval for trial in trials]
        if (size := sum(steps) * self._graph.inputs[name].size) > 2**24:
            require_memory(3 * size, f"A trial of spikes for {name}", "cut it into shorter trials")
        trains, dt = (trial.trains[name] for trial in trials), self._simulation.plan.dt
        return [
            with_gaps_masked(train.raster(0, length), train.gaps, dt)
            for train, length in zip(trains, steps, strict=True)
        ]

    def take(self, count: int) -> Job:
        """Return a job that shows up to ``count`` of the trials that are left."""
        graph, trials = self._graph, self._next(count)
        shown, recorded = trials[0].kind if trials else (frozenset[str](),) * 2
        interval = graph.timing.steps - graph.timing.stimulus_steps
        steps = np.array([trial.stimulus_steps for trial in trials], int)
        cues = [list(trial.cues) for trial in trials]
        feeds: dict[str, np.ndarray] = {}
        means, masked = {}, set()
        for name, part in graph.inputs.items():
            if name in recorded:
                rasters = self._rasters(name, trials, interval)
                feeds[f"{name}.given"] = np.concatenate(list(map(np.asarray, rasters)))
                means[name] = rates_of_rasters(rasters, steps * self._simulation.plan.dt)
                if np.ma.is_masked(means[name]):
                    masked.add(name)
                    feeds |= feeds_of_gaps(graph, name, rasters, cues)
            elif name not in shown:
                feeds[f"{name}.rate"] = np.zeros((len(trials), part.size))
            else:
                courses = [self._rates(name, trial) for trial in trials]
                means[name] = concatenate_rows([mean for _, _, mean in courses])
                if any(np.ma.is_masked(rates) for rates, _, _ in courses):
                    masked.add(name)
                feeds |= self._with_cues(name, courses, name in masked, cues)
        if self._conditions is not None:
            self._conditions += [trial.condition for trial in trials if trial.condition is not None]
        timetables = [
            Timetable(trial.stimulus_steps + interval, {}, own, trial.condition)
            for trial, own in zip(trials, cues, strict=True)
        ]
        return Job(
            samples=len(trials),
            steps=graph.timing.steps,
            interval=interval,
            timetables=timetables,
            feeds=feeds,
            shown=shown,
            recorded=recorded,
            masked=frozenset(masked),
            rates=means,
            stepped=self._stepped,
        )

    def _with_cues(
        self,
        name: str,
        courses: list[tuple[np.ndarray, int, np.ndarray]],
        is_masked: bool,
        cues: list[list[Cue]],
    ) -> dict[str, np.ndarray]:
        """Each trial's first frame as a row of the feeds. The later ones are added to its cues."""
        firsts: dict[str, list[np.ndarray]] = {}
        for (rates, every, _), own in zip(courses, cues, strict=True):
            tables = {f"{name}.rate": np.asarray(rates, self._simulation.real)}
            tables |= (
                observed_feeds(self._graph, name, np.ma.getmaskarray(rates)) if is_masked else {}
            )
            for key, rows in tables.items():
                firsts.setdefault(key, []).append(rows[0])
                if len(rows) > 1 and (key.endswith(".rate") or (rows != rows[0]).any()):
                    own.append(Cue(key, rows[1:], every, every))
        return {key: np.array(rows) for key, rows in firsts.items()}
