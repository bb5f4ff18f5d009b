"""Has the engine sort the synapses of each pathway, and keeps those tables with the state."""

from collections.abc import Mapping

import numpy as np

from spncn_brian.backends.base import Arrays
from spncn_brian.engine.kernel import Kernel
from spncn_brian.engine.loops import other_side
from spncn_brian.engine.routes import (
    Routes,
    Tiling,
    far_dtype,
    find_routes,
    packed_synapses,
    tile_count,
)
from spncn_brian.engine.stages import can_be_shared
from spncn_brian.engine.threads import WORK_PER_SYNAPSE
from spncn_brian.plan.connections import SIDES
from spncn_brian.plan.operations import Pathway
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.sparse_values import delay_steps, size_of
from spncn_brian.plan.state import Derived, State


def index_type(plan: Plan, pathway: Pathway) -> type:
    """Return the dtype of the far ends of a pathway's synapses."""
    neurons = plan.projection(pathway.owner).neurons[other_side(pathway.side)]
    return far_dtype(neurons.stop) if neurons else np.int32


def shared_work(plan: Plan, arrays: Arrays) -> float:
    """Estimate the work of a step that threads can share, in the unit of `engine.threads`."""
    if not plan.projections:
        return 0
    neurons = sum(group.size for group in plan.groups if group.role == "population")
    keys = (plan.projection(pathway.owner).index_key("pre") for pathway in plan.pathways)
    return neurons + WORK_PER_SYNAPSE * sum(len(arrays[key]) for key in keys)


def _routes(plan: Plan, pathway: Pathway, kernel: Kernel, arrays: Arrays, threads: int) -> Routes:
    projection, side, far = plan.projection(pathway.owner), pathway.side, other_side(pathway.side)
    near_ends, far_ends = (arrays[projection.index_key(end)] for end in (side, far))
    senders, receivers = (size_of(projection, end, arrays) for end in (side, far))
    if projection.neurons[far]:
        # All pathways into one group must divide it alike.
        receivers = plan.group(projection.group(far)).size
    lags = delay_steps(plan, pathway, arrays) if pathway.delay_key in arrays else None
    tiles = 1
    if can_be_shared(kernel):
        tiles = tile_count(side, len(near_ends), senders, receivers, lags, threads)
    tiling = Tiling(range(receivers), tiles, far_ends, projection.first(far))
    return find_routes(near_ends, range(senders), lags, tiling)


def _synapses(
    plan: Plan, pathway: Pathway, kernel: Kernel, arrays: Arrays, order: np.ndarray
) -> np.ndarray:
    projection, far = plan.projection(pathway.owner), other_side(pathway.side)
    values = [arrays[str(variable.key)] for variable in kernel.packed.values()]
    ends, first = arrays[projection.index_key(far)], projection.first(far)
    return packed_synapses(order, ends, index_type(plan, pathway), values, first)


def _replace(state: State, made: Derived, table: np.ndarray) -> None:
    """Keep a table, in the place of any of its name that was made from other things."""
    for earlier in [earlier for earlier in state.derived if earlier.name == made.name]:
        del state.derived[earlier]
    table.flags.writeable = False
    state.derived[made] = table


def prepare(
    plan: Plan, state: State, kernels: Mapping[str, Kernel], threads: int
) -> dict[str, float]:
    """Put in ``state.derived`` the tables that are not there, and return the numbers of tiles."""
    tiles: dict[str, float] = {}
    for pathway in plan.pathways:
        projection, kernel = plan.projection(pathway.owner), kernels[pathway.queue]
        sharing = f"{threads} threads" if can_be_shared(kernel) else "one tile"
        sources = (*map(projection.index_key, SIDES), pathway.delay_key, sharing)
        starts, *_, order = wanted = [Derived(pathway.queue, n, sources) for n in Routes._fields]
        if starts not in state.derived:
            routes = _routes(plan, pathway, kernel, state.arrays, threads)
            for made, table in zip(wanted, routes, strict=True):
                _replace(state, made, table)
        values = (str(variable.key) for variable in kernel.packed.values())
        made = Derived(pathway.queue, "synapses", (*sources, *values))
        if made not in state.derived:
            _replace(
                state, made, _synapses(plan, pathway, kernel, state.arrays, state.derived[order])
            )
        senders = size_of(projection, pathway.side, state.arrays)
        tiles[f"{pathway.queue}:tiles"] = max(
            1, (len(state.derived[starts]) - 1) // max(senders, 1)
        )
    return tiles


def numbers(plan: Plan, state: State, scalars: Mapping[str, float]) -> dict[str, float]:
    """Return the sizes and the lags of the projections, which are not compiled in."""
    found: dict[str, float] = {}
    for projection in plan.projections:
        found[f"{projection.name}:size"] = len(state.arrays[projection.index_key("pre")])
        for side in SIDES:
            found[f"{projection.name}:first_{side}"] = projection.first(side)
            found[f"{projection.name}:size_{side}"] = size_of(projection, side, state.arrays)
    for pathway in plan.pathways:
        lag = int(delay_steps(plan, pathway, scalars)) if pathway.delay_key in plan.scalars else 0
        found[f"{pathway.queue}:lag"] = lag + plan.runs_before_threshold(pathway)
        width = found[f"{pathway.owner}:size_{pathway.side}"]
        found[f"{pathway.queue}:longest"] = len(state.arrays[pathway.queue]) // width
    return found
