"""The one owner of a circuit's state, its clock and its engines. Other code only reads them."""

import copy
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from spncn_brian.backends import BACKENDS, between_trials
from spncn_brian.backends.base import Arrays, Engine, Job, Outcome, Scalars, Stepper, Timetable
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
from spncn_brian.randomness import generator
from spncn_brian.simulation import (
    carry_over,
    event_driven,
    feasibility,
    in_flight,
    jobs,
    learning_checks,
    lesions,
    precision,
    prediction_errors,
    stability,
)
from spncn_brian.simulation.addresses import Address, Segments, only_match
from spncn_brian.simulation.engines import Engines
from spncn_brian.simulation.health import Health, layer_rates
from spncn_brian.simulation.history import History
from spncn_brian.simulation.interrupts import uninterrupted
from spncn_brian.simulation.learning_rates import learning_rates
from spncn_brian.simulation.read_only import ReadOnlyArrays, read_only_state
from spncn_brian.simulation.value_checks import check_value

#: The trials, or steps of one trial, after which the products that `fast` follows are made afresh.
RECOMPUTE_EVERY, RECOMPUTE_STEPS = 2000, 2**20
#: Is given an outcome and the parameters as soon as a job has run, even if a layer ran away in it.
Receiver = Callable[[Outcome, Scalars], None]


class TrialClock(NamedTuple):
    """How far a circuit has come."""

    #: The trials that have ended, and the steps of the one that is open.
    samples: int = 0
    step: int = 0
    #: The time that learning has taken, without compiling.
    seconds: float = 0.0


class Simulation:
    """A circuit that runs.

    Its values change through `change`, `assign_number`, `assign_array` and `restore`. It runs whole
    trials with `learn` and `evaluate`, and an `OpenTrial` takes it through one trial in stretches.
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
        """``stored`` may have the pairs of the projections, which are then not drawn.

        A ``is_restored`` simulation is one that was made before, and is taken as it was.
        """
        self.seed = whole_number("seed", seed, least=0)
        self.backend = choice("backend", backend, BACKENDS)
        wanted = None if dtype is None else feasibility.checked_dtype(dtype)
        feasibility.require_room(graph, np.dtype(wanted or np.float32), self.backend)
        plan = lowered(graph)
        feasibility.check_time_step(graph)
        if not is_restored:
            graph, plan = _with_fitting_methods(graph, plan, self.seed, ())
        self.notes = Notes()
        #: Whether the user has asked for the precision, which then never changes.
        self._is_dtype_chosen = wanted is not None and not is_restored
        if wanted is None:
            wanted = np.dtype(np.float64 if precision.needs_float64(graph, plan) else np.float32)
        elif (
            wanted == np.float32
            and not is_restored
            and (fault := precision.float32_fault(graph, plan))
        ):
            self.notes.once(precision.advice(fault))
        self.real = wanted
        feasibility.require_room(graph, self.real, self.backend)
        self.clock, self._history = TrialClock(), History(len(plan.layers), len(plan.links))
        #: By whole address: the single numbers that were assigned, the latest last; and the
        #: parameters that have a value for each neuron.
        self.assigned: Mapping[str, float] = {}
        self.per_neuron: frozenset[str] = frozenset()
        #: Of the variables that learn: by whole address, the values that were assigned before
        #: anything was learned; and the addresses of those that were assigned later.
        self.starts: Mapping[str, np.ndarray] = {}
        self.assigned_later: frozenset[str] = frozenset()
        #: The names of each input's columns, if it has learned a data frame.
        self.columns: Mapping[str, list[str]] = {}
        #: It goes up whenever the same samples would now give other spikes.
        self.revision = 0
        #: Threads that share a model take turns at it.
        self.lock = threading.RLock()
        #: What runs the open trial, and what gets its spikes before it is let go.
        self._open: tuple[Stepper, Callable[[Arrays], None]] | None = None
        self._use(graph, Engines(self.backend, graph, plan, self.real, ()))
        self._state = State(fresh_arrays(plan, self.seed, self.real, stored or {}))
        if not is_restored:
            feasibility.check_shipped_populations(graph)
            stability.check(plan, plan.scalars | self._state.arrays, self.notes)

    def _use(self, graph: Graph, engines: Engines) -> None:
        self.graph, self.plan = graph, engines.usual.plan
        self.engines = engines
        self._addresses: dict[str, Address] = {}
        self._parameters: dict[str, float] | None = None
        #: The engines whose notes on learning have been given, for the present parameters.
        self._prepared: set[Engine] = set()
        self.paces = {learning: Pace() for learning in (False, True)}
        self._health = self.new_health()

    def _new_engines(self, real: np.dtype) -> Engines:
        return Engines(self.backend, self.graph, self.plan, real, self.per_neuron)

    def copy(self) -> Self:
        """A simulation that is the same in everything, and shares nothing that can change."""
        with self.lock:
            self.pause()
            other = copy.copy(self)
            other._state, other._history = copy.deepcopy((self._state, self._history))
            other.notes, other.lock = Notes(self.notes), threading.RLock()
        other._use(self.graph, self._new_engines(self.real))
        return other

    def frozen_copy(self) -> Self:
        """Return a copy to run with learning off. Its input spikes are those that encode draws."""
        other = self.copy()
        other._apply_pending()
        other.clock = other.clock._replace(samples=0)
        return other

    def without_open_trial(self) -> Self:
        """Return itself if it is between trials, or a copy in which the open one is given up."""
        if not (step := self.clock.step):
            return self
        other = self.copy()
        other._apply_pending()
        other._state.progress = None
        scalars = other.parameters() | dict.fromkeys(other.plan.trial_lengths, step)
        between_trials.end_trial(other.plan, other._state, scalars, False, step)
        other.clock = other.clock._replace(step=0)
        other._rest()
        return other

    # Reading it

    @property
    def arrays(self) -> Mapping[str, np.ndarray]:
        """The neuron variables and the weights, read-only."""
        return ReadOnlyArrays(self._state.arrays)

    @property
    def state(self) -> State:
        """The whole state, read-only, for a file."""
        self.pause()
        return read_only_state(self._state)

    @property
    def history_arrays(self) -> Mapping[str, np.ndarray]:
        """The sums behind the history, read-only, for a file."""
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
        return read_only_state(self._with_batch_applied())

    def _with_batch_applied(self) -> State:
        """Return the state itself, or a copy in which any pending changes have been applied."""
        arrays = self._state.arrays
        may_wait = self.plan.batch and (self.clock.step or self.clock.samples % self.plan.batch)
        with self.lock:
            if not (may_wait and any(arrays[key].any() for key in self.plan.pending)):
                return self._state
            ended = State(copy.deepcopy(arrays))
            self.engines.usual.end_batch(ended, self.parameters() | self._learning_rates())
            return ended

    def address(self, name: str) -> Address:
        """The one variable that a user's name stands for."""
        if not isinstance(name, str) or name not in self._addresses:
            address = only_match(self.plan, name)
            self._addresses[name] = address
        return self._addresses[name]

    def parameters(self) -> dict[str, float]:
        """Every parameter that is one number, as it was set or assigned. Do not change it."""
        if self._parameters is None:
            addresses, found = self.plan.addresses, dict(self.plan.scalars)
            found |= {key: v for text, v in self.assigned.items() for key in addresses[text]}
            self._parameters = found
            for link in (link for link in self.plan.links if link.predicted):
                full = prediction_errors.full_prediction(
                    self.graph, link, self._values(), self.graph.timing.stimulus_steps
                )
                found[addresses[f"{link.name}.network.full_prediction"][0]] = float(np.mean(full))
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
        """A copy of a variable in SI units."""
        with self.lock:
            if address.is_scalar:
                return np.array(self.parameters()[address.key])
            variable = address.variable
            may_learn = (
                variable.lifetime is not Lifetime.TRIAL or variable.kind is Kind.SUBEXPRESSION
            )
            arrays = (self._with_batch_applied() if may_learn else self._state).arrays
            return address.values_in(arrays, self.parameters(), self.clock.step)

    # Changing it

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

        It keeps the state, whose queues of spikes in flight it fits to the delays.
        """
        self._state, self.clock = state, clock or self.clock
        self.assigned, self._parameters = {**self.assigned, **(assigned or {})}, None
        self.starts = {**self.starts, **(starts or {})}
        self.assigned_later = self.assigned_later.union(assigned_later)
        if history is not None:
            self._history = History(len(self.plan.layers), len(self.plan.links), history)
        state.arrays |= resized_queues(self.plan, self._values())
        self._mark_lesions()

    def keep_columns(self, columns: Mapping[str, list[str]]) -> None:
        """Remember the names of some inputs' columns, by which later data frames are ordered."""
        self.columns = {**self.columns, **columns}

    def change(
        self,
        graph: Graph,
        *,
        backend: str | None = None,
        per_neuron: Iterable[str] = (),
        is_given: Callable[[Segments], bool] = lambda _: False,
        grows: bool = False,
        keeps_spikes: bool = False,
    ) -> None:
        """Go on as another circuit with the same shapes. If that fails, nothing has changed.

        ``is_given`` says whether the user has just set a parameter, whose assigned value then goes.
        If the circuit ``grows``, it may have more parts. A change that ``keeps_spikes`` has no
        effect while learning is off, and so leaves a readout valid.
        """
        backend = choice("backend", backend or self.backend, BACKENDS)
        feasibility.require_room(graph, self.real, backend)
        if self.clock.step and graph.timing.dt != self.graph.timing.dt:
            raise InputError("dt cannot change in the middle of a trial; call end_trial first.")
        with self.lock:
            self.pause()
            old, settled = self.plan, self._with_batch_applied()
            moved = carry_over.learned_parameters(old, settled, self.seed, self.real)
            per_neuron = self.per_neuron.union(per_neuron, moved, carry_over.unpooled(old))
            plan = lowered(graph, per_neuron=per_neuron)
            is_new = graph is not self.graph
            if is_new:
                graph, plan = _with_fitting_methods(graph, plan, self.seed, per_neuron)
            carry_over.require_same_shapes(self.graph, old, graph, plan, grows)
            feasibility.check_time_step(graph)
            per_neuron = frozenset(per_neuron & plan.addresses.keys())
            engines = Engines(backend, graph, plan, self.real, per_neuron)
            # A batch goes on, unless it would now end in another way.
            goes_on = (plan.batch, plan.batch_end) == (old.batch, old.batch_end)
            before = self._state if goes_on else settled
            state, assigned = carry_over.carried_over(
                old, plan, before, self.assigned, self.seed, self.real, is_given, self.clock.step
            )
            for text, value in assigned.items():
                check_value(graph, Address(plan, text), np.array(value), assigned)
            if is_new:
                numbers = {k: v for text, v in assigned.items() for k in plan.addresses[text]}
                feasibility.check_shipped_populations(graph)
                stability.check(plan, plan.scalars | numbers | state.arrays, self.notes)
            carry_over.resume_spike_lists(graph, old, plan, state, self.clock.step)
            if goes_on:
                state.arrays |= {key: before.arrays[key] for key in old.pending}
            if plan.resets and not self.clock.step:
                state.reset(plan)
            earlier = self.graph
            with uninterrupted():
                self._history = History(len(plan.layers), len(plan.links), self._history.arrays)
                self.starts = carry_over.kept_starts(self.starts, old, before, plan, state)
                self._state, self.assigned, self.backend = state, assigned, backend
                self.per_neuron = per_neuron
                self.revision += is_new and not keeps_spikes
                self._use(graph, engines)
                self._mark_lesions()
            if is_new and self.real == np.float32:
                self._keep_precision_since(earlier, old)

    def _keep_precision_since(self, graph: Graph, plan: Plan) -> None:
        """Go on in float64 if an earlier circuit did not need it and the present one does."""
        if self._is_dtype_chosen:
            self._widen_for(precision.float32_fault(self.graph, self.plan))
        elif precision.needs_float64(self.graph, self.plan):
            self._widen_for(None if precision.needs_float64(graph, plan) else "the change")

    def _widen_for(self, fault: str | None) -> None:
        """Answer a fault of float32 with float64, or with a note if the user has chosen float32."""
        if fault and self._is_dtype_chosen:
            self.notes.once(precision.advice(fault))
        elif fault:
            real = np.dtype(np.float64)
            feasibility.require_room(self.graph, real, self.backend)
            engines = self._new_engines(real)
            self.pause()
            self._state = State(precision.widened(self._state.arrays))
            self.real, self.starts = real, precision.widened(self.starts)
            self._use(self.graph, engines)

    def prepare_for_steps(self, steps: int) -> None:
        """Refuse a trial of so many steps, or go on in float64 if float32 cannot count them."""
        if steps > LONGEST_IN_FLOAT32 and self.real == np.float32 and not self._is_dtype_chosen:
            self._widen_for(precision.LONG_TRIAL)
        precision.require_countable(steps, self.real)

    def _mark_lesions(self) -> None:
        """Tell homeostasis which neurons are silenced now."""
        found = lesions.survivors(self.graph, self.plan, self._state.arrays)
        if found.keys() - self.plan.addresses.keys():
            self.change(self.graph, per_neuron=found)
            return
        for text, shares in found.items():
            self._state.arrays[self.address(text).key][:] = shares

    def catch_up(self, connections: Collection[str]) -> None:
        """Solve the event-driven variables of some connections up to the present step."""
        if connections:
            with self.lock:
                self.pause()
                scalars, step = self.parameters(), self.clock.step
                event_driven.catch_up(self.plan, connections, self._state, scalars, step)

    def check_value(self, address: Address, values: np.ndarray) -> None:
        """Refuse values that a setting could not have, or that the time step cannot follow."""
        check_value(self.graph, address, values, self.assigned)
        if not address.is_matrix and address.affects_stability:
            stability.check_assigned(address, values, self._values(), self.notes)

    def _prepare_for(self, address: Address, values: np.ndarray) -> None:
        """Check some values, and take a better method or a wider precision if they need one.

        Then settle what must still go by the variable's old values.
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
            self._widen_for(precision.fault_of_values(address, values))
        if address.variable.lifetime is Lifetime.CONSTANT:
            self.catch_up(
                event_driven.affected_by(self.plan, self.plan.addresses[address.full_name])
            )

    def assign_number(self, address: Address, value: float) -> None:
        """Give a parameter one number for all its neurons or synapses."""
        with self.lock:
            self._prepare_for(address, np.array(value))
            keys = self.plan.addresses[address.full_name]
            self._move_spikes_in_flight(dict.fromkeys(keys, value))
            earlier = {text: v for text, v in self.assigned.items() if text != address.full_name}
            self.assigned = earlier | {address.full_name: value}
            self._parameters, self._prepared = None, set()
            self.revision += 1
            self.update_parameters(dict.fromkeys(keys, value) | self._learning_rates())

    def _move_spikes_in_flight(self, changed: Mapping[str, Any]) -> None:
        """Keep the spikes in flight on time, if delays are among some values that will change."""
        if any(pathway.delay_key in changed for pathway in self.plan.pathways):
            self.pause()
            was = self._values()
            self._state.arrays |= in_flight.carried_over(
                self.plan, self.plan, was, {**was, **changed}
            )
            self._state.drop_derived(changed)

    def assign_array(self, address: Address, values: np.ndarray, is_start: bool = False) -> None:
        """Give each neuron or synapse its value. With ``is_start``, a reset returns to it too."""
        variable = address.variable
        with self.lock:
            self._prepare_for(address, values)
            if variable.lifetime is not Lifetime.CONSTANT:
                self._forget_progress()
            if variable.lifetime is Lifetime.LEARNED:
                self._apply_pending()  # What is pending must not land on the new values.
            if address.is_matrix:
                self._state.arrays[variable.key] = np.array(
                    address.oriented(values), self.real, order="C"
                )
                self._state.drop_derived([variable.key])
            else:
                has_start = variable.start_key in self.arrays
                if address.is_scalar or address.is_pooled or (is_start and not has_start):
                    self.change(self.graph, per_neuron=[address.full_name])
                    variable = self.address(address.full_name).variable
                self._move_spikes_in_flight({variable.key: values})
                for key in (variable.key, variable.start_key) if is_start else (variable.key,):
                    self._state.arrays[key][:] = values
                self._mark_lesions()
            if variable.lifetime is Lifetime.LEARNED and (self.clock.samples or self.clock.step):
                self.assigned_later |= {address.text}
            elif variable.lifetime is Lifetime.LEARNED:
                self.starts = {**self.starts, address.full_name: np.array(values, self.real)}
            self.revision += 1

    # Whole trials

    def _learning_rates(self) -> dict[str, float]:
        return learning_rates(self.graph, self.plan, self.parameters(), self.clock.samples)

    def completed(self, job: Job, learning: bool) -> Job:
        """Return a job with the parameters as they stand, and with its place in the stream."""
        for table in job.timetables:
            precision.require_countable(table.steps, self.real)
        # With learning off, the random numbers are others than those that were learned from.
        seed = self.seed if learning else int(generator(self.seed, "evaluation").integers(2**31))
        job = replace(
            job, learning=learning, seed=seed, first=self.clock.samples, first_step=self.clock.step
        )
        return jobs.with_parameters(job, self.graph, self.plan, self.parameters())

    def _prepare_learning(self, engine: Engine, job: Job) -> None:
        """Check that the circuit can learn, and say what the user should know of how it does."""
        if engine not in self._prepared:
            learning_checks.require_hooks(self.graph)
            shown = jobs.shown_inputs(self.graph, self.plan, self.graph.inputs)
            for line in engine.notes({**job.scalars, **shown}):
                self.notes.once(line)
            self._prepared.add(engine)

    def learn(self, job: Job, receive: Receiver | None = None) -> Outcome:
        """Run a job with learning on. Afterwards the simulation is whole, and can be saved."""
        with self.lock:
            engine, job = self.engines.for_job(job), self.completed(job, learning=True)
            self._prepare_learning(engine, job)
            self.pause()
            with uninterrupted(engine.in_place):
                outcome = engine.run(self._state, job)
                with uninterrupted():
                    try:
                        if receive:
                            receive(outcome, self.parameters())
                    finally:
                        self._finish_learning(outcome)
        return outcome

    def _finish_learning(self, outcome: Outcome) -> None:
        self.paces[True].update(outcome.samples, outcome.seconds)
        self._count_learned(outcome)
        try:
            self._health.check_trials(outcome, self._state.arrays)
        finally:
            self._rest()

    def _count_learned(self, outcome: Outcome) -> None:
        """Move the history, the clock and the batch on by some trials."""
        error, of_links = prediction_errors.of_trials(
            self.graph, self.plan, self._values(), outcome
        )
        rates, clock = layer_rates(self.plan, self.graph.timing, outcome), self.clock
        self._history.add(clock.samples, error, rates, of_links)
        self.clock = clock = clock._replace(samples=clock.samples + outcome.samples, step=0)
        if self.plan.batch and clock.samples % self.plan.batch == 0:
            started = time.perf_counter()
            self.engines.usual.end_batch(self._state, self.parameters() | self._learning_rates())
            outcome.seconds += time.perf_counter() - started
        self.clock = clock._replace(seconds=clock.seconds + outcome.seconds)
        self.revision += 1
        if clock.samples % RECOMPUTE_EVERY == 0 and not self.graph.timing.batch:
            self.recompute_products()

    def evaluate(
        self,
        stream: Iterable[Job],
        receive: Receiver | None = None,
        *,
        first: int = 0,
        trying: Mapping[str, np.ndarray | float] | None = None,
        ahead: bool = False,
    ) -> Iterator[Outcome]:
        """Run some jobs with learning off, on a copy of the neurons' state.

        ``first`` is the number of the first sample. ``trying`` has other values for some
        parameters, with which a layer may run away. With ``ahead``, each outcome is what would have
        followed if its sample had been left out.
        """
        self.pause()
        learning_checks.warn_of_resets(self.graph, self.plan, self.notes)
        plan, weights, learned = self.plan, self._with_batch_applied(), self.clock.samples
        state, health, tried = weights.copy_sharing_weights(plan), self.new_health(), {}
        for key, value in (trying or {}).items():
            if key in state.arrays:
                state.arrays[key] = np.asarray(value)
            else:
                tried[key] = float(value)
        for job in stream:
            with self.lock:
                # The weights may have learned since the last job, if the caller takes turns.
                self.pause()
                if learned != self.clock.samples:
                    weights, learned = self._with_batch_applied(), self.clock.samples
                state.arrays |= weights.matrices(plan)
                state.derived = weights.derived
                engine, job = self.engines.for_job(job), self.completed(job, learning=False)
                job = replace(job, first=first, first_step=0, scalars={**job.scalars, **tried})
                if ahead:
                    blank = jobs.without_inputs(job, self.graph, plan)
                    preview = engine.run(state.copy_sharing_weights(plan), blank)
                # Such an engine finishes its job in spite of Ctrl-C, so its outcome is kept too.
                with uninterrupted(engine.in_place and receive is not None):
                    outcome = engine.run(state, job)
                    if receive:
                        with uninterrupted():
                            receive(outcome, self.parameters())
                weights.arrays |= state.matrices(plan)
            self.paces[False].update(outcome.samples, outcome.seconds)
            if trying is None:
                health.check_trials(outcome, state.arrays)
            first += outcome.samples
            yield preview if ahead else outcome

    def new_health(self) -> Health:
        """Return a watcher for another stream, which repeats no warning that has been given."""
        return Health(self.plan, self.graph.timing, self.notes, self.parameters)

    def recompute_products(self) -> None:
        """Have the products multiplied out afresh, so that their rounding cannot build up."""
        self._forget_progress()
        self._state.derived.clear()

    def _forget_progress(self) -> None:
        """Make the open trial go on from the arrays alone, since some of them have changed."""
        self.pause()
        self._state.progress = None

    def _apply_pending(self) -> None:
        """End the batch now."""
        self.pause()
        self._state = self._with_batch_applied()

    def _rest(self) -> None:
        """Reset what is not learned, if the circuit does so between trials."""
        if self.plan.resets:
            self._state.reset(self.plan)
            learning_checks.warn_of_resets(self.graph, self.plan, self.notes)

    # The steps of an `OpenTrial`

    def resume(self, job: Job, learning: bool, receive: Callable[[Arrays], None]) -> Stepper:
        """Have an engine go on with the open trial. ``receive`` gets its spikes at a pause."""
        engine, job = self.engines.for_job(job), self.completed(job, learning)
        if learning:
            self._prepare_learning(engine, job)
        self.pause()
        self._open = engine.stepper(self._state, job), receive
        return self._open[0]

    def is_running(self, stepper: Stepper | None) -> bool:
        """Return whether a stepper has not been paused since `resume` returned it."""
        return self._open is not None and self._open[0] is stepper

    def feed(self, key: str, rates: np.ndarray | float) -> None:
        """Set an input's rates for the stretch that comes next."""
        self._state.arrays[key][:] = rates

    def feed_masks(self, observed: Arrays) -> None:
        """Set which inputs are observed. The products that had the old masks are made afresh."""
        self._forget_progress()
        for key, row in observed.items():
            self.feed(key, row)

    def advance(self, steps: int, step_feeds: Arrays, learning: bool) -> tuple[Arrays, Arrays]:
        """Call `Stepper.advance`, and move the clock on by the steps that have run."""
        assert self._open
        stepper, clock, started = self._open[0], self.clock, time.perf_counter()
        try:
            return stepper.advance(steps, step_feeds)
        finally:
            spent = time.perf_counter() - started if learning else 0
            self.clock = TrialClock(clock.samples, stepper.step, clock.seconds + spent)
            self.revision += learning

    def update_parameters(self, scalars: Scalars) -> None:
        """Pass new values to the running stepper, or pause it if its products depend on them."""
        if self._open and not self._open[0].update_parameters(scalars):
            self.pause()

    def pause(self) -> None:
        """Let go of the running stepper, if there is one, so that the state is whole."""
        with self.lock:
            if self._open:
                with uninterrupted():
                    (stepper, receive), self._open = self._open, None
                    receive(stepper.take_spikes())
                    stepper.pause()

    def end_trial(self, trial: Job) -> None:
        """End the trial of the running stepper. The job has its length and its mean rates."""
        steps = trial.steps - trial.interval
        self.update_parameters(jobs.lasting_for(self.graph, self.plan, self.parameters(), steps))
        assert self._open
        (stepper, receive), self._open = self._open, None
        results = {key: self._state.arrays[key][None].copy() for key in self.plan.learning_results}
        receive(stepper.take_spikes())
        stepper.end()
        if trial.learning:
            self._count_learned(Outcome(trial, 1, results, {}, {}, 0.0))
        else:
            self.clock = self.clock._replace(samples=self.clock.samples + 1, step=0)
        self._rest()


def _with_fitting_methods(
    graph: Graph, plan: Plan, seed: int, per_neuron: Collection[str]
) -> tuple[Graph, Plan]:
    fitting = stability.with_fitting_methods(graph, plan, seed)
    return fitting, plan if fitting is graph else lowered(fitting, per_neuron=per_neuron)
