"""Converts between matrices and Brian2's synapses, which are ordered by place, pre and post.

Each place has synapses of its own there, so shared weights are copied out to all places, and
their pending changes are summed on the way back.
"""

import numpy as np
from brian2 import Synapses

from spncn_brian.plan.plan import Plan


def connect_places(synapses: Synapses, places: int) -> None:
    """Connect all neurons of each place to all of the same place."""
    if places == 1:
        synapses.connect()
        return
    pre, post = len(synapses.source) // places, len(synapses.target) // places
    place, i, j = np.indices((places, pre, post), np.int32).reshape(3, -1)
    synapses.connect(i=place * pre + i, j=place * post + j)


def samples_a_job(plan: Plan, usual: int) -> int:
    """Return the samples in a job: one with shared weights, whose changes each job sums."""
    return 1 if any(matrix.is_shared(matrix.name) for matrix in plan.connections) else usual


def as_synapses(plan: Plan, name: str, matrix: np.ndarray) -> np.ndarray:
    """Return a matrix's values in the order of Brian2's synapses."""
    connection, blocks = plan.connection(name), matrix.reshape(-1, *plan.block(name))
    if connection.is_shared(name):
        if name != connection.name:  # Each place collects its pending changes from zero.
            blocks = np.zeros_like(blocks)
        blocks = np.repeat(blocks, connection.places, axis=0)
    return blocks if connection.rows == "pre" else blocks.swapaxes(1, 2)


def from_synapses(plan: Plan, name: str, values: np.ndarray, old: np.ndarray) -> np.ndarray:
    """Return a matrix from its synapses' values. ``old`` is the matrix before the job."""
    connection, block = plan.connection(name), plan.block(name)
    if connection.rows == "pre":
        blocks = values.reshape(-1, *block)
    else:
        blocks = values.reshape(-1, *block[::-1]).swapaxes(1, 2)
    if connection.is_shared(name):
        return old if name == connection.name else old + blocks.sum(axis=0)
    return blocks.reshape(old.shape)


def synapse_numbers(plan: Plan, name: str, at: np.ndarray) -> np.ndarray:
    """Return the synapses that hold some entries of a flattened matrix."""
    if plan.connection(name).rows == "pre":
        return at
    rows, columns = plan.block(name)
    within = at % (rows * columns)
    return at - within + within % columns * rows + within // columns
