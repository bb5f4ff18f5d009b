"""Keeps a recording while it is made, in memory or in a folder.

A store begins with the arrays of an empty recording, as `Recording.to_arrays` gives them. Rows and
trials that are added become part of the recording at the next ``commit``.

In a folder, files only grow, and ``progress.npy`` is written last. It has the numbers of steps and
of trials that are complete, so a run that ends at any moment leaves a recording that opens.
"""

import bisect
import json
from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spncn_brian import migrations
from spncn_brian.backends.base import Arrays
from spncn_brian.errors import InputError, note
from spncn_brian.files import PathLike, as_path, read_arrays, reading, write_arrays
from spncn_brian.simulation.recordings.spool import FileSpool, MemorySpool

KIND = "a recording of spncn_brian"
_DESCRIPTION, _PROGRESS, _TRIALS = "recording.npz", "progress.npy", "trials.jsonl"


class EndedTrial(NamedTuple):
    """The recording's step at which a trial ended, and its condition."""

    end: int
    condition: Hashable


def _tables(arrays: Arrays) -> Arrays:
    """Return the arrays of a recording that grow as it goes on."""
    return {key: rows for key, rows in arrays.items() if key.startswith(("values/", "spikes/"))}


def _extent(steps: int, trials: Sequence[EndedTrial]) -> Arrays:
    """Return the arrays of a recording's length and trials. Leftover steps are one more trial."""
    if steps > (trials[-1].end if trials else 0):
        trials = [*trials, EndedTrial(steps, None)]
    return {
        "steps": np.array(steps),
        "ends": np.array([trial.end for trial in trials], int),
        "conditions": np.array(json.dumps([trial.condition for trial in trials])),
    }


def _file_of(folder: Path, key: str) -> Path:
    return folder / Path(f"{key.replace('/', '.', 1)}.npy").name


class InMemory:
    """A recording that is kept in memory."""

    #: Whether the recording would outlast the process.
    is_on_disk = False

    def __init__(self, empty: Arrays) -> None:
        self._empty, self._steps = empty, 0
        self._spools = {key: MemorySpool(rows) for key, rows in _tables(empty).items()}
        self._trials: list[EndedTrial] = []
        #: The bytes of memory that the rows take.
        self.size = 0

    def add_rows(self, key: str, rows: np.ndarray) -> None:
        """Add rows to a table."""
        self._spools[key].append(rows)
        self.size += rows.nbytes

    def add_trial(self, trial: EndedTrial) -> None:
        """Add a trial that has ended."""
        self._trials.append(trial)

    def commit(self, steps: int) -> None:
        """Declare that everything up to a step has been added."""
        self._steps = steps

    def arrays(self) -> Arrays:
        """Return the recording so far, for `Recording.from_arrays`."""
        tables = {key: spool.rows for key, spool in self._spools.items()}
        return self._empty | tables | _extent(self._steps, self._trials)

    def discard(self) -> None:
        """Do nothing, as an empty recording in memory leaves nothing behind."""


class InFolder:
    """A recording that is written to a new folder. A failed write is retried at the next commit."""

    is_on_disk = True
    size = 0

    def __init__(self, empty: Arrays, path: PathLike) -> None:
        self._folder = folder = as_path("to", path).absolute()
        self._buffered_rows: deque[tuple[str, np.ndarray]] = deque()
        self._buffered_trials: list[EndedTrial] = []
        #: The steps and the trials that ``progress.npy`` states.
        self._progress = (0, 0)
        #: The lines and the bytes in the file of trials.
        self._trials = self._trial_bytes = 0
        with self._writing("name another folder"):
            folder.mkdir(parents=True, exist_ok=True)
            if any(folder.iterdir()):
                raise InputError(
                    f"{folder} is not empty, and is never overwritten; name a new folder."
                )
            tables = _tables(empty)
            self._spools = {key: FileSpool(tables[key], _file_of(folder, key)) for key in tables}
            (folder / _TRIALS).touch(exist_ok=False)
            np.save(folder / _PROGRESS, np.zeros(2, "<i8"))
            fixed = {key: empty[key] for key in empty if key not in _extent(0, ())}
            shapes = {key: np.array(rows.shape) for key, rows in tables.items()}
            write_arrays(folder / _DESCRIPTION, fixed | shapes)

    @contextmanager
    def _writing(self, remedy: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Cannot write to {error.filename or self._folder} ({error.strerror}); {remedy}."
            ) from None

    def add_rows(self, key: str, rows: np.ndarray) -> None:
        """Add rows to a table."""
        self._buffered_rows.append((key, rows))

    def add_trial(self, trial: EndedTrial) -> None:
        """Add a trial that has ended."""
        self._buffered_trials.append(trial)

    def commit(self, steps: int) -> None:
        """Write what has been added, which is everything up to a step."""
        with self._writing("make room there. What was written until now still opens"):
            while self._buffered_rows:
                key, rows = self._buffered_rows[0]
                self._spools[key].append(rows)
                self._buffered_rows.popleft()
            if self._buffered_trials:
                self._write_trials()
            progress = (steps, self._trials)
            if progress != self._progress:
                with (self._folder / _PROGRESS).open("r+b") as file:
                    numbers = np.array(progress, "<i8")
                    file.seek(-numbers.nbytes, 2)
                    file.write(numbers.data)
                self._progress = progress

    def _write_trials(self) -> None:
        lines = "".join(f"{json.dumps(trial._asdict())}\n" for trial in self._buffered_trials)
        with (self._folder / _TRIALS).open("r+b") as file:
            file.seek(self._trial_bytes)
            written = file.write(lines.encode())
        self._trial_bytes += written
        self._trials += len(self._buffered_trials)
        self._buffered_trials = []

    def arrays(self) -> Arrays:
        """Return the recording as the folder has it, for `Recording.from_arrays`."""
        return read_folder(self._folder)

    def discard(self) -> None:
        """Delete the files of a recording that never began, so that the folder can be reused."""
        for name in (_DESCRIPTION, _PROGRESS, _TRIALS):
            (self._folder / name).unlink()
        for key in self._spools:
            _file_of(self._folder, key).unlink()


def read_folder(folder: Path) -> Arrays:
    """Return the arrays of the recording in a folder, with its tables as memory maps."""
    stored = read_arrays(folder / _DESCRIPTION, KIND)
    with reading(folder, KIND):
        arrays = migrations.RECORDING.upgraded(stored, folder)
        if "steps" not in arrays:  # Earlier releases kept the length in the description.
            steps, count = np.load(folder / _PROGRESS).tolist()
            lines = (folder / _TRIALS).read_bytes().splitlines()
            arrays |= _extent(steps, [EndedTrial(**json.loads(lines[n])) for n in range(count)])
        steps, (first, every) = int(arrays["steps"]), arrays["readings"].tolist()
        readings = len(range(first, steps + 1, every)) if every else len(arrays["ends"])
        for key, shape in _tables(arrays).items():
            rows = np.load(_file_of(folder, key), "r")
            if key.startswith("spikes/"):
                rows = rows[: bisect.bisect_left(rows[:, 1], steps)]
            elif len(rows) >= readings:
                rows = rows[:readings]
            else:
                note(
                    f"{_file_of(folder, key)} has {len(rows)} of its {readings} readings, so the "
                    "times of some may be wrong; record it again."
                )
            arrays[key] = rows.reshape(len(rows), *shape[1:])
    return arrays
