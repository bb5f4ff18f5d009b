"""Writes the text that ``print(model)`` shows."""

import numpy as np

from spncn_brian.language.values import plain
from spncn_brian.parts.inputs import Input
from spncn_brian.parts.layers import Layer
from spncn_brian.parts.links import Link
from spncn_brian.parts.neurons import Neuron
from spncn_brian.parts.ordinary.populations import Population
from spncn_brian.parts.ordinary.projections import Projection
from spncn_brian.parts.synapses import Current, Synapse
from spncn_brian.simulation.simulation import Simulation


def _with_parameters(part: Neuron | Synapse) -> str:
    """Write a neuron or a synapse like a call of its class, with any arrays left out."""
    arguments = []
    for name, value in plain(part.parameters, []).items():
        arguments.append(f"{name}={'[...]' if isinstance(value, list | dict) else value}")
    return f"{type(part).__name__}({', '.join(arguments)})"


def _input(part: Input) -> str:
    code = part.code.replace("poisson", "Poisson") if isinstance(part.code, str) else "own"
    words = [f"{part.size} {code} {'values' if part._is_graded else 'trains'}"]
    if part._code._reads("rate"):
        words.append(f"up to {plain(part.max_rate)}")
    if part.filter:
        words.append(f"after {type(part.filter).__name__}")
    return ", ".join(words)


def _layer(layer: Layer, shape: tuple[int, ...]) -> str:
    words = [f"{' x '.join(map(str, shape))} {_with_parameters(layer.neuron)}"]
    if layer.winners:
        words.append(f"winners={layer.winners}")
    if layer.target_rate is not None:
        words.append(f"held at {plain(layer.target_rate)}")
    if not isinstance(layer.synapse, Current):
        words.append(_with_parameters(layer.synapse))
    if not isinstance(layer.homeostasis, bool):
        words.append(f"homeostasis of {layer.homeostasis.parameter or 'a bias'}")
    return ", ".join(words)


def _link(link: Link) -> str:
    kind = link.prediction if isinstance(link.prediction, str) else "own"
    errors = link.errors if isinstance(link.errors, str) else "spiking"
    words = [f"{kind} prediction", f"{errors} errors" if link.feedback else "no feedback"]
    if link.pool > 1:
        words.append(f"pool {link.pool}")
    if link.fields:
        words.append(repr(link.fields))
    if link.delay:
        words.append(f"delay {' and '.join(plain(link.delay))}")
    return f"{link.upper} predicts {link.predicts}: {', '.join(words)}, {link.rule!r}"


def _population(part: Population) -> str:
    if part.spikes is not None:
        return f"{part.size} neurons that fire a list of {len(part.spikes[0]):,} spikes"
    assert part.neuron
    return f"{part.size} {_with_parameters(part.neuron)}"


def _projection(part: Projection, synapses: int) -> str:
    words = [f"{synapses:,} synapses"]
    for name, delay in (part.delay or {}).items():
        which = "" if name == "pre" else f" of {name}"
        words.append(f"delay{which} {'for each' if np.ndim(delay) else plain(delay)}")
    if part.learned and part.learns:
        words.append(f"learns {' and '.join(part.learned)}")
    return f"{part.source} to {part.to}: {', '.join(words)}"


def summary(kind: str, simulation: Simulation) -> str:
    """Return a heading, and lines for the timing, each part and each assigned number."""
    graph, timing = simulation.graph, simulation.graph.timing
    lines = {name: _input(part) for name, part in graph.inputs.items()}
    for name, part in graph.groups.items():
        if isinstance(part, Layer):
            lines[name] = _layer(part, graph.geometry.shapes[name])
    lines |= {name: _population(part) for name, part in graph.populations.items()}
    lines |= {name: _link(link) for name, link in graph.links.items()}
    for name, projection in graph.projections.items():
        lines[name] = _projection(projection, len(simulation.arrays[f"{name}.i"]))
    for text, value in simulation.assigned.items():
        lines[text] = f"assigned {plain(simulation.address(text).with_unit(value))}"
    width = max(8, *map(len, (*graph.groups, *graph.links, *graph.projections)))
    learned = f"{simulation.clock.samples:,} samples learned"
    pace = f"{plain(timing.stimulus)} a sample, dt {plain(timing.dt)}, between: {timing.between}"
    return "\n".join(
        [
            f"{kind} on {simulation.backend} ({simulation.real}), {learned}",
            f"  {pace}",
            *(f"  {name:{width}} {line}" for name, line in lines.items()),
        ]
    )
