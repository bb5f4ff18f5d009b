"""Checks labels, and converts them to plain numbers or strings."""

from typing import Any

import numpy as np
import pandas as pd

from spncn_brian.data.guesses.targets import are_measured
from spncn_brian.errors import InputError, note


def _as_text(label: object) -> str:
    # Bytes that are not UTF-8 are escaped, so that two such labels never become one.
    return label.decode(errors="backslashreplace") if isinstance(label, bytes) else str(label)


def checked_labels(labels: Any, samples: int | None, where: str = "The labels") -> np.ndarray:
    """Return one number or string for each sample, and refuse a missing label."""
    if np.ma.is_masked(labels):
        labels = np.ma.filled(labels.astype(object), np.nan)
    # In a list of words, NumPy would turn a NaN into the word "nan".
    given = np.asarray(labels, object if isinstance(labels, list | tuple) else None)
    given = given[:, 0] if given.ndim == 2 and given.shape[1] == 1 else given
    if given.ndim != 1 or (samples is not None and len(given) != samples):
        raise InputError(
            f"{where} have the shape {given.shape}, for {samples} samples; give one for each."
        )
    missing = pd.isna(given)
    labels = given if missing.any() else np.asarray(labels).ravel()
    if labels.dtype.kind in "OSU":
        words = np.array(list(map(_as_text, labels)), str)
        missing |= np.char.strip(words) == ""
        labels = words if labels.dtype == object else labels
    elif labels.dtype.kind == "f":
        missing |= np.isinf(labels)
    if len(faulty := np.flatnonzero(missing)):
        more = f", as are {len(faulty) - 1:,} more" if len(faulty) > 1 else ""
        raise InputError(
            f"{where}, row {faulty[0] + 1}: the label is missing{more}; fill it in, or drop it."
        )
    return labels


def check_real_classes(labels: np.ndarray, where: str) -> None:
    """Refuse fractional numbers as classes if most of them differ, and otherwise warn."""
    if labels.dtype.kind == "f" and (labels % 1).any():
        distinct = len(np.unique(labels))
        found = f"{where} are real numbers, with {distinct} values for {len(labels)} samples"
        if distinct > max(2, len(labels) / 2):
            raise InputError(f"{found}; a classifier needs classes, so sort them into a few bins.")
        note(f"{found}; each value counts as a class of its own, in no order.")


def file_labels(name: str, y: np.ndarray, samples: int, targets: str | None = None) -> np.ndarray:
    """Return a file's labels as numbers or strings. A one-hot matrix becomes class numbers."""
    is_matrix = y.ndim == 2 and y.shape[1] > 1 and len(y) == samples and y.dtype.kind in "biuf"
    if is_matrix and np.isin(y, (0, 1)).all() and (y.sum(axis=1) == 1).all():
        return y.argmax(axis=1)
    if y.size != samples:
        raise InputError(f"{name} has {y.size} labels for {samples} samples; give one for each.")
    y = checked_labels(y.ravel(), samples, f"The labels of {name}")
    if targets == "classes" or not (targets or are_measured(y)):
        check_real_classes(y, f"The labels of {name}")
    if targets == "values":
        if y.dtype.kind not in "biuf":
            raise InputError(
                f"The labels of {name} are words, and so no values; leave targets out."
            )
        return y.astype(float)
    if y.dtype.kind in "SU":
        return (
            np.char.strip(y) if y.dtype.kind == "U" else np.array([_as_text(w).strip() for w in y])
        )
    return y if (y % 1).any() else y.astype(int)


def comparable_labels(parts: list[np.ndarray]) -> list[np.ndarray]:
    """Convert the labels of several parts to one type, if only some of them are strings."""
    if len({part.dtype.kind == "U" for part in parts}) == 1:
        return parts
    try:
        numbers = [part.astype(float) for part in parts]
    except ValueError:
        return [part.astype(str) for part in parts]
    has_fractions = any((part % 1).any() for part in numbers)
    return numbers if has_fractions else [part.astype(int) for part in numbers]
