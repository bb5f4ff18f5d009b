"""Runs a trial that stays open between a simulator's calls.

A call is split into stretches. A stretch is a run of steps that the back end makes in one go.
"""

import time
from collections.abc import Hashable, Iterator, Mapping
from functools import partial

import numpy as np

from spncn_brian.backends.base import (
    LONGEST_STRETCH,
    Arrays,
    Divergence,
    Job,
    Outcome,
    Stepper,
    StoppedEarly,
)
from spncn_brian.errors import note
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.timing import LONGEST_TRIAL
from spncn_brian.simulation import jobs, running
from spncn_brian.simulation.feeds.rasters import SpikeTrains
from spncn_brian.simulation.feeds.sample_stream import observed_feeds
from spncn_brian.simulation.health import Moment
from spncn_brian.simulation.interrupts import uninterrupted
from spncn_brian.simulation.recordings.recorder import Recorder
from spncn_brian.simulation.simulation import Simulation, TrialClock

#: Warn of a missing ``end_trial`` once a simulator has learned for this many times the stimulus.
_PATIENCE = 10
#: The limit on neurons times steps in one stretch. Ctrl-C waits for the end of a stretch, and
#: Brian2's back ends keep that many values in memory.
_STRETCH_WORK = 2**24


class OpenTrial:
    """Keeps the inputs, the simulation and the recording in step. `end` starts the next trial.

    The caller holds the simulation's lock, and calls `refresh` first and after each change of plan.
    """

    def __init__(self, simulation: Simulation, recorder: Recorder, learning: bool) -> None:
        self._simulation, self._recorder, self._learning = simulation, recorder, learning
        self._stepper: Stepper | None = None
        #: The recording's step at which this trial began.
        self._offset = 0
        #: The inputs of the last call, the inputs that were last given spikes, and the masks.
        self._shown: frozenset[str] = frozenset()
        self._recorded: frozenset[str] = frozenset()
        self._masks: Arrays = {}
        #: The step at which the stimulus ended while `end` is under way, and otherwise 0.
        self._stimulus_end = 0

    def refresh(self) -> None:
        """Read the simulation's circuit and plan again."""
        self._graph, self._plan = self._simulation.graph, self._simulation.plan
        self._health = self._simulation.new_health()
        neurons = sum(group.size for group in self._plan.groups)
        self._longest_stretch = max(_STRETCH_WORK // neurons, 1)
        #: The step at which to warn that ``end_trial`` has not been called.
        self._warn_at = _PATIENCE * self._graph.timing.stimulus_steps if self._learning else np.inf
        #: Each input's rates summed over this trial's steps, and the number of those steps.
        self._rate_sums: Arrays = {}
        self._summed_steps = 0

    def run(self, steps: int, rates: Arrays, trains: Mapping[str, SpikeTrains]) -> Arrays:
        """Show each input its rates or its spikes for some steps; return the spike counts."""
        if self._stimulus_end:
            self._simulation.pause()  # The stimulus comes on again.
            self._stimulus_end = 0
        self._set_inputs(rates, trains)
        counts = self._advance(steps, rates, trains)
        if self._simulation.clock.step >= self._warn_at:
            self._warn_of_missing_end()
        return counts

    def end(self, condition: Hashable) -> None:
        """Run the interval, do the work at a trial's end, and mark the trial in the recording."""
        simulation, timing = self._simulation, self._graph.timing
        step = simulation.clock.step
        if not step:
            note("end_trial() did nothing, as no time has passed since the last trial ended.")
            return
        # If an earlier call was interrupted, this one runs the rest of the interval.
        self._stimulus_end = self._stimulus_end or step
        if simulation.is_running(self._stepper):
            simulation.update_parameters(jobs.stimulus_until(self._plan, self._stimulus_end))
        interval = timing.steps - timing.stimulus_steps
        self._advance(self._stimulus_end + interval - step, {}, {})
        with uninterrupted():
            self._end_in_simulation(interval)
            self._rate_sums, self._summed_steps, self._stimulus_end = {}, 0, 0
            self._recorder.end_trial(condition)
            self._recorder.commit()

    def _end_in_simulation(self, interval: int) -> None:
        """Have the stepper end the trial, then count the trial and reset the state."""
        simulation, plan, stimulus = self._simulation, self._plan, self._stimulus_end
        self._running_stepper()
        parameters = simulation.parameters()
        simulation.update_parameters(jobs.for_length(self._graph, plan, parameters, stimulus))
        results = {key: simulation.arrays[key][None].copy() for key in plan.learning_results}
        simulation.detach_stepper().end()
        if self._learning:
            rates = {name: row[None] / self._summed_steps for name, row in self._rate_sums.items()}
            steps = stimulus + interval
            job = Job(samples=1, steps=steps, interval=interval, rates=rates, learning=True)
            running.count_learned(simulation, Outcome(job, 1, results, {}, {}, 0.0))
        else:
            clock = simulation.clock
            simulation.set_clock(clock._replace(samples=clock.samples + 1, step=0))
        simulation.reset_between_trials()

    def collect_spikes(self) -> None:
        """Give the recorder the spikes that the back end has buffered."""
        if self._stepper and self._simulation.is_running(self._stepper):
            with uninterrupted():
                self._recorder.add_spikes(self._stepper.take_spikes(), self._offset)

    def _set_inputs(self, rates: Arrays, trains: Mapping[str, SpikeTrains]) -> None:
        """Set the inputs' masks, switches and rates for the coming steps."""
        simulation, shown = self._simulation, frozenset((*rates, *trains))
        # An input that is left out keeps its kind, so that the same program can go on running.
        recorded = self._recorded.union(trains).difference(rates)
        masks = {
            name: np.ma.getmaskarray(row)
            for name, row in rates.items()
            if type(row) is not np.ndarray and np.ma.is_masked(row)
        }
        if (masks or self._masks) and not _are_equal(masks, self._masks):
            simulation.forget_progress()  # The back end's running products used the old masks.
            for name, mask in masks.items():
                for key, rows in observed_feeds(self._graph, name, mask[None]).items():
                    simulation.feed(key, rows[0])
            self._masks = masks
        if (shown, recorded) != (self._shown, self._recorded):
            with uninterrupted():
                if recorded != self._recorded:
                    simulation.pause()
                elif simulation.is_running(self._stepper):
                    simulation.update_parameters(jobs.shown_inputs(self._graph, self._plan, shown))
                self._shown, self._recorded = shown, recorded
        for name in self._graph.inputs:
            simulation.feed(f"{name}.rate", rates.get(name, 0.0))

    def _running_stepper(self) -> Stepper:
        """Return the back end's stepper, or a new one if the simulation has paused it."""
        simulation = self._simulation
        if self._stepper and simulation.is_running(self._stepper):
            return self._stepper
        job = Job(
            samples=1,
            steps=self._graph.timing.steps,
            ends=False,
            shown=self._shown,
            recorded=self._recorded,
            masked=frozenset(self._masks),
            scalars=jobs.stimulus_until(self._plan, self._stimulus_end or LONGEST_TRIAL),
        )
        self._offset = self._recorder.steps - simulation.clock.step
        job = self._recorder.with_stretch_readings(job)
        engine, job = running.prepare(simulation, job, self._learning)
        simulation.pause()
        self._stepper = engine.stepper(simulation.live_state, job)
        receive = partial(self._recorder.add_spikes, offset=self._offset)
        simulation.attach_stepper(self._stepper, receive)
        return self._stepper

    def _advance(self, steps: int, rates: Arrays, trains: Mapping[str, SpikeTrains]) -> Arrays:
        """Run some steps, a stretch at a time; return each population's spike counts."""
        simulation, done = self._simulation, 0
        total: Arrays = {}
        while done < steps:
            sample, step, _ = simulation.clock
            if self._learning and step and step % running.RECOMPUTE_STEPS == 0:
                simulation.recompute_products()
            stepper = self._running_stepper()
            count = min(steps - done, LONGEST_STRETCH - step % LONGEST_STRETCH)
            count = self._recorder.limit_stretch(min(count, self._longest_stretch))
            feeds = {}
            for name in self._recorded:
                if name in trains:
                    raster = trains[name].raster(done, count)
                else:
                    raster = np.zeros((count, self._graph.inputs[name].size), np.uint8)
                feeds[f"{name}.given"] = raster
            with uninterrupted():
                counts = self._run_stretch(stepper, count, feeds, rates)
            self._health.check_steps(counts, count, simulation.arrays, sample, self._recorder.steps)
            total = {name: total[name] + counts[name] for name in counts} if done else counts
            done += count
        return total

    def _run_stretch(self, stepper: Stepper, steps: int, feeds: Arrays, rates: Arrays) -> Arrays:
        """Move the simulation and the recording on by the same steps."""
        simulation, recorder = self._simulation, self._recorder
        samples, first, seconds = simulation.clock
        cause, started = None, time.perf_counter()
        try:
            counts, probes = stepper.advance(steps, feeds)
        except StoppedEarly as stopped:
            counts, probes, cause = stopped.counts, stopped.probes, stopped.cause
        finally:
            if self._learning:
                seconds += time.perf_counter() - started
            stop = stepper.step
            simulation.set_clock(TrialClock(samples, stop, seconds), self._learning)
        if self._learning and not self._stimulus_end:
            self._add_to_rate_sums(rates, counts, stop - first)
        recorder.add_stretch(range(first, stop), probes, simulation)
        # Fetching spikes takes as long as a short call, so do it seldom unless they go to disk.
        if recorder.store.is_on_disk or stop % LONGEST_STRETCH == 0:
            recorder.add_spikes(stepper.take_spikes(), self._offset)
        recorder.commit()
        if isinstance(cause, Divergence):
            now = Moment(recorder.steps * self._plan.dt)
            raise self._health.divergence(cause.key, cause.neuron, now)
        if cause is not None:
            raise cause
        return counts

    def _add_to_rate_sums(self, rates: Arrays, counts: Arrays, steps: int) -> None:
        """Sum the inputs' rates, with which the history compares the predictions."""
        for name in self._shown:
            summed = rates[name] * steps if name in rates else counts[name] / self._plan.dt
            self._rate_sums[name] = self._rate_sums.get(name, 0) + summed
        self._summed_steps += steps

    def _warn_of_missing_end(self) -> None:
        self._warn_at = np.inf
        if waiting := " and ".join(_work_at_a_trials_end(self._graph)):
            self._simulation.notes.once(
                f"The simulator has learned for {_PATIENCE} times the stimulus without "
                f"end_trial(), which applies {waiting}; call it now and then.",
                "waiting",
            )


def _are_equal(first: Arrays, second: Arrays) -> bool:
    return first.keys() == second.keys() and all((first[n] == second[n]).all() for n in first)


def _work_at_a_trials_end(graph: Graph) -> Iterator[str]:
    """Yield the name of each thing that a circuit does only when a trial ends."""
    links, layers = graph.links.values(), graph.layers.values()
    if any(map(graph.is_batched, links)):
        yield "the changes of a batch"
    elif any(link.rule.bound and link.rule.bound_every == "sample" for link in links):
        yield "the norm bound"
    if any(layer.homeostasis or layer.target_rate is not None for layer in layers):
        yield "homeostasis"
