"""Generates a group's update, threshold and reset as Brian2's abstract code."""

import itertools
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from brian2 import Equations
from brian2.equations.refractory import add_refractoriness
from brian2.utils.stringtools import word_substitute

from spncn_brian.backends.codegen.draws import Draws
from spncn_brian.language import syntax
from spncn_brian.language.expressions import inline_subexpressions
from spncn_brian.plan.connections import Connection
from spncn_brian.plan.groups import Group, Integrate
from spncn_brian.plan.operations import Fire, Reset, Statements
from spncn_brian.plan.plan import Plan

# Time is counted in whole steps, so that float32 does not blur the refractory period.
_AFTER_PERIOD = "not_refractory = last_step <= step - timestep({}, dt)"
_AFTER_CONDITION = "not_refractory = not_refractory or not ({})"


@dataclass(frozen=True)
class StepCode:
    """The statements that advance a group, its spike condition, and its reset.

    ``last_step`` is the step of a neuron's last spike, counted like ``step``.
    """

    update: str
    threshold: str
    reset: str


@lru_cache(maxsize=256)
def _integrated(text: str, stage: Integrate, refractory: bool, called: tuple[Any, ...]) -> str:
    integrated = Equations(stage.equations).diff_eq_names
    if not integrated:
        return ""
    equations = syntax.only_integrating(Equations(text), integrated)
    equations = add_refractoriness(equations) if refractory else equations
    return syntax.integration_code(equations, stage.method, syntax.functions(dict(called)))


def _release(group: Group) -> str:
    """Return the statement that ends refractoriness."""
    refractory = group.refractory
    if not refractory:
        return ""
    known = group.symbols(refractory)
    is_condition = syntax.is_condition("refractory", refractory, known)
    return (_AFTER_CONDITION if is_condition else _AFTER_PERIOD).format(refractory)


def _without_aliases(code: str, equations: Equations) -> str:
    """Inline subexpressions that only rename a variable, such as ``a = w``.

    After a reset has changed w, Brian2's NumPy target gives the new value, and C++ the old one.
    """
    aliases = {
        name: equation.expr.code.strip(" ()")
        for name, equation in equations.items()
        if equation.type == "subexpression" and equation.expr.code.strip(" ()").isidentifier()
    }
    while syntax.names_in(code) & aliases.keys():
        code = word_substitute(code, aliases)
    return code


def step_code(group: Group) -> StepCode:
    """Integrate each stage with Brian2's state updaters, and make its noise repeatable."""
    draws, refractory = Draws(shared=group.shared), bool(group.refractory)
    called = tuple(group.time_courses.items())
    stages = [
        draws.rewrite(
            stage if isinstance(stage, str) else _integrated(group.text, stage, refractory, called)
        )
        for stage in group.stages
    ]
    threshold, reset = draws.rewrite(group.threshold), draws.rewrite(group.reset)
    # As in Brian2, what is constant over dt is worked out before neurons are released.
    first = len(list(itertools.takewhile(lambda stage: isinstance(stage, str), group.stages)))
    stages.insert(first, draws.rewrite(_release(group)))
    # Within one block of code, Brian2 may keep a subexpression's value after its inputs change.
    # These lines are separate blocks in a plain NeuronGroup, and share one here.
    update, threshold = (
        inline_subexpressions(code, group.equations) for code in ("\n".join(stages), threshold)
    )
    return StepCode(update, threshold, _without_aliases(reset, group.equations))


def operation_code(plan: Plan, operation: Statements) -> str:
    """Return an operation's statements, with repeatable random numbers."""
    owner = plan.owners[operation.owner]
    if isinstance(owner, Connection):
        return operation.code
    index = "i" if isinstance(owner, Group) else owner.number
    return Draws(operation.name, index, owner.shared).rewrite(operation.code)


def marking_code(group: Group) -> str:
    """Return the statements that set the spike variables of a neuron that has fired."""
    return "\n".join(f"{name} = 1" for name in dict.fromkeys(("s", group.pulse)))


def is_seen_before_its_reset(plan: Plan, group: str) -> bool:
    """Return whether anything works on a group between its threshold and its reset."""
    return any(group in work.groups(plan) for work in plan.between(Fire, Reset, group))
