"""Inputs, whose neurons encode samples as spikes."""

from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from brian2 import Hz, Quantity
from numpy.typing import ArrayLike

from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.language.specification import Part
from spncn_brian.language.values import QuantityLike, number, optional_positive, whole_number
from spncn_brian.parts.codes import Code, as_code, checked_code
from spncn_brian.parts.filters import Filter, checked_filter


class Input(Part):
    """Neurons that turn samples into spike trains, or that replay recorded spikes.

    Parameters
    ----------
    name : str
    shape : int or tuple of int
        The number of values in a sample, or its shape. A picture's is (rows, columns), or (rows,
        columns, channels).
    max_rate : Quantity
        The rate of a neuron at the top of its range.
    input_range : (float, float), optional
        The values that give no spikes and ``max_rate``: by default 0 and 1, or 255 for uint8.
    code : {"poisson", "regular", "latency", "graded"}, str or Code
        Poisson spikes, as in the paper; a steady rate with a random phase; one spike, the sooner
        the stronger the value; no spikes, and a trace ``z`` that is the value, which is scaled by
        ``input_range`` but not clipped to it; or your own condition for a spike.
    filter : OnOff, Whitening or TuningCurves, optional
        A fixed stage between the values and the neurons.
    tau_trace : Quantity, optional
        The time constant of its spike traces; by default the circuit's.

    Examples
    --------
    >>> image = Input("image", (28, 28), max_rate="127.5 Hz")
    """

    DURING_STIMULUS = "({threshold}) and step < stimulus_steps"
    RECORDED = "given > 0"

    shape: int | tuple[int, ...]
    max_rate: Quantity
    input_range: tuple[float, float] | None
    code: str | Code
    filter: Filter | None
    tau_trace: Quantity | None
    #: The shape of a sample, and that of the neurons.
    _values: tuple[int, ...]
    _neurons: tuple[int, ...]

    def __init__(
        self,
        name: str,
        shape: int | Sequence[int],
        *,
        max_rate: QuantityLike = 63.75 * Hz,
        input_range: ArrayLike | None = None,
        code: Code | str = "poisson",
        filter: Filter | None = None,
        tau_trace: QuantityLike | None = None,
    ) -> None:
        self._set(
            name=syntax.checked_name("The name of an input", name),
            shape=_checked_shape(f"The shape of {name}", shape),
            max_rate=number("max_rate", max_rate, "Hz", positive=True),
            input_range=_checked_range(input_range),
            code=checked_code(code),
            filter=checked_filter(filter),
            tau_trace=optional_positive("tau_trace", tau_trace, "ms"),
        )
        values = (self.shape,) if isinstance(self.shape, int) else self.shape
        self._set(_values=values, _neurons=self.filter._neurons(values) if self.filter else values)

    @cached_property
    def _code(self) -> Code:
        return as_code(self.code)

    @property
    def _is_graded(self) -> bool:
        return isinstance(self.code, str) and self.code == "graded"

    @property
    def size(self) -> int:
        """The number of neurons."""
        return prod(self._neurons)


def _checked_shape(what: str, shape: object) -> int | tuple[int, ...]:
    if isinstance(shape, list | tuple) and shape:
        return tuple(whole_number(what, side) for side in shape)
    return whole_number(what, shape)


def _checked_range(limits: Any) -> tuple[float, float] | None:
    if limits is None:
        return None
    if np.shape(limits) == (2,):
        low, high = (number("input_range", limit) for limit in limits)
        if low < high:
            return low, high
    raise InputError(f"input_range is {limits!r}; give the least and greatest value: [0, 255].")
