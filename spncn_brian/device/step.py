"""Puts the work of a network's objects in one list, in the order of Brian2's schedule."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakKeyDictionary

from brian2 import Synapses

from spncn_brian.device.layout import Layout, layout_of
from spncn_brian.device.monitors import Monitor
from spncn_brian.device.noise import Noise
from spncn_brian.device.pooling import Pool
from spncn_brian.device.preparation import Preparation
from spncn_brian.device.synapses import Pathway
from spncn_brian.device.translation import Operation
from spncn_brian.engine.calls import Call, Routine, calls_of
from spncn_brian.engine.fusing import Task, fuse_thresholds
from spncn_brian.engine.kernel import Array, Kernel
from spncn_brian.engine.loops import POST, PRE, Deliver
from spncn_brian.errors import InputError

_pools: WeakKeyDictionary[Pathway, Pool] = WeakKeyDictionary()


def _draws(operation: Operation, noise: Noise) -> bool:
    """Whether an operation draws random numbers."""
    support = getattr(operation, "support", None)
    pointed_at = (key for key, _ in support.pointers.values()) if support else ()
    return noise.ticks in (*operation.reads, *pointed_at)


def _check_indices(kernel: Kernel, owner: Any) -> None:
    """Refuse an index that a user has set beyond its array, as NumPy would."""
    for array in kernel.arrays.values():
        index = kernel.variables.get(array.index)
        if isinstance(index, Array) and not index.is_unique:
            indices: Any = index.key
            values, size = indices.get_value(), len(array.key.get_value())  # type: ignore[attr-defined]
            if len(values) and not 0 <= values.min() <= values.max() < size:
                raise IndexError(f"{owner.name} has an index beyond {size - 1} in {indices.name}.")


class Step:
    """All that a network does in a step.

    Parameters
    ----------
    objects
        The active objects, in the order of the schedule.
    """

    def __init__(self, objects: Sequence[Any], prepared: Preparation, noise: Noise) -> None:
        self.monitors: list[Monitor] = []
        self.is_noisy = False
        self._tasks: list[Task] = []
        self._counts: dict[Layout, int] = {}
        self._pathways: dict[Layout, list[Pathway]] = defaultdict(list)
        self._pools: list[tuple[Pool, Layout]] = []
        self._bound: list[tuple[Task, Call]] = []
        streams = itertools.count()
        for obj in objects:
            if prepared[obj].runs_in_python:
                self._tasks.append(Task(obj, obj.clock, obj.run))
            for block, translation in prepared[obj].translations:
                operations = translation.operations(self._layout)
                self._tasks += [Task(obj, obj.clock, operation) for operation in operations]
                if any(_draws(operation, noise) for operation in operations):
                    block.stream.value[0], self.is_noisy = next(streams), True
                if isinstance(translation, Monitor):
                    self.monitors.append(translation)
                elif isinstance(translation, Pathway):
                    self._pathways[layout_of(block.code.owner)].append(translation)

    def _layout(self, synapses: Any) -> Layout:
        layout = layout_of(synapses)
        if layout not in self._counts:
            layout.refresh()
            self._counts[layout] = layout.count.value
        return layout

    def _pool_of(self, pathways: list[Pathway]) -> Pool | None:
        """Return the pool of some synapses, if nothing but their spikes can reach its variables."""
        synapses = pathways[0].pathway.synapses
        ends = (synapses.source, synapses.target)
        if synapses.event_driven is None or any(isinstance(end, Synapses) for end in ends):
            return None
        if any(each.pathway.clock is not synapses.clock for each in pathways):
            return None
        names = (*synapses.event_driven.diff_eq_names, "lastupdate")
        variables = {synapses.variables[name] for name in names}
        own = {each.pathway.name for each in pathways}
        for task in self._tasks:
            if variables & (task.work.reads | task.work.writes) and task.owner.name not in own:
                return None
        made_from = [each.variants.kernel for each in pathways]
        if pathways[0] not in _pools or _pools[pathways[0]].made_from != made_from:
            _pools[pathways[0]] = Pool(pathways)
        return _pools[pathways[0]]

    def pool_traces(self) -> None:
        """Let neurons hold their synapses' traces until `finish`, if no Python can look at them."""
        if not all(isinstance(task.work, Kernel | Routine) for task in self._tasks):
            return
        for layout, pathways in self._pathways.items():
            pool, synapses = self._pool_of(pathways), pathways[0].pathway.synapses
            queues = {each.in_flight.compiled: each.pathway.prepost for each in pathways}
            if not (pool and pool.sides and all(queue.is_by_neuron() for queue in queues)):
                continue
            sizes = {PRE: synapses.source.stop, POST: synapses.target.stop}
            if not pool.open(layout, sizes, synapses.variables["t"].get_value().item()):
                continue
            self._pools.append((pool, layout))
            for task in self._tasks:
                loop = getattr(task.work, "loop", None)
                if isinstance(loop, Deliver) and loop.queue in queues:
                    task.work, last = pool.pathways[loop.side].in_loop(loop), task
            self._tasks += [Task(last.owner, last.clock, decay) for decay in pool.decays]

    def fuse_thresholds(self) -> None:
        """Test thresholds in the passes that update their neurons."""
        self._tasks = fuse_thresholds(self._tasks)

    def compile(self, threads: int) -> list[tuple[Any, Call | Callable[[], None]]]:
        """Return each piece of work after its object, as a compiled call or a Python function."""
        compiled = [task for task in self._tasks if isinstance(task.work, Kernel | Routine)]
        calls = dict(
            zip(compiled, calls_of([task.work for task in compiled], threads), strict=True)
        )
        self._bound = list(calls.items())
        self.bind()
        return [(task.owner, calls.get(task, task.work)) for task in self._tasks]

    def bind(self) -> None:
        """Find all arrays and spikes in flight again, as a callback may have replaced them."""
        for layout, count in self._counts.items():
            if layout.pre.size < count:
                raise InputError(
                    f"{layout.pre.owner.name} has lost synapses during the run; go back to a state "
                    "with fewer synapses between two runs, and not in a network_operation."
                )
        for task, call in self._bound:
            if isinstance(task.work, Kernel):
                _check_indices(task.work, task.owner)
            call.bind()
        for pathway in itertools.chain(*self._pathways.values()):
            pathway.in_flight.take_over()

    def flush(self) -> None:
        """Bring the arrays of all monitors up to date."""
        for monitor in self.monitors:
            monitor.flush()

    def finish(self) -> None:
        """Leave all of Brian2's arrays as its own targets would have."""
        self.flush()
        while self._pools:
            pool, layout = self._pools.pop()
            pool.close(layout)
