"""Simulates a copy of a neuron for each candidate and trial, as one group on the device."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from brian2 import Clock, Equations, Network, NeuronGroup, Quantity, TimedArray, second

from spncn_brian.backends.brian.isolation import isolated
from spncn_brian.device import SpncnDevice
from spncn_brian.errors import InputError
from spncn_brian.fitting.recordings import Stimulus, constants, dimensions
from spncn_brian.language import syntax
from spncn_brian.language.expressions import evaluate
from spncn_brian.language.values import unit_name
from spncn_brian.machine import require_memory
from spncn_brian.parts.neurons import Neuron


@contextmanager
def on_the_device(seed: int) -> Iterator[None]:
    """Use the device with seeded noise, and leave the user's device and generator as they were."""
    device, users_state = SpncnDevice(), np.random.get_state()
    try:
        with isolated(device, np.dtype(float), {}):
            device.activate()
            device.seed(seed)
            yield
    finally:
        np.random.set_state(users_state)


class _QuietGroup(NeuronGroup):
    def _check_for_invalid_states(self) -> None:
        """Give no warning, as some candidates are expected to diverge."""


def _fixed_parameters(neuron: Neuron, free: Sequence[str]) -> dict[str, Any]:
    if neuron.reads:
        raise InputError("The neuron reads other parts, but is run alone here; use inputs instead.")
    fixed = {name: value for name, value in neuron.parameters.items() if name not in free}
    for name, value in fixed.items():
        varies = np.ndim(value.values) > 1 if syntax.is_function(value) else syntax.varies(value)
        if varies:
            raise InputError(f"{name} differs between neurons; give it one value, or fit it.")
    for name, value in neuron.initial.items():
        if np.ndim(value) or syntax.names_in(str(value)) & {*syntax.RANDOM, "i", "N"}:
            raise InputError(f"The initial {name} differs between neurons; give it one value.")
    return {name: v.timed_array() if syntax.is_function(v) else v for name, v in fixed.items()}


class Candidates:
    """Copies of a neuron. Each gets one candidate's parameters and one trial's inputs.

    The variables that the fit adds to the neuron begin with ``fit_``.

    Parameters
    ----------
    fitted : list of str
        The parameters in which the candidates differ.
    """

    def __init__(
        self, neuron: Neuron, stimulus: Stimulus, fitted: Sequence[str] = (), candidates: int = 1
    ) -> None:
        self._neuron, self.stimulus, self._candidates = neuron, stimulus, candidates
        trials = stimulus.shape[0]
        require_memory(500 * candidates * trials, "The population", "use fewer candidates")
        free = [*fitted, *stimulus.inputs]
        if "j" not in (*free, *neuron.dynamics.names):
            free.append("j")
        undeclared = [name for name in free if name not in neuron.dynamics.parsed]
        lines = [f"{name} : {unit_name(dimensions(neuron, name))}" for name in undeclared]
        lines += ["fit_trial : integer (constant)", "fit_spiked : 1"]
        self.step_clock = Clock(stimulus.time_step * second)
        self.sample_clock = (
            self.step_clock if stimulus.substeps == 1 else Clock(stimulus.dt * second)
        )
        self.group = _QuietGroup(
            candidates * trials,
            neuron.dynamics.parsed + Equations("\n".join(lines)),
            threshold=neuron.threshold or None,
            reset=f"{neuron.reset}\nfit_spiked = 1" if neuron.threshold else None,
            refractory=False if neuron.refractory is None else neuron.refractory,
            method=neuron.method,
            namespace=_fixed_parameters(neuron, free),
            clock=self.step_clock,
        )
        self.group.fit_trial = np.tile(np.arange(trials), candidates)
        code = []
        for name, rows in stimulus.inputs.items():
            values = Quantity(rows, dim=dimensions(neuron, name))
            code.append(f"{name} = {self.lookup(name, values, stimulus.dt)}")
        self.group.run_regularly("\n".join(code), clock=self.sample_clock, when="before_start")
        self.network = Network(self.group)
        self._is_stored = False

    def lookup(self, name: str, rows: np.ndarray, dt: float) -> str:
        """Return an expression for the present value in a (trials, times) array."""
        self.group.namespace[f"fit_{name}_table"] = TimedArray(rows.T.copy(), dt * second)
        return f"fit_{name}_table(t, fit_trial)"

    def add_variable(self, name: str) -> None:
        """Give each copy a plain number, which starts at zero."""
        self.group.variables.add_array(name, size=len(self.group), dtype=float)

    def by_candidate(self, name: str) -> np.ndarray:
        """Return a variable's values as (candidates, trials), in SI units."""
        return self.group.variables[name].get_value().reshape(self._candidates, -1)

    def diverged(self) -> np.ndarray:
        """Return for each candidate whether a variable has become NaN or infinite in any trial."""
        found = np.zeros(self._candidates, bool)
        for name in self._neuron.dynamics.parsed.diff_eq_names:
            found |= ~np.isfinite(self.by_candidate(name)).all(axis=1)
        return found

    def run(self, parameters: Mapping[str, np.ndarray]) -> None:
        """Run all trials from their start, with each candidate's parameters in SI units."""
        if self._is_stored:
            self.network.restore()
        else:
            self.network.store()
            self._is_stored = True
        for name, values in parameters.items():
            self.by_candidate(name)[:] = values[:, None]
        for name, rows in self.stimulus.inputs.items():
            self.by_candidate(name)[:] = rows[:, 0]
        self._set_initial_values()
        self.network.run(self.stimulus.shape[1] * self.stimulus.dt * second, namespace={})

    def _set_initial_values(self) -> None:
        """Compute the initial values in NumPy, as Brian2 would generate code at every run."""
        neuron, group = self._neuron, self.group
        names = [*constants(neuron), *neuron.dynamics.variables, "j"]
        known: dict[str, Any] = {"t": 0.0, "dt": self.stimulus.time_step}
        for name in names:
            is_array = name in group.variables
            known[name] = self.by_candidate(name) if is_array else float(group.namespace[name])
        for name, value in neuron.initial.items():
            known[name][:] = evaluate(value, known) if isinstance(value, str) else float(value)
