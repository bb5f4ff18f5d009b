"""An open trial on the fast back end. ``open_trial.h`` has the same layouts."""

import ctypes
import itertools
import weakref
import zlib
from dataclasses import replace

import numpy as np

from spncn_brian.backends.base import Arrays, Divergence, Job, Scalars, StoppedEarly
from spncn_brian.backends.fast import hooks
from spncn_brian.backends.fast.arguments import CJob, in_asked_order, working_copies
from spncn_brian.backends.fast.program import Program
from spncn_brian.engine.threads import ThreadPool
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.state import State

#: The spikes for which the log has room beyond one step's worth.
_ROOM = 2**16
#: The constants of a link that a program reads afresh at each step.
_ADJUSTABLE = (":rate", ":growth", ":feedback_rate", ":feedback_growth", ":open_steps")


class _SpikeLog(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("tallies", "rows")),
        *((name, ctypes.c_int64) for name in ("neurons", "room", "count", "step", "task")),
    )


def _declare(library: ctypes.CDLL) -> None:
    pointer, long = ctypes.c_void_p, ctypes.c_long
    for function, result, arguments in (
        (library.open_trial, pointer, [pointer, pointer, pointer, long]),
        (library.advance, long, [pointer, long, long]),
        (library.pause_trial, long, [pointer, pointer]),
        (library.end_trial, None, [pointer]),
        (library.drop_trial, None, [pointer]),
    ):
        function.restype, function.argtypes = result, arguments  # type: ignore[assignment]


class FastStepper:
    """A `Stepper` in C++. The state's neuron variables become views of the program's own."""

    def __init__(
        self,
        plan: Plan,
        program: Program,
        library: ctypes.CDLL,
        shared: Arrays,
        state: State,
        job: Job,
        pool: ThreadPool,
    ) -> None:
        self._pool = pool
        self._program, self._library, self._state = program, library, state
        self._plan, self._probes, self._scalars = plan, job.probes, dict(job.scalars)
        own = working_copies(plan, state.arrays)
        for key in own.keys() - {*plan.pending}:
            state.arrays[key] = own[key][: len(state.arrays[key])]

        # The tables are pointed at anew in each call.
        feeds = {key: np.empty((0, len(state.arrays[key]))) for key in plan.step_feeds}
        probes = {key: np.empty((0, len(at))) for key, at in self._probes.items()}
        self._job = CJob(program, shared | own, state, replace(job, feeds=feeds), {}, probes, pool)

        groups = [group for group in plan.groups if not group.relay]
        edges = np.cumsum([0, *(group.size for group in groups)]).tolist()
        self._groups = {
            group.name: slice(*ends)
            for group, ends in zip(groups, itertools.pairwise(edges), strict=True)
        }
        room = edges[-1] + _ROOM if job.spikes else 0
        self._tallies, self._rows = np.zeros(edges[-1], np.int32), np.empty((room, 2), np.int32)
        self._log = _SpikeLog(
            self._tallies.ctypes.data, self._rows.ctypes.data, edges[-1], room, 0, job.first_step
        )
        self._logged: list[np.ndarray] = []

        _declare(library)
        # Progress is of use only to the program that wrote it, with the same constants.
        fixed = [name for name in program.constants if not name.endswith(_ADJUSTABLE)]
        fixed += program.bounds
        self._checksum = zlib.crc32(
            f"{program.source}{[job.scalars[name] for name in fixed]}".encode()
        )
        progress, state.progress = state.progress, None
        fits = progress is not None and progress[:1].tolist() == [self._checksum]
        self._trial = (fits and self._open(np.asarray(progress)[1:])) or self._open(np.empty(0))
        self._drop = weakref.finalize(self, library.drop_trial, self._trial)

    @property
    def step(self) -> int:
        """The steps that have run. The program counts them, so an interrupt loses none."""
        return self._log.step

    def _open(self, progress: np.ndarray) -> int:
        job, log = ctypes.byref(self._job), ctypes.byref(self._log)
        progress = np.ascontiguousarray(progress, float)
        return self._library.open_trial(job, log, progress.ctypes.data, len(progress))

    def advance(self, steps: int, step_feeds: Arrays) -> tuple[Arrays, Arrays]:
        """Run the program, and empty its log of spikes whenever that is full."""
        arrays, job, feeds, probes = self._state.arrays, self._job, [], {}
        for number, key in enumerate(self._program.plan.step_feeds):
            feeds.append(np.ascontiguousarray(step_feeds[key], arrays[key].dtype))
            job.step_feeds.items[number].table = feeds[-1].ctypes.data
        for number, (key, at) in enumerate(self._probes.items()):
            probes[key] = np.empty((steps, len(at)), arrays[key].dtype)
            job.probes.items[number].table = probes[key].ctypes.data
        self._tallies.fill(0)
        with self._pool.running(steps):
            row, cause = self._run(steps)
        tallies = self._tallies.astype(int)
        counts = {name: tallies[neurons] for name, neurons in self._groups.items()}
        if probes:
            probes = in_asked_order({key: rows[:row] for key, rows in probes.items()}, self._probes)
        if cause:
            raise StoppedEarly(cause, counts, probes)
        return counts, probes

    def _run(self, steps: int) -> tuple[int, BaseException | Divergence | None]:
        """Run some steps with their hooks. Return how many ran, and what stopped them early."""
        error = None
        row = self._library.advance(self._trial, 0, steps)
        while not (divergence := self._job.take_divergence()) and row < steps:
            if self._log.task < 0:
                self._empty_log()
            elif error is None:
                try:
                    hooks.answer(self._plan, self._log.task, self._state.arrays, self._scalars)
                except BaseException as raised:
                    # The state is consistent only between steps, so this one ends without hooks.
                    error, steps = raised, row + 1
            row = self._library.advance(self._trial, row, steps)
        return row, error or divergence

    def _empty_log(self) -> None:
        self._logged.append(self._rows[: self._log.count].astype(int))
        self._log.count = 0

    def take_spikes(self) -> Arrays:
        """Return each group's spikes since the last call, as rows of a neuron and a step."""
        self._empty_log()
        rows, self._logged = np.concatenate(self._logged), []
        return {
            name: rows[(neurons.start <= rows[:, 0]) & (rows[:, 0] < neurons.stop)]
            - (neurons.start, 0)
            for name, neurons in self._groups.items()
        }

    def update_parameters(self, scalars: Scalars) -> bool:
        """Pass new values to the program. Return False if its cached products depend on them."""
        program, plan, old = self._program, self._program.plan, self._scalars
        changed = {key: value for key, value in scalars.items() if value != old[key]}
        new = old | changed
        for name, constant in program.constants.items():
            if any(key in changed for _, key in constant.names):
                if not name.endswith(_ADJUSTABLE):
                    return False
                changed[name] = constant.value(new, plan.dt)
        if any(key in changed for key in program.bounds):
            return False
        for analysis in program.strategy.linear:
            owners = (plan.variables[key].owner for key in scalars if key in plan.variables)
            is_concerned = any(owner in analysis.link.matrices for owner in owners)
            if is_concerned and analysis.keeps_weights_tied(
                old, plan.dt
            ) != analysis.keeps_weights_tied(new, plan.dt):
                return False
        for name in changed.keys() & program.scalars.keys():
            self._job.numbers[program.scalars[name]] = changed[name]
        self._scalars = new
        return True

    def pause(self) -> None:
        """Bring the transposes up to date, and keep the program's other values in the state."""
        values = ctypes.POINTER(ctypes.c_double)()
        length = self._library.pause_trial(self._trial, ctypes.byref(values))
        self._state.progress = np.append(self._checksum, np.ctypeslib.as_array(values, (length,)))
        self._drop()

    def end(self) -> None:
        """Do the work at the trial's end, and close the program."""
        self._library.end_trial(self._trial)
        self._drop()
