"""Event-camera recordings: the structured arrays that Tonic gives, and N-MNIST's files."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from spncn_brian.data.folders import contents_of, has_mostly, is_archive, parts_and_classes
from spncn_brian.data.guesses.units import unit_of_events
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.spikes.recorded_trials import RecordedTrial, SpikeFile, trial_in_memory
from spncn_brian.data.spikes.store import SpikeArrays, SpikeStore
from spncn_brian.errors import InputError, note

_FIELDS = {
    "x": ("x",),
    "y": ("y",),
    "t": ("t", "ts", "time", "timestamp"),
    "p": ("p", "pol", "polarity", "on", "is_on", "on_off"),
}
_N_MNIST_SIDE = 34
#: An event in this row says that the camera's clock has wrapped, after so many microseconds.
_WRAP_ROW, _WRAP = 240, 2**13


def is_events(value: object) -> bool:
    """Return whether a value is a structured array, as events are."""
    return isinstance(value, np.ndarray) and bool(value.dtype.names)


def _input_indices(x: np.ndarray, y: Any, on: Any, sensor: tuple[int, ...]) -> np.ndarray:
    return (y * sensor[-2] + x) * 2 + on


def event_trial(events: np.ndarray, unit: float | None = None) -> RecordedTrial:
    """Make a trial of an array with the fields x, t and perhaps y and p. ``unit`` is in seconds."""
    names = {name.lower(): name for name in events.dtype.names or ()}
    found = {}
    for key, usual in _FIELDS.items():
        if present := [name for name in usual if name in names]:
            found[key] = events[names[present[0]]]
    if events.ndim != 1 or not {"x", "t"} <= found.keys():
        raise InputError(
            f"Events of the shape {events.shape} have the fields {', '.join(names)}; give a flat "
            "array with x, t in microseconds, and perhaps y and p."
        )
    for key in found.keys() - {"p"}:
        values = found[key]
        if not (np.isfinite(values) & (values >= 0)).all() or (key != "t" and (values % 1).any()):
            what = "times" if key == "t" else "whole numbers"
            raise InputError(f"The events' {key} must be {what} from 0 up.")
    if others := names.keys() - {name for usual in _FIELDS.values() for name in usual}:
        note(f"The events' field {min(others)!r} is not used; a polarity must be named p.")
    x, y = found["x"].astype(int), found["y"].astype(int) if "y" in found else 0
    sensor = (*(int(found[key].max(initial=0)) + 1 for key in "yx" if key in found), 2)
    indices = _input_indices(x, y, found.get("p", 0) > 0, sensor)
    ticks_per_second = round(1 / (unit or unit_of_events(found["t"])), 6)
    return trial_in_memory((indices, found["t"] / ticks_per_second), sensor=sensor)


def event_file(events: np.ndarray, unit: float | None) -> SpikeFile:
    """Make one long recording of an array of events."""
    trial = event_trial(events, unit)
    return SpikeFile(SpikeStore([trial.read()]), trial.sensor or (), sensor=trial.sensor)


def _decode_n_mnist(raw: bytes, name: str) -> tuple[np.ndarray, ...]:
    """Return the column, row, polarity and microseconds of each five-byte event."""
    if not raw or len(raw) % 5:
        raise InputError(
            f"{name} has {len(raw)} bytes, and an N-MNIST event has 5, so it is cut off or of "
            "another kind; copy it again."
        )
    x, y, high, middle, low = np.frombuffer(raw, np.uint8).reshape(-1, 5).T.astype(int)
    real = y != _WRAP_ROW
    times = (high % 128 << 16 | middle << 8 | low) + _WRAP * np.cumsum(~real)
    if np.sum(np.diff(times[real]) < 0) > 0.05 * len(times) or not real.any():
        raise InputError(f"{name} is not an N-MNIST recording, as its times do not rise; give one.")
    return x[real], y[real], high[real] // 128, times[real]


def _read(content: Callable[[], bytes], name: str, sensor: tuple[int, ...]) -> SpikeArrays:
    x, y, on, times = _decode_n_mnist(content(), name)
    return _input_indices(x, y, on, sensor), times / 1e6


def contains_events(path: Path) -> bool:
    """Return whether a path is an N-MNIST file, a folder of mostly those, or any archive."""
    if path.is_dir():
        return has_mostly(path, ".bin")
    return path.suffix.lower() == ".bin" or is_archive(path)


def read_events(path: Path, options: ReadOptions) -> SpikeFile:
    """Read an N-MNIST file, or a folder or an archive of them with a subfolder for each class."""
    contents = contents_of(path, ".bin")
    if not contents:
        raise InputError(f"{path.name} is an archive; unpack it, and give what is inside.")
    options.warn_unused_label("the classes of recordings are their subfolders")
    # Each file is checked and measured now, and read again when its trial runs.
    rows, columns, seconds = _N_MNIST_SIDE, _N_MNIST_SIDE, {}
    for name, read in contents.items():
        x, y, _, times = _decode_n_mnist(read(), name)
        rows, columns = max(rows, int(y.max()) + 1), max(columns, int(x.max()) + 1)
        seconds[name] = float(times.max()) / 1e6
    sensor = (rows, columns, 2)
    trials = [
        RecordedTrial(partial(_read, read, name, sensor), seconds[name], sensor)
        for name, read in contents.items()
    ]
    if path.suffix.lower() == ".bin" and path.is_file():
        return SpikeFile(SpikeStore([trials[0].read()]), sensor, trials, sensor=sensor)
    parts, classes = parts_and_classes(list(contents))
    labels = None if options.label == "none" else classes
    return SpikeFile(None, sensor, trials, labels, parts, sensor=sensor)
