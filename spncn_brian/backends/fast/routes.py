"""The tables by which a spike finds its synapses, as ``sparse.h`` reads them."""

from collections.abc import Mapping

import numpy as np

from spncn_brian.language.syntax import names_in
from spncn_brian.plan.connections import SIDES
from spncn_brian.plan.operations import Pathway
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.sparse_values import delay_steps, size_of
from spncn_brian.plan.state import Derived, State

_TABLES = ("starts", "bundles", "order", "others")
#: The neurons of a tile, and the fewest synapses of a spike that make it worth going to one.
_TILE, _SHORTEST_BUNDLE = 3500, 100


def index_type(plan: Plan, pathway: Pathway) -> str:
    """The type of the far ends of a pathway's synapses. Short ones halve what a spike must read."""
    neurons = plan.projection(pathway.owner).neurons["post" if pathway.side == "pre" else "pre"]
    return "uint16" if neurons and neurons.stop <= 2**16 else "int32"


def _tiles(plan: Plan, pathway: Pathway, arrays: Mapping[str, np.ndarray]) -> int:
    """Into how many tiles the far side is cut. Each neuron keeps the order of its spikes."""
    projection, far = plan.projection(pathway.owner), SIDES[pathway.side == "pre"]
    near = (name for name in names_in(pathway.code) if name.endswith(f"_{pathway.side}"))
    # Only the pathways of source neurons have their synapses side by side.
    if (
        far == "pre"
        or pathway.delay_key in arrays
        or plan.keys_of(pathway.owner, near) & pathway.writes(plan)
    ):
        return 1
    fan_out = len(arrays[projection.index_key(far)]) // size_of(projection, pathway.side, arrays)
    return max(1, min(round(size_of(projection, far, arrays) / _TILE), fan_out // _SHORTEST_BUNDLE))


def _tables(plan: Plan, pathway: Pathway, arrays: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    """A bundle is a lag, a tile, and the range of one neuron's synapses that have these."""
    projection, far = plan.projection(pathway.owner), SIDES[pathway.side == "pre"]
    keys, others = (arrays[projection.index_key(side)] for side in (pathway.side, far))
    count, tiles, lags = size_of(projection, pathway.side, arrays), _tiles(plan, pathway, arrays), 1
    if pathway.delay_key in arrays:
        steps = delay_steps(plan, pathway, arrays)
        lags = int(steps.max(initial=0)) + 1
        keys = keys.astype(np.int64) * lags + steps
    elif tiles > 1:
        keys = keys * np.int32(tiles) + others // -(-size_of(projection, far, arrays) // tiles)
    others, order = (
        (others + projection.first(far)).astype(index_type(plan, pathway)),
        np.empty(0, np.int32),
    )
    if (keys[1:] < keys[:-1]).any():
        # NumPy sorts 16-bit keys in linear time.
        keys = keys.astype(np.min_scalar_type(count * lags * tiles))
        order = np.argsort(keys, kind="stable").astype(np.int32)
        keys, others = keys[order], others[order]
    firsts = np.flatnonzero(np.r_[len(keys) > 0, keys[1:] != keys[:-1]])
    neuron, lag, tile = np.unravel_index(keys[firsts].astype(np.int64), (count, lags, tiles))
    bundles = np.column_stack([lag, tile, firsts, np.r_[firsts, len(keys)][1:]]).astype(np.int32)
    return [np.searchsorted(neuron, np.arange(count + 1)).astype(np.int32), bundles, order, others]


def prepare(plan: Plan, state: State) -> None:
    """Put in ``state.derived`` the tables that are not there."""
    for pathway in plan.pathways:
        projection = plan.projection(pathway.owner)
        sources = (*map(projection.index_key, SIDES), pathway.delay_key)
        wanted = [Derived(pathway.queue, kind, sources) for kind in _TABLES]
        if wanted[0] not in state.derived:
            for made, table in zip(wanted, _tables(plan, pathway, state.arrays), strict=True):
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
        found[f"{pathway.queue}:lag"] = lag + plan.is_early(pathway)
        found[f"{pathway.queue}:tiles"] = _tiles(plan, pathway, state.arrays)
        width = found[f"{pathway.owner}:size_{pathway.side}"]
        found[f"{pathway.queue}:longest"] = len(state.arrays[pathway.queue]) // width
    return found
