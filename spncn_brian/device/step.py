"""Puts the work of a network's objects in one list, in the order of Brian2's schedule."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import partial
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
from spncn_brian.engine.fusing import fuse_thresholds
from spncn_brian.engine.kernel import Array, Kernel
from spncn_brian.engine.loops import Deliver
from spncn_brian.engine.schedule import Task
from spncn_brian.engine.stages import in_stages, with_joins
from spncn_brian.engine.threads import threads_for
from spncn_brian.errors import InputError
from spncn_brian.machine import on_all_cores

#: Fewer synapses are read in less time than a thread takes to start.
_MANY_SYNAPSES = 10**6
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
    threads
        The number of threads that share the work, or None for as many as it is worth.
    """

    def __init__(
        self, objects: Sequence[Any], prepared: Preparation, noise: Noise, threads: int | None
    ) -> None:
        translations = [pair for obj in objects for pair in prepared[obj].translations]
        #: An estimate of the work, in the unit of `engine.threads`.
        self.work = sum(block.work() for block, _ in translations)
        self.threads = threads or threads_for(self.work)
        self.monitors = [found for _, found in translations if isinstance(found, Monitor)]
        self._pathways = [found for _, found in translations if isinstance(found, Pathway)]
        owners = (block.code.owner for block, _ in translations)
        synapses = {layout_of(owner): owner for owner in owners if isinstance(owner, Synapses)}
        self._for_all_synapses(
            {partial(layout.refresh, owner): layout for layout, owner in synapses.items()}
        )
        self._counts = {layout: layout.count.value for layout in synapses}
        self._for_all_synapses(
            {partial(pathway.route, self.threads): pathway.layout for pathway in self._pathways}
        )
        self.is_noisy = False
        self._tasks: list[Task] = []
        self._pools: list[tuple[Pool, Layout]] = []
        self._bound: list[tuple[Task, Call]] = []
        streams = itertools.count()
        for obj in objects:
            if prepared[obj].runs_in_python:
                self._tasks.append(Task(obj, obj.clock, obj.run))
            for block, translation in prepared[obj].translations:
                operations = translation.operations()
                self._tasks += [Task(obj, obj.clock, operation) for operation in operations]
                if any(_draws(operation, noise) for operation in operations):
                    block.stream.value[0], self.is_noisy = next(streams), True

    def _for_all_synapses(self, jobs: Mapping[Callable[[], None], Layout]) -> None:
        """Do jobs that each read all synapses of a layout, side by side if they are long."""
        # The longest come first, when the least memory is in use.
        ordered = sorted(jobs, key=lambda job: -jobs[job].pre.size)
        is_long = sum(layout.pre.size for layout in jobs.values()) > _MANY_SYNAPSES
        on_all_cores(ordered, self.threads if is_long else 1)

    @property
    def is_compiled(self) -> bool:
        """Whether no task runs in Python, where it could read or change any array."""
        return all(isinstance(task.work, Kernel | Routine) for task in self._tasks)

    def _delivery_of(self, pathway: Pathway) -> Task:
        queue = pathway.in_flight.compiled
        loops = ((task, getattr(task.work, "loop", None)) for task in self._tasks)
        return next(
            task for task, loop in loops if isinstance(loop, Deliver) and loop.queue is queue
        )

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
        """Let neurons keep their synapses' traces until `finish`. The step must be compiled."""
        for layout in self._counts:
            pathways = [pathway for pathway in self._pathways if pathway.layout is layout]
            pool = self._pool_of(pathways) if pathways else None
            if not (pool and pool.sides):
                continue
            if not all(pathway.in_flight.compiled.arrives_by_neuron() for pathway in pathways):
                continue
            now = pathways[0].pathway.synapses.variables["t"].get_value().item()
            if not pool.open(layout, now):
                continue
            self._pools.append((pool, layout))
            for pathway in pathways:
                task, side = self._delivery_of(pathway), pathway.pathway.prepost
                task.work = pool.on_synapses[side].in_loop(task.work.loop)
                on_neurons = Task(task.owner, task.clock, pool.on_neurons[side])
                self._tasks.insert(self._tasks.index(task) + 1, on_neurons)
            self._tasks += [Task(task.owner, task.clock, decay) for decay in pool.decays]

    def pack_constants(self) -> None:
        """Let pathways read their constants from sorted copies. The step must be compiled."""
        changing = {key for task in self._tasks for key in task.work.writes}
        for pathway in self._pathways:
            task = self._delivery_of(pathway)
            task.work = pathway.packed(task.work, changing)

    def fuse_thresholds(self) -> None:
        """Test thresholds in the passes that update their neurons."""
        self._tasks = fuse_thresholds(self._tasks)

    def compile(self, compilers: int | None) -> list[Task]:
        """Return the tasks in their stages, each with a compiled call or a Python function."""
        kernels = {pathway: self._delivery_of(pathway).work for pathway in self._pathways}
        self._for_all_synapses(
            {partial(pathway.pack, kernel): pathway.layout for pathway, kernel in kernels.items()}
        )
        if self.threads > 1:
            self._tasks = in_stages(with_joins(self._tasks, self.threads))
        compiled = [task for task in self._tasks if isinstance(task.work, Kernel | Routine)]
        self._bound = list(
            zip(compiled, calls_of([task.work for task in compiled], compilers), strict=True)
        )
        self.bind()
        calls = dict(self._bound)
        return [
            Task(task.owner, task.clock, calls.get(task, task.work), task.stage)
            for task in self._tasks
        ]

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
        for pathway in self._pathways:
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
