"""Routes changed settings to the parts of a circuit, and makes the circuit that results."""

import inspect
import itertools
from collections.abc import Mapping
from typing import Any, TypeAlias

from spncn_brian.errors import InputError, suggestion
from spncn_brian.language.specification import Part
from spncn_brian.language.values import Settings, table
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.layers import Layer
from spncn_brian.parts.links import Link
from spncn_brian.parts.rules import NO_LEARNING
from spncn_brian.parts.supervision import Feedforward
from spncn_brian.parts.synapses import Current
from spncn_brian.parts.tables import SHARED, graph_of, shared_settings

#: The new settings of each part by its name, and those of the whole circuit under None.
Changes: TypeAlias = Mapping[str | None, Settings]
#: A layer whose synapse is the paper's current also takes that current's arguments.
OF_CURRENT = tuple(inspect.signature(Current).parameters)
#: The settings of a population or a projection that decide which values it needs.
_STRINGS = {"neuron", "model", "on_pre", "on_post", "run_regularly"}


def keywords(kind: type[Part]) -> dict[str, Any]:
    """Return the default of each keyword of a class of parts, other than its name."""
    return {
        name: argument.default
        for name, argument in inspect.signature(kind).parameters.items()
        if argument.kind is argument.KEYWORD_ONLY and name != "name"
    }


def _settable(graph: Graph, part: str | None) -> dict[str | None, list[str]]:
    """Return the settings that a change of one part, or of the whole circuit, gives each part."""
    found: dict[str | None, list[str]] = {None: list(SHARED)} if part is None else {}
    for one in graph.parts:
        if part in (None, one.name):
            has_current = isinstance(one, Layer) and isinstance(one.synapse, Current)
            found[one.name] = [*keywords(type(one)), *(OF_CURRENT if has_current else ())]
    if part is None and graph.layers:
        # A neuron or a delay for all means those of the layers and the links.
        theirs = keywords(Layer) | keywords(Link)
        for name in (*graph.populations, *graph.projections):
            found[name] = [key for key in found[name] if key not in theirs]
    return found


def setting_names(graph: Graph) -> set[str]:
    """Return every setting that some part of a circuit, or the circuit itself, has."""
    return set(itertools.chain(*_settable(graph, None).values()))


def routed(graph: Graph, part: str | None, settings: Settings) -> Changes:
    """Give some settings to one part, or to each part that has them."""
    settable = _settable(graph, part)
    known = dict.fromkeys(itertools.chain(*settable.values()))
    for name in settings:
        if name not in known:
            raise InputError(
                f"{part or 'The circuit'} has no setting {name!r} that can be changed; "
                f"{suggestion(name, known)}"
            )
    # A part's own trace gives way to one for the whole circuit, and follows that from then on.
    of_parts = {**settings, "tau_trace": None} if part is None else settings
    changes: dict[str | None, Settings] = {}
    for owner, keys in settable.items():
        values = settings if owner is None else of_parts
        changes[owner] = {key: values[key] for key in keys if key in settings}
    return changes


def changed_part(part: Part, settings: Settings) -> Part:
    """Return a part with some other settings."""
    arguments = dict(settings)
    if isinstance(part, Layer):
        current = {key: arguments.pop(key) for key in OF_CURRENT if key in arguments}
        if current:
            synapse = arguments.get("synapse", part.synapse)
            arguments["synapse"] = _with_current(part.name, synapse, current)
    elif not arguments.keys() & _STRINGS:
        # A table of some values keeps the others, unless the strings that use them change too.
        for key in ("parameters", "initial"):
            if arguments.get(key):
                arguments[key] = getattr(part, key) | table(key, arguments[key])
    return part._with(**arguments) if arguments else part


def _with_current(layer: str, synapse: object, current: Settings) -> Current:
    if isinstance(synapse, Current):
        return synapse._with(**current)
    if synapse not in (None, "current"):
        raise InputError(f"The new synapse of {layer} has no {min(current)}; leave that out.")
    return Current(**current)


def changed(graph: Graph, changes: Changes) -> Graph:
    """Return a circuit with some other settings."""
    parts = [changed_part(part, changes.get(part.name, {})) for part in graph.parts]
    return graph_of(parts, {**shared_settings(graph), **changes.get(None, {})})


def without_learning(graph: Graph) -> Graph:
    """Return the circuit of a control, in which only the weights that read out go on learning."""
    changes: dict[str | None, Settings] = {name: {"learns": False} for name in graph.projections}
    for part in graph.parts:
        if isinstance(part, Link) and (part.feedback or part.top_down):
            changes[part.name] = {"rule": NO_LEARNING}
        elif isinstance(part, Feedforward):
            changes[part.name] = {"hidden_alpha": 0.0}
    return changed(graph, changes)
