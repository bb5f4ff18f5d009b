"""Runs the points of a sweep on Dask's workers, and reports how each one ended."""

import functools
import gc
import math
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from brian2 import BrianObjectException
from threadpoolctl import ThreadpoolController

from spncn_brian.errors import InputError, Notes, SpncnError, SpncnWarning, TooLarge, note
from spncn_brian.language.values import whole_number
from spncn_brian.machine import MEMORY_SHARE, memory_limit, usable_cores
from spncn_brian.pacing import progress_bar
from spncn_brian.sweeps.cluster import connected, set_environment

#: The seconds between two checks that a scheduler has workers.
_CHECK_SECONDS = 10
_CRASH = "It ended its worker's process, by a crash or by running out of memory."
# Brian2 is not thread-safe, so a worker with several threads gives them all to one point.
_ONE_AT_A_TIME = threading.Lock()

Results: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Point:
    """One run of a sweep: its folder, and the arguments that set it apart from the others."""

    folder: Path
    arguments: Any


#: Runs a point on a worker, stores its results in its folder, and returns them.
Work: TypeAlias = Callable[[Point], Results]


@dataclass(frozen=True)
class _Report:
    """A point's results or why it failed, and the warnings that it gave on the way."""

    outcome: Results | str
    notes: tuple[str, ...] = ()
    is_too_large: bool = False


def _reason(error: BaseException) -> str:
    if isinstance(error, BrianObjectException):  # Its own text only refers to its cause.
        error = error.__cause__ or error
    return str(error) if isinstance(error, SpncnError) else f"{type(error).__name__}: {error}"


@functools.cache
def _freeze_imports() -> None:
    """Exempt the imported libraries from the garbage collection before each Brian2 run."""
    gc.freeze()


def _run_point(point: Point, work: Work, share: tuple[int, float] | None) -> _Report:
    """Run a point on a local worker's share of cores and memory, or on what Dask gave a worker."""
    from distributed import get_worker

    worker = get_worker()
    threads, memory = share or (worker.state.nthreads, worker.memory_manager.memory_limit)
    if share:
        _freeze_imports()
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as warned, ExitStack() as stack:
        warnings.simplefilter("always", SpncnWarning)
        limits = {
            "OMP_NUM_THREADS": str(threads),
            MEMORY_SHARE: str(min(memory or math.inf, memory_limit()) / 1e9),
        }
        # A worker may outlive the sweep, or be a thread of the caller's own process.
        stack.callback(set_environment, {name: os.environ.get(name) for name in limits})
        set_environment(limits)
        stack.enter_context(ThreadpoolController().limit(limits=usable_cores()))
        try:
            results = work(point)
        except (Exception, SystemExit) as error:
            return _Report(_reason(error), is_too_large=isinstance(error, TooLarge))
    notes = (
        str(found.message)
        if found.category is SpncnWarning
        else f"A point gave a {found.category.__name__}: {found.message}"
        for found in warned
    )
    return _Report(results, tuple(notes))


def _identity(work: Work) -> Work:
    return work


class Workers:
    """Runs points on local processes, or on the workers of a scheduler.

    Parameters
    ----------
    count : int or None
        The number of local workers; by default one for each core.
    scheduler : str or None
        The address of a Dask scheduler.
    progress : bool
        Whether a progress bar is shown.
    say : callable, optional
        Gets a line of text about each point as it ends.
    """

    def __init__(
        self,
        count: int | None,
        scheduler: str | None,
        progress: bool = False,
        say: Callable[[str], None] = lambda line: None,
    ) -> None:
        if count is not None and scheduler is not None:
            raise InputError("Give either a number of local workers or a scheduler, not both.")
        self._count = usable_cores() if count is None else whole_number("workers", count)
        self._scheduler, self._progress, self._say = scheduler, progress, say

    def run(
        self, work: Work, points: Sequence[Point], finished: Mapping[Path, Results]
    ) -> tuple[dict[Path, Results], dict[str, str]]:
        """Run the points that are not finished.

        Returns
        -------
        results : dict
            The results of each point that has any, by its folder.
        failures : dict
            Why each other point failed, by its folder's name.
        """
        results, failures = dict(finished), {}
        for number, folder in enumerate(finished, 1):
            self._say(f"[{number}/{len(points)}] {folder.name} is done")
        waiting = [point for point in points if point.folder not in finished]
        has_bar = self._progress and bool(waiting)
        with progress_bar("sweep", len(points), has_bar, len(finished), "points") as bar:
            for point, outcome in self._outcomes(work, waiting):
                if isinstance(outcome, str):
                    failures[point.folder.name] = outcome
                    bar.set_postfix(failed=len(failures), refresh=False)
                    ending = f"failed: {outcome}"
                else:
                    results[point.folder] = outcome
                    ending = "is done"
                bar.update()
                number = len(results) + len(failures)
                self._say(f"[{number}/{len(points)}] {point.folder.name} {ending}")
        return results, failures

    def _outcomes(self, work: Work, waiting: list[Point]) -> Iterator[tuple[Point, Results | str]]:
        """Run points. A point that lacks memory is run again, on half as many workers."""
        count, notes = self._count, Notes()
        while waiting:
            count = min(count, len(waiting))
            running, waiting = waiting, []
            for point, report in self._reports(work, running, count):
                for message in report.notes:
                    notes.once(message)
                if report.is_too_large and count > 1 and not self._scheduler:
                    waiting.append(point)
                else:
                    yield point, report.outcome
            count //= 2

    def _reports(
        self, work: Work, points: list[Point], count: int
    ) -> Iterator[tuple[Point, _Report]]:
        """Run points. Dask fails every point of a worker that dies, so each is retried alone."""
        suspects = []
        with connected(count, self._scheduler) as client:
            for point, report in self._submitted(client, work, points, count):
                if report:
                    yield point, report
                else:
                    suspects.append(point)
            for suspect in suspects:
                for point, report in self._submitted(client, work, [suspect], count):
                    yield point, report or _Report(_CRASH)

    def _submitted(
        self, client: Any, work: Work, points: list[Point], count: int
    ) -> Iterator[tuple[Point, _Report | None]]:
        """Yield each point with its report as it ends, or with None if its worker died."""
        from distributed import KilledWorker

        share = max(1, usable_cores() // count), memory_limit() / count
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # The work may hold a user's data, so it is sent once and not with each point.
            sent = client.submit(_identity, work, pure=False)
            futures = client.map(
                _run_point, points, work=sent, share=None if self._scheduler else share, pure=False
            )
        running = dict(zip(futures, points, strict=True))
        next_check = time.monotonic() + _CHECK_SECONDS if self._scheduler else math.inf
        while running:
            time.sleep(0.05)
            if time.monotonic() > next_check:
                next_check = time.monotonic() + _CHECK_SECONDS
                if not client.nthreads():
                    next_check = math.inf  # One warning is enough.

                    note(
                        f"The scheduler at {self._scheduler} has no workers, so the sweep waits; "
                        f"start some with 'dask worker {self._scheduler}', or stop it with Ctrl-C."
                    )
            for future in [future for future in running if future.done()]:
                try:
                    report = future.result()
                except KilledWorker:
                    report = None
                except Exception as error:  # such as a worker that lacks this package
                    report = _Report(_reason(error))
                yield running.pop(future), report
