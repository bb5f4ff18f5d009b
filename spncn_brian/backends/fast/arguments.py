"""Passes a job and a state to a program, as the structures of ``dense.h``."""

import ctypes
from collections.abc import Mapping

import numpy as np

from spncn_brian.backends.base import Arrays, Divergence, Job
from spncn_brian.backends.fast import products, routes
from spncn_brian.backends.fast.program import Program
from spncn_brian.backends.fast.strategy import ProductStrategy
from spncn_brian.backends.fast.timetables import Timetables
from spncn_brian.engine.routes import BLOCK
from spncn_brian.engine.threads import ThreadPool
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.state import State
from spncn_brian.plan.variables import Kind

_NOTHING = np.empty(0)


class _Transfer(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("variable", "table", "neurons")),
        *((name, ctypes.c_int64) for name in ("count", "width", "population", "per_neuron")),
    )


class _Transfers(ctypes.Structure):
    _fields_ = (("items", ctypes.POINTER(_Transfer)), ("count", ctypes.c_int64))


def working_copies(plan: Plan, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Copy the neuron variables, padded to whole blocks and placed to share no cache sets."""
    vectors = {name: array for name, array in arrays.items() if name not in plan.persistent_keys}
    lengths = {name: -(-len(array) // BLOCK) * BLOCK for name, array in vectors.items()}
    spans = [lengths[name] * array.itemsize + 320 for name, array in vectors.items()]
    arena = products.aligned((sum(spans),), np.uint8)
    copies = {}
    for (name, array), start in zip(vectors.items(), np.cumsum([0, *spans]), strict=False):
        copies[name] = arena[start:].view(array.dtype)[: lengths[name]]
        copies[name][:] = array[-1:]
        copies[name][: len(array)] = array
    return copies


def _counts(plan: Plan) -> dict[str, float]:
    """Return the numbers of places and winners, which like the sizes are not compiled in."""
    counts: dict[str, float] = {
        f"{matrix.name}:places": matrix.places for matrix in plan.connections
    }
    for group in plan.groups:
        counts[f"{group.name}:places"] = group.places
        if group.competition:
            counts[f"{group.name}:winners"] = group.competition.winners
    return counts


def _pass_of_probe(program: Program, key: str) -> tuple[int, int]:
    """Return the population whose pass reads a probe, or -1, and its values for each neuron."""
    plan, variable, per_neuron = program.plan, program.plan.variables[key], 1
    group = variable.owner
    if variable.kind is Kind.PER_SYNAPSE:
        connection = plan.connection(key)
        group, per_neuron = connection.group(connection.rows), plan.block(key)[1]
    # Weights are frozen in any pass but the last.
    if variable.is_weight or group not in program.ahead:
        return -1, 1
    return list(plan.owners).index(group), per_neuron


def program_scalars(
    plan: Plan, strategy: ProductStrategy, state: State, job: Job
) -> dict[str, float]:
    """Return the job's parameters, with the other numbers that a program may be given."""
    constants = strategy.constants().items()
    scalars = {name: constant.value(job.scalars, plan.dt) for name, constant in constants}
    return {**job.scalars, **scalars, **_counts(plan), **routes.numbers(plan, state, job.scalars)}


class CJob(ctypes.Structure):
    """One thread's job as the C++ struct ``Job``. It keeps alive the arrays that it points into.

    Parameters
    ----------
    arrays
        By name, all that the program may read or write.
    results, probes
        The tables that the program fills.
    pool
        The threads that share each step.
    partner
        The address of the worker that helps the learning links, if one does.
    """

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("arrays", "scalars", "sizes", "timetables")),
        *((name, ctypes.c_void_p) for name in ("kept", "pool", "partner")),
        *((name, ctypes.c_int64) for name in ("samples", "first", "first_step", "steps")),
        *((name, ctypes.c_int64) for name in ("stride", "most_spikes")),
        *((name, ctypes.c_double) for name in ("dt", "count_limit")),
        *((name, _Transfers) for name in ("feeds", "step_feeds", "restores", "results")),
        *((name, _Transfers) for name in ("probes", "checked")),
        ("divergence", ctypes.c_void_p),
    )

    def __init__(
        self,
        program: Program,
        arrays: Arrays,
        state: State,
        job: Job,
        results: Arrays,
        probes: Arrays,
        pool: ThreadPool,
        partner: int | None = None,
    ) -> None:
        self._pool = pool
        self._program, self._arrays, plan = program, arrays, program.plan
        self._alive: list[np.ndarray] = []
        values = dict(job.scalars)
        for group in plan.groups:
            if f"{group.name}.seed" in program.scalars:
                values |= job.seeds_of(group.name)
        #: The memory of the program's numbers, which may be changed between two steps.
        self.numbers = np.array([values[name] for name in program.scalars], float)
        # An array that is missing or empty is null.
        given = (arrays.get(name, _NOTHING) for name in program.arrays)
        addresses = [array.ctypes.data if array.size else 0 for array in given]
        restores = {
            variable.key: state.initial_values(variable)[None]
            for variable in plan.transient
            if plan.resets and variable.key in program.live
        }
        # The tables of the checked variables only say how many neurons they have.
        checked = {key: np.empty((0, plan.group(key).size)) for key in program.checked}
        self._divergence = (ctypes.c_int64 * len(Divergence._fields))(-1)
        self._timetables = Timetables(program, arrays, self.numbers, job)
        super().__init__(
            timetables=self._timetables.address,
            arrays=self._pointer(np.array(addresses, np.uintp)),
            scalars=self._pointer(self.numbers),
            sizes=self._pointer(np.array([group.size for group in plan.groups], np.int32)),
            kept=self._kept(job.spikes) if job.spikes else None,
            samples=job.samples,
            first=job.first % 2**31,
            first_step=job.first_step,
            steps=job.steps,
            stride=job.stride,
            most_spikes=job.most_spikes,
            pool=ctypes.addressof(pool),
            partner=partner,
            dt=plan.dt,
            count_limit=job.count_limit,
            feeds=self._transfers({key: job.feeds[key] for key in plan.feeds if key in job.feeds}),
            step_feeds=self._transfers({key: job.feeds[key] for key in plan.step_feeds}),
            restores=self._transfers(restores),
            results=self._transfers(results),
            probes=self._transfers(probes, job.probes),
            checked=self._transfers(checked),
            divergence=ctypes.addressof(self._divergence),
        )

    def take_divergence(self) -> Divergence | None:
        """Return any divergence that the program has found, which then looks for the next."""
        if self._divergence[0] < 0:
            return None
        number, *where = self._divergence
        self._divergence[0] = -1
        return Divergence(self._program.checked[number], *where)

    def _pointer(self, array: np.ndarray) -> int:
        self._alive.append(array)
        return array.ctypes.data

    def _kept(self, neurons: Mapping[str, np.ndarray]) -> int:
        """Return the address of the groups' masks of the neurons whose spikes are kept."""
        masks = [
            self._pointer(np.isin(np.arange(group.size), neurons[group.name]))
            if group.name in neurons
            else 0
            for group in self._program.plan.groups
        ]
        return self._pointer(np.array(masks, np.uintp))

    def _transfers(self, tables: Arrays, at: Mapping[str, np.ndarray] | None = None) -> _Transfers:
        items = (_Transfer * len(tables))()
        for item, (key, rows) in zip(items, tables.items(), strict=True):
            variable = self._arrays[key]
            item.variable = variable.ctypes.data
            item.table = self._pointer(np.ascontiguousarray(rows, variable.dtype))
            item.count, item.width = rows.shape[1], variable.itemsize
            item.population, item.per_neuron = -1, 1
            if at is not None:
                item.neurons = self._pointer(np.sort(at[key]).astype(np.int32))
                item.population, item.per_neuron = _pass_of_probe(self._program, key)
        return _Transfers(items, len(tables))


def in_asked_order(tables: Arrays, asked: Mapping[str, np.ndarray]) -> Arrays:
    """Reorder the probes' columns, which a program fills with the neurons in rising order."""
    return {
        key: rows[:, np.argsort(np.argsort(asked[key]))]
        if (np.diff(asked[key]) < 0).any()
        else rows
        for key, rows in tables.items()
    }
