"""What the work of a time step does with one variable."""

from collections.abc import Iterator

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

#: The keys that some work reads, those that it writes, and whether it always writes all values.
Access = tuple[set[str], set[str], bool]


def _neuron_accesses(plan: Plan, group: Group, work: GroupOperation) -> Iterator[Access]:
    def keys_in(code: str) -> set[str]:
        return plan.keys_of(
            group.name, syntax.names_in(inline_subexpressions(code, group.equations))
        )

    if isinstance(work, Fire):
        yield keys_in(f"{group.threshold} {group.refractory or ''}"), set(), False
        return
    for stage in group.stages if isinstance(work, Advance) else (group.reset,):
        if isinstance(stage, Integrate):
            moving = stage.parsed.diff_eq_names
            rates = (stage.parsed[name].expr.code for name in moving)
            yield keys_in(" ".join([*moving, *rates])), plan.keys_of(group.name, moving), False
            continue
        for name, operator, value in syntax.statements(stage):
            read = keys_in(value if operator == "=" else f"{name} {value}")
            yield read, plan.keys_of(group.name, [name]), isinstance(work, Advance)


def _writes_all(plan: Plan, work: Operation) -> bool:
    """Whether an operation writes for every neuron or synapse in every step."""
    if isinstance(work, SparseSum):
        projection = plan.projection(work.owner)
        neurons = projection.neurons[work.side]
        return neurons is None or len(neurons) == plan.group(projection.group(work.side)).size
    if isinstance(work, Assign | Update | SparseUpdate):
        is_own = all(plan.variables[key].owner == work.owner for key in work.writes(plan))
        return is_own and work.every == 1 and getattr(work, "neurons", None) is None
    return isinstance(work, Sum | Transfer)


def _accesses(plan: Plan) -> Iterator[Access]:
    for work in plan.step:
        if isinstance(work, GroupOperation):
            yield from _neuron_accesses(plan, plan.group(work.owner), work)
            continue
        read = work.reads(plan)
        for variable in map(plan.variables.__getitem__, list(read)):
            if isinstance(owner := plan.owners[variable.owner], Group):
                meaning = inline_subexpressions(variable.name, owner.equations)
                read |= plan.keys_of(owner.name, syntax.names_in(meaning))
        is_frozen = work.plastic or (isinstance(work, Statements) and work.without_learning)
        yield read, work.writes(plan), _writes_all(plan, work) and not is_frozen


def is_written(plan: Plan, key: str) -> bool:
    """Whether the simulation itself changes a variable, in a step or between trials."""
    between = (work.writes(plan) for work in (*plan.trial_end, *plan.batch_end))
    return any(key in keys for keys in (*between, *(keys for _, keys, _ in _accesses(plan))))


def is_overwritten(plan: Plan, key: str) -> bool:
    """Whether each step works a variable out afresh before anything reads it."""
    for read, written, writes_all in _accesses(plan):
        if key in read:
            return False
        if key in written and writes_all:
            return True
    return False


def is_read_only_between_trials(plan: Plan, key: str) -> bool:
    """Whether a variable acts at the end of a trial or a batch, and in no step."""
    between = (work.reads(plan) for work in (*plan.trial_end, *plan.batch_end))
    in_steps = (read for read, _, _ in _accesses(plan))
    return any(key in read for read in between) and not any(key in read for read in in_steps)


def is_read(plan: Plan, key: str) -> bool:
    """Whether any step, or any subexpression of its owner, reads a variable."""
    variable = plan.variables[key]
    equations = plan.owners[variable.owner].equations.values()
    if any(variable.name in equation.identifiers for equation in equations):
        return True
    between = (work.reads(plan) for work in (*plan.trial_end, *plan.batch_end))
    return any(key in read for read in (*between, *(read for read, _, _ in _accesses(plan))))
