"""Has the engine sort the synapses of each pathway, and keeps those tables with the state."""

from collections.abc import Mapping

import numpy as np

from spncn_brian.engine.loops import other_side
from spncn_brian.engine.routes import Routes, far_dtype, find_routes, tile_count
from spncn_brian.language.syntax import names_in
from spncn_brian.plan.connections import SIDES
from spncn_brian.plan.operations import Pathway
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.sparse_values import delay_steps, size_of
from spncn_brian.plan.state import Derived, State


def index_type(plan: Plan, pathway: Pathway) -> type:
    """Return the dtype of the far ends of a pathway's synapses."""
    neurons = plan.projection(pathway.owner).neurons[other_side(pathway.side)]
    return far_dtype(neurons.stop) if neurons else np.int32


def _tiles(plan: Plan, pathway: Pathway, arrays: Mapping[str, np.ndarray]) -> int:
    """Return into how many tiles the far side is cut. Each neuron keeps the order of its spikes."""
    projection = plan.projection(pathway.owner)
    near = (name for name in names_in(pathway.code) if name.endswith(f"_{pathway.side}"))
    # Only the pathways of source neurons have their synapses side by side.
    if (
        pathway.side == "post"
        or pathway.delay_key in arrays
        or plan.keys_of(pathway.owner, near) & pathway.writes(plan)
    ):
        return 1
    senders, receivers = (size_of(projection, side, arrays) for side in SIDES)
    return tile_count(len(arrays[projection.index_key("post")]), senders, receivers)


def _routes(plan: Plan, pathway: Pathway, arrays: Mapping[str, np.ndarray]) -> Routes:
    projection, far = plan.projection(pathway.owner), other_side(pathway.side)
    first = projection.first(far)
    routes = find_routes(
        arrays[projection.index_key(pathway.side)],
        arrays[projection.index_key(far)],
        size_of(projection, pathway.side, arrays),
        range(first, first + size_of(projection, far, arrays)),
        delay_steps(plan, pathway, arrays) if pathway.delay_key in arrays else None,
        _tiles(plan, pathway, arrays),
    )
    return routes._replace(others=routes.others.astype(index_type(plan, pathway), copy=False))


def prepare(plan: Plan, state: State) -> None:
    """Put in ``state.derived`` the tables that are not there."""
    for pathway in plan.pathways:
        projection = plan.projection(pathway.owner)
        sources = (*map(projection.index_key, SIDES), pathway.delay_key)
        wanted = [Derived(pathway.queue, kind, sources) for kind in Routes._fields]
        if wanted[0] not in state.derived:
            for made, table in zip(wanted, _routes(plan, pathway, state.arrays), strict=True):
                table.flags.writeable = False
                state.derived[made] = table


def numbers(plan: Plan, state: State, scalars: Mapping[str, float]) -> dict[str, float]:
    """The sizes and the lags of the projections, which are not compiled in."""
    found: dict[str, float] = {}
    for projection in plan.projections:
        found[f"{projection.name}:size"] = len(state.arrays[projection.index_key("pre")])
        for side in SIDES:
            found[f"{projection.name}:first_{side}"] = projection.first(side)
            found[f"{projection.name}:size_{side}"] = size_of(projection, side, state.arrays)
    for pathway in plan.pathways:
        lag = int(delay_steps(plan, pathway, scalars)) if pathway.delay_key in plan.scalars else 0
        found[f"{pathway.queue}:lag"] = lag + plan.runs_before_threshold(pathway)
        found[f"{pathway.queue}:tiles"] = _tiles(plan, pathway, state.arrays)
        width = found[f"{pathway.owner}:size_{pathway.side}"]
        found[f"{pathway.queue}:longest"] = len(state.arrays[pathway.queue]) // width
    return found
