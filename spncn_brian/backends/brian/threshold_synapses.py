"""Synapses that act within the thresholds' slot, for competition and for relays."""

import numpy as np
from brian2 import NeuronGroup, Synapses, second

from spncn_brian.backends.brian.layout import connect_places
from spncn_brian.lowering.competition import RIVAL
from spncn_brian.plan.groups import Group, Relay
from spncn_brian.plan.plan import Plan


def competing(group: NeuronGroup, plan_group: Group) -> Synapses:
    """Return synapses through which each candidate for a spike counts its rivals."""
    synapses = Synapses(
        group,
        group,
        on_pre=RIVAL.format(**vars(plan_group.competition)),
        on_event="candidate",
        namespace={},
        clock=group.clock,
        name=f"{group.name}_competition",
    )
    connect_places(synapses, plan_group.places)
    return synapses


def relaying(source: NeuronGroup, target: NeuronGroup, relay: Relay, plan: Plan) -> Synapses:
    """Return synapses that hand each spike on to a relay, unless a reset comes between."""
    is_cut = plan.resets and relay.longest_lag
    synapses = Synapses(
        source,
        target,
        "steps_late : integer (constant)" if is_cut else "",
        on_pre=f"{relay.arrived}_post += {'int(step_post >= steps_late)' if is_cut else 1}",
        namespace={},
        clock=source.clock,
        name=f"{target.name}_routes",
    )
    sources, targets, lines = relay.routes.pairs
    synapses.connect(i=sources, j=targets)
    lags = np.array(relay.routes.lags)[lines]
    if relay.longest_lag:
        synapses.delay = lags * plan.dt * second
    if is_cut:
        synapses.steps_late = lags
    return synapses
