"""Turns a plan that learns at every spike into one whose weights stand still for a batch.

This is a departure from the paper. Each rule reads the weights as they were when the batch began,
and adds its changes to a matrix of pending ones.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

from brian2.parsing.statements import parse_statement
from brian2.utils.stringtools import word_substitute

from spncn_brian.network import language
from spncn_brian.network.drafts import Names
from spncn_brian.network.plan import Bound, Call, OnSpike, Operation, Plan, Projection, Update

#: What ends a batch. A rule may set it within code that enforces signs or limits on the sum.
APPLY = "{weight} += _pending"


def _redirected(code: str, weight: str, pending: str, changed: str) -> str:
    """The code, adding to ``pending`` what it would have added to the weight."""
    statements = [parse_statement(line)[:3] for line in code.splitlines() if line.strip()]
    first = [name for name, _, _ in statements].index(weight)
    later = (word for statement in statements[first + 1 :] for word in statement)
    if statements[first][1] in ("+=", "-=") and weight not in language.names_in(*later):
        statements[first] = (pending, *statements[first][1:])
        return "\n".join(" ".join(statement) for statement in statements)
    code = word_substitute(code, {weight: changed})
    return f"{changed} = {weight}\n{code}\n{pending} += {changed} - {weight}"


def _changes(operation: Operation, projection: Projection) -> bool:
    if isinstance(operation, Call):
        return projection.name in (operation.link.W, operation.link.E)
    return (
        isinstance(operation, OnSpike | Update)
        and operation.projection == projection.name
        and projection.weight in language.assigned_names(operation.code)
    )


def _free_names(plan: Plan, projection: Projection, limits: str) -> Names:
    ends = (plan.population(name).code for name in (projection.pre, projection.post))
    code = (getattr(operation, "code", "") for operation in (*plan.before, *plan.after))
    return Names(language.names_in(projection.text, limits, *ends, *code))


def in_batches(plan: Plan, batch: int, held: Collection[str], limits: Mapping[str, str]) -> Plan:
    """The plan with the changes and the bounds of some projections put off until ``batch_end``.

    ``limits`` has the code that takes the place of `APPLY` for some projections.
    """
    step = (*plan.before, *plan.after)
    projections, applying = [], []
    redirected: dict[Operation, Operation] = {}
    for projection in plan.projections:
        name, weight = projection.name, projection.weight
        projection = replace(projection, batched=name in held)
        if changers := [one for one in step if name in held and _changes(one, projection)]:
            code = limits.get(name, APPLY.format(weight=weight))
            names = _free_names(plan, projection, code)
            pending, changed = names.new("pending", "batch"), names.new("changed", "batch")
            projection = replace(projection, pending=pending)
            code = word_substitute(f"{code}\n_pending = 0", {"_pending": pending})
            applying.append(Update(name, code, plastic=True))
            redirected |= {
                one: replace(one, code=_redirected(one.code, weight, pending, changed))
                for one in changers
                if isinstance(one, OnSpike | Update)
            }
        projections.append(projection)
    bounds = [
        one for one in (*step, *plan.close) if isinstance(one, Bound) and one.projection in held
    ]
    before, after, close = (
        tuple(redirected.get(one, one) for one in part if one not in bounds)
        for part in (plan.before, plan.after, plan.close)
    )
    return replace(
        plan,
        batch=batch,
        projections=tuple(projections),
        before=before,
        after=after,
        close=close,
        batch_end=(*applying, *bounds, *plan.batch_end),
        pending=(*(one.arrays[one.pending] for one in projections if one.pending), *plan.pending),
    )
