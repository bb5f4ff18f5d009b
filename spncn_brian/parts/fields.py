"""Local receptive fields."""

from collections.abc import Sequence

from spncn_brian.errors import InputError
from spncn_brian.language.specification import Specification
from spncn_brian.language.values import flag, from_table, is_unset, whole_number
from spncn_brian.parts.routes import Grid, Tiling


class Patches(Specification):
    """Let a layer be a sheet, with its features at each of many places.

    Each place predicts one patch of the picture or the sheet below, and has error neurons of its
    own for it, as the modules of Rao and Ballard (1999) do. This is a departure from the paper.

    Parameters
    ----------
    size : int or (int, int)
        The rows and columns of a patch. It reaches through all channels or features.
    stride : int or (int, int)
        The distance from one patch to the next.
    shared : bool
        Whether all places use one W and one E. Their changes are then summed when the batch ends,
        or without a batch when the sample does.

    Examples
    --------
    >>> overlapping = Patches(8, stride=2)
    """

    size: int | tuple[int, int]
    stride: int | tuple[int, int]
    shared: bool

    def __init__(
        self, size: int | Sequence[int], stride: int | Sequence[int] = 1, *, shared: bool = True
    ) -> None:
        self._set(
            size=_sides("size", size),
            stride=_sides("stride", stride),
            shared=flag("shared", shared),
        )

    def _tiling(self, grid: Grid, pool: int, of: str) -> Tiling:
        size, stride = ((n, n) if isinstance(n, int) else n for n in (self.size, self.stride))
        rows, columns, _ = grid.pooled(pool)
        if size[0] > rows or size[1] > columns:
            pooled = " after pooling" if pool > 1 else ""
            raise InputError(
                f"Patches of {size[0]} x {size[1]} do not fit into the {rows} x {columns} places "
                f"of {of!r}{pooled}; make them smaller."
            )
        return Tiling(grid, pool, size, stride)


def _sides(name: str, value: object) -> int | tuple[int, ...]:
    what = f"The {name} of Patches"
    if isinstance(value, list | tuple) and len(value) == 2:
        return tuple(whole_number(what, side) for side in value)
    return whole_number(what, value)


def checked_fields(value: object) -> Patches | None:
    """Check a link's ``fields``: `Patches`, their size, their table in a file, or none."""
    if is_unset(value):
        return None
    if isinstance(value, int):
        return Patches(value)
    return from_table("fields", value, Patches, [], [])
