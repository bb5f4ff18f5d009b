"""Saves a study's work as it goes, so that a run can resume after any interruption."""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import spncn_brian as sp
from spncn_brian.files import read_arrays, write_arrays
from spncn_brian.machine import require_memory
from spncn_brian.pacing import Pace, progress_bar
from spncn_brian.studies.result import Arrays, as_arrays

#: Has a model learn a slice of its stream. It may return arrays with a row for each sample.
LearnSlice = Callable[[Any, slice], Arrays | None]

#: The largest share of a run's time that may go to saving its model.
_SAVING_SHARE = 0.05
#: The samples whose features are saved in one file.
_BLOCK = 1000


class Checkpoints:
    """Saves a study's models and intermediate results, so that an interrupted run can resume.

    ``spncn run`` passes one to the study. ``Checkpoints()`` has no folder, and saves nothing.
    """

    def __init__(
        self,
        folder: Path | None = None,
        seconds: float = 20,
        say: Callable[[str], None] | None = None,
        on_data: Callable[[str], None] | None = None,
        reasons: Sequence[str] = (),
    ):
        self._folder, self._seconds, self._say = folder, seconds, say
        self._on_data, self._reasons = on_data, reasons
        self._logs: dict[str, Arrays] = {}
        self._used: set[str] = set()
        self._within: dict[str, Checkpoints] = {}

    def within(self, name: str) -> "Checkpoints":
        """Return separate checkpoints for one part of the work, such as a second model."""
        if name not in self._within:
            folder = None
            if self._folder:
                folder = self._folder / name
                folder.mkdir(parents=True, exist_ok=True)
            self._within[name] = Checkpoints(folder, self._seconds, self._say)
        return self._within[name]

    def say(self, line: str) -> None:
        """Print a line, if the run shows its progress."""
        if self._say:
            self._say(line)

    def bar(self, name: str, total: int, done: int = 0) -> Any:
        """Return a tqdm progress bar, which is drawn if the run shows its progress."""
        return progress_bar(name, total, bool(self._say), done)

    def check_data(self, checksum: str, *summary: str) -> None:
        """Refuse to resume on data with another checksum, and print a summary of the data.

        A study calls this once, before it does any work.
        """
        if self._on_data:
            self._on_data(checksum)
        if summary:
            self.say("\n  ".join([*summary, *self._reasons]))

    def _path(self, name: str) -> Path | None:
        return self._folder / f"{name}.npz" if self._folder else None

    def _claim_path(self, name: str) -> Path | None:
        """Return a checkpoint's file. A name is used once, or it would load other work's result."""
        if self._folder and name in self._used:
            raise sp.InputError(
                f"The checkpoint {name!r} is used twice in one run; give each step its own name, "
                "and each further model its own checkpoints.within(NAME)."
            )
        self._used.add(name)
        return self._path(name)

    def is_saved(self, name: str) -> bool:
        """Say whether `step` would load the arrays of this name, and not compute them."""
        path = self._path(name)
        return path is not None and path.exists()

    def step(self, name: str, compute: Callable[[], Any]) -> Arrays:
        """Return the dict of arrays saved under this name, or else call ``compute`` and save it."""
        path = self._claim_path(name)
        if path and path.exists():
            return read_arrays(path)
        arrays = as_arrays(compute())
        if path:
            write_arrays(path, arrays)
        return arrays

    def model(self, name: str, make: Callable[[], Any]) -> Any:
        """Load the model that was last saved under this name, or else call ``make``."""
        path = self._claim_path(name)
        if not (path and path.exists()):
            return make()
        model = sp.load(path)
        log = self._path(f"{name} log")
        if log and log.exists():
            # The log is written first, so it may be ahead of the model.
            learned = model.samples_learned
            self._logs[name] = {key: rows[:learned] for key, rows in read_arrays(log).items()}
        return model

    def keep(self, name: str, model: sp.Circuit) -> None:
        """Save a model as it is now, for `model` to load."""
        if path := self._path(name):
            model.save(path)

    def log(self, name: str) -> Arrays:
        """Return all rows that ``show`` has returned for the ``"model"`` or the ``"control"``."""
        return self._logs.setdefault(name, {})

    def _show_and_log(self, name: str, show: LearnSlice, model: sp.Circuit, part: slice) -> None:
        log = self.log(name)
        for key, rows in (show(model, part) or {}).items():
            log[key] = np.concatenate([log[key], rows]) if key in log else rows

    def _save_with_log(self, name: str, model: sp.Circuit) -> None:
        if self._folder:
            if self.log(name):
                write_arrays(self._folder / f"{name} log.npz", self.log(name))
            model.save(self._folder / f"{name}.npz")

    def _advance_and_save(
        self, name: str, model: Any, advance: Callable[[Any, int], Any], stop: int, total: int
    ) -> Any:
        """Advance a model to the sample ``stop``, a second or two at a time, with checkpoints.

        ``advance(model, until)`` returns the model at that sample. A new control starts as None.
        """
        saved = position = model.samples_learned if model else 0
        due, pace = time.monotonic() + self._seconds, Pace()
        with self.bar("learning" if name == "model" else name, total, position) as bar:
            try:
                while position < stop:
                    count = min(pace.samples(1, None), stop - position)
                    seconds_before = model.seconds_learning if model else 0
                    model = advance(model, position + count)
                    pace.update(count, model.seconds_learning - seconds_before)
                    position += count
                    bar.update(count)
                    now = time.monotonic()
                    if now >= due:
                        self._save_with_log(name, model)
                        saved = position
                        due = now + max(self._seconds, (time.monotonic() - now) / _SAVING_SHARE)
            except KeyboardInterrupt:
                # Only the fast back end defers an interrupt until its state is consistent. Even
                # then, a log or a control's calibration may lag behind that state.
                is_consistent = name == "model" and model.backend == "fast" and not self.log(name)
                if is_consistent and position and model.samples_learned > saved:
                    self._save_with_log(name, model)
                raise
        if position > saved:
            self._save_with_log(name, model)
        return model

    def learn(
        self, model: sp.Circuit, show: LearnSlice, total: int, stop: int | None = None
    ) -> None:
        """Have a model learn the rest of a stream of ``total`` samples, or up to ``stop``.

        ``show(model, part)`` presents a slice of the stream. It may return rows for `log`.
        """

        def advance(model: sp.Circuit, until: int) -> Any:
            self._show_and_log("model", show, model, slice(model.samples_learned, until))
            return model

        self._advance_and_save("model", model, advance, stop or total, total)

    def learned(self, make: Callable[[], Any], samples: Any) -> Any:
        """Return a model that has learned the samples, from its last checkpoint or from ``make``.

        The samples are an array, a list of trials, or a dict with one of these for each input. The
        model that ``make`` returns may have learned others before.
        """
        path, earlier = self._path("model start"), 0

        def start() -> sp.Circuit:
            nonlocal earlier
            model = make()
            earlier = model.samples_learned
            if earlier and path:
                write_arrays(path, {"samples": np.array(earlier)})
            return model

        def show(model: sp.Circuit, part: slice) -> None:
            rows = slice(part.start - earlier, part.stop - earlier)
            if isinstance(samples, Mapping):
                model.learn({name: given[rows] for name, given in samples.items()})
            else:
                model.learn(samples[rows])

        model = self.model("model", start)
        if path and path.exists():
            earlier = int(read_arrays(path)["samples"])
        count = max(map(len, samples.values())) if isinstance(samples, Mapping) else len(samples)
        self.learn(model, show, earlier + count)
        return model

    def control(
        self,
        model: sp.Circuit,
        samples: Any,
        total: int,
        *,
        stop: int | None = None,
        resume: Any = None,
        probe: Any = None,
        show: LearnSlice | None = None,
    ) -> Any:
        """Return a model's control after a stream of ``total`` samples, or at least ``stop``.

        The other keywords are those of `Circuit.control`.
        """
        logged = partial(self._show_and_log, "control", show) if show else None

        def advance(control: sp.Circuit, until: int) -> Any:
            return model.control(samples, until=until, resume=control, probe=probe, show=logged)

        control = resume or self.model("control", lambda: None)
        return self._advance_and_save("control", control, advance, stop or total, total)

    def features(self, name: str, compute: Callable[[slice], Any], total: int) -> Any:
        """Return the dense or sparse features of ``total`` samples, and save them block by block.

        ``compute`` returns the rows for a slice of the samples.
        """

        def block(start: int) -> Arrays:
            part = compute(slice(start, start + _BLOCK))
            if not sparse.issparse(part):
                return {"rows": part}
            return {key: getattr(part, key) for key in ("data", "indices", "indptr", "shape")}

        blocks, dense = [], None
        starts = range(0, total, _BLOCK)
        # Saved blocks load at once, so they must not count towards the bar's rate.
        unsaved = [start for start in starts if not self.is_saved(f"{name} {start}")]
        with self.bar(name, total, min(unsaved, default=total)) as bar:
            for start in starts:
                stored = self.step(f"{name} {start}", partial(block, start))
                if "rows" in stored:
                    if dense is None:
                        row = stored["rows"][0]
                        require_memory(total * row.nbytes, "The readout", "use fewer cells")
                        dense = np.empty((total, len(row)), row.dtype)

                    dense[start : start + _BLOCK] = stored["rows"]
                else:
                    parts = stored["data"], stored["indices"], stored["indptr"]
                    blocks.append(sparse.csr_matrix(parts, tuple(stored["shape"])))
                if start in unsaved:
                    bar.update(min(_BLOCK, total - start))
        return sparse.vstack(blocks, "csr") if dense is None else dense
