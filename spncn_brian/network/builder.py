"""Collects the populations and the operations of a plan, in the order of a time step."""

from collections import defaultdict
from collections.abc import Callable, Collection
from functools import partial
from typing import Literal

import numpy as np
from brian2 import Quantity, get_dimensions
from brian2.utils.stringtools import word_substitute

from spncn_brian.errors import InputError
from spncn_brian.network.batching import in_batches
from spncn_brian.network.competition import add_competition
from spncn_brian.network.drafts import FIXED, Addresses, Draft, Names
from spncn_brian.network.graph import Graph, Output
from spncn_brian.network.homeostasis import HOLD, HOLD_EXCESS, Homeostasis, hold_step
from spncn_brian.network.input_lowering import add_code
from spncn_brian.network.parts import Input, Layer
from spncn_brian.network.plan import (
    Assign,
    Integrate,
    LinkRoles,
    Mean,
    Operation,
    Plan,
    Population,
    Projection,
    Role,
)
from spncn_brian.network.values import unit_name

# The paper's equation 1: the spike trace. The author's other code sets it to 1 at a spike.
TRACE = "dz/dt = -z / tau_trace : 1"
TRACE_JUMP = {"add": "z += 1", "set": "z = 1"}

# The rate code counts spikes while the stimulus is on.
STIMULUS_ON = "int(step < stimulus_steps)"
COUNT = f"count += {STIMULUS_ON}"

# What a projection's own variables cannot be called, in Brian2 or among the fast back end's arrays.
_SYNAPTIC = {
    "pre",
    "post",
    "delay",
    "lastupdate",
    "N_incoming",
    "N_outgoing",
    "T",
    "WE",
    "EW",
    "WW",
}


class Builder:
    """A plan in the making. Connections first add to ``drafts``, and then to the operations."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.timing = graph, graph.timing
        self.addresses = Addresses()
        self.drafts: dict[str, Draft] = {}
        self.populations: dict[str, Population] = {}
        self.projections: list[Projection] = []
        self.links: list[LinkRoles] = []
        #: For each layer: the terms that are summed inside ``phi_e``, and those added outside it.
        self.messages: dict[str, list[str]] = defaultdict(list)
        self.offsets: dict[str, list[str]] = defaultdict(list)
        #: For a layer, what homeostasis works off if that is not the usual excess of spikes.
        self.excess: dict[str, str] = {}
        #: The operations of a step: those that gather the drives, and all before and after neurons.
        self.drives: list[Operation] = []
        self.before: list[Operation] = []
        self.after: list[Operation] = []
        #: The operations at the end of a sample.
        self.close: list[Operation] = []
        #: For batches: the operations at the end of one, the neurons' variables that gather changes
        #: until then, and by projection the code that applies its changes within a rule's limits.
        self.batch_end: list[Operation] = []
        self.pending: list[str] = []
        self.limits: dict[str, str] = {}
        self.feeds: list[str] = []
        self.step_feeds: list[str] = []
        self.counts: list[str] = []
        self.switches: list[str] = []
        self._layers: list[Layer] = []

    def draft(self, name: str, size: int, role: Role) -> Draft:
        """A new population."""
        if name in self.drafts or (name in self.graph.links and role != "input"):
            raise InputError(f"A link's own neurons are named {name!r}; rename the part so called.")
        draft = self.drafts[name] = Draft(name, size, role, self.addresses)
        draft.parameters["stimulus_steps"] = self.timing.stimulus_steps
        draft.visible["stimulus_steps"] = "stimulus_steps"
        return draft

    def add_input(self, part: Input, recorded: bool) -> None:
        """Add neurons that fire as the data tell them to."""
        draft = self.draft(part.name, part.size, "input")
        draft.names = Names([*FIXED, "rate", "given", "shown"])
        draft.variables += ["rate : Hz", "given : 1"]
        draft.kept += ["rate", "given"]
        draft.own("s", "rate", "given")
        threshold = add_code(draft, part._code, part.max_rate)
        draft.threshold = (
            part.RECORDED if recorded else part.WHILE_SHOWN.format(threshold=threshold)
        )
        # An input is left out if it has others beside it, and for a forecast.
        if len(self.graph.inputs) > 1 or any(link.delay for link in self.graph.links.values()):
            draft.parameters["shown"] = 1.0
        if recorded:
            self.step_feeds.append(f"{part.name}.given")
        else:
            self.feeds.append(f"{part.name}.rate")

    def add_layer(self, layer: Layer, role: Role | None = None) -> Draft:
        """Add neurons with their synapse. Their drive is what ``messages`` holds in the end."""
        role = role or ("output" if isinstance(layer, Output) else "layer")
        draft = self.draft(layer.name, self.graph.geometry.sizes.get(layer.name, layer.size), role)
        draft.places = draft.size // layer.size
        of_neuron = draft.add_neuron(layer.neuron)
        draft.widen_spikes(self.timing.spike_steps(layer.neuron))
        of_synapse = draft.spell(layer._current, layer.name, "synapse", fixed=["j"])
        draft.visible = of_synapse | draft.visible
        draft.add_synapse(layer._current, of_synapse, of_neuron)
        draft.give(input_scale=layer.input_scale)
        self.add_count(draft)
        self._layers.append(layer)
        return draft

    def add_count(self, draft: Draft) -> None:
        """Count each neuron's spikes for every sample."""
        draft.declare("count")
        draft.reset.append(COUNT)
        self.counts.append(f"{draft.name}.count")

    def add_message(self, layer: str, owner: str) -> str:
        """Add a variable through which a connection drives a layer; return its spelling."""
        draft = self.drafts[layer]
        spelling = draft.new("bottom_up", owner)
        self.addresses.setdefault(f"{layer}.bottom_up", (f"{layer}.{spelling}",))
        draft.visible.setdefault("bottom_up", spelling)
        self.messages[layer].insert(0, spelling)
        return spelling

    def _add_drive(self, layer: Layer) -> None:
        """The paper's equations 3 and 4."""
        draft = self.drafts[layer.name]
        if isinstance(layer.homeostasis, Homeostasis):
            self._add_homeostasis(draft, layer.homeostasis)
        message = word_substitute(layer.phi_e, {"x": f"({' + '.join(self.messages[layer.name])})"})
        terms = " + ".join([f"({message})", *self.offsets[layer.name]])
        scale = "input_scale"
        if layer.target_rate is not None:
            scale += f" * {self._add_rate_gain(draft, layer.target_rate)}"
        draft.variables.append(f"drive = {scale} * ({terms}) : 1")
        draft.own("drive")

    def _add_homeostasis(self, draft: Draft, homeostasis: Homeostasis) -> None:
        if homeostasis.parameter is None:
            name = "bias"
            draft.give(bias=0.0)
            self.offsets[draft.name].append("-bias")
        else:
            (full,) = self.addresses[f"{draft.name}.neuron.{homeostasis.parameter}"]
            name = full.partition(".")[2]
        draft.give_each_its_own(name)
        draft.kept.append(name)
        draft.declare("mean_count")
        dimensions = get_dimensions(homeostasis.step)
        lowest = Quantity(-1e30, dim=dimensions)
        draft.give(
            homeostasis_step=homeostasis.step,
            homeostasis_minimum=lowest if homeostasis.minimum is None else homeostasis.minimum,
        )
        # A shared feature is compared with the others, and an unshared neuron with its place.
        count, own, links = f"{draft.name}.count", "count", self.graph.links.values()
        over: Literal["all", "place"] = "all"
        if any(k.upper == draft.name and k.fields and k.fields.shared for k in links):
            own = draft.new("feature_count", draft.name)
            self.close.append(Mean(count, f"{draft.name}.{own}", "feature", plastic=True))
        elif draft.places > 1:
            over = "place"
        self.close.append(Mean(count, f"{draft.name}.mean_count", over, plastic=True))
        excess = word_substitute(self.excess.get(draft.name, homeostasis.EXCESS), {"count": own})
        update = partial(homeostasis.UPDATE.format, name=name, unit=unit_name(dimensions))
        self._after_each_sample(draft, update, excess)

    def _add_rate_gain(self, draft: Draft, rate: Quantity) -> str:
        """Add the gain that holds a layer's rate; return its spelling."""
        values = {
            "rate_gain": np.ones(draft.size),
            "target_count": float(rate * self.timing.stimulus),
            "hold_step": hold_step(self.timing.batch),
            "layer_count": None,
        }
        spellings = {name: draft.new(name, draft.name, value) for name, value in values.items()}
        draft.kept.append(spellings["rate_gain"])
        mean = f"{draft.name}.{spellings['layer_count']}"
        self.close.append(Mean(f"{draft.name}.count", mean, plastic=True))
        update, excess = (word_substitute(code, spellings) for code in (HOLD, HOLD_EXCESS))
        self._after_each_sample(draft, update.format, excess)
        return spellings["rate_gain"]

    def _after_each_sample(self, draft: Draft, update: Callable[..., str], excess: str) -> None:
        """Work off an excess of spikes after each learned sample, or its sum after each batch."""
        code = update(excess=excess)
        if self.timing.batch:
            pending = draft.names.new("pending", "homeostasis")
            draft.variables.append(f"{pending} : 1")
            draft.kept.append(pending)
            self.pending.append(f"{draft.name}.{pending}")
            applied = f"{update(excess=pending)}\n{pending} = 0"
            self.batch_end.append(Assign(draft.name, applied, plastic=True))
            code = f"{pending} += {excess}"
        self.close.append(Assign(draft.name, code, plastic=True))

    def _add_trace(self, draft: Draft) -> None:
        jump = TRACE_JUMP[self.timing.trace]
        if relay := draft.relay:
            jump = jump.replace("+= 1", f"+= {relay.arrived}") if relay.routes.merges else jump
            jump += f"\n{relay.arrived} = 0"
        draft.stages.append(Integrate(TRACE))
        draft.reset.append(jump)
        draft.own("z")
        draft.give(tau_trace=self.timing.tau_trace)

    def finish_populations(self, per_neuron: Collection[str]) -> None:
        """Close the drafts. The addresses in ``per_neuron`` get a value for each neuron."""
        for layer in self._layers:
            self._add_drive(layer)
        for name, draft in self.drafts.items():
            if name in self.graph.populations or draft.relay:
                self._add_trace(draft)
        for layer in self._layers:
            if layer.winners:
                add_competition(self.drafts[layer.name], layer.winners)
        for address in sorted(set(per_neuron) & self.addresses.keys()):
            owner, _, spelling = self.addresses[address][0].partition(".")
            self.drafts[owner].give_each_its_own(spelling)
        self.populations = {name: draft.finish() for name, draft in self.drafts.items()}

    def synaptic_names(self, *populations: str) -> Names:
        """The spellings that are left for synapses between some populations."""
        finished = (self.populations[name] for name in populations)
        taken = (name for one in finished for name in (*one.equations.names, *one.time_courses))
        return Names({*FIXED, *_SYNAPTIC, *taken})

    def add_projection(self, projection: Projection) -> None:
        """Add synapses, whose weights have the projection's name as their address."""
        if any(projection.name == one.name for one in (*self.graph.parts, *self.projections)):
            raise InputError(f"Weights are named {projection.name!r}; rename the part so called.")
        self.projections.append(projection)
        self.addresses[projection.name] = (projection.name,)

    def plan(self) -> Plan:
        """The finished plan."""
        predicted = [link.predicted for link in self.links if link.predicted]
        results = (*self.counts, *predicted)
        zeroing = [Assign(name.split(".")[0], f"{name.split('.')[1]} = 0") for name in results]
        # A link that only reads out is there to be read.
        reads_out = any(link.E is None for link in self.links)
        plan = Plan(
            populations=tuple(self.populations.values()),
            dt=float(self.timing.dt),
            steps=self.timing.steps,
            projections=tuple(self.projections),
            before=(*self.drives, *self.before),
            after=tuple(self.after),
            close=(*self.close, *zeroing),
            batch_end=tuple(self.batch_end),
            pending=tuple(self.pending),
            resets=self.timing.between == "reset",
            feeds=tuple(self.feeds),
            step_feeds=tuple(self.step_feeds),
            switches=tuple(self.switches),
            learning_results=results,
            frozen_results=results if reads_out else tuple(self.counts),
            links=tuple(self.links),
            addresses=dict(self.addresses),
        )
        held = {one.name for one in self.projections if self.timing.batch or one.shared}
        return in_batches(plan, self.timing.batch or 1, held, self.limits) if held else plan
