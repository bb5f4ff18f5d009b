"""Makes the parts of the paper's supervised networks, starting from those of an SpNCN."""

from typing import Any

from brian2 import Quantity

from spncn_brian.errors import note
from spncn_brian.language.specification import Part
from spncn_brian.language.values import QuantityLike, Settings, number, plain, whole_number
from spncn_brian.parts.changes import keywords
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.inputs import Input
from spncn_brian.parts.layers import Output
from spncn_brian.parts.links import Link
from spncn_brian.parts.supervision import Feedforward, FilteredHead, SpikingHead, TaskContext
from spncn_brian.parts.tables import graph_of, shared_settings
from spncn_brian.recipes.spncn import chain, chain_settings

#: The keywords that each network adds to an SpNCN's, with their defaults.
HEAD_DEFAULTS = {
    "contexts": 0,
    "label_rate": "400 Hz",
    **keywords(SpikingHead),
    **keywords(FilteredHead),
    **keywords(TaskContext),
}
FEEDFORWARD_DEFAULTS = {"label_rate": "200 Hz", **keywords(Feedforward), "output_scale": 30.0}


def label_rate(rate: QuantityLike, dt: Quantity) -> Quantity:
    """Return the rate of the true class's neuron, which fires at most once a step."""
    return min(number("label_rate", rate, "Hz", positive=True), 1 / dt)


def _label(name: str, classes: int, rate: QuantityLike, dt: Quantity) -> Input:
    return Input(name, whole_number("classes", classes, least=2), max_rate=label_rate(rate, dt))


def _split(settings: Settings, defaults: Settings) -> tuple[Graph, dict[str, Any]]:
    """Return the SpNCN that some settings describe, and the values of the added keywords."""
    added = {key: settings.get(key, default) for key, default in defaults.items()}
    added["classes"] = settings.get("classes")
    base = chain({key: value for key, value in settings.items() if key not in added})
    return base, added


def _settings_for(settings: Settings, kind: type[Part]) -> dict[str, Any]:
    return {key: settings[key] for key in keywords(kind)}


def labelled(settings: Settings) -> Graph:
    """Make an SpNCN with both heads. Neither sends its error back, so they are independent."""
    base, added = _split(settings, HEAD_DEFAULTS)
    classes, contexts = added["classes"], added["contexts"]
    parts = [
        *base.parts,
        _label("label", classes, added["label_rate"], base.timing.dt),
        _label("label_trace", classes, added["label_rate"], base.timing.dt),
        SpikingHead("layer1", "label", **_settings_for(added, SpikingHead)),
        FilteredHead("layer1", "label_trace", **_settings_for(added, FilteredHead)),
    ]
    if whole_number("contexts", contexts, least=0):
        parts.append(TaskContext(contexts, inhibition=added["inhibition"]))
    elif added["inhibition"] != HEAD_DEFAULTS["inhibition"]:
        note("The setting inhibition has no effect, as there is no task context.")
    return graph_of(parts, shared_settings(base))


def feedforward(settings: Settings) -> Graph:
    """Make the paper's baseline: the layers of a chain, an output, and weights that lead to it."""
    base, added = _split(settings, FEEDFORWARD_DEFAULTS)
    default = Link("upper", "lower")
    for key in keywords(Link):
        if any(plain(getattr(k, key)) != plain(getattr(default, key)) for k in base.links.values()):
            note(f"The setting {key} has no effect, as a feedforward network predicts nothing.")
    layers = list(base.layers.values())
    top = layers[-1]
    label = _label("label", added["classes"], added["label_rate"], base.timing.dt)
    output = Output(
        "answer",
        label.size,
        neuron=top.neuron,
        synapse=top.synapse,
        homeostasis=False,
        input_scale=number("output_scale", added["output_scale"], positive=True),
    )
    weights = Feedforward(
        ["input", *base.layers, "answer"], "label", **_settings_for(added, Feedforward)
    )
    return graph_of([base.inputs["input"], label, layers, output, weights], shared_settings(base))


def _settings(graph: Graph, keys: Settings) -> dict[str, Any]:
    """Read back the chain's keywords, and each of ``keys`` from the part that has it."""
    label = graph.inputs["label"]
    added = {key: getattr(part, key) for key in keys for part in graph.parts if hasattr(part, key)}
    return chain_settings(graph) | {"classes": label.size, "label_rate": label.max_rate} | added


def labelled_settings(graph: Graph) -> dict[str, Any]:
    """Read the keywords of `labelled` back from its parts."""
    context = graph.inputs.get("context")
    return _settings(graph, HEAD_DEFAULTS) | {"contexts": context.size if context else 0}


def feedforward_settings(graph: Graph) -> dict[str, Any]:
    """Read the keywords of `feedforward` back from its parts."""
    output = next(part for part in graph.parts if isinstance(part, Output))
    return _settings(graph, FEEDFORWARD_DEFAULTS) | {"output_scale": output.input_scale}
