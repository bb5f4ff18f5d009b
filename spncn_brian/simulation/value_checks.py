"""Checks an assigned value as the constructor of its part would check it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from brian2 import Quantity

from spncn_brian.backends import neuron_check
from spncn_brian.errors import InputError
from spncn_brian.language.values import Settings, number, plain
from spncn_brian.parts.error_neurons import SpikingErrors
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.layers import Layer
from spncn_brian.parts.links import Link
from spncn_brian.parts.neurons import Neuron
from spncn_brian.parts.st_lra import STLRA
from spncn_brian.parts.synapses import Conductance, Current, as_synapse
from spncn_brian.plan.connections import Connection
from spncn_brian.plan.operations import BOUNDS
from spncn_brian.plan.variables import Kind
from spncn_brian.simulation.addresses import Address, Segments

#: These parameters may be assigned zero as a lesion, although a constructor refuses zero.
_MAY_BE_ZERO = ("input_scale", "gain")
#: The variables of the component "network" that the samples or the simulation overwrite.
_OVERWRITTEN = (
    *("survivors", "arrived", "margin", "feature_count", "layer_count"),
    *("rate", "given", "count", "mean_count", "predicted", "full_prediction"),
    "summed_error",
    *("i", "j", "s", "s_onset", "lastspike", "not_refractory"),
)
#: The components whose variables are the package's own bookkeeping.
_INTERNAL_COMPONENTS = ("pre_neurons", "post_neurons", "reads", "list", "regular")


def require_assignable(address: Address) -> None:
    """Refuse a variable on which an assignment would have no effect."""
    _, component, name = address.segments
    if (
        (address.variable.kind is Kind.SUBEXPRESSION and not address.is_pooled)
        or (component == "network" and name in _OVERWRITTEN)
        or component in _INTERNAL_COMPONENTS
        or address.is_overwritten
    ):
        raise InputError(
            f"{address.text} follows from other things, so it cannot be assigned; change what it "
            "is worked out from."
        )
    if address.sets_only_initial_values:
        raise InputError(
            f"No running code reads {address.text}, so assigning it would do nothing; give it to "
            "set, which works out the initial values again."
        )


def _check_neuron(graph: Graph, neuron: Neuron, name: str, value: Quantity) -> None:
    """Check the time step again if a neuron's parameter can make its equations stiffer."""
    if name in neuron_check.stiffening_names(neuron.equations):
        neuron_check.check_time_step(neuron.with_parameter(name, value), graph.timing.dt)


def _check_layer(
    graph: Graph, layer: Layer, segments: Segments, value: Quantity, others: Settings
) -> None:
    if segments.component == "neuron":
        _check_neuron(graph, layer.neuron, segments.name, value)
    elif segments.component == "synapse" and isinstance(layer.synapse, Current | Conductance):
        settings = layer.synapse._settings() | dict(others) | {segments.name: value}
        graph.timing.check_synapse(as_synapse("synapse", settings))
    elif segments.name == "refractory_period":
        period = number("refractory", value, "ms", least=0)
        if layer.neuron.spike_width is not None:
            graph.timing.spike_steps(layer.neuron._with(refractory=period))
    elif segments.name == "input_scale":
        number(segments.name, value, positive=True)


def _check_link(
    graph: Graph, link: Link, segments: Segments, value: Quantity, assigned: Mapping[str, float]
) -> None:
    if segments.component == "rule" and isinstance(link.rule, STLRA):
        link.rule._with(**{segments.name: value})
    elif segments.component != "network":
        return
    elif segments.name in BOUNDS:
        bounds: Settings = {
            name: assigned.get(f"{link.name}.network.{name}", getattr(link.rule, name))
            for name in BOUNDS
        }
        STLRA(**{**bounds, segments.name: value})
    elif segments.name == "gain":
        number(segments.name, value, positive=True)
    elif segments.name == "error_rate":
        SpikingErrors(rate=value)
    elif segments.name == "tau_error":
        graph.timing.require_longer_than_a_step(segments.name, SpikingErrors(tau=value).tau)


def check_value(
    graph: Graph, address: Address, numbers: np.ndarray, assigned: Mapping[str, float]
) -> None:
    """Refuse values that a constructor would refuse. ``assigned`` has the earlier assignments."""
    segments, owner = address.segments, address.owner
    is_shared = not isinstance(owner, Connection) and address.variable.name in owner.shared
    if is_shared and (numbers != numbers.flat[:1]).any():
        raise InputError(f"{address.text} is shared; give it one value for all.")
    network_name = segments.name if segments.component == "network" else None
    if network_name == "refractory_period" and numbers.min(initial=0) < 0:
        number("refractory", address.with_unit(float(numbers.min())), "ms", least=0)
    if address.variable.name not in owner.parameters:
        return
    if segments.component == "neuron":  # A threshold of infinity is a lesion.
        numbers = numbers[np.isfinite(numbers)]
    elif network_name in _MAY_BE_ZERO:
        numbers = numbers[numbers != 0]
    if not numbers.size:
        return
    others = {}
    if segments.component == "synapse":  # A synapse's parameters are checked together.
        prefix = f"{segments.owner}.synapse."
        for text, earlier in assigned.items():
            if text.startswith(prefix):
                others[text.removeprefix(prefix)] = Address(address.plan, text).with_unit(earlier)
    for extreme in {float(numbers.min()), float(numbers.max())}:
        value = address.with_unit(extreme)
        try:
            if network_name == "tau_trace":
                replace(graph.timing, tau_trace=value)
            elif link := graph.links.get(segments.owner):
                _check_link(graph, link, segments, value, assigned)
            elif layer := graph.layers.get(segments.owner):
                _check_layer(graph, layer, segments, value, others)
        except InputError as error:
            raise InputError(f"{address.text} cannot be {plain(value)}: {error}") from None
