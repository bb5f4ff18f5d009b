"""The transposes and products of the weights that ``tracking.h`` keeps up to date."""

from typing import Any

import numpy as np

from spncn_brian.backends.fast.methods import Methods
from spncn_brian.backends.fast.shortcut import Scalars
from spncn_brian.machine import one_blas_thread
from spncn_brian.network.plan import Plan
from spncn_brian.network.state import State

_LINE = 64
_TILE = 256
_GROUP = 16  # as in transpose.h


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array of zeros that starts on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _LINE, np.uint8)
    start = -raw.ctypes.data % _LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def _realigned(array: np.ndarray, copy: bool = False) -> np.ndarray:
    if array.ctypes.data % _LINE == 0 and array.flags.c_contiguous and not copy:
        return array
    moved = aligned(array.shape, array.dtype)
    moved[:] = array
    return moved


def _transposed(matrix: np.ndarray) -> np.ndarray:
    result = aligned(matrix.shape[::-1], matrix.dtype)
    for first in range(0, len(matrix), _TILE):
        result[:, first : first + _TILE] = matrix[first : first + _TILE].T
    return result


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    with one_blas_thread():
        return np.matmul(left, right.T, out=aligned((len(left), len(right)), left.dtype))


def share_twins(plan: Plan, methods: Methods, state: State, scalars: Scalars) -> None:
    """Let W and E be one array wherever they are equal and will stay so, and nowhere else."""
    arrays = state.arrays
    alike = [one.link for one in methods.plain if one.learns_alike(scalars, plan.dt)]
    for link in plan.links:
        W, E = link.W, link.E
        was_shared = E is not None and arrays[E] is arrays[W]
        arrays[W] = _realigned(arrays[W])
        if E is None:
            continue
        may_share = link in alike or (was_shared and not {W, E} & methods.changing)
        if may_share and (was_shared or _are_equal(arrays[E], arrays[W])):
            arrays[E] = arrays[W]
        else:
            arrays[E] = _realigned(arrays[E], copy=was_shared)


def _are_equal(first: np.ndarray, second: np.ndarray) -> bool:
    return np.array_equal(first[0], second[0]) and np.array_equal(first, second)


def prepare(methods: Methods, state: State) -> None:
    """Put in ``state.derived`` what the program reads, and drop what it would leave stale."""
    arrays, derived, changing = state.arrays, state.derived, methods.changing
    needed: dict[str, tuple[str, ...]] = {
        f"{one.projection}.T": (one.projection,) for one in methods.transposed
    }
    for reading in methods.followed:
        W, E = reading.link.W, reading.sum.projection
        needed |= {f"{E}.T": (E,), f"{W}.WE": (W, E)}
        if W in changing and arrays[E] is not arrays[W]:
            needed |= {f"{W}.T": (W,), f"{W}.EW": (), f"{W}.WW": (W, W)}
    for name in set(derived) - set(needed):
        if name.partition(".")[0] in changing or (changing and not name.endswith(".T")):
            del derived[name]
    for name, sources in needed.items():
        if name in derived:
            derived[name] = _realigned(derived[name])
        elif len(sources) == 2:
            derived[name] = _product(*(arrays[source] for source in sources))
        else:
            derived[name] = _transposed(
                arrays[sources[0]] if sources else derived[name.replace(".EW", ".WE")]
            )


def prepare_logs(state: State, logs: dict[str, np.ndarray]) -> None:
    """Room for the log of each derived matrix. It is empty between runs, and is only reused."""
    for name, matrix in state.derived.items():
        if f"{name}.log" not in logs:
            rows, columns = matrix.shape
            logs[f"{name}.log"] = aligned((2 * (columns // _GROUP + 1), rows, _GROUP), matrix.dtype)
