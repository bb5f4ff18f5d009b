"""Parts in, and a plan out: the populations and the list of operations that back ends run."""

from collections.abc import Collection

from spncn_brian.network.builder import Builder
from spncn_brian.network.graph import Graph
from spncn_brian.network.link_lowering import LinkLowering
from spncn_brian.network.parts import Input
from spncn_brian.network.plan import Plan


def lowered(graph: Graph, recorded: Collection[str] = (), per_neuron: Collection[str] = ()) -> Plan:
    """The plan of a circuit.

    Parameters
    ----------
    recorded
        The inputs that are given recorded spikes.
    per_neuron
        The addresses of parameters and initial values that must have a value for each neuron.
    """
    builder = Builder(graph)
    for name, part in graph.populations.items():
        if isinstance(part, Input):
            builder.add_input(part, name in recorded)
        else:
            builder.add_layer(part)
    links = [LinkLowering(builder, link, n) for n, link in enumerate(graph.links.values(), 1)]
    for wiring in graph.wirings:
        wiring._add_neurons(builder)
    builder.finish_populations(per_neuron)
    for link in links:
        link.add_synapses()
    for wiring in graph.wirings:
        wiring._add_synapses(builder)
    return builder.plan()
