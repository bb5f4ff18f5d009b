"""Makes the transposes and products of the weights that ``tracking.h`` keeps up to date."""

from collections.abc import Callable
from functools import partial

import numpy as np

from spncn_brian.backends.base import Scalars
from spncn_brian.backends.fast.strategy import ProductStrategy
from spncn_brian.backends.hooks import hooks_of
from spncn_brian.engine.memory import LINE, aligned
from spncn_brian.machine import on_all_cores, one_blas_thread
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.state import WEIGHT_DERIVED_KINDS, Derived, State

_TILE = 256
_PRODUCT_TILE = 512
_GROUP = 16  # as in transpose.h


def _realigned(array: np.ndarray, copy: bool = False) -> np.ndarray:
    if array.ctypes.data % LINE == 0 and array.flags.c_contiguous and not copy:
        return array
    moved = aligned(array.shape, array.dtype)
    moved[:] = array
    return moved


def _tiles(size: int, side: int) -> list[slice]:
    return [slice(first, first + side) for first in range(0, size, side)]


def _transposed(matrix: np.ndarray) -> np.ndarray:
    result = aligned(matrix.shape[::-1], matrix.dtype)
    tiles = _tiles(len(matrix), _TILE)
    on_all_cores([partial(np.copyto, result[:, rows], matrix[rows].T) for rows in tiles])
    return result


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Compute ``left @ right.T`` in fixed tiles, so that no bit depends on the cores."""
    result = aligned((len(left), len(right)), left.dtype)

    def fill(rows: slice, columns: slice) -> None:
        np.matmul(left[rows], right[columns].T, out=result[rows, columns])
        if left is right and rows != columns:
            result[columns, rows] = result[rows, columns].T

    tiles = _tiles(len(left), _PRODUCT_TILE)
    pairs = [(a, b) for a in tiles for b in tiles if left is not right or a.start <= b.start]
    with one_blas_thread():
        on_all_cores([partial(fill, *pair) for pair in pairs])
    return result


def tie_weights(plan: Plan, strategy: ProductStrategy, state: State, scalars: Scalars) -> None:
    """Let W and E be one array wherever they are equal and will stay so, and nowhere else."""
    arrays = state.arrays
    alike = [
        analysis.link
        for analysis in strategy.linear
        if analysis.keeps_weights_tied(scalars, plan.dt)
    ]
    for link in plan.links:
        if link.E is None:
            arrays[link.W] = _realigned(arrays[link.W])
            continue
        # A hook changes the weights of a batch for a moment, each matrix by itself.
        is_hooked = any(hook.link == link for hook in hooks_of(plan))
        is_batched = plan.connection(link.W).batched and not is_hooked
        is_frozen = not (is_hooked or {link.W, link.E} & strategy.changing)
        stay_equal = arrays[link.E] is arrays[link.W] and is_frozen
        _share(arrays, link.W, link.E, link in alike or stay_equal or is_batched)
        if pending := plan.pending_of(link):
            _share(arrays, *pending, link in alike and arrays[link.E] is arrays[link.W])


def _share(arrays: dict[str, np.ndarray], first: str, second: str, may_share: bool) -> None:
    was_shared = arrays[second] is arrays[first]
    arrays[first] = _realigned(arrays[first])
    if may_share and (was_shared or _are_equal(arrays[second], arrays[first])):
        arrays[second] = arrays[first]
    else:
        arrays[second] = _realigned(arrays[second], copy=was_shared)


def _are_equal(first: np.ndarray, second: np.ndarray) -> bool:
    return np.array_equal(first[0], second[0]) and np.array_equal(first, second)


def _by_place(work: Callable[..., np.ndarray], places: int, *matrices: np.ndarray) -> np.ndarray:
    """Transpose or multiply each place's block of rows, and stack the results."""
    if places == 1:
        return work(*matrices)
    left, *right = (matrix.reshape(places, -1, matrix.shape[1]) for matrix in matrices)
    with one_blas_thread():
        blocks = left @ right[0].swapaxes(1, 2) if right else left.swapaxes(1, 2)
    return _realigned(blocks.reshape(-1, blocks.shape[2]), copy=True)


def needed(plan: Plan, strategy: ProductStrategy, state: State) -> list[Derived]:
    """List the matrices that a program derives from the weights, each after its sources."""
    transposed = [*(work.owner for work in strategy.transposed), *strategy.read_by_column]
    wanted = [Derived(name, "T", (name,)) for name in transposed]
    for analysis in strategy.incremental:
        link, E = analysis.link, analysis.sum.owner
        wanted += [Derived(E, "T", (E,)), Derived.of(link, "WE")]
        if link.W in strategy.changing and state.arrays[E] is not state.arrays[link.W]:
            wanted += [
                Derived(link.W, "T", (link.W,)),
                Derived.of(link, "EW"),
                Derived.of(link, "WW"),
            ]
    return wanted


def prepare(plan: Plan, strategy: ProductStrategy, state: State) -> None:
    """Put in ``state.derived`` what the program reads, and drop what it would leave stale."""
    derived, wanted = state.derived, needed(plan, strategy, state)
    for made in set(derived) - set(wanted):
        if strategy.changing.intersection(made.sources):
            del derived[made]
    for made in wanted:
        connection = plan.connection(made.matrix)
        places = 1 if connection.shared else connection.places
        first, last = (state.arrays[made.sources[end]] for end in (0, -1))
        if made in derived:
            derived[made] = _realigned(derived[made])
        elif made.kind == "T":
            derived[made] = _by_place(_transposed, places, first)
        elif made.kind == "EW":
            derived[made] = _transposed(derived[made._replace(kind="WE")])
        else:
            derived[made] = _by_place(_product, places, first, last if made.kind == "WE" else first)


def prepare_logs(state: State, logs: dict[str, np.ndarray]) -> None:
    """Allocate a log for each derived matrix. It is empty between runs, and is reused."""
    for made, matrix in state.derived.items():
        if made.kind in WEIGHT_DERIVED_KINDS and f"{made.name}.log" not in logs:
            rows, columns = matrix.shape
            logs[f"{made.name}.log"] = aligned(
                (2 * (columns // _GROUP + 1), rows, _GROUP), matrix.dtype
            )
