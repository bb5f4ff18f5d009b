"""Runs a model for as long as it is told to, so that a loop can be closed around it."""

import time
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from brian2 import Quantity, second
from numpy.typing import ArrayLike

from spncn_brian.backends.base import LONGEST_STRETCH, Arrays, OpenTrial, StoppedEarly
from spncn_brian.data.spikes.spikes import is_recording
from spncn_brian.data.trials import Trial
from spncn_brian.errors import InputError, note
from spncn_brian.files import PathLike
from spncn_brian.language.values import QuantityLike, flag, number
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.timing import LONGEST_TRIAL
from spncn_brian.simulation import assignment
from spncn_brian.simulation.feeds.intensities import Intensities, Samples
from spncn_brian.simulation.feeds.source import TRIALS, by_input, observed_feeds
from spncn_brian.simulation.feeds.stretches import SpikeTrains
from spncn_brian.simulation.health import Watchdog, layer_rates
from spncn_brian.simulation.interrupts import uninterrupted
from spncn_brian.simulation.recordings.recorder import Recorder
from spncn_brian.simulation.recordings.recording import Recording
from spncn_brian.simulation.recordings.selection import Spiking, Units
from spncn_brian.simulation.samples import prediction_errors
from spncn_brian.simulation.simulation import REBUILD_STEPS, Simulation

#: The stimuli for which a simulator learns before it says that something waits for a trial's end.
_PATIENCE = 10
#: The most neurons times steps of one stretch. Ctrl-C waits for its end, and Brian2's back ends
#: hold a value for each.
_STRETCH_WORK = 2**24


class Simulated(Protocol):
    """A model."""

    _simulation: Simulation


class Simulator:
    """Runs a model for any length of time, call by call.

    It never resets the model and never ends a trial by itself, so many short calls equal one long
    call. Between two calls you may read spikes and variables, and assign to variables. After Ctrl-C
    or an error, `recording` has everything up to `t`, and the simulator can go on.

    Parameters
    ----------
    model : Circuit or SpNCN
    learning : bool
        Let the model change, as `learn` does. By default the simulator works on a copy of it.
    record : str or list of str
        Variables for `recording`, named as for ``model.record``.
    units, every, spikes
        As for ``model.record``, but ``every`` must be a time.
    to : str or Path, optional
        A new folder, to which the recording goes as it is made. `Recording.load` opens it.

    Examples
    --------
    The light goes out as soon as the layer fires:

    >>> simulator = Simulator(SpNCN(4, [10], input_scale=10), learning=True)
    >>> light = np.ones(4)
    >>> while simulator.t < 100 * ms:
    ...     counts = simulator.run(5 * ms, light)
    ...     if counts["layer1"].any():
    ...         light = np.zeros(4)
    >>> light
    array([0., 0., 0., 0.])
    """

    def __init__(
        self,
        model: Simulated,
        *,
        learning: bool = False,
        record: str | Iterable[str] = (),
        units: Units | None = None,
        every: QuantityLike | None = None,
        spikes: Spiking = True,
        to: PathLike | None = None,
    ) -> None:
        simulation = getattr(model, "_simulation", None)
        if not isinstance(simulation, Simulation):
            raise InputError(f"A Simulator runs a Circuit or an SpNCN, and not {model!r}.")
        if isinstance(every, str) and every == "sample":
            raise InputError("A simulator has no samples; give every a time, such as '5 ms'.")
        self._learning = flag("learning", learning)
        self._recorder = Recorder(simulation, record, units, every, spikes, to)
        if not self._learning:
            simulation = simulation.copy()
            simulation.apply_pending()
            simulation.clock.samples = 0  # The input spikes are then those that encode draws.
        self._simulation = simulation
        self._trial: OpenTrial | None = None
        #: The inputs that were shown last, and those that were last given recorded spikes.
        self._shown: frozenset[str] = frozenset()
        self._recorded: frozenset[str] = frozenset()
        self._masks: Arrays = {}
        #: The step at which the stimulus ended, while `end_trial` has not finished.
        self._stimulus_end = 0
        try:
            self._follow()
        except InputError:
            self._recorder.store.discard()
            raise

    def _follow(self) -> None:
        """Take up the circuit as it is now, since ``model.set`` may change it between calls."""
        simulation = self._simulation
        self._recorder.follow(simulation)
        self._graph, plan = simulation.graph, simulation.plan
        self._readers = {
            name: Intensities(iter(()), part, simulation.columns.get(name))
            for name, part in self._graph.inputs.items()
        }
        self._watchdog = Watchdog(simulation.health.for_another_stream(), plan, self._graph.timing)
        self._longest_stretch = max(_STRETCH_WORK // sum(group.size for group in plan.groups), 1)
        self._stimulus_steps = self._graph.timing.stimulus_steps
        #: For each input, its rates summed over this trial's steps, and the number of these.
        self._shown_sums: Arrays = {}
        self._summed_steps = 0
        self._plan = plan  # This comes last, so that an interrupted call is made again.

    @property
    def t(self) -> Quantity:
        """The time since the simulator was made."""
        return Quantity(self._recorder.steps * self._plan.dt, dim=second.dim)

    @property
    def recording(self) -> Recording:
        """All that has been recorded since the simulator was made."""
        with self._simulation.lock:
            if self._trial and self._simulation.is_open(self._trial):
                with uninterrupted():
                    self._recorder.add_spikes(self._trial.take_spikes(), self._offset)
            return self._recorder.recording()

    def __repr__(self) -> str:
        mode = "learning" if self._learning else "on a copy, with learning off"
        return f"<Simulator at {1000 * self._recorder.steps * self._plan.dt:g} ms, {mode}>"

    def __getitem__(self, key: assignment.Key) -> Any:
        """A read-only copy of a variable as it is now: ``simulator["a1.v"]``."""
        return assignment.read(self._simulation, key)

    def __setitem__(self, key: assignment.Key, value: ArrayLike | QuantityLike) -> None:
        """Assign to a variable from now on. A reset does not return to the new value."""
        assignment.assign(self._simulation, key, value, sets_start=False)

    def run(self, duration: QuantityLike, inputs: Samples = None) -> dict[str, np.ndarray]:
        """Go on for some time.

        Parameters
        ----------
        duration : Quantity
            A whole number of steps.
        inputs : dict, optional
            For each input, one sample or `Spikes` that are timed from the start of this call. An
            only input needs no dict. One that is left out is silent and sends no error.

        Returns
        -------
        dict of numpy.ndarray
            For each population, the spikes that each neuron fired in this call.
        """
        simulation = self._simulation
        with simulation.lock:
            if simulation.plan is not self._plan:
                self._follow()
            steps = self._steps_of(duration)
            rates, trains = self._checked_inputs(inputs, steps)
            self._recorder.require_room_for_steps(steps)
            simulation.make_room_for_steps(simulation.clock.step + steps)
            if simulation.plan is not self._plan:  # The model has turned to float64.
                self._follow()
            if self._stimulus_end:
                simulation.pause()  # The stimulus comes on again.
                self._stimulus_end = 0
            self._show(rates, trains)
            counts = self._advance(steps, rates, trains)
            if self._learning:
                self._tell_if_the_trial_never_ends()
            return counts

    def _steps_of(self, duration: QuantityLike) -> int:
        steps = np.nan
        if isinstance(duration, Quantity) and duration.dim is second.dim and not duration.ndim:
            steps = float(duration) / self._plan.dt  # The full checks take as long as a short run.
        if not (0.5 < steps <= LONGEST_TRIAL and abs(steps - round(steps)) < 1e-6):
            steps = self._graph.timing.steps_of(
                "duration", number("duration", duration, "ms", positive=True)
            )
        return round(steps)

    def _checked_inputs(self, inputs: Samples, steps: int) -> tuple[Arrays, dict[str, SpikeTrains]]:
        rates, trains = {}, {}
        if inputs is not None:
            only = next(iter(self._readers)) if len(self._readers) == 1 else None
            given = by_input(inputs, self._graph, "input" if "input" in self._readers else only)
            if TRIALS in given:
                raise InputError("A simulator is given a sample at a time; give a Trial to record.")
            for name, sample in given.items():
                if is_recording(sample):
                    part = self._graph.inputs[name]
                    trains[name] = SpikeTrains(sample, part, self._graph.timing, steps)
                    if trains[name].gaps is not None:
                        raise InputError(
                            f"The spikes for {name} have masked time, which a simulator cannot "
                            "take; give them to learn or record."
                        )
                else:
                    rates[name] = self._readers[name].rates_of(sample)
        return rates, trains

    def _show(self, rates: Arrays, trains: Mapping[str, SpikeTrains]) -> None:
        simulation, shown = self._simulation, frozenset((*rates, *trains))
        # An input that is left out stays of its kind, so that the same program can go on.
        recorded = self._recorded.union(trains).difference(rates)
        masks = {
            name: np.ma.getmaskarray(row) for name, row in rates.items() if np.ma.is_masked(row)
        }
        if masks.keys() != self._masks.keys() or any(
            (masks[n] != self._masks[n]).any() for n in masks
        ):
            simulation.state.progress = None  # The followed products had the old mask.
            for name, mask in masks.items():
                for key, (row,) in observed_feeds(self._graph, name, mask[None]).items():
                    simulation.feed(key, row)
            self._masks = masks
        if (shown, recorded) != (self._shown, self._recorded):
            with uninterrupted():
                if recorded != self._recorded:
                    simulation.pause()
                elif simulation.is_open(self._trial):
                    simulation.retune(simulation.showing(shown))
                self._shown, self._recorded = shown, recorded
        for name in self._readers:
            simulation.feed(f"{name}.rate", rates.get(name, 0.0))

    def _open(self) -> OpenTrial:
        simulation = self._simulation
        engine = simulation.engine(self._recorded, optional=True, masked=frozenset(self._masks))
        if self._learning:
            simulation.prepare_learning(engine)
        watch, step = self._recorder.watch_of_stretches, simulation.clock.step
        job = simulation.job(self._learning, self._shown, first_step=step, watch=watch)
        job = replace(
            job,
            scalars={**job.scalars, **self._stimulus_until(self._stimulus_end or LONGEST_TRIAL)},
        )
        #: What turns a step of this trial into one of the simulator.
        self._offset = self._recorder.steps - step
        receive = partial(self._recorder.add_spikes, offset=self._offset)
        self._trial = simulation.open_trial(engine, job, receive)
        return self._trial

    def _stimulus_until(self, step: int) -> dict[str, float]:
        return {f"{group.name}.stimulus_steps": float(step) for group in self._plan.groups}

    def _advance(self, steps: int, rates: Arrays, trains: Mapping[str, SpikeTrains]) -> Arrays:
        """Run some steps, a stretch at a time; return each population's spike counts."""
        simulation, clock, done = self._simulation, self._simulation.clock, 0
        total: Arrays = {}
        while done < steps:
            if self._learning and clock.step and clock.step % REBUILD_STEPS == 0:
                simulation.rebuild()
            trial = self._trial if simulation.is_open(self._trial) else self._open()
            assert trial
            count = min(steps - done, LONGEST_STRETCH - clock.step % LONGEST_STRETCH)
            count = self._recorder.fitted_stretch(min(count, self._longest_stretch))
            feeds = {
                f"{name}.given": trains[name].raster(done, count)
                if name in trains
                else np.zeros((count, self._graph.inputs[name].size), np.uint8)
                for name in self._recorded
            }
            with uninterrupted():
                counts = self._run_stretch(trial, count, feeds, rates)
            self._watchdog.watch(clock.samples, counts, count, simulation.arrays)
            total = {name: total[name] + counts[name] for name in total} or counts
            done += count
        return total

    def _run_stretch(self, trial: OpenTrial, steps: int, feeds: Arrays, rates: Arrays) -> Arrays:
        """Move the back end, the clock, the history and the recording on by the same steps."""
        simulation, clock, recorder = self._simulation, self._simulation.clock, self._recorder
        first, started = clock.step, time.perf_counter()
        error = None
        try:
            counts, probes = trial.advance(steps, feeds)
        except StoppedEarly as stopped:
            counts, probes, error = stopped.counts, stopped.probes, stopped.error
        clock.step = trial.step
        if self._learning:
            clock.seconds += time.perf_counter() - started
            simulation.revision += 1
            if not self._stimulus_end:
                self._add_to_shown(rates, counts, clock.step - first)
        recorder.add_stretch(range(first, clock.step), probes, simulation)
        # Fetching spikes takes as long as a short call, so in memory they may wait for a while.
        if recorder.store.is_on_disk or clock.step % LONGEST_STRETCH == 0:
            recorder.add_spikes(trial.take_spikes(), self._offset)
        recorder.commit()
        if error is not None:
            raise error
        return counts

    def _add_to_shown(self, rates: Arrays, counts: Arrays, steps: int) -> None:
        """Sum the inputs' rates, with which the history compares the predictions."""
        for name in self._shown:
            shown = rates[name] * steps if name in rates else counts[name] / self._plan.dt
            self._shown_sums[name] = self._shown_sums.get(name, 0) + shown
        self._summed_steps += steps

    def _tell_if_the_trial_never_ends(self) -> None:
        patience, step = _PATIENCE * self._stimulus_steps, self._simulation.clock.step
        if step >= patience and "waiting" not in self._simulation.notes:
            if waiting := " and ".join(waiting_for_a_trials_end(self._graph)):
                self._simulation.notes.once(
                    f"The simulator has learned for {_PATIENCE} times the stimulus without "
                    f"end_trial(), which applies {waiting}; call it now and then.",
                    "waiting",
                )
            self._simulation.notes.add("waiting")

    def end_trial(self, condition: Hashable = None) -> None:
        """End the trial as a sample ends.

        Any ``interval`` passes with no input. Then come the norm bound, homeostasis and the end of
        a batch if the simulator learns, and the reset if the model has one. The recording notes the
        trial's ``condition``.
        """
        simulation, clock = self._simulation, self._simulation.clock
        with simulation.lock:
            if simulation.plan is not self._plan:
                self._follow()
            condition = Trial(condition=condition).condition
            if not clock.step:
                note("end_trial() did nothing, as no time has passed since the last trial ended.")
                return
            # If an earlier call was interrupted, this one runs the rest of the interval.
            self._stimulus_end = shown_steps = self._stimulus_end or clock.step
            timing = self._graph.timing
            if simulation.is_open(self._trial):
                simulation.retune(self._stimulus_until(shown_steps))
            self._advance(shown_steps + timing.steps - timing.stimulus_steps - clock.step, {}, {})
            with uninterrupted():
                self._close(shown_steps)
                self._recorder.end_trial(condition)
                self._recorder.commit()

    def _close(self, shown_steps: int) -> None:
        simulation, clock, plan = self._simulation, self._simulation.clock, self._plan
        if not simulation.is_open(self._trial):
            self._open()
        simulation.retune(simulation.lasting_for(shown_steps))
        results = simulation.end_open_trial(plan.learning_results)
        if self._learning:
            shown = {
                name: total[None] / self._summed_steps for name, total in self._shown_sums.items()
            }
            errors = prediction_errors(simulation, results, shown, np.array([shown_steps]))
            simulation.count_learned(
                errors, layer_rates(plan, shown_steps * plan.dt, results, 1), 0
            )
        else:
            clock.samples, clock.step = clock.samples + 1, 0
        self._shown_sums, self._summed_steps, self._stimulus_end = {}, 0, 0
        simulation.rest()


def waiting_for_a_trials_end(graph: Graph) -> Iterator[str]:
    """What a circuit does only when a trial ends."""
    links, layers = graph.links.values(), graph.layers.values()
    if any(map(graph.is_batched, links)):
        yield "the changes of a batch"
    elif any(link.rule.bound and link.rule.bound_every == "sample" for link in links):
        yield "the norm bound"
    if any(layer.homeostasis or layer.target_rate is not None for layer in layers):
        yield "homeostasis"
