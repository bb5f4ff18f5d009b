"""Runs one neuron on given inputs, and searches for the parameters that match a recording."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from brian2 import Quantity, SpikeMonitor, StateMonitor
from scipy.optimize import differential_evolution
from scipy.stats.qmc import LatinHypercube

from spncn_brian.errors import ActivityError, InputError, note
from spncn_brian.fitting.candidates import Candidates, on_the_device
from spncn_brian.fitting.distances import add_spike_error, add_trace_error
from spncn_brian.fitting.recordings import (
    checked_spikes,
    checked_stimulus,
    checked_trace,
    constants,
    dimensions,
    in_si_units,
)
from spncn_brian.language.values import (
    QuantityLike,
    Settings,
    choice,
    flag,
    measure,
    table,
    whole_number,
)
from spncn_brian.machine import require_memory
from spncn_brian.pacing import progress_bar
from spncn_brian.parts.neurons import Neuron
from spncn_brian.parts.shipped_neurons import as_neuron

#: The search ends when the candidates' errors have a standard deviation below this.
_TOLERANCE = 1e-4
#: A value within this share of its range from a bound is reported.
_NEAR_BOUND = 0.005
_SHORTER_STEP = "give a shorter time_step, or give the neuron another method"


@dataclass(frozen=True)
class Fit:
    """The outcome of `fit_neuron`.

    Attributes
    ----------
    neuron : Neuron
        The neuron with the best values, for `simulate_neuron` or for a circuit.
    parameters : dict
        The best values, with their units.
    error : float
        Their error, averaged over what was recorded. It is 0 for a perfect match, and 1 for
        the best constant trace or for a silent neuron.
    history : numpy.ndarray
        The least error after each generation.
    """

    neuron: Neuron = field(repr=False)
    parameters: dict[str, Any]
    error: float
    history: np.ndarray = field(repr=False)


def simulate_neuron(
    neuron: Neuron,
    inputs: Settings,
    *,
    dt: QuantityLike,
    time_step: QuantityLike | None = None,
    seed: int = 1,
) -> dict[str, Any]:
    """Run one neuron on inputs that change over time, such as an injected current.

    The arguments are those of `fit_neuron`.

    Returns
    -------
    dict
        A (trials, samples) array for each of the neuron's variables. If it has a threshold,
        ``"spikes"`` is a list with each trial's spike times.
    """
    neuron = as_neuron("neuron", neuron)
    stimulus = checked_stimulus(neuron, inputs, dt, time_step)
    names = list(neuron.dynamics.parsed)
    require_memory(24 * len(names) * math.prod(stimulus.shape), "The traces", "use fewer trials")
    with on_the_device(whole_number("seed", seed, least=0)):
        copies = Candidates(neuron, stimulus)
        traces = StateMonitor(copies.group, names, True, clock=copies.sample_clock)
        copies.network.add(traces)
        if neuron.threshold:
            spikes = SpikeMonitor(copies.group)
            copies.network.add(spikes)
        copies.run({})
        if copies.diverged().any():
            raise ActivityError(f"The neuron's variables stopped being numbers; {_SHORTER_STEP}.")
        response = {name: getattr(traces, name).copy() for name in names}
        if neuron.threshold:
            response["spikes"] = list(spikes.spike_trains().values())
    return response


def _checked_bounds(neuron: Neuron, bounds: Settings, inputs: Settings) -> dict[str, np.ndarray]:
    checked = {}
    for name, pair in table("bounds", bounds).items():
        choice("A name in bounds", name, [key for key in constants(neuron) if key not in inputs])
        what = f"The bounds of {name}"
        limits = checked[name] = in_si_units(what, measure(what, pair), dimensions(neuron, name))
        if limits.shape != (2,) or limits[0] >= limits[1]:
            raise InputError(f"{what} are {pair!r}; give the lowest value and then the highest.")
        for limit in limits:  # Refuse now a value that the neuron would refuse after the search.
            _with_values(neuron, {name: _with_unit(neuron, name, limit)})
    if not checked:
        raise InputError("bounds is empty; name what to fit, as in {'tau': (5 * ms, 50 * ms)}.")
    return checked


def _with_unit(neuron: Neuron, name: str, value: float) -> Any:
    dim = dimensions(neuron, name)
    return float(value) if dim.is_dimensionless else Quantity(value, dim=dim)


def _with_values(neuron: Neuron, values: Settings) -> Neuron:
    for name, value in values.items():
        neuron = neuron.with_parameter(name, value)
    return neuron


def _between(limits: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Interpolate between two bounds, on a logarithmic scale if both are positive."""
    low, high = limits
    return low * (high / low) ** share if low > 0 else low + (high - low) * share


def _add_errors(copies: Candidates, neuron: Neuron, recorded: Settings) -> list[str]:
    stimulus, totals = copies.stimulus, []
    for name, value in table("recorded", recorded).items():
        choice("A name in recorded", name, [*neuron.dynamics.parsed, "spikes"])
        if name == "spikes":
            totals.append(add_spike_error(copies, checked_spikes(neuron, value, stimulus)))
        else:
            trace = checked_trace(neuron, name, value, stimulus)
            totals.append(add_trace_error(copies, name, trace))
    if not totals:
        raise InputError("recorded is empty; give a trace, as in {'v': voltage}, or 'spikes'.")
    return totals


def fit_neuron(
    neuron: Neuron,
    inputs: Settings,
    recorded: Settings,
    bounds: Settings,
    *,
    dt: QuantityLike,
    time_step: QuantityLike | None = None,
    candidates: int = 100,
    generations: int = 1000,
    seed: int = 1,
    progress: bool = True,
) -> Fit:
    """Fit a neuron's parameters to recorded traces, to spike times, or to both.

    The optimiser is SciPy's differential evolution, and each generation is one run of one
    group. A candidate whose variables stop being numbers gets an infinite error.

    Parameters
    ----------
    neuron : Neuron
        The model. Parameters that have no bounds keep their values.
    inputs : dict
        Values over time for a parameter, a declared variable or ``j``, as in ``{"I": current}``.
        Each has a value for each sample, or a row of them for each trial.
    recorded : dict
        Traces of the same shape, as in ``{"v": voltage}``, in which NaN marks a sample to leave
        out. ``"spikes"`` has the spike times, or a list of them for each trial.
    bounds : dict
        The lowest and the highest value of each parameter to fit.
    dt : Quantity
        The time between two samples.
    time_step : Quantity, optional
        The simulation's step, which must divide ``dt``; by default the longest of at most 0.1 ms.
    candidates : int
        The size of each generation.
    generations : int
        The most generations. The search ends sooner once the candidates' errors agree.
    seed : int
        Fixes the search, and the neuron's noise.
    progress : bool
        Whether a progress bar is shown.
    """
    neuron = as_neuron("neuron", neuron)
    stimulus = checked_stimulus(neuron, inputs, dt, time_step)
    limits = _checked_bounds(neuron, bounds, inputs)
    whole_number("candidates", candidates, least=5)
    whole_number("generations", generations, least=2)
    flag("progress", progress)
    history: list[float] = []

    def values_at(shares: np.ndarray) -> dict[str, np.ndarray]:
        return {n: _between(limits[n], share) for n, share in zip(limits, shares, strict=True)}

    def errors_at(shares: np.ndarray) -> np.ndarray:
        copies.run(values_at(shares))
        errors = np.mean([copies.by_candidate(name).sum(axis=1) for name in totals], axis=0)
        # A huge error would overflow in the optimiser's statistics.
        errors[copies.diverged() | ~(errors < 1e100)] = np.inf
        history.append(min([errors.min(), *history[-1:]]))
        if history[-1] == np.inf:
            raise ActivityError(f"Every candidate diverged; narrow the bounds, {_SHORTER_STEP}.")
        bar.set_postfix(error=f"{history[-1]:.4f}", refresh=False)
        bar.update()
        return errors

    with on_the_device(whole_number("seed", seed, least=0)):
        copies = Candidates(neuron, stimulus, list(limits), candidates)
        totals = _add_errors(copies, neuron, recorded)
        with progress_bar("fit", generations, progress, unit="generations") as bar:
            found = differential_evolution(
                errors_at,
                [(0, 1)] * len(limits),
                strategy="randtobest1bin",
                maxiter=generations - 1,
                init=LatinHypercube(len(limits), seed=seed).random(candidates),
                mutation=(0.5, 0.9),
                recombination=0.9,
                tol=0,
                atol=_TOLERANCE,
                seed=seed,
                polish=False,
                vectorized=True,
                updating="deferred",
            )
    _warn_if_doubtful(found, list(limits), generations)
    best = {name: _with_unit(neuron, name, float(v)) for name, v in values_at(found.x).items()}
    return Fit(_with_values(neuron, best), best, float(found.fun), np.array(history))


def _warn_if_doubtful(found: Any, names: list[str], generations: int) -> None:
    if found.fun >= 1 - _TOLERANCE:
        note(
            "The fit is no better than a constant trace or a silent neuron; check the units of "
            "the data, dt and the bounds."
        )
    elif not found.success:
        note(f"The search had not settled after {generations} generations; allow it more.")
    at_bound = [n for n, x in zip(names, found.x, strict=True) if min(x, 1 - x) < _NEAR_BOUND]
    if at_bound:
        note(f"The fit ended at a bound of {', '.join(at_bound)}; a wider range may fit better.")
