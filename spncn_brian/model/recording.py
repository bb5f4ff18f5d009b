"""Spikes and state variables over time, with their units."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, second

from spncn_brian.backends.base import Outcome
from spncn_brian.errors import InputError, suggestion
from spncn_brian.network.circuit import Circuit
from spncn_brian.network.values import choice, parse_quantity, table, unit_name


@dataclass(frozen=True, repr=False)
class Recording:
    """What `SpNCN.record` saw. ``recording["layer1.v"]`` is a (steps, units) array.

    Populations are ``input``, ``layer1``, ``layer2``, ..., and ``prediction0``, ... for the
    prediction neurons of a ``spiking`` level. A population's error neurons are its ``err``.
    """

    _dt: float
    _steps: int
    _units: Mapping[str, np.ndarray]
    #: For each population, rows of a neuron and a step.
    _spikes: Mapping[str, np.ndarray]
    _values: Mapping[str, np.ndarray]
    _unit_names: Mapping[str, str]

    @property
    def t(self) -> Quantity:
        """The time of each step."""
        return np.arange(self._steps) * self._dt * second

    @property
    def populations(self) -> list[str]:
        """The names of the populations."""
        return list(self._units)

    @property
    def variables(self) -> list[str]:
        """The names of the recorded variables."""
        return list(self._values)

    def units(self, population: str = "layer1") -> np.ndarray:
        """The recorded neurons of a population, in the order of its variables' columns."""
        return self._units[choice("population", population, self.populations)]

    def spikes(self, population: str = "layer1") -> tuple[np.ndarray, Quantity]:
        """The neuron and the time of each spike of a population."""
        neurons, steps = self._spikes[choice("population", population, self.populations)].T
        return neurons, steps * self._dt * second

    def __getitem__(self, variable: str) -> Any:
        matches = [name for name in self._values if variable in (name, name.partition(".")[2])]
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
            A row for each step, and a column for each (population, variable, unit).
        """
        spikes = [
            pd.DataFrame({"population": name, "unit": rows[:, 0], "t": rows[:, 1] * self._dt})
            for name, rows in self._spikes.items()
        ]
        names = [tuple(name.split(".")) for name in self._values]
        columns = [(*name, unit) for name in names for unit in self._units[name[0]]]
        values = pd.DataFrame(
            np.hstack([np.empty((self._steps, 0)), *self._values.values()]),
            pd.Index(np.asarray(self.t), name="t"),
            pd.MultiIndex.from_tuples(columns, names=["population", "variable", "unit"]),
        )
        return pd.concat(spikes, ignore_index=True), values

    def to_neo(self) -> Any:
        """A ``neo.Segment`` with a spike train for each neuron and a signal for each variable."""
        try:
            import neo
            import quantities
        except ImportError:
            raise InputError("Export to Neo needs the neo extra: pip install neo") from None
        segment = neo.Segment()
        for population, units in self._units.items():
            neurons, times = map(np.asarray, self.spikes(population))
            for unit in units:
                labels = {"name": f"{population}[{unit}]", "population": population, "unit": unit}
                train = neo.SpikeTrain(
                    times[neurons == unit], self._steps * self._dt, "s", **labels
                )
                segment.spiketrains.append(train)
        for name, values in self._values.items():
            unit = self._unit_names[name].replace("metre", "meter")
            signal = neo.AnalogSignal(
                values,
                "dimensionless" if unit == "1" else unit,
                sampling_period=self._dt * quantities.s,
                name=name,
                array_annotations={"unit": self._units[name.partition(".")[0]]},
            )
            segment.analogsignals.append(signal)
        return segment

    def _to_arrays(self) -> dict[str, np.ndarray]:
        parts = {"units": self._units, "spikes": self._spikes, "values": self._values}
        arrays = {f"{part}/{n}": a for part, named in parts.items() for n, a in named.items()}
        arrays |= {f"unit_names/{name}": np.array(unit) for name, unit in self._unit_names.items()}
        return arrays | {"dt": np.array(self._dt), "steps": np.array(self._steps)}

    @classmethod
    def _from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Recording":
        def part(prefix: str) -> dict[str, np.ndarray]:
            return {n.partition("/")[2]: a for n, a in arrays.items() if n.startswith(f"{prefix}/")}

        names = {name: str(unit) for name, unit in part("unit_names").items()}
        timing = float(arrays["dt"]), int(arrays["steps"])
        return cls(*timing, part("units"), part("spikes"), part("values"), names)


def chosen_units(circuit: Circuit, units: Any) -> dict[str, np.ndarray]:
    """The neurons to record in each population."""
    sizes = {population.name: population.size for population in circuit.populations}
    chosen = {name: np.arange(size) for name, size in sizes.items()}
    if isinstance(units, Mapping):
        wanted = table("units", units, sizes)
    else:
        wanted = {} if units is None else {name: units for name in sizes if "layer" in name}
    for name, given in wanted.items():
        at = chosen[name] = np.atleast_1d(given)
        if at.ndim > 1 or at.dtype.kind not in "iu" or at.min() < 0 or at.max() >= sizes[name]:
            raise InputError(
                f"units is {given!r}; give indices from 0 to {sizes[name] - 1} for {name}."
            )
    return chosen


def chosen_variables(circuit: Circuit, variables: str | Iterable[str]) -> list[str]:
    """Full names, where a bare name stands for that variable of every population that has it."""
    full = [
        f"{p.name}.{name}" for p in circuit.populations for name in p.arrays if name != "lastspike"
    ]
    chosen: list[str] = []
    for given in [variables] if isinstance(variables, str) else variables:
        name = f"{given}rr" if str(given).rpartition(".")[2] == "e" else given  # the paper's e
        matches = [one for one in full if name in (one, one.partition(".")[2])]
        if not matches:
            names = full if "." in str(name) else sorted({one.partition(".")[2] for one in full})
            raise InputError(f"There is no state variable {given!r}; {suggestion(name, names)}")
        chosen += matches
    return list(dict.fromkeys(chosen))


def gather(
    circuit: Circuit,
    units: dict[str, np.ndarray],
    variables: list[str],
    outcomes: Iterable[Outcome],
) -> Recording:
    """A recording from the probes of consecutive jobs."""
    spikes = {name: [np.empty((0, 2), int)] for name in units}
    values = {name: [np.empty((0, len(units[name.partition(".")[0]])), "f4")] for name in variables}
    steps = 0
    for outcome in outcomes:
        for name, at in units.items():
            step, column = np.nonzero(outcome.probes[f"{name}.s"])
            spikes[name].append(np.column_stack([at[column], steps + step]))
        for name in variables:
            values[name].append(outcome.probes[name])
        steps += outcome.samples * circuit.steps

    def unit_of(variable: str) -> str:
        equations, name = circuit.population(variable).equations, variable.partition(".")[2]
        return unit_name(equations[name].dim) if name in equations else "1"

    return Recording(
        circuit.dt,
        steps,
        units,
        {name: np.concatenate(parts) for name, parts in spikes.items()},
        {name: np.concatenate(parts) for name, parts in values.items()},
        {name: unit_of(name) for name in variables},
    )
