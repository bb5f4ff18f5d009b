"""The kinds of Brian2 object that can be read, and the checks that apply to all of them."""

import inspect

import numpy as np
from brian2 import (
    BrianObject,
    CodeRunner,
    EventMonitor,
    Group,
    NetworkOperation,
    NeuronGroup,
    PoissonGroup,
    PopulationRateMonitor,
    SpatialNeuron,
    SpikeGeneratorGroup,
    StateMonitor,
    Subgroup,
    Synapses,
)
from brian2.core.variables import ArrayVariable
from brian2.devices.device import RuntimeDevice

from spncn_brian.errors import InputError
from spncn_brian.language.syntax import INTEGER

GROUPS = (NeuronGroup, PoissonGroup, SpikeGeneratorGroup)
MONITORS = (StateMonitor, EventMonitor, PopulationRateMonitor)


def whole(group: Group) -> Group:
    """Return the group that a subgroup is a range of. Any other group is returned as it is."""
    return group.source if isinstance(group, Subgroup) else group


def neuron_range(group: Group) -> str:
    """Return a subgroup's range, such as ``"[0:320]"``, or ``""`` for a whole group."""
    if not isinstance(group, Subgroup):
        return ""
    if not getattr(group, "contiguous", True):
        raise InputError(f"{group.name} must be one range of neurons")
    return f"[{group.start}:{group.stop}]"


def _is_brians(cls: type) -> bool:
    return cls.__module__.partition(".")[0] == "brian2"


def require_brians_methods(member: object) -> None:
    """Refuse an object or a subclass that replaces one of Brian2's methods with its own code."""
    classes = type(member).__mro__
    methods = {
        name
        for cls in filter(_is_brians, classes)
        for name, value in vars(cls).items()
        if inspect.isfunction(value) and not name.startswith("__")
    }
    for scope in (member, *(cls for cls in classes if not _is_brians(cls))):
        if name := min(methods & vars(scope).keys(), default=None):
            raise InputError(
                f"this {type(member).__name__} has a {name} method of its own, and a circuit runs "
                "no Python; use Brian2's class as it is"
            )


def require_readable(member: BrianObject) -> None:
    """Refuse an object whose work a circuit cannot do."""
    if isinstance(member, NetworkOperation):
        raise InputError("it is a Python callback; do its work between the calls of a Simulator")
    if isinstance(member, SpatialNeuron):
        raise InputError("it is a SpatialNeuron, and a circuit has only point neurons")
    require_brians_methods(member)
    if isinstance(member, (*MONITORS, Subgroup)):
        return
    if isinstance(member, (*GROUPS, Synapses, CodeRunner)):
        if not member.active:
            raise InputError(
                "it is not active, and a circuit could not switch it on later; make it active, or "
                "take it out"
            )
    # What is left may only hold other objects.
    elif next(filter(_is_brians, type(member).__mro__)) is not BrianObject or member.code_objects:
        raise InputError(f"a circuit has nothing like a {type(member).__name__}; take it out")


def _declared_names(owner: Group) -> list[str]:
    if isinstance(owner, Synapses):
        names = {*owner.equations, *(owner.event_driven or ())}
    else:
        names = {*owner.user_equations} if isinstance(owner, NeuronGroup) else {"rates"}
    return sorted(names & {*owner.variables})


def require_storable(owner: Group, is_precision_chosen: bool) -> None:
    """Refuse variables that a circuit would hold in another type, or whose values are elsewhere."""
    for variable in owner.variables.values():
        if isinstance(variable, ArrayVariable) and not isinstance(variable.device, RuntimeDevice):
            raise InputError("its values are in a standalone project; leave set_device out")
    for name in _declared_names(owner):
        variable = owner.variables[name]
        dtype = np.dtype(variable.dtype)
        if dtype.kind == "f" and dtype != np.float64 and not is_precision_chosen:
            raise InputError(
                f"its variable {name} is {dtype}, and a circuit would not round it as Brian2 does; "
                "accept that with from_brian(dtype='float64'), or 'float32'"
            )
        if dtype.kind != "f" and dtype not in (np.bool_, np.int32, INTEGER):
            raise InputError(f"its variable {name} is {dtype}; make it int32, or a real number")
        # Initial values reach a circuit as real numbers.
        is_wide = dtype == np.int64 and isinstance(variable, ArrayVariable)
        if is_wide and (np.abs(variable.get_value()) > 2**53).any():
            raise InputError(f"its variable {name} has a value beyond 2**53; start it lower")
