"""Translates Brian2's monitors. They write to buffers, from which their own arrays catch up."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from brian2.devices.device import runtime_device

from spncn_brian.device.abstract_code import dtype_of
from spncn_brian.device.translation import Block, Operation
from spncn_brian.engine.calls import Buffer
from spncn_brian.engine.kernel import Array, Kernel, Scalar, Statement, Variable
from spncn_brian.engine.loops import ELEMENT, FIRST, OFFSET, SLOT, EachElement, OnEvents

#: A buffer holds at most this many steps, and this many values unless one step has more.
_MOST_STEPS, _MOST_VALUES = 2**14, 2**20
_COUNT_ONE = Statement("_rows", "_rows + 1", np.int32)


class Monitor:
    """A monitor's kernels, and the buffers that they fill.

    Parameters
    ----------
    variables
        The monitor's growing arrays, each with its number of columns if it is a table.
    rows_per_step
        The most rows that one step adds.
    """

    def __init__(
        self, block: Block, variables: Mapping[Any, int | None], rows_per_step: int = 1
    ) -> None:
        self.variables, self.work = dict(variables), list[Operation]()
        self._total = block.code.owner.variables["N"]
        self._rows = self._total.get_value()
        per_step = rows_per_step * max([1, *(width or 1 for width in variables.values())])
        steps = int(np.clip(_MOST_VALUES // max(per_step, 1), 1, _MOST_STEPS))
        self._rows_per_step = max(rows_per_step, 1)
        self._capacity = rows = steps * self._rows_per_step
        self._buffers = {
            variable: Buffer(np.empty(rows if width is None else (rows, width), variable.dtype))
            for variable, width in variables.items()
        }
        self._cursors = np.zeros(2, np.int64)
        #: The next free row, and the next free entry of the tables.
        self.cursor, self.table_cursor = Buffer(self._cursors[:1]), Buffer(self._cursors[1:])

    def operations(self) -> Sequence[Operation]:
        """Return the work of a step."""
        return self.work

    def outputs(self, names: Mapping[str, Any]) -> dict[str, Variable]:
        """Return a kernel's variables for some buffers, and ``_rows`` for the monitor's length."""
        slots = {
            n: Array(self._buffers[found], dtype_of(found), SLOT) for n, found in names.items()
        }
        return {**slots, "_rows": Array(self._total, np.int32, FIRST)}

    def show_sizes(self) -> None:
        """Give the variables the sizes that they will have, which Brian2 reads without asking."""
        rows = self._rows.item()
        for variable, width in self.variables.items():
            variable.size = rows if width is None else (rows, width)

    def make_room(self) -> int:
        """Empty the buffers if they are half full, and return the steps that they have room for."""
        if self._capacity - self._cursors[0] < max(self._capacity // 2, self._rows_per_step):
            self.flush()
        return (self._capacity - int(self._cursors[0])) // self._rows_per_step

    def flush(self) -> None:
        """Append the buffers to the monitor's arrays."""
        if not (count := int(self._cursors[0])):
            return
        self.show_sizes()
        for variable, buffer in self._buffers.items():
            # The device's own methods would ask for this flush again.
            if variable.resize_along_first:
                runtime_device.resize_along_first(variable, variable.size)
            else:
                runtime_device.resize(variable, variable.size)
            runtime_device.get_value(variable)[-count:] = buffer.value[:count]
        self._cursors[:] = 0


def _records(variables: Mapping[str, Any]) -> dict[str, Any]:
    return {f"_to_record_{name}": variable for name, variable in variables.items()}


def _in_every_pass(kernel: Kernel, names: Iterable[str]) -> Kernel:
    """Move the assignments to some names into the loop, where Brian2 has them before it."""
    moved = tuple(statement for statement in kernel.scalar if statement.target in names)
    scalar = tuple(statement for statement in kernel.scalar if statement not in moved)
    return replace(kernel, scalar=scalar, vector=kernel.vector + moved)


def events(block: Block) -> Monitor:
    """Translate a ``SpikeMonitor`` or an ``EventMonitor``."""
    code, variables = block.code, block.code.variables
    first, stop, counts = variables["_source_start"], variables["_source_stop"], variables["count"]
    records = _records(dict(sorted(code.keywords["record_variables"].items())))
    monitor = Monitor(block, dict.fromkeys(records.values()), int(stop.value - first.value))
    loop = OnEvents(code.keywords["eventspace_variable"], (first, stop), monitor.cursor)
    kernel = _in_every_pass(code.kernel(loop), records)
    added = monitor.outputs(records) | {"_count": Array(counts, np.int32, OFFSET)}
    vector = (*kernel.vector, Statement("_count", "_count + 1", np.int32), _COUNT_ONE)
    kernel = replace(kernel, vector=vector, variables={**kernel.variables, **added})
    monitor.work.append(block.finished(kernel))
    return monitor


def _stamp(monitor: Monitor, block: Block, *more: Statement, **variables: Variable) -> Kernel:
    """Return the kernel that adds a row with the time, and with whatever else is given."""
    code = block.code.variables
    variables |= monitor.outputs({"_t": code["t"]})
    variables["_now"] = Array(code["_clock_t"], np.float64, FIRST)
    statements = (Statement("_t", "_now", np.float64), _COUNT_ONE, *more)
    return Kernel(EachElement(0, 1, monitor.cursor), (), statements, variables)


def states(block: Block) -> Monitor:
    """Translate a ``StateMonitor``."""
    code, chosen = block.code, block.code.variables["_indices"]
    records = _records(code.keywords["_recorded_variables"])
    widths = dict.fromkeys(records.values(), int(chosen.size))
    monitor = Monitor(block, {code.variables["t"]: None, **widths})
    kernel = code.kernel(EachElement(0, Buffer(chosen.size), monitor.table_cursor))
    variables = {
        name: replace(found, index="_chosen")
        if isinstance(found, Array) and found.index == ELEMENT
        else found
        for name, found in kernel.variables.items()
    }
    variables |= monitor.outputs(records) | {"_chosen": Array(chosen, dtype_of(chosen))}
    kernel = _in_every_pass(replace(kernel, variables=variables), records)
    monitor.work += [block.finished(kernel), _stamp(monitor, block)]
    return monitor


def rate(block: Block) -> Monitor:
    """Translate a ``PopulationRateMonitor``."""
    code = block.code.variables
    monitor = Monitor(block, {code["t"]: None, code["rate"]: None})
    spikes = Array(Buffer(np.zeros(1, np.int64)), np.int64, FIRST)
    loop = OnEvents(code["_spikespace"], (code["_source_start"], code["_source_stop"]))
    tally = Kernel(loop, (), (Statement("spikes", "spikes + 1", np.int64),), {"spikes": spikes})
    row = _stamp(
        monitor,
        block,
        Statement("rate", "spikes / dt / size", np.float64),
        Statement("spikes", "0", np.int64),
        **monitor.outputs({"rate": code["rate"]}),
        spikes=spikes,
        dt=Array(code["_clock_dt"], np.float64, FIRST),
        size=Scalar(code["_num_source_neurons"], np.int64),
    )
    monitor.work += [tally, row]
    return monitor
