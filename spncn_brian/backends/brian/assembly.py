"""A plan as a Brian2 ``Network``."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, TypeVar

import numpy as np
from brian2 import (
    BrianObject,
    Clock,
    CodeRunner,
    Network,
    NetworkOperation,
    NeuronGroup,
    Quantity,
    Synapses,
    TimedArray,
    second,
)
from brian2.core.variables import ArrayVariable
from brian2.parsing.statements import parse_statement
from brian2.utils.stringtools import word_substitute

from spncn_brian.backends.brian.groups import neuron_group, opening_code, since_onset, with_copies
from spncn_brian.backends.brian.hooks import call_hook
from spncn_brian.backends.brian.isolation import SCHEDULE
from spncn_brian.backends.brian.layout import connect_places
from spncn_brian.backends.brian.threshold_synapses import competing, relaying
from spncn_brian.language import syntax
from spncn_brian.plan.connections import Connection
from spncn_brian.plan.operations import (
    SHRINK,
    Assign,
    Bound,
    Call,
    Copy,
    Mean,
    OnSpike,
    Operation,
    Sum,
    SumBack,
    Transfer,
    Update,
    active,
)
from spncn_brian.plan.plan import Plan

Work = TypeVar("Work", bound=Operation)

# The sample clock also ticks at t = 0, when there is no sample to close. Brian2 takes t for
# positive when it simplifies, so it would drop a comparison with zero.
_AFTER_A_SAMPLE = "{name} = int(t > dt / 2) * ({value}) + int(t < dt / 2) * {name}"
_BETWEEN_TRIALS = ("trial_end", "batch_end")


def _commute(first: str, second: str) -> bool:
    """Whether it makes no difference if other synapses run ``first`` before or after ``second``."""

    def reads_written(reader: str, writer: str) -> bool:
        shared = {
            name for name in syntax.assigned_names(writer) if name.endswith(("_pre", "_post"))
        }
        return bool(shared & syntax.names_in(reader))

    return not (reads_written(first, second) or reads_written(second, first))


def merged(operations: Sequence[Operation]) -> list[Operation]:
    """The operations, with consecutive code for the same spikes as one pathway where it can be."""
    joined: list[Operation] = []
    for work in operations:
        last = joined[-1] if joined else None
        if (
            isinstance(last, OnSpike)
            and isinstance(work, OnSpike)
            and (last.owner, last.side) == (work.owner, work.side)
            and _commute(last.code, work.code)
        ):
            joined[-1] = replace(last, code=f"{last.code}\n{work.code}")
        else:
            joined.append(work)
    return joined


def _in_synapses(code: str) -> str:
    return word_substitute(with_copies(code), {"step": "step_pre"})


class Assembly:
    """The Brian2 objects of a plan, whose variables are still to be set.

    Parameters
    ----------
    steps
        The steps of each trial.
    tables
        The values of each feed. The network reads them from ``feeds``.
    scheduled
        Whether the work between samples is part of the network. If not, the caller does it.
    ends_batches
        Likewise for the end of a batch.
    """

    def __init__(
        self,
        plan: Plan,
        real: np.dtype,
        learning: bool,
        steps: int,
        tables: Mapping[str, np.ndarray],
        clock: Clock,
        scheduled: bool = True,
        ends_batches: bool = False,
    ) -> None:
        self.plan, self.clock, self._scheduled = plan, clock, scheduled
        self._steps = steps
        self.network = Network(name="spncn")
        self.network.schedule = SCHEDULE
        self.sample_clock = Clock(steps * clock.dt, name="sample_clock") if scheduled else None
        #: What ends a sample. It must run once more after the last one.
        self.closers: list[BrianObject] = []
        self.feeds: dict[str, TimedArray] = {}
        self._before, self._after, self.close = (
            merged(active(part, learning))
            for part in (plan.before_neurons, plan.after_neurons, plan.trial_end)
        )
        batch_end = active(plan.batch_end, learning) if ends_batches else []
        trial_end = self.close if scheduled else []
        self._operations = [*self._before, *self._after, *trial_end, *batch_end]
        self._numbers = itertools.count(1)
        self.groups = {
            p.name: neuron_group(p, clock, real, self._norms(p.name), self._events(p.name))
            for p in plan.groups
        }
        self.synapses = {p.name: self._synapses(p, real) for p in plan.connections}
        self.network.add(*self.groups.values(), *self.synapses.values())
        self._add_feeds(tables)
        self._order_thresholds()
        self._schedule(self._before, "synapses", clock)
        self._schedule(self._after, "end", clock)
        if scheduled:
            self.closers = self._schedule(self.close, "start", self.sample_clock)
            if batch_end:
                batch_clock = Clock(plan.batch * steps * clock.dt, name="batch_clock")
                self._schedule(batch_end, "start", batch_clock)
            for population in plan.groups:
                code = opening_code(plan, population, steps, self.feeds)
                self._place(
                    [self._runner(self.groups[population.name], code)], "start", self.sample_clock
                )

    def _of_kind(self, kind: type[Work], connection: str | None = None) -> list[Work]:
        chosen = [work for work in self._operations if isinstance(work, kind)]
        return [work for work in chosen if connection in (None, getattr(work, "owner", None))]

    def _norms(self, population: str) -> list[str]:
        bounded = (self.plan.connection(bound.owner) for bound in self._of_kind(Bound))
        return [f"norm_of_{p.name} : 1" for p in bounded if p.group(p.rows) == population]

    def _is_sparse(self, operation: Sum) -> bool:
        return bool(operation.sparse) and self._scheduled

    def _events(self, population: str) -> dict[str, str]:
        """Last step's spikes are read from ``s``, which is reset and saved like any variable."""
        neurons = self.plan.group(population)
        events = {"fired": f"{neurons.pulse} > 0"} if self._scheduled else {}
        if neurons.has_wide_spikes:
            events["firing"] = f"{neurons.pulse} > 0"
        for total in filter(self._is_sparse, self._of_kind(Sum)):
            if self.plan.connection(total.owner).pre == population:
                events[f"has_{total.sparse}"] = f"{total.sparse} != 0"
        return events

    def _trigger(self, operation: OnSpike) -> str:
        """The event of the spikes that were on in the last step, or that are on in this one."""
        if self._scheduled and operation.slot == "synapses":
            return "fired"
        source = self.plan.connection(operation.owner).group(operation.side)
        return "firing" if self.plan.group(source).has_wide_spikes else "spike"

    def _pathway(self, operation: Operation) -> str:
        side = getattr(operation, "side", "pre")
        return f"{side}{self._operations.index(operation)}" if self._scheduled else side

    def _synapses(self, connection: Connection, real: np.dtype) -> Synapses:
        name, weight = connection.name, connection.weight
        model = [connection.text]
        code: dict[str, dict[str, str]] = {"pre": {}, "post": {}}
        events = {}
        for work in self._of_kind(OnSpike, name):
            code[work.side][self._pathway(work)] = _in_synapses(work.code)
            events[self._pathway(work)] = self._trigger(work)
        for total in self._of_kind(Sum, name):
            if self._is_sparse(total):
                code["pre"][self._pathway(total)] = f"{total.target}_post += {total.expression}"
                events[self._pathway(total)] = f"has_{total.sparse}"
            else:
                model.append(f"{total.target}_post = {total.expression} : 1 (summed)")
        if self._of_kind(Bound, name):
            model.append(f"norm_of_{name}_{connection.rows} = {weight}**2 : 1 (summed)")
        synapses = Synapses(
            self.groups[connection.pre],
            self.groups[connection.post],
            "\n".join(model),
            on_pre=code["pre"] or None,
            on_post=code["post"] or None,
            on_event=events,
            namespace={},
            dtype=dict.fromkeys(connection.arrays, real.type),
            clock=self.clock,
            name=name,
        )
        connect_places(synapses, connection.places)
        return synapses

    def _add_feeds(self, tables: Mapping[str, np.ndarray]) -> None:
        for variable, table in tables.items():
            owner, name = self.plan.variables[variable].owner, self.plan.variables[variable].name
            group, function = self.groups[owner], f"feed_{owner}_{name}"
            steps = self._steps if variable in self.plan.feeds else 1
            values = np.array(table, float)
            self.feeds[variable] = TimedArray(values, steps * self.clock.dt, name=function)
            group.namespace[function] = self.feeds[variable]
            if variable not in self.plan.feeds:
                self._place(
                    [self._runner(group, f"{name} = {function}(t, i)")], "start", self.clock
                )
        for group in self.groups.values():
            if "fired" in group.events:
                group.set_event_schedule("fired", when="synapses", order=-1)
            if "firing" in group.events:
                group.set_event_schedule("firing", when="end", order=-1)

    def _order_thresholds(self) -> None:
        """Count the rivals before a threshold, and hand spikes on before that of their relay."""
        if not any(group.competition or group.relay for group in self.plan.groups):
            return
        for population in self.plan.groups:
            group, objects = self.groups[population.name], []
            if population.competition:
                synapses = competing(group, population)
                self.network.add(synapses)
                objects = [group.thresholder["candidate"], synapses.pre]
            elif relay := population.relay:
                synapses = relaying(self.groups[relay.source], group, relay, self.plan)
                self.network.add(synapses)
                objects = [synapses.pre]
            self._place([*objects, group.thresholder["spike"]], "thresholds", self.clock)

    def _runner(self, owner: NeuronGroup | Synapses, code: str) -> CodeRunner:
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

    def _summing(
        self, source: NeuronGroup, target: NeuronGroup, equation: str, **pairs: str | np.ndarray
    ) -> BrianObject:
        name = f"{source.name}_to_{target.name}_{next(self._numbers)}"
        link = Synapses(
            source, target, f"{equation} : 1 (summed)", clock=self.clock, namespace={}, name=name
        )
        link.connect(**pairs)
        self.network.add(link)
        return next(iter(link.summed_updaters.values()))

    def _place(self, objects: list[BrianObject], when: str, clock: Clock) -> None:
        for member in objects:
            member.when, member.order, member._clock = when, next(self._numbers), clock

    def _schedule(self, operations: list[Operation], when: str, clock: Clock) -> list[BrianObject]:
        objects = [made for work in operations for made in self._OBJECTS[type(work)](self, work)]
        self._place(objects, when, clock)
        return objects

    def _on_spike(self, operation: OnSpike) -> list[BrianObject]:
        return [getattr(self.synapses[operation.owner], self._pathway(operation))]

    def _sum(self, operation: Sum) -> list[BrianObject]:
        synapses, connection = self.synapses[operation.owner], self.plan.connection(operation.owner)
        if not self._is_sparse(operation):
            return [synapses.summed_updaters[f"{operation.target}_post"]]
        return [
            self.groups[connection.pre].thresholder[f"has_{operation.sparse}"],
            self._runner(self.groups[connection.post], f"{operation.target} = 0"),
            getattr(synapses, self._pathway(operation)),
        ]

    def _bound(self, operation: Bound) -> list[BrianObject]:
        synapses, connection = self.synapses[operation.owner], self.plan.connection(operation.owner)
        norm = f"norm_of_{connection.name}_{connection.rows}"
        code = f"{connection.weight} = {connection.weight} * ({SHRINK.format(norm=norm)})"
        code = _guarded(code, synapses) if operation.slot in _BETWEEN_TRIALS else code
        return [synapses.summed_updaters[norm], self._runner(synapses, code)]

    def _update(self, operation: Update) -> list[BrianObject]:
        synapses, code = self.synapses[operation.owner], operation.code
        code = _guarded(code, synapses) if operation.slot in _BETWEEN_TRIALS else _in_synapses(code)
        return [self._runner(synapses, code)]

    def _assign(self, operation: Assign) -> list[BrianObject]:
        group, code = self.groups[operation.owner], operation.code
        is_guarded = operation.slot in _BETWEEN_TRIALS and operation.plastic
        return [self._runner(group, _guarded(code, group) if is_guarded else since_onset(code))]

    def _transfer(self, operation: Transfer, **pairs: str | np.ndarray) -> list[BrianObject]:
        source, target = (self.plan.variables[key] for key in (operation.source, operation.target))
        ends = self.groups[source.owner], self.groups[target.owner]
        return [self._summing(*ends, f"{target.name}_post = {source.name}_pre", **pairs)]

    def _copy(self, operation: Copy) -> list[BrianObject]:
        return self._transfer(operation, j="i")

    def _sum_back(self, operation: SumBack) -> list[BrianObject]:
        relay = self.plan.relays[self.plan.variables[operation.source].owner]
        return self._transfer(operation, i=relay.routes.pairs.targets, j=relay.routes.pairs.sources)

    def _hook(self, operation: Call) -> list[BrianObject]:
        hook = NetworkOperation(
            lambda: call_hook(self.plan, operation, self.variable), clock=self.clock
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
        mean = f"{taken}_post = total_pre / {len(group) / len(pool)}"
        return [
            self._summing(group, pool, f"total_post = {given}_pre", i=neurons, j=pools),
            self._summing(pool, group, mean, i=pools, j=neurons),
        ]

    #: What makes the Brian2 objects that do an operation's work, in order.
    _OBJECTS: ClassVar[dict[type, Callable[..., list[BrianObject]]]] = {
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
        """Brian2's variable behind a key."""
        # The groups also have a clock and initial values, which are no variables of the plan.
        owner, _, name = key.partition(".")
        return (self.groups | self.synapses)[owner].variables[name or self.plan.variables[key].name]

    def duration(self, samples: int) -> Quantity:
        """The time that some samples take."""
        return samples * self._steps * self.plan.dt * second


def _guarded(code: str, owner: NeuronGroup | Synapses) -> str:
    """Code that leaves its owner's variables alone at t = 0."""
    lines = []
    for name, assignment, value, _ in map(parse_statement, code.splitlines()):
        value = value if assignment == "=" else f"{name} {assignment[:-1]} ({value})"
        line = _AFTER_A_SAMPLE if name in owner.variables else "{name} = {value}"
        lines.append(line.format(name=name, value=value))
    return "\n".join(lines)
