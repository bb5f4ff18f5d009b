"""The parts of an SpNCN: a chain of layers, each of which predicts the one below it."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from brian2 import Hz, ms

from spncn_brian.errors import InputError
from spncn_brian.language.values import (
    Settings,
    choice,
    flag,
    for_each_layer,
    plain,
    table,
    whole_number,
)
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.inputs import Input
from spncn_brian.parts.layers import Layer
from spncn_brian.parts.links import DEFAULT_GAIN, Link
from spncn_brian.parts.shipped_neurons import LIF
from spncn_brian.parts.synapses import Current
from spncn_brian.parts.timing import TIMING, Timing

OF_INPUT = ("max_rate", "input_range", "code", "filter")
_OF_LAYER = ("neuron", "homeostasis", "input_scale", "winners", "target_rate")
OF_LINK = ("prediction", "gain", "weight_scale", "errors", "fields", "pool")
#: The settings that take one value for all layers, or a list with one for each.
BY_LAYER = (*_OF_LAYER, "synapse", *OF_LINK)
#: `SpNCN` describes each of these.
DEFAULTS: Settings = {
    "neuron": None,
    "rule": None,
    "homeostasis": True,
    "prediction": "filtered",
    "synapse": "current",
    "errors": "graded",
    "tau_j": 2 * ms,
    "kappa_j": 1.0,
    "phi_e": "x",
    "top_down": 0.0,
    "input_scale": 1.0,
    "gain": DEFAULT_GAIN,
    "input_trace": False,
    "split_errors": False,
    "max_rate": 63.75 * Hz,
    "input_range": None,
    "weights": "normal",
    "weight_scale": 1.0,
    "feedback": "transposed",
    "code": "poisson",
    "filter": None,
    "fields": None,
    "pool": 1,
    "winners": None,
    "target_rate": None,
    **vars(Timing()),
}
SETTINGS = ("inputs", "hidden", *DEFAULTS)


def _for_all_or_each(values: Sequence[object]) -> object:
    """A value that all layers share once, and otherwise each one's. A file has false for none."""
    if all(value == values[0] for value in values):
        return values[0]
    return tuple(False if value is None else value for value in values)


def _layers(given: Settings, by_layer: Sequence[Settings], current: Current) -> list[Layer]:
    return [
        Layer(
            f"layer{number}",
            own["hidden"],
            neuron=own["neuron"] or LIF(R=min(2 + number, 5) / 10),
            synapse=current if own["synapse"] in ("current", None) else own["synapse"],
            phi_e=given["phi_e"],
            **{name: own[name] for name in _OF_LAYER if name != "neuron"},
        )
        for number, own in enumerate(by_layer, 1)
    ]


def _links(given: Settings, by_layer: Sequence[Settings]) -> list[Link]:
    return [
        Link(
            f"layer{number}",
            f"layer{number - 1}" if number > 1 else "input",
            name=f"level{number}",
            rule=given["rule"],
            top_down=given["top_down"],
            weights=choice("weights", given["weights"], ("normal", "uniform")),
            feedback=choice("feedback", given["feedback"], ("transposed", "random")),
            input_trace=given["input_trace"],
            **{name: own[name] for name in OF_LINK},
        )
        for number, own in enumerate(by_layer, 1)
    ]


def _as_they_run(links: Sequence[Link], split_errors: bool) -> Iterator[Link]:
    """The links with the paper's names, and with what one setting for all of them stands for."""
    has_one_pool = len({link.pool for link in links}) == 1
    if links[0].pool > 1 and not has_one_pool:
        raise InputError(
            "A chain pools between its layers, and each pool belongs to the layer above it; "
            "write [1, 2] to pool the first layer."
        )
    for below, link in enumerate(links):
        if split_errors and link.errors == "graded":
            link = link._with(errors="split")
        if has_one_pool and link.pool > 1 and not (below and links[below - 1].fields):
            link = link._with(pool=1)  # It is for the levels that have a sheet below them.
        yield link._naming(f"W{below + 1}", f"E{below + 1}", f"prediction{below}")


def spncn_parts(settings: Settings) -> tuple[Graph, dict[str, Any]]:
    """The input, the layers ``layer1``, ... and the links ``level1``, ... between them.

    The parts check the settings, which are returned too, as they were read back from the parts.
    """
    given = {**DEFAULTS, **table("The model", settings, SETTINGS)}
    timing = Timing(**{name: given[name] for name in TIMING})
    hidden = given["hidden"] if np.ndim(given["hidden"]) else [given["hidden"]]
    if len(hidden) == 0:
        raise InputError("hidden is empty; give the size of each layer, as in [1000, 300].")
    sizes = tuple(whole_number("Each entry of hidden", size) for size in hidden)
    each = {name: for_each_layer(name, given[name], len(sizes)) for name in BY_LAYER}
    by_layer = [
        {"hidden": size} | {name: each[name][n] for name in BY_LAYER}
        for n, size in enumerate(sizes)
    ]
    current = Current(given["tau_j"], given["kappa_j"])
    source = Input("input", given["inputs"], **{name: given[name] for name in OF_INPUT})
    layers, links = _layers(given, by_layer, current), _links(given, by_layer)

    checked = given | vars(timing) | dict(current.parameters)
    checked |= {"inputs": source.shape, "hidden": sizes, "phi_e": layers[0].phi_e}
    checked |= {name: getattr(source, name) for name in OF_INPUT}
    checked |= {name: getattr(links[0], name) for name in ("rule", "top_down", "input_trace")}
    for names, parts in ((_OF_LAYER, layers), (OF_LINK, links)):
        checked |= {name: _for_all_or_each([getattr(p, name) for p in parts]) for name in names}
    checked["synapse"] = _for_all_or_each(
        ["current" if layer.synapse is current else layer.synapse for layer in layers]
    )
    checked["split_errors"] = flag("split_errors", given["split_errors"])
    graph = Graph([source, *layers, *_as_they_run(links, checked["split_errors"])], timing)
    return graph, {name: checked[name] for name in SETTINGS}


def changed_from_default(settings: Settings, names: Iterable[str]) -> list[str]:
    """Those of some checked settings that do not have their default."""
    usual = spncn_parts({"inputs": 1, "hidden": settings["hidden"]})[1]
    return [name for name in names if plain(settings[name]) != plain(usual[name])]


def unused_in_chain(settings: Settings, graph: Graph) -> Iterator[tuple[str, str]]:
    """Each setting that was changed and has no effect on any layer, with the reason."""
    depth = len(settings["hidden"])
    each = {name: for_each_layer(name, settings[name], depth) for name in BY_LAYER}
    levels = (graph.links.get(f"level{number}") for number in range(1, depth + 1))
    by_link = [dict(graph.unused_by(link)) for link in levels if link]
    for name, reason in by_link[0].items() if by_link else ():
        if all(name in others for others in by_link):
            yield name, reason
    if settings["split_errors"] and "graded" not in each["errors"]:
        yield "split_errors", "the errors are not graded"
    if each["pool"][0] > 1 and not any(each["fields"][:-1]):
        yield "pool", "no layer has a sheet below it"
    if "current" not in each["synapse"]:
        for name in changed_from_default(settings, ("tau_j", "kappa_j")):
            yield name, "every layer has a synapse of its own"
