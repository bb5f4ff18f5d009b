"""Chooses what a back end must read for a recording, and puts the recording together."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from spncn_brian.backends.base import Outcome
from spncn_brian.errors import InputError
from spncn_brian.machine import require_memory
from spncn_brian.model.recording import Recording
from spncn_brian.model.running import Watch
from spncn_brian.model.variables import Variable, matching, one_variable
from spncn_brian.network.graph import Timing
from spncn_brian.network.plan import Plan, Population
from spncn_brian.network.values import flag, number, table, unit_name


def _indices(name: str, given: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Neurons as a vector, or synapses as (row, column) pairs."""
    at = np.atleast_1d(given) if len(shape) == 1 else np.atleast_2d(given)
    fits = at.shape[1:] == (2,) * (len(shape) - 1) and at.dtype.kind in "iu" and at.size
    if not fits or at.min() < 0 or (at >= shape).any():
        wanted = (
            f"indices from 0 to {shape[0] - 1}"
            if len(shape) == 1
            else f"(row, column) pairs within {shape}"
        )
        raise InputError(f"units is {given!r}; give {wanted} for {name}.")
    return at


class Recorder:
    """The arguments are those of ``model.record``; ``watch`` is for the back end."""

    def __init__(
        self, plan: Plan, timing: Timing, variables: Any, units: Any, every: Any, spikes: Any
    ) -> None:
        self._plan = plan
        names = [variables] if isinstance(variables, str) else variables
        self._variables = list(dict.fromkeys(one for name in names for one in matching(plan, name)))
        for one in self._variables:
            if one.is_function or (one.is_scalar and not isinstance(one.owner, Population)):
                raise InputError(f"{one.address} is fixed; read it with model[{one.address!r}].")
        self._units = {one.name: np.arange(one.size) for one in plan.populations}
        self._pairs: dict[str, np.ndarray] = {}
        self._choose(units)
        self._every, self._phase = 1, 0
        if isinstance(every, str) and every == "sample":
            self._every, self._phase = plan.steps, plan.steps - 1
        elif every is not None:
            self._every = timing.steps_of("every", number("every", every, "ms", positive=True))
        needed = {name: self._flat(one) for one in self._variables for name in one.ingredients}
        # A relay only repeats spikes, so it is left out unless it is asked for by name.
        named = units if isinstance(units, Mapping) else {}
        self._spiking = {
            n: at for n, at in self._units.items() if n in named or n not in plan.relays
        }
        spiking = {f"{name}.s": at for name, at in self._spiking.items() if flag("spikes", spikes)}
        if self._phase and not any(one.is_matrix for one in self._variables):
            self.watch = Watch(tuple(needed), spike_probes=spiking)
        else:
            stride = math.gcd(self._every, plan.steps, self._phase)
            self.watch = Watch(probes=needed, stride=stride, spike_probes=spiking)

    def _shape(self, variable: Variable) -> tuple[int, ...]:
        return variable.oriented(np.broadcast_to(0, self._plan.shape(variable.full))).shape

    def _choose(self, units: Any) -> None:
        if not isinstance(units, Mapping):
            units = {} if units is None else {layer.name: units for layer in self._plan.layers}
        matrices = [name for name in self._plan.addresses if Variable(self._plan, name).is_matrix]
        for name, given in table("units", units, [*self._units, *matrices]).items():
            if name in self._units:
                self._units[name] = _indices(name, given, self._units[name].shape)
            else:
                variable = one_variable(self._plan, name)
                self._pairs[variable.owner.name] = _indices(name, given, self._shape(variable))

    def _flat(self, variable: Variable) -> Any:
        """Where the chosen values of a variable lie in its array."""
        if not variable.is_matrix:
            return self._units[variable.owner.name]
        shape = self._plan.shape(variable.full)
        places = variable.oriented(np.arange(math.prod(shape)).reshape(shape))
        pairs = self._pairs.get(variable.owner.name)
        return places.ravel() if pairs is None else places[tuple(pairs.T)]

    def require_room(self, samples: int, real: np.dtype) -> None:
        """Refuse a recording that would not fit in memory."""
        columns = sum(len(self._flat(one)) for one in self._variables)
        rows = 2 * samples * self._plan.steps / self._every
        rows += self._plan.steps / self.watch.stride * bool(self.watch.probes)
        remedy = "choose fewer units, or a longer time in every"
        require_memory(rows * columns * real.itemsize, "The recording", remedy)

    def _values(
        self, outcome: Outcome, first: int, scalars: Mapping[str, float]
    ) -> list[np.ndarray]:
        steps, found = self._plan.steps, outcome.probes
        read_at = np.arange(0, outcome.samples * steps, self.watch.stride)
        kept = (first + read_at) % self._every == self._phase
        if self.watch.results:
            found = {
                n: outcome.results[n][:, self._units[n.partition(".")[0]]]
                for n in self.watch.results
            }
        else:
            found = {name: rows[kept] for name, rows in found.items()}
        return [
            found[one.full]
            if one.is_matrix
            else one.worked_out({**scalars, **found}, read_at[kept, None] % steps, self._flat(one))
            for one in self._variables
        ]

    def gather(
        self,
        outcomes: Iterable[Outcome],
        scalars: Mapping[str, float],
        shapes: Mapping[str, tuple[int, ...]],
    ) -> Recording:
        """A recording from consecutive jobs."""
        spikes = {
            name.partition(".")[0]: [np.empty((0, 2), int)] for name in self.watch.spike_probes
        }
        values = [[np.empty((0, len(self._flat(one))), "f4")] for one in self._variables]
        steps = 0
        for outcome in outcomes:
            for name, parts in spikes.items():
                step, column = np.nonzero(outcome.spike_probes[f"{name}.s"])
                parts.append(np.column_stack([self._units[name][column], steps + step]))
            for parts, rows in zip(values, self._values(outcome, steps, scalars), strict=True):
                parts.append(rows)
            steps += outcome.samples * self._plan.steps
        recorded, columns = {}, {}
        for one, parts in zip(self._variables, values, strict=True):
            rows, at = np.concatenate(parts), (self._units | self._pairs).get(one.owner.name)
            recorded[one.address] = rows.reshape(-1, *self._shape(one)) if at is None else rows
            columns[one.address] = np.arange(rows.shape[1]) if at is None else at
        return Recording(
            self._plan.dt,
            steps,
            self._spiking,
            {name: np.concatenate(parts) for name, parts in spikes.items()},
            recorded,
            {one.address: unit_name(one.dimensions) for one in self._variables},
            columns,
            (self._phase, self._every),
            self._plan.layers[0].name,
            {name: np.array(shape) for name, shape in shapes.items()},
        )
