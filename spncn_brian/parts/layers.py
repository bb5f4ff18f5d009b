"""Layers: the neurons that predict, and that errors drive."""

from typing import Any, Self

from brian2 import Equations, Quantity
from brian2.units.fundamentalunits import DIMENSIONLESS

from spncn_brian.language import syntax
from spncn_brian.language.dynamics import Dynamics
from spncn_brian.language.specification import Part
from spncn_brian.language.values import (
    QuantityLike,
    is_unset,
    number,
    optional_positive,
    whole_number,
)
from spncn_brian.parts.homeostasis import Homeostasis, as_homeostasis
from spncn_brian.parts.neurons import Neuron
from spncn_brian.parts.shipped_neurons import LIF, as_neuron
from spncn_brian.parts.synapses import Current, Synapse, as_synapse


class Layer(Part):
    """Spiking neurons that predict other populations, and are driven by the errors.

    Parameters
    ----------
    name : str
    size : int
        The number of neurons, or for a layer that predicts through `Patches` those at each place.
    neuron : Neuron, optional
        By default ``LIF()``.
    synapse : Synapse, optional
        What turns the drive into the neurons' current; by default ``Current()``.
    homeostasis : bool, str or Homeostasis
        True moves the threshold of the shipped LIF neurons, and a bias in any other.
    input_scale : float
        Multiplies the drive. ``calibrate`` sets it.
    phi_e : str
        The function of the summed error messages ``x`` that is the drive.
    winners : int, optional
        At most this many neurons of a place, or of a dense layer, fire in one step: those furthest
        above threshold, by the margin of its first comparison. The others are not reset, and wait.
    target_rate : Quantity, optional
        While the layer learns, a slow gain on its drive keeps its mean rate here.
    tau_trace : Quantity, optional
        The time constant of its spike traces; by default the circuit's.

    Examples
    --------
    >>> cortex = Layer("cortex", 500, neuron=LIF(R=0.2))
    """

    size: int
    neuron: Neuron
    synapse: Synapse
    homeostasis: Homeostasis | bool
    input_scale: float
    phi_e: str
    winners: int | None
    target_rate: Quantity | None
    tau_trace: Quantity | None
    _current: Dynamics

    def __init__(
        self,
        name: str,
        size: int,
        *,
        neuron: Neuron | None = None,
        synapse: Synapse | str | None = None,
        homeostasis: Homeostasis | bool = True,
        input_scale: float = 1.0,
        phi_e: str = "x",
        winners: int | None = None,
        target_rate: QuantityLike | None = None,
        tau_trace: QuantityLike | None = None,
    ) -> None:
        neuron = LIF() if neuron is None else as_neuron("neuron", neuron)
        neuron._require_fit_for_a_layer()
        self._set(
            name=syntax.checked_name("The name of a layer", name),
            size=whole_number(f"The size of {name}", size),
            neuron=neuron,
            synapse=Current() if synapse is None else as_synapse("synapse", synapse),
            homeostasis=as_homeostasis(homeostasis, neuron),
            input_scale=number("input_scale", input_scale, positive=True),
            phi_e=_checked_phi(phi_e),
            winners=None if is_unset(winners) else whole_number("winners", winners),
            target_rate=optional_positive("target_rate", target_rate, "Hz"),
            tau_trace=optional_positive("tau_trace", tau_trace, "ms"),
        )
        self._set(_current=self.synapse._for(neuron))

    def _with(self, **changes: Any) -> Self:
        if "neuron" in changes and self.homeostasis == as_homeostasis(True, self.neuron):
            changes.setdefault("homeostasis", True)  # Take the new neuron's default.
        return super()._with(**changes)


def _checked_phi(phi_e: object) -> str:
    expression = syntax.one_line("phi_e", phi_e)
    syntax.check_tokens("phi_e, an expression in x,", expression, ["x"])
    known = syntax.symbols(Equations("x : 1"), expression)
    syntax.check_dimensions(f"phi_e = {expression!r}", expression, known, DIMENSIONLESS)
    return expression


class Output(Layer):
    """A layer whose spikes are a network's answer. Its rate is not checked or calibrated."""

    def _settings(self) -> dict[str, object]:
        return {"kind": "Output", **super()._settings()}
