"""Runs a model call by call, so that a loop can be closed around it."""

from collections.abc import Hashable, Iterable
from typing import Any, Protocol

import numpy as np
from brian2 import Quantity, second
from numpy.typing import ArrayLike

from spncn_brian.backends.base import Arrays
from spncn_brian.data.spikes.spikes import is_recording
from spncn_brian.data.trials import Trial
from spncn_brian.errors import ActivityError, InputError
from spncn_brian.files import PathLike
from spncn_brian.language.values import QuantityLike, flag, number
from spncn_brian.parts.timing import LONGEST_TRIAL
from spncn_brian.simulation import assignment
from spncn_brian.simulation.feeds.intensities import Samples, rate_readers
from spncn_brian.simulation.feeds.rasters import SpikeTrains
from spncn_brian.simulation.feeds.sample_stream import TRIALS, by_input
from spncn_brian.simulation.open_trial import OpenTrial
from spncn_brian.simulation.recordings.recorder import Recorder, attach_recording
from spncn_brian.simulation.recordings.recording import Recording
from spncn_brian.simulation.recordings.selection import Spiking, Units
from spncn_brian.simulation.simulation import Simulation


class Simulated(Protocol):
    """A model. `Circuit` cannot be named here, as it imports this package."""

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
        self._simulation = simulation if self._learning else simulation.frozen_copy()
        self._trial = OpenTrial(self._simulation, self._recorder, self._learning)
        try:
            self._refresh()
        except InputError:
            self._recorder.store.discard()
            raise

    def _refresh(self) -> None:
        """Read the circuit again, since ``model.set`` may change it between calls."""
        simulation = self._simulation
        self._recorder.refresh(simulation)
        self._graph, plan = simulation.graph, simulation.plan
        self._readers = rate_readers(self._graph.inputs, simulation.columns)
        self._trial.refresh()
        self._plan = plan  # Set this last, so that an interrupted refresh is repeated.

    @property
    def t(self) -> Quantity:
        """The time since the simulator was made."""
        return Quantity(self._recorder.steps * self._plan.dt, dim=second.dim)

    @property
    def recording(self) -> Recording:
        """All that has been recorded since the simulator was made."""
        with self._simulation.lock:
            self._trial.collect_spikes()
            return self._recorder.recording()

    def __repr__(self) -> str:
        mode = "learning" if self._learning else "on a copy, with learning off"
        return f"<Simulator at {1000 * self._recorder.steps * self._plan.dt:g} ms, {mode}>"

    def __getitem__(self, key: assignment.Key) -> Any:
        """Return a read-only copy of a variable as it is now: ``simulator["a1.v"]``."""
        return assignment.read(self._simulation, key)

    def __setitem__(self, key: assignment.Key, value: ArrayLike | QuantityLike) -> None:
        """Assign to a variable from now on. A reset does not return to the new value."""
        assignment.assign(self._simulation, key, value, sets_start=False)

    def run(self, duration: QuantityLike, inputs: Samples = None) -> dict[str, np.ndarray]:
        """Run the model for some time.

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
                self._refresh()
            steps = self._steps_of(duration)
            rates, trains = self._checked_inputs(inputs, steps)
            self._recorder.require_memory_for_steps(steps)
            simulation.prepare_for_steps(simulation.clock.step + steps)
            if simulation.plan is not self._plan:  # The model has turned to float64.
                self._refresh()
            try:
                return self._trial.run(steps, rates, trains)
            except ActivityError as error:
                attach_recording(error, self.recording)
                raise

    def _steps_of(self, duration: QuantityLike) -> int:
        # The full checks take as long as a short run, so a plainly valid duration skips them.
        if isinstance(duration, Quantity) and duration.dim is second.dim and not duration.ndim:
            steps = float(duration) / self._plan.dt
            if 0.5 < steps <= LONGEST_TRIAL and abs(steps - round(steps)) < 1e-6:
                return round(steps)
        duration = number("duration", duration, "ms", positive=True)
        return self._graph.timing.steps_of("duration", duration)

    def _checked_inputs(self, inputs: Samples, steps: int) -> tuple[Arrays, dict[str, SpikeTrains]]:
        """Return the rates of the inputs that get a sample, and the spikes of the others."""
        if inputs is None:
            return {}, {}
        given = by_input(inputs, self._graph, self._graph.default_input)
        if TRIALS in given:
            raise InputError("A simulator is given a sample at a time; give a Trial to record.")
        rates, trains = {}, {}
        for name, sample in given.items():
            if not is_recording(sample):
                rates[name] = self._readers[name].rates_of(sample)
                continue
            trains[name] = SpikeTrains(sample, self._graph.inputs[name], self._graph.timing, steps)
            if trains[name].gaps is not None:
                raise InputError(
                    f"The spikes for {name} have masked time, which a simulator cannot "
                    "take; give them to learn or record."
                )
        return rates, trains

    def end_trial(self, condition: Hashable = None) -> None:
        """End the trial, with all that happens at the end of a sample.

        Any ``interval`` passes with no input. Then come the norm bound, homeostasis and the end of
        a batch if the simulator learns, and the reset if the model has one. The recording notes the
        trial's ``condition``.
        """
        with self._simulation.lock:
            if self._simulation.plan is not self._plan:
                self._refresh()
            try:
                self._trial.end(Trial(condition=condition).condition)
            except ActivityError as error:
                attach_recording(error, self.recording)
                raise
