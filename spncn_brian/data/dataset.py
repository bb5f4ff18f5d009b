"""A data set with its parts, and the fixed ways in which parts are made."""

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

Part = tuple[np.ndarray, np.ndarray | None]
#: The samples and labels of "train", and of "validation" and "test" if a file has them.
Parts = dict[str, Part]

_CHANNELS = 4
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
    _was_binary: bool = dataclasses.field(default=False, repr=False)
    has_values: bool = False
    categories: Mapping[int, Sequence[str]] = dataclasses.field(default_factory=dict)
    #: Whether the file gave the samples rows and columns, and the name of any column of times.
    _has_sides: bool = dataclasses.field(default=False, repr=False)
    _time_column: str = dataclasses.field(default="", repr=False)
    guesses: Sequence[str] = ()

    @property
    def classes(self) -> np.ndarray:
        """The labels that the training part has."""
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
        """What the samples are, in a word or two."""
        if self.is_spikes or self.is_sound:
            return "spikes" if self.is_spikes else "sound"
        return "masks" if any(map(np.ma.is_masked, (self.x_train, self.x_test))) else "numbers"

    @property
    def input_range(self) -> tuple[float, float]:
        """The least and the greatest value of the training part; for spikes and sound, 0 and 1."""
        if self.is_spikes or self.is_sound:
            return 0.0, 1.0
        return float(self.x_train.min()), float(self.x_train.max())

    def for_tuning(self) -> "Dataset":
        """The data set with its validation part in place of its test part."""
        cut = len(self.x_train) - self.n_validation
        x, y = self.x_train, self.y_train
        y_train, y_test = (None, None) if y is None else (y[:cut], y[cut:])
        parts = x[:cut], y_train, x[cut:], y_test
        return self._with_parts(*parts)

    def _with_parts(self, x_train: Any, y_train: Any, x_test: Any, y_test: Any) -> "Dataset":
        parts = {"x_train": x_train, "y_train": y_train, "x_test": x_test, "y_test": y_test}
        return dataclasses.replace(self, **parts, n_validation=tail_size(len(x_train)))

    def folds(self, count: int) -> Iterator["Dataset"]:
        """All samples split anew, so that each is in one test part. Classes are dealt evenly."""
        x = (
            self.x_train + self.x_test
            if self.is_spikes
            else concatenate_rows([self.x_train, self.x_test])
        )
        y = (
            None
            if self.y_train is None or self.y_test is None
            else np.append(self.y_train, self.y_test)
        )
        if not 2 <= count <= len(x):
            raise InputError(f"{self.name} cannot be cut into {count} folds; give 2 to {len(x)}.")
        order = shuffled(len(x), 0)
        fold = np.argsort(np.argsort(order if y is None else y[order], kind="stable")) % count
        for number in range(count):
            parts = (order[fold != number], order[fold == number])
            (x_train, y_train), (x_test, y_test) = (
                (x[at], y if y is None else y[at]) for at in parts
            )
            yield self._with_parts(x_train, y_train, x_test, y_test)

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

    def checksum(self) -> str:
        """A SHA-256 sum of the samples and the labels."""
        digest = hashlib.sha256()
        for x, y in ((self.x_train, self.y_train), (self.x_test, self.y_test)):
            arrays = (array for trial in x for array in trial.read()) if self.is_spikes else [x]
            if self.is_sound:  # The last bits of a spectrum differ from machine to machine.
                arrays = (np.frombuffer(sound._digest, np.uint8) for sound in x)
            for array in arrays:
                # Run folders hold the sum of the bytes that the file had.
                digest.update(
                    np.ascontiguousarray(array, np.uint8 if self._was_binary else None).data
                )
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
        spikes, longest = (
            sum(len(trial.read()[0]) for trial in trials),
            max(trial.seconds for trial in trials),
        )
        inputs = " x ".join(map(str, trials.inputs))
        return (
            f"{sizes} of up to {1000 * longest:g} ms, {inputs} inputs, {classes}, {spikes:,} spikes"
        )


def concatenate_rows(blocks: Sequence[np.ndarray]) -> np.ndarray:
    """Blocks of rows as one, which is masked only if one of them is."""
    return (np.ma if any(map(np.ma.is_masked, blocks)) else np).concatenate(blocks)


def filled_in(train: np.ndarray, test: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both parts, with the training part's mean of its column in place of each masked value."""
    if not (np.ma.is_masked(train) or np.ma.is_masked(test)):
        return np.asarray(train), np.asarray(test)
    means: Any = np.ma.filled(train.mean(axis=0), 0)
    return np.ma.filled(train, means), np.ma.filled(test, means)


def probe_rows(count: int) -> np.ndarray:
    """The numbers of up to 100 samples from all along a stream, on which to measure rates."""
    return np.linspace(0, count - 1, min(count, 100)).astype(int)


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
    x = (x if np.ma.is_masked(x) else np.asarray(x)).reshape(len(x), -1)
    if x.dtype.kind == "f" and not (is_finite := np.isfinite(np.ma.filled(x, 0))).all():
        row, column = np.argwhere(~is_finite)[0]
        raise InputError(
            f"{name}, row {row + 1}, column {column + 1}: {x[row, column]} is not a finite "
            "number; fill it in, or drop the row."
        )
    return x.astype(np.uint8) if x.dtype == bool else x


def _picture_shape(sample: tuple[int, ...]) -> tuple[int, ...] | None:
    sides = tuple(n for n in sample if n > 1)
    if len(sides) == 1 and (side := math.isqrt(sides[0])) > 3 and side**2 == sides[0]:
        return side, side
    return sides if len(sides) == 2 or (len(sides) == 3 and sides[2] <= _CHANNELS) else None


def with_channels_last(parts: Parts) -> Parts:
    """The parts, with any pictures that have their channels first turned round."""
    x = parts["train"][0]
    if x.ndim != 4 or not x.shape[1] <= _CHANNELS < x.shape[3]:
        return parts
    return {part: (np.moveaxis(x, 1, -1), y) for part, (x, y) in parts.items()}


def _checked(name: str, parts: Parts, targets: str | None) -> Parts:
    """Flat samples and plain labels, of one kind in all parts."""
    samples = {part: flat_samples(name, x) for part, (x, _) in parts.items()}
    labels = {
        part: file_labels(name, y, len(x), targets)
        for part, (x, y) in parts.items()
        if y is not None
    }
    if "train" not in labels and labels:
        raise InputError(f"The training part of {name} has no labels, and another has; add them.")
    labels = (
        dict(zip(labels, comparable_labels(list(labels.values())), strict=True)) if labels else {}
    )
    for part in [part for part in samples if part != "train"]:
        if samples[part].shape[1] != samples["train"].shape[1]:
            raise InputError(
                f"The training and the {part} part of {name} differ in their features; "
                "make them alike."
            )
        if labels and part not in labels:
            note(f"The {part} part of {name} has no labels, and was passed over.")
            del samples[part]
        elif (
            labels
            and targets != "values"
            and len(new := np.setdiff1d(labels[part], labels["train"]))
        ):
            note(
                f"The {part} part of {name} has {len(new)} class(es) that the training part "
                f"lacks, such as {new[0].item()!r}; they will count as errors."
            )
    return {part: (x, labels.get(part)) for part, x in samples.items()}


def assemble(name: str, parts: Parts, seed: int, options: ReadOptions | None = None) -> Dataset:
    """Check the parts, shuffle them, and split off a stratified test part if there is none."""
    x, y = parts["train"]
    options = options or ReadOptions()
    targets = options.targets
    if targets is None and y is not None and y.size == len(x):
        targets = guess_targets(np.ravel(y), options.guesses)
    shape, parts = _picture_shape(x.shape[1:]), _checked(name, parts, targets)
    kinds: dict[str, Any] = {
        "has_values": targets == "values" and y is not None,
        "guesses": tuple(dict.fromkeys(options.guesses)),
        "_has_sides": sum(n > 1 for n in x.shape[1:]) > 1,
    }
    if "validation" in parts and "test" not in parts:
        parts["test"] = parts.pop("validation")
    rows = {part: shuffled(len(x), seed) for part, (x, _) in parts.items()}
    if "test" not in parts:
        (x, y), order = parts["train"], rows["train"]
        is_test = _test_rows(np.zeros(len(x)) if y is None or targets == "values" else y[order])
        if not is_test.any():
            raise InputError(
                f"{name} has no two samples of one class, so none can be set aside for the "
                "test; give more, or other labels."
            )
        parts["test"] = parts["train"]
        for part, chosen in {"train": order[~is_test], "test": order[is_test]}.items():
            # The test part came from the front of each class, which leaves the order uneven.
            rows[part] = chosen[shuffled(len(chosen), seed)]
    taken = {p: (x[rows[p]], None if y is None else y[rows[p]]) for p, (x, y) in parts.items()}
    (x, y), held = taken["train"], tail_size(len(rows["train"]))
    if "validation" in taken:
        (more_x, more_y), held = taken["validation"], len(rows["validation"])
        x, y = (
            np.concatenate([x, more_x]),
            None if y is None or more_y is None else np.append(y, more_y),
        )
    return with_binary_as_floats(Dataset(name, x, y, *taken["test"], held, shape, **kinds))


def assemble_trials(
    name: str,
    trials: Any,
    labels: np.ndarray | None,
    of_part: Sequence[str],
    seed: int,
    options: ReadOptions,
) -> Dataset:
    """A data set of trials, whose numbers are shuffled and split as any samples are."""
    parts = Parts()
    for part in dict.fromkeys(of_part):
        rows = np.flatnonzero(np.array(of_part) == part)
        parts[part] = rows[:, None], None if labels is None else labels[rows]
    data = assemble(name, parts, seed, options)
    train, test = (trials[np.ravel(x)] for x in (data.x_train, data.x_test))
    return dataclasses.replace(data, x_train=train, x_test=test)


def with_binary_as_floats(data: Dataset) -> Dataset:
    """Samples of zeros and ones as floats, as a model takes bytes to reach up to 255."""
    parts = data.x_train, data.x_test
    if not all(x.dtype == np.uint8 and x.max() <= 1 for x in parts):
        return data
    x_train, x_test = (x.astype(np.float32) for x in parts)
    return dataclasses.replace(data, x_train=x_train, x_test=x_test, _was_binary=True)
