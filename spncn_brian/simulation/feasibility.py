"""Checks that a circuit fits in memory, and that the time step suits its neurons."""

import numpy as np
from numpy.typing import DTypeLike

from spncn_brian.backends import neuron_check
from spncn_brian.language import syntax
from spncn_brian.language.values import choice, plain
from spncn_brian.machine import require_memory, usable_cores
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.neurons import Neuron
from spncn_brian.parts.shipped_neurons import HodgkinHuxley, Izhikevich

#: The bytes that Brian2 needs for a W synapse and its E synapse, with their indices and queues.
_BRIAN2_SYNAPSE_BYTES = 150


def checked_dtype(dtype: DTypeLike) -> np.dtype:
    """Return float32 or float64, given as a name, a type or a dtype."""
    name = dtype if isinstance(dtype, str) else getattr(dtype, "__name__", str(dtype))
    return np.dtype(choice("dtype", "float64" if name == "float" else name, ("float32", "float64")))


def require_memory_for(graph: Graph, real: np.dtype, backend: str) -> None:
    """Estimate the memory that a circuit needs, and refuse it if that is too much."""
    geometry = graph.geometry
    sizes = geometry.sizes
    matrix_sizes = [sizes[matrix.pre] * sizes[matrix.post] for matrix in graph.weights]
    values = synapses = sum(matrix_sizes)
    neurons = sum(sizes.values())
    remedy = "use fewer hidden units"
    for link in graph.links.values():
        upper, lower = geometry.widths(link)
        places = geometry.places(link)
        blocks = 1 if link.fields and link.fields.shared else places
        block = lower * upper  # W
        if link.feedback:  # E, a transpose and the product of W and E, the last two with logs
            block += 4 * lower * upper + 3 * upper**2
        if graph.is_batched(link):  # the pending changes, and a copy that has them applied
            block += 6 * lower * upper
        rule_variables = sum(len(syntax.defined_names(link.rule._strings(w).model)) for w in "WE")
        in_flight = max(graph.lags(link), default=0) * sizes[link.upper]
        values += blocks * block + 2 * rule_variables * places * lower * upper + 4 * in_flight
        if 8 * in_flight > values:
            remedy = f"shorten the delay of {link.name}, which is {plain(max(link.delay))}"
        matrix_sizes.append(blocks * lower * upper)
        synapses += places * lower * upper
        neurons += places * (lower + upper)
    for name, layer in graph.layers.items():
        if layer.winners:
            synapses += sizes[name] * layer.size // 4
    values += 12 * (1 + usable_cores()) * neurons  # Each thread has a dozen variables per neuron.
    needed = values * real.itemsize + 24 * max(matrix_sizes, default=0)  # Draws are float64.
    if backend != "fast":
        needed += _BRIAN2_SYNAPSE_BYTES * synapses
    shape = "-".join(map(str, sizes.values()))
    require_memory(needed, f"A {shape} network", remedy)


def driven_neurons(graph: Graph) -> set[Neuron]:
    """Return the neurons of layers and spiking errors, which can be tested at a fixed current."""
    errors = (getattr(link.errors, "neuron", None) for link in graph.links.values())
    return {*(layer.neuron for layer in graph.layers.values()), *filter(None, errors)}


def check_time_step(graph: Graph) -> None:
    """Refuse a time step that is too long for one of the neurons."""
    for neuron in driven_neurons(graph):
        neuron_check.check_time_step(neuron, graph.timing.dt)


def check_shipped_populations(graph: Graph) -> None:
    """Check the time step of populations of nonlinear shipped neurons, as for a layer."""
    for part in graph.populations.values():
        if isinstance(part.neuron, Izhikevich | HodgkinHuxley) and not part.parameters:
            neuron_check.check_time_step(part.neuron, graph.timing.dt)
