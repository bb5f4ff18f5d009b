"""Clamps a layer to a pattern of rates, and follows its prediction down to an input."""

from typing import Any

import numpy as np
from brian2 import Hz, Quantity, have_same_dimensions
from numpy.typing import ArrayLike

from spncn_brian.data.trials import Change, Trial
from spncn_brian.errors import InputError
from spncn_brian.language.syntax import names_in
from spncn_brian.language.values import QuantityLike, choice, measure, number, plain
from spncn_brian.model import predictions
from spncn_brian.model.receptive_fields import links_down
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.inputs import Input
from spncn_brian.parts.layers import Layer
from spncn_brian.parts.links import Link
from spncn_brian.parts.neurons import Neuron
from spncn_brian.parts.predictions import Spiking
from spncn_brian.parts.rules import NO_LEARNING
from spncn_brian.parts.timing import Timing
from spncn_brian.plan.variables import Lifetime
from spncn_brian.simulation import assignment, streams
from spncn_brian.simulation.feeds.sample_stream import TRIALS
from spncn_brian.simulation.health import silence_note
from spncn_brian.simulation.simulation import Simulation

# A clamped neuron fires regularly from a random phase. Every layer's neuron must read j, which
# stays at zero here, as no link drives it.
CLAMP = "dphase/dt = clamped_rate * (1 + j) : 1\nclamped_rate : Hz (constant)"


def generate(
    simulation: Simulation, layer: str, rates: Any, neurons: ArrayLike | None, of: str | None
) -> np.ndarray:
    """Return the input that each pattern of a layer predicts, as `Circuit.generate` describes."""
    graph = simulation.graph
    graph.require_layers("generate")
    layer = choice("layer", layer, list(graph.layers))
    of = None if of is None else choice("of", of, list(graph.inputs))
    links = links_down(graph, layer, of)
    if not links or any(link.upper not in graph.layers for link in links):
        wanted = "no input" if of is None else f"nothing of {of!r}"
        raise InputError(
            f"{layer!r} predicts {wanted} through layers and without a delay; clamp another."
        )
    hertz = _patterns(graph, layer, rates, neurons)
    for link in links[:-1]:
        # No neuron fires at a negative rate, or more than once a step.
        shares = _predicted(simulation, link, hertz)
        hertz = np.clip(shares * float(_unit_rate(graph)), 0, 1 / float(graph.timing.dt))
    return _predicted(simulation, links[-1], hertz)


def _patterns(graph: Graph, layer: str, rates: Any, neurons: ArrayLike | None) -> np.ndarray:
    """Return a row of rates in Hz for each pattern that the user asks for."""
    size, shape = graph.geometry.sizes[layer], graph.geometry.shapes[layer]
    if neurons is not None:
        chosen = np.atleast_1d(neurons)
        if (
            chosen.ndim > 1
            or chosen.dtype.kind not in "iu"
            or not np.isin(chosen, range(size)).all()
        ):
            raise InputError(f"neurons must be whole numbers from 0 to {size - 1}.")
        hertz = (chosen[:, None] == np.arange(size)) * float(number("rates", rates, "Hz"))
    else:
        hertz = _in_hertz(rates)
        if shape not in (hertz.shape, hertz.shape[1:]) and hertz.shape[-1:] != (size,):
            raise InputError(
                f"rates has the shape {hertz.shape}; give a row of {size} rates for each pattern, "
                "or one rate and the neurons that are to fire at it."
            )
    most = 1 / float(graph.timing.dt)
    if not hertz.size or not ((hertz >= 0) & (hertz <= most * (1 + 1e-6))).all():
        raise InputError(f"Give rates from 0 to {most:g} Hz, which is one spike in each step.")
    return hertz.reshape(-1, size)


def _in_hertz(rates: Any) -> np.ndarray:
    """Return rates with units, which may be nested in lists, as an array in Hz."""
    if isinstance(rates, list | tuple):
        rows = [_in_hertz(row) for row in rates]
        if len({row.shape for row in rows}) > 1:
            raise InputError("The rows of rates differ in length; give a rate for each neuron.")
        return np.array(rows)
    value: QuantityLike = measure("rates", rates) if isinstance(rates, str) else rates
    if not (isinstance(value, Quantity) and have_same_dimensions(value, Hz)):
        raise InputError("rates must be in Hz; multiply by Hz, or divide a code by model.dt.")
    return np.asarray(value, float)


def _unit_rate(graph: Graph) -> Quantity:
    """Return the rate that a hidden layer's prediction of 1 stands for."""
    return min(10 * Hz, 1 / graph.timing.dt)


def _predicted(simulation: Simulation, link: Link, hertz: np.ndarray) -> np.ndarray:
    """Return a link's mean prediction while its layer fires at each row of rates."""
    level = _level(simulation, link)
    trials = [Trial(changes=[Change(f"{link.upper}.clamped_rate", row * Hz)]) for row in hertz]
    stream = streams.stream_of(level, {TRIALS: trials})
    return predictions.reconstruct(level, stream, link.name, progress=False)


def _level(original: Simulation, link: Link) -> Simulation:
    """Return one link as a circuit of its own, with the values that it has in the original."""
    graph = _level_graph(original.graph, link)
    level = Simulation(graph, original.seed, original.backend, original.real, is_restored=True)
    level.notes.add(silence_note(link.upper))  # A clamped layer may well be silent.
    assignment.assign(level, f"{link.name}.W", assignment.read(original, link._W), False)
    owners = {link.name: link.name, link._predictors: graph.links[link.name]._predictors}
    for text in sorted(text for text in original.plan.addresses if text.count(".") == 2):
        address = original.address(text)
        owner, component, name = address.segments
        in_level = f"{owners.get(owner, owner)}.{component}.{name}"
        is_needed = in_level in level.plan.addresses and (owner in owners or name == "tau_trace")
        has_own_values = (
            text in original.assigned
            or text in original.per_neuron
            or address.variable.lifetime is Lifetime.LEARNED
        )
        if is_needed and has_own_values:
            assignment.assign(level, in_level, assignment.read(original, text), sets_start=True)
    return level


def _level_graph(graph: Graph, link: Link) -> Graph:
    """Return a graph in which a clamped layer predicts an input that is shown nothing."""
    upper, timing = graph.layers[link.upper], graph.timing
    lower = graph.inputs.get(link.predicts) or Input(
        link.predicts,
        graph.geometry.shapes[link.predicts],
        max_rate=_unit_rate(graph),
        tau_trace=graph.tau_trace(link.predicts),
    )
    width, prediction, synapse = upper.neuron.spike_width, link._prediction, None
    if isinstance(prediction, Spiking) and prediction.neuron is None:
        # The prediction neurons are of the layer's own kind, with its synapse.
        if names_in(upper._current.given) - {"drive"}:
            raise InputError(
                f"{link.name} has a spiking prediction through a synapse that reads its neuron, so "
                f"{upper.name!r} cannot be clamped; give the layer the synapse 'current'."
            )
        prediction = Spiking(link.input_trace, upper.neuron, prediction.input_scale)
        synapse = upper.synapse
    clamp = Neuron(
        CLAMP,
        threshold="phase >= 1",
        reset="phase -= 1",
        refractory=None if width is None else plain(width),
        spike_width=width,
        initial={"phase": "rand()"},
        method="euler",
    )
    size = upper.size if link.fields else graph.geometry.sizes[upper.name]
    parts = [
        lower,
        Layer(upper.name, size, neuron=clamp, synapse=synapse, homeostasis=False),
        Link(
            link.upper,
            link.predicts,
            name=link.name,
            prediction=prediction,
            gain=link.gain,
            rule=NO_LEARNING,
            weights="zero",
            feedback=False,
            fields=link.fields,
            pool=link.pool,
        ),
    ]
    return Graph(
        parts,
        Timing(
            timing.dt,
            timing.stimulus,
            tau_trace=timing.tau_trace,
            trace=timing.trace,
            rate_limit=2 / timing.dt,
        ),
    )
