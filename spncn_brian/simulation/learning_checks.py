"""Checks that a circuit can learn, and that the reset between samples keeps what it learns."""

from spncn_brian.errors import InputError, Notes
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.rules import Hook
from spncn_brian.plan.plan import Plan


def require_hooks(graph: Graph) -> None:
    """Refuse to learn with a hook whose function was lost in a file."""
    rules = (link.rule for link in graph.links.values())
    if any(isinstance(rule, Hook) and rule.function is None for rule in rules):
        raise InputError(
            "This model learned with a Python hook, which no file can hold; "
            "give it again with load(path, rule=Hook(function)), or with set."
        )


def require_weights_to_last(graph: Graph, plan: Plan) -> None:
    """Refuse to learn if the reset between samples would undo what a projection learns.

    Only variables that postsynaptic spikes change count. Short-term plasticity is meant to reset.
    """
    if not plan.resets:
        return
    for pathway in plan.pathways:
        projection = graph.projections.get(pathway.owner)
        if pathway.side != "post" or projection is None or projection.learned is not None:
            continue
        written = pathway.writes(plan)
        undeclared = projection._undeclared_learning()
        if undone := [name for name in undeclared if f"{pathway.owner}.{name}" in written]:
            raise InputError(
                f"The reset between samples would undo what {pathway.owner} learns in "
                f"{' and '.join(undone)}; to keep it, give the projection learned={undone}, or "
                "else learned=[]."
            )


def warn_of_resets(graph: Graph, plan: Plan, notes: Notes) -> None:
    """Warn of each weight that a reset undoes, because it was not named in ``learned``."""
    if not plan.resets:
        return
    for name, projection in graph.projections.items():
        if undone := projection._undeclared_learning():
            notes.once(
                f"The reset between samples returns {' and '.join(undone)} of {name} to the "
                f"initial value; to keep it, give the projection learned={undone}, or else "
                "learned=[]."
            )
