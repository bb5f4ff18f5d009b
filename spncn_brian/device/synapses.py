"""Translates the code of synapses: pathways, state updates and summed variables."""

from collections.abc import Container, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from spncn_brian.device.abstract_code import Untranslatable, dtype_of
from spncn_brian.device.in_flight import in_flight_of
from spncn_brian.device.layout import layout_of
from spncn_brian.device.translation import Block, Operation
from spncn_brian.engine.calls import Buffer, Routine
from spncn_brian.engine.kernel import RESULT, Kernel, Statement
from spncn_brian.engine.loops import (
    PRE,
    Deliver,
    EachSynapse,
    Key,
    Loop,
    Matrix,
    Sum,
    other_side,
)
from spncn_brian.engine.memory import aligned
from spncn_brian.engine.passes import with_packed_values
from spncn_brian.engine.routes import far_dtype
from spncn_brian.engine.stages import can_be_shared


class Variants:
    """One block's statements in each loop that its synapses have needed so far."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        self._kernels: dict[Loop, Kernel] = {}

    def in_loop(self, loop: Loop) -> Kernel:
        """Return the statements in a loop, as the same kernel each time."""
        if loop not in self._kernels:
            self._kernels[loop] = replace(self.kernel, loop=loop)
        return self._kernels[loop]


def _kernel(block: Block, code: str | None = None) -> Kernel:
    layout = layout_of(block.code.owner)
    return block.code.kernel(EachSynapse(layout.synapses), code, layout.ends)


class Update:
    """Statements that run for every synapse."""

    def __init__(self, block: Block) -> None:
        self._synapses, self._variants = block.code.owner, Variants(block.finished(_kernel(block)))

    def operations(self) -> Sequence[Operation]:
        """Return the loop that suits the synapses as they are now."""
        return [self._variants.in_loop(EachSynapse(layout_of(self._synapses).synapses))]


class Summed:
    """A variable of neurons that is a sum over their synapses."""

    def __init__(self, block: Block) -> None:
        code, kernel = block.code, _kernel(block)
        keywords, ends = code.keywords, layout_of(code.owner).ends
        if keywords["_index_var"] not in ends:
            raise Untranslatable("sums into a linked variable")
        *before, last = kernel.vector or (None,)
        if last and last.target == "_synaptic_var":
            vector = (*before, Statement(RESULT, last.expression, np.float64))
        else:
            vector = (*kernel.vector, Statement(RESULT, "_synaptic_var", np.float64))
        self._variants = Variants(block.finished(replace(kernel, vector=vector)))
        self._synapses, self._side = code.owner, ends[keywords["_index_var"]]
        self._target, self._first = keywords["_target_var"], Buffer(keywords["_target_start"])
        self._size = code.variables[keywords["_target_size_name"]]
        self._count, self._totals = Buffer(0), Buffer(np.empty(0))

    def operations(self) -> Sequence[Operation]:
        """Return the loop that suits the synapses as they are now."""
        # The targets may be synapses too, whose number can change.
        self._count.value = np.asarray(self._size.get_value()).item()
        if len(self._totals.value) != self._count.value:
            self._totals.value = aligned((self._count.value,), np.float64)
        loop = Sum(
            layout_of(self._synapses).synapses,
            self._side,  # type: ignore[arg-type]
            self._target,
            dtype_of(self._target),
            self._first,
            self._count,
            self._totals,
        )
        return [self._variants.in_loop(loop)]


def _check_connection(pathway: Any) -> None:
    """Give Brian2's error for synapses that were never connected, and its warning about clocks."""
    queue, pathway.queue = pathway.queue, SimpleNamespace(prepare=lambda *tables: None)
    try:
        pathway.initialise_queue()
    finally:
        pathway.queue = queue


class Pathway:
    """Statements that run for the synapses which an event reaches, after their delays."""

    def __init__(self, block: Block) -> None:
        self.block, self.pathway = block, block.code.keywords["pathway"]
        _check_connection(self.pathway)
        if type(self.pathway.queue).__module__ == "brian2.synapses.spikequeue":
            raise Untranslatable("has a spike queue in Python, as Brian2 was not compiled")
        self.in_flight = in_flight_of(self.pathway)
        self.variants = Variants(block.finished(_kernel(block)))
        self.layout = layout_of(self.pathway.synapses)
        self._packed: dict[tuple[Kernel, tuple[str, ...]], Kernel] = {}
        queue, side = self.in_flight.compiled, self.pathway.prepost
        self._is_shared = can_be_shared(self.variants.in_loop(Deliver(queue, side, np.int32)))
        events = self.pathway.source.variables[self.pathway.eventspace_name]
        self._send = Routine("send", (queue, events), (queue,), self._is_shared)
        self._next_step = Routine("next_step", (queue,), (queue,), self._is_shared)

    def own_code(self) -> Kernel:
        """Return the user's statements, without the update of the event-driven variables."""
        return self.block.finished(_kernel(self.block, self.pathway.code))

    def route(self, threads: int) -> None:
        """Bring the queue's routes up to date for so many threads."""
        self.in_flight.prepare_run(self.pathway, self.layout, threads if self._is_shared else None)

    def _loop(self) -> Deliver:
        side, layout, queue = self.pathway.prepost, self.layout, self.in_flight.compiled
        # Only the synapses of a source neuron lie side by side.
        is_by_row = side == PRE and isinstance(layout.synapses, Matrix) and queue.is_sorted
        matrix: Any = layout.synapses if is_by_row else None
        far, far_ends = other_side(side), self.pathway.synapse_targets
        dtype = far_dtype(layout.group_sizes[far])
        return Deliver(queue, side, dtype, matrix, far_ends, layout.tiled[far])

    def operations(self) -> Sequence[Operation]:
        """Return the work of a step, once the routes are up to date."""
        return [self._send, self.variants.in_loop(self._loop()), self._next_step]

    def packed(self, kernel: Kernel, changing: Container[Key]) -> Kernel:
        """Return its kernel in the form that reads constant values in the order of the routes."""
        if self.in_flight.compiled.is_sorted:
            return kernel
        packed = with_packed_values(kernel, changing)
        return self._packed.setdefault((kernel, tuple(packed.packed)), packed)

    def pack(self, kernel: Kernel) -> None:
        """Bring the table of synapses that its kernel reads up to date."""
        assert isinstance(kernel.loop, Deliver)
        self.in_flight.pack(self.pathway, kernel, kernel.loop.far_dtype)
