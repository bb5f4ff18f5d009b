"""Binary files of arrays: NumPy's, MATLAB's and IDX."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from spncn_brian.data.dataset import Part
from spncn_brian.errors import InputError
from spncn_brian.files import array_size, read_arrays, read_bytes, reading, require_memory

Parts = tuple[Part, Part | None]

_SAMPLES = ("x", "data", "images", "features", "fea", "samples")
_LABELS = ("y", "labels", "label", "target", "targets", "class", "gnd")
_IDX_TYPES = {8: "u1", 9: "i1", 11: ">i2", 12: ">i4", 13: ">f4", 14: ">f8"}
_TOO_LARGE = "use a part of it, or give Python a memory map or an iterator"


def _find(arrays: Mapping[str, np.ndarray], kinds: tuple[str, ...], part: str) -> np.ndarray | None:
    by_name = {name.lower().replace("_", ""): array for name, array in arrays.items()}
    names = (name for kind in kinds for name in (kind + part, part + kind))
    return next((by_name[name] for name in names if name in by_name), None)


def _part(arrays: Mapping[str, np.ndarray], part: str, label: str | None) -> Part | None:
    x = _find(arrays, _SAMPLES, part)
    y = _find(arrays, (label.lower().replace("_", ""),) if label else _LABELS, part)
    if x is None:
        return None
    if label and label.lower() != "none" and y is None:
        raise InputError(f"There is no array of labels {label!r}; choose from {', '.join(arrays)}.")
    if y is not None and x.ndim > 1 and len(x) not in (y.size, len(y)) and x.shape[-1] == y.size:
        x = np.moveaxis(x, -1, 0)  # MATLAB users often keep a sample in each column
    return x, y


def _parts(arrays: Mapping[str, np.ndarray], name: str, label: str | None) -> Parts:
    train = _part(arrays, "train", label) or _part(arrays, "", label)
    if train is None and len(arrays) == 1:
        train = next(iter(arrays.values())), None
    if train is None:
        raise InputError(
            f"{name} holds {', '.join(arrays) or 'nothing'}; name the arrays x and y, or x_train, "
            "y_train, x_test and y_test."
        )
    return train, _part(arrays, "test", label)


def read_npz(path: Path, label: str | None) -> Parts:
    """The parts of an ``.npz`` file."""
    return _parts(read_arrays(path), path.name, label)


def read_npy(path: Path, label: str | None) -> Parts:
    """The samples of an ``.npy`` file, with a column of labels if one is named."""
    with reading(path, "an .npy file"):
        with path.open("rb") as file:
            require_memory(3 * array_size(file), f"Reading {path}", _TOO_LARGE)
        x = np.load(path, allow_pickle=False)
    if not label or label.lower() == "none":
        return (x, None), None
    if label not in ("first", "last") or x.ndim != 2:
        raise InputError(f"The labels of {path.name} can only be its first or last column.")
    return ((x[:, 1:], x[:, 0]) if label == "first" else (x[:, :-1], x[:, -1])), None


def _plain_array(value: Any) -> np.ndarray:
    value = value.toarray() if sparse.issparse(value) else value
    if value.dtype == object:  # a cell array of words
        return np.array([str(np.squeeze(cell)) for cell in value.ravel()])
    return value


def mat_arrays(path: Path) -> dict[str, np.ndarray]:
    """The variables of a MATLAB file."""
    with reading(path, "a MATLAB file"):
        if scipy.io.matlab.matfile_version(path)[0] > 1:
            raise InputError(f"{path.name} is in MATLAB's format 7.3; save it with '-v7'.")
        size = sum(8 * math.prod(shape) for _, shape, _ in scipy.io.whosmat(path))
        require_memory(2 * size, f"Unpacking {path}", _TOO_LARGE)
        variables = scipy.io.loadmat(path)
        return {n: _plain_array(v) for n, v in variables.items() if not n.startswith("__")}


def read_mat(path: Path, label: str | None) -> Parts:
    """The parts of a MATLAB file."""
    return _parts(mat_arrays(path), path.name, label)


def idx_array(path: Path) -> np.ndarray:
    """The array of an IDX file, which may be gzipped."""
    raw = read_bytes(path, growth=4)
    with reading(path, "an IDX file"):
        if raw[:2] != b"\0\0" or raw[2] not in _IDX_TYPES:
            raise ValueError("it does not begin like one")
        shape = np.frombuffer(raw, ">u4", count=raw[3], offset=4)
        array = np.frombuffer(raw, _IDX_TYPES[raw[2]], offset=4 + 4 * raw[3]).reshape(shape)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def read_idx(path: Path, label: str | None) -> Parts:
    """An IDX file of samples, with the labels and the test part that are named like it."""

    def part(images: Path) -> Part:
        labels = images.with_name(re.sub(r"idx\d", "idx1", images.name.replace("images", "labels")))
        found = labels != images and labels.exists() and label != "none"
        return idx_array(images), idx_array(labels) if found else None

    tests = (path.with_name(path.name.replace("train", word)) for word in ("t10k", "test"))
    test = next((one for one in tests if one != path and one.exists()), None)
    return part(path), part(test) if test else None
