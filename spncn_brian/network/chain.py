"""The recipe of an SpNCN: a chain of layers, each of which predicts the one below it."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from brian2 import Hz, ms

from spncn_brian.errors import InputError
from spncn_brian.network.graph import Graph, Timing
from spncn_brian.network.parts import DEFAULT_GAIN, Input, Layer, Link, Part
from spncn_brian.network.shipped_neurons import LIF
from spncn_brian.network.synapses import Current
from spncn_brian.network.values import choice, flag, for_each_layer, plain, table, whole_number

OF_INPUT = ("max_rate", "input_range", "code", "filter")
_OF_LAYER = ("neuron", "homeostasis", "input_scale", "winners", "target_rate")
OF_LINK = ("prediction", "gain", "weight_scale", "errors", "fields", "pool")
#: The settings that take one value for all layers, or a list with one for each.
BY_LAYER = (*_OF_LAYER, "synapse", *OF_LINK)
_TIMING = tuple(one.name for one in dataclasses.fields(Timing))


@dataclass(frozen=True, eq=False, kw_only=True)
class Chain(Timing):
    """Everything that defines an SpNCN but its weights. `SpNCN` describes each field.

    The parts check the settings, which are then read back from them; those in `BY_LAYER` as
    tuples with an entry for each layer.
    """

    inputs: Any
    hidden: Sequence[int]
    neuron: Any = None
    rule: Any = None
    homeostasis: Any = True
    prediction: Any = "filtered"
    synapse: Any = "current"
    errors: Any = "graded"
    tau_j: Any = field(default_factory=lambda: 2 * ms)
    kappa_j: float = 1.0
    phi_e: str = "x"
    top_down: float = 0.0
    input_scale: Any = 1.0
    gain: Any = DEFAULT_GAIN
    input_trace: bool = False
    split_errors: bool = False
    max_rate: Any = field(default_factory=lambda: 63.75 * Hz)
    input_range: Any = None
    weights: str = "normal"
    weight_scale: Any = 1.0
    feedback: str = "transposed"
    code: Any = "poisson"
    filter: Any = None
    fields: Any = None
    pool: Any = 1
    winners: Any = None
    target_rate: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        hidden = self.hidden if np.ndim(self.hidden) else [self.hidden]
        if len(hidden) == 0:
            raise InputError("hidden is empty; give the size of each layer, as in [1000, 300].")
        sizes = tuple(whole_number("Each entry of hidden", size) for size in hidden)
        each = {name: for_each_layer(name, getattr(self, name), len(sizes)) for name in BY_LAYER}
        current = Current(self.tau_j, self.kappa_j)
        source = Input("input", self.inputs, **{name: getattr(self, name) for name in OF_INPUT})
        layers = [
            Layer(
                f"layer{n + 1}",
                size,
                neuron=each["neuron"][n] or LIF(R=min(3 + n, 5) / 10),
                synapse=current if each["synapse"][n] in ("current", None) else each["synapse"][n],
                phi_e=self.phi_e,
                **{name: each[name][n] for name in _OF_LAYER[1:]},
            )
            for n, size in enumerate(sizes)
        ]
        links = [
            Link(
                layer.name,
                layers[n - 1].name if n else source.name,
                name=f"level{n + 1}",
                rule=self.rule,
                top_down=self.top_down,
                weights=choice("weights", self.weights, ("normal", "uniform")),
                feedback=choice("feedback", self.feedback, ("transposed", "random")),
                input_trace=self.input_trace,
                **{name: each[name][n] for name in OF_LINK},
            )
            for n, layer in enumerate(layers)
        ]
        checked = vars(self)
        checked |= {name: tuple(getattr(layer, name) for layer in layers) for name in _OF_LAYER}
        checked |= {name: tuple(getattr(link, name) for link in links) for name in OF_LINK}
        checked |= {name: getattr(links[0], name) for name in ("rule", "top_down", "input_trace")}
        checked |= {"inputs": source.shape, "hidden": sizes, "phi_e": layers[0].phi_e}
        checked |= {name: getattr(source, name) for name in OF_INPUT}
        checked |= {"split_errors": flag("split_errors", self.split_errors), **current.parameters}
        checked["synapse"] = tuple("current" if k.synapse is current else k.synapse for k in layers)
        checked |= {"input": source, "layers": layers, "_links": links}
        if self.pool[0] > 1 and len(set(self.pool)) > 1:
            raise InputError(
                "A chain pools between its layers, and each pool belongs to the layer above it; "
                "write [1, 2] to pool the first layer."
            )
        Graph(self.parts(), self.timing)

    input: Input = field(init=False, repr=False)
    layers: list[Layer] = field(init=False, repr=False)
    _links: list[Link] = field(init=False, repr=False)

    @property
    def timing(self) -> Timing:
        """The settings that all parts share."""
        return Timing(**{name: getattr(self, name) for name in _TIMING})

    def parts(self) -> list[Part]:
        """The input, the layers ``layer1``, ..., and the links ``level1``, ... between them."""
        links = [
            link._with(errors="split") if self.split_errors and link.errors == "graded" else link
            for link in self._links
        ]
        # One pool for all levels is for those that have a sheet below them.
        is_for_all = len(set(self.pool)) == 1
        links = [
            link._with(pool=1)
            if is_for_all and link.pool > 1 and not (n and self.fields[n - 1])
            else link
            for n, link in enumerate(links)
        ]
        named = (
            link._naming(f"W{n + 1}", f"E{n + 1}", f"prediction{n}") for n, link in enumerate(links)
        )
        return [self.input, *self.layers, *named]

    def settings(self) -> dict[str, Any]:
        """The arguments that make this chain again, with a value shared by all layers once."""
        settings = {name: getattr(self, name) for name in SETTINGS}
        for name in BY_LAYER:
            if all(value == settings[name][0] for value in settings[name]):
                settings[name] = settings[name][0]
            else:  # A file has false for none.
                settings[name] = tuple(False if one is None else one for one in settings[name])
        return settings

    def changed_from_default(self, *names: str) -> list[str]:
        """Those of some settings that do not have their default."""
        usual, mine = Chain(inputs=1, hidden=self.hidden).settings(), self.settings()
        return [name for name in names if plain(mine[name]) != plain(usual[name])]

    def unused(self, graph: Graph) -> Iterator[tuple[str, str]]:
        """Each setting that was changed and has no effect on any layer, with the reason."""
        by_link = [dict(graph.unused_by(link)) for link in self._links if link.name in graph.links]
        for name, reason in by_link[0].items() if by_link else ():
            if all(name in others for others in by_link):
                yield name, reason
        if self.split_errors and "graded" not in self.errors:
            yield "split_errors", "the errors are not graded"
        if self.pool[0] > 1 and not any(self.fields[:-1]):
            yield "pool", "no layer has a sheet below it"
        if "current" not in self.synapse:
            for name in self.changed_from_default("tau_j", "kappa_j"):
                yield name, "every layer has a synapse of its own"


#: The names of a chain's settings, with what a user sets most often first.
SETTINGS = tuple(
    dict.fromkeys(
        [
            *(
                one.name
                for one in dataclasses.fields(Chain)
                if one.init and one.name not in _TIMING
            ),
            *_TIMING,
        ]
    )
)


def as_chain(settings: Any) -> Chain:
    """A chain from a table of settings, with a clear error for an unknown key."""
    return Chain(**table("The model", settings, SETTINGS))
