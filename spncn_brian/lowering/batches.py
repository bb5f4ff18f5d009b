"""Rewrites a plan that learns at every spike into one whose weights are frozen during a batch.

This is a departure from the paper. Each rule reads the weights as they were when the batch began,
and adds its changes to a matrix of pending ones.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

from brian2.utils.stringtools import word_substitute

from spncn_brian.language import syntax
from spncn_brian.lowering.drafts import Names
from spncn_brian.plan.connections import Connection
from spncn_brian.plan.operations import Bound, Operation, Statements, Update
from spncn_brian.plan.plan import Plan

#: The statement that ends a batch. A rule may wrap it in code that enforces signs or limits.
APPLY = "{weight} += _pending"


def _buffered(code: str, weight: str, pending: str, changed: str) -> str:
    """Rewrite a rule's code to add to ``pending`` what it would have added to the weight."""
    statements = syntax.statements(code)
    first = [name for name, _, _ in statements].index(weight)
    _, operator, value = statements[first]
    later = (word for statement in statements[first + 1 :] for word in statement)
    if operator in ("+=", "-=") and weight not in syntax.names_in(*later):
        statements[first] = pending, operator, value
        return "\n".join(" ".join(statement) for statement in statements)
    # Any other code works on a temporary copy of the weight.
    code = word_substitute(code, {weight: changed})
    return f"{changed} = {weight}\n{code}\n{pending} += {changed} - {weight}"


def _free_names(plan: Plan, connection: Connection, limits: str) -> Names:
    ends = (plan.group(name).code for name in (connection.pre, connection.post))
    code = (
        operation.code for operation in plan.step_operations if isinstance(operation, Statements)
    )
    return Names(syntax.names_in(connection.text, limits, *ends, *code))


def in_batches(plan: Plan, batch: int, batched: Collection[str], limits: Mapping[str, str]) -> Plan:
    """Return a plan that defers the changes and bounds of some connections to a batch's end.

    ``limits`` has the code that takes the place of `APPLY` for some connections.
    """
    connections, applying = [], []
    replaced: dict[Operation, Operation] = {}
    for connection in plan.connections:
        name, weight = connection.name, connection.weight
        connection = replace(connection, batched=name in batched)
        changes = [work for work in plan.step_operations if name in work.writes(plan)]
        if name in batched and any(not isinstance(work, Bound) for work in changes):
            code = limits.get(name, APPLY.format(weight=weight))
            names = _free_names(plan, connection, code)
            pending, changed = names.new("pending", "batch"), names.new("changed", "batch")
            connection = replace(connection, pending=pending)
            code = word_substitute(f"{code}\n_pending = 0", {"_pending": pending})
            applying.append(Update(name, code, slot="batch_end", plastic=True))
            replaced |= {
                work: replace(work, code=_buffered(work.code, weight, pending, changed))
                for work in changes
                if isinstance(work, Statements)
            }
        connections.append(connection)
    bounds = [work for work in plan.operations if isinstance(work, Bound) and work.owner in batched]
    operations = [
        *applying,
        *(replace(bound, slot="batch_end") for bound in bounds),
        *(replaced.get(work, work) for work in plan.operations if work not in bounds),
    ]
    pending_weights = (matrix.learning_key for matrix in connections if matrix.pending)
    return replace(
        plan,
        batch=batch,
        connections=tuple(connections),
        operations=tuple(operations),
        pending=(*pending_weights, *plan.pending),
    )
