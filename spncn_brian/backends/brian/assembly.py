"""Builds a Brian2 ``Network`` from a plan."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

import numpy as np
from brian2 import (
    BrianObject,
    Clock,
    CodeRunner,
    Network,
    NetworkOperation,
    NeuronGroup,
    Quantity,
    Subgroup,
    Synapses,
    TimedArray,
    second,
)
from brian2.core.variables import ArrayVariable
from brian2.utils.stringtools import word_substitute

from spncn_brian.backends.brian.groups import (
    marker,
    neuron_group,
    opening_code,
    since_onset,
    with_copies,
)
from spncn_brian.backends.brian.isolation import SCHEDULE
from spncn_brian.backends.brian.matrices import Matrices, in_matrix, merged
from spncn_brian.backends.brian.projections import (
    Values,
    conditional_code,
    in_projection,
    sparse_synapses,
)
from spncn_brian.backends.brian.threshold_synapses import competing, relaying
from spncn_brian.backends.codegen.stages import marking_code
from spncn_brian.backends.hooks import call_hook
from spncn_brian.language.expressions import assigned_value
from spncn_brian.language.syntax import statements
from spncn_brian.language.values import unit_name
from spncn_brian.parts.ordinary.schedule import all_slots
from spncn_brian.plan.operations import (
    BETWEEN_TRIALS,
    RESCALE,
    Advance,
    Assign,
    Bound,
    Call,
    Copy,
    Fire,
    GroupOperation,
    Mean,
    OnSpike,
    Operation,
    Pathway,
    Reset,
    SparseSum,
    SparseUpdate,
    Sum,
    SumBack,
    Transfer,
    Update,
    active,
)
from spncn_brian.plan.plan import Plan

# The sample clock also ticks at t = 0, when there is no sample to close. Brian2 takes t for
# positive when it simplifies, so it would drop a comparison with zero.
_AFTER_A_SAMPLE = "{name} = int(t > dt / 2) * ({value}) + int(t < dt / 2) * {name}"


def _with_code(operations: Sequence[Operation]) -> list[Operation]:
    """Drop operations that have no code with learning off, and merge pathways where possible."""
    return merged([work for work in operations if getattr(work, "code", True)])


class Assembly:
    """The Brian2 objects of a plan. The caller sets their variables' values.

    Parameters
    ----------
    steps
        The steps of each trial.
    tables
        The values of each feed. The network reads them from ``feeds``.
    values
        The state's arrays and numbers, of which the projections' pairs and delays are built in.
    scheduled
        Whether the work between samples is part of the network. If not, the caller does it.
    ends_batches
        Whether the work at the end of a batch is part of the network.
    """

    def __init__(
        self,
        plan: Plan,
        real: np.dtype,
        learning: bool,
        steps: int,
        tables: Mapping[str, np.ndarray],
        values: Values,
        clock: Clock,
        scheduled: bool = True,
        ends_batches: bool = False,
    ) -> None:
        self.plan, self.clock, self._scheduled, self._steps = plan, clock, scheduled, steps
        self.network = Network(name="spncn")
        is_ordinary = plan.projections or any(group.role == "population" for group in plan.groups)
        self.network.schedule = list(plan.schedule) if is_ordinary and scheduled else SCHEDULE
        self.sample_clock = Clock(steps * clock.dt, name="sample_clock") if scheduled else None
        #: The objects that end a sample. They must be run once more after the last sample.
        self.closers: list[BrianObject] = []
        self.feeds: dict[str, TimedArray] = {}
        step = _with_code(active(plan.step, learning))
        self.trial_end = _with_code(active(plan.trial_end, learning))
        batch_end = active(plan.batch_end, learning) if ends_batches else []
        #: The projections' pathways that have anything to do.
        self.pathways = [work for work in step if isinstance(work, Pathway)]
        self._numbers = itertools.count(1)
        #: The group and the name of each event for a sparse sum that is scheduled already.
        self._sum_events: set[tuple[str, str]] = set()
        self._subgroups: list[Subgroup] = []  # Brian2 holds them only weakly.
        self._matrices = Matrices(
            plan, [*step, *(self.trial_end if scheduled else ()), *batch_end], scheduled
        )
        self._add_owners(step, values, real)
        self._add_feeds(tables)
        if scheduled:
            self.closers = self._schedule(self.trial_end, "start", self.sample_clock)
            if batch_end:
                batch_clock = Clock(plan.batch * steps * clock.dt, name="batch_clock")
                self._schedule(batch_end, "start", batch_clock)
            self._add_openings()
        for work in step:
            if scheduled:
                self._schedule([work], self._slot_within_step(work.slot), clock)
            elif not isinstance(work, GroupOperation):
                self._schedule([work], "synapses", clock)

    def _slot_within_step(self, slot: str) -> str:
        """Return the nearest slot from "start" to "after_end".

        A sample is opened in the first of these and monitors read in the last, so no operation may
        run outside them. Operations keep their order, as each is numbered when it is scheduled.
        """
        slots = all_slots(self.network.schedule)
        first, last = slots.index("start"), slots.index("after_end")
        return slots[min(max(slots.index(slot), first), last)]

    def _add_owners(self, step: Sequence[Operation], values: Values, real: np.dtype) -> None:
        """Create the ``NeuronGroup`` of each group and the ``Synapses`` of each connection."""
        plan, clock, matrices = self.plan, self.clock, self._matrices
        early = {
            plan.projection(w.owner).group(w.side)
            for w in self.pathways
            if plan.runs_before_threshold(w)
        }
        self.groups: dict[str, NeuronGroup] = {}
        for group in plan.groups:
            events = matrices.events(group.name)
            if group.name in early and self._scheduled:
                events["began"] = "s > 0"
            self.groups[group.name] = neuron_group(
                group, clock, real, matrices.norms(group.name), events
            )
        self.synapses = {
            m.name: matrices.synapses(m, self.groups, clock, real) for m in plan.connections
        }
        for projection in plan.projections:
            own = [work for work in step if getattr(work, "owner", "") == projection.name]
            self.synapses[projection.name] = sparse_synapses(
                plan,
                projection,
                own,
                self.groups | self.synapses,
                values,
                clock,
                real,
                "began" if self._scheduled else "spike",
            )
        self.network.add(*self.groups.values(), *self.synapses.values())

    def _add_openings(self) -> None:
        """Schedule the start of each sample, and then the events for the last step's spikes."""
        for plan_group in self.plan.groups:
            code = opening_code(self.plan, plan_group, self._steps, self.feeds)
            self._set_time(
                [self._add_runner(self.groups[plan_group.name], code)], "start", self.sample_clock
            )
        for projection in self.plan.projections if self.plan.resets else ():
            if projection.transient:
                code = "\n".join(f"{name} = initial_{name}" for name in projection.transient)
                runner = self._add_runner(self.synapses[projection.name], code)
                self._set_time([runner], "start", self.sample_clock)
        for group in self.groups.values():
            events = [event for event in ("fired", "began") if event in group.events]
            self._set_time([group.thresholder[event] for event in events], "start", self.clock)
            if "firing" in group.events:
                group.set_event_schedule("firing", when="end", order=-1)

    def _add_feeds(self, tables: Mapping[str, np.ndarray]) -> None:
        """Make a ``TimedArray`` of each feed, and schedule the reading of those for each step."""
        for variable, table in tables.items():
            owner, name = self.plan.variables[variable].owner, self.plan.variables[variable].name
            group, function = self.groups[owner], f"feed_{owner}_{name}"
            steps = self._steps if variable in self.plan.feeds else 1
            values = np.array(table, float)
            self.feeds[variable] = TimedArray(values, steps * self.clock.dt, name=function)
            group.namespace[function] = self.feeds[variable]
            if variable not in self.plan.feeds:
                self._set_time(
                    [self._add_runner(group, f"{name} = {function}(t, i)")], "start", self.clock
                )

    def _add_runner(self, owner: NeuronGroup | Synapses, code: str) -> CodeRunner:
        runner = CodeRunner(
            owner,
            "stateupdate",
            code,
            clock=self.clock,
            name=f"{owner.name}_run_regularly_{next(self._numbers)}",
            check_units=False,
            override_conditional_write=["not_refractory"],
        )
        owner.contained_objects.append(runner)
        return runner

    def _add_sum(
        self, source: NeuronGroup, target: NeuronGroup, equation: str, **pairs: str | np.ndarray
    ) -> BrianObject:
        """Add synapses that sum an expression into a target; return the object that does it."""
        name = f"{source.name}_to_{target.name}_{next(self._numbers)}"
        link = Synapses(
            source, target, f"{equation} (summed)", clock=self.clock, namespace={}, name=name
        )
        link.connect(**pairs)
        self.network.add(link)
        return next(iter(link.summed_updaters.values()))

    def _set_time(self, objects: list[BrianObject], when: str, clock: Clock) -> None:
        """Run some objects in a slot, after everything that has been scheduled there so far."""
        for member in objects:
            member.when, member.order, member._clock = when, next(self._numbers), clock

    def _schedule(self, operations: list[Operation], when: str, clock: Clock) -> list[BrianObject]:
        objects = [made for work in operations for made in self._OBJECTS[type(work)](self, work)]
        self._set_time(objects, when, clock)
        return objects

    def _advance(self, operation: Advance) -> list[BrianObject]:
        return [self.groups[operation.owner].state_updater]

    def _fire(self, operation: Fire) -> list[BrianObject]:
        """Return the threshold, preceded by the count of rivals or by a relay's routes."""
        plan_group, group = self.plan.group(operation.owner), self.groups[operation.owner]
        objects = [group.thresholder["spike"]]
        if plan_group.competition:
            synapses = competing(group, plan_group)
            self.network.add(synapses)
            objects = [group.thresholder["candidate"], synapses.pre, *objects]
        elif relay := plan_group.relay:
            synapses = relaying(self.groups[relay.source], group, relay, self.plan)
            self.network.add(synapses)
            objects = [synapses.pre, *objects]
        # The reset sets s, which is too late for whatever reads it before then.
        spike_keys = {f"{group.name}.s", f"{group.name}.{plan_group.pulse}"}
        before_reset = self.plan.between(Fire, Reset, group.name)
        if any(work.reads(self.plan) & spike_keys for work in before_reset):
            objects.append(marker(group, marking_code(plan_group)))
        return objects

    def _reset(self, operation: Reset) -> list[BrianObject]:
        return [self.groups[operation.owner].resetter["spike"]]

    def _pathway(self, operation: Pathway) -> list[BrianObject]:
        return [getattr(self.synapses[operation.owner], operation.pathway)]

    def _sparse_sum(self, operation: SparseSum) -> list[BrianObject]:
        return [
            self.synapses[operation.owner].summed_updaters[f"{operation.target}_{operation.side}"]
        ]

    def _sparse_update(self, operation: SparseUpdate) -> list[BrianObject]:
        synapses = self.synapses[operation.owner]
        code = in_projection(with_copies(conditional_code(self.plan, operation)))
        if operation.slot in BETWEEN_TRIALS:
            code = _skipped_at_zero(code, synapses)
        return [self._add_runner(synapses, code)]

    def _on_spike(self, operation: OnSpike) -> list[BrianObject]:
        return [getattr(self.synapses[operation.owner], self._matrices.pathway(operation))]

    def _sum(self, operation: Sum) -> list[BrianObject]:
        synapses, connection = self.synapses[operation.owner], self.plan.connection(operation.owner)
        if not self._matrices.is_sparse(operation):
            return [synapses.summed_updaters[f"{operation.target}_post"]]
        objects = [
            self._add_runner(self.groups[connection.post], f"{operation.target} = 0"),
            getattr(synapses, self._matrices.pathway(operation)),
        ]
        # Several sums may share an event, which must then be found before the first of them.
        event = f"has_{operation.sparse}"
        if (connection.pre, event) not in self._sum_events:
            self._sum_events.add((connection.pre, event))
            objects.insert(0, self.groups[connection.pre].thresholder[event])
        return objects

    def _bound(self, operation: Bound) -> list[BrianObject]:
        synapses, connection = self.synapses[operation.owner], self.plan.connection(operation.owner)
        norm = f"norm_of_{connection.name}_{connection.rows}"
        code = f"{connection.weight} = {connection.weight} * ({RESCALE.format(norm=norm)})"
        if operation.slot in BETWEEN_TRIALS:
            code = _skipped_at_zero(code, synapses)
        return [synapses.summed_updaters[norm], self._add_runner(synapses, code)]

    def _update(self, operation: Update) -> list[BrianObject]:
        synapses, code = self.synapses[operation.owner], operation.code
        code = (
            _skipped_at_zero(code, synapses)
            if operation.slot in BETWEEN_TRIALS
            else in_matrix(code)
        )
        return [self._add_runner(synapses, code)]

    def _assign(self, operation: Assign) -> list[BrianObject]:
        group, code = self.groups[operation.owner], conditional_code(self.plan, operation)
        builds_on_itself = operation.reads(self.plan) & operation.writes(self.plan)
        if operation.slot in BETWEEN_TRIALS and (operation.plastic or builds_on_itself):
            return [self._add_runner(group, _skipped_at_zero(code, group))]
        code = since_onset(with_copies(code) if operation.name else code)
        neurons = operation.neurons
        if not neurons:
            return [self._add_runner(group, code)]
        subgroup = Subgroup(group, neurons.start, neurons.stop, name=f"{operation.name}_subgroup")
        self._subgroups.append(subgroup)
        whole = {"i": f"(i + {neurons.start})", "N": str(len(group))}
        runner = self._add_runner(subgroup, word_substitute(code, whole))
        group.contained_objects.append(runner)
        return [runner]

    def _transfer(self, operation: Transfer, **pairs: str | np.ndarray) -> list[BrianObject]:
        source, target = (self.plan.variables[key] for key in (operation.source, operation.target))
        ends = self.groups[source.owner], self.groups[target.owner]
        equation = f"{target.name}_post = {source.name}_pre : {unit_name(target.dimensions)}"
        return [self._add_sum(*ends, equation, **pairs)]

    def _copy(self, operation: Copy) -> list[BrianObject]:
        sources = self.plan.group(operation.source).size
        targets = self.plan.group(operation.target).size
        return self._transfer(operation, i=np.arange(targets) % sources, j=np.arange(targets))

    def _sum_back(self, operation: SumBack) -> list[BrianObject]:
        relay = self.plan.relays[self.plan.variables[operation.source].owner]
        return self._transfer(operation, i=relay.routes.pairs.targets, j=relay.routes.pairs.sources)

    def _hook(self, operation: Call) -> list[BrianObject]:
        def values(key: str) -> np.ndarray:
            return self.variable(key).get_value()

        def blocks(key: str) -> np.ndarray:
            # Brian2 orders synapses by their sources, which for E are the lower neurons.
            upper, lower = self.plan.block(key)
            if self.plan.connection(key).rows == "pre":
                return values(key).reshape(-1, upper, lower)
            return values(key).reshape(-1, lower, upper).swapaxes(1, 2)

        hook = NetworkOperation(
            lambda: call_hook(self.plan, operation, values, blocks), clock=self.clock
        )
        self.network.add(hook)
        return [hook]

    def _mean(self, operation: Mean) -> list[BrianObject]:
        source, target = (self.plan.variables[key] for key in (operation.source, operation.target))
        owner, given, taken = source.owner, source.name, target.name
        group, neurons = self.groups[owner], np.arange(len(self.groups[owner]))
        place, feature = np.divmod(neurons, len(group) // self.plan.group(owner).places)
        pools = {"all": 0 * place, "place": place, "feature": feature}[operation.over]
        name = f"mean_of_{owner}_{next(self._numbers)}"
        pool = NeuronGroup(int(pools.max()) + 1, "total : 1", clock=self.clock, name=name)
        self.network.add(pool)
        # In C++, Brian2 would divide one whole number by another in float32.
        mean = f"{taken}_post = total_pre / {len(group) / len(pool)} : 1"
        return [
            self._add_sum(group, pool, f"total_post = {given}_pre : 1", i=neurons, j=pools),
            self._add_sum(pool, group, mean, i=pools, j=neurons),
        ]

    #: For each kind of operation, the method that returns its Brian2 objects in their order.
    _OBJECTS: ClassVar[dict[type, Callable[..., list[BrianObject]]]] = {
        Advance: _advance,
        Fire: _fire,
        Reset: _reset,
        Pathway: _pathway,
        SparseSum: _sparse_sum,
        SparseUpdate: _sparse_update,
        OnSpike: _on_spike,
        Sum: _sum,
        Bound: _bound,
        Update: _update,
        Assign: _assign,
        Copy: _copy,
        SumBack: _sum_back,
        Mean: _mean,
        Call: _hook,
    }

    def variable(self, key: str) -> ArrayVariable:
        """Return Brian2's variable for a key."""
        # The groups also have a clock and initial values, which are no variables of the plan.
        owner, _, name = key.partition(".")
        return (self.groups | self.synapses)[owner].variables[name or self.plan.variables[key].name]

    def duration(self, samples: int) -> Quantity:
        """Return the time that some samples take."""
        return samples * self._steps * self.plan.dt * second


def _skipped_at_zero(code: str, owner: NeuronGroup | Synapses) -> str:
    """Rewrite the code that ends a sample, so that it changes no variable at t = 0."""
    lines = []
    for name, operator, value in statements(code):
        line = _AFTER_A_SAMPLE if name in owner.variables else "{name} = {value}"
        lines.append(line.format(name=name, value=assigned_value(name, operator, value)))
    return "\n".join(lines)
