"""Lays out the C++ program of a plan, leaving out all work that no result depends on."""

from collections.abc import Iterable
from dataclasses import dataclass
from importlib import resources
from typing import Any

import jinja2
import numpy as np

from spncn_brian.backends import counter_rand
from spncn_brian.backends.base import active
from spncn_brian.backends.fast.blocks import neuron_block, population_blocks, synapse_block
from spncn_brian.backends.fast.methods import Methods
from spncn_brian.backends.fast.passes import Pass, passes, touched_by
from spncn_brian.backends.fast.shortcut import Reading
from spncn_brian.backends.fast.translate import Block, Body, Renderer
from spncn_brian.network import language
from spncn_brian.network.plan import (
    SHRINK,
    Assign,
    Bound,
    Copy,
    Mean,
    OnSpike,
    Operation,
    Plan,
    Projection,
    Sum,
    SumBack,
    Update,
)

_FILES = resources.files(__package__)
_HEADERS = (
    "functions",
    "platform",
    "dense",
    "sheets",
    "standing",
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
    details: dict[str, Any]


def _synapse(projection: Projection, row: str, column: str) -> dict[str, str]:
    """The template's index into each kind of array, for the synapse in a row and a column."""
    return {
        "": f"{row} * columns + {column}",
        projection.weight: f"({row} - back) * columns + {column}",
        f"_{projection.rows}": row,
        f"_{projection.columns}": f"left + {column}",
    }


class Program:
    """The source that simulates a plan, and the order in which it expects its arguments.

    In C++, a population or a projection is its name and then ``_``, and so is never a keyword.

    Parameters
    ----------
    wanted
        The neuron variables that are read from outside. Others may be left stale.
    """

    def __init__(
        self, plan: Plan, real: np.dtype, learning: bool, methods: Methods, wanted: Iterable[str]
    ) -> None:
        self.plan, self.methods, self.wanted = plan, methods, frozenset(wanted)
        self.arrays, self.scalars = Slots(), Slots()
        # A filtered link needs only the last step's spikes, so a second thread can follow it
        # while the neurons are updated. It takes every other link, to even out the work; sharing
        # a lone link costs more than it saves.
        free = [k for k in methods.learning if k.error and k.error.filtered and k.error.from_rest]
        self.on_partner = free[::-2] if len(free) > 1 else []
        #: The arrays of pending changes, which samples add to through the ledger.
        self.accounts = list(plan.pending) if learning else []
        self._loops: list[Loop] = []
        self._groups = {one.name: population_blocks(one) for one in plan.populations}
        followed = [reading.sum for reading in methods.followed]
        before, after, close = (
            [operation for operation in active(part, learning) if operation not in followed]
            for part in (plan.before, plan.after, plan.close)
        )
        self._blocks = {op: self._block(op) for op in (*before, *after, *close)}
        self.bounded = [op.projection for op in self._blocks if isinstance(op, Bound)]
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
        self.fuses = real == np.float32 and "lastspike" not in language.names_in(
            *(one.code for one in plan.populations)
        )
        environment = jinja2.Environment(
            trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
        )
        self.source = environment.from_string((_FILES / "network.cpp.j2").read_text()).render(
            real="float" if real == np.float32 else "double",
            headers=[(_FILES / f"{name}.h").read_text() for name in _HEADERS],
            counter_rand=counter_rand.CPP.format(qualifier="static inline", real="real"),
            shrink=Renderer(lambda name, _: name, "real").render_expr(SHRINK.format(norm="norm")),
            program=self,
            matrices=[name for one in plan.projections for name in one.arrays.values()],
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
            fed=[name.partition(".")[0] for name in plan.step_feeds],
            close=closing,
        )

    def _block(self, operation: Operation) -> Block | None:
        plan = self.plan
        match operation:
            case Assign(population=name, code=code):
                return neuron_block(plan.population(name), code)
            case OnSpike(projection=name, code=code) | Update(projection=name, code=code):
                return synapse_block(plan, plan.projection(name), code)
            case Sum(projection=name, expression=term) if operation in self.methods.multiplied:
                return synapse_block(plan, plan.projection(name), f"_result = {term}")
        return None

    def _liveness(self, live: set[str]) -> set[str]:
        plan, methods = self.plan, self.methods
        live |= {name for projection in plan.projections for name in projection.arrays.values()}
        for population in plan.populations:
            kept = population.kept if plan.resets else population.arrays
            live |= {f"{population.name}.{name}" for name in kept}
        live |= {f"{plan.projection(one.projection).pre}.{one.sparse}" for one in methods.sparse}
        live |= {f"{name}.{k.arrived}" for name, k in plan.relays.items() if k.routes.merges}
        for population in plan.populations:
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
                op.source
                for op in self._blocks
                if isinstance(op, Copy | Mean | SumBack) and op.target in live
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
            owner = self.plan.projection(owner).population("pre" if side == "pre" else "post")
        return self._scalar(f"{owner}.{name}")

    def _loop(self, kind: str, owner: str, block: Block, **details: Any) -> str:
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
            [one for one in part if touched_by(self.plan, one) <= {*each.populations}]
            for part in (before, after)
        )
        followed = [one for one in self.methods.followed if one.link.upper in each.populations]
        return [
            *self._calls(before),
            *self._population_calls(each, followed),
            *self._calls(after),
        ], followed

    def _population_calls(self, each: Pass, followed: list[Reading]) -> list[str]:
        calls = [f"{name}_.next_step();" for name in each.populations]
        advance = {one: f"{one.link.E}_drive.advance(step);" for one in followed}
        if shared := " ".join(advance.pop(one) for one in self.on_partner if one in followed):
            calls.append(f"partner.offer([this] {{ {shared} }});")
        errors = [one.error or one.pulsed for one in (*self.methods.followed, *self.methods.pulsed)]
        uneven = {k.trace.partition(".")[0]: k.trace for k in errors if k and not k.additive}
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
            if self.plan.population(name).has_wide_spikes:
                calls.append(f"{name}_.collect_pulses({self._real(f'{name}.s')});")
        # Neurons must see the drive from before this step's spikes, so it moves on only now.
        return [*calls, *advance.values(), "partner.finish();" * bool(shared)]

    def _firing(self, name: str, update: Block, tiled: bool) -> list[str]:
        """What advances a population and finds its spikes."""
        population = self.plan.population(name)
        if relay := population.relay:
            arrived = self._real(f"{name}.{relay.arrived}") if relay.routes.merges else "nullptr"
            return [
                self._loop("assign", name, update),
                f"{name}_relay.deliver{'_to_tile' * tiled}(step, {arrived});",
            ]
        if population.competition or tiled:  # With no competition, a tile has room for all to win.
            winners = self._scalar(f"{name}:winners") if population.competition else f"{name}_.size"
            return [self._loop("compete", name, update, winners=f"int({winners})")]
        return [self._loop("update", name, update)]

    def _calls(self, operations: list[Operation]) -> list[str]:
        return [call for operation in operations if (call := self._call(operation).strip())]

    def _call(self, operation: Operation) -> str:
        block = self._blocks[operation]
        match operation:
            case Copy() | Mean() | SumBack():
                return self._transfer(operation) if operation.target in self.live else ""
            case Assign(population=name) if block:
                return self._loop("assign", name, block)
            case Sum():
                return self._sum(operation, block)
            case Update(projection=name) if block:
                return self._loop("everywhere", name, block, projection=self.plan.projection(name))
            case OnSpike(projection=name, side=side) if block:
                projection = self.plan.projection(name)
                call = self._loop("on_spike", name, block, projection=projection, side=side)
                if projection.pending:
                    return self._unless_twins(name, call)
                learns = operation.plastic and name in self.methods.changing
                return self._announced(name, call, "learned") if learns else call
            case Bound(projection=name):
                call = f"{name}_.bound({self._value(name, 'bound')}, shrink);"
                return self._announced(name, call, "bounded")
        raise AssertionError(f"The fast back end was given {operation}.")

    def _transfer(self, operation: Copy | Mean | SumBack) -> str:
        owner = operation.source.partition(".")[0]
        source, target = self._real(operation.source), self._real(operation.target)
        if isinstance(operation, SumBack):
            return f"{owner}_relay.sum_back({source}, {target});"
        arguments = f"{source}, {owner}_.size, {target}"
        if isinstance(operation, Mean) and operation.over != "all":
            return f"mean_over_{operation.over}({arguments}, {self._scalar(f'{owner}:places')});"
        return f"{type(operation).__name__.lower()}({arguments});"

    def _sum(self, operation: Sum, block: Block | None) -> str:
        name, projection = operation.projection, self.plan.projection(operation.projection)
        into = self._real(f"{projection.post}.{operation.target}")
        for reading in self.methods.pulsed:
            if reading.sum == operation:
                return f"{name}_sum.multiply(step, {self._real(reading.link.err)}, {into});"
        if not block:
            factor = self._real(f"{projection.pre}.{operation.sparse}")
            if operation in self.methods.transposed:
                return f"{name}_sum.multiply({factor}, {into});"
            return f"add_columns({name}_, {factor}, {into});"
        call = self._loop("total", name, block, projection=projection, into=into)
        if any(reading.sum == operation for reading in self.methods.decaying):
            decay, scale, jump = (
                self._scalar(f"{name}:{n}") for n in ("decay", "of_trace", "jump")
            )
            return f"if (!decay_product({name}_, step, {decay}, {scale} * {jump}, {into})) {call}"
        return call

    def _unless_twins(self, name: str, call: str) -> str:
        """A change of E, which is left out if it would go to the same array as that of W."""
        for link in (one.link for one in self.methods.plain if name == one.link.E and call):
            pending = [f"{one}:total" for one in self.plan.pending_of(link) or ()]
            call = f"if ({' != '.join(map(self._real, pending or [link.W, name]))}) {call}"
        return call

    def _announced(self, name: str, call: str, event: str) -> str:
        """A change of weights, with the news of it to whatever depends on them."""
        call = self._unless_twins(name, call)
        for E in (one.projection for one in self.methods.logged):
            if event == "learned" and name == E:
                call += f" {E}_sum.learned();"
            elif event == "bounded" and (
                name == E or any((name, E) == (k.W, k.E) for k in self.plan.links)
            ):
                call += f" {E}_sum.bounded({name}_);"
        # W changes after E, so its news stands for both.
        links = (one.link for one in self.methods.learning if name == one.link.W)
        return call + "".join(f" {link.E}_drive.{event}();" for link in links)
