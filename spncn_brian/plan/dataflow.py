"""Finds out whether a simulation reads, writes or overwrites a variable."""

from collections.abc import Iterator
from typing import NamedTuple

from spncn_brian.language import syntax
from spncn_brian.language.expressions import inline_subexpressions
from spncn_brian.plan.groups import Group, Integrate
from spncn_brian.plan.operations import (
    Advance,
    Assign,
    Fire,
    GroupOperation,
    Operation,
    SparseSum,
    SparseUpdate,
    Statements,
    Sum,
    Transfer,
    Update,
)
from spncn_brian.plan.plan import Plan


class _Access(NamedTuple):
    """The keys that a piece of code reads and writes."""

    reads: set[str]
    writes: set[str]
    #: Whether it writes every neuron or synapse in every step.
    writes_all: bool


def _neuron_accesses(plan: Plan, group: Group, work: GroupOperation) -> Iterator[_Access]:
    def keys_in(code: str) -> set[str]:
        return plan.keys_of(
            group.name, syntax.names_in(inline_subexpressions(code, group.equations))
        )

    if isinstance(work, Fire):
        yield _Access(keys_in(f"{group.threshold} {group.refractory or ''}"), set(), False)
        return
    for stage in group.stages if isinstance(work, Advance) else (group.reset,):
        if isinstance(stage, Integrate):
            integrated = stage.parsed.diff_eq_names
            rates = (stage.parsed[name].expr.code for name in integrated)
            reads = keys_in(" ".join([*integrated, *rates]))
            yield _Access(reads, plan.keys_of(group.name, integrated), False)
            continue
        for name, operator, value in syntax.statements(stage):
            reads = keys_in(value if operator == "=" else f"{name} {value}")
            yield _Access(reads, plan.keys_of(group.name, [name]), isinstance(work, Advance))


def _writes_all(plan: Plan, work: Operation) -> bool:
    """Return whether an operation writes for every neuron or synapse in every step."""
    if isinstance(work, SparseSum):
        projection = plan.projection(work.owner)
        neurons = projection.neurons[work.side]
        return neurons is None or len(neurons) == plan.group(projection.group(work.side)).size
    if isinstance(work, Assign | Update | SparseUpdate):
        is_own = all(plan.variables[key].owner == work.owner for key in work.writes(plan))
        return is_own and work.every == 1 and getattr(work, "neurons", None) is None
    return isinstance(work, Sum | Transfer)


def _accesses(plan: Plan) -> Iterator[_Access]:
    """Yield the accesses of one time step, in order."""
    for work in plan.step:
        if isinstance(work, GroupOperation):
            yield from _neuron_accesses(plan, plan.group(work.owner), work)
            continue
        reads = work.reads(plan)
        for key in list(reads):
            owner = plan.owner(key)
            if isinstance(owner, Group):
                expression = inline_subexpressions(plan.variables[key].name, owner.equations)
                reads |= plan.keys_of(owner.name, syntax.names_in(expression))
        needs_learning = work.plastic or (isinstance(work, Statements) and work.without_learning)
        yield _Access(reads, work.writes(plan), _writes_all(plan, work) and not needs_learning)


def _is_read_in_a_step(plan: Plan, key: str) -> bool:
    return any(key in access.reads for access in _accesses(plan))


def _is_read_between_trials(plan: Plan, key: str) -> bool:
    return any(key in work.reads(plan) for work in (*plan.trial_end, *plan.batch_end))


def is_written(plan: Plan, key: str) -> bool:
    """Return whether the simulation itself changes a variable, in a step or between trials."""
    if any(key in work.writes(plan) for work in (*plan.trial_end, *plan.batch_end)):
        return True
    return any(key in access.writes for access in _accesses(plan))


def is_overwritten(plan: Plan, key: str) -> bool:
    """Return whether each step recomputes a variable before anything reads it."""
    for access in _accesses(plan):
        if key in access.reads:
            return False
        if key in access.writes and access.writes_all:
            return True
    return False


def is_read_only_between_trials(plan: Plan, key: str) -> bool:
    """Return whether a variable is read at the end of a trial or a batch, and in no step."""
    return _is_read_between_trials(plan, key) and not _is_read_in_a_step(plan, key)


def is_read(plan: Plan, key: str) -> bool:
    """Return whether any operation, or any equation of its owner, reads a variable."""
    variable = plan.variables[key]
    equations = plan.owners[variable.owner].equations.values()
    if any(variable.name in equation.identifiers for equation in equations):
        return True
    return _is_read_between_trials(plan, key) or _is_read_in_a_step(plan, key)
