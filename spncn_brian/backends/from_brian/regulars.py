"""Reads Brian2's ``run_regularly`` and ``PoissonInput`` as a part's regular operations."""

from collections.abc import Iterable

import numpy as np
from brian2 import CodeRunner, PoissonInput

from spncn_brian.backends.from_brian.kinds import neuron_range
from spncn_brian.backends.from_brian.namespaces import Namespace
from spncn_brian.backends.from_brian.schedule import Schedule
from spncn_brian.errors import InputError
from spncn_brian.parts.ordinary.schedule import Regular


def _poisson_code(drive: PoissonInput, names: Namespace) -> str:
    """Return a ``PoissonInput`` as code, with parameters so that new values need no compile."""
    target, weight = drive._target_var, drive._weight
    if np.ndim(weight) or np.ndim(drive.N) or np.ndim(drive.rate) or drive.N % 1:
        raise InputError(f"{drive.name} must have one rate, one weight and a whole number N")
    names.used.add(target)
    count = names.add(f"{target}_input_count", float(drive.N))
    rate = names.add(f"{target}_input_rate", drive.rate)
    if isinstance(weight, str):
        weight = f"({names.expression('weight', weight)})"
    else:
        weight = names.add(f"{target}_input_weight", 1.0 * weight)
    return f"{target} += binomial({count}, {rate} * dt) * {weight}"


def regular_operations(
    runners: Iterable[CodeRunner], names: Namespace, schedule: Schedule
) -> list[Regular]:
    """Read the regular operations of the owner of ``names``, or of its subgroups."""
    regulars = []
    for runner in runners:
        if runner.group.namespace is not names.owner.namespace:
            raise InputError(
                f"its subgroup {runner.group.name} has another namespace; give the group its "
                "namespace when you make it"
            )
        if isinstance(runner, PoissonInput):
            code = _poisson_code(runner, names)
        else:
            code = names.statements("run_regularly", runner.abstract_code)
        (slot, order), steps = schedule.when_regular(runner)
        dt = runner.clock.dt if steps > 1 else None
        regulars.append(Regular(code, dt, slot, order, neuron_range(runner.group)))
    return regulars
