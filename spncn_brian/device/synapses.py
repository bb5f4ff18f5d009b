"""Translates the code of synapses: pathways, state updates and summed variables."""

from collections.abc import Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from spncn_brian.device.abstract_code import Untranslatable, dtype_of
from spncn_brian.device.in_flight import in_flight_of, receivers_of
from spncn_brian.device.layout import layout_of
from spncn_brian.device.translation import Block, Layouts, Operation
from spncn_brian.engine.calls import Buffer, Routine
from spncn_brian.engine.kernel import RESULT, Kernel, Statement
from spncn_brian.engine.loops import POST, PRE, Deliver, EachSynapse, Loop, Matrix, Sum
from spncn_brian.engine.memory import aligned
from spncn_brian.engine.passes import can_be_tiled
from spncn_brian.engine.routes import far_dtype, tile_count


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

    def operations(self, layouts: Layouts) -> Sequence[Operation]:
        """Return the loop that suits the synapses as they are now."""
        return [self._variants.in_loop(EachSynapse(layouts(self._synapses).synapses))]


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

    def operations(self, layouts: Layouts) -> Sequence[Operation]:
        """Return the loop that suits the synapses as they are now."""
        # The targets may be synapses too, whose number can change.
        self._count.value = np.asarray(self._size.get_value()).item()
        if len(self._totals.value) != self._count.value:
            self._totals.value = aligned((self._count.value,), np.float64)
        loop = Sum(
            layouts(self._synapses).synapses,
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
        queue, events = self.in_flight.compiled, self.pathway.eventspace_name
        self._send = Routine("send", (queue, self.pathway.source.variables[events]))
        self._next_step = Routine("next_step", (queue,))

    def own_code(self) -> Kernel:
        """Return the user's statements, without the update of the event-driven variables."""
        return self.block.finished(_kernel(self.block, self.pathway.code))

    def operations(self, layouts: Layouts) -> Sequence[Operation]:
        """Bring the queue's routes up to date, and return the work of a step."""
        pathway, variants = self.pathway, self.variants
        side, layout, receivers = pathway.prepost, layouts(pathway.synapses), receivers_of(pathway)
        matrix, tiles = None, 1
        # Only the synapses of a source neuron lie side by side.
        if side == PRE and isinstance(layout.synapses, Matrix):
            matrix = layout.synapses
        # Pooled traces need one tile, and the routes should serve with and without them.
        elif (
            side == PRE
            and pathway.synapses.event_driven is None
            and can_be_tiled(variants.kernel, POST)
        ):
            tiles = tile_count(layout.count.value, len(pathway.source), len(receivers))
        self.in_flight.prepare_run(pathway, layout, tiles)
        queue = self.in_flight.compiled
        loop = Deliver(queue, side, far_dtype(receivers.stop), matrix if queue.is_sorted else None)
        return [self._send, variants.in_loop(loop), self._next_step]
