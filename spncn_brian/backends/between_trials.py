"""Runs the operations between trials on the host's arrays, for the engines.

A batch ends here on every back end. Shared weights exist only here, since Brian2's synapses each
have a copy.
"""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from brian2.parsing.statements import parse_statement
from brian2.utils.stringtools import word_substitute

from spncn_brian.language.expressions import as_function
from spncn_brian.language.syntax import names_in
from spncn_brian.machine import on_all_cores
from spncn_brian.plan.connections import Connection
from spncn_brian.plan.groups import Group
from spncn_brian.plan.operations import (
    RESCALE,
    Assign,
    Bound,
    LinkRoles,
    Mean,
    Operation,
    SparseUpdate,
    Statements,
    Update,
    active,
)
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.sparse import SparseConnection
from spncn_brian.plan.sparse_values import values_at
from spncn_brian.plan.state import NEVER, State

#: The values of a matrix that are worked on at once, so that they stay in a core's cache.
_TILE = 2**18
_IN_PLACE = {"+=": operator.iadd, "-=": operator.isub}

Values = dict[str, np.ndarray | float]


@lru_cache(maxsize=64)
def _statements(code: str) -> list[tuple[str, ...]]:
    return [parse_statement(line)[:3] for line in code.splitlines()]


def _execute(operation: Statements, values: Values) -> None:
    for name, assignment, expression in _statements(operation.code):
        value, target = as_function(expression)(values), values.get(name)
        if assignment != "=":
            _IN_PLACE[assignment](target, value)
        elif isinstance(target, np.ndarray):
            target[...] = value
        else:
            values[name] = value


def _rescale(bound: Bound, values: Values) -> None:
    weights = np.asarray(values["_weight"])
    norms = np.einsum("kn,kn->k", weights, weights)[:, None]
    factors = as_function(RESCALE.format(norm="norm"))(values | {"norm": norms})
    weights *= factors.astype(weights.dtype)


#: What does each operation that concerns one group or one connection.
_RUNNERS: dict[type, Callable[[Any, Values], None]] = {
    Assign: _execute,
    Update: _execute,
    SparseUpdate: _execute,
    Bound: _rescale,
}


def run_on(
    plan: Plan,
    owner: str,
    operations: Sequence[Operation],
    state: State,
    scalars: Mapping[str, float],
    rows: slice = slice(None),
) -> None:
    """Run some operations of one group or connection on the state, or on some of its rows."""
    values: Values = {"dt": plan.dt}
    if isinstance(synapses := plan.owners[owner], SparseConnection):
        names = names_in(*(getattr(work, "code", "") for work in operations))
        values |= values_at(plan, synapses, state.arrays, scalars, names)
    for name, variable in plan.owners[owner].variables.items():
        if variable.key in state.arrays:
            array = state.arrays[variable.key]
            values[name] = array[rows]
            if variable.is_weight:
                values["_weight"] = values[name]
        elif variable.key in scalars:
            values[name] = scalars[variable.key]
    for operation in operations:
        _RUNNERS[type(operation)](operation, values)


def _batch_work(plan: Plan, owner: str) -> list[Operation]:
    return [work for work in plan.batch_end if getattr(work, "owner", None) == owner]


def _end_alike(plan: Plan, link: LinkRoles, state: State, scalars: Mapping[str, float]) -> bool:
    """Whether a link's W and E are one array, and the end of a batch does the same to both."""

    def batch_work_and_inputs(matrix: Connection) -> list[object]:
        identifiers = {matrix.weight: "_weight", matrix.pending or "_pending": "_pending"}
        found: list[object] = [id(state.arrays[key]) for key in (matrix.name, matrix.learning_key)]
        for work in _batch_work(plan, matrix.name):
            read = sorted(work.reads(plan) & scalars.keys())
            found += [word_substitute(getattr(work, "code", ""), identifiers)]
            found += [scalars[key] for key in read]
        return found

    return bool(link.E) and batch_work_and_inputs(plan.connection(link.W)) == batch_work_and_inputs(
        plan.connection(str(link.E))
    )


def end_batch(plan: Plan, state: State, scalars: Mapping[str, float]) -> None:
    """Run the plan's ``batch_end`` on the state, with the matrices in tiles on all cores."""
    for group in plan.groups:
        if work := _batch_work(plan, group.name):
            run_on(plan, group.name, work, state, scalars)
    tied, tasks, changed = set(), [], []
    for link in plan.links:
        if _end_alike(plan, link, state, scalars):
            tied.add(link.E)
        elif plan.connection(link.W).batched:
            state.untie_weights(plan, link)
    for matrix in plan.connections:
        if not (work := _batch_work(plan, matrix.name)):
            continue
        changed.append(matrix.name)
        if matrix.name in tied:
            continue
        rows, columns = state.arrays[matrix.name].shape
        height = max(1, _TILE // columns)
        tiles = (slice(first, first + height) for first in range(0, rows, height))
        tasks += [partial(run_on, plan, matrix.name, work, state, scalars, tile) for tile in tiles]
    on_all_cores(tasks)
    state.drop_derived(changed)


def fresh_rule_variables(
    plan: Plan, state: State, scalars: Mapping[str, float]
) -> dict[str, np.ndarray]:
    """Copy the rules' own synaptic variables, with the values that the end of a trial leaves."""
    written = {key for work in plan.step_operations for key in work.writes(plan)} & plan.per_synapse
    own = (key for key in written - {*plan.pending} if not plan.variables[key].is_weight)
    copies = {key: state.arrays[key].copy() for key in own}
    for work in plan.trial_end:
        if isinstance(work, Update) and work.writes(plan) <= copies.keys():
            run_on(plan, work.owner, [work], State(state.arrays | copies), scalars)
    return copies


def _means(operation: Mean, group: Group, values: np.ndarray) -> np.ndarray:
    by_place = values.reshape(group.places, -1)
    axis = {"all": None, "place": 1, "feature": 0}[operation.over]
    return np.broadcast_to(by_place.mean(axis, float, keepdims=True), by_place.shape).ravel()


def end_trial(
    plan: Plan, state: State, scalars: Mapping[str, float], learning: bool, steps: int
) -> None:
    """Run the plan's ``trial_end`` after so many steps, and count time from the next trial."""
    for work in active(plan.trial_end, learning):
        if isinstance(work, Mean):
            means = _means(work, plan.group(work.source), state.arrays[work.source])
            state.arrays[work.target][:] = means
        else:
            run_on(plan, vars(work)["owner"], [work], state, scalars)
        state.drop_derived(work.writes(plan))
    for group in plan.groups:
        if group.refractory:
            last = state.arrays[f"{group.name}.lastspike"]
            last[:] = np.maximum(last - steps, NEVER)
