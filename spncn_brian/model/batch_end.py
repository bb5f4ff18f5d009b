"""Applies what a batch has learned. This is done here, in NumPy, once for all back ends."""

import operator
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np
from brian2.parsing.statements import parse_statement
from brian2.utils.stringtools import word_substitute

from spncn_brian.machine import on_all_cores
from spncn_brian.network.expressions import as_function
from spncn_brian.network.plan import SHRINK, Assign, Bound, Plan, Projection, Update
from spncn_brian.network.state import State

#: The values of a matrix that are worked on at once, so that they stay in a core's cache.
_TILE = 2**18
_IN_PLACE = {"+=": operator.iadd, "-=": operator.isub}


@lru_cache(maxsize=64)
def _statements(code: str) -> list[tuple[str, ...]]:
    return [parse_statement(line)[:3] for line in code.splitlines()]


def _execute(code: str, arrays: Mapping[str, np.ndarray], scalars: Mapping[str, float]) -> None:
    values: dict[str, Any] = {**scalars, **arrays}
    for name, assignment, expression in _statements(code):
        value = as_function(expression)(values)
        if assignment != "=":
            _IN_PLACE[assignment](values[name], value)
        elif name in arrays:
            arrays[name][...] = value
        else:
            values[name] = value


def _of(owner: str, values: Mapping[str, Any]) -> dict[str, Any]:
    start = f"{owner}."
    return {name.removeprefix(start): v for name, v in values.items() if name.startswith(start)}


class _Matrix:
    """What ends the batch of one projection, with its weight called W."""

    def __init__(self, plan: Plan, projection: Projection, scalars: Mapping[str, float]) -> None:
        spellings = {projection.weight: "_weight", projection.pending or "_pending": "_pending"}
        own = [op for op in plan.batch_end if getattr(op, "projection", "") == projection.name]
        code = "\n".join(one.code for one in own if isinstance(one, Update))
        self.code = word_substitute(code, spellings)
        self.is_bounded = any(isinstance(one, Bound) for one in own)
        self.scalars = _of(projection.name, scalars) | {"dt": plan.dt}
        self.names = {
            spellings[name]: full for name, full in projection.arrays.items() if name in spellings
        }

    def is_like(self, other: "_Matrix") -> bool:
        """Whether equal weights and equal changes give both the same result."""
        read = ["bound"] * self.is_bounded + [n for n in self.scalars if n in self.code]
        same_values = all(self.scalars[name] == other.scalars.get(name) for name in read)
        return (self.code, self.is_bounded) == (other.code, other.is_bounded) and same_values

    def apply(self, state: State, rows: slice) -> None:
        """End the batch for some rows."""
        arrays = {name: state.arrays[full][rows] for name, full in self.names.items()}
        _execute(self.code, arrays, self.scalars)
        if self.is_bounded:
            weights = arrays["_weight"]
            norms = np.einsum("kn,kn->k", weights, weights)[:, None]
            weights *= as_function(SHRINK.format(norm="norm"))(self.scalars | {"norm": norms})


def _distinct(state: State, matrices: list[_Matrix]) -> list[_Matrix]:
    """Leave out an E that is one array with its W and stays so; part all others that share."""
    arrays = state.arrays
    kept: list[_Matrix] = []
    for matrix in matrices:
        mine = [id(arrays[full]) for full in matrix.names.values()]
        if any(
            mine == [id(arrays[n]) for n in k.names.values()] and matrix.is_like(k) for k in kept
        ):
            continue
        for full in matrix.names.values():
            if any(arrays[full] is arrays[name] for one in kept for name in one.names.values()):
                arrays[full] = arrays[full].copy()
        kept.append(matrix)
    return kept


def end_batch(plan: Plan, state: State, scalars: Mapping[str, float]) -> None:
    """Run the plan's ``batch_end`` on the state."""
    for one in plan.batch_end:
        if isinstance(one, Assign):
            _execute(one.code, _of(one.population, state.arrays), _of(one.population, scalars))
    tasks = []
    for matrix in _distinct(
        state, [_Matrix(plan, one, scalars) for one in plan.projections if one.batched]
    ):
        rows, columns = state.arrays[matrix.names["_weight"]].shape
        height = max(1, _TILE // columns)
        tiles = range(0, rows, height) if matrix.code or matrix.is_bounded else ()
        tasks += [partial(matrix.apply, state, slice(first, first + height)) for first in tiles]
    on_all_cores(tasks)
    for name in [one for one in state.derived if tasks and plan.projection(one).batched]:
        del state.derived[name]


def as_if_ended(plan: Plan, state: State, scalars: Mapping[str, float]) -> State:
    """The state with its pending changes applied. It is a copy, unless there are none."""
    if not any(state.arrays[name].any() for name in plan.pending):
        return state
    copies = {id(array): array for array in state.arrays.values()}
    copies = {key: array.copy() for key, array in copies.items()}
    ended = State({name: copies[id(array)] for name, array in state.arrays.items()})
    end_batch(plan, ended, scalars)
    return ended
