"""A network for users to run themselves, on whichever device they have set."""

import numpy as np
from brian2 import Clock, Network, second

from spncn_brian.backends.base import Job
from spncn_brian.backends.stock.assembly import Assembly
from spncn_brian.backends.stock.exchange import arrivals, starting_values
from spncn_brian.errors import InputError
from spncn_brian.network.plan import Plan
from spncn_brian.network.state import State


def open_network(plan: Plan, real: np.dtype, state: State, job: Job) -> Network:
    """The plan with the state's values, fed with the job's samples if it has any."""
    if job.learning and any(one.pending and one.is_shared(one.name) for one in plan.projections):
        raise InputError(
            "Brian2's synapses cannot share weights that learn; build with learning=False, or "
            "give the link Patches(shared=False)."
        )
    clock = Clock(plan.dt * second, name="step_clock")
    tables = {**(job.feeds if job.samples else {}), **arrivals(plan, state)}
    assembly = Assembly(plan, real, job.learning, tables, clock, ends_batches=True)
    if not job.samples:
        state = state.scratch()
        for name in plan.feeds:
            state.arrays[name][:] = 0
    for name, values in starting_values(plan, state, job).items():
        assembly.variable(name).set_value(values)
    return assembly.network
