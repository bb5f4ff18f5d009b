"""Work that is kept as it is done, so that a run can go on after any interruption."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from spncn_brian.backends.base import Outcome
from spncn_brian.files import read_arrays, write_arrays
from spncn_brian.model import storage
from spncn_brian.model.base import Model
from spncn_brian.model.loading import open_model
from spncn_brian.model.pacing import progress_bar
from spncn_brian.model.readout import count_features

Arrays = dict[str, np.ndarray]
#: Makes a model learn from one part of a stream.
Learning = Callable[[Any, slice], Iterator[Outcome]]

_SHARE_OF_TIME = 0.05
_BLOCK = 1000


class Checkpoints:
    """Keeps models and finished steps in a folder; with no folder it keeps nothing."""

    def __init__(self, folder: Path | None = None, seconds: float = 20, progress: bool = False):
        self._folder, self._seconds, self.progress = folder, seconds, progress
        self._logs: dict[str, Arrays] = {}

    def _path(self, name: str) -> Path | None:
        return self._folder and self._folder / f"{name}.npz"

    def step(self, name: str, compute: Callable[[], Any]) -> Arrays:
        """The arrays that a step gives, computed only if they have not been kept."""
        path = self._path(name)
        if path and path.exists():
            return read_arrays(path)
        arrays = {key: np.asarray(value) for key, value in compute().items()}
        if path:
            write_arrays(path, arrays)
        return arrays

    def model(self, name: str, make: Callable[[], Any]) -> Any:
        """The model as it was last kept, or else a new one."""
        path = self._path(name)
        if not (path and path.exists()):
            return make()
        model, arrays = open_model(path, {})
        self._logs[name] = storage.section(arrays, "log")
        return model

    def learn(
        self,
        name: str,
        model: Model,
        learning: Learning,
        total: int,
        *,
        stop: int | None = None,
        note: Callable[[Outcome], Arrays] | None = None,
    ) -> Arrays:
        """Learn the rest of a stream, or up to ``stop``; return all that ``note`` made of it."""
        outcomes = learning(model, slice(model.samples_learned, total if stop is None else stop))
        path, log = self._path(name), self._logs.setdefault(name, {})
        kept = noted = model.samples_learned
        due = time.monotonic() + self._seconds

        def keep() -> None:
            nonlocal kept, due
            started = time.monotonic()
            if path and kept < noted == model.samples_learned:
                model._save(path, storage.prefixed("log", log))
                kept = noted
            due = started + max(self._seconds, (time.monotonic() - started) / _SHARE_OF_TIME)

        with progress_bar(name.replace("model", "learning"), total, self.progress, kept) as bar:
            try:
                for outcome in outcomes:
                    rows = note(outcome) if note else {}
                    log.update(
                        {k: np.concatenate([log[k], v]) if k in log else v for k, v in rows.items()}
                    )
                    noted = model.samples_learned
                    bar.update(outcome.samples)
                    if time.monotonic() >= due:
                        keep()
            except KeyboardInterrupt:
                # Only there is an interrupt held back until the model is whole.
                if model.backend == "fast" and note is None:
                    keep()
                raise
        keep()
        return log

    def features(self, name: str, model: Model, samples: np.ndarray, first: int = 0) -> Any:
        """The readout's features of some samples, kept block by block."""

        def block(start: int) -> Arrays:
            part = count_features(
                model._counts(samples[start : start + _BLOCK], first=first + start)
            )
            return {
                "data": part.data,
                "indices": part.indices,
                "indptr": part.indptr,
                "shape": np.array(part.shape),
            }

        blocks = []
        with progress_bar(name, len(samples), self.progress) as bar:
            for start in range(0, len(samples), _BLOCK):
                kept = self.step(f"{name} {start}", lambda start=start: block(start))  # type: ignore[misc]
                parts = kept["data"], kept["indices"], kept["indptr"]
                blocks.append(sparse.csr_matrix(parts, tuple(kept["shape"])))
                bar.update(blocks[-1].shape[0])
        return sparse.vstack(blocks, "csr")
