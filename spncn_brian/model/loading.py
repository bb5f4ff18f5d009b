"""Opens a model file as the class of model that wrote it."""

import io
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from spncn_brian.backends.base import Arrays
from spncn_brian.files import PathLike, as_path, read_arrays, reading, section
from spncn_brian.language.values import Settings, restore_arrays
from spncn_brian.model import storage
from spncn_brian.model.circuit import Circuit
from spncn_brian.model.spncn import SpNCN
from spncn_brian.model.supervised import FeedforwardSNN, LabelledSpNCN
from spncn_brian.parts.rules import LearningRule, Level
from spncn_brian.parts.tables import from_settings

_MODELS: tuple[type[Circuit], ...] = (Circuit, SpNCN, LabelledSpNCN, FeedforwardSNN)


def _model(
    meta: Settings, arrays: Arrays, backend: str | None, kind: type[Circuit] | None = None
) -> Circuit:
    kind = kind or {model._KIND: model for model in _MODELS}[meta["kind"]]
    graph = from_settings(restore_arrays(meta["settings"], section(arrays, "settings")))
    return kind._wrapping(*storage.restored(graph, meta, arrays, backend))


def load(path: PathLike, *, backend: str | None = None, rule: LearningRule | None = None) -> Any:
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
    path = as_path("path", path)
    arrays = read_arrays(path, storage.KIND)
    with reading(path, storage.KIND):
        meta, arrays = storage.upgraded(path, arrays)
        # A new rule may run only on the new back end, so load on numpy and then set both at once.
        model = _model(meta, arrays, backend if rule is None else "numpy")
    if rule is not None:
        model.set(rule=rule, backend=backend or meta["backend"])
    return model


def unpickled(
    file: bytes, hooks: Mapping[str, Callable[[Level], None]], kind: type[Circuit] | None
) -> Circuit:
    """Make the model of a pickle, with its links' hooks, as the user's subclass if there is one."""
    with np.load(io.BytesIO(file), allow_pickle=False) as archive:
        arrays = dict(archive)
    model = _model(*storage.upgraded("The pickle", arrays), None, kind)
    for name, function in hooks.items():
        rule = model._simulation.graph.links[name].rule._with(function=function)
        model.set(name, rule=rule)
    return model
