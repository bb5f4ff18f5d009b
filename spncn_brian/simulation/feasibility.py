"""Whether a circuit fits the machine's memory, its time step and float32."""

from collections.abc import Iterator

import numpy as np
from brian2 import second
from brian2.parsing.statements import parse_statement
from numpy.typing import DTypeLike

from spncn_brian.backends import neuron_check
from spncn_brian.errors import note
from spncn_brian.language import syntax
from spncn_brian.language.values import choice, plain
from spncn_brian.machine import require_memory, usable_cores
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.homeostasis import Homeostasis
from spncn_brian.parts.neurons import Neuron
from spncn_brian.parts.st_lra import STLRA
from spncn_brian.plan.groups import Group
from spncn_brian.plan.operations import Statements
from spncn_brian.plan.plan import Plan

#: What stock Brian2 needs for a W synapse and its E synapse, with their indices and queues.
_STOCK_BYTES = 150
#: A learning rate below this moves a typical weight by a few of float32's steps at most.
_SMALLEST_ALPHA = 1e-7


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


def _neurons(graph: Graph) -> set[Neuron]:
    errors = (getattr(link.errors, "neuron", None) for link in graph.links.values())
    return {*(layer.neuron for layer in graph.layers.values()), *filter(None, errors)}


def check_time_step(graph: Graph) -> None:
    """Refuse a time step that is too long for one of the neurons."""
    for neuron in _neurons(graph):
        neuron_check.check_time_step(neuron, graph.timing.dt)


def _expressions(plan: Plan) -> Iterator[tuple[str, str]]:
    """Each expression of the equations and the synaptic code, with its owner."""
    for population in plan.groups:
        yield from ((population.name, e.expr.code) for e in population.equations.values() if e.expr)
    for work in plan.each_step:
        if isinstance(work, Statements) and not isinstance(plan.owners[work.owner], Group):
            lines = filter(str.strip, work.code.splitlines())
            yield from ((work.owner, parse_statement(line)[2]) for line in lines)


def _float32_faults(graph: Graph, plan: Plan) -> Iterator[str]:
    for neuron in _neurons(graph):
        yield from neuron_check.float32_faults(neuron, graph.timing.dt)
    # The other parts cannot be tried alone, so their parameters must tell.
    for address, (full, *_) in plan.addresses.items():
        name = plan.variables[full].name
        is_timed = full in plan.scalars and plan.variables[full].dimensions is second.dim
        is_tried = ".neuron." in address and plan.variables[full].owner not in graph.populations
        is_tried |= (
            address.count(".") < 2 or name == "refractory_period" or address.endswith("delay")
        )
        if (
            is_timed
            and not is_tried
            and plan.scalars[full] * neuron_check.SMALLEST_CHANGE > plan.dt
        ):
            yield f"a step is too small a share of {address}"
    for owner, expression in _expressions(plan):
        values = {
            n: plan.scalars.get(f"{owner}.{n}", np.nan)
            for n in syntax.names_in(expression)
            if not syntax.is_built_in(n) or n == "dt"
        }
        if not any(name in values for name in getattr(plan.owner(owner), "time_courses", ())):
            yield from neuron_check.terms_out_of_range(expression, values)
    for name, layer in graph.layers.items():
        if isinstance(moving := layer.homeostasis, Homeostasis) and moving.parameter:
            start = layer.neuron.parameters[moving.parameter]
            size = 0 if isinstance(start, str) else np.abs(np.asarray(start)).max()
            if 0 < abs(float(moving.step)) < size * neuron_check.SMALLEST_CHANGE / 10:
                yield f"homeostasis moves {name}.{moving.parameter} too little"
    for link in graph.links.values():
        if isinstance(link.rule, STLRA) and 0 < link.rule.alpha < _SMALLEST_ALPHA:
            yield f"the alpha of {link.name} moves its weights too little"


def precision_for(graph: Graph, plan: Plan, wanted: np.dtype | None) -> np.dtype:
    """The wanted type, with a note if it loses something; by default the least that does not."""
    if wanted is None and (graph.populations or graph.projections):
        return np.dtype(np.float64)  # Brian2's own, as these parts cannot be tried alone.
    fault = (
        None
        if wanted is not None and wanted == np.float64
        else next(_float32_faults(graph, plan), None)
    )
    if fault and wanted is not None:
        note(f"float32 cannot follow this model, as {fault}; make it with dtype='float64'.")
    return np.dtype(np.float64 if fault else np.float32) if wanted is None else wanted
