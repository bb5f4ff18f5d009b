"""Hands arrays to a compiled program and runs it."""

import ctypes
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from spncn_brian.backends.base import Engine, Job, Outcome
from spncn_brian.backends.compiler import load_library, require_compiler
from spncn_brian.backends.fast import products
from spncn_brian.backends.fast.program import Program, sparse_sums, tracked_levels
from spncn_brian.machine import usable_cores
from spncn_brian.network.circuit import Circuit, Sum
from spncn_brian.network.state import State

_BLOCK = 64  # as in dense.h
#: In smaller layers, handing a step's work to another core takes longer than doing it.
_WORTH_SHARING = 1500


class _Transfer(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("variable", "table", "neurons")),
        *((name, ctypes.c_int64) for name in ("count", "width")),
    )


class _Transfers(ctypes.Structure):
    _fields_ = (("items", ctypes.POINTER(_Transfer)), ("count", ctypes.c_int64))


class _Job(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("arrays", "scalars", "sizes")),
        *((name, ctypes.c_int64) for name in ("samples", "first", "steps", "threads")),
        *((name, ctypes.c_double) for name in ("dt", "count_limit")),
        *((name, _Transfers) for name in ("feeds", "step_feeds", "restores", "results", "probes")),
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


class FastEngine(Engine):
    """Compiles once for a structure; sizes, weights and parameters arrive at run time."""

    in_place = True

    def __init__(self, circuit: Circuit, real: np.dtype) -> None:
        require_compiler()
        super().__init__(circuit, real)
        self._logs: dict[str, np.ndarray] = {}

    def notes(self) -> list[str]:
        """Say which levels are slow to learn."""
        quick = {level.E for level in tracked_levels(self.circuit, learning=True)}
        quick |= {one.projection for one in sparse_sums(self.circuit, learning=True)}
        sums = [one.projection for one in self.circuit.before if isinstance(one, Sum)]
        if plain := [name for name in sums if name not in quick]:
            return [
                f"With these settings {', '.join(plain)} times the error is a full product at "
                "most steps of learning, which is much slower than plain ST-LRA."
            ]
        return []

    def _program(self, job: Job) -> tuple[Program, Callable[..., int]]:
        circuit = self.circuit
        wanted = set(circuit.learning_results if job.learning else circuit.frozen_results)
        if job.probes or not wanted.issuperset(job.results):
            wanted = {f"{p.name}.{name}" for p in circuit.populations for name in p.arrays}
        key = (circuit.signature, self.real, job.learning, frozenset(wanted))
        if key not in _programs:
            program = Program(circuit, self.real, job.learning, wanted)
            simulate = load_library(program.source, program.fuses).simulate
            simulate.argtypes, simulate.restype = [ctypes.POINTER(_Job)], ctypes.c_long
            _programs[key] = program, simulate
        return _programs[key]

    def run(self, state: State, job: Job) -> Outcome:
        """Simulate the job; independent samples are shared among the cores."""
        circuit = self.circuit
        program, simulate = self._program(job)
        started = time.perf_counter()
        products.share_twins(circuit, state, job.scalars)
        products.prepare(program, state)
        if program.changing:
            products.prepare_logs(state, self._logs)

        def table(name: str, rows: int, columns: int) -> np.ndarray:
            return np.empty((rows, columns), state.arrays[name].dtype)

        outcome = Outcome(
            job.samples,
            {name: table(name, job.samples, len(state.arrays[name])) for name in job.results},
            {n: table(n, job.samples * circuit.steps, len(at)) for n, at in job.probes.items()},
            0.0,
        )
        threads = min(usable_cores(), job.samples) if circuit.resets and not job.learning else 1
        edges = np.linspace(0, job.samples, threads + 1).astype(int).tolist()

        def part(start: int, stop: int) -> tuple[int, dict[str, np.ndarray]]:
            return self._run_part(program, simulate, state, job, outcome, range(start, stop))

        with ThreadPoolExecutor(threads) as pool:
            parts = list((pool.map if threads > 1 else map)(part, edges, edges[1:]))
        for (done, variables), start, stop in zip(parts, edges, edges[1:], strict=False):
            outcome.samples, last = start + done, variables
            if outcome.samples < stop:
                break
        for name, values in last.items():
            state.arrays[name] = values[: len(state.arrays[name])].copy()
        outcome.results = {name: rows[: outcome.samples] for name, rows in outcome.results.items()}
        outcome.seconds = time.perf_counter() - started
        return outcome

    def _run_part(
        self,
        program: Program,
        simulate: Callable[..., int],
        state: State,
        job: Job,
        outcome: Outcome,
        samples: range,
    ) -> tuple[int, dict[str, np.ndarray]]:
        circuit = self.circuit
        variables = _working_copies(state.arrays)
        everything = state.arrays | state.derived | self._logs | variables
        addresses = [everything[n].ctypes.data if n in everything else 0 for n in program.arrays]
        values = {f"{p.name}.seed": job.seed_of(p.name) for p in circuit.populations}
        alive = [
            np.array(addresses, np.uintp),
            np.array([{**values, **job.scalars}[name] for name in program.scalars], float),
            np.array([population.size for population in circuit.populations], np.int32),
        ]

        def transfers(tables: Mapping[str, np.ndarray], first: int, at: Any = None) -> _Transfers:
            items = (_Transfer * len(tables))()
            for item, (name, rows) in zip(items, tables.items(), strict=True):
                alive.append(np.ascontiguousarray(rows[first:], variables[name].dtype))
                item.variable, item.table = variables[name].ctypes.data, alive[-1].ctypes.data
                item.count, item.width = rows.shape[1], alive[-1].itemsize
                if at is not None:
                    alive.append(np.ascontiguousarray(at[name], np.int32))
                    item.neurons = alive[-1].ctypes.data
            return _Transfers(items, len(tables))

        restores = {
            variable: np.resize(state.resting(variable), (1, population.size))
            for population in (circuit.populations if circuit.resets else ())
            for name in population.transient
            if (variable := f"{population.name}.{name}") in program.live
        }
        first_step = samples.start * circuit.steps
        arguments = _Job(
            *(array.ctypes.data for array in alive[:3]),
            *(len(samples), (job.first + samples.start) % 2**31, circuit.steps),
            usable_cores() if max(alive[2][1:], default=0) >= _WORTH_SHARING else 1,
            *(circuit.dt, job.count_limit),
            transfers({name: job.feeds[name] for name in circuit.feeds}, samples.start),
            transfers({name: job.feeds[name] for name in circuit.step_feeds}, first_step),
            transfers(restores, 0),
            transfers(outcome.results, samples.start),
            transfers(outcome.probes, first_step, job.probes),
        )
        return simulate(arguments), variables
