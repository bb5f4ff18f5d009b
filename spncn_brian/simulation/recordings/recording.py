"""The public class of a recording: spikes and variables over time, with their units."""

import json
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, second

from spncn_brian import migrations
from spncn_brian.errors import InputError, suggestion
from spncn_brian.files import PathLike, as_path, prefixed, reading, section
from spncn_brian.language.values import QuantityLike, number, parse_quantity, whole_number
from spncn_brian.simulation.recordings import averages, exports, stores
from spncn_brian.simulation.recordings.contents import Contents


@dataclass(frozen=True, repr=False)
class Recording(Contents):
    """The result of ``model.record``. ``recording["layer1.v"]`` is a (times, units) array.

    A whole matrix is (times, rows, columns), and chosen synapses are (times, synapses). Besides
    the inputs and the layers, the populations are those of spiking error neurons and the
    prediction neurons of a ``spiking`` link.
    """

    @property
    def t(self) -> Quantity:
        """The time of each reading of the variables.

        A reading is taken as a step ends, so the first is at ``dt``. A ``StateMonitor`` has the
        same value at the same time.
        """
        return self._reading_times * self._dt * second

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

    def units(self, name: str | None = None) -> np.ndarray:
        """Return the neurons whose spikes were recorded, or the unit of each column of a variable.

        Parameters
        ----------
        name : str, optional
            A population, by default the first hidden layer; or a variable, such as ``"layer1.v"``.
        """
        if name not in (None, *self._units) and self._matches(name):
            return self._columns[self._variable(name)].copy()
        return self._units[self._population(name)].copy()

    def shape(self, population: str | None = None) -> tuple[int, ...] | None:
        """Return the (rows, columns, features) of a sheet or a picture, and otherwise None.

        ``numpy.unravel_index(neurons, shape)`` gives the position of some neurons.
        """
        shape = self._shapes.get(self._population(population))
        return None if shape is None else tuple(shape.tolist())

    def spikes(self, population: str | None = None) -> tuple[np.ndarray, Quantity]:
        """Return each spike's neuron and time, for a population or by default the first layer."""
        neurons, steps = self._spike_rows(population).T
        return neurons.copy(), steps * self._dt * second

    def _matches(self, name: str | None) -> list[str]:
        """Return the recorded variable with this address, or all that have this bare name."""
        if name and name in self._values:
            return [name]
        return [address for address in self._values if name == address.partition(".")[2]]

    def _variable(self, name: str | None) -> str:
        if len(matches := self._matches(name)) != 1:
            remedy = suggestion(name, matches or self._values) if self._values else "ask for it."
            raise InputError(f"{name!r} does not name one recorded variable; {remedy}")
        return matches[0]

    def __contains__(self, variable: str) -> bool:
        return bool(self._matches(variable))

    def __getitem__(self, variable: str) -> Any:
        variable = self._variable(variable)
        values, unit = self._values[variable], self._unit_names[variable]
        values = values if isinstance(values, np.memmap) else values.copy()
        return values if unit == "1" else Quantity(values, dim=parse_quantity(f"1 {unit}").dim)

    def _by_condition(self) -> dict[Hashable, np.ndarray]:
        trials: dict[Hashable, list[int]] = {}
        for trial, condition in enumerate(self._conditions):
            trials.setdefault(condition, []).append(trial)
        return {condition: np.array(numbers) for condition, numbers in trials.items()}

    def _bin_steps(self, width: QuantityLike) -> int:
        steps = float(number("bin", width, "ms", positive=True)) / self._dt
        if steps < 0.5 or abs(steps - round(steps)) > 1e-6:
            raise InputError(f"bin must be a whole number of steps of {self._dt * second}.")
        return round(steps)

    def psth(
        self, population: str | None = None, bin: QuantityLike = "10 ms"
    ) -> dict[Hashable, np.ndarray]:
        """Return each condition's (bins, units) rates in Hz, timed from the start of a trial.

        A bin is averaged over the trials that reach it, and over the time for which they do.
        """
        places, steps = self._spike_steps(population)
        units = len(self.units(population))
        width, edges = self._bin_steps(bin), self._edges
        return {
            condition: averages.spikes_per_step(places, steps, edges, trials, units, width)
            / self._dt
            for condition, trials in self._by_condition().items()
        }

    def counts(self, population: str | None = None, parts: int = 1) -> np.ndarray:
        """Return the (trials, parts, units) spike counts, with each trial cut into equal parts."""
        places, steps = self._spike_steps(population)
        edges = self._edges
        shape = len(edges) - 1, whole_number("parts", parts), len(self.units(population))
        trials = averages.trial_of(steps, edges)
        part = (steps - edges[trials]) * parts // np.diff(edges)[trials]
        flat = np.ravel_multi_index((trials, part, places), shape)
        return np.bincount(flat, minlength=math.prod(shape)).reshape(shape)

    def population_rate(
        self, population: str | None = None, bin: QuantityLike = "10 ms"
    ) -> np.ndarray:
        """Return the recorded neurons' mean rate in Hz, in each bin of the whole recording."""
        places, steps = self._spike_steps(population)
        units = len(self.units(population))
        # Treat the whole recording as one trial, and all neurons as one unit.
        edges, trials = np.array([0, self._steps]), np.array([0])
        rates = averages.spikes_per_step(0 * places, steps, edges, trials, 1, self._bin_steps(bin))
        return rates[:, 0] / (units * self._dt)

    def mean_traces(self, variable: str) -> dict[Hashable, averages.MeanTrace]:
        """Return each condition's ``mean`` and ``std`` of a variable over trials, and ``t``."""
        values, times = self[variable], self._reading_times
        return {
            condition: averages.mean_trace(values, times, self._edges, trials, self._dt)
            for condition, trials in self._by_condition().items()
        }

    def __repr__(self) -> str:
        spikes = ", ".join(f"{name}: {len(rows)}" for name, rows in self._spikes.items())
        length = self._steps * self._dt * 1000
        return f"<Recording of {length:g} ms; spikes of {spikes}; variables {self.variables}>"

    def to_pandas(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the spikes and the variables as two data frames, in SI units.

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
        columns = []
        for name in self._values:
            population, _, variable = name.partition(".")
            for unit in self._columns[name].tolist():
                columns.append(
                    (population, variable, tuple(unit) if isinstance(unit, list) else unit)
                )
        times = pd.Index(np.asarray(self.t), name="t")
        # Floats are widened, as sums of many would lose digits. Integers stay exact.
        tables = [
            pd.DataFrame(rows, times, dtype=float if rows.dtype.kind == "f" else None, copy=True)
            for rows in map(self._flat, self._values)
        ]
        values = pd.concat(tables or [pd.DataFrame(index=times)], axis=1)
        values.columns = pd.MultiIndex.from_tuples(
            columns, names=["population", "variable", "unit"]
        )
        nothing = [pd.DataFrame(columns=["population", "unit", "t"])]
        return pd.concat(spikes or nothing, ignore_index=True), values

    def to_neo(self, by_trial: bool = False) -> Any:
        """Return a ``neo.Segment`` with each neuron's spike train and each variable's signal.

        Its epoch ``trials`` has the trials and their conditions.
        With ``by_trial``, it is a ``neo.Block`` with such a segment for each trial, timed from that
        trial's start, and annotated with its ``condition``.
        """
        return exports.neo_block(self) if by_trial else exports.neo_segment(self)

    def to_xarray(self) -> Any:
        """Return an ``xarray.Dataset`` in SI units, which each array's attribute ``units`` names.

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
        exports.write_nwb(self, as_path("path", path), list(map(self._population, names)), metadata)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return plain arrays by name, for ``numpy.savez``. `from_arrays` reads them."""
        arrays: dict[str, Any] = {
            "format": migrations.RECORDING.latest,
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
        """Make a recording from the arrays that `to_arrays` returned."""
        # The arrays in the run folders of earlier releases do not state their format.
        arrays = migrations.RECORDING.upgraded({"format": 1, **arrays}, "The recording")
        first, every = arrays["readings"].tolist()
        return cls(
            _dt=float(arrays["dt"]),
            _steps=int(arrays["steps"]),
            _units=section(arrays, "units"),
            _spikes=section(arrays, "spikes"),
            _values=section(arrays, "values"),
            _unit_names={name: str(unit) for name, unit in section(arrays, "unit_names").items()},
            _columns=section(arrays, "columns"),
            _readings=(first, every),
            _first_layer=str(arrays["first_layer"]),
            _shapes=section(arrays, "shapes"),
            _ends=tuple(arrays["ends"].tolist()),
            _conditions=tuple(json.loads(str(arrays["conditions"]))),
        )

    @classmethod
    def load(cls, folder: PathLike) -> "Recording":
        """Open the recording that was made with ``to=folder``, however its run ended.

        A run that is still going on gives what it has recorded so far. The rows are read from disk
        as they are used.
        """
        with reading(folder, stores.KIND):
            return cls.from_arrays(stores.read_folder(as_path("folder", folder)))
