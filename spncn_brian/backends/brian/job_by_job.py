"""An open trial on Brian2's own devices, where each stretch of it is a job."""

from collections import defaultdict
from dataclasses import replace
from functools import lru_cache

import numpy as np

from spncn_brian.backends import between_trials
from spncn_brian.backends.base import Arrays, Engine, Job, Scalars, Watch
from spncn_brian.plan.state import State


@lru_cache(maxsize=8)
def _without_ends(engine: Engine) -> Engine:
    """An engine like this one, whose jobs leave their trial open."""
    plan = replace(engine.plan, operations=engine.plan.each_step, resets=False)
    return type(engine)(plan, engine.real)


class JobByJob:
    """See `OpenTrial`."""

    def __init__(self, engine: Engine, state: State, job: Job) -> None:
        self._plan, self._engine, self._state = engine.plan, _without_ends(engine), state
        self._groups = [group for group in engine.plan.groups if not group.relay]
        all_spikes = {f"{group.name}.s": np.arange(group.size) for group in self._groups}
        watch = Watch(probes=job.watch.probes, spike_probes=all_spikes)
        self._keeps_spikes = bool(job.watch.spike_probes)
        self._job = replace(job, samples=1, ends=False, watch=watch)
        self._spikes: dict[str, list[np.ndarray]] = defaultdict(list)
        state.progress = None

    @property
    def step(self) -> int:
        """Where the next job begins."""
        return self._job.first_step

    def advance(self, steps: int, step_feeds: Arrays) -> tuple[Arrays, Arrays]:
        """Run one job."""
        rates = {key: self._state.arrays[key][None] for key in self._plan.feeds}
        job = replace(self._job, steps=steps, feeds=rates | step_feeds)
        outcome, counts = self._engine.run(self._state, job), {}
        self._job = replace(self._job, first_step=job.first_step + steps)
        for group in self._groups:
            step, neuron = np.nonzero(outcome.spike_probes[f"{group.name}.s"])
            counts[group.name] = np.bincount(neuron, minlength=group.size)
            if self._keeps_spikes:
                self._spikes[group.name].append(np.column_stack([neuron, job.first_step + step]))
        return counts, outcome.probes

    def take_spikes(self) -> Arrays:
        """Those of the jobs since the last call."""
        spikes, self._spikes = self._spikes, defaultdict(list)
        return {name: np.concatenate(rows) for name, rows in spikes.items()}

    def retune(self, scalars: Scalars) -> bool:
        """Every job is given all parameters anyway."""
        self._job = replace(self._job, scalars={**self._job.scalars, **scalars})
        return True

    def pause(self) -> None:
        """The state is whole after every job."""

    def end(self) -> None:
        """A Brian2 network cannot run for no time, so this is done on the host."""
        job = self._job
        for link in self._plan.links:
            self._state.part_twins(self._plan, link)
        between_trials.end_trial(self._plan, self._state, job.scalars, job.learning, job.first_step)
