"""Opens a model file as the kind of model that wrote it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spncn_brian.files import PathLike, reading
from spncn_brian.model import storage
from spncn_brian.model.spncn import SpNCN
from spncn_brian.model.supervised import FeedforwardSNN, LabelledSpNCN

_KINDS = {kind._KIND: kind for kind in (SpNCN, LabelledSpNCN, FeedforwardSNN)}


def open_model(path: PathLike, changes: Mapping[str, Any]) -> tuple[Any, dict[str, np.ndarray]]:
    """The model with some arguments changed, and all arrays of its file."""
    meta, arrays = storage.read_model(path)
    with reading(path, storage.KIND):
        return _KINDS[meta["kind"]]._restored(meta, arrays, changes), arrays


def load(path: PathLike, *, backend: str | None = None, rule: Any = None) -> Any:
    """Open a model that ``model.save`` or ``spncn run`` wrote.

    Parameters
    ----------
    path : str or Path
        The ``.npz`` file.
    backend : str, optional
        A back end other than the one that it was saved from.
    rule : optional
        A rule to go on learning with. A `Hook` must be given again, as files hold no code.
    """
    changes = {"backend": backend, "rule": rule}
    given = {name: value for name, value in changes.items() if value is not None}
    return open_model(path, given)[0]
