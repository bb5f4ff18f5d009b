"""Holds the arrays of a recording, from which its measures and its exports are computed."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from spncn_brian.errors import InputError
from spncn_brian.language.values import choice


@dataclass(frozen=True, repr=False)
class Contents:
    """What was recorded, in steps and SI units."""

    _dt: float
    _steps: int
    #: For each population, the neurons whose spikes were recorded.
    _units: Mapping[str, np.ndarray]
    #: For each population, rows of a neuron and a step.
    _spikes: Mapping[str, np.ndarray]
    _values: Mapping[str, np.ndarray]
    _unit_names: Mapping[str, str]
    #: For each variable, the neuron or the synapse of each column.
    _columns: Mapping[str, np.ndarray]
    #: The time of the first reading and the time between readings, in steps. The second is 0 if
    #: the variables were read at the end of each trial.
    _readings: tuple[int, int]
    _first_layer: str
    #: The rows, columns and depth of each picture and sheet.
    _shapes: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: The step at which each trial ended, and its condition.
    _ends: tuple[int, ...] = ()
    _conditions: tuple[Hashable, ...] = ()

    @property
    def _reading_times(self) -> np.ndarray:
        """The time of each reading, in steps."""
        first, every = self._readings
        return np.arange(first, self._steps + 1, every) if every else np.array(self._ends, int)

    @property
    def _edges(self) -> np.ndarray:
        """The step at which each trial began, and that at which the last one ended."""
        return np.array([0, *self._ends])

    @property
    def trials(self) -> pd.DataFrame:
        """A row for each trial, with its ``condition``, and its ``start`` and ``stop`` in s."""
        times = self._edges * self._dt
        table = pd.DataFrame({"start": times[:-1], "stop": times[1:]}).rename_axis("trial")
        return table.assign(condition=pd.Series(self._conditions, dtype=object))

    def _population(self, name: str | None) -> str:
        return choice("population", self._first_layer if name is None else name, list(self._units))

    def _spike_rows(self, population: str | None) -> np.ndarray:
        """Return the neuron and the step of each spike of a population."""
        if not self._spikes:
            raise InputError("This recording has no spikes; record with spikes=True.")
        return self._spikes[self._population(population)]

    def _spike_steps(self, population: str | None) -> tuple[np.ndarray, np.ndarray]:
        """Return each spike's index among the recorded neurons, and its step."""
        neurons, steps = self._spike_rows(population).T
        units = self._units[self._population(population)]
        order = np.argsort(units)
        return order[np.searchsorted(units, neurons, sorter=order)], steps

    def _flat(self, name: str) -> np.ndarray:
        """Return a variable as (times, columns), with any matrix flattened."""
        return self._values[name].reshape(-1, len(self._columns[name]))
