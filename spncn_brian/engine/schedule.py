"""Runs compiled calls and returns to Python on their clocks. ``schedule.h`` has the layouts."""

import ctypes
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from spncn_brian.engine.calls import Call
from spncn_brian.engine.runtime import runtime
from spncn_brian.engine.threads import ThreadPool

#: What `Schedule.resume` returns when the clocks have ended, and when the allowed steps are done.
FINISHED, PAUSED = -1, -2


@dataclass(frozen=True, eq=False)
class Clock:
    """A 64-bit step and its time, in arrays of one value that the schedule advances in place."""

    step: np.ndarray
    t: np.ndarray
    #: The step at which the run ends.
    end: int
    #: The time from one step to the next, or else the time of each step.
    dt: np.ndarray | None = None
    times: np.ndarray | None = None


@dataclass(eq=False)
class Task:
    """One piece of a step's work, with the object that it belongs to and that object's clock."""

    owner: Any
    clock: object
    #: A kernel, a routine or the compiled `Call` of either; or else a Python function.
    work: Any
    #: The number of its stage, if threads share it.
    stage: int | None = None


class _Clock(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("step", "t", "dt", "times")),
        *((name, ctypes.c_int64) for name in ("end", "is_due")),
    )


class _Task(ctypes.Structure):
    _fields_ = (
        ("function", ctypes.c_void_p),
        ("arguments", ctypes.c_void_p),
        ("clock", ctypes.c_int64),
        ("stage_end", ctypes.c_int64),
    )


class Schedule(ctypes.Structure):
    """The tasks of a step, in order.

    Parameters
    ----------
    tasks
        Work that is no `Call` is a return to Python.
    clocks
        The engine's clock for each clock of the tasks.
    pool
        The threads that share the stages.
    ticks
        An array of one value, which counts the steps.

    Attributes
    ----------
    steps_left : int
        The steps that may begin before the next pause. It starts at 0.
    now : float
        The time of the present step, or during a pause that of the next.
    resume : callable
        Runs to the next return, and gives that task's number; or else `PAUSED` or `FINISHED`.
    """

    _fields_ = (
        ("_tasks", ctypes.POINTER(_Task)),
        ("_task_count", ctypes.c_int64),
        ("_clocks", ctypes.POINTER(_Clock)),
        ("_clock_count", ctypes.c_int64),
        ("_pool", ctypes.c_void_p),
        ("_ticks", ctypes.c_void_p),
        ("steps_left", ctypes.c_int64),
        ("_next", ctypes.c_int64),
        ("now", ctypes.c_double),
    )

    def __init__(
        self,
        tasks: Sequence[Task],
        clocks: Mapping[object, Clock],
        pool: ThreadPool,
        ticks: np.ndarray,
    ) -> None:
        self._lent = (tasks, clocks, pool, ticks)
        clock_numbers = {clock: number for number, clock in enumerate(clocks)}
        stage_ends = {task.stage: number + 1 for number, task in enumerate(tasks)} | {None: 0}
        self._tasks, self._task_count = (_Task * len(tasks))(), len(tasks)
        for struct, task in zip(self._tasks[: len(tasks)], tasks, strict=True):
            struct.clock, struct.stage_end = clock_numbers[task.clock], stage_ends[task.stage]
            if isinstance(task.work, Call):
                struct.function, struct.arguments = task.work.function, task.work.arguments
        self._clocks, self._clock_count = (_Clock * len(clocks))(), len(clocks)
        for number, clock in enumerate(clocks.values()):
            arrays = (clock.step, clock.t, clock.dt, clock.times)
            addresses = (None if array is None else array.ctypes.data for array in arrays)
            self._clocks[number] = _Clock(*addresses, clock.end)
        self._pool, self._ticks = ctypes.addressof(pool), ticks.ctypes.data
        self.resume = partial(runtime().run, ctypes.c_void_p(ctypes.addressof(self)))
