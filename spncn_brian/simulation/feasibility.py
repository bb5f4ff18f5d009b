"""Whether a circuit fits the machine's memory, and its layers their time step."""

import numpy as np
from numpy.typing import DTypeLike

from spncn_brian.backends import neuron_check
from spncn_brian.language import syntax
from spncn_brian.language.values import choice, plain
from spncn_brian.machine import require_memory, usable_cores
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.neurons import Neuron
from spncn_brian.parts.shipped_neurons import HodgkinHuxley, Izhikevich

#: What stock Brian2 needs for a W synapse and its E synapse, with their indices and queues.
_STOCK_BYTES = 150


def checked_dtype(dtype: DTypeLike) -> np.dtype:
    """float32 or float64, however it is spelled."""
    name = dtype if isinstance(dtype, str) else getattr(dtype, "__name__", str(dtype))
    return np.dtype(choice("dtype", "float64" if name == "float" else name, ("float32", "float64")))


def require_room(graph: Graph, real: np.dtype, backend: str) -> None:
    """Refuse a circuit whose weights would not fit in memory."""
    geometry = graph.geometry
    sizes = geometry.sizes
    values = [sizes[fixed.pre] * sizes[fixed.post] for fixed in graph.weights]
    drawn, synapses, neurons = list(values), sum(values), sum(sizes.values())
    remedy = "use fewer hidden units"
    for link in graph.links.values():
        (upper, lower), places = geometry.widths(link), geometry.places(link)
        blocks = 1 if link.fields and link.fields.shared else places
        own = sum(2 * len(syntax.defined_names(link.rule._strings(w).model)) for w in "WE")
        # W, E, a transpose and the product of W and E, the last two with logs; and for a batch the
        # pending changes, and the copy that shows them applied.
        matrices = (5 if link.feedback else 1) + 6 * graph.is_batched(link)
        block = matrices * lower * upper + 3 * upper**2 * bool(link.feedback)
        in_flight = max(graph.lags(link), default=0) * sizes[link.upper]
        values.append(blocks * block + own * places * lower * upper + 4 * in_flight)
        if 8 * in_flight > sum(values):
            remedy = f"shorten the delay of {link.name}, which is {plain(max(link.delay))}"
        drawn.append(blocks * lower * upper)
        synapses += places * lower * upper
        neurons += places * (lower + upper)
    synapses += sum(
        sizes[name] * layer.size // 4 for name, layer in graph.layers.items() if layer.winners
    )
    # Weights are drawn in float64, and each thread has a dozen variables for each neuron.
    size = (sum(values) + 12 * (1 + usable_cores()) * neurons) * real.itemsize + 24 * max(
        drawn, default=0
    )
    shape = "-".join(map(str, sizes.values()))
    needed = size if backend == "fast" else _STOCK_BYTES * synapses + size
    require_memory(needed, f"A {shape} network", remedy)


def driven_neurons(graph: Graph) -> set[Neuron]:
    """The neurons of the layers and of the links' errors, which can be tried at a current."""
    errors = (getattr(link.errors, "neuron", None) for link in graph.links.values())
    return {*(layer.neuron for layer in graph.layers.values()), *filter(None, errors)}


def check_time_step(graph: Graph) -> None:
    """Refuse a time step that is too long for one of the neurons."""
    for neuron in driven_neurons(graph):
        neuron_check.check_time_step(neuron, graph.timing.dt)


def check_shipped_populations(graph: Graph) -> None:
    """Try the nonlinear shipped neurons of populations at a range of currents, as in a layer."""
    for part in graph.populations.values():
        if isinstance(part.neuron, Izhikevich | HodgkinHuxley) and not part.parameters:
            neuron_check.check_time_step(part.neuron, graph.timing.dt)
