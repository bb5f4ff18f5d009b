"""Files that other libraries unpack: Excel workbooks, HDF5, and MATLAB's format 7.3."""

import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spncn_brian.errors import InputError, note
from spncn_brian.files import TOO_LARGE, from_extra, reading
from spncn_brian.machine import require_memory

WORKBOOKS = (".xlsx", ".xlsm")


def workbook_text(path: Path) -> str:
    """The first sheet that has a table in it, as CSV. A formula counts as its last value."""
    with reading(path, "an Excel workbook"), path.open("rb") as file:
        size = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
        require_memory(4 * size, f"Unpacking {path}", "save a part of it as CSV")
        workbook = pd.ExcelFile(file, engine="openpyxl")
        names = [s.title for s in workbook.book.worksheets if s.sheet_state == "visible"]
        for name in names:
            sheet = pd.read_excel(workbook, name, header=None, dtype=object, na_filter=False)
            # A sheet of notes may come first.
            if ((sheet != "").sum(axis=1) > 1).sum() > 1:
                if len(names) > 1:
                    note(f"Of the sheets in {path.name}, only {name!r} was read.")
                # pandas gives NaN for an error such as #DIV/0!.
                return sheet.to_csv(header=False, index=False, na_rep="#N/A", lineterminator="\n")
    raise InputError(f"{path.name} has no sheet with a table of two or more columns; add one.")


def _datasets(path: Path, file: Any, h5py: Any) -> dict[str, Any]:
    found: dict[str, Any] = {}
    file.visititems(
        lambda name, node: found.update({name: node} if isinstance(node, h5py.Dataset) else {})
    )
    require_memory(3 * sum(node.nbytes for node in found.values()), f"Unpacking {path}", TOO_LARGE)
    return found


def _by_short_name(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """``run/x`` is x, unless there are several of that name: then ``train/x`` is train_x."""
    uses = Counter(name.rpartition("/")[2] for name in arrays)
    steps = {name: name.split("/") for name in arrays}
    return {
        "_".join(node[-1 - (uses[node[-1]] > 1) :]): arrays[name] for name, node in steps.items()
    }


def hdf5_arrays(path: Path) -> dict[str, np.ndarray]:
    """The arrays of an HDF5 file, from all its groups."""
    h5py = from_extra("h5py", "hdf5", f"Reading {path.name}")
    with reading(path, "an HDF5 file"), h5py.File(path, "r") as file:
        if "pandas_type" in {
            key for node in file.values() if node is not None for key in node.attrs
        }:
            raise InputError(
                f"{path.name} is pandas' own store, which may hold pickles; save it as CSV."
            )
        arrays = {
            name: np.array(node.asstr()[()], str)
            if h5py.check_string_dtype(node.dtype)
            else node[()]
            for name, node in _datasets(path, file, h5py).items()
            if node.ndim
        }
    return _by_short_name(arrays)


def matlab_73_arrays(path: Path) -> dict[str, np.ndarray]:
    """The variables of a MATLAB file that is HDF5 inside."""
    reader, h5py = (
        from_extra(package, "hdf5", f"Reading {path.name}") for package in ("pymatreader", "h5py")
    )
    with h5py.File(path, "r") as file:
        shapes = {name: node.shape[::-1] for name, node in _datasets(path, file, h5py).items()}
    arrays = {}
    for name, value in reader.read_mat(path).items():
        array = value.toarray() if sparse.issparse(value) else np.asarray(value)
        if array.dtype != object:  # The reader drops sides of length 1.
            arrays[name] = (
                array.reshape(shapes[name])
                if array.dtype.kind in "biuf"
                and name in shapes
                and np.prod(shapes[name]) == array.size
                else array
            )
    return arrays
