"""Hands arrays to a compiled program and runs it."""

import ctypes
import dataclasses
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from spncn_brian.backends.base import Engine, Job, Outcome
from spncn_brian.backends.compiler import load_library, require_compiler
from spncn_brian.backends.fast import products
from spncn_brian.backends.fast.methods import choose_methods
from spncn_brian.backends.fast.program import Program
from spncn_brian.backends.fast.relay_tables import relay_tables
from spncn_brian.backends.fast.shortcut import readings
from spncn_brian.machine import usable_cores
from spncn_brian.network.plan import Plan, Population, Projection
from spncn_brian.network.state import State, rule_arrays
from spncn_brian.network.time_courses import TimeCourse

_BLOCK = 64  # as in dense.h
#: In smaller layers, handing a step's work to another core takes longer than doing it.
_WORTH_SHARING = 1500
_SLOWER = "so E times the error is a full product at most steps of learning, which is much slower"


class _Transfer(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("variable", "table", "neurons")),
        *((name, ctypes.c_int64) for name in ("count", "width", "population", "per_neuron")),
    )


class _Transfers(ctypes.Structure):
    _fields_ = (("items", ctypes.POINTER(_Transfer)), ("count", ctypes.c_int64))


class _Job(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("arrays", "scalars", "sizes")),
        *((name, ctypes.c_int64) for name in ("samples", "first", "steps", "stride", "threads")),
        *((name, ctypes.c_double) for name in ("dt", "count_limit")),
        *((name, _Transfers) for name in ("feeds", "step_feeds", "restores", "results")),
        *((name, _Transfers) for name in ("spike_probes", "probes")),
    )


_programs: dict[tuple[Any, ...], tuple[Program, Callable[..., int]]] = {}


def _working_copies(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Neuron variables, padded to whole blocks, and placed so that they share no cache sets."""
    vectors = {name: array for name, array in arrays.items() if array.ndim == 1}
    lengths = {name: -(-len(array) // _BLOCK) * _BLOCK for name, array in vectors.items()}
    spans = [lengths[name] * array.itemsize + 320 for name, array in vectors.items()]
    arena = products.aligned((sum(spans),), np.uint8)
    copies = {}
    for (name, array), start in zip(vectors.items(), np.cumsum([0, *spans]), strict=False):
        copies[name] = arena[start:].view(array.dtype)[: lengths[name]]
        copies[name][:] = array[-1]
        copies[name][: len(array)] = array
    return copies


def _counts(plan: Plan) -> dict[str, float]:
    """The numbers of places and winners, which like the sizes are not compiled in."""
    parts: tuple[Population | Projection, ...] = (*plan.populations, *plan.projections)
    winners = {
        f"{p.name}:winners": p.competition.winners for p in plan.populations if p.competition
    }
    return {**{f"{part.name}:places": part.places for part in parts}, **winners}


def _reader(program: Program, name: str) -> tuple[int, int]:
    """What a ``Transfer`` says of when a variable is read."""
    plan, per_neuron = program.plan, 1
    if isinstance(owner := plan.owner(name), Projection):
        is_weight = name == owner.name  # It stands still in any pass but the last.
        name, per_neuron = "" if is_weight else owner.population(owner.rows), plan.block(name)[1]
    if (name := name.partition(".")[0]) not in program.ahead:
        return -1, 1
    return [one.name for one in plan.populations].index(name), per_neuron


def _as_table(course: TimeCourse, dt: float) -> np.ndarray:
    """A ``TimedArray`` as ``look_up`` in ``functions.h`` reads it."""
    rows = len(course.values)
    head = [float(course.dt), course.fineness(dt), rows, course.values.size // rows]
    return np.concatenate([head, course.values.ravel()])


class FastEngine(Engine):
    """Compiles once for a structure; sizes, weights and parameters arrive at run time."""

    in_place = True

    def __init__(self, plan: Plan, real: np.dtype) -> None:
        require_compiler()
        super().__init__(plan, real)
        self._logs: dict[str, np.ndarray] = {}
        self._tables = relay_tables(plan) | {
            f"{population.name}.{name}": _as_table(course, plan.dt)
            for population in plan.populations
            for name, course in population.time_courses.items()
        }

    def notes(self, scalars: Mapping[str, float]) -> list[str]:
        """Say which links are slow to learn, and why."""
        slow = {one.projection for one in choose_methods(self.plan, scalars, True).multiplied}
        notes = []
        for one in (k for k in readings(self.plan, scalars) if k.link.E in slow):
            cause = "the places learn at each spike" if one.rule else "the rule is not plain ST-LRA"
            remedy = "; with a batch, such as batch=64, any rule is fast"
            if one.pulsed and self.plan.projection(one.link.W).places == 1:
                cause = "the rule changes E at other times than its layer's spikes"
            elif not one.error:
                cause, remedy = "the error is clamped, or not linear in its spikes", ""
            notes.append(f"In {one.link.name} {cause}, {_SLOWER}{remedy}.")
        return notes

    def _program(self, job: Job) -> tuple[Program, Callable[..., int]]:
        plan = self.plan
        wanted = set(plan.learning_results if job.learning else plan.frozen_results)
        if job.probes or job.spike_probes or not wanted.issuperset(job.results):
            wanted = {f"{p.name}.{name}" for p in plan.populations for name in p.arrays}
        methods = choose_methods(plan, job.scalars, job.learning)
        key = (plan.signature, self.real, job.learning, methods, frozenset(wanted))
        if key not in _programs:
            program = Program(plan, self.real, job.learning, methods, wanted)
            simulate = load_library(program.source, program.fuses).simulate
            simulate.argtypes = [ctypes.POINTER(_Job), ctypes.c_long, ctypes.c_void_p]
            simulate.restype = ctypes.c_long
            _programs[key] = program, simulate
        return _programs[key]

    def run(self, state: State, job: Job) -> Outcome:
        """Simulate the job; independent samples are shared among the cores."""
        plan = self.plan
        program, simulate = self._program(job)
        started, methods = time.perf_counter(), program.methods
        constants = {n: one.value(job.scalars, plan.dt) for n, one in methods.constants().items()}
        job = dataclasses.replace(job, scalars={**job.scalars, **constants, **_counts(plan)})
        products.share_twins(plan, methods, state, job.scalars)
        products.prepare(plan, methods, state)
        if methods.changing:
            products.prepare_logs(state, self._logs)

        def table(name: str, rows: int, columns: int) -> np.ndarray:
            return np.empty((rows, columns), state.arrays[name].dtype)

        steps = job.samples * plan.steps
        outcome = Outcome(
            job.samples,
            {name: table(name, job.samples, len(state.arrays[name])) for name in job.results},
            {name: table(name, steps // job.stride, len(at)) for name, at in job.probes.items()},
            {name: table(name, steps, len(at)) for name, at in job.spike_probes.items()},
            0.0,
        )
        cores = usable_cores()
        threads = min(cores, job.samples) if plan.has_independent_samples(job.learning) else 1
        own = [_working_copies(state.arrays) for _ in range(threads)]
        for variables in own[1:] if job.learning else ():
            variables |= rule_arrays(plan, self.real, pending=False)
        alive: list[np.ndarray] = []
        jobs = [self._arguments(program, state, one, job, outcome, cores, alive) for one in own]
        latest = np.full(threads, -1, np.int64)
        outcome.samples = simulate((_Job * threads)(*jobs), threads, latest.ctypes.data)
        for name, values in own[latest.tolist().index(outcome.samples - 1)].items():
            if values.ndim == 1 and name not in plan.pending:
                state.arrays[name] = values[: len(state.arrays[name])].copy()
        for tables, asked in (
            (outcome.probes, job.probes),
            (outcome.spike_probes, job.spike_probes),
        ):
            for name in (one for one in asked if (np.diff(asked[one]) < 0).any()):
                tables[name] = tables[name][:, np.argsort(np.argsort(asked[name]))]
        for tables in (outcome.results, outcome.probes, outcome.spike_probes):
            tables |= {n: t[: len(t) // job.samples * outcome.samples] for n, t in tables.items()}
        outcome.seconds = time.perf_counter() - started
        return outcome

    def _arguments(
        self,
        program: Program,
        state: State,
        variables: Mapping[str, np.ndarray],
        job: Job,
        outcome: Outcome,
        cores: int,
        alive: list[np.ndarray],
    ) -> _Job:
        """One thread's job. ``alive`` is given the arrays that it points into."""
        plan = self.plan
        totals = {f"{name}:total": state.arrays[name] for name in program.accounts}
        everything = {**state.arrays, **state.derived, **self._logs, **self._tables}
        everything |= {**totals, **variables}
        addresses = [everything[n].ctypes.data if n in everything else 0 for n in program.arrays]
        seeds = (p.name for p in plan.populations if f"{p.name}.seed" in program.scalars)
        values = {**{f"{name}.seed": job.seed_of(name) for name in seeds}, **job.scalars}
        alive += [
            np.array(addresses, np.uintp),
            np.array([values[name] for name in program.scalars], float),
            np.array([population.size for population in plan.populations], np.int32),
        ]

        pointers = [array.ctypes.data for array in alive[-3:]]

        def transfers(tables: Mapping[str, np.ndarray], at: Any = None) -> _Transfers:
            items = (_Transfer * len(tables))()
            for item, (name, rows) in zip(items, tables.items(), strict=True):
                alive.append(np.ascontiguousarray(rows, everything[name].dtype))
                item.variable, item.table = everything[name].ctypes.data, alive[-1].ctypes.data
                item.count, item.width = rows.shape[1], alive[-1].itemsize
                item.population, item.per_neuron = -1, 1
                if at is not None:
                    alive.append(np.sort(at[name]).astype(np.int32))
                    item.neurons = alive[-1].ctypes.data
                    item.population, item.per_neuron = _reader(program, name)
            return _Transfers(items, len(tables))

        restores = {
            variable: np.resize(state.resting(variable), (1, population.size))
            for population in (plan.populations if plan.resets else ())
            for name in population.transient
            if (variable := f"{population.name}.{name}") in program.live
        }
        return _Job(
            *pointers,
            *(job.samples, job.first % 2**31, plan.steps, job.stride),
            cores if any(one.size >= _WORTH_SHARING for one in plan.layers) else 1,
            *(plan.dt, job.count_limit),
            transfers({name: job.feeds[name] for name in plan.feeds}),
            transfers({name: job.feeds[name] for name in plan.step_feeds}),
            transfers(restores),
            transfers(outcome.results),
            transfers(outcome.spike_probes, job.spike_probes),
            transfers(outcome.probes, job.probes),
        )
