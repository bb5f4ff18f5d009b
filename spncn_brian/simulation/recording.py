"""Spikes and state variables over time, with their units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, second

from spncn_brian.errors import InputError, suggestion
from spncn_brian.files import from_extra, prefixed, section
from spncn_brian.language.values import choice, parse_quantity


@dataclass(frozen=True, repr=False)
class Recording:
    """What ``model.record`` saw. ``recording["layer1.v"]`` is a (times, units) array.

    A whole matrix is (times, rows, columns), and chosen synapses are (times, synapses). Besides
    the inputs and the layers, the populations are those of spiking error neurons and the
    prediction neurons of a ``spiking`` link.
    """

    _dt: float
    _steps: int
    _units: Mapping[str, np.ndarray]
    #: For each population, rows of a neuron and a step.
    _spikes: Mapping[str, np.ndarray]
    _values: Mapping[str, np.ndarray]
    _unit_names: Mapping[str, str]
    #: For each variable, the neuron or the synapse of each column.
    _columns: Mapping[str, np.ndarray]
    #: The step of the variables' first reading, and the steps from one reading to the next.
    _readings: tuple[int, int]
    _first_layer: str
    #: The rows, columns and depth of each picture and sheet.
    _shapes: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def t(self) -> Quantity:
        """The time of each reading of the variables."""
        return np.arange(self._readings[0], self._steps, self._readings[1]) * self._dt * second

    @property
    def duration(self) -> Quantity:
        """The time that was recorded."""
        return self._steps * self._dt * second

    @property
    def populations(self) -> list[str]:
        """The names of the populations."""
        return list(self._units)

    @property
    def variables(self) -> list[str]:
        """The names of the recorded variables."""
        return list(self._values)

    @property
    def first_layer(self) -> str:
        """The name of the first hidden layer."""
        return self._first_layer

    def _population(self, name: str | None) -> str:
        return choice("population", name or self._first_layer, self.populations)

    def units(self, population: str | None = None) -> np.ndarray:
        """The recorded neurons of a population, by default the first hidden layer, in order."""
        return self._units[self._population(population)]

    def shape(self, population: str | None = None) -> tuple[int, ...] | None:
        """The (rows, columns, features) of a sheet or a picture, or None for any other population.

        ``numpy.unravel_index(neurons, shape)`` tells where some neurons lie.
        """
        shape = self._shapes.get(self._population(population))
        return None if shape is None else tuple(shape.tolist())

    def spikes(self, population: str | None = None) -> tuple[np.ndarray, Quantity]:
        """The neuron and the time of each spike of a population, by default the first layer."""
        if not self._spikes:
            raise InputError("This recording has no spikes; record with spikes=True.")
        neurons, steps = self._spikes[self._population(population)].T
        return neurons, steps * self._dt * second

    def __getitem__(self, variable: str) -> Any:
        matches = [name for name in self._values if variable == name.partition(".")[2]]
        matches = [variable] if variable in self._values else matches
        if len(matches) != 1:
            remedy = (
                suggestion(variable, matches or self._values) if self._values else "ask for it."
            )
            raise InputError(f"{variable!r} does not name one recorded variable; {remedy}")
        unit = self._unit_names[matches[0]]
        return self._values[matches[0]] * (1 if unit == "1" else parse_quantity(f"1 {unit}"))

    def __repr__(self) -> str:
        spikes = ", ".join(f"{name}: {len(rows)}" for name, rows in self._spikes.items())
        length = self._steps * self._dt * 1000
        return f"<Recording of {length:g} ms; spikes of {spikes}; variables {self.variables}>"

    def to_pandas(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Two data frames, in SI units.

        Returns
        -------
        spikes : pandas.DataFrame
            A row for each spike, with its ``population``, ``unit`` and time ``t``.
        values : pandas.DataFrame
            A row for each reading, and a column for each (population, variable, unit).
        """
        spikes = [
            pd.DataFrame({"population": name, "unit": rows[:, 0], "t": rows[:, 1] * self._dt})
            for name, rows in self._spikes.items()
        ]
        columns = [
            (*name.partition(".")[::2], tuple(unit) if isinstance(unit, list) else unit)
            for name in self._values
            for unit in self._columns[name].tolist()
        ]
        values = pd.DataFrame(
            np.hstack([np.empty((len(self.t), 0)), *map(self._flat, self._values)]),
            pd.Index(np.asarray(self.t), name="t"),
            pd.MultiIndex.from_tuples(columns, names=["population", "variable", "unit"]),
        )
        nothing = [pd.DataFrame(columns=["population", "unit", "t"])]
        return pd.concat(spikes or nothing, ignore_index=True), values

    def _flat(self, name: str) -> np.ndarray:
        return self._values[name].reshape(-1, len(self._columns[name]))

    def to_neo(self) -> Any:
        """A ``neo.Segment`` with a spike train for each neuron and a signal for each variable."""
        neo, quantities = (from_extra(n, "neo", "Export to Neo") for n in ("neo", "quantities"))
        segment = neo.Segment()
        for population, units in self._units.items() if self._spikes else ():
            neurons, times = map(np.asarray, self.spikes(population))
            for unit in units:
                labels = {"name": f"{population}[{unit}]", "population": population, "unit": unit}
                train = neo.SpikeTrain(
                    times[neurons == unit], self._steps * self._dt, "s", **labels
                )
                segment.spiketrains.append(train)
        for name, columns in self._columns.items():
            unit = self._unit_names[name].replace("metre", "meter")
            signal = neo.AnalogSignal(
                self._flat(name),
                "dimensionless" if unit == "1" else unit,
                sampling_period=self._readings[1] * self._dt * quantities.s,
                t_start=self._readings[0] * self._dt * quantities.s,
                name=name,
                array_annotations={"unit": columns}
                if columns.ndim == 1
                else dict(zip(("row", "column"), columns.T, strict=True)),
            )
            segment.analogsignals.append(signal)
        return segment

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Plain arrays by name, for ``numpy.savez``. `from_arrays` reads them."""
        arrays: dict[str, Any] = {
            "dt": self._dt,
            "steps": self._steps,
            "readings": self._readings,
            "first_layer": self._first_layer,
        }
        for part in ("units", "spikes", "values", "unit_names", "columns", "shapes"):
            arrays |= prefixed(part, getattr(self, f"_{part}"))
        return {name: np.asarray(value) for name, value in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Recording":
        """The recording that `to_arrays` was called on."""
        units, values = section(arrays, "units"), section(arrays, "values")
        # Run folders of version 1.0 hold every step, and a population's units for its variables.
        columns = section(arrays, "columns") or {n: units[n.partition(".")[0]] for n in values}
        first, every = arrays.get("readings", (0, 1))
        return cls(
            float(arrays["dt"]),
            int(arrays["steps"]),
            units,
            section(arrays, "spikes"),
            values,
            {name: str(unit) for name, unit in section(arrays, "unit_names").items()},
            columns,
            (int(first), int(every)),
            str(arrays.get("first_layer", "layer1")),
            section(arrays, "shapes"),
        )
