"""Tables whose rows arrive in blocks, in memory or in a file.

A table takes the type of its first rows, and a wider one if later rows need it.
"""

from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from spncn_brian.files import atomic

#: The values of a file that are converted to a wider type at a time.
_BLOCK_VALUES = 2**20


class MemorySpool:
    """A growing table in memory. ``empty`` gives the shape of its rows."""

    def __init__(self, empty: np.ndarray) -> None:
        self._array, self._count = empty, 0

    @property
    def rows(self) -> np.ndarray:
        """A view of all rows so far. Appending more does not change it."""
        return self._array[: self._count]

    def append(self, rows: np.ndarray) -> None:
        """Add some rows."""
        count = self._count + len(rows)
        dtype = np.promote_types(self._array.dtype, rows.dtype) if self._count else rows.dtype
        if count > len(self._array) or dtype != self._array.dtype:
            larger = np.empty((count + self._count // 2, *self._array.shape[1:]), dtype)
            larger[: self._count] = self.rows
            self._array = larger
        self._array[self._count : count] = rows
        self._count = count


class FileSpool:
    """A growing table in a new ``.npy`` file, which NumPy can open at any moment."""

    def __init__(self, empty: np.ndarray, path: Path) -> None:
        self._path, self._dtype, self._row_shape = path, empty.dtype, empty.shape[1:]
        self._count = 0
        with path.open("xb") as file:
            self._write_header(file, 0, self._dtype)
            #: NumPy pads a header, so that its length stays the same as the rows grow.
            self._start = file.tell()

    def _write_header(self, file: IO[bytes], count: int, dtype: np.dtype) -> None:
        shape = count, *self._row_shape
        header = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
        file.seek(0)
        npy.write_array_header_1_0(file, header)

    def append(self, rows: np.ndarray) -> None:
        """Add some rows. After a failure, earlier rows are intact and the call can be repeated."""
        if not self._count:
            self._dtype = rows.dtype
        elif not np.can_cast(rows.dtype, self._dtype):
            self._widen(np.promote_types(rows.dtype, self._dtype))
        rows = np.ascontiguousarray(rows, self._dtype)
        with self._path.open("r+b") as file:
            file.seek(self._start + self._count * rows[0].nbytes)
            file.write(rows.data)
            self._write_header(file, self._count + len(rows), self._dtype)
        self._count += len(rows)

    def _widen(self, dtype: np.dtype) -> None:
        with atomic(self._path) as file, self._path.open("rb") as old:
            self._write_header(file, self._count, dtype)
            old.seek(self._start)
            while len(values := np.fromfile(old, self._dtype, _BLOCK_VALUES)):
                file.write(values.astype(dtype).data)
        self._dtype = dtype
