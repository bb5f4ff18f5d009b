"""Lays out the C++ program of a circuit, leaving out all work that no result depends on."""

from collections.abc import Iterable
from dataclasses import dataclass
from importlib import resources
from typing import Any

import jinja2
import numpy as np

from spncn_brian.backends import counter_rand
from spncn_brian.backends.base import active
from spncn_brian.backends.fast.blocks import neuron_block, population_blocks, synapse_block
from spncn_brian.backends.fast.translate import Block, Body, Renderer
from spncn_brian.network.circuit import (
    Assign,
    Bound,
    Circuit,
    Copy,
    LinearLevel,
    Mean,
    OnSpike,
    Operation,
    Projection,
    Sum,
)
from spncn_brian.network.rules import SHRINK

_FILES = resources.files(__package__)
_HEADERS = ("functions.h", "dense.h", "partner.h", "transpose.h", "tracking.h")
_CLOCK = {"t": "step * job.dt", "dt": "job.dt", "step": "step", "sample": "sample"}


def changing(circuit: Circuit, learning: bool) -> set[str]:
    """The projections whose weights change."""
    operations = active((*circuit.before, *circuit.after, *circuit.close), learning)
    return {op.projection for op in operations if op.plastic and isinstance(op, OnSpike | Bound)}


def tracked_levels(circuit: Circuit, learning: bool) -> list[LinearLevel]:
    """The levels whose ``E @ err`` is followed spike by spike, and never multiplied out."""
    plastic = changing(circuit, learning)
    return [
        level
        for level in circuit.linear
        if (level.W, level.E) in circuit.plain_pairs or not {level.W, level.E} & plastic
    ]


def _written_by_column(circuit: Circuit, operations: Iterable[Operation]) -> set[str]:
    """The projections in which a spike changes an entry of every row."""
    return {
        one.projection
        for one in operations
        if isinstance(one, OnSpike) and one.side != circuit.projection(one.projection).rows
    }


def sparse_sums(circuit: Circuit, learning: bool) -> list[Sum]:
    """The sums that can add up a few rows of a transposed copy of their matrix."""
    operations = active((*circuit.before, *circuit.after), learning)
    by_column = _written_by_column(circuit, operations)
    return [
        one
        for one in operations
        if isinstance(one, Sum) and one.sparse and one.projection not in by_column
    ]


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


class Program:
    """The source that simulates a circuit, and the order in which it expects its arguments.

    Parameters
    ----------
    wanted
        The neuron variables that are read from outside. Others may be left stale.
    """

    def __init__(
        self, circuit: Circuit, real: np.dtype, learning: bool, wanted: Iterable[str]
    ) -> None:
        self.circuit, self.changing = circuit, changing(circuit, learning)
        self.arrays, self.scalars = Slots(), Slots()
        self.levels = tracked_levels(circuit, learning)
        self.sparse = sparse_sums(circuit, learning)
        # A filtered level needs only the last step's spikes, so a second thread can follow it
        # while the neurons are updated. It takes every other level, to even out the work; sharing
        # a lone level costs more than it saves.
        free = [one for one in self.levels if one.filtered and one.W in self.changing]
        self.shared = free[::-2] if circuit.resets and len(free) > 1 else []
        self._loops: list[Loop] = []
        self._groups = {one.name: population_blocks(one) for one in circuit.populations}
        tracked = {level.E for level in self.levels}
        before, after, close = (
            [
                op
                for op in active(ops, learning)
                if not (type(op) is Sum and op.projection in tracked)
            ]
            for ops in (circuit.before, circuit.after, circuit.close)
        )
        self._blocks = {op: self._block(op) for op in (*before, *after, *close)}
        self.bounded = [op.projection for op in self._blocks if isinstance(op, Bound)]
        self.wanted = frozenset(wanted)
        self.live = self._liveness(set(self.wanted))
        step = [*self._calls(before), *self._population_calls(), *self._calls(after)]
        closing = self._calls(close)
        #: Whether a * b + c may be rounded once. It is quicker, but moves ties away from Brian2's.
        self.fuses = real == np.float32 and not any(
            "lastspike" in f"{one.text} {one.stages} {one.threshold} {one.reset} {one.refractory}"
            for one in circuit.populations
        )
        environment = jinja2.Environment(
            trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
        )
        self.source = environment.from_string((_FILES / "network.cpp.j2").read_text()).render(
            real="float" if real == np.float32 else "double",
            headers=[(_FILES / name).read_text() for name in _HEADERS],
            counter_rand=counter_rand.CPP.format(qualifier="static inline", real="real"),
            shrink=Renderer(lambda name, _: name, "real").render_expr(SHRINK.format(norm="norm")),
            program=self,
            circuit=circuit,
            array=self.arrays.__getitem__,
            scalar=self.scalars.__getitem__,
            loops=self._loops,
            step=step,
            close=closing,
        )

    def _block(self, operation: Operation) -> Block | None:
        circuit = self.circuit
        match operation:
            case Assign(population=name, code=code):
                return neuron_block(circuit.population(name), code)
            case OnSpike(projection=name, code=code):
                return synapse_block(circuit, circuit.projection(name), code)
            case Sum(projection=name, expression=expression) if operation not in self.sparse:
                return synapse_block(circuit, circuit.projection(name), f"_result = {expression}")
        return None

    def _liveness(self, live: set[str]) -> set[str]:
        circuit = self.circuit
        live |= {projection.name for projection in circuit.projections}
        for population in circuit.populations:
            kept = population.lasting if circuit.resets else population.arrays
            live |= {f"{population.name}.{name}" for name in kept}
        live |= {f"{circuit.projection(one.projection).pre}.{one.sparse}" for one in self.sparse}
        for level in self.levels:
            lower = circuit.projection(level.E).pre
            if level.W in self.changing:
                live.add(f"{lower}.err")
            if level.W in self.changing or not level.additive:
                live.add(f"{lower}.z")
        blocks = [*filter(None, self._blocks.values()), *sum(self._groups.values(), ())]
        while True:
            found = set().union(*(block.reads(live) for block in blocks))
            found |= {
                op.source
                for op in self._blocks
                if isinstance(op, Copy | Mean) and op.target in live
            }
            if found <= live:
                return live
            live |= found

    def _value(self, owner: str, name: str) -> str:
        if name in _CLOCK:
            return _CLOCK[name]
        if name == "N":
            return f"{owner}.size"
        if not self._declares(owner, name):  # a parameter of a population, read by synapses
            name, _, side = name.rpartition("_")
            owner = self.circuit.projection(owner).population("pre" if side == "pre" else "post")
        return f"job.scalars[{self.scalars[f'{owner}.{name}']}]"

    def _declares(self, owner: str, name: str) -> bool:
        return name == "seed" or f"{owner}.{name}" in self.circuit.scalars

    def _loop(self, kind: str, owner: str, block: Block, **details: Any) -> str:
        body = block.body(self.live)
        if kind in ("assign", "on_spike") and not body.writes:
            return ""
        values = {name: self._value(owner, name) for name in body.parameters}
        self._loops.append(Loop(kind, owner, body, values, details))
        return f"{kind}_{len(self._loops)}();"

    def _population_calls(self) -> list[str]:
        calls = [f"{name}.next_step();" for name in self._groups]
        advance = {level: f"{level.E}_drive.advance(step);" for level in self.levels}
        if self.shared:
            calls.append(f"partner.offer([this] {{ {' '.join(map(advance.pop, self.shared))} }});")
        set_traces = {self.circuit.projection(one.E).pre for one in self.levels if not one.additive}
        for name, (update, reset) in self._groups.items():
            calls.append(self._loop("update", name, update))
            if f"{name}.s" in self.live:
                calls.append(f"{name}.clear_previous({self._real(f'{name}.s')});")
            if name in set_traces:
                calls.append(f"{name}.note_trace({self._real(f'{name}.z')});")
            calls.append(self._loop("reset", name, reset))
        # Neurons must see the drive from before this step's spikes, so it moves on only now.
        return [*calls, *advance.values(), "partner.finish();" * bool(self.shared)]

    def _real(self, name: str) -> str:
        return f"reals({self.arrays[name]})"

    def _calls(self, operations: list[Operation]) -> list[str]:
        return [call for operation in operations if (call := self._call(operation).strip())]

    def _call(self, operation: Operation) -> str:
        block = self._blocks[operation]
        match operation:
            case Copy(source=source, target=target) | Mean(source=source, target=target):
                size = f"{source.partition('.')[0]}.size"
                call = f"{type(operation).__name__.lower()}({self._real(source)}, {size}, "
                return f"{call}{self._real(target)});" if target in self.live else ""
            case Assign(population=name) if block:
                return self._loop("assign", name, block)
            case Sum(projection=name, target=target):
                projection = self.circuit.projection(name)
                into = self._real(f"{projection.post}.{target}")
                if block:
                    call = self._loop("total", name, block, projection=projection, into=into)
                    return f"{self._coasting(projection, into)}{call}"
                factor = self._real(f"{projection.pre}.{operation.sparse}")
                return f"{name}_sum.multiply({factor}, {into});"
            case OnSpike(projection=name, side=side) if block:
                projection = self.circuit.projection(name)
                call = self._loop("on_spike", name, block, projection=projection, side=side)
                return self._plastic(projection, call, "learned") if operation.plastic else call
            case Bound(projection=name):
                call = f"{name}.bound({self._value(name, 'bound')}, shrink);"
                return self._plastic(self.circuit.projection(name), call, "bounded")
        raise AssertionError(f"The fast back end was given {operation}.")

    def _coasting(self, projection: Projection, into: str) -> str:
        """What spares a level its full product in the steps after which no upper neuron fired."""
        linear = any(
            projection.name == one.E and one.filtered and one.additive
            for one in self.circuit.linear
        )
        if not linear or projection.name in _written_by_column(self.circuit, self._blocks):
            return ""
        decay = f"1 - job.dt / {self._value(projection.pre, 'tau_trace')}"
        return f"if (!coast({projection.name}, step, {decay}, {into})) "

    def _plastic(self, projection: Projection, call: str, event: str) -> str:
        """A change of weights, with the news of it to whatever depends on them."""
        name = projection.name
        for W, E in self.circuit.plain_pairs:
            if name == E:  # With beta = 1 and E = W transposed, the two are one array.
                call = f"if ({E}.weights != {W}.weights) {call}"
        if any(one.projection == name for one in self.sparse):
            call += f" {name}_sum.{event}();"
        # W changes after E, so its news stands for both.
        return call + "".join(f" {one.E}_drive.{event}();" for one in self.levels if name == one.W)
