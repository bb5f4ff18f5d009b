"""Finds the input scales at which layers fire at wanted rates."""

from collections.abc import Callable, Sequence

import numpy as np

from spncn_brian.errors import ActivityError
from spncn_brian.model.health import layer_title

_TOLERANCE = 0.03
_ACCEPTABLE = 0.1
_TRIES = 40


def find_scales(
    rates_at: Callable[[np.ndarray], np.ndarray],
    scales: np.ndarray,
    wanted: np.ndarray,
    names: Sequence[str],
) -> np.ndarray:
    """Search on a log scale for all layers at once, as each one's input depends on the others."""
    step, direction = np.ones(len(scales)), np.zeros(len(scales))
    best = (np.inf, scales, wanted)
    for _ in range(_TRIES):
        rates = rates_at(scales)
        miss = np.abs(rates / wanted - 1)
        best = min(best, (miss.max(), scales, rates), key=lambda one: one[0])
        if miss.max() < _TOLERANCE:
            break
        gap = np.log(wanted / np.maximum(rates, wanted / 10))
        # A layer that has overshot takes smaller steps; one that creeps takes larger ones.
        step *= np.select([gap * direction < 0, gap * direction > 0], [0.5, 1.2], 1)
        direction = np.sign(gap)
        scales = scales * np.exp(np.clip(0.5 * step * gap, -1, 1))
    worst, scales, rates = best
    if worst > _ACCEPTABLE:
        layer = int(np.argmax(np.abs(rates / wanted - 1)))
        failure = (
            f"No input_scale makes layer {layer_title(names[layer])} fire at {wanted[layer]:.3g} Hz"
        )
        if (idle := rates_at(0 * scales)[layer]) > wanted[layer]:
            raise ActivityError(
                f"{failure}, as it fires at {idle:.3g} Hz with no input. Ask for a higher rate, or "
                "lower the neuron's own drive."
            )
        raise ActivityError(
            f"{failure}; the nearest was {rates[layer]:.3g} Hz. Ask for another rate, or check "
            "how the neuron uses j."
        )
    return scales
