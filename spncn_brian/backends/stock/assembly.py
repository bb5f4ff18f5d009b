"""A plan as a Brian2 ``Network``."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from brian2 import (
    Clock,
    CodeRunner,
    Network,
    NetworkOperation,
    NeuronGroup,
    Synapses,
    TimedArray,
    second,
)
from brian2.parsing.statements import parse_statement
from brian2.utils.stringtools import word_substitute

from spncn_brian.backends.base import active
from spncn_brian.backends.stock.groups import neuron_group, opening_code, since_onset, with_copies
from spncn_brian.backends.stock.isolation import SCHEDULE
from spncn_brian.backends.stock.layout import connect_places
from spncn_brian.backends.stock.spread import competing, relaying
from spncn_brian.network import language
from spncn_brian.network.plan import (
    SHRINK,
    Assign,
    Bound,
    Call,
    Copy,
    Mean,
    OnSpike,
    Operation,
    Plan,
    Projection,
    Sum,
    SumBack,
    Update,
)
from spncn_brian.network.rules import Level

# The sample clock also ticks at t = 0, when there is no sample to close. Brian2 takes t for
# positive when it simplifies, so it would drop a comparison with zero.
_AFTER_A_SAMPLE = "{name} = int(t > dt / 2) * ({value}) + int(t < dt / 2) * {name}"


def _commute(first: str, second: str) -> bool:
    """Whether it makes no difference if other synapses run ``first`` before or after ``second``."""

    def reads_written(reader: str, writer: str) -> bool:
        shared = {
            name for name in language.assigned_names(writer) if name.endswith(("_pre", "_post"))
        }
        return bool(shared & language.names_in(reader))

    return not (reads_written(first, second) or reads_written(second, first))


def merged(operations: Sequence[Operation]) -> list[Operation]:
    """The operations, with consecutive code for the same spikes as one pathway where it can be."""
    joined: list[Operation] = []
    for one in operations:
        match joined[-1:], one:
            case [OnSpike(name, side, code)], OnSpike() if (name, side) == (
                one.projection,
                one.side,
            ) and _commute(code, one.code):
                joined[-1] = OnSpike(name, side, f"{code}\n{one.code}")
            case _:
                joined.append(one)
    return joined


def _in_synapses(code: str) -> str:
    return word_substitute(with_copies(code), {"step": "step_pre"})


class Assembly:
    """The Brian2 objects of a plan, whose variables are still to be set.

    Parameters
    ----------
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
        tables: Mapping[str, np.ndarray],
        clock: Clock,
        scheduled: bool = True,
        ends_batches: bool = False,
    ) -> None:
        self.plan, self.clock, self._scheduled = plan, clock, scheduled
        self.network = Network(name="spncn")
        self.network.schedule = SCHEDULE
        self.sample_clock = Clock(plan.steps * clock.dt, name="sample_clock") if scheduled else None
        #: What ends a sample. It must run once more after the last one.
        self.closers: list[Any] = []
        self.feeds: dict[str, TimedArray] = {}
        self._before, self._after, self.close = (
            merged(active(part, learning)) for part in (plan.before, plan.after, plan.close)
        )
        batch_end = active(plan.batch_end, learning) * ends_batches
        self._operations = [*self._before, *self._after, *self.close * scheduled, *batch_end]
        self._numbers = itertools.count(1)
        self.groups = {
            p.name: neuron_group(p, clock, real, self._norms(p.name), self._events(p.name))
            for p in plan.populations
        }
        self.synapses = {p.name: self._synapses(p, real) for p in plan.projections}
        self.network.add(*self.groups.values(), *self.synapses.values())
        self._add_feeds(tables)
        self._order_thresholds()
        self._schedule(self._before, "synapses", clock)
        self._schedule(self._after, "end", clock)
        if scheduled:
            self.closers = self._schedule(self.close, "start", self.sample_clock)
            if batch_end:
                batch_clock = Clock(plan.batch * plan.steps * clock.dt, name="batch_clock")
                self._schedule(batch_end, "start", batch_clock)
            for population in plan.populations:
                code = opening_code(plan, population, self.feeds)
                self._place(
                    [self._runner(self.groups[population.name], code)], "start", self.sample_clock
                )

    def _of_kind(self, kind: type, projection: str | None = None) -> list[Any]:
        chosen: list[Any] = [one for one in self._operations if isinstance(one, kind)]
        return [one for one in chosen if projection in (None, getattr(one, "projection", None))]

    def _norms(self, population: str) -> list[str]:
        bounded = (self.plan.projection(one.projection) for one in self._of_kind(Bound))
        return [f"norm_of_{p.name} : 1" for p in bounded if p.population(p.rows) == population]

    def _is_sparse(self, operation: Sum) -> bool:
        return bool(operation.sparse) and self._scheduled

    def _events(self, population: str) -> dict[str, str]:
        """Last step's spikes are read from ``s``, which is reset and saved like any variable."""
        neurons = self.plan.population(population)
        events = {"fired": f"{neurons.pulse} > 0"} if self._scheduled else {}
        if neurons.has_wide_spikes:
            events["firing"] = f"{neurons.pulse} > 0"
        for one in filter(self._is_sparse, self._of_kind(Sum)):
            if self.plan.projection(one.projection).pre == population:
                events[f"has_{one.sparse}"] = f"{one.sparse} != 0"
        return events

    def _trigger(self, operation: OnSpike) -> str:
        """The event of the spikes that were on in the last step, or that are on in this one."""
        if self._scheduled and operation in self._before:
            return "fired"
        source = self.plan.projection(operation.projection).population(operation.side)
        return "firing" if self.plan.population(source).has_wide_spikes else "spike"

    def _pathway(self, operation: Any) -> str:
        side = getattr(operation, "side", "pre")
        return f"{side}{self._operations.index(operation)}" if self._scheduled else side

    def _synapses(self, projection: Projection, real: np.dtype) -> Synapses:
        name, weight = projection.name, projection.weight
        model = [projection.text]
        code: dict[str, dict[str, str]] = {"pre": {}, "post": {}}
        events = {}
        for one in self._of_kind(OnSpike, name):
            code[one.side][self._pathway(one)] = _in_synapses(one.code)
            events[self._pathway(one)] = self._trigger(one)
        for one in self._of_kind(Sum, name):
            if self._is_sparse(one):
                code["pre"][self._pathway(one)] = f"{one.target}_post += {one.expression}"
                events[self._pathway(one)] = f"has_{one.sparse}"
            else:
                model.append(f"{one.target}_post = {one.expression} : 1 (summed)")
        if self._of_kind(Bound, name):
            model.append(f"norm_of_{name}_{projection.rows} = {weight}**2 : 1 (summed)")
        synapses = Synapses(
            self.groups[projection.pre],
            self.groups[projection.post],
            "\n".join(model),
            on_pre=code["pre"] or None,
            on_post=code["post"] or None,
            on_event=events,
            namespace={},
            dtype=dict.fromkeys(projection.arrays, real.type),
            clock=self.clock,
            name=name,
        )
        connect_places(synapses, projection.places)
        return synapses

    def _add_feeds(self, tables: Mapping[str, np.ndarray]) -> None:
        for variable, table in tables.items():
            owner, _, name = variable.partition(".")
            group, function = self.groups[owner], f"feed_{owner}_{name}"
            steps = self.plan.steps if variable in self.plan.feeds else 1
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
        if not any(one.competition or one.relay for one in self.plan.populations):
            return
        for population in self.plan.populations:
            group, objects = self.groups[population.name], []
            if population.competition:
                synapses = competing(group, population)
                objects = [group.thresholder["candidate"], synapses.pre]
            elif relay := population.relay:
                synapses = relaying(self.groups[relay.source], group, relay, self.plan)
                objects = [synapses.pre]
            self.network.add(*[synapses] if objects else [])
            self._place([*objects, group.thresholder["spike"]], "thresholds", self.clock)

    def _runner(self, owner: Any, code: str) -> CodeRunner:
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

    def _summing(self, source: Any, target: Any, equation: str, **pairs: Any) -> Any:
        name = f"{source.name}_to_{target.name}_{next(self._numbers)}"
        link = Synapses(
            source, target, f"{equation} : 1 (summed)", clock=self.clock, namespace={}, name=name
        )
        link.connect(**pairs)
        self.network.add(link)
        return next(iter(link.summed_updaters.values()))

    def _place(self, objects: list[Any], when: str, clock: Any) -> None:
        for one in objects:
            one.when, one.order, one._clock = when, next(self._numbers), clock

    def _schedule(self, operations: list[Operation], when: str, clock: Any) -> list[Any]:
        objects = [one for op in operations for one in self._objects(op, closing=when == "start")]
        self._place(objects, when, clock)
        return objects

    def _objects(self, operation: Operation, closing: bool) -> list[Any]:
        """The Brian2 objects that do an operation's work, in order."""
        match operation:
            case OnSpike(projection=name):
                return [getattr(self.synapses[name], self._pathway(operation))]
            case Sum(projection=name, target=target) if self._is_sparse(operation):
                synapses = self.synapses[name]
                projection = self.plan.projection(name)
                return [
                    self.groups[projection.pre].thresholder[f"has_{operation.sparse}"],
                    self._runner(self.groups[projection.post], f"{target} = 0"),
                    getattr(synapses, self._pathway(operation)),
                ]
            case Sum(projection=name, target=target):
                return [self.synapses[name].summed_updaters[f"{target}_post"]]
            case Bound(projection=name):
                projection, synapses = self.plan.projection(name), self.synapses[name]
                norm = f"norm_of_{name}_{projection.rows}"
                code = f"{projection.weight} = {projection.weight} * ({SHRINK.format(norm=norm)})"
                runner = self._runner(synapses, _guarded(code, synapses) if closing else code)
                return [synapses.summed_updaters[norm], runner]
            case Update(projection=name, code=code):
                code = _guarded(code, self.synapses[name]) if closing else _in_synapses(code)
                return [self._runner(self.synapses[name], code)]
            case Assign(population=name, code=code):
                group, guard = self.groups[name], closing and operation.plastic
                return [self._runner(group, _guarded(code, group) if guard else since_onset(code))]
            case Copy(source=source, target=target):
                (giver, given), (taker, taken) = source.split("."), target.split(".")
                ends = self.groups[giver], self.groups[taker]
                return [self._summing(*ends, f"{taken}_post = {given}_pre", j="i")]
            case SumBack(source=source, target=target):
                (giver, given), (taker, taken) = source.split("."), target.split(".")
                sources, targets, _ = self.plan.relays[giver].routes.pairs
                ends = self.groups[giver], self.groups[taker]
                return [self._summing(*ends, f"{taken}_post = {given}_pre", i=targets, j=sources)]
            case Mean():
                return self._mean(operation)
            case Call():
                hook = NetworkOperation(lambda: self._call(operation), clock=self.clock)
                self.network.add(hook)
                return [hook]
        raise AssertionError(f"No Brian2 object does {operation}.")

    def _mean(self, operation: Mean) -> list[Any]:
        (owner, given), (_, taken) = operation.source.split("."), operation.target.split(".")
        group, neurons = self.groups[owner], np.arange(len(self.groups[owner]))
        place, feature = np.divmod(neurons, len(group) // self.plan.population(owner).places)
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

    def _call(self, operation: Call) -> None:
        link, places = operation.link, self.plan.projection(operation.link.W).places
        upper, lower = self.plan.block(link.W)
        ends = [self.plan.population(name) for name in (link.upper, link.lower)]

        def value(name: str) -> np.ndarray:
            return self.variable(name).get_value()

        def level(place: int) -> Level:
            def here(name: str) -> np.ndarray:
                return value(name).reshape(places, -1)[place]

            return Level(
                operation.number,
                here(link.W).reshape(upper, lower).T,
                here(link.E).reshape(lower, upper).T if link.E else np.empty((0, lower)),
                here(link.err),
                *(np.flatnonzero(here(f"{end.name}.{end.pulse}")) for end in ends),
                *(here(f"{end.name}.z") for end in ends),
            )

        parameters = {name: value(f"{link.W}.{own}").item() for name, own in operation.parameters}
        held = [
            one for one in self.plan.projections if one.name in (link.W, link.E) and one.batched
        ]
        before = [value(one.name).copy() for one in held]
        for place in range(places):
            operation.function(level(place), parameters)
        for one, weights in zip(held, before, strict=True):
            value(one.arrays[one.pending])[:] += value(one.name) - weights
            value(one.name)[:] = weights

    def variable(self, name: str) -> Any:
        """Brian2's variable behind a full name."""
        owner, _, own_name = name.partition(".")
        if owner in self.groups:
            return self.groups[owner].variables[own_name]
        return self.synapses[owner].variables[own_name or self.plan.projection(owner).weight]

    def duration(self, samples: int) -> Any:
        """The time that some samples take."""
        return samples * self.plan.steps * self.plan.dt * second


def _guarded(code: str, owner: Any) -> str:
    """Code that leaves its owner's variables alone at t = 0."""
    lines = []
    for name, assignment, value, _ in map(parse_statement, code.splitlines()):
        value = value if assignment == "=" else f"{name} {assignment[:-1]} ({value})"
        line = _AFTER_A_SAMPLE if name in owner.variables else "{name} = {value}"
        lines.append(line.format(name=name, value=value))
    return "\n".join(lines)
