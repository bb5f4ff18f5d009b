"""Opens a model file as the kind of model that wrote it."""

from typing import Any

from spncn_brian.files import PathLike, reading
from spncn_brian.model import storage
from spncn_brian.model.base import Model
from spncn_brian.model.circuit import Circuit
from spncn_brian.model.spncn import SpNCN
from spncn_brian.model.supervised import FeedforwardSNN, LabelledSpNCN

_MODELS: tuple[type[Model], ...] = (Circuit, SpNCN, LabelledSpNCN, FeedforwardSNN)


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
    meta, arrays = storage.read_model(path)
    with reading(path, storage.KIND):
        kind = {one._KIND: one for one in _MODELS}[meta["kind"]]
        # A new rule and a new back end may suit only each other, so they come together.
        is_hooked = rule is not None and meta["backend"] in ("numpy", "cython")
        model = kind._restored(meta, arrays, "numpy" if is_hooked else backend)
    if rule is not None:
        model.set(rule=rule, backend=backend or meta["backend"])
    return model
