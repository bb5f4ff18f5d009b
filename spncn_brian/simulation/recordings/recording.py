"""Spikes and state variables over time, with their units."""

import dataclasses
import json
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, second

from spncn_brian.errors import InputError, suggestion
from spncn_brian.files import PathLike, prefixed, read_arrays, reading, section, write_arrays
from spncn_brian.language.values import QuantityLike, choice, number, parse_quantity, whole_number
from spncn_brian.simulation.recordings import averages, exports

_DESCRIPTION, _FORMAT = "recording.npz", 1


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
    #: The step of the variables' first reading, and the steps from one reading to the next; or 0
    #: if they were read at the end of each trial.
    _readings: tuple[int, int]
    _first_layer: str
    #: The rows, columns and depth of each picture and sheet.
    _shapes: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: The step at which each trial ended, and its condition.
    _ends: tuple[int, ...] = ()
    _conditions: tuple[Hashable, ...] = ()

    @property
    def _reading_steps(self) -> np.ndarray:
        first, every = self._readings
        return np.arange(first, self._steps, every) if every else np.array(self._ends, int) - 1

    @property
    def _edges(self) -> np.ndarray:
        return np.array([0, *self._ends])

    @property
    def trials(self) -> pd.DataFrame:
        """A row for each trial, with its ``condition``, and its ``start`` and ``stop`` in s."""
        times = self._edges * self._dt
        table = pd.DataFrame({"start": times[:-1], "stop": times[1:]}).rename_axis("trial")
        return table.assign(condition=pd.Series(self._conditions, dtype=object))

    @property
    def t(self) -> Quantity:
        """The time of each reading of the variables."""
        return self._reading_steps * self._dt * second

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
        values = self._values[matches[0]]
        values = values if isinstance(values, np.memmap) else values.copy()
        return values if unit == "1" else Quantity(values, dim=parse_quantity(f"1 {unit}").dim)

    def _by_condition(self) -> dict[Hashable, np.ndarray]:
        conditions = np.array(self._conditions, object)
        return {
            name: np.flatnonzero(conditions == name) for name in dict.fromkeys(self._conditions)
        }

    def _spike_steps(self, population: str | None) -> tuple[np.ndarray, np.ndarray]:
        """Each spike's place among the recorded neurons, and its step."""
        neurons, units = self.spikes(population)[0], self.units(population)
        order = np.argsort(units)
        places = order[np.searchsorted(units, neurons, sorter=order)]
        return places, self._spikes[self._population(population)][:, 1]

    def _bin_steps(self, width: QuantityLike) -> int:
        steps = float(number("bin", width, "ms", positive=True)) / self._dt
        if steps < 0.5 or abs(steps - round(steps)) > 1e-6:
            raise InputError(f"bin must be a whole number of steps of {self._dt * second}.")
        return round(steps)

    def psth(
        self, population: str | None = None, bin: QuantityLike = "10 ms"
    ) -> dict[Hashable, np.ndarray]:
        """For each condition, the (bins, units) rates in Hz from the start of a trial.

        A bin is averaged over the trials that reach it, and over the time for which they do.
        """
        (places, steps), units = self._spike_steps(population), len(self.units(population))
        width, edges = self._bin_steps(bin), self._edges
        return {
            condition: averages.spikes_a_step(places, steps, edges, trials, units, width) / self._dt
            for condition, trials in self._by_condition().items()
        }

    def counts(self, population: str | None = None, parts: int = 1) -> np.ndarray:
        """The (trials, parts, units) spike counts, in so many equal parts of each trial."""
        (places, steps), edges = self._spike_steps(population), self._edges
        shape = len(edges) - 1, whole_number("parts", parts), len(self.units(population))
        trials = averages.trial_of(steps, edges)
        part = (steps - edges[trials]) * parts // np.diff(edges)[trials]
        flat = np.ravel_multi_index((trials, part, places), shape)
        return np.bincount(flat, minlength=math.prod(shape)).reshape(shape)

    def population_rate(
        self, population: str | None = None, bin: QuantityLike = "10 ms"
    ) -> np.ndarray:
        """The recorded neurons' mean rate in Hz, in each bin of the whole recording."""
        (places, steps), units = self._spike_steps(population), len(self.units(population))
        whole, only = np.array([0, self._steps]), np.array([0])
        rates = averages.spikes_a_step(0 * places, steps, whole, only, 1, self._bin_steps(bin))
        return rates[:, 0] / (units * self._dt)

    def mean_traces(self, variable: str) -> dict[Hashable, averages.MeanTrace]:
        """For each condition, a variable's ``mean`` and ``std`` over trials, at the times ``t``."""
        values, steps = self[variable], self._reading_steps
        return {
            condition: averages.mean_trace(values, steps, self._edges, trials, self._dt)
            for condition, trials in self._by_condition().items()
        }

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

    def to_neo(self, by_trial: bool = False) -> Any:
        """A ``neo.Segment`` with a spike train for each neuron and a signal for each variable.

        With ``by_trial``, it is a ``neo.Block`` with such a segment for each trial, timed from that
        trial's start, and annotated with its ``condition``.
        """
        return exports.neo_block(self) if by_trial else exports.neo_segment(self, 0, self._steps)

    def to_xarray(self) -> Any:
        """An ``xarray.Dataset`` in SI units, which are in each array's attribute ``units``.

        A variable has the dimensions ``time`` and its neurons or synapses, and ``time`` has the
        coordinates ``trial``, ``condition`` and ``time_in_trial``. A population's spike times are
        in ``<population>.spikes``, with the same coordinates and each one's neuron.
        """
        return exports.dataset(self)

    def to_nwb(
        self, path: PathLike, populations: str | Sequence[str] | None = None, **metadata: Any
    ) -> None:
        """Write a new NWB file, with the units, the trials and a time series for each variable.

        Parameters
        ----------
        path : str or Path
        populations : list of str, optional
            Those whose neurons become the units, one population after another; by default all.
        **metadata
            Arguments of ``pynwb.NWBFile``, such as ``experimenter`` or ``subject``.
        """
        names = [populations] if isinstance(populations, str) else populations or self.populations
        exports.write_nwb(
            self, Path(path).expanduser(), list(map(self._population, names)), metadata
        )

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Plain arrays by name, for ``numpy.savez``. `from_arrays` reads them."""
        arrays: dict[str, Any] = {
            "dt": self._dt,
            "steps": self._steps,
            "readings": self._readings,
            "first_layer": self._first_layer,
            "ends": np.array(self._ends, int),
            "conditions": json.dumps(self._conditions),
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
            # Older run folders do not say where their samples ended.
            tuple(arrays.get("ends", arrays["steps"][None]).tolist()),
            tuple(json.loads(str(arrays.get("conditions", "[null]")))),
        )

    def _describe_in(self, folder: Path) -> None:
        """Write all but the rows, which are there already. A matrix's shape stands for its rows."""
        values = {name: np.array(rows.shape) for name, rows in self._values.items()}
        spikes = {name: np.array(rows.shape) for name, rows in self._spikes.items()}
        shapes = dataclasses.replace(self, _values=values, _spikes=spikes)
        write_arrays(folder / _DESCRIPTION, shapes.to_arrays() | {"format": np.array(_FORMAT)})

    @classmethod
    def load(cls, folder: PathLike) -> "Recording":
        """The recording that was made with ``to=folder``. Its rows are read as they are used."""
        folder, kind = Path(folder).expanduser(), "a recording of spncn_brian"
        arrays = read_arrays(folder / _DESCRIPTION, kind)
        with reading(folder, kind):
            if arrays["format"] > _FORMAT:
                raise InputError(
                    f"{folder} is from a newer version of spncn_brian; upgrade the package."
                )
            for part in ("values", "spikes"):
                for name, shape in section(arrays, part).items():
                    rows = np.load(
                        folder / Path(f"{part}.{name}.npy").name, "r" if shape[0] else None
                    )
                    arrays[f"{part}/{name}"] = rows[: shape[0]].reshape(shape)
            return cls.from_arrays(arrays)
