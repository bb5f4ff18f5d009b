"""Homeostasis, which keeps the neurons of a layer about equally active."""

from brian2 import Quantity, get_dimensions

from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.language.specification import Specification
from spncn_brian.language.values import (
    QuantityLike,
    choice,
    from_arguments,
    is_unset,
    measure,
    unit_name,
)
from spncn_brian.parts.neurons import Neuron
from spncn_brian.parts.shipped_neurons import LIF, AdaptiveLIF

# Not in the paper: the gain on a layer's drive that keeps the layer at its ``target_rate``.
RATE_CONTROL = "rate_gain = clip(rate_gain * exp(-hold_step * ({excess})), 1e-3, 1e3)"
RATE_EXCESS = "clip(layer_count / target_count - 1, -1, 4)"
#: After a lesion, each neuron has the share of its peers that survive, or 0 if it has not itself.
SURVIVORS = "survivors"
MEAN_OF_SURVIVORS = "(mean_count / clip({share}, 1e-9, 1))"


def hold_step(batch: int | None) -> float:
    """Return how far one sample moves a layer's rate gain. A whole batch must not overshoot."""
    return min(0.02, 0.2 / (batch or 1))


class Homeostasis(Specification):
    """After each learned sample, make busy neurons harder to fire and quiet ones easier.

    The parameter moves by ``step * (the neuron's spike count - the layer's mean count)``. In a
    sheet, a shared feature moves as one, by its mean count over the places; an unshared neuron is
    compared with its own place. Neurons that a lesion has silenced are left out.

    Parameters
    ----------
    parameter : str, optional
        A parameter of the neuron, such as its threshold. Without one, a bias is taken off the
        input of ``j``.
    step : float or Quantity, default 0.0005
        In the parameter's unit. Make it negative if raising the parameter excites the neuron.
    minimum : float or Quantity, optional
        The parameter never falls below this.
    """

    # Ours: the paper's thresholds are fixed.
    UPDATE = (
        "{name} = clip({name} + homeostasis_step * ({excess}), homeostasis_minimum, inf * {unit})"
    )
    EXCESS = "count - mean_count"

    parameter: str | None
    step: Quantity
    minimum: Quantity | None

    def __init__(
        self,
        parameter: str | None = None,
        step: QuantityLike = 0.0005,
        minimum: QuantityLike | None = None,
    ):
        self._set(
            parameter=parameter or None,  # A file has false for none.
            step=measure("The homeostasis step", step),
            minimum=None if minimum is None else measure("The homeostasis minimum", minimum),
        )

    def _check_against(self, neuron: Neuron) -> None:
        moved = 0.0
        if self.parameter is not None:
            name = choice(
                "The homeostasis parameter",
                self.parameter,
                [n for n in neuron.parameters if n in neuron._dynamics.whole],
            )
            moved = neuron._dynamics.whole[name]
        for value in (self.step, self.minimum):
            if value is not None and (
                syntax.varies(value) or get_dimensions(value) is not get_dimensions(moved)
            ):
                raise InputError(
                    f"Homeostasis moves {self.parameter or 'the bias'}, so its step and minimum "
                    f"must be single values in {unit_name(get_dimensions(moved))}."
                )


def as_homeostasis(value: object, neuron: Neuron) -> Homeostasis | bool:
    """Return the homeostasis for a layer of these neurons, or False if it has none."""
    if is_unset(value):
        return False
    if value is True:
        has_threshold = isinstance(neuron, LIF | AdaptiveLIF)
        value = Homeostasis("v_thr", minimum=0.02) if has_threshold else Homeostasis()
    elif isinstance(value, str):
        value = Homeostasis(value)
    elif not isinstance(value, Homeostasis):
        value = from_arguments("homeostasis", Homeostasis, value)
    value._check_against(neuron)
    return value
