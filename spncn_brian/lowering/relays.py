"""Relays, which are groups that repeat another's spikes: a link's patches and delay lines."""

from spncn_brian.lowering.builder import Builder
from spncn_brian.lowering.drafts import Draft
from spncn_brian.parts.routes import Routes, Tiling
from spncn_brian.plan.groups import OBSERVED, Relay

#: A relay neuron fires in the step in which a spike reaches it.
FIRES = "{arrived} > 0"


def add_relay(builder: Builder, name: str, source: str, routes: Routes) -> Draft:
    """Add a group that receives a source's spikes along some routes."""
    draft = builder.draft(name, routes.targets, "relay")
    arrived = draft.add_variable("arrived", name)
    draft.relay = Relay(source, routes, arrived)
    draft.threshold = FIRES.format(arrived=arrived)
    # A relay must fire after its source, whatever order the user has given that.
    draft.times = builder.drafts[source].times
    draft.visible.pop("j")
    draft.expose("s")
    steps = builder.drafts[source].spike_steps
    if steps > 1:
        # Only a spike's start is handed on. Brian2 notes its time for a refractory neuron alone.
        draft.refractory = "0 * second"
        draft.expose("lastspike", "not_refractory")
        draft.widen_spikes(steps)
    if "shown" in builder.drafts[source].parameters:
        draft.add_parameters(shown=1.0)
    if source in builder.graph.inputs and isinstance(routes, Tiling):
        draft.add_observed()
        if f"{source}.{OBSERVED}" in builder.feeds:
            builder.feeds.append(f"{name}.{OBSERVED}")
    return draft
