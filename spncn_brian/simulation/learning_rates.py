"""The learning rates and the norm bounds as they stand at some place in the stream."""

from collections.abc import Sequence

from spncn_brian.backends.base import Cue, Scalars
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.links import Link
from spncn_brian.parts.st_lra import STLRA
from spncn_brian.plan.plan import Plan

#: Lengths that no weights pass. The square of the greater one still fits in float32.
_NO_BOUNDS = {"lower_bound": 0.0, "bound": 1e18}


def _bounds_of(link: Link, parameters: Scalars) -> set[str]:
    return parameters.keys() & {
        f"{matrix}.{bound}" for matrix in (link._W, link._E) for bound in _NO_BOUNDS
    }


def learning_rates(graph: Graph, plan: Plan, parameters: Scalars, samples: int) -> dict[str, float]:
    """Each link's alpha as it has fallen by now, and its bound, which rests while that is 0."""
    found: dict[str, float] = {}
    for name, link in graph.links.items():
        if not (rates := plan.addresses.get(f"{name}.rule.alpha")):
            continue
        found |= {key: parameters[key] / link.rule._slowdown(samples) for key in rates}
        found |= {key: parameters[key] for key in _bounds_of(link, parameters)}
    return found | bounds_of_trial(suspended_bounds(graph, plan, parameters), parameters, ())


def suspended_bounds(graph: Graph, plan: Plan, parameters: Scalars) -> dict[str, set[str]]:
    """For the key of each ST-LRA alpha that is 0, the keys of the bounds that rest with it."""
    found = {}
    for name, link in graph.links.items():
        rates = plan.addresses.get(f"{name}.rule.alpha")
        if rates and isinstance(link.rule, STLRA) and not parameters[rates[0]]:
            found[rates[0]] = _bounds_of(link, parameters)
    return found


def bounds_of_trial(
    resting: dict[str, set[str]], parameters: Scalars, cues: Sequence[Cue]
) -> dict[str, float]:
    """The resting bounds, which wake for a trial that switches learning on."""
    raised = {cue.key for cue in cues if cue.key in resting and cue.rows.any()}
    return {
        key: parameters[key] if alpha in raised else _NO_BOUNDS[key.partition(".")[2]]
        for alpha, keys in resting.items()
        for key in keys
    }
