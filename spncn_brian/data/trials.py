"""Trials as users write them: their inputs, their duration, and the changes during them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity
from numpy.typing import ArrayLike

from spncn_brian.data.spikes.spikes import is_recording
from spncn_brian.errors import InputError
from spncn_brian.language.values import QuantityLike, number


def _own_copy(what: str, values: object) -> np.ndarray:
    """Copy finite numbers, as a generator may fill the same buffer again."""
    try:
        array = np.ma.array(values, copy=True)
        array = array.astype(float) if array.dtype.kind not in "biuf" else array
    except (TypeError, ValueError):
        raise InputError(f"{what} must be an array of numbers, whose rows are alike.") from None
    if not np.isfinite(array.filled(0)).all():
        raise InputError(
            f"{what} must be finite; fill them in, or if they were not observed mask them with "
            "numpy.ma.masked_invalid."
        )
    return array if np.ma.is_masked(array) else array.data


def _own_input(given: object) -> Any:
    """Copy a still sample, with any names of its columns. Frames and spikes need no copy."""
    if given is None or isinstance(given, Frames) or is_recording(given):
        return given
    values = _own_copy("The values of a trial's sample", given)
    if isinstance(given, pd.DataFrame) and len(given) == 1:
        return pd.Series(values[0], given.columns)
    return pd.Series(values, given.index) if isinstance(given, pd.Series) else values


class Frames:
    """An input that changes: a film, a cochleagram, or any other series of samples.

    Parameters
    ----------
    values : array
        A frame in each entry of the first axis. Masked values were not observed.
    every : Quantity
        How long each frame is shown, which must be a whole number of time steps.

    Examples
    --------
    >>> ramp = Frames(np.linspace(0, 1, 20)[:, None], every="10 ms")
    >>> ramp.duration
    200. * msecond
    """

    def __init__(self, values: ArrayLike, every: QuantityLike) -> None:
        self.values = _own_copy("The values of Frames", values)
        #: The names of a data frame's columns, by which they are matched to a model's inputs.
        self._columns = values.columns if isinstance(values, pd.DataFrame) else None
        self.every: Quantity = number("every", every, "ms", positive=True)
        if not self.values.ndim or not self.values.size:
            raise InputError("Frames needs at least one frame; give an array with one in each row.")

    @property
    def duration(self) -> Quantity:
        """The total duration of the frames."""
        return len(self.values) * self.every

    def __repr__(self) -> str:
        return (
            f"<{len(self.values)} frames of the shape {self.values.shape[1:]}, every {self.every}>"
        )


class Change:
    """Another value for a variable, during a part of a trial.

    Parameters
    ----------
    name : str
        A variable or a parameter, named as for ``model[name]``. A link's weights cannot be changed.
    value : number, Quantity or array
        One value, or one for each of the neurons or synapses.
    start, stop : Quantity, optional
        From the trial's start. At ``stop``, or else when the trial ends, the variable gets back the
        value that it had at ``start``.
    units : list of int, optional
        The neurons or the synapses to change; by default all.

    Examples
    --------
    >>> silencing = Change("pv.I", "-200 pA", start="300 ms", stop="400 ms")
    """

    def __init__(
        self,
        name: str,
        value: ArrayLike | QuantityLike,
        start: QuantityLike = "0 ms",
        stop: QuantityLike | None = None,
        *,
        units: ArrayLike | None = None,
    ) -> None:
        self.name, self.value = name, value.copy() if isinstance(value, np.ndarray) else value
        self.start: Quantity = number("start", start, "ms", least=0)
        self.stop: Quantity | None = None if stop is None else number("stop", stop, "ms")
        self.units = None if units is None else np.array(units, ndmin=1)
        if self.stop is not None and self.stop <= self.start:
            raise InputError(f"The change of {name} stops before it starts; give it a later stop.")

    def __repr__(self) -> str:
        until = "the end" if self.stop is None else self.stop
        return f"<Change of {self.name} from {self.start} to {until}>"


class Trial:
    """One trial of an experiment, for `learn`, `encode`, `reconstruct`, `record` and `control`.

    Parameters
    ----------
    inputs : dict, optional
        A still sample, `Frames` or `Spikes` for each input. A model with one input needs no dict.
        An input that is left out is silent and sends no error. An input whose frames or spikes
        have ended is silent too, but still sends its error.
    duration : Quantity, optional
        By default that of the longest `Frames` or `Spikes`, or else the model's ``stimulus``. The
        model's ``interval`` follows it.
    condition : str or number, optional
        The label by which recordings group their trials.
    changes : list of Change, optional

    Examples
    --------
    >>> tone = Trial({"sound": Frames(np.eye(4), every="50 ms")}, condition="rising")
    """

    def __init__(
        self,
        inputs: Any = None,
        duration: QuantityLike | None = None,
        *,
        condition: Hashable = None,
        changes: Change | Sequence[Change] = (),
    ) -> None:
        if isinstance(inputs, Mapping):
            self.inputs: Any = {name: _own_input(given) for name, given in inputs.items()}
        else:
            self.inputs = _own_input(inputs)
        self.duration = (
            None if duration is None else number("duration", duration, "ms", positive=True)
        )
        self.condition = condition.item() if isinstance(condition, np.generic) else condition
        self.changes = (changes,) if isinstance(changes, Change) else tuple(changes)
        is_plain = isinstance(self.condition, str | int | float | None)
        if not is_plain or condition != condition:  # Only NaN differs from itself.
            raise InputError(f"condition is {condition!r}; give a word or a number.")
        if not all(isinstance(change, Change) for change in self.changes):
            raise InputError("changes must be a list of Change, such as [Change('pv.I', 0)].")

    def __repr__(self) -> str:
        return f"<Trial of the condition {self.condition!r}, with {len(self.changes)} change(s)>"
