"""Runs open trials and timetables on Brian2's own devices, with a job for each stretch."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from spncn_brian.backends import between_trials
from spncn_brian.backends.base import (
    LONGEST_STRETCH,
    Arrays,
    Cue,
    Engine,
    Job,
    Outcome,
    Scalars,
    Timetable,
)
from spncn_brian.plan.state import State


@lru_cache(maxsize=8)
def _without_ends(engine: Engine) -> Engine:
    """Return an engine like this one, whose jobs leave their trial open."""
    plan = replace(engine.plan, operations=engine.plan.step_operations, resets=False)
    return type(engine)(plan, engine.real)


class JobByJob:
    """A `Stepper` that runs a job for each stretch."""

    def __init__(self, engine: Engine, state: State, job: Job) -> None:
        self._plan, self._engine, self._state = engine.plan, _without_ends(engine), state
        self._groups = [group for group in engine.plan.groups if not group.relay]
        all_spikes = {group.name: np.arange(group.size) for group in self._groups}
        self._keeps_spikes = bool(job.spikes)
        self._job = replace(job, samples=1, ends=False, spikes=all_spikes)
        self._spikes: dict[str, list[np.ndarray]] = defaultdict(list)
        state.progress = None

    @property
    def step(self) -> int:
        """The step of the trial at which the next job begins."""
        return self._job.first_step

    def advance(self, steps: int, step_feeds: Arrays) -> tuple[Arrays, Arrays]:
        """Run some steps as one job; return the spike counts and the probes' rows."""
        rates = {key: self._state.arrays[key][None] for key in self._plan.feeds}
        job = replace(self._job, steps=steps, feeds=rates | step_feeds)
        outcome, counts = self._engine.run(self._state, job), {}
        self._job = replace(self._job, first_step=job.first_step + steps)
        for group in self._groups:
            rows = outcome.spikes[group.name]
            counts[group.name] = np.bincount(rows[:, 0], minlength=group.size)
            if self._keeps_spikes:
                self._spikes[group.name].append(np.add(rows, (0, job.first_step)))
        return counts, outcome.probes

    def take_spikes(self) -> Arrays:
        """Return the spikes of the jobs since the last call."""
        spikes, self._spikes = self._spikes, defaultdict(list)
        return {name: np.concatenate(rows) for name, rows in spikes.items()}

    def update_parameters(self, scalars: Scalars) -> bool:
        """Use new parameter values from the next job on."""
        self._job = replace(self._job, scalars={**self._job.scalars, **scalars})
        return True

    def pause(self) -> None:
        """Do nothing, as the state is complete after every job."""

    def end(self) -> None:
        """End the trial in NumPy, as a Brian2 network cannot run for zero steps."""
        job = self._job
        for link in self._plan.links:
            self._state.untie_weights(self._plan, link)
        between_trials.end_trial(self._plan, self._state, job.scalars, job.learning, job.first_step)


def _play(cues: Sequence[Cue], step: int, values: dict[str, Any], saved: dict[int, Any]) -> None:
    """Undo the cues that end at a step, and then apply the cues that are due."""

    def index(cue: Cue) -> slice | np.ndarray:
        return slice(None) if cue.at is None else cue.at

    def write(cue: Cue, row: np.ndarray) -> None:
        if isinstance(values[cue.key], np.ndarray):
            # The array may be shared with a model that must not change.
            values[cue.key] = values[cue.key].copy()
            values[cue.key][index(cue)] = row
        else:
            values[cue.key] = float(row[0])

    for number, cue in enumerate(cues):
        if cue.stop == step:
            write(cue, saved[number])
    for number, cue in enumerate(cues):
        row, is_between = divmod(step - cue.start, cue.every)
        if 0 <= row < len(cue.rows) and not is_between:
            saved[number] = np.atleast_1d(values[cue.key])[index(cue)]
            write(cue, cue.rows[row])


def _stretches(
    engine: Engine, state: State, job: Job, table: Timetable, onset: int
) -> Iterator[Outcome]:
    """Run one trial, whose feeds are the job's, from each of its cues to the next.

    The trial's first step has the number ``onset`` in the rows of spikes.
    """
    plan, scalars = engine.plan, {**job.scalars, **table.scalars}
    saved: dict[int, Any] = {}
    edges = {*range(0, table.steps, LONGEST_STRETCH), table.steps}
    for cue in table.cues:
        edges |= {
            *range(cue.start, cue.start + len(cue.rows) * cue.every, cue.every),
            cue.stop or 0,
        }
    state.arrays |= {key: job.feeds[key][0].astype(engine.real) for key in plan.feeds}

    def play(step: int) -> None:
        values: dict[str, Any] = {**scalars, **state.arrays}
        _play(table.cues, step, values, saved)
        for cue in table.cues:
            if cue.key in state.arrays:
                state.arrays[cue.key] = values[cue.key]
            else:
                scalars[cue.key] = values[cue.key]

    unended = replace(
        job, ends=False, results=(), probes=job.probes if job.stride else {}, stride=1
    )
    for first, stop in itertools.pairwise(sorted(edges)):
        play(first)
        feeds = {key: state.arrays[key][None] for key in plan.feeds}
        feeds |= {key: job.feeds[key][first:stop] for key in plan.step_feeds}
        stretch = replace(
            unended, steps=stop - first, first_step=first, feeds=feeds, scalars=scalars
        )
        outcome = _without_ends(engine).run(state, stretch)
        for rows in outcome.spikes.values():
            rows[:, 1] += onset + first
        yield outcome
    last = {key: state.arrays[key].flat[at][None] for key, at in job.probes.items()}
    results = {key: state.arrays[key][None].copy() for key in job.results}
    play(table.steps)
    for link in plan.links if job.learning else ():
        state.untie_weights(plan, link)
    between_trials.end_trial(plan, state, scalars, job.learning, table.steps)
    yield Outcome(job, 1, results, {} if job.stride else last, {}, 0.0)


def run_in_stretches(engine: Engine, state: State, job: Job) -> Outcome:
    """Run a job that has timetables. The state changes only once the whole job has run."""
    plan, edges = engine.plan, job.edges
    outcomes: list[Outcome] = []
    working = State(dict(state.arrays), state.derived)
    for number, table in enumerate(job.timetables):
        if plan.resets:
            working.reset(plan)
        feeds = {key: job.feeds[key][number : number + 1] for key in plan.feeds}
        feeds |= {key: job.feeds[key][edges[number] : edges[number + 1]] for key in plan.step_feeds}
        trial = replace(job, samples=1, first=job.first + number, feeds=feeds, timetables=())
        outcomes += _stretches(engine, working, trial, table, edges[number])
    state.arrays |= working.arrays

    def joined(parts: list[Arrays], stride: int = 1) -> Arrays:
        keys = {key for part in parts for key in part}
        return {key: np.concatenate([p[key] for p in parts if key in p])[::stride] for key in keys}

    return Outcome(
        job,
        job.samples,
        joined([outcome.results for outcome in outcomes]),
        joined([outcome.probes for outcome in outcomes], job.stride or 1),
        joined([outcome.spikes for outcome in outcomes]),
        sum(outcome.seconds for outcome in outcomes),
    )
