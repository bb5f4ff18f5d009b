"""Reads Excel workbooks, HDF5 and MATLAB's format 7.3 through their libraries."""

import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spncn_brian.errors import InputError, note
from spncn_brian.files import TOO_LARGE, from_extra, reading
from spncn_brian.machine import require_memory

WORKBOOKS = (".xlsx", ".xlsm")
HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")


def workbook_text(path: Path) -> str:
    """Return the first sheet that has a table, as CSV. A formula gives its last value."""
    with reading(path, "an Excel workbook"), path.open("rb") as file:
        size = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
        require_memory(4 * size, f"Unpacking {path}", "save a part of it as CSV")
        workbook = pd.ExcelFile(file, engine="openpyxl")
        names = [s.title for s in workbook.book.worksheets if s.sheet_state == "visible"]
        for name in names:
            sheet = pd.read_excel(workbook, name, header=None, dtype=object, na_filter=False)
            filled_cells = (sheet != "").sum(axis=1)
            if (filled_cells > 1).sum() > 1:  # A sheet of notes may come first.
                if len(names) > 1:
                    note(f"Of the sheets in {path.name}, only {name!r} was read.")
                # pandas gives NaN for an error such as #DIV/0!.
                return sheet.to_csv(header=False, index=False, na_rep="#N/A", lineterminator="\n")
    raise InputError(f"{path.name} has no sheet with a table of two or more columns; add one.")


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Open an HDF5 file. Any failure while it is open becomes an `InputError`."""
    h5py = from_extra("h5py", "hdf5", f"Reading {path.name}")
    with reading(path, "an HDF5 file"), h5py.File(path, "r") as file:
        yield file


def _datasets(path: Path, file: Any) -> dict[str, Any]:
    """Return all data sets of an open HDF5 file by their paths, if they fit in memory."""
    names: list[str] = []
    file.visit(names.append)
    found = {name: file[name] for name in names if hasattr(file[name], "shape")}
    require_memory(3 * sum(node.nbytes for node in found.values()), f"Unpacking {path}", TOO_LARGE)
    return found


def _by_short_name(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Shorten ``run/x`` to x. If several arrays are called x, ``train/x`` becomes train_x."""
    uses = Counter(name.rpartition("/")[2] for name in arrays)
    shortened = {}
    for name, array in arrays.items():
        steps = name.split("/")
        shortened["_".join(steps[-2:]) if uses[steps[-1]] > 1 else steps[-1]] = array
    return shortened


def hdf5_arrays(path: Path) -> dict[str, np.ndarray]:
    """Read the arrays of an HDF5 file, from all its groups."""
    arrays = {}
    with open_hdf5(path) as file:
        from h5py import check_string_dtype

        if any(node is not None and "pandas_type" in node.attrs for node in file.values()):
            raise InputError(
                f"{path.name} is pandas' own store, which may hold pickles; save it as CSV."
            )
        for name, node in _datasets(path, file).items():
            if node.ndim:
                is_text = check_string_dtype(node.dtype)
                arrays[name] = np.array(node.asstr()[()], str) if is_text else node[()]
    return _by_short_name(arrays)


def matlab_73_arrays(path: Path) -> dict[str, np.ndarray]:
    """Read the variables of a MATLAB file of format 7.3, which is HDF5 inside."""
    pymatreader = from_extra("pymatreader", "hdf5", f"Reading {path.name}")
    with open_hdf5(path) as file:
        shapes = {name: node.shape[::-1] for name, node in _datasets(path, file).items()}
    arrays = {}
    for name, value in pymatreader.read_mat(path).items():
        array = value.toarray() if sparse.issparse(value) else np.asarray(value)
        if array.dtype.kind in "biuf" and name in shapes and np.prod(shapes[name]) == array.size:
            array = array.reshape(shapes[name])  # pymatreader drops axes of length 1.
        if array.dtype != object:
            arrays[name] = array
    return arrays
