"""What the models that are written as a chain of layers share."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from spncn_brian.errors import InputError, suggestion
from spncn_brian.model.base import Model
from spncn_brian.model.live import Recipe
from spncn_brian.model.source import ByInput, by_input
from spncn_brian.network.chain import BY_LAYER, OF_INPUT, OF_LINK, Chain
from spncn_brian.network.graph import Graph
from spncn_brian.network.homeostasis import as_homeostasis
from spncn_brian.network.parts import Part
from spncn_brian.network.rules import NO_LEARNING
from spncn_brian.network.values import for_each_layer, table


def chain_recipe(
    chain: Chain, parts: Sequence[Part], more: Mapping[str, Any] | None = None
) -> Recipe:
    """The recipe of a chain, or of a network with ``more`` settings that is built around one."""
    graph = Graph(parts, chain.timing)

    def unused() -> Iterator[tuple[str, str]]:
        yield from graph.unused()
        yield from chain.unused(graph)

    return Recipe(chain.settings() | dict(more or {}), graph, unused)


class ChainedModel(Model):
    """A model with the settings of an SpNCN, whose populations are ``input``, ``layer1``, ..."""

    def _by_input(self, samples: Any) -> ByInput:
        return by_input(samples, self._graph, "input")

    def _settings_with(self, part: str | None, changes: Mapping[str, Any]) -> dict[str, Any]:
        settings, depth = dict(self._settings), len(self.layers)
        if part is None or part == "input":
            known = list(settings) if part is None else list(OF_INPUT)
            settings |= table(part or "The model", changes, known)
        else:
            is_link = part in self._graph.links
            known = [name for name in BY_LAYER if (name in OF_LINK) == is_link]
            names = list(self._graph.links if is_link else self.layers)[:depth]
            for name, value in changes.items():
                if name not in known or part not in names:
                    raise InputError(
                        f"{part} has no {name} of its own; leave the part out, "
                        f"or {suggestion(name, known)}"
                    )
                values = list(for_each_layer(name, settings[name], depth))
                values[names.index(part)] = value
                settings[name] = values
        if "neuron" in changes and "homeostasis" not in changes:
            # A layer that had its neuron's usual homeostasis gets that of the new neuron.
            layers = self._graph.layers.values()
            settings["homeostasis"] = [
                k.homeostasis == as_homeostasis(True, k.neuron) or k.homeostasis for k in layers
            ]
        return settings

    def _settings_with_scales(self, scales: Sequence[float]) -> dict[str, Any]:
        return self._settings | {"input_scale": scales}

    def _settings_without_learning(self) -> dict[str, Any]:
        return self._settings | {"rule": NO_LEARNING}

    def encode(self, samples: Any, *, progress: bool = False) -> list[np.ndarray]:
        """The paper's rate code, with learning off. The model does not change.

        Returns
        -------
        list of numpy.ndarray
            For each hidden layer, a (samples, units) array of spikes per time step.
        """
        return list(self._rate_codes(samples, progress).values())
