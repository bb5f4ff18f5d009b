"""Reads Brian2's ``Synapses`` as projections."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from brian2 import Clock, Group, Subgroup, Synapses, second
from brian2.core.variables import Constant

from spncn_brian.backends.from_brian.equations import declared, integration_method, with_unit
from spncn_brian.backends.from_brian.kinds import neuron_range, whole
from spncn_brian.backends.from_brian.links import REMEDY, linked_names
from spncn_brian.backends.from_brian.namespaces import Namespace, is_outside, names_behind
from spncn_brian.backends.from_brian.refusals import ScriptError
from spncn_brian.backends.from_brian.regulars import regular_operations
from spncn_brian.backends.from_brian.schedule import Schedule
from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.language.values import unit_name
from spncn_brian.parts.ordinary.projections import INDICES, Projection


def _indices(synapses: Synapses, side: str, end: Group) -> np.ndarray:
    first = end.start if isinstance(end, Subgroup) else 0
    indices = synapses.variables[f"_synaptic_{side}"].get_value() - first
    indices.flags.writeable = False  # It is ours alone, and so need not be copied again.
    return indices


def _require_plain_pathways(synapses: Synapses) -> None:
    for pathway in synapses._pathways:
        if pathway.event != "spike":
            raise InputError(f"it answers {pathway.event!r}, and a circuit knows only spikes")
        # Brian2 takes this name for the pathway's delay, whatever the script calls so.
        code = syntax.without_comments(f"on_{pathway.prepost}", pathway.code)
        if "delay" in names_behind(synapses, syntax.names_in(code)):
            raise InputError(
                f"its on_{pathway.prepost} uses delay; copy the delays to a variable of its own"
            )


def _is_same(first: Any, other: Any) -> bool:
    if isinstance(first, Constant) and isinstance(other, Constant):
        return bool(first.value == other.value and first.dim is other.dim)
    return first is other


def _require_same_view_of_neurons(names: Namespace) -> None:
    """Refuse a variable of the source or the target that a projection would read differently."""
    synapses = names.owner
    own = {*synapses.equations, *(synapses.event_driven or ()), *INDICES, "lastupdate", "delay"}
    for name in sorted(names.used & {*synapses.variables} - own):
        end = whole(synapses.source if name.endswith("_pre") else synapses.target)
        stem = name.removesuffix("_pre").removesuffix("_post")
        if stem not in end.variables:
            raise InputError(f"{name} was added to its variables by hand; declare it in its model")
        behind = names_behind(end, [stem])
        if linked := min(behind & {*linked_names(end)}, default=None):
            raise InputError(f"it uses {linked}, a linked variable of {end.name}; {REMEDY}")
        # Brian2 looks up the outside names of the neurons' subexpression as the synapses' own.
        for outer in sorted(word for word in behind if is_outside(end, word)):
            try:
                here = names.resolved(outer)
            except ScriptError:
                continue
            if not _is_same(here, Namespace(end, names.outside).resolved(outer)):
                raise InputError(
                    f"it reads {name}, in which {outer} means one thing to it and another to "
                    f"{end.name}; rename one of the two"
                )


def _reads_its_clock(names: Namespace) -> bool:
    """Return whether the strings read a time, which Brian2 takes from the synapses' own clock."""
    synapses = names.owner
    read = (synapses.variables.get(name) for name in names_behind(synapses, names.used))
    return synapses.event_driven is not None or any(
        isinstance(getattr(variable, "owner", None), Clock) for variable in read
    )


def from_synapses(
    synapses: Synapses, names: Namespace, schedule: Schedule, learned: Sequence[str]
) -> Projection:
    """Make a projection with the same strings, pairs, delays and present values."""
    if not synapses._connect_called:
        raise ScriptError("it was never connected; call its connect")
    if linked := linked_names(synapses):
        raise InputError(f"its variable {linked[0]} is linked; read it with _pre or _post instead")
    _require_plain_pathways(synapses)
    pathways, sums = synapses._pathways, synapses.summed_updaters
    when = {pathway.objname: schedule.when(pathway) for pathway in pathways}
    when |= {name: schedule.when(updater) for name, updater in sums.items()}
    if synapses.state_updater:
        when["state_updater"] = schedule.when(synapses.state_updater)
    runners = [*filter(None, [synapses.subexpression_updater]), *schedule.regular_runners(synapses)]
    regulars = regular_operations(runners, names, schedule)
    on_pre, on_post = (
        {p.objname: names.statements(f"on_{side}", p.code) for p in pathways if p.prepost == side}
        for side in ("pre", "post")
    )
    terms = [
        f"{name} = {names.expression(name, updater.expression.code)} : "
        f"{unit_name(updater.target_var.dim)} (summed)"
        for name, updater in sums.items()
    ]
    names.used.update(sums)
    equations = dict(synapses.equations) | dict(synapses.event_driven or {})
    model, initial = declared(list(equations.values()), names, regulars)
    _require_same_view_of_neurons(names)
    if not isinstance(synapses.clock, Clock) or _reads_its_clock(names):
        schedule.require_common_clock(synapses)
    connect = {
        "i": _indices(synapses, "pre", synapses.source),
        "j": _indices(synapses, "post", synapses.target),
    }
    delays = {pathway.objname: pathway._delays.get_value() for pathway in pathways}
    return Projection(
        whole(synapses.source).name + neuron_range(synapses.source),
        whole(synapses.target).name + neuron_range(synapses.target),
        name=synapses.name,
        model="\n".join([model, *terms]),
        on_pre=on_pre,
        on_post=on_post,
        connect=connect if len(connect["i"]) else [],
        delay={name: with_unit(delay, second.dim) for name, delay in delays.items() if delay.any()},
        parameters=names.parameters,
        initial=initial,
        learned=learned or None,
        method=integration_method(names),
        run_regularly=regulars,  # type: ignore[arg-type]
        when=when,
    )


def last_update_steps(synapses: Synapses, dt: float) -> np.ndarray:
    """Return the step of each synapse's last event, which is fractional after a change of dt."""
    steps = np.asarray(synapses.variables["lastupdate"].get_value(), float) / dt
    return np.where(np.isclose(steps, np.rint(steps), rtol=1e-12, atol=0), np.rint(steps), steps)
