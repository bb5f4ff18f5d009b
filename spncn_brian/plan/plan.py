"""A whole circuit as back ends see it."""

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
    #: The trials for which weights stand still, or 0 if they never do, and the variables that
    #: gather changes until then.
    batch: int = 0
    pending: tuple[str, ...] = ()
    #: Whether each trial starts from the initial state.
    resets: bool = False
    #: Variables that are given a value for each trial, and those given one for each step.
    feeds: tuple[str, ...] = ()
    step_feeds: tuple[str, ...] = ()
    #: Those that are 1 with learning on and 0 with it off, and those that hold a trial's steps.
    switches: tuple[str, ...] = ()
    trial_lengths: tuple[str, ...] = ()
    #: Variables that are commonly read at the end of a trial, with and without learning.
    learning_results: tuple[str, ...] = ()
    frozen_results: tuple[str, ...] = ()
    links: tuple[LinkRoles, ...] = ()
    #: For each connection with event-driven variables, what solves them up to ``present_step``.
    event_driven_updates: Mapping[str, tuple[Statements, ...]] = field(
        default_factory=dict, repr=False
    )
    #: What users call each variable, and the keys that this stands for.
    addresses: Mapping[str, tuple[str, ...]] = field(default_factory=dict, repr=False)

    def _in_slots(self, *slots: Slot) -> tuple[Operation, ...]:
        return tuple(work for slot in slots for work in self.operations if work.slot == slot)

    @cached_property
    def before_neurons(self) -> tuple[Operation, ...]:
        """The slot in which links work before the neurons are advanced."""
        return self._in_slots("before_groups")

    @cached_property
    def after_neurons(self) -> tuple[Operation, ...]:
        """That in which they work once the neurons have fired."""
        return self._in_slots("end")

    @cached_property
    def step(self) -> tuple[Operation, ...]:
        """All the work of a time step, in order."""
        work: list[Operation] = [
            kind(group.name, slot=slot, order=order)
            for group in self.groups
            for kind, (slot, order) in zip((Advance, Fire, Reset), group.times, strict=True)
            if group.threshold or kind is Advance
        ]
        work += (operation for operation in self.operations if operation.slot not in BETWEEN_TRIALS)
        slots = all_slots(self.schedule)
        return tuple(sorted(work, key=lambda piece: (slots.index(piece.slot), piece.order)))

    @cached_property
    def step_operations(self) -> tuple[Operation, ...]:
        """That work, less the groups' own."""
        return tuple(work for work in self.step if not isinstance(work, GroupOperation))

    @cached_property
    def pathways(self) -> tuple[Pathway, ...]:
        """Those of all projections."""
        return tuple(work for work in self.step if isinstance(work, Pathway))

    def between(
        self, first: type[GroupOperation], last: type[GroupOperation], group: str
    ) -> list[Operation]:
        """The operations that run between two things that a group does."""
        edges = [
            n for n, w in enumerate(self.step) if isinstance(w, first | last) and w.owner == group
        ]
        within = self.step[edges[0] : edges[-1]] if edges else ()
        return [work for work in within if not isinstance(work, GroupOperation)]

    def runs_before_threshold(self, pathway: Pathway) -> bool:
        """Whether a pathway runs before its source fires, and so acts a step later."""
        source = self.projection(pathway.owner).group(pathway.side)
        # With learning off its code may be another.
        place = next(n for n, work in enumerate(self.step) if work.name == pathway.name)
        return any(isinstance(work, Fire) and work.owner == source for work in self.step[place:])

    @cached_property
    def trial_end(self) -> tuple[Operation, ...]:
        """What runs at the end of a trial, once its results have been read."""
        return self._in_slots("trial_end")

    @cached_property
    def batch_end(self) -> tuple[Operation, ...]:
        """What runs at the end of a batch."""
        return self._in_slots("batch_end")

    @cached_property
    def event_driven_reads(self) -> dict[str, set[str]]:
        """For each connection, the keys on which its event-driven variables depend."""
        found = {}
        for name, operations in self.event_driven_updates.items():
            found[name] = set().union(*(work.reads(self) for work in operations))
            if pooled := getattr(self.owners[name], "pooled", ()):
                equations = self.owners[name].equations
                read = syntax.names_in(*(equations[spelling].expr.code for spelling in pooled))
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
        """The keys of the weights, and of whatever else each synapse has."""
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
        """Text that is the same for two plans if only their parameters' values differ."""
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
        """Where each relay's spikes come from."""
        return {group.name: group.relay for group in self.groups if group.relay}

    @cached_property
    def in_flight(self) -> dict[str, Relay]:
        """The arrays that hold the last steps' spikes for each relay with a delay, oldest first."""
        held = (found for found in self.variables.values() if found.kind is Kind.IN_FLIGHT)
        return {variable.key: self.relays[variable.owner] for variable in held}

    def has_independent_samples(self, learning: bool) -> bool:
        """Whether no sample of a job depends on an earlier one."""
        rule_remembers = any(
            owner.kept for owner in self.owners.values() if not isinstance(owner, Group)
        )
        return self.resets and not (
            learning and (not self.batch or self.switches or rule_remembers)
        )

    def owner(self, name: str) -> Owner:
        """The group or the connection of this name, or the owner of the variable with this key."""
        return self.owners[name if name in self.owners else self.variables[name].owner]

    def group(self, name: str) -> Group:
        """As `owner`, for a group."""
        return cast(Group, self.owner(name))

    def connection(self, name: str) -> Connection:
        """As `owner`, for a connection."""
        return cast(Connection, self.owner(name))

    def projection(self, name: str) -> SparseConnection:
        """As `owner`, for a projection's synapses."""
        return cast(SparseConnection, self.owner(name))

    def groups_of(self, name: str) -> set[str]:
        """A group, or those that a connection joins."""
        owner = self.owners[name]
        if isinstance(owner, Group):
            return {name}
        return self.groups_of(owner.pre) | self.groups_of(owner.post)

    def clock_group(self, name: str) -> str:
        """The group whose clock and seed an owner's code reads: itself, or the one it leads to."""
        owner = self.owners[name]
        return name if isinstance(owner, Group) else self.clock_group(owner.post)

    def earlier_steps_for(self, owner: str) -> str | None:
        """The key of the steps that earlier trials have had, if an owner's code counts on them."""
        key = f"{self.clock_group(owner)}.{EARLIER_STEPS}"
        return key if key in self.variables else None

    def visible_from(self, name: str) -> dict[str, Variable]:
        """The variable behind each name in the code of a group or a connection."""
        owner = self.owners[name]
        visible = dict(owner.variables)
        if not isinstance(owner, Group):
            for side in (owner.rows, owner.columns) if isinstance(owner, Connection) else SIDES:
                of_side = self.owners[owner.group(side)].variables.items()
                visible |= {f"{spelling}_{side}": variable for spelling, variable in of_side}
        return visible

    def keys_of(self, owner: str, names: Iterable[str]) -> set[str]:
        """The keys of those names in an owner's code that are variables."""
        visible = self.visible_from(owner)
        return {visible[name].key for name in names if name in visible}

    def pending_of(self, link: LinkRoles) -> tuple[str, str] | None:
        """The pending changes of a link's W and E, if both have some."""
        matrices = [self.connection(name) for name in link.matrices]
        if len(matrices) < 2 or not all(matrix.pending for matrix in matrices):
            return None
        return matrices[0].learning_key, matrices[1].learning_key

    def shape(self, key: str) -> tuple[int, int]:
        """The rows and columns of one of a connection's matrices."""
        connection, (height, width) = self.connection(key), self.block(key)
        return height * (1 if connection.is_shared(key) else connection.places), width

    def block(self, key: str) -> tuple[int, int]:
        """The rows and columns of one place of a connection."""
        connection = self.connection(key)
        ends = map(connection.group, (connection.rows, connection.columns))
        rows, columns = (self.group(end).size // connection.places for end in ends)
        return rows, columns

    def synaptic_symbols(
        self, connection: Connection | SparseConnection, code: str
    ) -> syntax.Symbols:
        """What Brian2's parsers need to know of the names in a connection's code."""
        known = syntax.symbols(connection.equations, code)
        for side in SIDES:
            end = self.owners[connection.group(side)]
            known |= syntax.symbols(end.equations, suffix=f"_{side}")
            if isinstance(end, Group) and end.refractory:
                known[f"not_refractory_{side}"] = known["not_refractory"]
        return known
