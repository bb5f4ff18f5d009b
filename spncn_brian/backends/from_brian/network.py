"""A whole Brian2 network as parts, and what it holds besides if it has already run."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from brian2 import (
    BrianObject,
    CodeRunner,
    EventMonitor,
    NetworkOperation,
    NeuronGroup,
    PoissonGroup,
    PopulationRateMonitor,
    SpatialNeuron,
    SpikeGeneratorGroup,
    StateMonitor,
    Subgroup,
    Synapses,
)

from spncn_brian.backends.from_brian.groups import (
    from_neuron_group,
    from_poisson_group,
    from_spike_generator,
)
from spncn_brian.backends.from_brian.objects import Reader, as_end, is_regular, owner_name
from spncn_brian.backends.from_brian.synapses import from_synapses, spikes_in_flight
from spncn_brian.errors import InputError, suggestion
from spncn_brian.language.specification import Part
from spncn_brian.language.values import Settings
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.state import NEVER

_MONITORS = (StateMonitor, EventMonitor, PopulationRateMonitor)
_GROUPS = (NeuronGroup, PoissonGroup, SpikeGeneratorGroup)


def _with_contained(objects: Iterable[BrianObject]) -> Iterator[BrianObject]:
    for member in objects:
        if not isinstance(member, _MONITORS):
            yield member
            yield from _with_contained(member.contained_objects)


def _own_work(owner: BrianObject) -> list[BrianObject]:
    """The objects that Brian2 itself has put into a group or into some synapses."""
    return [
        o
        for o in owner.contained_objects
        if isinstance(o, CodeRunner) and type(o) is not CodeRunner
    ]


class Imported:
    """The parts of a network that has run until ``now``, in seconds."""

    def __init__(
        self,
        objects: Iterable[BrianObject],
        schedule: Sequence[str],
        now: float,
        namespace: Settings,
        learned: Sequence[str],
    ) -> None:
        members = {member.id: member for member in _with_contained(objects)}.values()
        self._owners = {o.name: o for o in members if isinstance(o, (*_GROUPS, Synapses))}
        groups = [owner for owner in self._owners.values() if isinstance(owner, _GROUPS)]
        if not groups:
            raise InputError(
                "The network has no neurons; give from_brian a Network that has a group."
            )
        steps = Counter(float(group.clock.dt) for group in groups)
        self.dt = min(steps, key=lambda dt: (-steps[dt], dt))
        self.step = round(now / self.dt)
        self._reader = Reader(members, schedule, namespace, self.dt)
        self._learned = self._by_owner(learned)
        self.parts: list[Part] = []
        known = {work.name for owner in self._owners.values() for work in _own_work(owner)}
        refusals = [
            f"{name}: two objects have this name"
            for name, n in Counter(o.name for o in members).items()
            if n > 1
        ]
        for member in self._reader.objects:
            try:
                if member.name in self._owners:
                    self.parts.append(self._part(member, now))
                elif member.name not in known:
                    self._require_harmless(member)
            except InputError as error:
                refusals.append(f"{member.name}: {str(error).rstrip('.')}")
        if refusals:
            raise InputError("from_brian cannot take " + ". Nor ".join(refusals) + ".")

    def _by_owner(self, learned: Sequence[str]) -> dict[str, list[str]]:
        synapses = (owner for owner in self._owners.values() if isinstance(owner, Synapses))
        choices = [
            f"{o.name}.{name}"
            for o in synapses
            for name in {**o.equations, **(o.event_driven or {})}
        ]
        found: dict[str, list[str]] = {}
        for address in learned:
            if address not in choices:
                remedy = suggestion(address, choices) if choices else "take it out."
                raise InputError(f"learned names {address!r}, which no Synapses have; {remedy}")
            owner, name = address.split(".")
            found.setdefault(owner, []).append(name)
        return found

    def _require_present(self, name: str) -> None:
        if name not in self._owners:
            raise InputError(f"it needs {name}, which is not among the network's groups; add that")

    def _part(self, owner: BrianObject, now: float) -> Part:
        if isinstance(owner, SpatialNeuron):
            raise InputError("it is a SpatialNeuron, and only point neurons can be run")
        if isinstance(owner, Synapses):
            for end in (owner.source, owner.target):
                self._require_present(as_end(end).partition("[")[0])
            return from_synapses(self._reader, owner, self._learned.get(owner.name, ()))
        if isinstance(owner, SpikeGeneratorGroup):
            return from_spike_generator(self._reader, owner, now)
        if isinstance(owner, PoissonGroup):
            return from_poisson_group(self._reader, owner)
        return from_neuron_group(self._reader, owner)

    def _require_harmless(self, member: BrianObject) -> None:
        """Any other object must be work that its owner has taken up, or do nothing."""
        if isinstance(member, Subgroup) or not member.active:
            return
        if is_regular(member):
            self._require_present(owner_name(member))
        elif isinstance(member, NetworkOperation):
            raise InputError(
                "it is a Python callback; do its work between the calls of a Simulator"
            )
        elif type(member).run is not BrianObject.run or isinstance(member, CodeRunner):
            raise InputError(f"a {type(member).__name__} has no counterpart here; take it out")

    def last_updates(self) -> dict[str, np.ndarray]:
        """By projection, the step of each synapse's last event, if that may matter."""
        return {
            name: np.rint(owner.variables["lastupdate"].get_value() / self.dt)
            for name, owner in self._owners.items()
            if isinstance(owner, Synapses) and owner.event_driven is not None
            if self.step or owner.variables["lastupdate"].get_value().any()
        }

    def fill_in(self, plan: Plan, arrays: Mapping[str, np.ndarray]) -> None:
        """Put in what parts cannot say: the last spikes, and those in flight."""
        for group in plan.groups:
            variables = self._owners[group.name].variables
            if group.refractory:
                times = variables["lastspike"].get_value()
                # Brian2 has -1e4 s for never.
                steps = np.where(times <= -1e4, NEVER, np.rint(times / self.dt).clip(NEVER))
                arrays[f"{group.name}.lastspike"][:] = steps
                arrays[f"{group.name}.not_refractory"][:] = variables["not_refractory"].get_value()
            if self.step and group.threshold:
                fired = variables["_spikespace"].get_value()
                arrays[f"{group.name}.s"][fired[: fired[-1]]] = 1
        for pathway in plan.pathways if self.step else ():
            projection, is_early = plan.projection(pathway.owner), plan.is_early(pathway)
            sources = projection.neurons[pathway.side] or range(0)
            rows = arrays[pathway.queue].reshape(-1, len(sources))
            neurons, ages = spikes_in_flight(
                getattr(self._owners[pathway.owner], pathway.pathway), self.dt
            )
            rows[len(rows) - is_early - ages, neurons] = 1
            if is_early:
                rows[-1] = arrays[f"{projection.group(pathway.side)}.s"][sources]
