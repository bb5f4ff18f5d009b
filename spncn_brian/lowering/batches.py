"""Turns a plan that learns at every spike into one whose weights stand still for a batch.

This is a departure from the paper. Each rule reads the weights as they were when the batch began,
and adds its changes to a matrix of pending ones.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

from brian2.parsing.statements import parse_statement
from brian2.utils.stringtools import word_substitute

from spncn_brian.language import syntax
from spncn_brian.lowering.drafts import Names
from spncn_brian.plan.connections import Connection
from spncn_brian.plan.operations import Bound, Operation, Statements, Update
from spncn_brian.plan.plan import Plan

#: What ends a batch. A rule may set it within code that enforces signs or limits on the sum.
APPLY = "{weight} += _pending"


def _redirected(code: str, weight: str, pending: str, changed: str) -> str:
    """The code, adding to ``pending`` what it would have added to the weight."""
    statements = [parse_statement(line)[:3] for line in code.splitlines() if line.strip()]
    first = [name for name, _, _ in statements].index(weight)
    later = (word for statement in statements[first + 1 :] for word in statement)
    if statements[first][1] in ("+=", "-=") and weight not in syntax.names_in(*later):
        statements[first] = (pending, *statements[first][1:])
        return "\n".join(" ".join(statement) for statement in statements)
    code = word_substitute(code, {weight: changed})
    return f"{changed} = {weight}\n{code}\n{pending} += {changed} - {weight}"


def _free_names(plan: Plan, connection: Connection, limits: str) -> Names:
    ends = (plan.group(name).code for name in (connection.pre, connection.post))
    code = (
        operation.code for operation in plan.step_operations if isinstance(operation, Statements)
    )
    return Names(syntax.names_in(connection.text, limits, *ends, *code))


def in_batches(plan: Plan, batch: int, held: Collection[str], limits: Mapping[str, str]) -> Plan:
    """The plan with the changes and the bounds of some connections put off until a batch ends.

    ``limits`` has the code that takes the place of `APPLY` for some connections.
    """
    connections, applying = [], []
    replaced: dict[Operation, Operation] = {}
    for connection in plan.connections:
        name, weight = connection.name, connection.weight
        connection = replace(connection, batched=name in held)
        changes = [work for work in plan.step_operations if name in work.writes(plan)]
        if name in held and any(not isinstance(work, Bound) for work in changes):
            code = limits.get(name, APPLY.format(weight=weight))
            names = _free_names(plan, connection, code)
            pending, changed = names.new("pending", "batch"), names.new("changed", "batch")
            connection = replace(connection, pending=pending)
            code = word_substitute(f"{code}\n_pending = 0", {"_pending": pending})
            applying.append(Update(name, code, slot="batch_end", plastic=True))
            replaced |= {
                work: replace(work, code=_redirected(work.code, weight, pending, changed))
                for work in changes
                if isinstance(work, Statements)
            }
        connections.append(connection)
    bounds = [work for work in plan.operations if isinstance(work, Bound) and work.owner in held]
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
