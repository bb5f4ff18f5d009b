"""Lowers a projection to sparse synapses, and its strings to operations in Brian2's slots."""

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
from spncn_brian.lowering.pooling import REBASE, Pool, sides_to_pool
from spncn_brian.lowering.projection_ends import TIME, ProjectionEnds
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
        name: sorted({owner_of(part.source), owner_of(part.to)} & parts.keys())
        for name, part in parts.items()
    }
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise InputError(
            f"The projection {error.args[1][0]} leads back to itself; correct its ends."
        ) from None
    first, operations = len(builder.operations), {}
    for name in order:
        _ProjectionLowering(builder, parts[name]).add()
        operations[name] = builder.operations[first:]
        del builder.operations[first:]
    # Within a slot, projections run in the order in which they were given.
    for name in parts:
        builder.operations += operations[name]
    _assign_lifetimes(builder)
    _refuse_overlapping_sums(builder)


def _written(builder: Builder, work: Operation) -> dict[str, tuple[str, str]]:
    """Return the owner and the identifier behind each name that a projection's operation writes."""
    if isinstance(work, SparseSum):
        names = [f"{work.target}_{work.side}"]
    elif isinstance(work, SparseUpdate | Pathway):
        names = syntax.assigned_names(work.code)
    else:
        return {}
    projection = builder.projections[work.owner]
    ends = {"pre": projection.pre, "post": projection.post}
    targets = {}
    for name in names:
        stem, _, side = name.rpartition("_")
        targets[name] = (ends[side], stem) if side in ends else (work.owner, name)
    return targets


def _assign_lifetimes(builder: Builder) -> None:
    """Freeze learned variables when learning is off, and reset all others that are written."""
    projections, parts = builder.projections, builder.graph.projections
    learned = {
        (name, identifier) for name, synapses in projections.items() for identifier in synapses.kept
    }
    written: set[tuple[str, str]] = set()

    def with_learning_marked(operations: Iterable[Operation]) -> Iterator[Any]:
        for work in operations:
            targets = _written(builder, work)
            written.update(targets.values())
            learning = [name for name, target in targets.items() if target in learned]
            frozen = [name for name in learning if not parts[targets[name][0]].learns]
            if learning and isinstance(work, Statements):
                code = syntax.without_assignments_to(work.code, frozen)
                without = syntax.without_assignments_to(work.code, learning)
                yield replace(work, code=code, without_learning=without)
            elif not frozen:
                yield replace(work, plastic=True) if learning else work

    builder.operations[:] = with_learning_marked(builder.operations)
    builder.event_driven_updates |= {
        name: tuple(with_learning_marked(work))
        for name, work in builder.event_driven_updates.items()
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


class _ProjectionLowering:
    """Lowers one projection, with identifiers that do not clash with its neurons'."""

    def __init__(self, builder: Builder, part: Projection) -> None:
        self._builder, self._part, self._name = builder, part, part.name
        self._times = {**USUAL_TIMES, **(part.when or {})}
        self._ends = ends = ProjectionEnds(builder, part)
        reads = {
            name: read_by_synapses(
                builder, part.name, name, address, ends.names, self._times["reads"]
            )
            for name, address in (part.reads or {}).items()
        }
        self._model = model = SynapseModel(part, ends, {n: unit for n, (_, unit) in reads.items()})
        self._code = {
            name: model.statements(f"on_{pathway.side}", pathway.code)
            for name, pathway in part._pathways.items()
        }
        sides = sides_to_pool(builder, part, model, self._code)
        self._pools: dict[Side, Pool] = {}
        if sides:
            for pathway in part._pathways.values():
                pooled = [name for name, side in sides.items() if side == pathway.side]
                self._pools[pathway.side] = Pool(builder, part, model, ends, pathway.side, pooled)
        self._names = builder.synaptic_names(*ends.names.values())
        self._declarations: list[str] = []
        self._parameters: dict[str, Any] = {}
        self._initial: dict[str, Any] = {}
        self._time_courses: dict[str, TimeCourse] = {}
        own = (*model.dynamics.names, *sorted(model.equations.stochastic_variables))
        self._identifiers = {name: self._names.new(name, "projection") for name in own}
        self._identifiers |= ends.expressions(self._names, self._time_courses) | {"t": TIME}
        self._identifiers |= {name: identifier for name, (identifier, _) in reads.items()}
        #: Brian2's counts are worked out when the synapses are made, and running code reads a copy.
        self._counts: dict[str, str] = {}
        self._pooled: list[str] = []

    def _address(self, part: str, name: str, *keys: str) -> None:
        self._builder.addresses.add(self._name, part, name, *keys)

    def _key(self, identifier: str) -> str:
        return f"{self._name}.{identifier}"

    def _declare(self, name: str, declaration: str) -> str:
        identifier = self._names.new(name, "network")
        self._declarations.append(f"{identifier} {declaration}")
        return identifier

    def _initial_value(self, value: object) -> Any:
        if not isinstance(value, str):
            return value
        return word_substitute(
            inline_subexpressions(value, self._model.equations), self._identifiers
        )

    def _renamed(self, code: str) -> str:
        """Translate statements or an expression into the plan's identifiers."""
        code = inline_subexpressions(code, self._model.equations)
        for name in sorted(syntax.names_in(code) & {*INDICES} - {"i", "j", *self._counts}):
            self._counts[name] = self._declare(f"known_{name}", ": integer (constant)")
            self._initial[self._counts[name]] = name
        # Brian2's integration methods have temporaries of their own, which begin with _.
        code = self._names.renamed(code, self._identifiers | self._counts, "projection")
        for identifier, condition in self._ends.write_conditions().items():
            if identifier in syntax.assigned_names(code):
                code = only_if(condition, code, [identifier])
        return code

    def _add_parameter(self, address: str, identifier: str, value: Any) -> None:
        if address in self._builder.per_neuron and not syntax.varies(value):
            self._declarations.append(syntax.declarations({identifier: value * np.ones(1)}))
            self._initial[identifier] = value
        else:
            self._parameters[identifier] = value

    def _add_model(self) -> None:
        model, part = self._model, self._part
        pooled = model.event_driven if self._pools else []
        for name in "ij":
            self._address("network", name, self._key(name))
        for name in model.dynamics.names:
            self._address("projection", name, self._key(self._identifiers[name]))
        for name, value in model.dynamics.parameters.items():
            if syntax.is_function(value):
                self._time_courses[self._identifiers[name]] = value
            else:
                self._add_parameter(
                    f"{part.name}.projection.{name}", self._identifiers[name], value
                )
        for name, value in part.initial.items():
            if name not in model.dynamics.variables:
                raise InputError(
                    f"{name} of {part.name} is worked out or is a parameter; take it out of "
                    "initial."
                )
            value = model.value(f"initial {name}", value, model.equations[name].dim)
            if name not in pooled:
                self._initial[self._identifiers[name]] = self._initial_value(value)
        for name, equation in model.equations.items():
            if equation.type != "subexpression" and name not in pooled:
                constant = " (constant)" if "constant" in equation.flags else ""
                self._declarations.append(
                    f"{self._identifiers[name]} : {syntax.declared_unit(equation)}{constant}"
                )

    def _add_subexpressions(self) -> None:
        for name, equation in self._model.equations.items():
            if equation.type == "subexpression":
                expression = self._renamed(" ".join(equation.expr.code.split()))
                self._declarations.append(
                    f"{self._identifiers[name]} = {expression} : {syntax.declared_unit(equation)}"
                )

    def _add_pooled(self) -> str:
        """Declare the pooled variables as subexpressions; return the code that opens a pathway."""
        spikes = [pool.last_spike for pool in self._pools.values()]
        latest = f"clip({spikes[0]}, {spikes[-1]}, inf)"  # Brian2's syntax has no max.
        last = self._declare("last_update", f"= {latest} : 1")
        self._address("network", "last_update", self._key(last))
        self._pooled.append(last)
        opening = []
        for pool in self._pools.values():
            for name, value in pool.values_at(latest).items():
                unit = syntax.declared_unit(self._model.equations[name])
                identifier = self._identifiers[name]
                self._pooled.append(identifier)
                self._declarations.append(
                    f"{identifier} = {word_substitute(value, self._identifiers)} : {unit}"
                )
                self._identifiers[name] = self._names.new(f"present_{identifier}", "network")
                opening.append(f"{self._identifiers[name]} = 1 * {pool.now[name]}")
        return "\n".join(opening)

    def _add_event_driven(self) -> tuple[str, str]:
        """Track each synapse's last event; return the code that opens and closes a pathway."""
        model, builder = self._model, self._builder
        last = self._declare("last_update", ": 1")
        self._address("network", "last_update", self._key(last))
        self._identifiers["lastupdate"] = f"({last} * dt)"
        solution = self._renamed(model.integration_code(model.event_driven, "exact"))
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

    def _add_pathways(self, opening: str = "", closing: str = "") -> None:
        builder, part = self._builder, self._part
        for name, (side, _, delay) in part._pathways.items():
            source = self._ends.owner(side)
            if not getattr(source, "threshold", ""):
                raise InputError(
                    f"{part.name} has on_{side}, but {source.name} never spikes; give it a "
                    "threshold, or pass its values on with a (summed) variable."
                )
            identifier = self._names.new(f"{name}_delay", "network")
            delay = self._model.value("the delay", delay, second.dim)
            if isinstance(delay, str):
                self._declarations.append(f"{identifier} : second (constant)")
                self._initial[identifier] = self._initial_value(delay)
            else:
                self._add_parameter(f"{part.name}.{name}.delay", identifier, delay)
            code = "\n".join(filter(None, (opening, self._renamed(self._code[name]), closing)))
            when = self._times[name if name in (part.when or ()) else side]
            builder.schedule_at(
                when, Pathway(part.name, code, side, name, identifier, name=f"{part.name}_{name}")
            )
            keys = [self._key(identifier)]
            if side in self._pools:
                keys.append(self._pools[side].add_pathway(self._code[name], delay, when))
            builder.addresses[f"{part.name}.{name}.delay"] = tuple(keys)
            if name == "pre":
                builder.addresses[f"{part.name}.delay"] = tuple(keys)
        for pool in self._pools.values():
            for name, key in pool.copies.items():
                for address in (f"{part.name}.{name}", f"{part.name}.projection.{name}"):
                    builder.addresses[address] += (key,)

    def _add_clock_driven(self) -> None:
        """Add the operations that need no spike: integration, sums and regular operations."""
        builder, model, part = self._builder, self._model, self._part
        advance = model.integration_code(model.clock_driven, part.method)
        integrated = tuple(map(self._renamed, model.clock_driven))
        pieces = (
            ("subexpression_updater", model.constant_over_dt, ()),
            ("state_updater", advance, integrated),
        )
        for piece, code, integrated in pieces:
            if code:
                code, name = self._renamed(code), f"{part.name}_{piece}"
                update = SparseUpdate(part.name, code, name=name, integrated=integrated)
                builder.schedule_at(self._times[piece], update)
        for name, equation in sorted(model.sums.items()):
            variable, side = self._ends.found[name]
            term = self._renamed(" ".join(equation.expr.code.split()))
            total = SparseSum(part.name, side, variable.name, term, name=f"{part.name}_sum_{name}")
            builder.schedule_at(self._times.get(name, self._times["summed"]), total)
        for number, regular in enumerate(part.run_regularly):
            code = self._renamed(model.statements("run_regularly", regular.code, may_share=True))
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
            self._add_pathways(self._add_pooled())
        elif model.event_driven:
            self._add_pathways(*self._add_event_driven())
        else:
            self._add_pathways()
        self._add_subexpressions()
        self._add_clock_driven()
        running = [
            model.dynamics.equations,
            *self._code.values(),
            *(r.code for r in part.run_regularly),
        ]
        draws = syntax.names_in(*running) & syntax.RANDOM or model.equations.is_stochastic
        number = self._declare("synapse_number", ": integer (constant)") if draws else ""
        builder.projections[part.name] = SparseConnection(
            part.name,
            self._ends.names["pre"],
            self._ends.names["post"],
            neurons=self._ends.neurons,
            wiring=tuple(with_expressions(call, self._initial_value) for call in model.wiring()),
            declarations="\n".join(self._declarations),
            parameters=self._parameters,
            initial=in_dependency_order(self._initial),
            time_courses=self._time_courses,
            kept=tuple(self._identifiers[name] for name in part.learned or ()),
            shared=tuple(sorted(self._identifiers[name] for name in model.dynamics.shared)),
            pooled=tuple(self._pooled),
            pathways=tuple(part._pathways),
            number=number,
        )
