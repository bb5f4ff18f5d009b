"""Owns a circuit's values and its clock, and checks every change of them.

Other code gets read-only views. The exceptions are `running` and `open_trial`, which run trials:
they hand `Simulation.live_state` to an engine, and then move the clock on.
"""

import copy
import threading
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from spncn_brian.backends import BACKENDS, between_trials
from spncn_brian.backends.base import Arrays, Engine, Scalars, Stepper, Timetable
from spncn_brian.errors import InputError, Notes
from spncn_brian.language.values import choice, whole_number
from spncn_brian.lowering.circuit import lowered
from spncn_brian.pacing import Pace
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.timing import LONGEST_IN_FLOAT32
from spncn_brian.plan.operations import LinkRoles
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.sparse_values import resized_queues
from spncn_brian.plan.state import State, fresh_arrays
from spncn_brian.plan.variables import Kind, Lifetime
from spncn_brian.simulation import (
    carry_over,
    event_driven,
    feasibility,
    in_flight,
    learning_checks,
    lesions,
    precision,
    prediction_errors,
    stability,
)
from spncn_brian.simulation.addresses import Address, Segments, only_match, scalars_with
from spncn_brian.simulation.engines import Engines
from spncn_brian.simulation.health import Health
from spncn_brian.simulation.history import History
from spncn_brian.simulation.interrupts import uninterrupted
from spncn_brian.simulation.learning_rates import learning_rates
from spncn_brian.simulation.precision import needs_float64
from spncn_brian.simulation.read_only import ReadOnlyArrays, read_only_state
from spncn_brian.simulation.value_checks import check_value


class TrialClock(NamedTuple):
    """How far a circuit has run."""

    #: The number of trials that have ended.
    samples: int = 0
    #: The steps that the open trial has run, or 0 between trials.
    step: int = 0
    #: The wall-clock time spent learning, without compiling.
    seconds: float = 0.0


class Simulation:
    """A circuit's parts, plan, state, clock and engines.

    Its values change through `change`, `assign_number`, `assign_array` and `restore`.

    Parameters
    ----------
    is_restored
        The circuit has been made before, as when a file is loaded. Its integration methods then
        stay as they are, and the checks for a new circuit are skipped.
    stored
        Arrays to use in place of drawing them, such as the pairs of the projections.
    """

    def __init__(
        self,
        graph: Graph,
        seed: int,
        backend: str,
        dtype: DTypeLike | None,
        is_restored: bool = False,
        stored: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self.seed = whole_number("seed", seed, least=0)
        self.backend = choice("backend", backend, BACKENDS)
        real = None if dtype is None else feasibility.checked_dtype(dtype)
        # Refuse a huge circuit before spending time on lowering it.
        feasibility.require_memory_for(graph, np.dtype(real or np.float32), self.backend)
        plan = lowered(graph)
        feasibility.check_time_step(graph)
        if not is_restored:
            graph, plan = _with_stable_methods(graph, plan, self.seed, ())
        self.notes = Notes()
        #: Whether the user has chosen the precision, which then never changes.
        self._is_dtype_chosen = real is not None and not is_restored
        if real is None:
            real = np.dtype(np.float64 if needs_float64(graph, plan) else np.float32)
        self.real = real
        if self._is_dtype_chosen and real == np.float32:
            self._handle_float32_fault(precision.float32_fault(graph, plan))
        feasibility.require_memory_for(graph, real, self.backend)
        self.clock = TrialClock()
        self._history = History(len(plan.layers), len(plan.links))
        #: The single numbers that were assigned to parameters, by full name, the latest last.
        self.assigned: Mapping[str, float] = {}
        #: The full names of the parameters that have a value for each neuron.
        self.per_neuron: frozenset[str] = frozenset()
        #: The values that were assigned to plastic variables before learning began, by full name.
        self.starts: Mapping[str, np.ndarray] = {}
        #: The names of the plastic variables that were assigned to after learning began.
        self.assigned_later: frozenset[str] = frozenset()
        #: The column names of each input that has learned a data frame.
        self.columns: Mapping[str, list[str]] = {}
        #: A counter that rises whenever the same samples would now give other spikes.
        self.revision = 0
        #: Threads that share a model hold this lock while they use it.
        self.lock = threading.RLock()
        #: The stepper that runs the open trial, and the callback that gets its buffered spikes.
        self._running: tuple[Stepper, Callable[[Arrays], None]] | None = None
        self._use(graph, Engines(self.backend, graph, plan, real, ()))
        self._state = State(fresh_arrays(plan, self.seed, real, stored or {}))
        if not is_restored:
            feasibility.check_shipped_populations(graph)
            stability.check(plan, plan.scalars | self._state.arrays, self.notes)

    def _use(self, graph: Graph, engines: Engines) -> None:
        """Switch to a circuit and its engines, and drop what was cached for the previous ones."""
        self.graph = graph
        self.plan = engines.default.plan
        self.engines = engines
        self._addresses: dict[str, Address] = {}
        self._parameters: dict[str, float] | None = None
        #: The engines that have given their warnings about learning with the current parameters.
        self.checked_engines: set[Engine] = set()
        #: What chooses the size of the next job, with learning off (False) and on (True).
        self.paces = {False: Pace(), True: Pace()}
        #: The monitor of the stream that is learned.
        self.health = self.new_health()

    def _new_engines(self, real: np.dtype) -> Engines:
        return Engines(self.backend, self.graph, self.plan, real, self.per_neuron)

    def copy(self) -> Self:
        """Return an identical simulation that shares nothing that can change."""
        with self.lock:
            self.pause()
            other = copy.copy(self)
            other._state, other._history = copy.deepcopy((self._state, self._history))
            other.notes, other.lock = Notes(self.notes), threading.RLock()
        other._use(self.graph, self._new_engines(self.real))
        return other

    def frozen_copy(self) -> Self:
        """Return a copy to run with learning off. It gets the input spikes that ``encode`` does."""
        other = self.copy()
        other._apply_pending()
        other.clock = other.clock._replace(samples=0)
        return other

    def without_open_trial(self) -> Self:
        """Return this simulation if it is between trials, or else a copy whose trial has ended."""
        step = self.clock.step
        if not step:
            return self
        other = self.copy()
        other._apply_pending()
        other._state.progress = None
        scalars = other.parameters() | dict.fromkeys(other.plan.trial_lengths, step)
        between_trials.end_trial(other.plan, other._state, scalars, False, step)
        other.clock = other.clock._replace(step=0)
        other.reset_between_trials()
        return other

    # Reading values

    @property
    def arrays(self) -> Mapping[str, np.ndarray]:
        """The neuron variables and the weights, read-only."""
        return ReadOnlyArrays(self._state.arrays)

    @property
    def state(self) -> State:
        """The whole state, read-only, with any open trial paused."""
        self.pause()
        return read_only_state(self._state)

    @property
    def history_arrays(self) -> Mapping[str, np.ndarray]:
        """The sums from which `history` is computed, read-only."""
        return ReadOnlyArrays(self._history.arrays)

    def history(self) -> pd.DataFrame:
        """Return the table of errors and rates over learning."""
        links = [link.name for link in self.plan.links]
        return self._history.table(self.clock.samples, list(self.graph.layers), links)

    def copy_of_state(self) -> State:
        """Return a state that may be changed and given to `restore`."""
        self.pause()
        return copy.deepcopy(self._state)

    def state_with_batch_applied(self) -> State:
        """Return the state as it would be if the batch ended now, read-only."""
        return read_only_state(self.live_state_with_batch_applied())

    def live_state_with_batch_applied(self) -> State:
        """Return `live_state`, or if weight changes are pending, a copy that has them applied."""
        arrays, batch = self._state.arrays, self.plan.batch
        is_within_batch = batch and (self.clock.step or self.clock.samples % batch)
        with self.lock:
            if not (is_within_batch and any(arrays[key].any() for key in self.plan.pending)):
                return self._state
            state = State(copy.deepcopy(arrays))
            self.end_batch(state)
            return state

    def address(self, name: str) -> Address:
        """Return the variable that a user's name stands for, which must be unambiguous."""
        if not isinstance(name, str) or name not in self._addresses:
            address = only_match(self.plan, name)
            self._addresses[name] = address
        return self._addresses[name]

    def parameters(self) -> dict[str, float]:
        """Return each scalar parameter by key. The dict is cached, so callers must not edit it."""
        if self._parameters is None:
            parameters = scalars_with(self.plan, self.assigned)
            values, steps = parameters | self._state.arrays, self.graph.timing.stimulus_steps
            for link in self.plan.links:
                if link.predicted:
                    full = prediction_errors.full_prediction(self.graph, link, values, steps)
                    key = self.plan.addresses[f"{link.name}.network.full_prediction"][0]
                    parameters[key] = float(np.mean(full))
            self._parameters = parameters
        return self._parameters

    def _values(self) -> dict[str, Any]:
        return self.parameters() | self._state.arrays

    def intensity(
        self,
        link: LinkRoles,
        summed: np.ndarray,
        steps: np.ndarray,
        timetables: Sequence[Timetable] = (),
    ) -> np.ndarray:
        """Scale a link's predictions, each summed over some steps, so that 1 is ``max_rate``."""
        values = self._values()
        return prediction_errors.intensity(self.graph, link, values, summed, steps, timetables)

    def value(self, address: Address) -> np.ndarray:
        """Return a copy of a variable in SI units, with any pending changes applied."""
        with self.lock:
            if address.is_scalar:
                return np.array(self.parameters()[address.key])
            variable = address.variable
            may_learn = (
                variable.lifetime is not Lifetime.TRIAL or variable.kind is Kind.SUBEXPRESSION
            )
            arrays = (self.live_state_with_batch_applied() if may_learn else self._state).arrays
            return address.values_in(arrays, self.parameters(), self.clock.step)

    # Changing values

    def restore(
        self,
        state: State,
        clock: TrialClock | None = None,
        *,
        assigned: Mapping[str, float] | None = None,
        starts: Mapping[str, np.ndarray] | None = None,
        assigned_later: Iterable[str] = (),
        history: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        """Give a simulation that has not run the values of a file, a Brian2 network or a model.

        The simulation takes over ``state``, and resizes its spike queues to suit the delays.
        """
        self._state = state
        self.clock = clock or self.clock
        self.assigned = {**self.assigned, **(assigned or {})}
        self._parameters = None
        self.starts = {**self.starts, **(starts or {})}
        self.assigned_later = self.assigned_later.union(assigned_later)
        if history is not None:
            self._history = History(len(self.plan.layers), len(self.plan.links), history)
        state.arrays |= resized_queues(self.plan, self._values())
        self._mark_lesions()

    def keep_columns(self, columns: Mapping[str, list[str]]) -> None:
        """Remember some inputs' column names, so that later data frames are put in that order."""
        self.columns = {**self.columns, **columns}

    def change(
        self,
        graph: Graph,
        *,
        backend: str | None = None,
        per_neuron: Iterable[str] = (),
        is_overridden: Callable[[Segments], bool] = lambda _: False,
        grows: bool = False,
        keeps_spikes: bool = False,
    ) -> None:
        """Switch to another circuit of the same shapes. If that fails, nothing has changed.

        Parameters
        ----------
        per_neuron
            The full names of further parameters that need a value for each neuron.
        is_overridden
            Returns whether a new setting replaces a variable's values. Others keep theirs.
        grows
            The new circuit may have more parts.
        keeps_spikes
            The change has no effect while learning is off, so a fitted readout stays valid.
        """
        backend = choice("backend", backend or self.backend, BACKENDS)
        feasibility.require_memory_for(graph, self.real, backend)
        if self.clock.step and graph.timing.dt != self.graph.timing.dt:
            raise InputError("dt cannot change in the middle of a trial; call end_trial first.")
        with self.lock:
            self.pause()
            old_graph, old_plan, step = self.graph, self.plan, self.clock.step
            old_state = self.live_state_with_batch_applied()
            per_neuron = self.per_neuron.union(
                per_neuron,
                carry_over.learned_parameters(old_plan, old_state, self.seed, self.real),
                carry_over.unpooled(old_plan),
            )
            plan = lowered(graph, per_neuron=per_neuron)
            is_new = graph is not old_graph
            if is_new:
                graph, plan = _with_stable_methods(graph, plan, self.seed, per_neuron)
            carry_over.require_same_shapes(old_graph, old_plan, graph, plan, grows)
            feasibility.check_time_step(graph)
            per_neuron = frozenset(per_neuron & plan.addresses.keys())
            engines = Engines(backend, graph, plan, self.real, per_neuron)

            # Pending changes stay pending, unless the batch would now end in another way.
            keeps_batch = (plan.batch, plan.batch_end) == (old_plan.batch, old_plan.batch_end)
            if keeps_batch:
                old_state = self._state
            state, assigned = carry_over.new_state(
                old_plan, plan, old_state, self.assigned, self.seed, self.real, is_overridden, step
            )
            for text, value in assigned.items():
                check_value(graph, Address(plan, text), np.array(value), assigned)
            if is_new:
                feasibility.check_shipped_populations(graph)
                stability.check(plan, scalars_with(plan, assigned) | state.arrays, self.notes)
            carry_over.resume_spike_lists(graph, old_plan, plan, state, step)
            if keeps_batch:
                state.arrays |= {key: old_state.arrays[key] for key in old_plan.pending}
            if plan.resets and not step:
                state.reset(plan)

            with uninterrupted():
                self._history = History(len(plan.layers), len(plan.links), self._history.arrays)
                self.starts = carry_over.kept_starts(self.starts, old_plan, old_state, plan, state)
                self._state = state
                self.assigned = assigned
                self.backend = backend
                self.per_neuron = per_neuron
                if is_new and not keeps_spikes:
                    self.revision += 1
                self._use(graph, engines)
                self._mark_lesions()
            if is_new and self.real == np.float32:
                self._review_precision(old_graph, old_plan)

    def _review_precision(self, old_graph: Graph, old_plan: Plan) -> None:
        """Check float32 after a change. A restored circuit that always needed more is left so."""
        graph, plan = self.graph, self.plan
        if self._is_dtype_chosen:
            self._handle_float32_fault(precision.float32_fault(graph, plan))
        elif needs_float64(graph, plan) and not needs_float64(old_graph, old_plan):
            self._switch_to_float64()

    def _handle_float32_fault(self, fault: str | None) -> None:
        """Switch to float64 if there is a fault, or only warn if the user has chosen float32."""
        if fault and self._is_dtype_chosen:
            self.notes.once(precision.advice(fault))
        elif fault:
            self._switch_to_float64()

    def _switch_to_float64(self) -> None:
        real = np.dtype(np.float64)
        feasibility.require_memory_for(self.graph, real, self.backend)
        engines = self._new_engines(real)
        self.pause()
        self._state = State(precision.as_float64(self._state.arrays))
        self.starts = precision.as_float64(self.starts)
        self.real = real
        self._use(self.graph, engines)

    def prepare_for_steps(self, steps: int) -> None:
        """Switch to float64 if float32 cannot count a trial's steps, or else refuse the trial."""
        if steps > LONGEST_IN_FLOAT32 and self.real == np.float32 and not self._is_dtype_chosen:
            self._switch_to_float64()
        precision.require_countable(steps, self.real)

    def _mark_lesions(self) -> None:
        """Update the variables by which homeostasis leaves out silenced neurons."""
        survivors = lesions.survivors(self.graph, self.plan, self._state.arrays)
        if survivors.keys() - self.plan.addresses.keys():
            self.change(self.graph, per_neuron=survivors)  # This adds them, and calls back here.
            return
        for text, shares in survivors.items():
            self._state.arrays[self.address(text).key][:] = shares

    def catch_up(self, connections: Collection[str]) -> None:
        """Solve the event-driven variables of some connections up to the present step."""
        if connections:
            with self.lock:
                self.pause()
                scalars, step = self.parameters(), self.clock.step
                event_driven.catch_up(self.plan, connections, self._state, scalars, step)

    def check_value(self, address: Address, values: np.ndarray) -> None:
        """Refuse values that a constructor would refuse, or for which the time step is too long."""
        check_value(self.graph, address, values, self.assigned)
        if not address.is_matrix and address.affects_stability:
            stability.check_assigned(address, values, self._values(), self.notes)

    def _prepare_for(self, address: Address, values: np.ndarray) -> None:
        """Check values that are about to be assigned, and get the circuit ready for them.

        A population may switch to a better integration method, and the circuit to float64.
        Event-driven variables are brought up to date while the old values still hold.
        """
        try:
            self.check_value(address, values)
        except InputError:
            graph = stability.with_better_method(self.graph, address.owner.name)
            if graph is self.graph:
                raise
            tried = Address(lowered(graph, per_neuron=self.per_neuron), address.text)
            check_value(graph, tried, values, self.assigned)
            stability.check_assigned(tried, values, self._values(), self.notes)
            self.change(graph)
        if self.real == np.float32:
            self._handle_float32_fault(precision.fault_of_values(address, values))
        if address.variable.lifetime is Lifetime.CONSTANT:
            self.catch_up(
                event_driven.affected_by(self.plan, self.plan.addresses[address.full_name])
            )

    def assign_number(self, address: Address, value: float) -> None:
        """Give a parameter one number for all its neurons or synapses."""
        with self.lock:
            self._prepare_for(address, np.array(value))
            name = address.full_name
            changed = dict.fromkeys(self.plan.addresses[name], value)
            self._move_spikes_in_flight(changed)
            others = {text: number for text, number in self.assigned.items() if text != name}
            self.assigned = others | {name: value}
            self._parameters = None
            self.checked_engines = set()
            self.revision += 1
            self.update_parameters(changed | self._learning_rates())

    def _move_spikes_in_flight(self, changed: Mapping[str, Any]) -> None:
        """Keep the arrival times of spikes in flight, if a delay is among the changing values."""
        if any(pathway.delay_key in changed for pathway in self.plan.pathways):
            self.pause()
            old = self._values()
            self._state.arrays |= in_flight.new_queues(
                self.plan, self.plan, old, {**old, **changed}
            )
            self._state.drop_derived(changed)

    def assign_array(self, address: Address, values: np.ndarray, is_start: bool = False) -> None:
        """Give each neuron or synapse its value. With ``is_start``, a reset returns to it too."""
        variable = address.variable
        with self.lock:
            self._prepare_for(address, values)
            if variable.lifetime is not Lifetime.CONSTANT:
                self.forget_progress()
            if variable.lifetime is Lifetime.LEARNED:
                self._apply_pending()  # Pending changes must not be added to the new values.
            if address.is_matrix:
                rows = np.array(address.oriented(values), self.real, order="C")
                self._state.arrays[variable.key] = rows
                self._state.drop_derived([variable.key])
            else:
                lacks_start = is_start and variable.start_key not in self.arrays
                if address.is_scalar or address.is_pooled or lacks_start:
                    self.change(self.graph, per_neuron=[address.full_name])
                    variable = self.address(address.full_name).variable
                self._move_spikes_in_flight({variable.key: values})
                # A back end may read the synapses' values from a sorted copy.
                if any(variable.key in made.sources for made in self._state.derived):
                    self.pause()
                    self._state.drop_derived([variable.key])
                self._state.arrays[variable.key][:] = values
                if is_start:
                    self._state.arrays[variable.start_key][:] = values
                self._mark_lesions()
            if variable.lifetime is Lifetime.LEARNED:
                if self.clock.samples or self.clock.step:
                    self.assigned_later |= {address.text}
                else:
                    self.starts = {**self.starts, address.full_name: np.array(values, self.real)}
            self.revision += 1

    def _apply_pending(self) -> None:
        """End the batch now."""
        self.pause()
        self._state = self.live_state_with_batch_applied()

    def _learning_rates(self) -> dict[str, float]:
        return learning_rates(self.graph, self.plan, self.parameters(), self.clock.samples)

    # What the code that runs trials needs

    @property
    def live_state(self) -> State:
        """The state itself, for an engine to write to."""
        return self._state

    def feed(self, key: str, values: np.ndarray | float) -> None:
        """Set an input's rates or its mask for the next steps of an open trial."""
        self._state.arrays[key][:] = values

    def set_clock(self, clock: TrialClock, has_learned: bool = False) -> None:
        """Move the clock on, after an engine has run."""
        self.clock = clock
        if has_learned:
            self.revision += 1

    def add_to_history(self, error: np.ndarray, rates: np.ndarray, link_errors: np.ndarray) -> None:
        """Add a row for each trial that has been learned since the clock last moved."""
        self._history.add(self.clock.samples, error, rates, link_errors)

    def new_health(self) -> Health:
        """Return a monitor for another stream, which repeats no warning that has been given."""
        return Health(self.plan, self.graph.timing, self.notes, self.parameters)

    def end_batch(self, state: State) -> None:
        """Apply the pending changes of a state, in place, at the current learning rates."""
        self.engines.default.end_batch(state, self.parameters() | self._learning_rates())

    def reset_between_trials(self) -> None:
        """Reset all that is not learned, if the circuit has ``between="reset"``."""
        if self.plan.resets:
            self._state.reset(self.plan)
            learning_checks.warn_of_resets(self.graph, self.plan, self.notes)

    def forget_progress(self) -> None:
        """Drop the back end's running sums, so that an open trial resumes from the arrays alone."""
        self.pause()
        self._state.progress = None

    def recompute_products(self) -> None:
        """Make the back end compute its products of weights in full before the next step."""
        self.forget_progress()
        self._state.derived.clear()

    def attach_stepper(self, stepper: Stepper, receive: Callable[[Arrays], None]) -> None:
        """Keep the stepper of an open trial, so that a change of values can pause it first."""
        self._running = stepper, receive

    def detach_stepper(self) -> Stepper:
        """Pass the running stepper's buffered spikes to its callback, and return the stepper."""
        assert self._running
        stepper, receive = self._running
        self._running = None
        receive(stepper.take_spikes())
        return stepper

    def is_running(self, stepper: Stepper | None) -> bool:
        """Return whether a stepper is attached, and has not been paused since."""
        return self._running is not None and self._running[0] is stepper

    def update_parameters(self, scalars: Scalars) -> None:
        """Pass new values to the running stepper, or pause it if its products depend on them."""
        if self._running and not self._running[0].update_parameters(scalars):
            self.pause()

    def pause(self) -> None:
        """Stop any running stepper, which then writes all that it has buffered to the state."""
        with self.lock:
            if self._running:
                with uninterrupted():
                    self.detach_stepper().pause()


def _with_stable_methods(
    graph: Graph, plan: Plan, seed: int, per_neuron: Collection[str]
) -> tuple[Graph, Plan]:
    """Choose stable integration methods, and lower the circuit again if that has changed it."""
    stable = stability.with_stable_methods(graph, plan, seed)
    if stable is graph:
        return graph, plan
    return stable, lowered(stable, per_neuron=per_neuron)
