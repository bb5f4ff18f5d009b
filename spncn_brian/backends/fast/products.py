"""The transposes and products of the weights that ``tracking.h`` keeps up to date."""

from typing import Any

import numpy as np

from spncn_brian.backends.fast.program import Program
from spncn_brian.machine import one_blas_thread
from spncn_brian.network.circuit import Circuit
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


def _realigned(array: np.ndarray) -> np.ndarray:
    if array.ctypes.data % _LINE == 0 and array.flags.c_contiguous:
        return array
    copy = aligned(array.shape, array.dtype)
    copy[:] = array
    return copy


def _transposed(matrix: np.ndarray) -> np.ndarray:
    result = aligned(matrix.shape[::-1], matrix.dtype)
    for first in range(0, len(matrix), _TILE):
        result[:, first : first + _TILE] = matrix[first : first + _TILE].T
    return result


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    with one_blas_thread():
        return np.matmul(left, right.T, out=aligned((len(left), len(right)), left.dtype))


def share_twins(circuit: Circuit, state: State, scalars: Any) -> None:
    """Let W and E be one array wherever they are equal and will stay so."""
    arrays = state.arrays
    for projection in circuit.projections:
        arrays[projection.name] = _realigned(arrays[projection.name])
    for W, E in circuit.plain_pairs:
        if arrays[E] is not arrays[W] and scalars[f"{E}.beta"] == 1:
            if np.array_equal(arrays[E][0], arrays[W][0]) and np.array_equal(arrays[E], arrays[W]):
                arrays[E] = arrays[W]
        elif arrays[E] is arrays[W] and scalars[f"{E}.beta"] != 1:
            arrays[E] = aligned(arrays[W].shape, arrays[W].dtype)
            arrays[E][:] = arrays[W]


def prepare(program: Program, state: State) -> None:
    """Put in ``state.derived`` what the program reads, and drop what it would leave stale."""
    arrays, derived = state.arrays, state.derived
    needed: dict[str, tuple[str, ...]] = {
        f"{s.projection}.T": (s.projection,) for s in program.sparse
    }
    for level in program.levels:
        W, E = level.W, level.E
        needed |= {f"{E}.T": (E,), f"{W}.WE": (W, E)}
        if W in program.changing and arrays[E] is not arrays[W]:
            needed |= {f"{W}.T": (W,), f"{W}.EW": (), f"{W}.WW": (W, W)}
    for name in set(derived) - set(needed):
        if name.partition(".")[0] in program.changing or (program.changing and ".T" not in name):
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
