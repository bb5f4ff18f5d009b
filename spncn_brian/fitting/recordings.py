"""Checks the inputs and the responses of a recorded neuron against its model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from brian2 import DimensionMismatchError, Quantity, get_dimensions, second
from brian2.core.variables import VariableView
from brian2.units.fundamentalunits import DIMENSIONLESS, Dimension

from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.language.values import (
    QuantityLike,
    Settings,
    choice,
    number,
    plain,
    table,
    unit_name,
)
from spncn_brian.parts.neurons import Neuron

_LONGEST_STEP = 1e-4


def dimensions(neuron: Neuron, name: str) -> Dimension:
    """Return the dimensions of a neuron's parameter, variable or input."""
    return neuron.dynamics.whole[name].dim


def constants(neuron: Neuron) -> list[str]:
    """Return the names of the neuron's parameters that are numbers, and not functions."""
    return [name for name, value in neuron.parameters.items() if not syntax.is_function(value)]


def in_si_units(what: str, value: Any, expected: Dimension) -> np.ndarray:
    """Return numbers that have the expected dimensions as a plain array."""
    try:
        quantity = Quantity(value[:] if isinstance(value, VariableView) else value, dtype=float)
    except (TypeError, ValueError, DimensionMismatchError):
        raise InputError(
            f"{what} must be numbers with one unit, in rows of one length; fill a short trace up "
            "with NaN, and a short input with zeros."
        ) from None
    if quantity.size and get_dimensions(quantity) is not expected:
        remedy, sign = ("divide", "/") if expected is DIMENSIONLESS else ("multiply", "*")
        raise InputError(
            f"{what} must have the unit {unit_name(expected)}, but has "
            f"{unit_name(get_dimensions(quantity))}; {remedy} the numbers by their unit, as in "
            f"values {sign} mV."
        )
    return np.asarray(quantity)


def _rows(what: str, value: Any, expected: Dimension) -> np.ndarray:
    rows = np.atleast_2d(in_si_units(what, value, expected))
    if rows.ndim > 2 or rows.shape[1] < max(2, len(rows)):
        raise InputError(
            f"{what} has the shape {np.shape(value)}; give a value for each sample, or a row of "
            "them for each trial."
        )
    return rows


@dataclass(frozen=True)
class Stimulus:
    """The inputs of a neuron in each trial, in SI units."""

    #: A (trials, samples) array for each input.
    inputs: dict[str, np.ndarray]
    #: The time between two samples, and the number of the simulation's steps in it.
    dt: float
    substeps: int

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of trials and of samples."""
        return next(iter(self.inputs.values())).shape

    @property
    def time_step(self) -> float:
        """The time step of the simulation."""
        return self.dt / self.substeps


def checked_stimulus(
    neuron: Neuron, inputs: Settings, dt: QuantityLike, time_step: QuantityLike | None
) -> Stimulus:
    """Check a user's inputs, their sampling interval and the time step."""
    declared = neuron.dynamics.whole.parameter_names
    names = sorted(declared & syntax.names_in(neuron.equations, neuron.threshold, neuron.reset))
    arrays = {}
    for name, value in table("inputs", inputs).items():
        choice("A name in inputs", name, names)
        arrays[name] = _rows(f"The input {name}", value, dimensions(neuron, name))
        if not np.isfinite(arrays[name]).all():
            raise InputError(f"The input {name} has values that are not finite; replace them.")
    if len({array.shape for array in arrays.values()}) != 1:
        raise InputError("Give at least one input, as in {'I': current}, and all of one shape.")
    interval = float(number("dt", dt, "ms", positive=True))
    if time_step is None:
        return Stimulus(arrays, interval, int(np.ceil(interval / _LONGEST_STEP - 1e-6)))
    substeps = interval / float(number("time_step", time_step, "ms", positive=True))
    if not np.isclose(substeps, round(substeps)):
        raise InputError(f"time_step is {plain(time_step)}; it must divide dt, {plain(dt)}.")
    return Stimulus(arrays, interval, round(substeps))


def checked_trace(neuron: Neuron, name: str, value: Any, stimulus: Stimulus) -> np.ndarray:
    """Return a recorded variable as a (trials, samples) array, with NaN where it is unknown."""
    trace = _rows(f"The recorded {name}", value, dimensions(neuron, name))
    if trace.shape != stimulus.shape:
        raise InputError(
            f"The recorded {name} has {trace.shape} trials and samples, and the inputs have "
            f"{stimulus.shape}; give both at the same times."
        )
    known = trace[~np.isnan(trace)]
    if not known.size or not 0 < np.ptp(known) < np.inf:
        raise InputError(f"The recorded {name} never changes, or is infinite; check the data.")
    return trace


def checked_spikes(neuron: Neuron, value: Any, stimulus: Stimulus) -> np.ndarray:
    """Return the recorded spikes as their number in each of (trials, steps)."""
    if not neuron.threshold:
        raise InputError("Spikes were recorded, but the neuron has no threshold; give it one.")
    trials, samples = stimulus.shape
    is_nested = np.iterable(value) and any(np.ndim(train) for train in value)
    trains = list(value) if is_nested else [value]
    if len(trains) != trials:
        raise InputError(
            f"There are spikes of {len(trains)} trial(s) and inputs of {trials}; give a list with "
            "an array of spike times for each trial."
        )
    counts, duration = np.zeros((trials, samples * stimulus.substeps)), samples * stimulus.dt
    for row, train in zip(counts, trains, strict=True):
        times = in_si_units("The recorded spikes", train, second.dim).ravel()
        outside = times[~((times >= 0) & (times <= duration))]
        if outside.size:
            raise InputError(
                f"A spike is at {outside[0]:g} s, and a trial lasts {duration:g} s; count the "
                "times from their trial's start, and check their unit and dt."
            )
        np.add.at(row, np.minimum(np.rint(times / stimulus.time_step), len(row) - 1).astype(int), 1)
    if not counts.any():
        raise InputError("No trial has a spike; leave 'spikes' out, and fit a trace.")
    return counts
