"""Builds the ``Synapses`` of dense connections, and the events that trigger their pathways."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from brian2 import Clock, NeuronGroup, Synapses
from brian2.utils.stringtools import word_substitute

from spncn_brian.backends.brian.groups import with_copies
from spncn_brian.backends.brian.layout import connect_places
from spncn_brian.language import syntax
from spncn_brian.plan.connections import Connection
from spncn_brian.plan.operations import Bound, OnSpike, Operation, Sum
from spncn_brian.plan.plan import Plan


def _commute(first: str, second: str) -> bool:
    """Return whether neither code reads a neuron variable that the other one writes."""

    def reads_written(reader: str, writer: str) -> bool:
        shared = {
            name for name in syntax.assigned_names(writer) if name.endswith(("_pre", "_post"))
        }
        return bool(shared & syntax.names_in(reader))

    return not (reads_written(first, second) or reads_written(second, first))


def merged(operations: Sequence[Operation]) -> list[Operation]:
    """Merge consecutive operations for the same spikes into one pathway, where that is safe."""
    joined: list[Operation] = []
    for work in operations:
        last = joined[-1] if joined else None
        if (
            isinstance(last, OnSpike)
            and isinstance(work, OnSpike)
            and (last.owner, last.side) == (work.owner, work.side)
            and _commute(last.code, work.code)
        ):
            joined[-1] = replace(last, code=f"{last.code}\n{work.code}")
        else:
            joined.append(work)
    return joined


def in_matrix(code: str) -> str:
    """Rewrite a plan's code for the ``Synapses`` of a dense connection."""
    return word_substitute(with_copies(code), {"step": "step_pre"})


class Matrices:
    """Supplies the variables, events and ``Synapses`` that the dense connections need.

    Without ``scheduled``, as on GeNN, each side has one pathway, which only spikes set off.
    """

    def __init__(self, plan: Plan, operations: Sequence[Operation], scheduled: bool) -> None:
        self._plan, self._operations, self._scheduled = plan, list(operations), scheduled
        self._sums = [work for work in operations if isinstance(work, Sum)]
        self._bounded = [plan.connection(w.owner) for w in operations if isinstance(w, Bound)]

    def is_sparse(self, operation: Sum) -> bool:
        """Return whether a sum is made by a pathway, from the few neurons that take part."""
        return bool(operation.sparse) and self._scheduled

    def norms(self, group: str) -> list[str]:
        """Return the declarations of the lengths of a group's rows of weights."""
        return [f"norm_of_{m.name} : 1" for m in self._bounded if m.group(m.rows) == group]

    def events(self, group: str) -> dict[str, str]:
        """Return a group's extra events. They test ``s``, which is reset and saved as usual."""
        neurons = self._plan.group(group)
        is_linked = any(group in (matrix.pre, matrix.post) for matrix in self._plan.connections)
        events = {"fired": f"{neurons.pulse} > 0"} if self._scheduled and is_linked else {}
        if neurons.has_wide_spikes:
            events["firing"] = f"{neurons.pulse} > 0"
        for total in filter(self.is_sparse, self._sums):
            if self._plan.connection(total.owner).pre == group:
                events[f"has_{total.sparse}"] = f"{total.sparse} != 0"
        return events

    def _trigger(self, operation: OnSpike) -> str:
        """Return the event for a pathway: the last step's spikes, or this step's."""
        if self._scheduled and operation.slot == "before_groups":
            return "fired"
        source = self._plan.connection(operation.owner).group(operation.side)
        return "firing" if self._plan.group(source).has_wide_spikes else "spike"

    def pathway(self, operation: OnSpike | Sum) -> str:
        """Return a pathway's name. The one that writes to neurons is plain "pre" or "post"."""
        side = getattr(operation, "side", "pre")
        alike = [
            work
            for work in self._operations
            if isinstance(work, OnSpike) and (work.owner, work.side) == (operation.owner, side)
        ]
        reaching = [
            w for w in alike if any(n.endswith("_post") for n in syntax.assigned_names(w.code))
        ]
        is_usual = not self._scheduled or operation in (reaching or alike)[:1]
        return side if is_usual else f"{side}{self._operations.index(operation)}"

    def synapses(
        self, connection: Connection, groups: dict[str, NeuronGroup], clock: Clock, real: np.dtype
    ) -> Synapses:
        """Return the synapses with their pathways and sums, but not yet their values."""
        name, model, events = connection.name, [connection.text], {}
        code: dict[str, dict[str, str]] = {"pre": {}, "post": {}}
        for work in self._operations:
            if isinstance(work, OnSpike) and work.owner == name:
                code[work.side][self.pathway(work)] = in_matrix(work.code)
                events[self.pathway(work)] = self._trigger(work)
        for total in (work for work in self._sums if work.owner == name):
            if self.is_sparse(total):
                code["pre"][self.pathway(total)] = f"{total.target}_post += {total.expression}"
                events[self.pathway(total)] = f"has_{total.sparse}"
            else:
                model.append(f"{total.target}_post = {total.expression} : 1 (summed)")
        if any(matrix.name == name for matrix in self._bounded):
            model.append(f"norm_of_{name}_{connection.rows} = {connection.weight}**2 : 1 (summed)")
        synapses = Synapses(
            groups[connection.pre],
            groups[connection.post],
            "\n".join(model),
            on_pre=code["pre"] or None,
            on_post=code["post"] or None,
            on_event=events,
            namespace={},
            dtype=dict.fromkeys(connection.arrays, real.type),
            clock=clock,
            name=name,
        )
        connect_places(synapses, connection.places)
        return synapses
