"""The plan of a whole circuit, which is all that a back end needs in order to run it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

from spncn_brian.language import syntax
from spncn_brian.parts.ordinary.schedule import SCHEDULE, all_slots
from spncn_brian.plan.connections import SIDES, Connection
from spncn_brian.plan.groups import EARLIER_STEPS, Group, Relay
from spncn_brian.plan.operations import (
    BETWEEN_TRIALS,
    Advance,
    Fire,
    GroupOperation,
    LinkRoles,
    Operation,
    Pathway,
    Reset,
    Slot,
    Statements,
)
from spncn_brian.plan.sparse import SparseConnection
from spncn_brian.plan.variables import Kind, Lifetime, Variable

Owner = Group | Connection | SparseConnection


@dataclass(frozen=True, eq=False)
class Plan:
    """Groups, connections, and the work on them. Variables are named by their keys."""

    groups: tuple[Group, ...]
    #: The time step in seconds.
    dt: float
    connections: tuple[Connection, ...] = ()
    projections: tuple[SparseConnection, ...] = ()
    operations: tuple[Operation, ...] = ()
    schedule: tuple[str, ...] = SCHEDULE
    #: The trials of a batch, during which weights are frozen, or 0 without batches; and the
    #: variables that buffer changes until the batch ends.
    batch: int = 0
    pending: tuple[str, ...] = ()
    #: Whether each trial starts from the initial state.
    resets: bool = False
    #: Variables that are fed a value for each trial, and variables that are fed one for each step.
    feeds: tuple[str, ...] = ()
    step_feeds: tuple[str, ...] = ()
    #: Parameters that are 1 with learning on and 0 with it off, and parameters for a trial's steps.
    switches: tuple[str, ...] = ()
    trial_lengths: tuple[str, ...] = ()
    #: Variables that are commonly read at the end of a trial, with and without learning.
    learning_results: tuple[str, ...] = ()
    frozen_results: tuple[str, ...] = ()
    links: tuple[LinkRoles, ...] = ()
    #: For each connection, the operations that update event-driven variables to ``present_step``.
    event_driven_updates: Mapping[str, tuple[Statements, ...]] = field(
        default_factory=dict, repr=False
    )
    #: The keys behind each address, which is a user's name for a variable.
    addresses: Mapping[str, tuple[str, ...]] = field(default_factory=dict, repr=False)

    def _in_slots(self, *slots: Slot) -> tuple[Operation, ...]:
        return tuple(work for slot in slots for work in self.operations if work.slot == slot)

    @cached_property
    def before_neurons(self) -> tuple[Operation, ...]:
        """The operations in the slot ``before_groups``, where most links do their work."""
        return self._in_slots("before_groups")

    @cached_property
    def after_neurons(self) -> tuple[Operation, ...]:
        """The operations in the slot ``end``, which see the spikes of their own step."""
        return self._in_slots("end")

    @cached_property
    def step(self) -> tuple[Operation, ...]:
        """All operations of a time step, in schedule order."""
        work: list[Operation] = []
        for group in self.groups:
            for kind, when in zip((Advance, Fire, Reset), group.times, strict=True):
                if group.threshold or kind is Advance:
                    work.append(kind(group.name, slot=when.slot, order=when.order))
        work += (operation for operation in self.operations if operation.slot not in BETWEEN_TRIALS)
        slots = all_slots(self.schedule)
        return tuple(sorted(work, key=lambda piece: (slots.index(piece.slot), piece.order)))

    @cached_property
    def step_operations(self) -> tuple[Operation, ...]:
        """The step's operations, without state updates, thresholds and resets."""
        return tuple(work for work in self.step if not isinstance(work, GroupOperation))

    @cached_property
    def pathways(self) -> tuple[Pathway, ...]:
        """The synaptic pathways of all projections, in schedule order."""
        return tuple(work for work in self.step if isinstance(work, Pathway))

    def between(
        self, first: type[GroupOperation], last: type[GroupOperation], group: str
    ) -> list[Operation]:
        """Return the operations between two of a group's state update, threshold and reset."""
        edges = [
            position
            for position, work in enumerate(self.step)
            if isinstance(work, first | last) and work.owner == group
        ]
        within = self.step[edges[0] : edges[-1]] if edges else ()
        return [work for work in within if not isinstance(work, GroupOperation)]

    def runs_before_threshold(self, pathway: Pathway) -> bool:
        """Return whether a pathway runs before its source fires, and so acts a step later."""
        source = self.projection(pathway.owner).group(pathway.side)
        # The pathway is found by name, as its code differs when learning is off.
        place = next(n for n, work in enumerate(self.step) if work.name == pathway.name)
        return any(isinstance(work, Fire) and work.owner == source for work in self.step[place:])

    @cached_property
    def trial_end(self) -> tuple[Operation, ...]:
        """The operations that run at the end of a trial, once its results have been read."""
        return self._in_slots("trial_end")

    @cached_property
    def batch_end(self) -> tuple[Operation, ...]:
        """The operations that run at the end of a batch."""
        return self._in_slots("batch_end")

    @cached_property
    def event_driven_reads(self) -> dict[str, set[str]]:
        """For each connection, the keys on which its event-driven variables depend."""
        found = {}
        for name, operations in self.event_driven_updates.items():
            found[name] = set().union(*(work.reads(self) for work in operations))
            owner = self.owners[name]
            if isinstance(owner, SparseConnection):
                equations = owner.equations
                read = syntax.names_in(
                    *(equations[identifier].expr.code for identifier in owner.pooled)
                )
                found[name] |= self.keys_of(name, read)
        return found

    @cached_property
    def owners(self) -> dict[str, Owner]:
        """The groups and the connections by name."""
        owners: tuple[Owner, ...] = (*self.groups, *self.connections, *self.projections)
        return {owner.name: owner for owner in owners}

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """Every variable by its key."""
        owners = self.owners.values()
        return {found.key: found for owner in owners for found in owner.variables.values()}

    @cached_property
    def per_synapse(self) -> frozenset[str]:
        """The keys of the dense connections' weights and other per-synapse variables."""
        variables = self.variables.items()
        return frozenset(key for key, found in variables if found.kind is Kind.PER_SYNAPSE)

    @cached_property
    def persistent_keys(self) -> frozenset[str]:
        """The keys of the synapses' arrays that only learning changes."""
        sparse = (found for found in self.variables.values() if found.kind is Kind.SPARSE)
        return self.per_synapse | {v.key for v in sparse if v.lifetime is not Lifetime.TRIAL}

    @cached_property
    def transient(self) -> tuple[Variable, ...]:
        """The variables of groups and projections that a reset returns to their start."""
        owners: tuple[Group | SparseConnection, ...] = (*self.groups, *self.projections)
        return tuple(owner.variables[name] for owner in owners for name in owner.transient)

    @cached_property
    def signature(self) -> str:
        """Text that is equal for two plans that differ only in their parameters' values."""
        owners = self.owners.values()
        return repr(self) + "".join(f"{owner.text}{list(owner.initial)}" for owner in owners)

    @cached_property
    def scalars(self) -> dict[str, float]:
        """The value in SI units of every parameter that is a single number."""
        return {
            f"{owner.name}.{name}": float(value)
            for owner in self.owners.values()
            for name, value in owner.parameters.items()
            if not syntax.varies(value)
        }

    @cached_property
    def layers(self) -> tuple[Group, ...]:
        """The hidden layers."""
        return tuple(group for group in self.groups if group.role == "layer")

    @cached_property
    def relays(self) -> dict[str, Relay]:
        """The source and the routes of each relay, by the name of its group."""
        return {group.name: group.relay for group in self.groups if group.relay}

    @cached_property
    def in_flight(self) -> dict[str, Relay]:
        """Each delayed relay, by the key of its source's recent spikes (oldest first)."""
        return {
            key: self.relays[variable.owner]
            for key, variable in self.variables.items()
            if variable.kind is Kind.IN_FLIGHT
        }

    def has_independent_samples(self, learning: bool) -> bool:
        """Return whether no sample of a job depends on an earlier one."""
        if not self.resets:
            return False
        if not learning:
            return True
        synapses = (owner for owner in self.owners.values() if not isinstance(owner, Group))
        has_learned_variables = any(owner.kept for owner in synapses)
        return self.batch > 0 and not self.switches and not has_learned_variables

    def owner(self, name: str) -> Owner:
        """Return a group or a connection, given its name or the key of one of its variables."""
        return self.owners[name if name in self.owners else self.variables[name].owner]

    def group(self, name: str) -> Group:
        """Return a group, given its name or the key of one of its variables."""
        return cast(Group, self.owner(name))

    def connection(self, name: str) -> Connection:
        """Return a dense connection, given its name or the key of one of its variables."""
        return cast(Connection, self.owner(name))

    def projection(self, name: str) -> SparseConnection:
        """Return a projection's synapses, given their name or the key of a variable."""
        return cast(SparseConnection, self.owner(name))

    def groups_of(self, name: str) -> set[str]:
        """Return a group's own name, or the names of the groups that a connection joins."""
        owner = self.owners[name]
        if isinstance(owner, Group):
            return {name}
        return self.groups_of(owner.pre) | self.groups_of(owner.post)

    def clock_group(self, name: str) -> str:
        """Return the group whose clock and seed an owner's code reads: its final target."""
        owner = self.owners[name]
        return name if isinstance(owner, Group) else self.clock_group(owner.post)

    def earlier_steps_for(self, owner: str) -> str | None:
        """Return the key of the step count of earlier trials, if an owner's code has one."""
        key = f"{self.clock_group(owner)}.{EARLIER_STEPS}"
        return key if key in self.variables else None

    def visible_from(self, name: str) -> dict[str, Variable]:
        """Return the variable behind each name in the code of a group or a connection."""
        owner = self.owners[name]
        visible = dict(owner.variables)
        if not isinstance(owner, Group):
            for side in (owner.rows, owner.columns) if isinstance(owner, Connection) else SIDES:
                of_side = self.owners[owner.group(side)].variables.items()
                visible |= {f"{identifier}_{side}": variable for identifier, variable in of_side}
        return visible

    def keys_of(self, owner: str, names: Iterable[str]) -> set[str]:
        """Return the keys of the variables among some names in an owner's code."""
        visible = self.visible_from(owner)
        return {visible[name].key for name in names if name in visible}

    def pending_of(self, link: LinkRoles) -> tuple[str, str] | None:
        """Return the keys of the pending changes of a link's W and E, if both have some."""
        matrices = [self.connection(name) for name in link.matrices]
        if len(matrices) < 2 or not all(matrix.pending for matrix in matrices):
            return None
        return matrices[0].learning_key, matrices[1].learning_key

    def shape(self, key: str) -> tuple[int, int]:
        """Return the rows and columns of one of a connection's matrices."""
        connection = self.connection(key)
        rows, columns = self.block(key)
        return rows if connection.is_shared(key) else rows * connection.places, columns

    def block(self, key: str) -> tuple[int, int]:
        """Return the rows and columns of one place of a connection."""
        connection = self.connection(key)
        rows = self.group(connection.group(connection.rows)).size
        columns = self.group(connection.group(connection.columns)).size
        return rows // connection.places, columns // connection.places

    def synaptic_symbols(
        self, connection: Connection | SparseConnection, code: str
    ) -> syntax.Symbols:
        """Return the symbol table with which Brian2 parses a connection's code."""
        known = syntax.symbols(connection.equations, code)
        for side in SIDES:
            end = self.owners[connection.group(side)]
            known |= syntax.symbols(end.equations, suffix=f"_{side}")
            if isinstance(end, Group) and end.refractory:
                known[f"not_refractory_{side}"] = known["not_refractory"]
        return known
