"""Reads a whole Brian2 network as parts, along with its state if it has already run."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from brian2 import BrianObject, CodeRunner, Group, PoissonGroup, SpikeGeneratorGroup, Synapses

from spncn_brian.backends.from_brian import groups, kinds
from spncn_brian.backends.from_brian.links import from_link, linked_names
from spncn_brian.backends.from_brian.namespaces import Namespace
from spncn_brian.backends.from_brian.queues import InFlight, spikes_in_flight
from spncn_brian.backends.from_brian.refusals import ScriptError, refusal
from spncn_brian.backends.from_brian.schedule import Schedule
from spncn_brian.backends.from_brian.synapses import from_synapses, last_update_steps
from spncn_brian.backends.from_brian.unused_warning import count_as_used
from spncn_brian.errors import InputError, suggestion
from spncn_brian.language.specification import Part
from spncn_brian.language.values import Settings
from spncn_brian.plan.plan import Plan


def _with_contained(objects: Iterable[BrianObject]) -> Iterator[BrianObject]:
    for member in objects:
        yield member
        yield from _with_contained(member.contained_objects)


class Imported:
    """The parts of a network that has run until ``now``, in seconds.

    Each object has to be read as a part or as a piece of one, or else be a monitor. Any other is
    refused.
    """

    def __init__(
        self,
        objects: Iterable[BrianObject],
        slots: Sequence[str],
        now: float,
        namespace: Settings,
        learned: Sequence[str],
        is_precision_chosen: bool,
    ) -> None:
        members = {member.id: member for member in _with_contained(objects)}.values()
        count_as_used(members)
        for name, count in Counter(member.name for member in members).items():
            if count > 1:
                raise refusal({name: ScriptError("two objects have this name; rename one")})
        self.schedule = Schedule(members, slots, now)
        self._owners = {
            member.name: member
            for member in self.schedule.objects
            if isinstance(member, (*kinds.GROUPS, Synapses))
        }
        self._namespace, self._learned = namespace, self._by_owner(learned)
        self._in_flight: dict[tuple[str, str], InFlight] = {}
        self.parts: list[Part] = []
        reasons: dict[str, InputError] = {}
        for name, owner in self._owners.items():
            try:
                kinds.require_readable(owner)
                kinds.require_storable(owner, is_precision_chosen)
                self.parts += self._parts_of(owner)
            except InputError as error:
                reasons[name] = error
        for member in self.schedule.objects:
            # The pieces of a refused group would only repeat its refusal.
            owner = kinds.whole(member.group) if isinstance(member, CodeRunner) else member
            try:
                if member.name not in self._owners and owner.name not in reasons:
                    self._require_accounted_for(member)
            except InputError as error:
                reasons[member.name] = error
        if reasons:
            raise refusal(reasons)

    def _by_owner(self, learned: Sequence[str]) -> dict[str, list[str]]:
        synapses = (owner for owner in self._owners.values() if isinstance(owner, Synapses))
        choices = [
            f"{owner.name}.{name}"
            for owner in synapses
            for name in (*owner.equations, *(owner.event_driven or ()))
        ]
        found: dict[str, list[str]] = {}
        for address in learned:
            if address not in choices:
                remedy = suggestion(address, choices) if choices else "take it out."
                raise ScriptError(f"learned names {address!r}, which no Synapses have; {remedy}")
            owner, name = address.split(".")
            found.setdefault(owner, []).append(name)
        return found

    def _require_present(self, needed: Group) -> None:
        group = kinds.whole(needed)
        if not any(owner.id == group.id for owner in self._owners.values()):
            raise InputError(
                f"it needs {group.name}, which is not among the network's neurons and synapses; "
                "add that"
            )

    def _parts_of(self, owner: Group) -> list[Part]:
        names, schedule = Namespace(owner, self._namespace), self.schedule
        if isinstance(owner, SpikeGeneratorGroup):
            return [groups.from_spike_generator(owner, schedule)]
        if isinstance(owner, PoissonGroup):
            return [groups.from_poisson_group(owner, names, schedule)]
        if isinstance(owner, Synapses):
            self._require_present(owner.source)
            self._require_present(owner.target)
            projection = from_synapses(owner, names, schedule, self._learned.get(owner.name, ()))
            for pathway in owner._pathways:
                spikes = spikes_in_flight(pathway, schedule.dt)
                self._in_flight[owner.name, pathway.objname] = spikes
            return [projection]
        parts: list[Part] = [groups.from_neuron_group(owner, names, schedule)]
        for name in linked_names(owner):
            self._require_present(owner.variables[name].owner)
            parts.append(from_link(owner, name, schedule))
        return parts

    def _require_accounted_for(self, member: BrianObject) -> None:
        """Refuse code that Brian2 would run, and that no part has taken."""
        kinds.require_readable(member)
        is_work = isinstance(member, CodeRunner) and not isinstance(member, kinds.MONITORS)
        if is_work and member.name not in self.schedule.taken:
            self._require_present(member.group)
            raise InputError(
                f"a circuit cannot run this {type(member).__name__} for {member.group.name}; take "
                "it out"
            )

    def last_updates(self) -> dict[str, np.ndarray]:
        """By projection, return the step of each synapse's last event, unless all are new."""
        is_flying = any(len(spikes.ages) for spikes in self._in_flight.values())
        return {
            name: last_update_steps(owner, self.schedule.dt)
            for name, owner in self._owners.items()
            if isinstance(owner, Synapses) and owner.event_driven is not None
            if self.schedule.step or is_flying or owner.variables["lastupdate"].get_value().any()
        }

    def fill_in(self, plan: Plan, arrays: Mapping[str, np.ndarray]) -> None:
        """Write the state that parts cannot hold: the last spikes, and those in flight."""
        for group in plan.groups:
            owner = self._owners[group.name]
            if group.refractory:
                is_free = owner.variables["not_refractory"].get_value()
                arrays[f"{group.name}.not_refractory"][:] = is_free
                arrays[f"{group.name}.lastspike"][:] = groups.last_spike_steps(owner, plan.dt)
            if group.threshold:
                arrays[f"{group.name}.s"][owner.spikes] = 1
        for pathway in plan.pathways:
            projection, runs_early = (
                plan.projection(pathway.owner),
                plan.runs_before_threshold(pathway),
            )
            sources = projection.neurons[pathway.side] or range(0)
            rows = arrays[pathway.queue].reshape(-1, len(sources))
            if spikes := self._in_flight.get((pathway.owner, pathway.pathway)):
                # For a pathway that runs before its source fires, the last row is extra.
                end = len(rows) - 1 if runs_early else len(rows)
                rows[end - spikes.ages, spikes.neurons] = 1
            if runs_early:
                rows[-1] = arrays[f"{projection.group(pathway.side)}.s"][sources]
