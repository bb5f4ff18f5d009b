"""A trial that stays open between a simulator's calls, and runs a stretch of steps at a time."""

from collections.abc import Hashable, Iterator, Mapping
from functools import partial

import numpy as np

from spncn_brian.backends.base import (
    LONGEST_STRETCH,
    Arrays,
    Divergence,
    Job,
    Stepper,
    StoppedEarly,
)
from spncn_brian.errors import note
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.timing import LONGEST_TRIAL
from spncn_brian.simulation import jobs
from spncn_brian.simulation.feeds.sample_stream import observed_feeds
from spncn_brian.simulation.feeds.stretches import SpikeTrains
from spncn_brian.simulation.health import Moment
from spncn_brian.simulation.interrupts import uninterrupted
from spncn_brian.simulation.recordings.recorder import Recorder
from spncn_brian.simulation.simulation import RECOMPUTE_STEPS, Simulation

#: The stimuli for which a simulator learns before it says that something waits for a trial's end.
_PATIENCE = 10
#: The most neurons times steps of one stretch. Ctrl-C waits for its end, and Brian2's back ends
#: hold a value for each.
_STRETCH_WORK = 2**24


class OpenTrial:
    """Keeps the inputs, the simulation and the recording in step. After `end`, the next begins.

    The caller holds the simulation's lock, and calls `follow` first and after each change of plan.
    """

    def __init__(self, simulation: Simulation, recorder: Recorder, learning: bool) -> None:
        self._simulation, self._recorder, self._learning = simulation, recorder, learning
        self._stepper: Stepper | None = None
        #: What turns a step of this trial into one of the recording.
        self._offset = 0
        #: The inputs that were shown last, those that were last given spikes, and their masks.
        self._shown: frozenset[str] = frozenset()
        self._recorded: frozenset[str] = frozenset()
        self._masks: Arrays = {}
        #: The step at which the stimulus ended, while `end` has not finished.
        self._stimulus_end = 0

    def follow(self) -> None:
        """Take up the circuit as it is now."""
        simulation = self._simulation
        self._graph, self._plan = graph, plan = simulation.graph, simulation.plan
        self._health = simulation.new_health()
        self._longest_stretch = max(_STRETCH_WORK // sum(group.size for group in plan.groups), 1)
        #: The step at which to warn of work that waits for the trial's end.
        self._warn_at = _PATIENCE * graph.timing.stimulus_steps if self._learning else np.inf
        #: For each input, its rates summed over this trial's steps, and the number of these.
        self._shown_sums: Arrays = {}
        self._summed_steps = 0

    def run(self, steps: int, rates: Arrays, trains: Mapping[str, SpikeTrains]) -> Arrays:
        """Show each input its rates or its spikes for some steps; return the spike counts."""
        if self._stimulus_end:
            self._simulation.pause()  # The stimulus comes on again.
            self._stimulus_end = 0
        self._show(rates, trains)
        counts = self._advance(steps, rates, trains)
        if self._simulation.clock.step >= self._warn_at:
            self._warn_of_waiting_work()
        return counts

    def end(self, condition: Hashable) -> None:
        """Run the interval, do the work at a trial's end, and note the trial in the recording."""
        simulation, timing = self._simulation, self._graph.timing
        if not (step := simulation.clock.step):
            note("end_trial() did nothing, as no time has passed since the last trial ended.")
            return
        # If an earlier call was interrupted, this one runs the rest of the interval.
        self._stimulus_end = self._stimulus_end or step
        if simulation.is_running(self._stepper):
            simulation.update_parameters(jobs.stimulus_until(self._plan, self._stimulus_end))
        interval = timing.steps - timing.stimulus_steps
        steps = self._stimulus_end + interval
        self._advance(steps - step, {}, {})
        with uninterrupted():
            self._running_stepper()
            rates = {name: row[None] / self._summed_steps for name, row in self._shown_sums.items()}
            simulation.end_trial(
                Job(samples=1, steps=steps, interval=interval, rates=rates, learning=self._learning)
            )
            self._shown_sums, self._summed_steps, self._stimulus_end = {}, 0, 0
            self._recorder.end_trial(condition)
            self._recorder.commit()

    def collect_spikes(self) -> None:
        """Give the recorder the spikes that the back end still holds."""
        if self._stepper and self._simulation.is_running(self._stepper):
            with uninterrupted():
                self._recorder.add_spikes(self._stepper.take_spikes(), self._offset)

    def _show(self, rates: Arrays, trains: Mapping[str, SpikeTrains]) -> None:
        simulation, shown = self._simulation, frozenset((*rates, *trains))
        # An input that is left out stays of its kind, so that the same program can go on.
        recorded = self._recorded.union(trains).difference(rates)
        masks = {
            name: np.ma.getmaskarray(row)
            for name, row in rates.items()
            if type(row) is not np.ndarray and np.ma.is_masked(row)
        }
        if (masks or self._masks) and not _are_equal(masks, self._masks):
            feeds = (observed_feeds(self._graph, name, mask[None]) for name, mask in masks.items())
            simulation.feed_masks({key: rows[0] for own in feeds for key, rows in own.items()})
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
        receive = partial(self._recorder.add_spikes, offset=self._offset)
        job = self._recorder.added_to_open_trial(job)
        self._stepper = simulation.resume(job, self._learning, receive)
        return self._stepper

    def _advance(self, steps: int, rates: Arrays, trains: Mapping[str, SpikeTrains]) -> Arrays:
        """Run some steps, a stretch at a time; return each population's spike counts."""
        simulation, done = self._simulation, 0
        total: Arrays = {}
        while done < steps:
            sample, step, _ = simulation.clock
            if self._learning and step and step % RECOMPUTE_STEPS == 0:
                simulation.recompute_products()
            stepper = self._running_stepper()
            count = min(steps - done, LONGEST_STRETCH - step % LONGEST_STRETCH)
            count = self._recorder.fitted_stretch(min(count, self._longest_stretch))
            feeds = {
                f"{name}.given": trains[name].raster(done, count)
                if name in trains
                else np.zeros((count, self._graph.inputs[name].size), np.uint8)
                for name in self._recorded
            }
            with uninterrupted():
                counts = self._run_stretch(stepper, count, feeds, rates)
            self._health.check_steps(counts, count, simulation.arrays, sample, self._recorder.steps)
            total = {name: total[name] + counts[name] for name in total} or counts
            done += count
        return total

    def _run_stretch(self, stepper: Stepper, steps: int, feeds: Arrays, rates: Arrays) -> Arrays:
        """Move the simulation and the recording on by the same steps."""
        simulation, recorder = self._simulation, self._recorder
        first, cause = simulation.clock.step, None
        try:
            counts, probes = simulation.advance(steps, feeds, self._learning)
        except StoppedEarly as stopped:
            counts, probes, cause = stopped.counts, stopped.probes, stopped.cause
        stop = simulation.clock.step
        if self._learning and not self._stimulus_end:
            self._add_to_shown(rates, counts, stop - first)
        recorder.add_stretch(range(first, stop), probes, simulation)
        # Fetching spikes takes as long as a short call, so in memory they may wait for a while.
        if recorder.store.is_on_disk or stop % LONGEST_STRETCH == 0:
            recorder.add_spikes(stepper.take_spikes(), self._offset)
        recorder.commit()
        if isinstance(cause, Divergence):
            now = Moment(recorder.steps * self._plan.dt)
            raise self._health.divergence(cause.key, cause.neuron, now)
        if cause is not None:
            raise cause
        return counts

    def _add_to_shown(self, rates: Arrays, counts: Arrays, steps: int) -> None:
        """Sum the inputs' rates, with which the history compares the predictions."""
        for name in self._shown:
            shown = rates[name] * steps if name in rates else counts[name] / self._plan.dt
            self._shown_sums[name] = self._shown_sums.get(name, 0) + shown
        self._summed_steps += steps

    def _warn_of_waiting_work(self) -> None:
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
    """Name what a circuit does only when a trial ends."""
    links, layers = graph.links.values(), graph.layers.values()
    if any(map(graph.is_batched, links)):
        yield "the changes of a batch"
    elif any(link.rule.bound and link.rule.bound_every == "sample" for link in links):
        yield "the norm bound"
    if any(layer.homeostasis or layer.target_rate is not None for layer in layers):
        yield "homeostasis"
