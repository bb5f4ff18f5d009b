"""A Brian2 ``TimedArray`` as a value that files can hold and every back end can read."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from brian2 import Quantity, TimedArray, get_dimensions, second

from spncn_brian.errors import InputError
from spncn_brian.language.specification import Specification
from spncn_brian.language.values import QuantityLike, measure, number, plain, table, unit_name


class TimeCourse(Specification):
    """Values that hold for ``dt`` each: a vector, or a matrix with a column for each neuron."""

    values: np.ndarray
    unit: Any
    dt: QuantityLike

    def __init__(self, values: object, dt: QuantityLike, unit: Any = 1) -> None:
        unit = measure("The unit of a TimedArray", unit)
        try:
            scaled = np.array(values, float) * float(unit)
        except (TypeError, ValueError):
            scaled = np.array(np.nan)
        if scaled.ndim not in (1, 2) or not scaled.size or not np.isfinite(scaled).all():
            raise InputError("A TimedArray needs a vector or a matrix of finite numbers.")
        scaled.flags.writeable = False
        self._set(
            values=scaled,
            unit=Quantity(1.0, dim=get_dimensions(unit)),
            dt=number("The dt of a TimedArray", dt, "ms", positive=True),
        )

    def _settings(self) -> dict[str, object]:
        unit = f"1 {unit_name(get_dimensions(self.unit))}".removesuffix(" 1")
        return {"values": self.values, "dt": self.dt, "unit": unit}

    def __repr__(self) -> str:
        digest = hashlib.sha256(self.values.tobytes()).hexdigest()[:12]
        return f"TimedArray({self.values.shape}, dt={plain(self.dt)}, {digest})"

    def timed_array(self) -> TimedArray:
        """Return the values as a Brian2 ``TimedArray``."""
        array = TimedArray(self.values.copy() * self.unit, float(self.dt) * second)
        if self.values.ndim == 2:
            # Parameters are real numbers here, and Brian2's NumPy code takes no such column.
            array.implementations.add_dynamic_implementation(
                "numpy", lambda owner: lambda t, i: self.at(float(owner.clock.dt), t, i)
            )
        return array

    def subdivisions(self, step: float) -> int:
        """Return into how many parts Brian2 cuts ``dt``, so that times round to its edges."""
        return max(int(2 ** np.ceil(np.log2(8 / step * float(self.dt)))), 1)

    def at(self, step: float, t: Any, *column: Any) -> np.ndarray:
        """Return the values at some times, as a simulation with this time step reads them."""
        parts = self.subdivisions(step)
        rows = np.round(np.asarray(t) / (float(self.dt) / parts)) // parts
        index = (np.clip(rows, 0, len(self.values) - 1), *column)
        return self.values[tuple(np.asarray(position, int) for position in index)]


def as_time_course(name: str, value: object) -> TimeCourse | None:
    """Convert a ``TimedArray`` or its table in a file. Return None for any other value."""
    if isinstance(value, TimedArray):
        return TimeCourse(value.values, value.dt * second, Quantity(1.0, dim=value.dim))
    if isinstance(value, Mapping):
        given = table(name, value, ("values", "dt", "unit"))
        return TimeCourse(given.get("values"), given.get("dt"), given.get("unit", 1))
    return value if isinstance(value, TimeCourse) else None
