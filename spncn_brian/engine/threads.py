"""The engine's pool of threads, and how many of them a network should have.

``threads.h`` has the same layouts. No result depends on the number of threads.
"""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress

import numpy as np

from spncn_brian.engine.memory import aligned
from spncn_brian.engine.runtime import runtime
from spncn_brian.machine import usable_cores

#: Work is counted in updates of one neuron, which take about a nanosecond. A spike reaches a
#: synapse in about one step of a thousand, and costs twice as much there.
WORK_PER_SYNAPSE = 0.002
#: The least work in a step that is worth a thread, and the least in a run that is worth starting.
_WORK_PER_THREAD, _WORK_PER_START = 4000, 4e6
_WORKER_BYTES = 128


def threads_for(work: float) -> int:
    """Return the number of threads among which so much work in each step is best shared."""
    wanted = int(work // _WORK_PER_THREAD)
    return min(wanted, usable_cores()) if wanted > 1 else 1


class ThreadPool(ctypes.Structure):
    """Threads that take shares of the compiled code's work, while they are `running`.

    At other times the calling thread does all shares itself. No thread outlives a run, so a
    process that is forked later has none to miss.

    Parameters
    ----------
    threads
        The number of threads, of which the calling thread is one.
    work
        An estimate of the work of a step. With it, the other threads start only for a run that is
        long enough, and are used only while they make the steps quicker.
    """

    _fields_ = (
        ("_workers", ctypes.c_void_p),
        *((name, ctypes.c_int64) for name in ("threads", "_shortest_loop", "_is_adaptive")),
        *((name, ctypes.c_int64) for name in ("_uses_workers", "_is_trying", "_interval")),
        *((name, ctypes.c_int64) for name in ("_windows", "_steps")),
        *((name, ctypes.c_double) for name in ("_started_at", "_window_at", "_usual_seconds")),
        ("_times", ctypes.c_void_p),
    )

    def __init__(self, threads: int, work: float | None = None) -> None:
        self.threads = threads
        if threads > 1:
            self._memory = aligned((threads - 1, _WORKER_BYTES), np.uint8)
            self._workers = self._memory.ctypes.data
        self._work, self._shortest_loop, self._interval = work, _WORK_PER_THREAD, 4
        self._were_workers_quicker, self._is_trying = True, False

    @property
    def first_worker(self) -> int:
        """The address of the worker of the second thread."""
        return self._workers

    def time_stages(self, most: int) -> np.ndarray:
        """Return a row for each of the next stages, of which there must be at most so many.

        The row will have the seconds of each thread's share, and then those of the whole stage.
        """
        self._rows = np.zeros((most, self.threads + 1))
        self._times = self._rows.ctypes.data
        return self._rows

    def running(self, steps: float) -> AbstractContextManager[None]:
        """Start the threads for a run of so many steps, and stop them at the end of the block."""
        is_short = self._work is not None and self._work * steps < _WORK_PER_START
        return nullcontext() if self.threads == 1 or is_short else self._started()

    @contextmanager
    def _started(self) -> Iterator[None]:
        self._memory.fill(0)
        # As an argument, each of these keeps the memory alive for as long as its thread runs.
        workers, started = [row.ctypes for row in self._memory], []
        self._uses_workers, self._is_adaptive = self._were_workers_quicker, self._work is not None
        try:
            # If the system has no more threads to give, the others do their shares.
            with suppress(RuntimeError):
                for worker in workers:
                    thread = threading.Thread(target=runtime().serve, args=[worker], daemon=True)
                    thread.start()
                    started.append(thread)
            yield
        finally:
            self._were_workers_quicker = self._uses_workers != self._is_trying
            self._uses_workers = self._is_adaptive = self._is_trying = False
            self._started_at = self._steps = self._windows = 0
            for worker in workers:
                runtime().dismiss(worker)
            for thread in started:
                thread.join()
