"""Decides whether float32 is accurate enough for a circuit, however long it runs."""

import ast
from collections.abc import Iterator, Mapping

import numpy as np
from brian2 import second
from brian2.parsing.statements import parse_statement

from spncn_brian.backends import neuron_check
from spncn_brian.errors import InputError
from spncn_brian.language import syntax, trees
from spncn_brian.language.expressions import (
    inline_subexpressions,
    outside_periodic_functions,
    right_side,
)
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.homeostasis import Homeostasis
from spncn_brian.parts.st_lra import STLRA
from spncn_brian.parts.timing import LONGEST_IN_FLOAT32, LONGEST_TRIAL
from spncn_brian.plan.groups import Group
from spncn_brian.plan.operations import Statements
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.variables import Kind
from spncn_brian.simulation.addresses import Address
from spncn_brian.simulation.feasibility import driven_neurons

#: A learning rate below this moves a typical weight by a few of float32's steps at most.
_SMALLEST_ALPHA = 1e-7
LONG_TRIAL = "a trial has more than 8 million steps"
#: The components whose equations users can write.
_WRITTEN_BY_USERS = ("neuron", "synapse", "prediction", "code", "rule", "feedback")
_TIMES = {"t", "lastspike", "lastspike_pre", "lastspike_post"}


def _expressions(plan: Plan) -> Iterator[tuple[str, str]]:
    """Yield each expression of the equations and the synaptic code, with its owner's name."""
    for population in plan.groups:
        yield from ((population.name, e.expr.code) for e in population.equations.values() if e.expr)
    for work in plan.step_operations:
        if isinstance(work, Statements) and not isinstance(plan.owners[work.owner], Group):
            lines = filter(str.strip, work.code.splitlines())
            yield from ((work.owner, parse_statement(line)[2]) for line in lines)


def _float32_faults(graph: Graph, plan: Plan) -> Iterator[str]:
    """Yield each reason for which float32 would lose a step's change, or overflow."""
    if graph.timing.steps > LONGEST_IN_FLOAT32:
        yield LONG_TRIAL
    for neuron in driven_neurons(graph):
        yield from neuron_check.float32_faults(neuron, graph.timing.dt)
    # Other components cannot be simulated alone, so they are judged by their time constants.
    for text, (key, *_) in plan.addresses.items():
        variable = plan.variables[key]
        if text.count(".") < 2 or key not in plan.scalars or variable.dimensions is not second.dim:
            continue
        was_simulated = ".neuron." in text and variable.owner not in graph.populations
        counts_steps = variable.name == "refractory_period" or text.endswith("delay")
        is_slow = plan.scalars[key] * neuron_check.SMALLEST_CHANGE > plan.dt
        if is_slow and not was_simulated and not counts_steps:
            yield f"a step is too small a share of {text}"
    for owner, expression in _expressions(plan):
        values = {
            n: plan.scalars.get(f"{owner}.{n}", np.nan)
            for n in syntax.names_in(expression)
            if not syntax.is_built_in(n) or n == "dt"
        }
        if not any(name in values for name in getattr(plan.owner(owner), "time_courses", ())):
            yield from neuron_check.terms_out_of_range(expression, values)
    for name, layer in graph.layers.items():
        homeostasis = layer.homeostasis
        if isinstance(homeostasis, Homeostasis) and homeostasis.parameter:
            start = layer.neuron.parameters[homeostasis.parameter]
            size = 0 if isinstance(start, str) else np.abs(np.asarray(start)).max()
            if 0 < abs(float(homeostasis.step)) < size * neuron_check.SMALLEST_CHANGE / 10:
                yield f"homeostasis moves {name}.{homeostasis.parameter} too little"
    for link in graph.links.values():
        if isinstance(link.rule, STLRA) and 0 < link.rule.alpha < _SMALLEST_ALPHA:
            yield f"the alpha of {link.name} moves its weights too little"


def _accumulates(group: Group, name: str) -> bool:
    """Return whether a neuron's variable sums its changes, with no leak or reset to bound it."""
    equations = group.equations
    stages = [stage for stage in group.stages if isinstance(stage, str)]
    assignments = [
        (operator, syntax.names_in(inline_subexpressions(value, equations)))
        for target, operator, value in syntax.statements("\n".join([*stages, group.reset]))
        if target == name
    ]
    if assignments and name in syntax.names_in(inline_subexpressions(group.threshold, equations)):
        return False
    if name in equations.diff_eq_names:
        return name not in outside_periodic_functions(right_side(name, equations))
    return any(operator in ("+=", "-=") or name in read for operator, read in assignments)


def _adds_to(name: str, value: ast.expr) -> bool:
    """Return whether an expression is a sum or a difference whose first term is a name."""
    match value:
        case ast.BinOp(first, ast.Add() | ast.Sub()):
            return ast.unparse(first) == name or _adds_to(name, first)
    return False


def _reads_the_time(code: str) -> bool:
    return bool(syntax.names_in(code) & _TIMES) or trees.has_term(code, "step * dt")


def _accumulates_in_synapses(plan: Plan, owner: str, name: str) -> bool:
    """Return whether a rule only ever adds to one of its own variables."""
    operations = (work for work in plan.step_operations if isinstance(work, Statements))
    code = "\n".join(work.code for work in operations if work.owner == owner)
    changes = [(op, value) for target, op, value in syntax.statements(code) if target == name]
    return bool(changes) and all(
        operator in ("+=", "-=") or _adds_to(name, trees.expression_of(value))
        for operator, value in changes
    )


def _drifts(graph: Graph, plan: Plan) -> Iterator[str]:
    """Yield each reason for which rounding errors would grow for as long as a simulator runs."""
    for text in plan.addresses:
        address = Address(plan, text)
        if text.count(".") < 2 or text.split(".")[1] not in _WRITTEN_BY_USERS:
            continue
        owner, variable = address.owner, address.variable
        if isinstance(owner, Group):
            is_stored = variable.kind is Kind.PER_NEURON and owner.is_real(variable.name)
            drifts = is_stored and _accumulates(owner, variable.name)
        else:
            drifts = address.is_matrix and _accumulates_in_synapses(plan, owner.name, variable.name)
        if drifts:
            yield f"{text} sums its changes without a leak"
    for group in plan.groups:
        has_shipped_code = isinstance(getattr(graph.inputs.get(group.name), "code", None), str)
        code = [*group.running_code, "" if has_shipped_code else group.threshold]
        if any(map(_reads_the_time, code)):
            yield f"{group.name} reads the time"
    for work in plan.step_operations:
        if isinstance(work, Statements) and _reads_the_time(work.code):
            yield f"{work.owner} reads the time"


def float32_fault(graph: Graph, plan: Plan) -> str | None:
    """Return the first reason for which float32 is too coarse for a circuit, or None."""
    return next(_float32_faults(graph, plan), None) or next(_drifts(graph, plan), None)


def needs_float64(graph: Graph, plan: Plan) -> bool:
    """Return whether a circuit defaults to float64, as any with populations or projections does."""
    return bool(graph.populations or graph.projections or float32_fault(graph, plan))


def fault_of_values(address: Address, values: np.ndarray) -> str | None:
    """Return the reason for which float32 is too coarse for some assigned values, or None."""
    sizes = np.abs(values[np.isfinite(values)], dtype=float)
    largest, limits = sizes.max(initial=0), np.finfo(np.float32)
    if largest > float(limits.max) or 0 < largest < float(limits.tiny):
        return f"{address.text} is about {largest:.0e} in SI units"
    counts_steps = address.segments.name in ("refractory_period", "delay")
    is_time_constant = address.variable.dimensions is second.dim and not counts_steps
    if is_time_constant and largest * neuron_check.SMALLEST_CHANGE > address.plan.dt:
        return f"a step is too small a share of {address.text}"
    return None


def advice(fault: str) -> str:
    """Return the warning for a user who has chosen float32 in spite of a fault."""
    return f"float32 cannot follow this model, as {fault}; make it with dtype='float64'."


def require_countable(steps: int, real: np.dtype) -> None:
    """Refuse a trial with more steps than can be counted in some precision."""
    if steps > LONGEST_TRIAL:
        raise InputError(
            "A trial has at most a billion steps; lengthen dt, or end the trial, after which t "
            "counts from 0 again."
        )
    if steps > LONGEST_IN_FLOAT32 and real == np.float32:
        raise InputError(advice(LONG_TRIAL))


def as_float64(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Convert the float32 arrays among some arrays to float64."""
    return {
        key: array.astype(np.float64) if array.dtype == np.float32 else array
        for key, array in arrays.items()
    }
