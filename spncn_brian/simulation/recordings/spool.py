"""Rows that arrive in blocks, and are kept in memory or in a file."""

from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from spncn_brian.errors import InputError
from spncn_brian.files import PathLike


def new_folder(path: PathLike) -> Path:
    """A folder for a recording, in which nothing can be overwritten."""
    folder = Path(path).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        is_empty = not any(folder.iterdir())
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder} ({error.strerror}); name another folder."
        ) from None
    if not is_empty:
        raise InputError(f"{folder} is not empty, and is never overwritten; name a new folder.")
    return folder


class Spool:
    """Rows like ``empty``. With a path, they go to an ``.npy`` file that is always whole."""

    def __init__(self, empty: np.ndarray, path: Path | None = None) -> None:
        self._blocks, self._path, self._count = [empty], path, 0
        self.append(empty)

    def append(self, rows: np.ndarray) -> None:
        """Add some rows."""
        if self._path is None:
            self._blocks.append(rows)
            return
        dtype, shape = self._blocks[0].dtype, (self._count + len(rows), *self._blocks[0].shape[1:])
        header = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
        try:
            with self._path.open("r+b" if self._count else "wb") as file:
                if self._count:
                    file.seek(0, 2)
                else:
                    npy.write_array_header_1_0(file, header)
                file.write(np.ascontiguousarray(rows, dtype).tobytes())
                file.seek(0)
                npy.write_array_header_1_0(file, header)  # NumPy leaves room for the rows to grow.
        except OSError as error:
            raise InputError(
                f"Cannot write {self._path} ({error.strerror}); make room there."
            ) from None
        self._count = shape[0]

    def rows(self) -> np.ndarray:
        """All rows so far. Those of a file are read only when they are looked at."""
        if self._path:
            return np.load(self._path, mmap_mode="r" if self._count else None)
        self._blocks[:] = [np.concatenate(self._blocks)]
        return self._blocks[0]
