"""Runs compiled calls and returns to Python on their clocks. ``schedule.h`` has the layouts."""

import ctypes
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from spncn_brian.engine.calls import Call
from spncn_brian.engine.runtime import runtime

#: What `Schedule.resume` returns when the clocks have ended, and when the allowed steps are done.
FINISHED, PAUSED = -1, -2


@dataclass(frozen=True, eq=False)
class Clock:
    """A 64-bit step and its time, in arrays of one value that the schedule advances in place."""

    step: np.ndarray
    t: np.ndarray
    #: The time from one step to the next, or else the time of each step.
    dt: np.ndarray | None = None
    times: np.ndarray | None = None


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
    )


class Schedule(ctypes.Structure):
    """The tasks of a step, in order.

    Parameters
    ----------
    tasks
        Pairs of work and the clock that it runs on. Work that is no `Call` is a return to Python.
    until
        The step at which each clock ends.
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
        ("_ticks", ctypes.c_void_p),
        ("steps_left", ctypes.c_int64),
        ("_next", ctypes.c_int64),
        ("now", ctypes.c_double),
    )

    def __init__(
        self,
        tasks: Sequence[tuple[Callable[[], None], Clock]],
        until: dict[Clock, int],
        ticks: np.ndarray,
    ) -> None:
        clocks = list(until)
        self._lent = (tasks, clocks, ticks)
        self._tasks, self._task_count = (_Task * len(tasks))(), len(tasks)
        for task, (work, clock) in zip(self._tasks[: len(tasks)], tasks, strict=True):
            task.clock = clocks.index(clock)
            if isinstance(work, Call):
                task.function, task.arguments = work.function, work.arguments
        self._clocks, self._clock_count = (_Clock * len(clocks))(), len(clocks)
        for number, (clock, end) in enumerate(until.items()):
            arrays = (clock.step, clock.t, clock.dt, clock.times)
            addresses = (None if array is None else array.ctypes.data for array in arrays)
            self._clocks[number] = _Clock(*addresses, end)
        self._ticks = ticks.ctypes.data
        self.resume = partial(runtime().run, ctypes.c_void_p(ctypes.addressof(self)))
