"""Makes the parts of an SpNCN: a chain of layers, each of which predicts the one below it.

Each keyword is routed to the parts that have it, and can be read back from them. The parts hold
the defaults, except for the resistance of the neurons.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spncn_brian.errors import InputError, note
from spncn_brian.language.specification import Part
from spncn_brian.language.values import (
    Settings,
    flag,
    for_each_layer,
    is_unset,
    plain,
    table,
    whole_number,
)
from spncn_brian.parts.changes import OF_CURRENT, changed_part, keywords
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.inputs import Input
from spncn_brian.parts.layers import Layer
from spncn_brian.parts.links import ChainLink, Link
from spncn_brian.parts.shipped_neurons import LIF
from spncn_brian.parts.synapses import Current
from spncn_brian.parts.tables import graph_of
from spncn_brian.parts.timing import TIMING, Timing

#: The keyword of `Input` for each setting. Its ``tau_trace`` is renamed, as layers have one too.
INPUT_SETTINGS = {"input_tau_trace" if key == "tau_trace" else key: key for key in keywords(Input)}
LAYER_SETTINGS = (*keywords(Layer), *OF_CURRENT)
LINK_SETTINGS = tuple(keywords(Link))
#: The settings that take one value for all layers, or a list with one for each.
BY_LAYER = (*LAYER_SETTINGS, *LINK_SETTINGS)
SETTINGS = tuple(
    dict.fromkeys(("inputs", "hidden", *INPUT_SETTINGS, *BY_LAYER, "split_errors", *TIMING))
)


def chain(settings: Settings) -> Graph:
    """Make the input, the layers ``layer1``, ... and the links ``level1``, ... between them."""
    for name in ("inputs", "hidden"):
        if name not in settings:
            raise InputError(f"The model has no {name}; add them.")
    hidden = settings["hidden"] if np.ndim(settings["hidden"]) else [settings["hidden"]]
    if len(hidden) == 0:
        raise InputError("hidden is empty; give the size of each layer, as in [1000, 300].")
    sizes = [whole_number("Each entry of hidden", size) for size in hidden]
    by_part = routed({"neuron": None, **settings, "hidden": sizes}, {"hidden": sizes})
    parts: list[Part] = [Input("input", **by_part["input"])]
    for number in range(1, len(sizes) + 1):
        below = f"layer{number - 1}" if number > 1 else "input"
        layer, level = f"layer{number}", f"level{number}"
        arguments = {key: value for key, value in by_part[layer].items() if key not in OF_CURRENT}
        current = {key: value for key, value in by_part[layer].items() if key in OF_CURRENT}
        parts.append(changed_part(Layer(layer, **arguments), current))
        link = ChainLink(layer, below, name=level, **by_part[level])
        parts.append(link)
        if (link.weights, link.feedback) == ("zero", "transposed"):
            note(
                f"E{number} starts at zero, as W{number} does, so no error drives {layer}; give "
                "feedback='random', or assign the weights."
            )
    return graph_of(parts, by_part[None])


def routed(settings: Settings, present: Settings) -> dict[str | None, dict[str, Any]]:
    """Sort new settings by the part that takes them. ``present`` has the chain's current ones."""
    given, depth = table("The model", settings, SETTINGS), len(present["hidden"])
    if "split_errors" in given:
        given["errors"] = _split_errors(given, present, depth)
    if "pool" in given:
        given["pool"] = _pools(given["pool"], given.get("fields", present.get("fields")), depth)
    per_layer = {
        key: _by_layer(key, given[key], depth) for key in ("hidden", *BY_LAYER) if key in given
    }
    changes: dict[str | None, dict[str, Any]] = {
        None: {key: given[key] for key in TIMING if key in given},
        "input": {own: given[key] for key, own in INPUT_SETTINGS.items() if key in given},
    }
    if isinstance(given.get("tau_trace"), list | tuple) or np.ndim(given.get("tau_trace", 0)):
        del changes[None]["tau_trace"]
    elif "tau_trace" in given:  # A single value is set on the circuit, and layers inherit it.
        per_layer["tau_trace"] = (None,) * depth
    if "inputs" in given:
        changes["input"]["shape"] = given["inputs"]
    synapses = _by_layer("synapse", given.get("synapse", present.get("synapse")), depth)
    for n in range(depth):
        layer = {key: per_layer[key][n] for key in LAYER_SETTINGS if key in per_layer}
        if "hidden" in per_layer:
            layer["size"] = per_layer["hidden"][n]
        if "neuron" in layer and not layer["neuron"]:
            layer["neuron"] = LIF(R=min(3 + n, 5) / 10)  # 0.3, 0.4, and then 0.5
        if synapses[n] not in (None, "current"):
            layer = {key: value for key, value in layer.items() if key not in OF_CURRENT}
        changes[f"layer{n + 1}"] = layer
        changes[f"level{n + 1}"] = {
            key: per_layer[key][n] for key in LINK_SETTINGS if key in per_layer
        }
    if not any(synapse in (None, "current") for synapse in synapses):
        usual = plain(Current().parameters)
        for key in OF_CURRENT:
            if key in given and plain(given[key]) != usual[key]:
                note(f"The setting {key} has no effect, as every layer has a synapse of its own.")
    return changes


def _by_layer(name: str, value: Any, depth: int) -> tuple[Any, ...]:
    """Return a setting's value for each layer. A flat list of delays, or a mask, is one value."""
    if name in ("delay", "mask") and not _is_nested(value, 1 if name == "delay" else 2):
        return (value,) * depth
    return for_each_layer(name, value, depth)


def _is_nested(value: object, dimensions: int) -> bool:
    """Return whether a value is a list with an entry that is unset, or has so many dimensions."""
    entries = value if isinstance(value, list | tuple) else ()
    return any(is_unset(entry) or np.ndim(entry) >= dimensions for entry in entries)


def _split_errors(given: Settings, present: Settings, depth: int) -> list[object]:
    """Return each level's ``errors``, after ``split_errors`` has switched graded and split ones."""
    errors = given.get("errors", present.get("errors", keywords(Link)["errors"]))
    per_layer = list(for_each_layer("errors", errors, depth))
    if flag("split_errors", given["split_errors"]):
        if "graded" not in per_layer and "split" not in per_layer:
            note("The setting split_errors has no effect, as the errors are not graded.")
        return ["split" if kind == "graded" else kind for kind in per_layer]
    if "errors" in given:
        return per_layer
    return ["graded" if kind == "split" else kind for kind in per_layer]


def _pools(pool: object, fields: object, depth: int) -> Sequence[int]:
    """Return each level's ``pool``. A single value applies only to levels above a sheet."""
    pools = [whole_number("pool", size or 1) for size in for_each_layer("pool", pool, depth)]
    if pools[0] == 1:
        return pools
    if len(set(pools)) > 1:
        raise InputError(
            "A chain pools between its layers, and each pool belongs to the layer above it; "
            "write [1, 2] to pool the first layer."
        )
    below = [None, *for_each_layer("fields", fields, depth)[:-1]]
    if not any(below):
        note("The setting pool has no effect, as no layer has a sheet below it.")
    return [pools[0] if patches else 1 for patches in below]


def chain_settings(graph: Graph) -> dict[str, Any]:
    """Read the keywords of `chain` back from its parts."""
    source, layers = graph.inputs["input"], list(graph.layers.values())
    links = [link for link in graph.links.values() if isinstance(link, ChainLink)]
    per_layer = {key: [getattr(layer, key) for layer in layers] for key in keywords(Layer)}
    currents = [s if isinstance(s, Current) else Current() for s in per_layer["synapse"]]
    per_layer |= {key: [current.parameters[key] for current in currents] for key in OF_CURRENT}
    per_layer["synapse"] = [
        "current" if isinstance(s, Current) else s for s in per_layer["synapse"]
    ]
    if links:
        per_layer |= {key: [getattr(link, key) for link in links] for key in LINK_SETTINGS}
    settings = {
        "inputs": source.shape,
        "hidden": tuple(layer.size for layer in layers),
        **{key: getattr(source, own) for key, own in INPUT_SETTINGS.items()},
        **{key: _for_all_or_each(values) for key, values in per_layer.items()},
        **vars(graph.timing),
    }
    if any(tau is not None for tau in per_layer["tau_trace"]):
        settings["tau_trace"] = tuple(map(graph.tau_trace, graph.layers))
        if graph.timing.tau_trace != Timing().tau_trace:
            settings["input_tau_trace"] = graph.tau_trace("input")
    return settings


def _for_all_or_each(values: Sequence[object]) -> object:
    """Return the value that all layers share, or else a tuple, with False for None as in a file."""
    first = values[0]
    if all(value is first or plain(value) == plain(first) for value in values[1:]):
        return first
    return tuple(False if value is None else value for value in values)
