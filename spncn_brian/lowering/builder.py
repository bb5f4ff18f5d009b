"""Collects the groups, connections and operations of a plan while parts are being lowered."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

from spncn_brian.errors import InputError
from spncn_brian.language.syntax import names_in
from spncn_brian.language.values import choice
from spncn_brian.lowering.batches import in_batches
from spncn_brian.lowering.competition import add_competition
from spncn_brian.lowering.drafts import FIXED, Addresses, Draft, Names
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.layers import Layer
from spncn_brian.parts.ordinary.schedule import Regular, When, all_slots
from spncn_brian.plan.connections import Connection
from spncn_brian.plan.groups import EARLIER_STEPS, STIMULUS_ON, Group, Integrate, Role
from spncn_brian.plan.operations import Assign, LinkRoles, Operation, Slot, Statements
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.sparse import SparseConnection
from spncn_brian.plan.variables import Variable

# The paper's equation 1: the spike trace. The author's other code sets it to 1 at a spike.
TRACE = "dz/dt = -z / tau_trace : 1"
TRACE_JUMP = {"add": "z += {spikes}", "set": "z = 1"}

# The rate code counts spikes while the stimulus is on.
COUNT = f"count += {STIMULUS_ON}"

# Names that a connection's variables cannot have, as Brian2 or the fast back end uses them.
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
    """A plan under construction. Parts first add to ``drafts``, and then add operations."""

    def __init__(self, graph: Graph, per_neuron: Collection[str] = ()) -> None:
        self.graph, self.timing = graph, graph.timing
        #: The addresses that get a value for each neuron.
        self.per_neuron = frozenset(per_neuron)
        self.addresses = Addresses()
        self.drafts: dict[str, Draft] = {}
        self.groups: dict[str, Group] = {}
        self.projections: dict[str, SparseConnection] = {}
        self.connections: list[Connection] = []
        self.links: list[LinkRoles] = []
        #: For each layer: the terms that are summed inside ``phi_e``, and those added outside it.
        self.messages: dict[str, list[str]] = defaultdict(list)
        self.offsets: dict[str, list[str]] = defaultdict(list)
        #: For each layer, and each of its neuron's variables that takes a drive: the terms.
        self.drives_into: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        #: For a layer, the excess of spikes that homeostasis corrects, if it is not the usual one.
        self.excess: dict[str, str] = {}
        #: The operations that gather the drives, with which a step begins, and all others.
        self.drives: list[Operation] = []
        self.operations: list[Operation] = []
        self.event_driven_updates: dict[str, tuple[Statements, ...]] = defaultdict(tuple)
        #: For batches: the neurons' variables that buffer changes until one ends, and by connection
        #: the code that applies its changes within a rule's limits.
        self.pending: list[str] = []
        self.limits: dict[str, str] = {}
        self.feeds: list[str] = []
        self.step_feeds: list[str] = []
        self.counts: list[str] = []
        self.switches: list[str] = []
        self.trial_lengths: list[str] = []
        self.layers: list[Layer] = []

    def schedule(self, slot: Slot, *operations: Operation) -> None:
        """Add some operations to the end of a slot."""
        self.operations += [replace(operation, slot=slot) for operation in operations]

    def schedule_at(self, when: When, operation: Operation) -> None:
        """Add an operation at a slot and an order that the user may have chosen."""
        choice("when", when.slot, all_slots(self.graph.schedule))
        self.operations.append(replace(operation, slot=when.slot, order=when.order))

    def steps_between(self, regular: Regular) -> int:
        """Return the steps from one run of a regular operation to the next."""
        if regular.dt is None:
            return 1
        return self.timing.steps_of("The dt of run_regularly", regular.dt)

    def draft(self, name: str, size: int, role: Role) -> Draft:
        """Start a new group."""
        if name in self.drafts or (name in self.graph.links and role != "input"):
            raise InputError(f"A link's own neurons are named {name!r}; rename the part so called.")
        draft = self.drafts[name] = Draft(name, size, role, self.addresses)
        draft.parameters["stimulus_steps"] = self.timing.stimulus_steps
        draft.visible["stimulus_steps"] = "stimulus_steps"
        return draft

    def add_count(self, draft: Draft) -> None:
        """Count each neuron's spikes for every sample."""
        draft.declare("count")
        draft.reset.append(COUNT)
        self.counts.append(f"{draft.name}.count")

    def terms(self, layer: str, into: str | None) -> list[str]:
        """Return the terms of a layer's drive, or of the neuron's variable ``into``."""
        return self.drives_into[layer][into] if into else self.messages[layer]

    def add_message(self, layer: str, owner: str, into: str | None = None) -> str:
        """Add a variable through which a connection drives a layer; return its identifier."""
        draft = self.drafts[layer]
        identifier = draft.add_variable("bottom_up", owner)
        self.addresses.setdefault(f"{layer}.bottom_up", (f"{layer}.{identifier}",))
        draft.visible.setdefault("bottom_up", identifier)
        self.terms(layer, into).insert(0, identifier)
        return identifier

    def _add_trace(self, draft: Draft) -> None:
        relay = draft.relay
        spikes = relay.arrived if relay and relay.routes.merges else 1
        jump = TRACE_JUMP[self.timing.trace].format(spikes=spikes)
        if relay:
            jump += f"\n{relay.arrived} = 0"
        draft.stages.append(Integrate(TRACE))
        draft.reset.append(jump)
        draft.expose("z")
        draft.add_parameters(tau_trace=self.graph.tau_trace(relay.source if relay else draft.name))
        if relay:  # Its trace stands for that of its source.
            for address in (f"{relay.source}.tau_trace", f"{relay.source}.network.tau_trace"):
                if self.addresses[address][0] == f"{relay.source}.tau_trace":
                    self.addresses[address] += (f"{draft.name}.tau_trace",)

    def finish_groups(self) -> None:
        """Add the spike traces and the competition, and turn every draft into a group."""
        linked = {end for link in self.graph.links.values() for end in (link.upper, link.predicts)}
        for name, draft in self.drafts.items():
            is_graded = name in self.graph.inputs and self.graph.inputs[name]._is_graded
            is_traced = name in linked or (name in self.graph.groups and draft.role != "population")
            if draft.relay or (is_traced and not is_graded):
                self._add_trace(draft)
        for layer in self.layers:
            if layer.winners:
                add_competition(self.drafts[layer.name], layer.winners)
        for name in self.drafts:
            self.finish_group(name)

    def finish_group(self, name: str) -> None:
        """Turn a draft into a group. This is repeated if synapses add to the draft later."""
        draft = self.drafts[name]
        for address in sorted(self.per_neuron & self.addresses.keys()):
            if identifier := draft.identifier_of(address):
                draft.make_per_neuron(identifier)
        self.groups[name] = draft.finish()

    def variable(self, address: str) -> Variable | None:
        """Look up an address among the groups and the projections that are finished."""
        if address not in self.addresses:
            return None
        owner_name, _, identifier = self.addresses[address][0].partition(".")
        owner = (self.groups | self.projections).get(owner_name)
        return owner.variables.get(identifier) if owner else None

    def synaptic_names(self, *ends: str) -> Names:
        """Return a namespace for synapses, in which their ends' identifiers are taken."""
        taken, waiting = {*FIXED, *_SYNAPTIC}, list(ends)
        while waiting:
            end = (self.groups | self.projections)[waiting.pop()]
            taken.update(end.variables)
            if isinstance(end, SparseConnection):
                waiting.append(end.post)
        return Names(taken)

    def add_connection(self, connection: Connection, is_a_part: bool = False) -> None:
        """Add synapses, whose weights have the connection's name as their address."""
        taken = {other.name for other in self.connections}
        if not is_a_part:
            taken |= {part.name for part in self.graph.parts}
        if connection.name in taken:
            raise InputError(f"Weights are named {connection.name!r}; rename the part so called.")
        self.connections.append(connection)
        self.addresses[connection.name] = (connection.name,)

    def _check_time_courses_for_exact_method(self) -> None:
        """Require a ``TimedArray`` to be constant within a step, as the exact method assumes."""
        for group in self.groups.values():
            exact = (s for s in group.stages if isinstance(s, Integrate) and s.method == "exact")
            for name in names_in(*(stage.equations for stage in exact)) & {*group.time_courses}:
                what = f"For the exact method, the dt of {name}"
                self.timing.steps_of(what, group.time_courses[name].dt)

    def _count_earlier_steps(self) -> None:
        """Count steps across trials, so that regular operations keep their period."""
        regular = (w for w in self.operations if isinstance(w, Statements) and w.every > 1)
        for name in sorted({self._clock_group(work.owner) for work in regular}):
            draft = self.drafts[name]
            # A fixed identifier, since the synapses at this group have chosen theirs already.
            steps = "steps_of_trial"
            draft.parameters[steps] = 0.0
            self.trial_lengths.append(f"{name}.{steps}")
            draft.variables.append(f"{EARLIER_STEPS} : integer")
            self.addresses[f"{name}.regular.{EARLIER_STEPS}"] = (f"{name}.{EARLIER_STEPS}",)
            self.schedule("trial_end", Assign(name, f"{EARLIER_STEPS} += int({steps})"))
            self.finish_group(name)

    def _clock_group(self, name: str) -> str:
        return name if name in self.groups else self._clock_group(self.projections[name].post)

    def plan(self) -> Plan:
        """Finish the plan and return it."""
        if self.timing.between != "reset":
            self._count_earlier_steps()
        predicted = [link.predicted for link in self.links if link.predicted]
        errors = [link.summed_error for link in self.links if link.summed_error]
        results = (*self.counts, *predicted, *errors)
        for key in results:
            group, _, identifier = key.partition(".")
            self.schedule("trial_end", Assign(group, f"{identifier} = 0"))
        # A link with no feedback exists for its prediction, which is wanted with learning off too.
        reads_out = any(link.E is None for link in self.links)
        self._check_time_courses_for_exact_method()
        plan = Plan(
            groups=tuple(self.groups.values()),
            dt=float(self.timing.dt),
            connections=tuple(self.connections),
            projections=tuple(self.projections.values()),
            schedule=self.graph.schedule,
            operations=(*self.drives, *self.operations),
            pending=tuple(self.pending),
            resets=self.timing.between == "reset",
            feeds=tuple(self.feeds),
            step_feeds=tuple(self.step_feeds),
            switches=tuple(self.switches),
            trial_lengths=tuple(self.trial_lengths),
            learning_results=results,
            frozen_results=(*self.counts, *predicted) if reads_out else tuple(self.counts),
            links=tuple(self.links),
            event_driven_updates=dict(self.event_driven_updates),
            addresses=dict(self.addresses),
        )
        batched = {matrix.name for matrix in self.connections if self.timing.batch or matrix.shared}
        return in_batches(plan, self.timing.batch or 1, batched, self.limits) if batched else plan
