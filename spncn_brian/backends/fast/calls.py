"""Turns each operation into a call in C++, and gathers the loops and arguments that it needs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import ClassVar

from spncn_brian.backends.codegen.draws import SEEDS
from spncn_brian.backends.fast.blocks import tests_as_it_advances
from spncn_brian.backends.fast.liveness import Blocks
from spncn_brian.backends.fast.methods import Methods
from spncn_brian.backends.fast.translate import Block, Body
from spncn_brian.plan.operations import (
    Advance,
    Assign,
    Bound,
    Copy,
    Fire,
    Mean,
    OnSpike,
    Operation,
    Pathway,
    Reset,
    SparseSum,
    SparseUpdate,
    Statements,
    Sum,
    SumBack,
    Transfer,
    Update,
)
from spncn_brian.plan.plan import Plan

_CLOCK = {"t": "step * job.dt", "dt": "job.dt", "step": "step", "sample": "sample"}


class Slots(dict[str, int]):
    """Numbers names in the order of their first use."""

    def __missing__(self, name: str) -> int:
        return self.setdefault(name, len(self))


@dataclass
class Loop:
    """One generated function. ``kind`` names its macro in the template."""

    kind: str
    owner: str
    body: Body
    #: C++ for each parameter that the body reads.
    values_by_name: dict[str, str]
    details: dict[str, object]


class Calls:
    """In C++, a group or a connection is its name and then ``_``, and so is never a keyword."""

    def __init__(
        self, plan: Plan, methods: Methods, blocks: Blocks, live: set[str], tiled: Iterable[str]
    ) -> None:
        self.plan, self.methods, self._blocks, self.live = plan, methods, blocks, live
        self._tiled = set(tiled)
        self.arrays, self.scalars = Slots(), Slots()
        self.loops: list[Loop] = []

    def of(self, operation: Operation) -> str:
        """The C++ that does an operation, or "" if no result depends on it."""
        call = self._CALLS[type(operation)](self, operation).strip()
        every = operation.every if isinstance(operation, Statements) else 1
        return f"if (step % {every} == 0) {call}" if call and every > 1 else call

    def scalar(self, name: str) -> str:
        """The C++ for a number that arrives with the job."""
        return f"job.scalars[{self.scalars[name]}]"

    def _real(self, name: str) -> str:
        return f"reals({self.arrays[name]})"

    def _value(self, owner: str, name: str) -> str:
        if name in _CLOCK:
            return _CLOCK[name]
        if name == "N":
            return f"{owner}_.size"
        if name in SEEDS:
            return self.scalar(f"{self.plan.last_target(owner)}.{name}")
        return self.scalar(self.plan.visible_from(owner)[name].key)

    def _loop(self, kind: str, owner: str, block: Block, **details: object) -> str:
        body = block.body(self.live)
        if not body.writes and not any("x__result" in line for line in body.vector):
            return ""
        values = {name: self._value(owner, name) for name in body.parameters}
        self.loops.append(Loop(kind, owner, body, values, details))
        return f"{kind}_{len(self.loops)}();"

    def _testing(self, name: str, block: Block) -> str:
        """A pass over a group that finds its spikes."""
        group = self.plan.group(name)
        if group.competition or name in self._tiled:
            # With no competition, a tile has room for all to win.
            winners = self.scalar(f"{name}:winners") if group.competition else f"{name}_.size"
            return self._loop("compete", name, block, winners=f"int({winners})")
        return self._loop("update", name, block)

    def _advance(self, operation: Advance) -> str:
        name, (block,) = operation.owner, self._blocks[operation]
        if tests_as_it_advances(self.plan, self.plan.group(name)):
            call = self._testing(name, block)
        else:
            call = self._loop("assign", name, block, neurons=None)
        if f"{name}.s" in self.live:
            call += f" {name}_.clear_previous({self._real(f'{name}.s')});"
        return call

    def _fire(self, operation: Fire) -> str:
        name, (test, marking) = operation.owner, self._blocks[operation]
        if relay := self.plan.relays.get(name):
            arrived = self._real(f"{name}.{relay.arrived}") if relay.routes.merges else "nullptr"
            deliver = "deliver_to_tile" if name in self._tiled else "deliver"
            calls = [f"{name}_relay.{deliver}(step, {arrived});"]
        else:
            calls = [self._testing(name, test)]
        calls.append(self._loop("reset", name, marking))
        for number, pathway in enumerate(self.plan.pathways):
            if self.plan.projection(pathway.owner).group(pathway.side) == name:
                calls.append(f"queue{number}.send();")
        return " ".join(filter(None, calls))

    def _reset(self, operation: Reset) -> str:
        name = operation.owner
        call = self._loop("reset", name, self._blocks[operation][0])
        readings = (*self.methods.followed, *self.methods.pulsed)
        errors = filter(None, (reading.error or reading.pulsed for reading in readings))
        uneven = {self.plan.variables[e.trace].owner: e.trace for e in errors if not e.additive}
        if name in uneven:
            call = f"{name}_.note_jumps({self._real(uneven[name])}, [&] {{ {call} }});"
        if self.plan.group(name).has_wide_spikes:
            call += f" {name}_.collect_pulses({self._real(f'{name}.s')});"
        return call

    def _statements(self, kind: str, operation: Statements | SparseSum, **details: object) -> str:
        return self._loop(kind, operation.owner, self._blocks[operation][0], **details)

    def _assign(self, operation: Assign) -> str:
        return self._statements("assign", operation, neurons=operation.neurons)

    def _pathway(self, operation: Pathway) -> str:
        number = [pathway.name for pathway in self.plan.pathways].index(operation.name)
        return self._statements("pathway", operation, pathway=operation, queue=f"queue{number}")

    def _sparse_update(self, operation: SparseUpdate) -> str:
        return self._statements("each_synapse", operation)

    def _sparse_sum(self, operation: SparseSum) -> str:
        (target,) = operation.writes(self.plan)
        if target not in self.live:
            return ""
        return self._statements("summed", operation, side=operation.side, into=self._real(target))

    def _update(self, operation: Update) -> str:
        connection = self.plan.connection(operation.owner)
        return self._statements("everywhere", operation, connection=connection)

    def _on_spike(self, operation: OnSpike) -> str:
        name, connection = operation.owner, self.plan.connection(operation.owner)
        call = self._statements("on_spike", operation, connection=connection, side=operation.side)
        if connection.pending:
            return self._unless_twins(name, call)
        learns = operation.plastic and name in self.methods.changing
        return self._announced(name, call, "learned") if learns else call

    def _bound(self, operation: Bound) -> str:
        name = operation.owner
        call = f"{name}_.bound({self._value(name, 'bound')}, shrink);"
        return self._announced(name, call, "bounded")

    def _transfer(self, operation: Transfer, call: str) -> str:
        """A call with the operation's ``source``, ``target`` and ``group`` filled in."""
        if operation.target not in self.live:
            return ""
        source, target = self._real(operation.source), self._real(operation.target)
        group = self.plan.variables[operation.source].owner
        return call.format(source=source, target=target, group=group)

    def _copy(self, operation: Copy) -> str:
        source, target = map(self.plan.group, (operation.source, operation.target))
        if source.size < target.size:
            return self._transfer(
                operation, f"std::fill_n({{target}}, {target.name}_.size, *{{source}});"
            )
        return self._transfer(operation, "copy({source}, {group}_.size, {target});")

    def _sum_back(self, operation: SumBack) -> str:
        return self._transfer(operation, "{group}_relay.sum_back({source}, {target});")

    def _mean(self, operation: Mean) -> str:
        if operation.over == "all":
            return self._transfer(operation, "mean({source}, {group}_.size, {target});")
        places = self.scalar(f"{self.plan.variables[operation.source].owner}:places")
        call = f"mean_over_{operation.over}({{source}}, {{group}}_.size, {{target}}, {places});"
        return self._transfer(operation, call)

    def _sum(self, operation: Sum) -> str:
        name, connection = operation.owner, self.plan.connection(operation.owner)
        into = self._real(f"{connection.post}.{operation.target}")
        for reading in self.methods.pulsed:
            if reading.sum == operation:
                error = self._real(reading.link.err)
                return f"{name}_sum.multiply(step, step - origin, {error}, {into});"
        if not self._blocks[operation]:
            factor = self._real(f"{connection.pre}.{operation.sparse}")
            if operation in self.methods.transposed:
                return f"{name}_sum.multiply({factor}, {into});"
            return f"add_columns({name}_, {factor}, {into});"
        call = self._loop(
            "total", name, self._blocks[operation][0], connection=connection, into=into
        )
        if any(reading.sum == operation for reading in self.methods.decaying):
            decay, scale, jump = (self.scalar(f"{name}:{n}") for n in ("decay", "of_trace", "jump"))
            arguments = f"{name}_, step - origin, {decay}, {scale} * {jump}, {into}"
            return f"if (!decay_product({arguments})) {call}"
        return call

    #: What gives the C++ of each kind of operation.
    _CALLS: ClassVar[dict[type, Callable[..., str]]] = {
        Advance: _advance,
        Fire: _fire,
        Reset: _reset,
        Pathway: _pathway,
        SparseUpdate: _sparse_update,
        SparseSum: _sparse_sum,
        Assign: _assign,
        Update: _update,
        OnSpike: _on_spike,
        Sum: _sum,
        Bound: _bound,
        Copy: _copy,
        SumBack: _sum_back,
        Mean: _mean,
    }

    def _unless_twins(self, name: str, call: str) -> str:
        """A change of E, which is left out if it would go to the same array as that of W."""
        for link in (
            reading.link for reading in self.methods.plain if name == reading.link.E and call
        ):
            pending = [f"{key}:total" for key in self.plan.pending_of(link) or ()]
            call = f"if ({' != '.join(map(self._real, pending or [link.W, name]))}) {call}"
        return call

    def _announced(self, name: str, call: str, event: str) -> str:
        """A change of weights, with the news of it to whatever depends on them."""
        call = self._unless_twins(name, call)
        for E in (logged.owner for logged in self.methods.logged):
            if event == "learned" and name == E:
                call += f" {E}_sum.learned();"
            elif event == "bounded" and (
                name == E or any((name, E) == (k.W, k.E) for k in self.plan.links)
            ):
                call += f" {E}_sum.bounded({name}_);"
        # W changes after E, so its news stands for both.
        links = (reading.link for reading in self.methods.learning if name == reading.link.W)
        return call + "".join(f" {link.E}_drive.{event}();" for link in links)
