"""Takes the measurements of a model that several studies need."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from brian2 import Quantity, ms

import spncn_brian as sp
from spncn_brian.language.values import plain


def at_sample_ends(model: sp.Circuit, samples: Any, names: Iterable[str]) -> list[np.ndarray]:
    """Return the named variables at the end of each sample, with learning off."""
    names = list(names)
    recording = model.record(samples, names, every="sample", spikes=False)
    return [recording[name] for name in names]


def spike_counts(model: sp.Circuit, samples: Any) -> list[np.ndarray]:
    """Return each hidden layer's spike counts, as (samples, units)."""
    # The full address is needed, as a user's neuron may have a variable count of its own.
    return at_sample_ends(model, samples, (f"{layer}.network.count" for layer in model.layers))


def value_range(model: sp.SpNCN, samples: np.ndarray) -> tuple[float, float]:
    """Return the sample values for which a model's input fires at zero and at ``max_rate``."""
    highest = 255.0 if samples.dtype == np.uint8 else 1.0
    return model.input_range or (0.0, highest)


def sample_length(model: sp.Circuit, less: Quantity = 0 * ms) -> Quantity:
    """Return the time from one sample to the next, minus a lead of a whole number of steps."""
    steps = float((model.stimulus + model.interval) / model.dt)
    lead = float(less / model.dt)

    if abs(lead - round(lead)) > 1e-6 or round(lead) >= round(steps):
        raise sp.InputError(
            f"lead is {plain(less)}; it must be a whole number of steps of dt = "
            f"{plain(model.dt)}, and shorter than a sample."
        )
    return (round(steps) - round(lead)) * model.dt
