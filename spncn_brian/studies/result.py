"""Defines what a study returns, and the conventions for the names of its metrics."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

import spncn_brian as sp
from spncn_brian.language.values import Settings

#: What a run measured, as ``metrics.json`` holds it.
Metrics: TypeAlias = dict[str, Any]
#: Arrays by name. A slash in a name makes a section.
Arrays: TypeAlias = dict[str, np.ndarray]


@dataclass
class Result:
    """The outcome of a study.

    Attributes
    ----------
    metrics : dict
        What ``metrics.json`` holds.
    model : object or None
        The model as it was at the end.
    arrays : dict
        What the figures are drawn from.
    folder : Path or None
        The run folder, if one was written.
    report : str
        The result in words, as ``spncn run`` prints it.
    """

    metrics: Metrics
    model: Any = field(default=None, repr=False)
    arrays: Arrays = field(default_factory=dict, repr=False)
    folder: Path | None = None
    report: str = field(default="", repr=False)


def flattened(nested: Settings, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the values of nested tables, with their keys joined by dots."""
    for key, value in nested.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def as_arrays(values: Mapping[str, Any]) -> Arrays:
    """Convert values to plain arrays for a file. A quantity becomes its number in SI units."""
    arrays = {name: np.asarray(value) for name, value in values.items()}
    for name, array in arrays.items():
        if array.dtype.hasobject:
            raise sp.InputError(
                f"{name!r} cannot be stored; make it an array of numbers or of text."
            )
    return arrays


def effort(model: sp.Circuit, **counts: int) -> Metrics:
    """Return counts such as ``n_train`` as metrics, with the seconds that a model has learned."""
    return counts | {"train_seconds": model.seconds_learning}


def frozen(metrics: Metrics) -> Metrics:
    """Prefix a control's metrics with ``frozen_``, so that they can stand beside the model's."""
    return {f"frozen_{name}": value for name, value in metrics.items()}


def sides(metrics: Metrics, **others: str) -> Iterator[tuple[str, Metrics]]:
    """Yield a label for the report and the metrics of the model, its control and any baselines.

    A control's metrics are those that begin with ``frozen_``, and those in the table ``frozen``.
    ``others`` gives the labels for more such prefixes, as in ``raw="raw inputs"``.
    """
    yield "", metrics
    for prefix, label in {"frozen": "learning off", **others}.items():
        names = [name for name in metrics if name.startswith(f"{prefix}_")]
        own = {name.removeprefix(f"{prefix}_"): metrics[name] for name in names}
        own |= metrics.get(prefix, {})
        if own:
            yield f"{label}: ", own


def at_rates(metrics: Metrics) -> str:
    """Format each layer's ``rate_hz`` as the end of a report's line, such as " at 3.20 Hz"."""
    rates = metrics.get("rate_hz")
    return f" at {', '.join(f'{rate:.2f}' for rate in rates.values())} Hz" if rates else ""
