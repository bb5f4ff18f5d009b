"""The tables by which an event finds its synapses, as ``Queue`` in ``events.h`` reads them."""

from typing import NamedTuple

import numpy as np

#: The neurons of a tile, and the fewest synapses of an event that make it worth going to one.
_TILE, _SHORTEST_BUNDLE = 3500, 100


class Routes(NamedTuple):
    """Synapses sorted by the neuron that sends, then by delay or by tile."""

    #: The first bundle of each neuron, and then their number.
    starts: np.ndarray
    #: Rows of a delay in steps, a tile, and a range of the two sorted tables.
    bundles: np.ndarray
    #: The synapse at each place of the sorted order, or nothing if that is their own order.
    order: np.ndarray
    #: The far end of the synapse at each place.
    others: np.ndarray


def far_dtype(stop: int) -> type:
    """Return the dtype for neurons below ``stop``. A short one halves what an event must read."""
    return np.uint16 if stop <= 2**16 else np.int32


def tile_count(synapses: int, senders: int, receivers: int) -> int:
    """Return into how many tiles the receiving neurons are best cut."""
    return max(1, min(round(receivers / _TILE), synapses // max(senders, 1) // _SHORTEST_BUNDLE))


def find_routes(
    near: np.ndarray,
    far: np.ndarray,
    senders: int,
    receivers: range,
    lags: np.ndarray | None = None,
    tiles: int = 1,
) -> Routes:
    """Sort synapses for a queue. Each receiver gets its events in the order that Brian2 has.

    Parameters
    ----------
    near, far
        Each synapse's sender and receiver, counted from the first of these.
    senders
        The number of senders.
    receivers
        The range of the receivers in their group.
    lags
        The steps that each synapse takes, if they differ. There is then one tile.
    """
    keys, longest = near, 0
    if lags is not None:
        longest = int(lags.max(initial=0))
        keys = keys.astype(np.int64) * (longest + 1) + lags
    elif tiles > 1:
        keys = keys * np.int32(tiles) + far // -(-len(receivers) // tiles)
    others = (far + receivers.start).astype(far_dtype(receivers.stop))
    order = np.empty(0, np.int32)
    if (keys[1:] < keys[:-1]).any():
        # NumPy sorts 16-bit keys in linear time.
        keys = keys.astype(np.min_scalar_type(senders * (longest + 1) * tiles))
        order = np.argsort(keys, kind="stable").astype(np.int32)
        keys, others = keys[order], others[order]
    firsts = np.flatnonzero(np.r_[len(keys) > 0, keys[1:] != keys[:-1]])
    neuron, rest = np.divmod(keys[firsts].astype(np.int64), (longest + 1) * tiles)
    lag, tile = np.divmod(rest, tiles)
    bundles = np.column_stack([lag, tile, firsts, np.r_[firsts, len(keys)][1:]]).astype(np.int32)
    starts = np.searchsorted(neuron, np.arange(senders + 1)).astype(np.int32)
    return Routes(starts, bundles, order, others)
