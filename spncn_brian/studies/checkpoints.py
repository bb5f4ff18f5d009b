"""Work that is kept as it is done, so that a run can go on after any interruption."""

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

#: Shows a model one part of a stream. It may return arrays with a row for each sample.
Show = Callable[[Any, slice], Arrays | None]

_SHARE_OF_TIME = 0.05
_BLOCK = 1000


class Checkpoints:
    """Keeps a study's models and finished steps, so that it can go on after an interruption.

    A study is given one by ``spncn run``. ``Checkpoints()`` has no folder, and keeps nothing.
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
        """Checkpoints of their own for one part of the work, such as a second model."""
        if name not in self._within:
            if folder := self._folder and self._folder / name:
                folder.mkdir(parents=True, exist_ok=True)
            self._within[name] = Checkpoints(folder, self._seconds, self._say)
        return self._within[name]

    def say(self, line: str) -> None:
        """Print a line, if the run shows its progress."""
        if self._say:
            self._say(line)

    def bar(self, name: str, total: int, done: int = 0) -> Any:
        """A tqdm progress bar, which is drawn if the run shows its progress."""
        return progress_bar(name, total, bool(self._say), done)

    def check_data(self, checksum: str, *summary: str) -> None:
        """Refuse to resume on data with another checksum, and print some lines on the data.

        A study calls this once, before it does any work.
        """
        if self._on_data:
            self._on_data(checksum)
        if summary:
            self.say("\n  ".join([*summary, *self._reasons]))

    def _path(self, name: str) -> Path | None:
        return self._folder and self._folder / f"{name}.npz"

    def _new_path(self, name: str) -> Path | None:
        """The file of a step or a model. A second use of a name would get the first one's work."""
        if self._folder and name in self._used:
            raise sp.InputError(
                f"The checkpoint {name!r} is used twice in one run; give each step its own name, "
                "and each further model its own checkpoints.within(NAME)."
            )
        self._used.add(name)
        return self._path(name)

    def step(self, name: str, compute: Callable[[], Any]) -> Arrays:
        """The dict of arrays that ``compute`` gives, which is called only if they are not kept."""
        path = self._new_path(name)
        if path and path.exists():
            return read_arrays(path)
        arrays = as_arrays(compute())
        if path:
            write_arrays(path, arrays)
        return arrays

    def model(self, name: str, make: Callable[[], Any]) -> Any:
        """The model as it was last kept, or else a new one."""
        path, log = self._new_path(name), self._path(f"{name} log")
        if not (path and log and path.exists()):
            return make()
        model = sp.load(path)
        # The log is written first, so it may be ahead of the model.
        rows = read_arrays(log) if log.exists() else {}
        self._logs[name] = {key: values[: model.samples_learned] for key, values in rows.items()}
        return model

    def keep(self, name: str, model: sp.Circuit) -> None:
        """Keep a model as it is now, for `model` to find."""
        if path := self._path(name):
            model.save(path)

    def log(self, name: str) -> Arrays:
        """All rows that were returned while a model was shown its stream."""
        return self._logs.setdefault(name, {})

    def _logged(self, name: str, show: Show) -> Callable[[Any, slice], None]:
        def logged(model: sp.Circuit, part: slice) -> None:
            log = self.log(name)
            for key, rows in (show(model, part) or {}).items():
                log[key] = np.concatenate([log[key], rows]) if key in log else rows

        return logged

    def _follow(
        self,
        name: str,
        model: sp.Circuit,
        advance: Callable[[Any, int], Any],
        stop: int,
        total: int,
    ) -> Any:
        """Advance a model in pieces of a second or two, and keep it now and then."""
        kept = position = model.samples_learned if model else 0
        due, pace = time.monotonic() + self._seconds, Pace()

        def keep() -> None:
            nonlocal kept, due
            started, path, log = time.monotonic(), self._path(name), self._path(f"{name} log")
            if path and log and kept < position:
                if self.log(name):
                    write_arrays(log, self.log(name))
                model.save(path)
                kept = position
            due = started + max(self._seconds, (time.monotonic() - started) / _SHARE_OF_TIME)

        with self.bar(name.replace("model", "learning"), total, kept) as bar:
            try:
                while position < stop:
                    count, spent = (
                        min(pace.samples(1, None), stop - position),
                        model.seconds_learning if model else 0,
                    )
                    model = advance(model, position + count)
                    pace.update(count, model.seconds_learning - spent)
                    position += count
                    bar.update(count)
                    if time.monotonic() >= due:
                        keep()
            except KeyboardInterrupt:
                # Only there is an interrupt held back until the model is whole. A log or a
                # control's calibration may lag behind it.
                if name == "model" and model.backend == "fast" and not self.log(name) and position:
                    position = model.samples_learned
                    keep()
                raise
        keep()
        return model

    def learn(self, model: sp.Circuit, show: Show, total: int, stop: int | None = None) -> None:
        """Show a model the rest of its stream of ``total`` samples, or up to ``stop``."""

        def advance(model: sp.Circuit, until: int) -> Any:
            self._logged("model", show)(model, slice(model.samples_learned, until))
            return model

        self._follow("model", model, advance, stop or total, total)

    def learned(self, make: Callable[[], Any], samples: Any) -> Any:
        """A model that has learned some samples: from its last checkpoint on, or from ``make``.

        The samples are an array, a list of trials, or a dict with one of these for each input. The
        model that ``make`` returns may have learned others before.
        """
        path, earlier = self._path("model start"), 0

        def start() -> sp.Circuit:
            nonlocal earlier
            model = make()
            if (earlier := model.samples_learned) and path:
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
        show: Show | None = None,
    ) -> Any:
        """A model's control after its stream of ``total`` samples, or after at least ``stop``."""
        options = {"probe": probe, "show": show and self._logged("control", show)}

        def advance(control: sp.Circuit, until: int) -> Any:
            return model.control(samples, until=until, resume=control, **options)

        control = resume or self.model("control", lambda: None)
        return self._follow("control", control, advance, stop or total, total)

    def features(self, name: str, compute: Callable[[slice], Any], total: int) -> Any:
        """A dense or a sparse matrix with a row for each of some samples, kept block by block."""

        def block(start: int) -> Arrays:
            part = compute(slice(start, start + _BLOCK))
            if not sparse.issparse(part):
                return {"rows": part}
            return {key: getattr(part, key) for key in ("data", "indices", "indptr", "shape")}

        blocks, dense = [], None
        with self.bar(name, total) as bar:
            for start in range(0, total, _BLOCK):
                kept = self.step(f"{name} {start}", partial(block, start))
                if "rows" in kept:
                    if dense is None:
                        require_memory(
                            total * kept["rows"][0].nbytes, "The readout", "use fewer cells"
                        )
                        dense = np.empty((total, kept["rows"].shape[1]), kept["rows"].dtype)
                    dense[start : start + _BLOCK] = kept["rows"]
                else:
                    parts = kept["data"], kept["indices"], kept["indptr"]
                    blocks.append(sparse.csr_matrix(parts, tuple(kept["shape"])))
                bar.update(min(_BLOCK, total - start))
        return sparse.vstack(blocks, "csr") if dense is None else dense
