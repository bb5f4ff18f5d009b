"""Event-camera recordings: the structured arrays that Tonic gives, and N-MNIST's files."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from spncn_brian.data.folders import contents_of, has_mostly, parts_and_classes
from spncn_brian.data.guesses.units import unit_of_events
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.spikes.recorded_trials import RecordedTrial, SpikeFile, held
from spncn_brian.data.spikes.store import Block, SpikeStore
from spncn_brian.errors import InputError, note
from spncn_brian.files import is_archive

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
    """Whether something is a structured array, as events are."""
    return isinstance(value, np.ndarray) and bool(value.dtype.names)


def _numbered(x: np.ndarray, y: Any, on: Any, sensor: tuple[int, ...]) -> np.ndarray:
    return (y * sensor[-2] + x) * 2 + on


def event_trial(events: np.ndarray, unit: float | None = None) -> RecordedTrial:
    """A structured array with the fields x and t, and perhaps y and p. ``unit`` is in seconds."""
    names = {name.lower(): name for name in events.dtype.names or ()}
    found = {
        key: events[names[n]] for key, known in _FIELDS.items() for n in known[::-1] if n in names
    }
    if events.ndim != 1 or not {"x", "t"} <= found.keys():
        raise InputError(
            f"Events of the shape {events.shape} have the fields {', '.join(names)}; give a flat "
            "array with x, t in microseconds, and perhaps y and p."
        )
    for key in found.keys() - {"p"}:
        values = found[key]
        if not (np.isfinite(values) & (values >= 0)).all() or (key != "t" and (values % 1).any()):
            raise InputError(
                f"The events' {key} must be {'times' if key == 't' else 'whole numbers'} from 0 up."
            )
    if others := names.keys() - {name for known in _FIELDS.values() for name in known}:
        note(f"The events' field {min(others)!r} is not used; a polarity must be named p.")
    unit = unit or unit_of_events(found["t"])
    x, y = found["x"].astype(int), found["y"].astype(int) if "y" in found else 0
    sides = [found[key] for key in "yx" if key in found]
    sensor = (*(int(side.max(initial=0)) + 1 for side in sides), 2)
    return held(
        (_numbered(x, y, found.get("p", 0) > 0, sensor), found["t"] / round(1 / unit, 6)),
        sensor=sensor,
    )


def event_file(events: np.ndarray, unit: float | None) -> SpikeFile:
    """A long recording of events."""
    trial = event_trial(events, unit)
    return SpikeFile(SpikeStore([trial.read()]), trial.sensor or (), sensor=trial.sensor)


def _decoded(raw: bytes, name: str) -> tuple[np.ndarray, ...]:
    """The column, row, polarity and microseconds of each event, which has five bytes."""
    if not raw or len(raw) % 5:
        raise InputError(
            f"{name} has {len(raw)} bytes, and an N-MNIST event has 5, so it is cut off or of "
            "another kind; copy it again."
        )
    x, y, high, middle, low = np.frombuffer(raw, np.uint8).reshape(-1, 5).T.astype(int)
    times, real = (
        (high % 128 << 16 | middle << 8 | low) + _WRAP * np.cumsum(y == _WRAP_ROW),
        y != _WRAP_ROW,
    )
    if np.sum(np.diff(times[real]) < 0) > 0.05 * len(times) or not real.any():
        raise InputError(f"{name} is not an N-MNIST recording, as its times do not rise; give one.")
    return x[real], y[real], high[real] // 128, times[real]


def _read(content: Callable[[], bytes], name: str, sensor: tuple[int, ...]) -> Block:
    x, y, on, times = _decoded(content(), name)
    return _numbered(x, y, on, sensor), times / 1e6


def contains_events(path: Path) -> bool:
    """Whether a path is one of N-MNIST's files, an archive, or a folder that has mostly those."""
    return (
        has_mostly(path, ".bin")
        if path.is_dir()
        else path.suffix.lower() == ".bin" or is_archive(path)
    )


def read_events(path: Path, options: ReadOptions) -> SpikeFile:
    """One of N-MNIST's files, or a folder or an archive of them, in subfolders by class."""
    contents, label = contents_of(path, ".bin"), options.label
    if not contents:
        raise InputError(f"{path.name} is an archive; unpack it, and give what is inside.")
    if label not in (None, "none"):
        note(f"The label {label!r} is not used: the classes of recordings are their subfolders.")
    # Each file is checked now, and read again when it is shown.
    ends = np.array([[v.max() for v in _decoded(read(), name)] for name, read in contents.items()])
    sensor = (*(max(int(side) + 1, _N_MNIST_SIDE) for side in ends.max(axis=0)[1::-1]), 2)
    trials = [
        RecordedTrial(partial(_read, read, name, sensor), float(last) / 1e6, sensor)
        for (name, read), last in zip(contents.items(), ends[:, 3], strict=True)
    ]
    if path.suffix.lower() == ".bin" and path.is_file():
        return SpikeFile(SpikeStore([trials[0].read()]), sensor, trials, sensor=sensor)
    parts, classes = parts_and_classes(list(contents))
    labels = None if label == "none" else classes
    return SpikeFile(None, sensor, trials, labels, parts, sensor=sensor)
