"""Keeps event-driven variables once in each neuron during a run, where its synapses agree on them.

The traces of pair STDP are such variables. A spike then touches only the weights, and needs no
exponential. The synapses' own arrays are read when the run begins, and written when it ends.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from brian2.core.variables import Variable as Symbol
from brian2.utils.stringtools import get_identifiers, word_substitute

from spncn_brian.device.layout import Layout
from spncn_brian.device.synapses import Pathway, Variants
from spncn_brian.engine.calls import Buffer, calls_of
from spncn_brian.engine.expressions import DRAWS
from spncn_brian.engine.kernel import Array, Kernel, Scalar, Statement, Variable
from spncn_brian.engine.loops import (
    ELEMENT,
    FIRST,
    POST,
    PRE,
    EachArrival,
    EachElement,
    EachSynapse,
)
from spncn_brian.engine.queues import Queue
from spncn_brian.engine.statements import statements_of
from spncn_brian.language import syntax, trees

#: What stands for the time since a synapse was last brought up to date.
_ELAPSED = "_elapsed"
_STAMPS = {f"_stamp_{side}": side for side in (PRE, POST)}
#: Two synapses agree if they differ by no more than rounding.
_AGREES = "abs(_now_{0} - _{0}) > 1e-11 * abs(_{0}) + 1e-280"


def _solutions(pathway: Pathway) -> dict[str, str]:
    """Return Brian2's expression for each event-driven variable after some time has elapsed."""
    code = trees.with_term_replaced(pathway.block.code.code, "t - lastupdate", _ELAPSED)
    found = {name: value for name, _, value in syntax.statements(code)}
    return {name: found[f"_{name}"] for name in pathway.pathway.synapses.event_driven.diff_eq_names}


def _varying(kernel: Kernel, names: frozenset[str]) -> frozenset[str]:
    """Return those of some names whose values may differ between synapses."""
    shared = {name for name, array in kernel.arrays.items() if array.index == FIRST}
    per_synapse = {*kernel.arrays, *(line.target for line in kernel.vector), "_element", *DRAWS}
    return names & per_synapse - shared


def sides_of(own_code: Mapping[str, Kernel], solutions: Mapping[str, str]) -> dict[str, str] | None:
    """Find the side whose neurons can hold each variable, or return None if one has none."""
    sides = {}
    for name in solutions:
        writers = [side for side, kernel in own_code.items() if name in kernel.assigned]
        if len(writers) != 1:
            return None
        sides[name] = writers[0]
    for side, kernel in own_code.items():
        own = {name for name in sides if sides[name] == side}
        if kernel.support or "lastupdate" in kernel.arrays:
            return None
        if any(
            not _varying(kernel, line.names) <= own for line in kernel.vector if line.target in own
        ):
            return None
        for name in own:
            reads = get_identifiers(solutions[name]) - own - {_ELAPSED}
            # The decay may depend on constants alone, or it would matter when it is worked out.
            if not all(isinstance(kernel.variables.get(word), Scalar) for word in reads - {"exp"}):
                return None
    return sides


class Pool:
    """The event-driven variables of one ``Synapses`` object, kept by the neurons of its two sides.

    For each, a neuron has the value ``now``, which decays at every step, and the value ``then``,
    just after its last spike reached the synapses. Its ``stamp`` is the time of that spike.

    Attributes
    ----------
    sides : dict or None
        The side that holds each variable, or None if they cannot be pooled.
    """

    def __init__(self, pathways: Sequence[Pathway]) -> None:
        self.made_from = [pathway.variants.kernel for pathway in pathways]
        self._solutions = _solutions(pathways[0])
        own_code = {pathway.pathway.prepost: pathway.own_code() for pathway in pathways}
        self.sides = sides_of(own_code, self._solutions)
        if self.sides is None or len(own_code) < len(pathways):
            self.sides = None
            return
        code = pathways[0].block.code
        self._symbols = code.variables | {"dt": code.owner.variables["dt"]}
        self._start, self._differs = Buffer(0.0), Buffer(np.zeros(1, bool))
        self._variables: dict[str, Variable] = {
            **pathways[0].variants.kernel.variables,
            "dt": Array(self._symbols["dt"], np.float64, FIRST),
            "_start": Scalar(self._start, np.float64),
            "_differs": Array(self._differs, np.bool_, FIRST),
        }
        #: The side of each array that the neurons hold.
        self._array_sides = _STAMPS | {
            f"_{when}_{name}": side for name, side in self.sides.items() for when in ("now", "then")
        }
        self._buffers = {name: Buffer(np.empty(0)) for name in self._array_sides}
        self._sizes = {side: Buffer(0) for side in (PRE, POST)}
        #: For each side, what a spike does to its synapses, and then to its own neuron's traces.
        self.on_synapses = {side: Variants(self._on_synapses(own_code[side])) for side in own_code}
        queues = {each.pathway.prepost: each.in_flight.compiled for each in pathways}
        self.on_neurons = {
            side: self._on_neurons(own_code[side], side, queues[side]) for side in own_code
        }
        self.decays = [self._decay(side) for side in sorted(set(self.sides.values()))]
        self._gather, self._scatter = Variants(self._gathering()), Variants(self._scattering())

    def _arrays(self, index: str | None = None) -> dict[str, Array]:
        """Return the neurons' arrays, each indexed by its side unless an index is given."""
        sides = self._array_sides.items()
        return {name: Array(self._buffers[name], np.float64, index or side) for name, side in sides}

    def _kernel(self, lines: Sequence[str], loop: Any, index: str | None = None) -> Kernel:
        symbols = self._symbols | {
            name: Symbol(name, dtype=np.float64) for name in self._array_sides
        }
        symbols["_start"] = Symbol("_start", dtype=np.float64, scalar=True)
        statements = statements_of("\n".join(lines), symbols, {})
        return Kernel(loop, *statements, {**self._variables, **self._arrays(index)})

    def _after(self, name: str, elapsed: str, start: str) -> str:
        """Return a variable's value some time after it and its kin had the values ``start``."""
        renamed = {other: start.format(other) for other in self._solutions}
        return word_substitute(self._solutions[name], renamed | {_ELAPSED: elapsed})

    def _reading_traces(self, kernel: Kernel, names: Iterable[str], index: str | None) -> Kernel:
        """Make some variables of a kernel temporaries that start from the neurons' values."""
        reads = [Statement(name, f"_now_{name}", np.float64) for name in names]
        others = {n: found for n, found in kernel.variables.items() if n not in self._solutions}
        return replace(
            kernel, vector=(*reads, *kernel.vector), variables=others | self._arrays(index)
        )

    def _on_synapses(self, kernel: Kernel) -> Kernel:
        """Make the kernel that runs for each synapse that a spike reaches, and changes no trace."""
        used = [name for name in self._solutions if name in kernel.arrays]
        return self._reading_traces(kernel, used, None)

    def _on_neurons(self, kernel: Kernel, side: str, queue: Queue) -> Kernel:
        """Make the kernel that then changes the traces of the neurons that have sent the spikes."""
        own = [name for name in self._solutions if self._array_sides[f"_now_{name}"] == side]
        vector = [line for line in kernel.vector if line.target in own]
        for name in own:
            # A spike arrives once at each tile, and counts only the first time.
            value = f"_choose(_stamp_{side} != t, {name}, _now_{name})"
            vector.append(Statement(f"_now_{name}", value, np.float64))
            vector.append(Statement(f"_then_{name}", f"_now_{name}", np.float64))
        vector.append(Statement(f"_stamp_{side}", "t", np.float64))
        kernel = replace(kernel, loop=EachArrival(queue), vector=tuple(vector))
        return self._reading_traces(kernel, own, ELEMENT)

    def _decay(self, side: str) -> Kernel:
        names = [name for name in self._solutions if self._array_sides[f"_now_{name}"] == side]
        lines = [f"_{name} = {self._after(name, 'dt', '_now_{}')}" for name in names]
        lines += [f"_now_{name} = _{name}" for name in names]
        return self._kernel(lines, EachElement(0, self._sizes[side]), ELEMENT)

    def _gathering(self) -> Kernel:
        """Make the kernel that reads the synapses' values, and notes if two of a neuron differ."""
        lines = [f"_{n} = {self._after(n, '(t - lastupdate)', '{}')}" for n in self._solutions]
        kernel = self._kernel(lines, None)
        vector = list(kernel.vector)
        for name in self._solutions:
            # Until a neuron's first synapse has been read, its value is NaN.
            differs = f"_differs or _{name} != _{name} or {_AGREES.format(name)}"
            vector.append(Statement("_differs", differs, np.bool_))
            vector.append(Statement(f"_now_{name}", f"_{name}", np.float64))
        return replace(kernel, vector=tuple(vector))

    def _scattering(self) -> Kernel:
        """Make the kernel that gives each synapse the values that its last spike has left."""
        lines = ["_last = clip(_stamp_pre, _stamp_post, inf)", "_was_reached = _last >= _start"]
        for name in self._solutions:
            since = f"clip(_stamp_{self._array_sides[f'_now_{name}']}, _start, inf)"
            lines.append(f"_{name} = {self._after(name, f'(_last - {since})', '_then_{}')}")
        kernel = self._kernel(lines, None)
        new = {name: f"_{name}" for name in self._solutions} | {"lastupdate": "_last"}
        stores = (
            Statement(name, f"_choose(_was_reached, {value}, {name})", np.float64)
            for name, value in new.items()
        )
        return replace(kernel, vector=(*kernel.vector, *stores))

    def _run(self, variants: Variants, layout: Layout) -> None:
        (call,) = calls_of([variants.in_loop(EachSynapse(layout.synapses))], threads=1)
        call.bind()
        call()

    def open(self, layout: Layout, t: float) -> bool:
        """Read the synapses' values at the time ``t``, and say whether each neuron's agree."""
        self._start.value, self._differs.value[0] = t, False
        sizes = layout.group_sizes
        for name, side in self._array_sides.items():
            self._sizes[side].value = sizes[side]
            self._buffers[name].value = np.full(sizes[side], -1e300 if name in _STAMPS else np.nan)
        self._run(self._gather, layout)
        for name in self._solutions:
            self._buffers[f"_then_{name}"].value[:] = self._buffers[f"_now_{name}"].value
        return not self._differs.value[0]

    def close(self, layout: Layout) -> None:
        """Write the synapses' own arrays."""
        self._run(self._scatter, layout)
