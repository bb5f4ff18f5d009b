"""Hands arrays to a compiled program and runs it."""

import ctypes
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from spncn_brian.backends import between_trials
from spncn_brian.backends.base import Arrays, Engine, Job, Outcome, Stepper
from spncn_brian.backends.fast import hooks, products, routes
from spncn_brian.backends.fast.arguments import (
    CJob,
    in_asked_order,
    program_scalars,
    working_copies,
)
from spncn_brian.backends.fast.program import Program
from spncn_brian.backends.fast.relay_tables import relay_tables
from spncn_brian.backends.fast.shortcut import analyse_links
from spncn_brian.backends.fast.stepper import FastStepper
from spncn_brian.backends.fast.strategy import choose_strategy
from spncn_brian.backends.fast.timetables import changed_keys
from spncn_brian.backends.hooks import hooks_of
from spncn_brian.engine.compiler import load_library, require_compiler
from spncn_brian.engine.kernel import Table
from spncn_brian.engine.threads import ThreadPool, threads_for
from spncn_brian.language.time_courses import TimeCourse
from spncn_brian.machine import usable_cores
from spncn_brian.plan.connections import Connection
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.state import State

_SLOWER = "so E times the error is a full product at most steps of learning, which is much slower"
#: In smaller layers, handing a step's work to another core takes longer than doing it.
_WORTH_A_PARTNER = 1500

_programs: dict[tuple[object, ...], tuple[Program, ctypes.CDLL]] = {}


def _as_tables(key: str, course: TimeCourse, dt: float) -> Arrays:
    """Return a ``TimedArray`` as the engine's ``look_up`` reads it."""
    shape = Table.shape_of(course.values, float(course.dt), course.subdivisions(dt))
    return {key: course.values.ravel(), f"{key}:shape": shape}


def _kept_spikes(
    library: ctypes.CDLL, samples: ctypes.c_void_p, threads: int, population: int
) -> np.ndarray:
    """Copy the rows of a neuron and a step that all threads have kept of one population."""
    parts, rows = [np.empty((0, 2), np.int64)], ctypes.POINTER(ctypes.c_int64)()
    library.kept_spikes.restype = ctypes.c_int64
    for thread in range(threads):
        place = ctypes.c_long(thread), ctypes.c_long(population)
        if count := library.kept_spikes(samples, *place, ctypes.byref(rows)):
            parts.append(np.ctypeslib.as_array(rows, (count, 2)))
    return np.concatenate(parts)


def _in_order(spikes: np.ndarray, stop: int) -> np.ndarray:
    """Sort the spikes of threads and tiles, and drop those of samples that do not count."""
    spikes = spikes[np.lexsort(spikes.T)]
    return spikes[: np.searchsorted(spikes[:, 1], stop)]


def _simulate(
    plan: Plan, library: ctypes.CDLL, jobs: list[CJob], pool: ThreadPool, arrays: Arrays, job: Job
) -> tuple[int, int, Arrays]:
    """Run a job on a thread for each of ``jobs``, and answer its hooks with ``arrays``.

    Returns the number of samples that count, the thread that ran the last, and the kept spikes.
    """
    structs = (CJob * len(jobs))(*jobs)
    latest = (ctypes.c_int64 * len(jobs))(*[-1] * len(jobs))
    library.start.restype = ctypes.c_void_p
    library.resume.restype = library.finish.restype = ctypes.c_long
    samples = ctypes.c_void_p(
        library.start(structs, ctypes.c_long(len(jobs)), ctypes.byref(pool), latest)
    )
    try:
        try:
            while (task := library.resume(samples)) >= 0:
                hooks.answer(plan, task, arrays, job.scalars)
        finally:
            done = library.finish(samples)
        spikes = {
            group.name: _kept_spikes(library, samples, len(jobs), number)
            for number, group in enumerate(plan.groups)
            if group.name in job.spikes
        }
    finally:
        library.drop_samples(samples)
    return done, list(latest).index(done - 1), spikes


class FastEngine(Engine):
    """Compiles for each structure and kind of job; sizes and values arrive at run time."""

    in_place = True

    def __init__(self, plan: Plan, real: np.dtype) -> None:
        require_compiler()
        super().__init__(plan, real)
        self._logs: dict[str, np.ndarray] = {}
        self._tables = relay_tables(plan)
        for owner in plan.owners.values():
            for name, course in () if isinstance(owner, Connection) else owner.time_courses.items():
                self._tables |= _as_tables(f"{owner.name}.{name}", course, plan.dt)

    def notes(self, scalars: Mapping[str, float]) -> list[str]:
        """Return a note for each link that is slow to learn, with the reason."""
        slow = {total.owner for total in choose_strategy(self.plan, scalars, True).multiplied}
        slow -= {hook.link.E for hook in hooks_of(self.plan)}  # Its Python takes longer still.
        notes = []
        for analysis in (k for k in analyse_links(self.plan, scalars) if k.link.E in slow):
            cause = (
                "the places learn at each spike"
                if analysis.rule
                else "the rule is not linear in the error and the weight"
            )
            remedy = "; with a batch, such as batch=64, any rule is fast"
            if analysis.pulsed and self.plan.connection(analysis.link.W).places == 1:
                cause = "the rule changes E at other times than its layer's spikes"
            elif analysis.error and "mask" in self.plan.connection(analysis.link.W).arrays:
                cause = "the weights have a mask"
            elif not analysis.error:
                cause, remedy = "the error is clamped or masked, or not linear in its spikes", ""
            notes.append(f"In {analysis.link.name} {cause}, {_SLOWER}{remedy}.")
        return notes

    def _prepared(
        self, plan: Plan, state: State, job: Job, threads: int, stepwise: bool = False
    ) -> tuple[Program, ctypes.CDLL, Job]:
        """Return a job's program and library, and the job with all its numbers."""
        wanted = set(plan.learning_results if job.learning else plan.frozen_results)
        if stepwise or job.probes or job.spikes or not wanted.issuperset(job.results):
            wanted = {f"{group.name}.{name}" for group in plan.groups for name in group.arrays}
        strategy = choose_strategy(plan, job.scalars, job.learning, changed_keys(job))
        key = (plan.signature, self.real, job.learning, strategy, frozenset(wanted), stepwise)
        if key not in _programs:
            program = Program(plan, self.real, job.learning, strategy, wanted, stepwise)
            _programs[key] = program, load_library(program.source, program.fuses)
        program, library = _programs[key]
        scalars = program_scalars(plan, strategy, state, job)
        scalars |= routes.prepare(plan, state, program.pathways, threads)
        return program, library, replace(job, scalars=scalars)

    def _shared_arrays(self, program: Program, state: State, job: Job) -> Arrays:
        """Make the products, and return by name what all threads work on."""
        products.tie_weights(self.plan, program.strategy, state, job.scalars)
        products.prepare(self.plan, program.strategy, state)
        if program.strategy.changing:
            products.prepare_logs(state, self._logs)
        derived = {made.name: array for made, array in state.derived.items()}
        totals = {f"{key}:total": state.arrays[key] for key in program.pending}
        return state.arrays | derived | self._logs | self._tables | totals

    def _threads_for_samples(self, program: Program, job: Job) -> int:
        """Return how many of a job's samples can run at once."""
        lasting_changes = changed_keys(job) & self.plan.persistent_keys
        are_independent = self.plan.has_independent_samples(job.learning) and not lasting_changes
        if program.has_hooks or not are_independent:
            return 1
        return min(usable_cores(), job.samples)

    def _needs_partner(self, program: Program) -> bool:
        """Whether a second thread should keep the transposes of learning links up to date."""
        is_large = any(layer.size >= _WORTH_A_PARTNER for layer in self.plan.layers)
        return bool(program.with_transposes) and is_large and usable_cores() > 1

    def run(self, state: State, job: Job) -> Outcome:
        """Simulate the job; independent samples are shared among the cores."""
        plan, edges = self.plan, job.edges.tolist()
        work = routes.shared_work(plan, state.arrays)
        step_threads = threads_for(work)
        program, library, job = self._prepared(plan, state, job, step_threads)
        started = time.perf_counter()
        shared = self._shared_arrays(program, state, job)

        def table(key: str, rows: int, columns: int) -> np.ndarray:
            return np.empty((rows, columns), state.arrays[key].dtype)

        def readings_in(samples: int) -> int:
            return edges[samples] // job.stride if job.stride else samples

        results = {key: table(key, job.samples, len(state.arrays[key])) for key in job.results}
        readings = readings_in(job.samples)
        probes = {key: table(key, readings, len(at)) for key, at in job.probes.items()}
        threads = self._threads_for_samples(program, job)
        own = [working_copies(plan, state.arrays) for _ in range(threads)]
        for variables in own[1:] if job.learning else ():
            variables |= between_trials.fresh_rule_variables(plan, state, job.scalars)
        # The pool has one use in a job: it takes samples, helps the links, or shares each step.
        step_pool, partner = ThreadPool(1), None
        if threads > 1:
            pool = ThreadPool(threads)
        elif self._needs_partner(program):
            pool = ThreadPool(2)
            partner = pool.first_worker
        else:
            pool = step_pool = ThreadPool(step_threads, work)
        jobs = [
            CJob(program, shared | arrays, state, job, results, probes, step_pool, partner)
            for arrays in own
        ]
        try:
            with pool.running(edges[-1]):
                done, last, spikes = _simulate(plan, library, jobs, pool, shared | own[0], job)
        except BaseException:
            # A hook has failed within a sample, where the products lag behind the weights.
            state.derived.clear()
            self._logs.clear()
            raise
        for key, values in own[last].items():
            if key not in plan.per_synapse and key not in plan.pending:
                state.arrays[key] = values[: len(state.arrays[key])].copy()
        found = (thread.take_divergence() for thread in jobs)
        divergence = next((each for each in found if each and each.trial == done - 1), None)

        def filled(tables: Arrays, count: int) -> Arrays:
            return {key: rows[:count] for key, rows in tables.items()}

        return Outcome(
            job,
            done,
            filled(results, done),
            filled(in_asked_order(probes, job.probes), readings_in(done)),
            {name: _in_order(rows, edges[done]) for name, rows in spikes.items()},
            time.perf_counter() - started,
            lacks_spikes=sum(map(len, spikes.values())) > job.most_spikes,
            divergence=divergence,
        )

    @cached_property
    def _open_plan(self) -> Plan:
        """The plan without resets, as within a trial all variables and spikes carry on."""
        return replace(self.plan, resets=False)

    def stepper(self, state: State, job: Job) -> Stepper:
        """Open a trial whose program stays in memory from call to call."""
        work = routes.shared_work(self.plan, state.arrays)
        pool = ThreadPool(threads_for(work), work)
        program, library, job = self._prepared(self._open_plan, state, job, pool.threads, True)
        shared = self._shared_arrays(program, state, job)
        return FastStepper(self.plan, program, library, shared, state, job, pool)
