"""The paper's data sets and scikit-learn's digits, each with its fixed parts."""

import io
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from spncn_brian.data.arrays import idx_array, mat_arrays
from spncn_brian.data.dataset import DataParts, Dataset, assemble, from_parts, shuffled_order
from spncn_brian.data.datasets.downloads import fetch, packed_pictures
from spncn_brian.data.folders import has_mostly, is_archive
from spncn_brian.data.images.pictures import read_pages
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.sound.sound_files import spoken_digits
from spncn_brian.data.spike_samples import spike_dataset
from spncn_brian.data.spikes.events import read_events
from spncn_brian.errors import InputError, note


def _digits(name: str) -> Dataset:
    from sklearn.datasets import load_digits

    x, y = load_digits(return_X_y=True)
    return assemble(name, {"train": (x, y)}, seed=0)


def _idx_set(name: str) -> Dataset:
    x_train, y_train, x_test, y_test = map(idx_array, fetch(name))
    x_train, x_test = x_train.reshape(-1, 784), x_test.reshape(-1, 784)
    return Dataset(name, x_train, y_train.astype(int), x_test, y_test.astype(int), 10_000, (28, 28))


def _notmnist(name: str) -> Dataset:
    labels: dict[bytes, str] = {}
    unreadable = 0
    for label, raw in packed_pictures(fetch(name)[0]):
        if found := read_pages(io.BytesIO(raw)):
            # Only the first of equal pictures is kept, so that none is in two parts.
            labels.setdefault(found[0].image.tobytes(), label)
        else:
            unreadable += 1
    if unreadable:
        note(f"Passed over notMNIST's {unreadable} empty files.")
    x = np.frombuffer(b"".join(labels), np.uint8).reshape(-1, 28, 28)
    return assemble(name, {"train": (x, np.array(list(labels.values())))}, seed=0)


def _from_sorted(
    name: str, parts: list[tuple[np.ndarray, np.ndarray]], shape: tuple[int, int]
) -> Dataset:
    """Make a data set of its training, validation and test parts, after shuffling each."""
    shuffled = DataParts()
    for part, (x, y) in zip(("train", "validation", "test"), parts, strict=True):
        order = shuffled_order(len(x), 0)
        shuffled[part] = x[order], y[order]
    return from_parts(name, shuffled, shape)


def _stanford_ocr(name: str) -> Dataset:
    table = pd.read_csv(fetch(name)[0], sep="\t", header=None, usecols=range(134))
    x, y, fold = table.iloc[:, 6:].to_numpy(np.uint8), table[1].to_numpy(str), table[5].to_numpy()
    return _from_sorted(name, [(x[r], y[r]) for r in (fold < 7, fold == 7, fold > 7)], (16, 8))


def _caltech101(name: str) -> Dataset:
    arrays = mat_arrays(fetch(name)[0])
    parts = []
    for part in ("train", "val", "test"):
        # The file is column-major, and has 0 for the object.
        x = 1 - arrays[f"{part}_data"].reshape(-1, 28, 28).transpose(0, 2, 1).reshape(-1, 784)
        parts.append((x.astype(np.uint8), arrays[f"{part}_labels"].ravel().astype(int)))
    return _from_sorted(name, parts, (28, 28))


def _users_copy(name: str, suffix: str, missing: str) -> Path:
    """Find the folder of a data set that users fetch themselves, or the one archive in it."""
    folder = Path(os.environ.get("SPNCN_DATA") or ".", name).expanduser()
    packed = list(filter(is_archive, folder.glob("*")))
    if has_mostly(folder, suffix):
        return folder
    if len(packed) != 1:
        raise InputError(f"{missing} into {folder}, or give their folder with --data.")
    return packed[0]


def _n_mnist(name: str) -> Dataset:
    path = _users_copy(name, ".bin", "N-MNIST is not downloaded for you; unpack its Train and Test")
    return spike_dataset(name, read_events(path, ReadOptions()), 0, 0, ReadOptions())


def _fsdd(name: str) -> Dataset:
    path = _users_copy(name, ".wav", "FSDD is not downloaded for you; put its recordings")
    return spoken_digits(name, path)


LOADERS: dict[str, Callable[[str], Dataset]] = {
    "digits": _digits,
    "mnist": _idx_set,
    "fashion-mnist": _idx_set,
    "notmnist": _notmnist,
    "stanford-ocr": _stanford_ocr,
    "caltech101": _caltech101,
    "n-mnist": _n_mnist,
    "fsdd": _fsdd,
}
