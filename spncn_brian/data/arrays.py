"""Reads files of arrays: NumPy's, MATLAB's, HDF5 and IDX."""

import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from spncn_brian.data.containers import hdf5_arrays, matlab_73_arrays
from spncn_brian.data.dataset import DataPart, DataParts
from spncn_brian.data.folders import PART_NAMES
from spncn_brian.data.options import ReadOptions
from spncn_brian.errors import InputError, note
from spncn_brian.files import TOO_LARGE, array_size, read_arrays, read_bytes, reading
from spncn_brian.machine import require_memory

_SAMPLE_NAMES = ("x", "data", "images", "features", "fea", "samples")
_LABEL_NAMES = ("y", "labels", "label", "target", "targets", "class", "gnd")
_IDX_TYPES = {8: "u1", 9: "i1", 11: ">i2", 12: ">i4", 13: ">f4", 14: ">f8"}


def _find(names: Iterable[str], kinds: tuple[str, ...], parts: tuple[str, ...]) -> str | None:
    """Find the name that joins a kind and a part in either order, as x_train or TrainX does."""
    by_plain_name = {name.lower().replace("_", ""): name for name in names}
    wanted = (name for kind in kinds for part in parts for name in (kind + part, part + kind))
    return next((by_plain_name[name] for name in wanted if name in by_plain_name), None)


def _has_samples_last(x: np.ndarray, y: np.ndarray | None) -> bool | None:
    """Guess whether the last axis counts the samples, as is usual in MATLAB; None if unclear."""
    if x.ndim < 2:
        return False
    if y is not None:
        # Labels may be a table with a row or a column for each class.
        counts = {y.size} if np.squeeze(y).ndim < 2 else set(y.shape)
        first, last = len(x) in counts, x.shape[-1] in counts
        if first != last:
            return last
    # The sides of a picture are more often equal than a side and the number of pictures.
    if x.ndim == 3 and x.shape[0] == x.shape[1] != x.shape[2]:
        return x.shape[2] > 4 and len(x) > 4
    if x.ndim == 4 and x.shape[0] == x.shape[1] > 4 and x.shape[2] in (1, 3):
        return x.shape[3] not in (1, 3)
    return None


def _with_samples_first(name: str, parts: DataParts) -> DataParts:
    """Put the axis of samples first. The first part whose layout is clear decides for all."""
    guesses = (_has_samples_last(x, y) for x, y in parts.values())
    if not next((guess for guess in guesses if guess is not None), False):
        return parts
    x, y = parts["train"]
    if y is None:
        note(f"{name} has the shape {x.shape}, and was read as {x.shape[-1]} samples.")
    return {
        part: (np.moveaxis(x, -1, 0), y.T if y is not None and len(y) != x.shape[-1] else y)
        for part, (x, y) in parts.items()
    }


def _parts(arrays: Mapping[str, np.ndarray], name: str, label: str | None) -> DataParts:
    """Find the samples and the labels of each part by the names of the arrays."""
    label_names = (label.lower().replace("_", ""),) if label else _LABEL_NAMES
    found = {}
    # Arrays with no part in their names are for training, unless others are named for that.
    for part, part_names in (("train", ("",)), *PART_NAMES.items()):
        if samples := _find(arrays, _SAMPLE_NAMES, part_names):
            found[part] = samples, _find(arrays, label_names, part_names)
    if not found and len(arrays) == 1:
        found["train"] = next(iter(arrays)), None
    if "train" not in found:
        raise InputError(
            f"{name} holds {', '.join(arrays) or 'nothing'}; name the arrays x and y, or x_train, "
            "y_train, x_test and y_test."
        )
    if found["train"][1] is None and label_names != ("none",):
        if label:
            raise InputError(
                f"There is no array of labels {label!r}; choose from {', '.join(arrays)}."
            )
        if others := [key for key in arrays if key not in {x for x, _ in found.values()}]:
            note(f"{name} was read without labels; if they are {others[0]!r}, say so with --label.")
    parts = {part: (arrays[x], arrays[y] if y else None) for part, (x, y) in found.items()}
    return _with_samples_first(name, parts)


def read_npz(path: Path, label: str | None) -> DataParts:
    """Read the parts of an ``.npz`` file."""
    return _parts(read_arrays(path), path.name, label)


def read_hdf5(path: Path, label: str | None) -> DataParts:
    """Read the parts of an HDF5 file."""
    return _parts(hdf5_arrays(path), path.name, label and label.rpartition("/")[2])


def read_npy(path: Path, label: str | None) -> DataParts:
    """Read the samples of an ``.npy`` file, and its column of labels if one is named."""
    with reading(path, "an .npy file"):
        with path.open("rb") as file:
            require_memory(3 * array_size(file), f"Reading {path}", TOO_LARGE)
        x = np.load(path, allow_pickle=False)
    if not label or label.lower() == "none":
        return _with_samples_first(path.name, {"train": (x, None)})
    if label not in ("first", "last") or x.ndim != 2:
        raise InputError(f"The labels of {path.name} can only be its first or last column.")
    return {"train": (x[:, 1:], x[:, 0]) if label == "first" else (x[:, :-1], x[:, -1])}


def _plain_array(value: Any) -> np.ndarray:
    value = value.toarray() if sparse.issparse(value) else value
    if value.dtype == object:  # a cell array of words
        return np.array([str(np.squeeze(cell)) for cell in value.ravel()])
    return value


def mat_arrays(path: Path) -> dict[str, np.ndarray]:
    """Read the variables of a MATLAB file."""
    with reading(path, "a MATLAB file"):
        if scipy.io.matlab.matfile_version(path)[0] > 1:
            return matlab_73_arrays(path)
        size = sum(8 * math.prod(shape) for _, shape, _ in scipy.io.whosmat(path))
        require_memory(2 * size, f"Unpacking {path}", TOO_LARGE)
        variables = scipy.io.loadmat(path)
        return {n: _plain_array(v) for n, v in variables.items() if not n.startswith("__")}


def read_mat(path: Path, label: str | None) -> DataParts:
    """Read the parts of a MATLAB file."""
    parts = _parts(mat_arrays(path), path.name, label)
    x, y = parts["train"]
    if y is None and x.ndim == 2:
        note(
            f"{path.name} was read as {len(x)} samples of {x.shape[1]} values; if it has a sample "
            "in each column, transpose it."
        )
    return parts


def idx_array(path: Path) -> np.ndarray:
    """Read the array of an IDX file, which may be gzipped."""
    raw = read_bytes(path, growth=4)
    with reading(path, "an IDX file"):
        if raw[:2] != b"\0\0" or raw[2] not in _IDX_TYPES:
            raise ValueError("it does not begin like one")
        shape = np.frombuffer(raw, ">u4", count=raw[3], offset=4)
        array = np.frombuffer(raw, _IDX_TYPES[raw[2]], offset=4 + 4 * raw[3]).reshape(shape)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def read_idx(path: Path, options: ReadOptions) -> DataParts:
    """Read an IDX file of samples, and the labels and the test part that are named like it."""
    options.warn_unused_label("an IDX file's labels are in a file of their own")

    def part(images: Path) -> DataPart:
        labels = images.with_name(re.sub(r"idx\d", "idx1", images.name.replace("images", "labels")))
        has_labels = labels != images and labels.exists() and options.label != "none"
        return idx_array(images), idx_array(labels) if has_labels else None

    for word in ("t10k", "test"):
        test = path.with_name(path.name.replace("train", word))
        if test != path and test.exists():
            return {"train": part(path), "test": part(test)}
    return {"train": part(path)}
