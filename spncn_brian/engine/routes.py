"""Sorts synapses into the tables by which an event finds them, as ``queues.h`` reads them."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spncn_brian.engine.loops import PRE, Side
from spncn_brian.machine import require_more_memory

#: The neurons that are tested at once, as in ``events.h``.
BLOCK = 64
#: A tile has as many neurons as fit the nearest cache. If each event reads scattered synapses, it
#: also has no more of those than the processor's table of memory pages covers.
_NEURONS_PER_TILE, _SYNAPSES_PER_TILE = 3500, 2**19
#: The fewest synapses of an event that make it worth going to a tile.
_SHORTEST_BUNDLE = 50
#: Synapses are sorted about this many at a time, so that the temporary arrays stay in the cache.
_CHUNK = 2**16
_TOO_MANY = "make the network smaller, or run it on a machine with more memory"


class Routes(NamedTuple):
    """Synapses sorted by their sender, then by the tile of their far end, then by delay."""

    #: The first bundle of each sender and tile, and then the number of bundles.
    starts: np.ndarray
    #: Rows of a delay in steps and a first place in the sorted order. A last row marks the end.
    bundles: np.ndarray
    #: The synapse at each place of the sorted order, or nothing if that is their own order.
    order: np.ndarray


class Tiling(NamedTuple):
    """A division of the far side's neurons into tiles. Each thread's share is some whole tiles."""

    neurons: range
    tiles: int
    #: Each synapse's far end, counted from ``first``.
    far_ends: np.ndarray
    first: int = 0


def far_dtype(stop: int) -> type:
    """Return the dtype for neurons below ``stop``. A short one halves what an event must read."""
    return np.uint16 if stop <= 2**16 else np.int32


def share_edges(size: int, count: int) -> np.ndarray:
    """Divide a group as ``Share`` in ``events.h`` does, and return the edges of the shares."""
    blocks = -(-size // BLOCK)
    return np.minimum(blocks * np.arange(count + 1) // count * BLOCK, size)


def tile_count(
    side: Side, synapses: int, senders: int, receivers: int, lags: np.ndarray | None, threads: int
) -> int:
    """Return into how many tiles the far side of a pathway is best cut: as many for each thread."""
    delays = 1 if lags is None or not len(lags) else int(np.ptp(lags)) + 1
    # The synapses of a source neuron lie side by side, and those of a target are scattered.
    wanted = receivers / _NEURONS_PER_TILE if side == PRE else synapses / _SYNAPSES_PER_TILE
    most = synapses / max(senders, 1) / delays / _SHORTEST_BUNDLE
    return threads * max(1, min(round(wanted / threads), int(most / threads)))


def _is_sorted(values: np.ndarray) -> bool:
    return not (values[1:] < values[:-1]).any()


def _stable_order(keys: np.ndarray) -> np.ndarray:
    # NumPy sorts keys of up to 16 bits in linear time.
    least = keys.min()
    return np.argsort((keys - least).astype(np.min_scalar_type(keys.max() - least)), kind="stable")


def _chunks(near: np.ndarray, senders: range, order: np.ndarray) -> Iterator[slice]:
    """Cut the synapses, in the order of their senders, between two senders."""
    neurons = np.arange(senders.start, senders.stop + 1, dtype=near.dtype)
    firsts = np.searchsorted(near[order] if len(order) else near, neurons)
    cuts = firsts[np.searchsorted(firsts, np.arange(0, len(near), _CHUNK))]
    for first, stop in itertools.pairwise(np.union1d(cuts, [len(near)]).tolist()):
        yield slice(first, stop)


def find_routes(
    near: np.ndarray, senders: range, lags: np.ndarray | None, tiling: Tiling
) -> Routes:
    """Sort synapses for a queue. Each neuron gets its events in the order that Brian2 has.

    Parameters
    ----------
    near
        The neuron that sends to each synapse.
    senders
        The range of the neurons that can send.
    lags
        The steps that each synapse takes, or None if all take the same.
    tiling
        The tiles of the neurons at the far end.
    """
    tiles = tiling.tiles
    tile_of = np.repeat(np.arange(tiles), np.diff(share_edges(len(tiling.neurons), tiles)))
    tile_of = np.r_[np.zeros(tiling.neurons.start, int), tile_of][tiling.first :]
    lag_count = 1 if lags is None else int(lags.max(initial=0)) + 1
    order = np.empty(0, np.int32)
    if not _is_sorted(near):
        require_more_memory(20 * len(near), "Sorting the synapses", _TOO_MANY)
        order = _stable_order(near).astype(np.int32)
    bundles, sizes = [], np.zeros(len(senders) * tiles, np.int32)
    for chunk in list(_chunks(near, senders, order)):
        synapses = order[chunk] if len(order) else chunk
        keys = (near[synapses].astype(np.int64) - senders.start) * tiles
        if tiles > 1:
            keys += tile_of.take(tiling.far_ends[synapses])
        if lags is not None:
            keys = keys * lag_count + lags[synapses]
        if not _is_sorted(keys):
            if not len(order):
                require_more_memory(4 * len(near), "Sorting the synapses", _TOO_MANY)
                order = np.arange(len(near), dtype=np.int32)
            moves = _stable_order(keys)
            order[chunk], keys = order[chunk][moves], keys[moves]
        firsts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
        sender_and_tile, lag = np.divmod(keys[firsts], lag_count)
        np.add.at(sizes, sender_and_tile, np.int32(1))
        bundles.append(np.column_stack([lag, chunk.start + firsts]).astype(np.int32))
    bundles.append(np.array([[0, len(near)]], np.int32))
    return Routes(np.r_[0, np.cumsum(sizes)].astype(np.int32), np.concatenate(bundles), order)


def packed_synapses(
    order: np.ndarray, far: np.ndarray, dtype: type, values: Sequence[np.ndarray], first: int = 0
) -> np.ndarray:
    """Put each synapse's far end and values side by side, in the sorted order.

    An event then reads one short stretch of memory.

    Parameters
    ----------
    order
        That of the `Routes`.
    far
        The neuron at the far end of each synapse, counted from ``first``.
    dtype
        The dtype in which those neurons are stored.
    values
        An array for each of the kernel's `Packed` variables.
    """
    columns = [far, *values]
    layout = np.dtype([("", dtype), *(("", column.dtype) for column in values)])
    require_more_memory(layout.itemsize * len(far), "Packing the synapses", _TOO_MANY)
    table = np.empty(len(far), layout)
    for start in range(0, len(far), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        synapses = order[chunk].astype(np.intp) if len(order) else chunk
        for number, column in enumerate(columns):
            table[f"f{number}"][chunk] = column[synapses]
    if first:
        table["f0"] += first
    return table
