"""A projection as sparse synapses, and its strings as operations in Brian2's slots."""

import graphlib
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import second
from brian2.utils.stringtools import word_substitute

from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.language.expressions import in_dependency_order, inline_subexpressions, only_if
from spncn_brian.language.time_courses import TimeCourse
from spncn_brian.lowering.builder import Builder
from spncn_brian.lowering.neighbours import TIME, Neighbours
from spncn_brian.lowering.pooling import REBASE, Pool, sides_to_pool
from spncn_brian.lowering.synapse_model import SynapseModel
from spncn_brian.lowering.third_factors import read_by_synapses
from spncn_brian.parts.ordinary.connect import with_expressions
from spncn_brian.parts.ordinary.projections import INDICES, Projection
from spncn_brian.parts.ordinary.schedule import USUAL_TIMES, When
from spncn_brian.parts.ordinary.subgroups import owner_of
from spncn_brian.plan.connections import Side
from spncn_brian.plan.operations import Operation, Pathway, SparseSum, SparseUpdate, Statements
from spncn_brian.plan.sparse import SparseConnection


def add_projections(builder: Builder) -> None:
    """Add all projections, each after any that it joins."""
    parts = builder.graph.projections
    needs = {
        name: {owner_of(part.source), owner_of(part.to)} & {*parts} for name, part in parts.items()
    }
    first, done = len(builder.operations), {}
    try:
        order = list(
            graphlib.TopologicalSorter(
                {name: sorted(ends) for name, ends in needs.items()}
            ).static_order()
        )
    except graphlib.CycleError as error:
        raise InputError(
            f"The projection {error.args[1][0]} leads back to itself; correct its ends."
        ) from None
    for name in order:
        _Lowering(builder, parts[name]).add()
        done[name], builder.operations[first:] = builder.operations[first:], []
    # Within a slot, they run in the order in which they were given.
    builder.operations += itertools.chain(*(done[name] for name in parts))
    _settle_lifetimes(builder)
    _refuse_overlapping_sums(builder)


def _written(builder: Builder, work: Operation) -> dict[str, tuple[str, str]]:
    """The owner and the spelling behind each name that a projection's operation writes."""
    if isinstance(work, SparseSum):
        names = [f"{work.target}_{work.side}"]
    elif isinstance(work, SparseUpdate | Pathway):
        names = syntax.assigned_names(work.code)
    else:
        return {}
    projection = builder.projections[work.owner]
    ends = {"pre": projection.pre, "post": projection.post}
    split = {name: name.rpartition("_") for name in names}
    return {
        name: (ends[side], stem) if side in ends else (work.owner, name)
        for name, (stem, _, side) in split.items()
    }


def _settle_lifetimes(builder: Builder) -> None:
    """What is written and not learned is reset. What is learned stands still with learning off."""
    projections, parts = builder.projections, builder.graph.projections
    learned = {
        (name, spelling) for name, synapses in projections.items() for spelling in synapses.kept
    }
    written: set[tuple[str, str]] = set()

    def settled(operations: Iterable[Operation]) -> Iterator[Any]:
        for work in operations:
            targets = _written(builder, work)
            written.update(targets.values())
            learning = [name for name, target in targets.items() if target in learned]
            frozen = [name for name in learning if not parts[targets[name][0]].learns]
            if learning and isinstance(work, Statements):
                code, without = (
                    syntax.without_assignments_to(work.code, n) for n in (frozen, learning)
                )
                yield replace(work, code=code, without_learning=without)
            elif not frozen:
                yield replace(work, plastic=True) if learning else work

    builder.operations[:] = settled(builder.operations)
    builder.event_driven_updates |= {
        name: tuple(settled(work)) for name, work in builder.event_driven_updates.items()
    }
    for name, synapses in projections.items():
        transient = (n for n in synapses.arrays if (name, n) in written - learned)
        projections[name] = replace(synapses, transient=tuple(transient))


def _refuse_overlapping_sums(builder: Builder) -> None:
    sums = [work for work in builder.operations if isinstance(work, SparseSum)]
    for first, other in itertools.combinations(sums, 2):
        a, b = (builder.projections[work.owner].neurons[work.side] for work in (first, other))
        overlap = a is None or b is None or max(a.start, b.start) < min(a.stop, b.stop)
        if overlap and [*_written(builder, first).values()] == [*_written(builder, other).values()]:
            raise InputError(
                f"{first.owner} and {other.owner} both sum into {first.target}, so one would "
                "overwrite the other; give each a variable of its own, and add those."
            )


class _Lowering:
    """Respells the strings of one projection, so that they can share code with its neurons'."""

    def __init__(self, builder: Builder, part: Projection) -> None:
        self._builder, self._part, self._name = builder, part, part.name
        self._times = {**USUAL_TIMES, **(part.when or {})}
        self._neighbours = neighbours = Neighbours(builder, part)
        reads = {
            name: read_by_synapses(
                builder, part.name, name, address, neighbours.names, self._times["reads"]
            )
            for name, address in (part.reads or {}).items()
        }
        self._model = model = SynapseModel(
            part, neighbours, {n: unit for n, (_, unit) in reads.items()}
        )
        self._code = {
            name: model.statements(f"on_{pathway.side}", pathway.code)
            for name, pathway in part._pathways.items()
        }
        sides = sides_to_pool(builder, part, model, self._code)
        self._pools: dict[Side, Pool] = {
            side: Pool(
                builder, part, model, neighbours, side, [n for n in sides if sides[n] == side]
            )
            for side, *_ in (part._pathways.values() if sides else ())
        }
        self._names = builder.synaptic_names(*neighbours.names.values())
        self._declarations: list[str] = []
        self._parameters: dict[str, Any] = {}
        self._initial: dict[str, Any] = {}
        self._time_courses: dict[str, TimeCourse] = {}
        own = (*model.dynamics.names, *sorted(model.equations.stochastic_variables))
        self._spellings = {name: self._names.new(name, "projection") for name in own}
        self._spellings |= neighbours.meanings(self._names, self._time_courses) | {"t": TIME}
        self._spellings |= {name: spelling for name, (spelling, _) in reads.items()}
        #: Brian2's counts are worked out when the synapses are made, and running code reads a copy.
        self._counts: dict[str, str] = {}
        self._pooled: list[str] = []

    def _address(self, part: str, name: str, *keys: str) -> None:
        self._builder.addresses.add(self._name, part, name, *keys)

    def _key(self, spelling: str) -> str:
        return f"{self._name}.{spelling}"

    def _new(self, name: str, declaration: str) -> str:
        spelling = self._names.new(name, "network")
        self._declarations.append(f"{spelling} {declaration}")
        return spelling

    def _at_the_start(self, value: object) -> Any:
        if not isinstance(value, str):
            return value
        return word_substitute(inline_subexpressions(value, self._model.equations), self._spellings)

    def _running(self, code: str) -> str:
        """Statements or an expression in the plan's spellings."""
        code = inline_subexpressions(code, self._model.equations)
        for name in sorted(syntax.names_in(code) & {*INDICES} - {"i", "j", *self._counts}):
            self._counts[name] = self._new(f"known_{name}", ": integer (constant)")
            self._initial[self._counts[name]] = name
        # Brian2's integration methods have temporaries of their own, which begin with _.
        code = self._names.respelled(code, self._spellings | self._counts, "projection")
        for spelling, condition in self._neighbours.held_while_refractory().items():
            if spelling in syntax.assigned_names(code):
                code = only_if(condition, code, [spelling])
        return code

    def _add_parameter(self, address: str, spelling: str, value: Any) -> None:
        if address in self._builder.per_neuron and not syntax.varies(value):
            self._declarations.append(syntax.declarations({spelling: value * np.ones(1)}))
            self._initial[spelling] = value
        else:
            self._parameters[spelling] = value

    def _add_model(self) -> None:
        model, part = self._model, self._part
        for name in "ij":
            self._address("network", name, self._key(name))
        for name in model.dynamics.names:
            self._address("projection", name, self._key(self._spellings[name]))
        for name, value in model.dynamics.parameters.items():
            if syntax.is_function(value):
                self._time_courses[self._spellings[name]] = value
            else:
                self._add_parameter(f"{part.name}.projection.{name}", self._spellings[name], value)
        for name, value in part.initial.items():
            if name not in model.dynamics.variables:
                raise InputError(
                    f"{name} of {part.name} is worked out or is a parameter; take it out of "
                    "initial."
                )
            value = model.value(f"initial {name}", value, model.equations[name].dim)
            if not (self._pools and name in model.event_driven):
                self._initial[self._spellings[name]] = self._at_the_start(value)
        for name, equation in model.equations.items():
            if equation.type != "subexpression" and not (
                self._pools and name in model.event_driven
            ):
                constant = " (constant)" if "constant" in equation.flags else ""
                self._declarations.append(
                    f"{self._spellings[name]} : {syntax.declared_unit(equation)}{constant}"
                )

    def _add_subexpressions(self) -> None:
        for name, equation in self._model.equations.items():
            if equation.type == "subexpression":
                meaning = self._running(" ".join(equation.expr.code.split()))
                self._declarations.append(
                    f"{self._spellings[name]} = {meaning} : {syntax.declared_unit(equation)}"
                )

    def _add_pooled(self) -> tuple[str, str]:
        """Show users the pooled variables; return the code that begins and ends each pathway."""
        stamps = [pool.stamp for pool in self._pools.values()]
        last = self._new("last_update", f"= clip({stamps[0]}, {stamps[-1]}, inf) : 1")
        self._address("network", "last_update", self._key(last))
        self._pooled.append(last)
        opening = []
        for pool in self._pools.values():
            for name, value in pool.values_at(f"clip({stamps[0]}, {stamps[-1]}, inf)").items():
                unit = syntax.declared_unit(self._model.equations[name])
                self._pooled.append(spelling := self._spellings[name])
                self._declarations.append(
                    f"{spelling} = {word_substitute(value, self._spellings)} : {unit}"
                )
                self._spellings[name] = self._names.new(f"present_{spelling}", "network")
                opening.append(f"{self._spellings[name]} = 1 * {pool.now[name]}")
        return "\n".join(opening), ""

    def _add_event_driven(self) -> tuple[str, str]:
        """Note each synapse's last event; return the code that begins and ends each pathway."""
        model, builder = self._model, self._builder
        last = self._new("last_update", ": 1")
        self._address("network", "last_update", self._key(last))
        self._spellings["lastupdate"] = f"({last} * dt)"
        solution = self._running(model.integration_code(model.event_driven, "exact"))
        catch_up = word_substitute(solution, {"dt": f"((step - {last}) * dt)"})
        is_learned = bool({*model.event_driven} & {*(self._part.learned or ())})
        code = word_substitute(f"{catch_up}\n{last} = step", {"step": "present_step"})
        builder.event_driven_updates[self._name] = (SparseUpdate(self._name, code),)
        if builder.timing.between != "reset" or is_learned:
            steps = self._names.new("trial_steps", "network")
            self._parameters[steps] = 0.0
            builder.trial_lengths.append(self._key(steps))
            code = REBASE.format(name=last, steps=steps)
            if builder.timing.between == "reset":  # A reset forgets the time of the last event.
                code = word_substitute(catch_up, {"step": steps})
            builder.schedule(
                "trial_end", SparseUpdate(self._name, code, name=f"{self._name}_trial_end")
            )
        return catch_up, f"{last} = step"

    def _add_pathways(self, opening: str, closing: str) -> None:
        builder, part = self._builder, self._part
        for name, (side, _, delay) in part._pathways.items():
            source = self._neighbours.owner(side)
            if not getattr(source, "threshold", ""):
                raise InputError(
                    f"{part.name} has on_{side}, but {source.name} never spikes; give it a "
                    "threshold, or pass its values on with a (summed) variable."
                )
            spelling, delay = (
                self._names.new(f"{name}_delay", "network"),
                self._model.value("the delay", delay, second.dim),
            )
            if isinstance(delay, str):
                self._declarations.append(f"{spelling} : second (constant)")
                self._initial[spelling] = self._at_the_start(delay)
            else:
                self._add_parameter(f"{part.name}.{name}.delay", spelling, delay)
            code = "\n".join(filter(None, (opening, self._running(self._code[name]), closing)))
            when = self._times[name if name in (part.when or ()) else side]
            builder.schedule_at(
                when, Pathway(part.name, code, side, name, spelling, name=f"{part.name}_{name}")
            )
            keys = [self._key(spelling)]
            if side in self._pools:
                keys.append(self._pools[side].follow(self._code[name], delay, when))
            builder.addresses[f"{part.name}.{name}.delay"] = tuple(keys)
            if name == "pre":
                builder.addresses[f"{part.name}.delay"] = tuple(keys)
        for pool in self._pools.values():
            for name, key in pool.copies.items():
                for address in (f"{part.name}.{name}", f"{part.name}.projection.{name}"):
                    builder.addresses[address] += (key,)

    def _add_steady_work(self) -> None:
        builder, model, part = self._builder, self._model, self._part
        advance = model.integration_code(model.clock_driven, part.method)
        moving = tuple(map(self._running, model.clock_driven))
        pieces = ("subexpression_updater", model.held, ()), ("state_updater", advance, moving)
        for piece, code, integrated in pieces:
            if code:
                code, name = self._running(code), f"{part.name}_{piece}"
                update = SparseUpdate(part.name, code, name=name, integrated=integrated)
                builder.schedule_at(self._times[piece], update)
        for name, equation in sorted(model.sums.items()):
            variable, side = self._neighbours.found[name]
            term = self._running(" ".join(equation.expr.code.split()))
            total = SparseSum(part.name, side, variable.name, term, name=f"{part.name}_sum_{name}")
            builder.schedule_at(self._times.get(name, self._times["summed"]), total)
        for number, regular in enumerate(part.run_regularly):
            code = self._running(model.statements("run_regularly", regular.code, may_share=True))
            every, name = builder.steps_between(regular), f"{part.name}_regular_{number}"
            update = SparseUpdate(part.name, code, every=every, name=name)
            builder.schedule_at(When(regular.when, regular.order), update)

    def add(self) -> None:
        """Add the synapses and their operations to the plan."""
        builder, model, part = self._builder, self._model, self._part
        if part.name in (*builder.groups, *builder.addresses, *builder.projections):
            raise InputError(
                f"The circuit has something named {part.name!r} already; rename the projection."
            )
        self._add_model()
        if self._pools:
            self._add_pathways(*self._add_pooled())
        else:
            self._add_pathways(*(self._add_event_driven() if model.event_driven else ("", "")))
        self._add_subexpressions()
        self._add_steady_work()
        running = [
            model.dynamics.equations,
            *self._code.values(),
            *(r.code for r in part.run_regularly),
        ]
        draws = syntax.names_in(*running) & syntax.RANDOM or model.equations.is_stochastic
        number = self._new("synapse_number", ": integer (constant)") if draws else ""
        builder.projections[part.name] = SparseConnection(
            part.name,
            self._neighbours.names["pre"],
            self._neighbours.names["post"],
            neurons=self._neighbours.neurons,
            wiring=tuple(with_expressions(call, self._at_the_start) for call in model.wiring()),
            declarations="\n".join(self._declarations),
            parameters=self._parameters,
            initial=in_dependency_order(self._initial),
            time_courses=self._time_courses,
            kept=tuple(self._spellings[name] for name in part.learned or ()),
            shared=tuple(sorted(self._spellings[name] for name in model.dynamics.shared)),
            pooled=tuple(self._pooled),
            pathways=tuple(part._pathways),
            number=number,
        )
