"""Runs a neuron on its own at constant currents, to see whether a time step suits it."""

import re
from functools import lru_cache
from typing import Any

import numpy as np
from brian2 import ms

from spncn_brian.backends.base import Job
from spncn_brian.backends.stock.runtime import NumpyEngine
from spncn_brian.errors import InputError
from spncn_brian.network.circuit import Circuit, Integrate
from spncn_brian.network.neuron import Neuron
from spncn_brian.network.neurons import LIF
from spncn_brian.network.state import State, population_arrays
from spncn_brian.network.values import plain
from spncn_brian.network.wiring import neuron_draft

_CURRENTS = np.geomspace(0.25, 8, 16)
_DURATION = 0.05
_FINER = 5


def spike_count(neuron: Neuron, dt: float) -> float:
    """The spikes of a short run at all the trial currents, or NaN if the neuron blows up."""
    draft = neuron_draft("trial", len(_CURRENTS), neuron)
    for values in (draft.parameters, draft.initial):
        values |= {k: v[np.arange(draft.size) % len(v)] for k, v in values.items() if np.ndim(v)}
    draft.stages.append(Integrate("dj/dt = 0 / second : 1"))
    draft.declare("count")
    draft.reset.append("count += 1")
    draft.initial["j"] = _CURRENTS
    population, real = draft.finish(), np.dtype(float)
    circuit = Circuit((population,), (), (), (), (), False, dt, max(1, round(_DURATION / dt)), ())
    state = State(population_arrays(population, dt, 0, real))
    job = Job(1, 0, 0, learning=False, scalars=circuit.scalars, feeds={})
    NumpyEngine(circuit, real).run(state, job)
    finite = all(np.isfinite(values).all() for values in state.arrays.values())
    return state.arrays["trial.count"].sum() if finite else np.nan


@lru_cache(maxsize=64)
def _fault(neuron: Neuron, dt: float) -> str | None:
    coarse = spike_count(neuron, dt)
    if np.isnan(coarse):
        return "its variables stopped being numbers"
    # Noise that is drawn at each step is a different noise at another step.
    if re.search(r"\b(randn?|xi(_\w+)?)\b", f"{neuron.equations} {neuron.threshold}"):
        return None
    fine = spike_count(neuron, dt / _FINER)
    if abs(coarse - fine) > max(4, 0.2 * fine):
        return f"it fired {coarse:.0f} spikes, and {fine:.0f} at a fifth of that step"
    return None


def check_time_step(neuron: Neuron, dt: Any) -> None:
    """Refuse a time step at which the neuron does not behave as it does at a shorter one."""
    if isinstance(neuron, LIF):
        tau_m, gamma_m = neuron.parameters["tau_m"], neuron.parameters["gamma_m"]
        if (
            isinstance(gamma_m, float)
            and not isinstance(tau_m, str)
            and np.all(tau_m / ms >= 8 * gamma_m * (dt / ms))
        ):
            return  # Forward Euler is known to be safe, so the second that a trial takes is saved.
    if fault := _fault(neuron, float(dt)):
        raise InputError(
            f"dt = {plain(dt)} is too long for the neuron {type(neuron).__name__}: in a short "
            f"trial {fault}. Shorten dt, choose another method, or give j a smaller scale."
        )
