"""Calls a rule that is written in Python, from inside a running Brian2 network."""

from collections.abc import Callable

import numpy as np
from brian2.core.variables import ArrayVariable

from spncn_brian.parts.rules import Level
from spncn_brian.plan.operations import Call
from spncn_brian.plan.plan import Plan


def call_hook(plan: Plan, operation: Call, variable: Callable[[str], ArrayVariable]) -> None:
    """Show the function each place of its link. ``variable`` finds Brian2's variable of a key."""
    link, places = operation.link, plan.connection(operation.link.W).places
    upper, lower = plan.block(link.W)
    ends = [plan.group(name) for name in (link.upper, link.lower)]

    def value(key: str) -> np.ndarray:
        return variable(key).get_value()

    def level(place: int) -> Level:
        def here(key: str) -> np.ndarray:
            return value(key).reshape(places, -1)[place]

        return Level(
            operation.number,
            here(link.W).reshape(upper, lower).T,
            here(link.E).reshape(lower, upper).T if link.E else np.empty((0, lower)),
            here(link.err),
            *(np.flatnonzero(here(f"{end.name}.{end.pulse}")) for end in ends),
            *(here(f"{end.name}.z") for end in ends),
        )

    parameters = {name: value(f"{link.W}.{own}").item() for name, own in operation.parameters}
    held = [matrix for matrix in map(plan.connection, link.matrices) if matrix.batched]
    before = [value(matrix.name).copy() for matrix in held]
    for place in range(places):
        operation.function(level(place), parameters)
    for matrix, weights in zip(held, before, strict=True):
        value(matrix.learning_key)[:] += value(matrix.name) - weights
        value(matrix.name)[:] = weights
