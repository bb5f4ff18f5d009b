"""Reads Brian2's linked variables as copies that a projection keeps up to date."""

from collections.abc import Collection

import numpy as np
from brian2 import Group, NeuronGroup, PoissonGroup
from brian2.core.variables import ArrayVariable

from spncn_brian.backends.from_brian.namespaces import names_behind
from spncn_brian.backends.from_brian.refusals import ScriptError
from spncn_brian.backends.from_brian.schedule import Schedule
from spncn_brian.errors import InputError
from spncn_brian.parts.ordinary.projections import Projection

REMEDY = "pass its value on with a (summed) variable instead"


def linked_names(owner: Group) -> list[str]:
    """List the variables that a group or ``Synapses`` declares as linked."""
    return sorted(getattr(owner, "_linked_variables", ()))


def _is_declared_by_neurons(variable: object) -> bool:
    if not isinstance(variable, ArrayVariable):
        return False
    if isinstance(variable.owner, PoissonGroup):
        return variable.name == "rates"
    return (
        isinstance(variable.owner, NeuronGroup) and variable.name in variable.owner.user_equations
    )


def require_plain_links(group: NeuronGroup, used: Collection[str]) -> None:
    """Refuse a link for which a copy made just before the group's update would not do.

    ``used`` has the names in the group's strings, other than its equations.
    """
    constant_over_dt = (
        eq for eq in group.user_equations.values() if "constant over dt" in eq.flags
    )
    outside_the_update = names_behind(
        group, {*used}.union(*(eq.identifiers for eq in constant_over_dt))
    )
    for name in linked_names(group):
        if name not in group.variables:
            raise ScriptError(f"its linked variable {name} is not set; assign a linked_var to it")
        if not _is_declared_by_neurons(group.variables[name]):
            fault = "must lead to a variable that neurons declare, and not to a subexpression"
        elif group.variables.indices[name] not in ("_idx", "0"):
            fault = "has an index, or leads to a subgroup"
        elif name in outside_the_update:
            fault = "may be read by differential equations only"
        else:
            continue
        raise InputError(f"its linked variable {name} {fault}; {REMEDY}")


def from_link(group: NeuronGroup, name: str, schedule: Schedule) -> Projection:
    """Make the projection that copies the source of a linked variable.

    It copies before the group's update, and again at the end of the step, where users read it.
    """
    source, (slot, order) = group.variables[name], schedule.when(group.state_updater)
    neurons, code = np.arange(len(group)), f"{name}_post = {source.name}_pre"
    return Projection(
        source.owner.name,
        group.name,
        name=f"{group.name}_{name}_link",
        connect={"i": neurons if group.variables.indices[name] == "_idx" else 0, "j": neurons},
        run_regularly=[
            {"code": code, "when": slot, "order": order - 1},
            {"code": code, "when": schedule.end.slot, "order": schedule.end.order},
        ],
    )
