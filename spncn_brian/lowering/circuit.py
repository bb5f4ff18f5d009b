"""Lowers a whole circuit, one kind of part after another."""

from collections import defaultdict
from collections.abc import Collection

from spncn_brian.lowering.builder import Builder
from spncn_brian.lowering.inputs import add_input
from spncn_brian.lowering.layers import add_drive, add_layer
from spncn_brian.lowering.links import LinkLowering
from spncn_brian.lowering.populations import add_population
from spncn_brian.lowering.projections import add_projections
from spncn_brian.lowering.third_factors import add_reads_of_neurons
from spncn_brian.lowering.weights import add_receptor, add_weights
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.inputs import Input
from spncn_brian.parts.ordinary.populations import Population
from spncn_brian.plan.plan import Plan


def lowered(
    graph: Graph,
    recorded: Collection[str] = (),
    per_neuron: Collection[str] = (),
    optional_inputs: bool = False,
    masked: Collection[str] = (),
) -> Plan:
    """Translate a circuit's graph into its plan.

    Parameters
    ----------
    recorded
        The inputs that are given recorded spikes.
    per_neuron
        The addresses of parameters and initial values that must have a value for each neuron.
    optional_inputs
        Whether even a circuit's only input may be left out.
    masked
        The inputs some of whose values may be masked.
    """
    builder = Builder(graph, per_neuron)
    # An input is also left out if it has others beside it, and for a forecast.
    optional_inputs |= len(graph.inputs) > 1 or any(link.delay for link in graph.links.values())
    for name, part in graph.groups.items():
        if isinstance(part, Input):
            add_input(builder, part, name in recorded, optional_inputs, name in masked)
        elif isinstance(part, Population):
            add_population(builder, part)
        else:
            add_layer(builder, part)
    links = [LinkLowering(builder, link, n) for n, link in enumerate(graph.links.values(), 1)]
    receptors: dict[str, dict[str, str]] = defaultdict(dict)
    for receptor in graph.receptors:
        receptors[receptor.layer][receptor.variable] = add_receptor(builder, receptor)
    for layer in builder.layers:
        add_drive(builder, layer)
    builder.finish_groups()
    add_reads_of_neurons(builder)
    add_projections(builder)
    for link in links:
        link.add_synapses()
    for weights in graph.weights:
        add_weights(builder, weights, receptors[weights.post])
    return builder.plan()
