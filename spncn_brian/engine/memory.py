"""Arrays as the engine's loops like them, and their addresses."""

import numpy as np
from numpy.typing import DTypeLike

#: The bytes of a cache line.
LINE = 64


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Return zeros that start on a cache line, so that no vector instruction straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + LINE, np.uint8)
    start = -raw.ctypes.data % LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def address(array: np.ndarray) -> int:
    """Return the address of an array's memory, or 0 if it is empty."""
    return array.ctypes.data if array.size else 0
