"""Predictive-coding circuits in any graph."""

import dataclasses
import inspect
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from brian2 import Hz, ms

from spncn_brian.errors import InputError, suggestion
from spncn_brian.model.live import Recipe
from spncn_brian.model.predictive import PredictiveModel
from spncn_brian.model.signatures import explains_keywords
from spncn_brian.network.graph import Graph, Timing
from spncn_brian.network.parts import Input, Layer, Link, Part
from spncn_brian.network.rules import NO_LEARNING
from spncn_brian.network.values import made_from, table

_KINDS: dict[str, type[Part]] = {"inputs": Input, "layers": Layer, "links": Link}
_TIMING = [field.name for field in dataclasses.fields(Timing)]


def _keywords(kind: type) -> list[str]:
    parameters = inspect.signature(kind).parameters.values()
    return [one.name for one in parameters if one.kind is one.KEYWORD_ONLY and one.name != "name"]


def circuit_recipe(settings: Mapping[str, Any]) -> Recipe:
    """The circuit of some settings, in which a part may be its table in a file."""
    given = table("The circuit", settings, [*_KINDS, *_TIMING])
    parts: dict[str, list[Any]] = {}
    for key, kind in _KINDS.items():
        if not isinstance(listed := given.pop(key, []), list | tuple):
            raise InputError(
                f"The circuit's {key} must be a list; write [[circuit.{key}]] for each."
            )
        what = f"An entry of {key}"
        parts[key] = [
            one if isinstance(one, kind) else made_from(what, kind, one) for one in listed
        ]
    graph = Graph([one for listed in parts.values() for one in listed], Timing(**given))

    def unused() -> Iterator[tuple[str, str]]:
        yield from graph.unused()
        for name, link in graph.links.items():
            yield from ((f"{key} of {name}", reason) for key, reason in graph.unused_by(link))

    return Recipe(vars(graph.timing) | parts, graph, unused)


class Circuit(PredictiveModel):
    """A spiking predictive-coding circuit: inputs, layers, and links between them in any graph.

    Samples are given as a dict by input, or plainly if there is one input. An input that is left
    out is silent and sends no error. Times and rates are Brian2 quantities, or text such as
    ``"10 ms"``.

    Parameters
    ----------
    *parts : Input, Layer or Link
    dt : Quantity
        The time step.
    stimulus : Quantity
        How long a sample is shown.
    between : {"reset", "silence", "clamp"}
        Reset the state between samples, or go on for ``interval`` with no input, or with the
        sensory errors held at zero too.
    interval : Quantity
        The inter-stimulus interval.
    tau_trace : Quantity
        The time constant of the spike traces.
    trace : {"add", "set"}
        Whether a spike adds 1 to its trace, or sets it to 1.
    rate_limit : Quantity
        The mean rate above which a layer has run away.
    batch : int, optional
        Let weights and thresholds stand still for this many samples, and then apply the sum of
        their changes. Any rule is then fast and uses all cores. By default each spike learns at
        once, as in the paper.
    seed : int
        Fixes the initial weights, the input spikes and all noise.
    backend : {"fast", "numpy", "cython", "cpp_standalone", "genn", "cuda"}
        What runs the simulation.
    dtype : {"float32", "float64"}, optional
        The precision of all variables: by default float32, unless the equations need more.

    Examples
    --------
    >>> model = Circuit(
    ...     Input("image", (28, 28)),
    ...     Input("digit", 10),
    ...     Layer("cortex", 100),
    ...     Link("cortex", predicts="image"),
    ...     Link("cortex", predicts="digit"),
    ... )
    """

    _KIND = "Circuit"

    @explains_keywords
    def __init__(
        self,
        *parts: Input | Layer | Link,
        dt: Any = 0.25 * ms,
        stimulus: Any = 200 * ms,
        between: str = "reset",
        interval: Any = 0 * ms,
        tau_trace: Any = 30 * ms,
        trace: str = "add",
        rate_limit: Any = 200 * Hz,
        batch: int | None = None,
        seed: int = 0,
        backend: str = "fast",
        dtype: Any = None,
    ) -> None:
        timing = {name: value for name, value in locals().items() if name in _TIMING}
        flat = [
            one for part in parts for one in (part if isinstance(part, list | tuple) else [part])
        ]
        for part in (one for one in flat if not isinstance(one, Input | Layer | Link)):
            raise InputError(f"A circuit is made of Input, Layer and Link, and not of {part!r}.")
        listed = {
            key: [one for one in flat if isinstance(one, kind)] for key, kind in _KINDS.items()
        }
        self._setup(timing | listed, seed, backend, dtype)

    @classmethod
    def _recipe(cls, settings: Mapping[str, Any]) -> Recipe:
        return circuit_recipe(settings)

    def _setting_names(self) -> Iterable[str]:
        return [*_TIMING, *(name for kind in _KINDS.values() for name in _keywords(kind))]

    def _with_parts(self, changes: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
        """The settings, with some changes to each named part."""
        return self._settings | {
            key: [
                one._with(**changes[one.name]) if changes.get(one.name) else one
                for one in self._settings[key]
            ]
            for key in _KINDS
        }

    def _settings_with(self, part: str | None, changes: Mapping[str, Any]) -> dict[str, Any]:
        parts = [one for one in self._graph.parts if part in (None, one.name)]
        known = [name for one in parts for name in _keywords(type(one))] + _TIMING * (part is None)
        for name in (one for one in changes if one not in known):
            raise InputError(
                f"{part or 'The circuit'} has no setting {name!r} that can be changed; "
                f"{suggestion(name, dict.fromkeys(known))}"
            )
        own = {
            one.name: {n: changes[n] for n in _keywords(type(one)) if n in changes} for one in parts
        }
        return self._with_parts(own) | {name: changes[name] for name in _TIMING if name in changes}

    def _settings_with_scales(self, scales: Sequence[float]) -> dict[str, Any]:
        return self._with_parts(
            {n: {"input_scale": s} for n, s in zip(self.layers, scales, strict=True)}
        )

    def _settings_without_learning(self) -> dict[str, Any]:
        links = self._graph.links.values()
        return self._with_parts(
            {link.name: {"rule": NO_LEARNING} for link in links if link.feedback or link.top_down}
        )

    def encode(self, samples: Any, *, progress: bool = False) -> dict[str, np.ndarray]:
        """The paper's rate code, with learning off. The model does not change.

        Returns
        -------
        dict of numpy.ndarray
            For each hidden layer's name, a (samples, units) array of spikes per time step.
        """
        return self._rate_codes(samples, progress)
