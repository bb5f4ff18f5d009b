"""Runs a network's step until its clocks end, and calls back into Python where that is due."""

import sys
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

from brian2 import Network, Quantity, second
from brian2.core.network import TextReport

from spncn_brian.device.noise import Noise
from spncn_brian.device.step import Step
from spncn_brian.engine.schedule import FINISHED, Clock, Schedule
from spncn_brian.engine.threads import ThreadPool

#: Python gets control about this often, in seconds, so that it can report and notice Ctrl-C.
_STRETCH = 0.03


def _engine_clock(clock: Any) -> Clock:
    values = {name: variable.get_value() for name, variable in clock.variables.items()}
    end = int(clock._i_end)
    return Clock(values["timestep"], values["t"], end, values.get("dt"), values.get("times"))


class Progress:
    """Calls a ``report`` as Brian2 does."""

    def __init__(self, report: Any, period: Quantity, start: Quantity, duration: Quantity) -> None:
        streams = {"text": sys.stdout, "stdout": sys.stdout, "stderr": sys.stderr}
        if isinstance(report, str):
            if report not in streams:
                raise ValueError(f"report is {report!r}; choose from {', '.join(streams)}.")
            report = TextReport(streams[report])
        elif not (report is None or callable(report)):
            raise TypeError(f"report must be a function or 'text', and not {report!r}.")
        self._report, self._start, self._duration = report, start, duration
        self.period = self._due = float(period)

    def show(self, elapsed: float, fraction: float) -> None:
        """Report how many seconds have passed, and what share of the run is done."""
        if self._report is not None:
            self._report(elapsed * second, fraction, self._start, self._duration)

    def is_due(self, elapsed: float) -> bool:
        """Whether a period has passed since the last report."""
        return elapsed > self._due

    def show_at(self, elapsed: float, t: float) -> None:
        """Report that the run has come to the time ``t``."""
        self.show(elapsed, (t - float(self._start)) / float(self._duration))
        self._due = elapsed + self.period


class Run:
    """One call of ``Network.run``, whose clocks know where it ends.

    Attributes
    ----------
    is_stale : bool
        Set when a callback has moved an array or restored a state.
    seconds : dict
        If it is profiled, the time that each object has taken, by name.
    """

    def __init__(
        self, network: Network, step: Step, noise: Noise, profile: bool, threads: int | None
    ) -> None:
        tasks = step.compile(threads)
        self._network, self.step, self.is_stale = network, step, False
        self.seconds: dict[str, float] = defaultdict(float)
        if profile:
            for task in tasks:
                task.work = partial(self._timed, task.owner.name, task.work)
        self._work = [task.work for task in tasks]
        clocks = {
            clock: _engine_clock(clock) for clock in sorted(network._clocks, key=lambda c: c.name)
        }
        self._steps = max(clock.end - clock.step.item() for clock in clocks.values())
        self._pool = ThreadPool(step.threads, None if threads else step.work)
        self._schedule = Schedule(tasks, clocks, self._pool, noise.ticks.value)

    def _timed(self, name: str, work: Callable[[], None]) -> None:
        started = time.perf_counter()
        work()
        self.seconds[name] += time.perf_counter() - started

    @property
    def is_stopped(self) -> bool:
        """Whether ``stop`` or Ctrl-C has asked for the run to end after this step."""
        return self._network._stopped or Network._globally_stopped

    def _advance(self, steps: int) -> bool:
        """Run some steps, with their callbacks, and say whether the clocks have ended."""
        network, schedule, work = self._network, self._schedule, self._work
        resume, monitors = schedule.resume, self.step.monitors
        schedule.steps_left = steps
        while (task := resume()) >= 0:
            network.t_ = schedule.now
            for monitor in monitors:
                monitor.show_sizes()
            work[task]()
            if self.is_stale:
                self._rebind()
            if network._stopped or Network._globally_stopped:
                schedule.steps_left = 0
        network.t_ = schedule.now
        return task == FINISHED

    def _rebind(self) -> None:
        self.is_stale = False
        self.step.bind()

    def to_the_end(self, progress: Progress, time_limit: float) -> None:
        """Run until the clocks end, or until it is stopped or has taken too many seconds."""
        with self._pool.running(self._steps):
            self._in_stretches(progress, time_limit)

    def _in_stretches(self, progress: Progress, time_limit: float) -> None:
        started = last = time.perf_counter()
        steps = 1
        while not self.is_stopped:
            steps = min([steps, *(monitor.make_room() for monitor in self.step.monitors)])
            if self._advance(steps):
                return
            now = time.perf_counter()
            if now - started > time_limit:
                self._network._stopped = True
            if progress.is_due(now - started):
                self.step.flush()
                progress.show_at(now - started, self._network.t_)
            if self.is_stale:
                self._rebind()
            growth = min(8, min(_STRETCH, progress.period) / max(now - last, 1e-9))
            steps, last = max(1, int(steps * growth)), now
