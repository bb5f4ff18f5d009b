"""The learning rates and the norm bounds as they stand at some place in the stream."""

from spncn_brian.backends.base import Scalars
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.st_lra import STLRA
from spncn_brian.plan.plan import Plan

#: A length that no weights reach, and whose square float32 still holds.
_NO_BOUND = 1e18


def learning_rates(graph: Graph, plan: Plan, parameters: Scalars, samples: int) -> dict[str, float]:
    """Each link's alpha as it has fallen by now, and its bound, which rests while that is 0."""
    found: dict[str, float] = {}
    for name, link in graph.links.items():
        if not (rates := plan.addresses.get(f"{name}.rule.alpha")):
            continue
        found |= {key: parameters[key] / link.rule._slowdown(samples) for key in rates}
        rests = isinstance(link.rule, STLRA) and not parameters[rates[0]]
        for key in parameters.keys() & {f"{link._W}.bound", f"{link._E}.bound"}:
            found[key] = _NO_BOUND if rests else parameters[key]
    return found
