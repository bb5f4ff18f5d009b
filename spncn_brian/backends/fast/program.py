"""Lays out the C++ program of a plan, leaving out all work that no result depends on."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib import resources
from typing import ClassVar, cast

import jinja2
import numpy as np

from spncn_brian.backends.codegen import counter_rand
from spncn_brian.backends.fast.blocks import neuron_block, population_blocks, synapse_block
from spncn_brian.backends.fast.methods import Methods
from spncn_brian.backends.fast.passes import Pass, passes
from spncn_brian.backends.fast.shortcut import Reading
from spncn_brian.backends.fast.translate import Block, Body, Renderer
from spncn_brian.language import syntax
from spncn_brian.plan.connections import Connection
from spncn_brian.plan.groups import Group
from spncn_brian.plan.operations import (
    SHRINK,
    Assign,
    Bound,
    Copy,
    Mean,
    OnSpike,
    Operation,
    Statements,
    Sum,
    SumBack,
    Transfer,
    Update,
    active,
)
from spncn_brian.plan.plan import Plan

_FILES = resources.files(__package__)
_HEADERS = (
    "functions",
    "platform",
    "dense",
    "sheets",
    "fixed_weights",
    "partner",
    "ledger",
    "transpose",
    "tracking",
)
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


def _synapse(connection: Connection, row: str, column: str) -> dict[str, str]:
    """The template's index into each kind of array, for the synapse in a row and a column."""
    return {
        "": f"{row} * columns + {column}",
        connection.weight: f"({row} - back) * columns + {column}",
        f"_{connection.rows}": row,
        f"_{connection.columns}": f"left + {column}",
    }


class Program:
    """The source that simulates a plan, and the order in which it expects its arguments.

    In C++, a population or a connection is its name and then ``_``, and so is never a keyword.

    Parameters
    ----------
    wanted
        The neuron variables that are read from outside. Others may be left stale.
    stepwise
        Whether it runs one open trial some steps at a time, and not whole trials.
    """

    def __init__(
        self,
        plan: Plan,
        real: np.dtype,
        learning: bool,
        methods: Methods,
        wanted: Iterable[str],
        stepwise: bool = False,
    ) -> None:
        self.stepwise = stepwise
        self.plan, self.methods, self.wanted = plan, methods, frozenset(wanted)
        self.arrays, self.scalars, self.constants = Slots(), Slots(), methods.constants()
        # A filtered link needs only the last step's spikes, so a second thread can follow it
        # while the neurons are updated. It takes every other link, to even out the work; sharing
        # a lone link costs more than it saves.
        free = [k for k in methods.learning if k.error and k.error.filtered and k.error.from_rest]
        self.on_partner = free[::-2] if len(free) > 1 else []
        #: The arrays of pending changes, which samples add to through the ledger.
        self.accounts = list(plan.pending) if learning else []
        self._loops: list[Loop] = []
        self._groups = {group.name: population_blocks(group) for group in plan.groups}
        followed = [reading.sum for reading in methods.followed]
        before, after, close = (
            [operation for operation in active(part, learning) if operation not in followed]
            for part in (plan.before_neurons, plan.after_neurons, plan.trial_end)
        )
        self._blocks = {work: self._block(work) for work in (*before, *after, *close)}
        self.bounded = [op.owner for op in self._blocks if isinstance(op, Bound)]
        self.live = self._liveness(set(self.wanted))
        #: The variables that anything but the neurons' own update looks at.
        self.watched = self.wanted.union(
            *(block.reads(self.live) for block in filter(None, self._blocks.values()))
        )
        self.passes = passes(plan, methods)
        steps = [(each, *self._step(each, before, after)) for each in self.passes]
        #: The populations that run through a sample before the others.
        self.ahead = [name for each in self.passes[:-1] for name in each.populations]
        closing = self._calls(close)
        #: Whether a * b + c may be rounded once. It is quicker, but moves ties away from Brian2's.
        self.fuses = real == np.float32 and "lastspike" not in syntax.names_in(
            *(group.code for group in plan.groups)
        )
        headers = (*_HEADERS, "open_trial") if stepwise else _HEADERS
        environment = jinja2.Environment(
            trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
        )
        self.source = environment.from_string((_FILES / "network.cpp.j2").read_text()).render(
            real="float" if real == np.float32 else "double",
            headers=[(_FILES / f"{name}.h").read_text() for name in headers],
            counter_rand=counter_rand.CPP.format(qualifier="static inline", real="real"),
            shrink=Renderer(lambda name, _: name, "real").render_expr(SHRINK.format(norm="norm")),
            program=self,
            matrices=plan.per_synapse,
            plan=plan,
            methods=methods,
            array=self.arrays.__getitem__,
            scalar=self._scalar,
            synapse=_synapse,
            loops=self._loops,
            passes=steps,
            logs=[
                name for name in self.ahead if any(k.source == name for k in plan.relays.values())
            ],
            fed=[plan.variables[key].owner for key in plan.step_feeds],
            close=closing,
        )

    def _block(self, operation: Operation) -> Block | None:
        """The statements of an operation that has any."""
        if isinstance(operation, Statements):
            code = operation.code
        elif isinstance(operation, Sum) and operation in self.methods.multiplied:
            code = f"_result = {operation.expression}"
        else:
            return None
        owner = self.plan.owners[operation.owner]
        if isinstance(owner, Group):
            return neuron_block(owner, code)
        return synapse_block(self.plan, owner, code)

    def _liveness(self, live: set[str]) -> set[str]:
        plan, methods = self.plan, self.methods
        live |= plan.per_synapse
        for population in plan.groups:
            kept = population.kept if plan.resets else population.arrays
            live |= {f"{population.name}.{name}" for name in kept}
        live |= {
            f"{plan.connection(reading.owner).pre}.{reading.sparse}" for reading in methods.sparse
        }
        live |= {f"{name}.{k.arrived}" for name, k in plan.relays.items() if k.routes.merges}
        for population in plan.groups:
            if population.has_wide_spikes:
                live |= {f"{population.name}.s", f"{population.name}.{population.pulse}"}
        for reading in methods.pulsed:
            assert reading.pulsed
            live |= {reading.link.err, reading.pulsed.trace, reading.pulsed.pulse}
        for reading in methods.followed:
            error = reading.error
            assert error
            if reading in methods.learning or not error.from_rest:
                live |= {error.err, error.trace}
            elif not error.additive:
                live.add(error.trace)
        blocks = [*filter(None, self._blocks.values()), *sum(self._groups.values(), ())]
        while True:
            found = set().union(*(block.reads(live) for block in blocks))
            found |= {
                op.source for op in self._blocks if isinstance(op, Transfer) and op.target in live
            }
            if found <= live:
                return live
            live |= found

    def _scalar(self, name: str) -> str:
        return f"job.scalars[{self.scalars[name]}]"

    def _real(self, name: str) -> str:
        return f"reals({self.arrays[name]})"

    def _value(self, owner: str, name: str) -> str:
        if name in _CLOCK:
            return _CLOCK[name]
        if name == "N":
            return f"{owner}_.size"
        if name != "seed" and f"{owner}.{name}" not in self.plan.scalars:
            name, _, side = name.rpartition("_")  # a parameter of a population, read by synapses
            owner = self.plan.connection(owner).group("pre" if side == "pre" else "post")
        return self._scalar(f"{owner}.{name}")

    def _loop(self, kind: str, owner: str, block: Block, **details: object) -> str:
        body = block.body(self.live)
        if kind in ("assign", "on_spike", "everywhere") and not body.writes:
            return ""
        values = {name: self._value(owner, name) for name in body.parameters}
        self._loops.append(Loop(kind, owner, body, values, details))
        return f"{kind}_{len(self._loops)}();"

    def _step(
        self, each: Pass, before: list[Operation], after: list[Operation]
    ) -> tuple[list[str], list[Reading]]:
        """The calls of one step of a pass, and the links that it follows."""
        before, after = (
            [work for work in part if work.groups(self.plan) <= {*each.populations}]
            for part in (before, after)
        )
        followed = [
            reading for reading in self.methods.followed if reading.link.upper in each.populations
        ]
        return [
            *self._calls(before),
            *self._population_calls(each, followed),
            *self._calls(after),
        ], followed

    def _population_calls(self, each: Pass, followed: list[Reading]) -> list[str]:
        calls = [f"{name}_.next_step();" for name in each.populations]
        advance = {
            reading: f"{reading.link.E}_drive.advance(step - origin);" for reading in followed
        }
        if shared := " ".join(advance.pop(group) for group in self.on_partner if group in followed):
            calls.append(f"partner.offer([this] {{ {shared} }});")
        errors = [
            reading.error or reading.pulsed
            for reading in (*self.methods.followed, *self.methods.pulsed)
        ]
        uneven = {
            self.plan.variables[error.trace].owner: error.trace
            for error in errors
            if error and not error.additive
        }
        for name in each.populations:
            update, reset = self._groups[name]
            calls += self._firing(name, update, bool(each.tiled))
            if f"{name}.s" in self.live:
                calls.append(f"{name}_.clear_previous({self._real(f'{name}.s')});")
            resetting = self._loop("reset", name, reset)
            if name in uneven:
                resetting = (
                    f"{name}_.note_jumps({self._real(uneven[name])}, [&] {{ {resetting} }});"
                )
            calls.append(resetting)
            if self.plan.group(name).has_wide_spikes:
                calls.append(f"{name}_.collect_pulses({self._real(f'{name}.s')});")
        # Neurons must see the drive from before this step's spikes, so it moves on only now.
        calls += advance.values()
        return [*calls, "partner.finish();"] if shared else calls

    def _firing(self, name: str, update: Block, tiled: bool) -> list[str]:
        """What advances a population and finds its spikes."""
        population = self.plan.group(name)
        if relay := population.relay:
            arrived = self._real(f"{name}.{relay.arrived}") if relay.routes.merges else "nullptr"
            deliver = "deliver_to_tile" if tiled else "deliver"
            return [self._loop("assign", name, update), f"{name}_relay.{deliver}(step, {arrived});"]
        if population.competition or tiled:  # With no competition, a tile has room for all to win.
            winners = self._scalar(f"{name}:winners") if population.competition else f"{name}_.size"
            return [self._loop("compete", name, update, winners=f"int({winners})")]
        return [self._loop("update", name, update)]

    def _calls(self, operations: list[Operation]) -> list[str]:
        calls = (self._CALLS[type(work)](self, work).strip() for work in operations)
        return list(filter(None, calls))

    def _statements(self, kind: str, operation: Statements, **details: object) -> str:
        return self._loop(kind, operation.owner, cast(Block, self._blocks[operation]), **details)

    def _assign(self, operation: Assign) -> str:
        return self._statements("assign", operation)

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
        return self._transfer(operation, "copy({source}, {group}_.size, {target});")

    def _sum_back(self, operation: SumBack) -> str:
        return self._transfer(operation, "{group}_relay.sum_back({source}, {target});")

    def _mean(self, operation: Mean) -> str:
        if operation.over == "all":
            return self._transfer(operation, "mean({source}, {group}_.size, {target});")
        places = self._scalar(f"{self.plan.variables[operation.source].owner}:places")
        call = f"mean_over_{operation.over}({{source}}, {{group}}_.size, {{target}}, {places});"
        return self._transfer(operation, call)

    def _sum(self, operation: Sum) -> str:
        block = self._blocks[operation]
        name, connection = operation.owner, self.plan.connection(operation.owner)
        into = self._real(f"{connection.post}.{operation.target}")
        for reading in self.methods.pulsed:
            if reading.sum == operation:
                error = self._real(reading.link.err)
                return f"{name}_sum.multiply(step, step - origin, {error}, {into});"
        if not block:
            factor = self._real(f"{connection.pre}.{operation.sparse}")
            if operation in self.methods.transposed:
                return f"{name}_sum.multiply({factor}, {into});"
            return f"add_columns({name}_, {factor}, {into});"
        call = self._loop("total", name, block, connection=connection, into=into)
        if any(reading.sum == operation for reading in self.methods.decaying):
            decay, scale, jump = (
                self._scalar(f"{name}:{n}") for n in ("decay", "of_trace", "jump")
            )
            arguments = f"{name}_, step - origin, {decay}, {scale} * {jump}, {into}"
            return f"if (!decay_product({arguments})) {call}"
        return call

    #: What gives the C++ of each kind of operation.
    _CALLS: ClassVar[dict[type, Callable[..., str]]] = {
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
