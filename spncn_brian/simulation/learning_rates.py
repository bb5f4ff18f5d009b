"""Computes the learning rates and the norm bounds at a position in the stream.

While an ST-LRA rule's alpha is 0, its norm bounds are suspended, so that its weights stay frozen.
"""

from collections.abc import Sequence

from spncn_brian.backends.base import Cue, Scalars
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.links import Link
from spncn_brian.parts.st_lra import STLRA
from spncn_brian.plan.plan import Plan

#: Bounds that no weights reach. The square of the upper one still fits in float32.
_NO_BOUNDS = {"lower_bound": 0.0, "bound": 1e18}


def _bound_keys(link: Link, parameters: Scalars) -> set[str]:
    return parameters.keys() & {
        f"{matrix}.{bound}" for matrix in (link._W, link._E) for bound in _NO_BOUNDS
    }


def learning_rates(graph: Graph, plan: Plan, parameters: Scalars, samples: int) -> dict[str, float]:
    """Return each link's alpha and norm bounds by key, after ``samples`` have been learned."""
    found: dict[str, float] = {}
    for name, link in graph.links.items():
        if not (rates := plan.addresses.get(f"{name}.rule.alpha")):
            continue
        found |= {key: parameters[key] / link.rule._slowdown(samples) for key in rates}
        found |= {key: parameters[key] for key in _bound_keys(link, parameters)}
    return found | bounds_of_trial(suspended_bounds(graph, plan, parameters), parameters, ())


def suspended_bounds(graph: Graph, plan: Plan, parameters: Scalars) -> dict[str, set[str]]:
    """Return the keys of the suspended bounds, by the key of their rule's alpha."""
    found = {}
    for name, link in graph.links.items():
        rates = plan.addresses.get(f"{name}.rule.alpha")
        if rates and isinstance(link.rule, STLRA) and not parameters[rates[0]]:
            found[rates[0]] = _bound_keys(link, parameters)
    return found


def bounds_of_trial(
    suspended: dict[str, set[str]], parameters: Scalars, cues: Sequence[Cue]
) -> dict[str, float]:
    """Return the values of suspended bounds. They do apply in a trial whose cues raise alpha."""
    raised = {cue.key for cue in cues if cue.key in suspended and cue.rows.any()}
    return {
        key: parameters[key] if alpha in raised else _NO_BOUNDS[key.partition(".")[2]]
        for alpha, keys in suspended.items()
        for key in keys
    }
