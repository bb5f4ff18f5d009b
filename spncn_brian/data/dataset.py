"""A data set with its parts, and the fixed ways in which parts are made."""

import dataclasses
import hashlib
import math
from dataclasses import dataclass

import numpy as np

from spncn_brian.errors import InputError

_TEST_SHARE = 0.2
_VALIDATION_SHARE = 1 / 6


@dataclass(frozen=True)
class Dataset:
    """Samples in rows, with their labels if they have any.

    Attributes
    ----------
    name : str
    x_train, y_train, x_test, y_test : numpy.ndarray
        The labels are None for data without any.
    n_validation : int
        How many samples at the end of the training part are for tuning.
    image_shape : tuple of int or None
        The rows and columns of a sample, if it is a picture.
    """

    name: str
    x_train: np.ndarray
    y_train: np.ndarray | None
    x_test: np.ndarray
    y_test: np.ndarray | None
    n_validation: int
    image_shape: tuple[int, ...] | None = None

    @property
    def classes(self) -> np.ndarray:
        """The labels that the training part has."""
        return np.unique(() if self.y_train is None else self.y_train)

    @property
    def input_range(self) -> tuple[float, float]:
        """The least and the greatest value of the training part."""
        return float(self.x_train.min()), float(self.x_train.max())

    def for_tuning(self) -> "Dataset":
        """The data set with its validation part in place of its test part."""
        cut = len(self.x_train) - self.n_validation
        x, y = self.x_train, self.y_train
        y_train, y_test = (None, None) if y is None else (y[:cut], y[cut:])
        return Dataset(
            self.name, x[:cut], y_train, x[cut:], y_test, tail_size(cut), self.image_shape
        )

    def capped(self, train: int | None, test: int | None) -> "Dataset":
        """The data set with only the first samples of each part."""
        whole = train is None or train >= len(self.x_train)
        return dataclasses.replace(
            self,
            x_train=self.x_train[:train],
            y_train=None if self.y_train is None else self.y_train[:train],
            x_test=self.x_test[:test],
            y_test=None if self.y_test is None else self.y_test[:test],
            n_validation=self.n_validation if whole else tail_size(train or 0),
        )

    def _digest(self) -> str:
        digest = hashlib.sha256()
        for part in (self.x_train, self.y_train, self.x_test, self.y_test):
            digest.update(b"" if part is None else part.tobytes())
        return digest.hexdigest()

    def __str__(self) -> str:
        low, high = self.input_range
        classes = "no labels" if self.y_train is None else f"{len(self.classes)} classes"
        return (
            f"{self.name}: {len(self.x_train):,} training and {len(self.x_test):,} test samples, "
            f"{self.x_train.shape[1]} features, {classes}, values from {low:g} to {high:g}"
        )


def tail_size(samples: int) -> int:
    """The validation part of a training part that has no fixed one."""
    return max(1, round(samples * _VALIDATION_SHARE))


def shuffled(count: int, seed: int) -> np.ndarray:
    """An order that is the same in every version of NumPy, as only ``RandomState``'s is."""
    return np.random.RandomState(seed % 2**32).permutation(count)


def _test_rows(labels: np.ndarray) -> np.ndarray:
    """A fifth of each class, but never its only sample."""
    is_test = np.zeros(len(labels), bool)
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        is_test[rows[: min(len(rows) - 1, max(1, round(len(rows) * _TEST_SHARE)))]] = True
    return is_test


def flat_samples(name: str, x: np.ndarray) -> np.ndarray:
    """Finite numbers with a sample in each row."""
    if x.dtype.kind not in "biuf" or x.ndim < 2 or 0 in x.shape:
        raise InputError(
            f"{name} has samples of the shape {x.shape} and the type {x.dtype}; "
            "give numbers, with one sample in each row."
        )
    x = np.asarray(x).reshape(len(x), -1)
    if x.dtype.kind == "f" and not np.isfinite(x).all():
        row, column = np.argwhere(~np.isfinite(x))[0]
        raise InputError(
            f"{name}, row {row + 1}, column {column + 1}: {x[row, column]} is not a finite "
            "number; fill it in, or drop the row."
        )
    return x.astype(np.uint8) if x.dtype == bool else x


def _flat_labels(name: str, y: np.ndarray | None, samples: int) -> np.ndarray | None:
    if y is None:
        return None
    is_table = y.ndim == 2 and y.shape[1] > 1 and len(y) == samples and y.dtype.kind in "biuf"
    if is_table and np.isin(y, (0, 1)).all() and (y.sum(axis=1) == 1).all():
        return y.argmax(axis=1)
    if y.size != samples:
        raise InputError(f"{name} has {y.size} labels for {samples} samples; give one for each.")
    y = y.ravel()
    if y.dtype.kind == "f":
        for row in np.flatnonzero(~np.isfinite(y))[:1]:
            raise InputError(f"{name}, row {row + 1}: the label is {y[row]}; fill it in.")
        return y if (y % 1).any() else y.astype(int)
    return np.char.strip(y.astype(str)) if y.dtype.kind in "SUO" else y.astype(int)


Part = tuple[np.ndarray, np.ndarray | None]


def assemble(name: str, train: Part, test: Part | None, seed: int) -> Dataset:
    """Check the parts, shuffle them, and split off a stratified test part if there is none."""
    shape: tuple[int, ...] | None = tuple(n for n in train[0].shape[1:] if n > 1)
    parts = []
    for x, y in filter(None, (train, test)):
        x = flat_samples(name, x)
        y, order = _flat_labels(name, y, len(x)), shuffled(len(x), seed)
        parts.append((x[order], None if y is None else y[order]))
    x, y = parts[0]
    if test is None:
        is_test = _test_rows(np.zeros(len(x)) if y is None else y)
        if not is_test.any():
            raise InputError(
                f"{name} has no two samples of one class, so none can be set aside for the "
                "test; give more, or other labels."
            )
        parts = [(x[rows], None if y is None else y[rows]) for rows in (~is_test, is_test)]
        # The test part came from the front of each class, which leaves the order uneven.
        parts = [
            (x[o], None if y is None else y[o]) for x, y in parts for o in [shuffled(len(x), seed)]
        ]
    (x_train, y_train), (x_test, y_test) = parts
    if x_train.shape[1] != x_test.shape[1] or (y_train is None) != (y_test is None):
        raise InputError(
            f"The training and the test part of {name} differ in their features or labels; "
            "make them alike."
        )
    if shape is None or len(shape) != 2:
        side = math.isqrt(x_train.shape[1])
        shape = (side, side) if side > 3 and side**2 == x_train.shape[1] else None
    return Dataset(name, x_train, y_train, x_test, y_test, tail_size(len(x_train)), shape)
