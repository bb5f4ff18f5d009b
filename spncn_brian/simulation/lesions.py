"""Finds the neurons that a user has silenced, so that homeostasis can leave them out."""

from collections.abc import Mapping

import numpy as np

from spncn_brian.parts.graph import Graph
from spncn_brian.parts.homeostasis import SURVIVORS, Homeostasis
from spncn_brian.parts.layers import Layer
from spncn_brian.parts.shipped_neurons import LIF, AdaptiveLIF
from spncn_brian.plan.groups import Group
from spncn_brian.plan.plan import Plan


def _is_silenced(
    layer: Layer, group: Group, plan: Plan, arrays: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Return which neurons have an infinite parameter, such as the threshold, or no input gain."""
    silenced = np.zeros(group.size, bool)
    for name in group.parameters.keys() & {*group.arrays}:
        silenced |= np.isinf(arrays[f"{group.name}.{name}"])
    gains = ["network.input_scale"]
    if (
        isinstance(layer.neuron, LIF | AdaptiveLIF)
        and getattr(layer.homeostasis, "parameter", None) != "R"
    ):
        gains.append("neuron.R")
    for key in (plan.addresses[f"{group.name}.{gain}"][0] for gain in gains):
        silenced |= arrays.get(key, 1) == 0
    return silenced


def survivors(graph: Graph, plan: Plan, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the variable ``survivors`` of each layer that has or needs one, by its full name.

    It is 0 for a silenced neuron, and otherwise the share of living neurons at the same place.
    """
    found = {}
    for name, layer in graph.layers.items():
        group, address = plan.group(name), f"{name}.network.{SURVIVORS}"
        if not isinstance(layer.homeostasis, Homeostasis):
            continue
        is_alive = ~_is_silenced(layer, group, plan, arrays).reshape(group.places, -1)
        if is_alive.all() and address not in plan.addresses:
            continue
        if f"{name}.network.feature_count" in plan.addresses:
            # Homeostasis moves a shared feature at all of its places together.
            is_alive = np.broadcast_to(is_alive.any(axis=0), is_alive.shape)
        found[address] = (is_alive * is_alive.mean(axis=1, keepdims=True)).ravel()
    return found
