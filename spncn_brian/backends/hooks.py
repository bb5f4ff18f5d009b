"""Calls a rule that is written in Python, in its place in a step."""

from collections.abc import Callable

import numpy as np

from spncn_brian.parts.rules import Level
from spncn_brian.plan.operations import Call
from spncn_brian.plan.plan import Plan


def hooks_of(plan: Plan) -> list[Call]:
    """Return the operations of a plan that call a Python rule."""
    return [work for work in plan.step_operations if isinstance(work, Call)]


def call_hook(
    plan: Plan,
    operation: Call,
    values: Callable[[str], np.ndarray],
    blocks: Callable[[str], np.ndarray],
) -> None:
    """Call a rule's function once for each place of its link.

    Parameters
    ----------
    values
        Returns the back end's memory of a neuron variable or of a parameter, by its key.
    blocks
        Returns the memory of a matrix, in the shape (places, upper, lower). Weights that all
        places share may have one block.
    """
    link, places = operation.link, plan.connection(operation.link.W).places
    upper, lower = plan.group(link.upper), plan.group(link.lower)
    parameters = {name: values(f"{link.W}.{own}").item() for name, own in operation.parameters}
    batched = [matrix for matrix in map(plan.connection, link.matrices) if matrix.batched]

    def of_neurons(key: str, place: int) -> np.ndarray:
        size = plan.group(key).size
        return values(key)[:size].reshape(places, -1)[place]

    def block(key: str, place: int) -> np.ndarray:
        found = blocks(key)
        return found[place % len(found)]

    for place in range(places):
        W = block(link.W, place)
        level = Level(
            number=operation.number,
            W=W.T,
            E=block(link.E, place) if link.E else np.empty((0, W.shape[1])),
            err=of_neurons(link.err, place),
            spikes=np.flatnonzero(of_neurons(f"{upper.name}.{upper.pulse}", place)),
            lower_spikes=np.flatnonzero(of_neurons(f"{lower.name}.{lower.pulse}", place)),
            z=of_neurons(f"{upper.name}.z", place),
            lower_z=of_neurons(f"{lower.name}.z", place),
        )
        before = [block(matrix.name, place).copy() for matrix in batched]
        try:
            operation.function(level, parameters)
        finally:
            # In a batch, the weights are frozen and the changes are buffered until its end.
            for matrix, weights in zip(batched, before, strict=True):
                block(matrix.learning_key, place)[:] += block(matrix.name, place) - weights
                block(matrix.name, place)[:] = weights
