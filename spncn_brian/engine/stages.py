"""Divides the tasks of a step among threads, without changing any result.

Each thread owns a share of every group's neurons. It updates them, tests them, and delivers the
spikes that reach them, in the order that one thread would. A *stage* is a run of tasks in which no
thread reads or writes what another writes, so that the threads meet only at its end. Tasks that
cannot be divided run on one thread between the stages.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from spncn_brian.engine.calls import Buffer, Routine
from spncn_brian.engine.kernel import Kernel
from spncn_brian.engine.loops import (
    ELEMENT,
    Deliver,
    Detect,
    EachArrival,
    EachElement,
    EachSynapse,
    Key,
    OnEvents,
    Sum,
    other_side,
)
from spncn_brian.engine.schedule import Task


class _Access(NamedTuple):
    """A task's use of an array, an event list or a queue."""

    key: Key
    writes: bool
    #: Two accesses with the same division give each entry to the same thread. With None, any
    #: thread may use any entry.
    division: Hashable | None = None


def can_be_shared(kernel: Kernel) -> bool:
    """Whether threads can each run a share of a kernel's loop, with the result that one has."""
    loop = kernel.loop
    if kernel.support or any(line.target in kernel.arrays for line in kernel.scalar):
        return False
    indices = defaultdict(set)
    for array in kernel.arrays.values():
        if array.key in kernel.writes:
            indices[array.key].add(array.index)
    match loop:
        case EachElement(cursor=None) | Detect():
            return kernel.is_parallel
        case OnEvents(cursor=None):
            return kernel.is_parallel and loop.size is not None
        case Deliver(side=side):
            return all(used in ({ELEMENT}, {other_side(side)}) for used in indices.values())
        case Sum():
            return not indices
        case EachSynapse():
            return all(used == {ELEMENT} for used in indices.values())
    return False


def _number(key: Any) -> int:
    return key if isinstance(key, int) else np.asarray(key.get_value()).item()


def _divisions(kernel: Kernel) -> dict[str, Hashable]:
    """Return for each index of a shared loop what identifies its division among the threads."""
    match kernel.loop:
        case EachElement(stop=size) | Detect(size=size) | OnEvents(size=size):
            return {ELEMENT: range(_number(size))}
        case Deliver(side=side, far_ends=far_ends, tiled=neurons):
            return {other_side(side): neurons, ELEMENT: (far_ends, neurons)}
    return {}


def _accesses(work: Kernel | Routine, is_shared: bool) -> Iterator[_Access]:
    if isinstance(work, Routine):
        # The routines that are shared write only to a queue, of which each thread has its tiles.
        for key in work.keys:
            yield _Access(key, key in work.writes, key if key in work.writes else None)
        return
    divisions = _divisions(work) if is_shared else {}
    for array in work.arrays.values():
        yield _Access(array.key, array.key in work.writes, divisions.get(array.index))
    match work.loop:
        case Detect(events=events):
            yield _Access(events, True)
        case OnEvents(events=events):
            yield _Access(events, False)
        case Deliver(queue=queue) | EachArrival(queue=queue):
            yield _Access(queue, False, queue)
        case Sum(target=target, totals=totals):
            yield from (_Access(target, True), _Access(totals, True))
    if (cursor := getattr(work.loop, "cursor", None)) is not None:
        yield _Access(cursor, True)


_joins: WeakKeyDictionary[Kernel, dict[int, Routine]] = WeakKeyDictionary()


def with_joins(tasks: list[Task], threads: int) -> list[Task]:
    """After each test that threads share, add a task that joins the events which they find."""
    joined = []
    for task in tasks:
        joined.append(task)
        work = task.work
        if isinstance(work, Kernel) and isinstance(work.loop, Detect) and can_be_shared(work):
            events = work.loop.events
            join = Routine("join_events", (events, Buffer(np.array([threads]))), (events,))
            join = _joins.setdefault(work, {}).setdefault(threads, join)
            joined.append(Task(task.owner, task.clock, join))
    return joined


def _is_shared(work: object) -> bool:
    if isinstance(work, Kernel):
        return can_be_shared(work)
    return isinstance(work, Routine) and work.is_shared


def in_stages(tasks: list[Task]) -> list[Task]:
    """Return a step's tasks in an equivalent order that has few stages, and number those.

    A step goes through phases, of which the even ones run on one thread and the odd ones are
    stages. Each task goes into the earliest phase of its kind that the tasks before it allow.
    """
    placed: list[tuple[int, Task]] = []
    earlier: dict[Key, list[tuple[int, _Access]]] = defaultdict(list)
    least = latest = 0
    for task in tasks:
        work, is_shared = task.work, _is_shared(task.work)
        if isinstance(work, Routine) or (isinstance(work, Kernel) and not work.support):
            accesses, phase = list(_accesses(work, is_shared)), least
            for access in accesses:
                for other_phase, other in earlier[access.key]:
                    if access.writes or other.writes:
                        is_same = access.division is not None and access.division == other.division
                        must_wait = is_shared and not is_same
                        phase = max(phase, other_phase + int(must_wait))
            if phase % 2 != is_shared:
                phase += 1
            for access in accesses:
                earlier[access.key].append((phase, access))
        else:
            # Python and a user's C++ may use anything, so no task moves past them.
            least = phase = latest + latest % 2
        latest = max(latest, phase)
        task.stage = phase if is_shared else None
        placed.append((phase, task))
    return [task for _, task in sorted(placed, key=lambda pair: pair[0])]
