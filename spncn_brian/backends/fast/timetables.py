"""Passes a job's timetables to a program, as the structures of ``timetables.h``."""

import ctypes

import numpy as np

from spncn_brian.backends.base import Arrays, Cue, Job, Timetable
from spncn_brian.backends.fast.program import Program

_NUMBERS = ("count", "width", "row_count", "start", "every", "stop", "population")


class _Cue(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("variable", "rows", "at")),
        *((name, ctypes.c_int64) for name in _NUMBERS),
    )


class _Timetable(ctypes.Structure):
    _fields_ = (
        ("cues", ctypes.POINTER(_Cue)),
        *((name, ctypes.c_int64) for name in ("count", "steps", "first_row")),
        ("count_limit", ctypes.c_double),
    )


def changed_keys(job: Job) -> frozenset[str]:
    """Return the keys that the trials change as they run, besides the rates of their inputs."""
    keys = {cue.key for table in job.timetables for cue in table.cues}
    return frozenset(key for key in keys if not (key in job.feeds and key.endswith(".rate")))


class Timetables:
    """The timetables of one thread, which point into its own ``arrays`` and ``scalars``."""

    def __init__(self, program: Program, arrays: Arrays, scalars: np.ndarray, job: Job) -> None:
        self._program, self._arrays, self._scalars, self._job = program, arrays, scalars, job
        self._alive: list[np.ndarray] = []
        tables = map(self._timetable, job.timetables, job.edges.tolist())
        self._structs = (_Timetable * len(job.timetables))(*tables)
        self.address = ctypes.addressof(self._structs) if job.timetables else None

    def _pointer(self, values: np.ndarray, dtype: np.dtype | type) -> int:
        self._alive.append(np.ascontiguousarray(values, dtype))
        return self._alive[-1].ctypes.data

    def _cue(self, cue: Cue) -> _Cue | None:
        program, population = self._program, -1
        if cue.key in self._arrays:
            variable, owner = self._arrays[cue.key], program.plan.variables[cue.key].owner
            population = list(program.plan.owners).index(owner) if owner in program.ahead else -1
        elif cue.key in program.scalars:
            variable = self._scalars[program.scalars[cue.key] :]
        else:  # Nothing reads it.
            return None
        return _Cue(
            variable.ctypes.data,
            self._pointer(cue.rows, variable.dtype),
            None if cue.at is None else self._pointer(cue.at, np.int32),
            cue.rows.shape[1],
            variable.itemsize,
            len(cue.rows),
            cue.start,
            cue.every,
            -1 if cue.stop is None else cue.stop,
            population,
        )

    def _timetable(self, table: Timetable, first_row: int) -> _Timetable:
        job, plan, scalars = self._job, self._program.plan, dict(table.scalars)
        for name, constant in self._program.constants.items():
            if any(key in table.scalars for _, key in constant.names):
                scalars[name] = constant.value({**job.scalars, **table.scalars}, plan.dt)
        read = (key for key in scalars if key in self._program.scalars)
        cues = [*(Cue(key, np.full((1, 1), scalars[key]), -1) for key in read), *table.cues]
        structs = [struct for struct in map(self._cue, cues) if struct is not None]
        # The limit is for a plain sample, and grows with the time in which spikes are counted.
        counted = f"{plan.groups[0].name}.stimulus_steps"
        limit = job.count_limit * scalars.get(counted, job.scalars[counted]) / job.scalars[counted]
        return _Timetable(
            (_Cue * len(structs))(*structs), len(structs), table.steps, first_row, limit
        )
