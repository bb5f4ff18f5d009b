"""A data set, and how its samples are split into training, validation and test parts."""

import dataclasses
import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spncn_brian.data.guesses.targets import guess_targets
from spncn_brian.data.labels import comparable_labels, file_labels
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.spikes.recorded_trials import RecordedTrials
from spncn_brian.errors import InputError, note

#: Samples, and their labels if they have any.
DataPart = tuple[np.ndarray, np.ndarray | None]
#: The part "train", and the parts "validation" and "test" if a file has them.
DataParts = dict[str, DataPart]

_MOST_CHANNELS = 4
_TEST_SHARE = 0.2
_VALIDATION_SHARE = 1 / 6


@dataclass(frozen=True)
class Dataset:
    """Samples in rows, with their labels if they have any.

    Attributes
    ----------
    name : str
    x_train, y_train, x_test, y_test : numpy.ndarray
        The labels are None for data without any. Samples of spikes are a sequence of trials, and
        sounds are an array of `Trial`.
    n_validation : int
        How many samples at the end of the training part are for tuning.
    image_shape : tuple of int or None
        The rows, the columns and any channels of a sample, if it is a picture.
    has_values : bool
        Whether the labels are measurements, and not classes.
    categories : dict
        For each column of categories, by its number from 0, the names that its codes stand for.
    guesses : list of str
        What was guessed about the file, each with the option that overrules it. A doubtful guess
        gives a warning instead.
    """

    name: str
    x_train: Any
    y_train: np.ndarray | None
    x_test: Any
    y_test: np.ndarray | None
    n_validation: int
    image_shape: tuple[int, ...] | None = None
    #: Whether the file had bytes of 0 and 1, which are now floats.
    _was_binary: bool = dataclasses.field(default=False, repr=False)
    has_values: bool = False
    categories: Mapping[int, Sequence[str]] = dataclasses.field(default_factory=dict)
    #: Whether the file stated `image_shape`. Otherwise that is a guess from a square size.
    _shape_is_stated: bool = dataclasses.field(default=False, repr=False)
    #: The name of a table's column of times, if it has one.
    _time_column: str = dataclasses.field(default="", repr=False)
    guesses: Sequence[str] = ()

    @property
    def classes(self) -> np.ndarray:
        """The distinct labels of the training part."""
        return np.unique(() if self.y_train is None else self.y_train)

    @property
    def is_spikes(self) -> bool:
        """Whether the samples are recorded spikes."""
        return isinstance(self.x_train, RecordedTrials)

    @property
    def is_sound(self) -> bool:
        """Whether the samples are trials of cochleagrams."""
        return not self.is_spikes and self.x_train.dtype == object

    @property
    def _kind(self) -> str:
        """The kind of samples: "spikes", "sound", "masks" or "numbers"."""
        if self.is_spikes:
            return "spikes"
        if self.is_sound:
            return "sound"
        return "masks" if any(map(np.ma.is_masked, (self.x_train, self.x_test))) else "numbers"

    @property
    def input_range(self) -> tuple[float, float]:
        """The least and the greatest value of the training part; for spikes and sound, 0 and 1."""
        if self.is_spikes or self.is_sound:
            return 0.0, 1.0
        return float(self.x_train.min()), float(self.x_train.max())

    def for_tuning(self) -> "Dataset":
        """Return the data set with its validation part in place of its test part."""
        cut = len(self.x_train) - self.n_validation
        whole = self.x_train, self.y_train
        return self._with_parts(*_select(whole, slice(cut)), *_select(whole, slice(cut, None)))

    def _with_parts(self, x_train: Any, y_train: Any, x_test: Any, y_test: Any) -> "Dataset":
        parts = {"x_train": x_train, "y_train": y_train, "x_test": x_test, "y_test": y_test}
        return dataclasses.replace(self, **parts, n_validation=validation_size(len(x_train)))

    def folds(self, count: int) -> Iterator["Dataset"]:
        """Yield stratified folds of all samples, so that each sample is in one test part."""
        if self.is_spikes:
            x = self.x_train + self.x_test
        else:
            x = concatenate_rows([self.x_train, self.x_test])
        y = _concatenate_labels(self.y_train, self.y_test)
        if not 2 <= count <= len(x):
            raise InputError(f"{self.name} cannot be cut into {count} folds; give 2 to {len(x)}.")
        order = shuffled_order(len(x), 0)
        ranks = np.argsort(np.argsort(order if y is None else y[order], kind="stable"))
        for fold in range(count):
            train, test = order[ranks % count != fold], order[ranks % count == fold]
            yield self._with_parts(*_select((x, y), train), *_select((x, y), test))

    def capped(self, train: int | None, test: int | None) -> "Dataset":
        """Return the data set with only the first samples of each part."""
        capped = self._with_parts(
            *_select((self.x_train, self.y_train), slice(train)),
            *_select((self.x_test, self.y_test), slice(test)),
        )
        if len(capped.x_train) < len(self.x_train):
            return capped
        return dataclasses.replace(capped, n_validation=self.n_validation)

    def checksum(self) -> str:
        """Return a SHA-256 sum of the samples and the labels."""
        digest = hashlib.sha256()
        for x, y in ((self.x_train, self.y_train), (self.x_test, self.y_test)):
            if self.is_spikes:
                for trial in x:
                    digest.update(b"".join(array.tobytes() for array in trial.read()))
            elif self.is_sound:  # The last bits of a spectrum differ from machine to machine.
                digest.update(b"".join(sound._digest for sound in x))
            else:  # Stored run folders have the sum of the bytes that the file had.
                digest.update(np.ascontiguousarray(x, np.uint8 if self._was_binary else None).data)
            digest.update(b"" if y is None else y.tobytes())
        return digest.hexdigest()

    def __str__(self) -> str:
        low, high = self.input_range
        classes = "no labels" if self.y_train is None else f"{len(self.classes)} classes"
        classes = "a value to estimate" if self.has_values else classes
        sizes = f"{self.name}: {len(self.x_train):,} training and {len(self.x_test):,} test samples"
        if self.is_sound:
            longest = max(float(sound.inputs.duration) for sound in (*self.x_train, *self.x_test))
            bands = len(self.x_train[0].frequencies)
            return f"{sizes} of up to {1000 * longest:g} ms, {bands} bands of sound, {classes}"
        if not self.is_spikes:
            features = f"{self.x_train.shape[1]} features"
            return f"{sizes}, {features}, {classes}, values from {low:g} to {high:g}"
        trials = self.x_train + self.x_test
        spikes = sum(len(trial.read()[0]) for trial in trials)
        longest = max(trial.seconds for trial in trials)
        inputs = " x ".join(map(str, trials.inputs))
        return (
            f"{sizes} of up to {1000 * longest:g} ms, {inputs} inputs, {classes}, {spikes:,} spikes"
        )


def _select(part: DataPart, rows: slice | np.ndarray) -> DataPart:
    x, y = part
    return x[rows], None if y is None else y[rows]


def _concatenate_labels(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray | None:
    return None if first is None or second is None else np.append(first, second)


def concatenate_rows(blocks: Sequence[np.ndarray]) -> np.ndarray:
    """Concatenate blocks of rows. The result is a masked array only if a block has a mask."""
    if any(map(np.ma.is_masked, blocks)):
        return np.ma.concatenate(blocks)
    return np.concatenate(blocks)


def filled_in(train: np.ndarray, test: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Replace each masked value of both parts by its column's mean in the training part."""
    if not (np.ma.is_masked(train) or np.ma.is_masked(test)):
        return np.asarray(train), np.asarray(test)
    means: Any = np.ma.filled(train.mean(axis=0), 0)
    return np.ma.filled(train, means), np.ma.filled(test, means)


def probe_rows(count: int) -> np.ndarray:
    """Choose up to 100 evenly spaced samples of a stream, on which to measure firing rates."""
    return np.linspace(0, count - 1, min(count, 100)).astype(int)


def validation_size(samples: int) -> int:
    """Return the size of the validation part, for a data set that has no fixed one."""
    return max(1, round(samples * _VALIDATION_SHARE))


def shuffled_order(count: int, seed: int) -> np.ndarray:
    """Return a permutation. ``RandomState`` gives the same one in every version of NumPy."""
    return np.random.RandomState(seed % 2**32).permutation(count)


def _test_rows(labels: np.ndarray) -> np.ndarray:
    """Mark the first fifth of each class for the test part, but never a class's only sample."""
    is_test = np.zeros(len(labels), bool)
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        is_test[rows[: min(len(rows) - 1, max(1, round(len(rows) * _TEST_SHARE)))]] = True
    return is_test


def flat_samples(name: str, x: np.ndarray) -> np.ndarray:
    """Flatten each sample into a row, and refuse anything but finite numbers."""
    if x.dtype.kind not in "biuf" or x.ndim < 2 or 0 in x.shape:
        raise InputError(
            f"{name} has samples of the shape {x.shape} and the type {x.dtype}; "
            "give numbers, with one sample in each row."
        )
    x = (x if np.ma.is_masked(x) else np.asarray(x)).reshape(len(x), -1)
    if x.dtype.kind == "f" and not (is_finite := np.isfinite(np.ma.filled(x, 0))).all():
        row, column = np.argwhere(~is_finite)[0]
        raise InputError(
            f"{name}, row {row + 1}, column {column + 1}: {x[row, column]} is not a finite "
            "number; fill it in, or drop the row."
        )
    return x.astype(np.uint8) if x.dtype == bool else x


def _picture_shape(sample: tuple[int, ...]) -> tuple[int, ...] | None:
    """Return the shape of a sample as a picture, or None if it cannot be one."""
    sides = tuple(n for n in sample if n > 1)
    if len(sides) == 1 and (side := math.isqrt(sides[0])) > 3 and side**2 == sides[0]:
        return side, side
    return sides if len(sides) == 2 or (len(sides) == 3 and sides[2] <= _MOST_CHANNELS) else None


def with_channels_last(parts: DataParts) -> DataParts:
    """Move the channels of any (samples, channels, rows, columns) pictures to the last axis."""
    x = parts["train"][0]
    if x.ndim != 4 or not x.shape[1] <= _MOST_CHANNELS < x.shape[3]:
        return parts
    return {part: (np.moveaxis(x, 1, -1), y) for part, (x, y) in parts.items()}


def _checked(name: str, parts: DataParts, targets: str | None) -> DataParts:
    """Flatten the samples, and check that all parts have the same features and kind of label."""
    samples = {part: flat_samples(name, x) for part, (x, _) in parts.items()}
    labels = {
        part: file_labels(name, y, len(x), targets)
        for part, (x, y) in parts.items()
        if y is not None
    }
    if labels:
        if "train" not in labels:
            raise InputError(
                f"The training part of {name} has no labels, and another has; add them."
            )
        labels = dict(zip(labels, comparable_labels(list(labels.values())), strict=True))
    checked = DataParts()
    for part, x in samples.items():
        if x.shape[1] != samples["train"].shape[1]:
            raise InputError(
                f"The training and the {part} part of {name} differ in their features; "
                "make them alike."
            )
        if labels and part not in labels:
            note(f"The {part} part of {name} has no labels, and was passed over.")
            continue
        checked[part] = x, labels.get(part)
        if (
            labels
            and targets != "values"
            and len(new := np.setdiff1d(labels[part], labels["train"]))
        ):
            note(
                f"The {part} part of {name} has {len(new)} class(es) that the training part "
                f"lacks, such as {new[0].item()!r}; they will count as errors."
            )
    return checked


def _split_off_test(name: str, whole: DataPart, seed: int, stratified: bool) -> DataParts:
    """Shuffle the samples, and set a fifth of them aside as the test part."""
    x, y = whole
    order = shuffled_order(len(x), seed)
    is_test = _test_rows(y[order] if stratified and y is not None else np.zeros(len(x)))
    if not is_test.any():
        raise InputError(
            f"{name} has no two samples of one class, so none can be set aside for the "
            "test; give more, or other labels."
        )
    # The test part came from the front of each class, so both parts are shuffled again.
    return {
        part: _select(whole, rows[shuffled_order(len(rows), seed)])
        for part, rows in (("train", order[~is_test]), ("test", order[is_test]))
    }


def assemble(name: str, parts: DataParts, seed: int, options: ReadOptions | None = None) -> Dataset:
    """Check the parts, shuffle them, and split off a stratified test part if there is none."""
    x, y = parts["train"]
    options = options or ReadOptions()
    targets = options.targets
    if targets is None and y is not None and y.size == len(x):
        targets = guess_targets(np.ravel(y), options.guesses)
    parts = _checked(name, parts, targets)
    if "validation" in parts and "test" not in parts:
        parts["test"] = parts.pop("validation")
    if "test" in parts:
        parts = {key: _select(p, shuffled_order(len(p[0]), seed)) for key, p in parts.items()}
    else:
        parts = _split_off_test(name, parts["train"], seed, stratified=targets != "values")
    return dataclasses.replace(
        from_parts(name, parts, _picture_shape(x.shape[1:])),
        has_values=targets == "values" and y is not None,
        guesses=tuple(dict.fromkeys(options.guesses)),
        _shape_is_stated=sum(n > 1 for n in x.shape[1:]) > 1,
    )


def from_parts(name: str, parts: DataParts, image_shape: tuple[int, ...] | None = None) -> Dataset:
    """Make a data set of parts in their given order. A validation part ends the training part."""
    (x_train, y_train), (x_test, y_test) = parts["train"], parts["test"]
    n_validation = validation_size(len(x_train))
    if "validation" in parts:
        x, y = parts["validation"]
        x_train, y_train = concatenate_rows([x_train, x]), _concatenate_labels(y_train, y)
        n_validation = len(x)
    # A model takes bytes to reach up to 255, so bytes of only 0 and 1 become floats.
    is_binary = all(x.dtype == np.uint8 and x.max() <= 1 for x in (x_train, x_test))
    if is_binary:
        x_train, x_test = x_train.astype(np.float32), x_test.astype(np.float32)
    return Dataset(name, x_train, y_train, x_test, y_test, n_validation, image_shape, is_binary)


def assemble_trials(
    name: str,
    trials: Any,
    labels: np.ndarray | None,
    part_of_trial: Sequence[str],
    seed: int,
    options: ReadOptions,
) -> Dataset:
    """Make a data set of trials, by letting `assemble` shuffle and split their indices."""
    indices = np.arange(len(trials))[:, None]
    parts = {
        part: _select((indices, labels), np.array(part_of_trial) == part)
        for part in dict.fromkeys(part_of_trial)
    }
    data = assemble(name, parts, seed, options)
    train, test = (trials[np.ravel(x)] for x in (data.x_train, data.x_test))
    return dataclasses.replace(data, x_train=train, x_test=test)
