"""Reads Brian2's groups of neurons as populations."""

from typing import Any

import numpy as np
from brian2 import Equations, NeuronGroup, PoissonGroup, SpikeGeneratorGroup, prefs, second

from spncn_brian.backends.from_brian.equations import Declared, declared, integration_method
from spncn_brian.backends.from_brian.links import require_plain_links
from spncn_brian.backends.from_brian.namespaces import Namespace
from spncn_brian.backends.from_brian.regulars import regular_operations
from spncn_brian.backends.from_brian.schedule import Schedule
from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.parts.neurons import Neuron
from spncn_brian.parts.ordinary.populations import Population
from spncn_brian.parts.ordinary.schedule import USUAL_TIMES, Regular, When
from spncn_brian.plan.state import NEVER

#: Brian2's ``lastspike`` of a neuron that has never fired, in seconds.
_LONG_AGO = -1e4


def _times_around(thresholder: When, schedule: Schedule) -> dict[str, When]:
    """Place the update and the reset of a group whose only work in Brian2 is to fire."""
    return {
        "state_updater": min(USUAL_TIMES["state_updater"], thresholder, key=schedule.place),
        "thresholder": thresholder,
        "resetter": max(USUAL_TIMES["resetter"], thresholder, key=schedule.place),
    }


def _population(
    names: Namespace,
    equations: Declared,
    regulars: list[Regular],
    when: dict[str, When],
    **arguments: Any,
) -> Population:
    """Make the population. ``arguments`` are the other arguments of its `Neuron`."""
    code = (arguments.get(key) for key in ("threshold", "reset", "refractory"))
    read = syntax.names_in(*code) | Equations(equations.text).identifiers
    own = {name: value for name, value in names.parameters.items() if name in read}
    return Population(
        names.owner.name,
        len(names.owner),
        neuron=Neuron(equations.text, parameters=own, **arguments),
        initial=equations.initial,
        parameters={name: value for name, value in names.parameters.items() if name not in read},
        run_regularly=regulars,  # type: ignore[arg-type]
        when=when,
    )


def last_spike_steps(group: NeuronGroup, dt: float) -> np.ndarray:
    """Return the step of each refractory neuron's last spike."""
    times = np.asarray(group.variables["lastspike"].get_value(), float)
    steps = (times / dt).clip(NEVER)
    is_on_a_step = (times <= _LONG_AGO) | (np.abs(steps - np.rint(steps)) < 1e-4)
    if not (is_on_a_step & (steps < -NEVER)).all():
        raise InputError(
            "a lastspike of it lies between two time steps; keep the dt with which it has run"
        )
    return np.rint(steps)


def _refractory(group: NeuronGroup, names: Namespace, dt: float) -> Any:
    refractory = group._refractory
    for name, equation in group.equations.items():
        condition = getattr(group.variables.get(name), "conditional_write", None)
        if condition is not None and not {"unless refractory", "linked"} & {*equation.flags}:
            raise InputError(f"its {name} has a conditional write; flag it (unless refractory)")
    if refractory is False:
        return False
    if prefs.legacy.refractory_timing:
        raise InputError(
            "a circuit times a refractory period as today's Brian2 does; switch "
            "prefs.legacy.refractory_timing off"
        )
    last_spike_steps(group, dt)
    if "spike" in group.events:
        if isinstance(refractory, str):
            return names.expression("refractory", refractory)
        return refractory
    last, is_free = (group.variables[name].get_value() for name in ("lastspike", "not_refractory"))
    if (last > _LONG_AGO).any() or not is_free.all():
        raise InputError("it was made refractory, but never spikes; give it a threshold")
    return False


def from_neuron_group(group: NeuronGroup, names: Namespace, schedule: Schedule) -> Population:
    """Make a population with the group's equations and present values."""
    if event := min(group.events.keys() - {"spike"}, default=None):
        raise InputError(f"it has an event {event!r}, and a circuit knows only spikes")
    pieces = {
        "subexpression_updater": group.subexpression_updater,
        "state_updater": group.state_updater,
        "thresholder": group.thresholder.get("spike"),
        "resetter": group.resetter.get("spike"),
    }
    when = {piece: schedule.when(runner) for piece, runner in pieces.items() if runner}
    when = _times_around(when.get("thresholder", when["state_updater"]), schedule) | when
    regulars = regular_operations(schedule.regular_runners(group), names, schedule)
    threshold = names.expression("threshold", group.events.get("spike", ""))
    reset = names.statements("reset", group.event_codes.get("spike", ""))
    refractory = _refractory(group, names, schedule.dt)
    require_plain_links(group, names.used)
    text, initial = declared(list(group.user_equations.values()), names, regulars)
    text = text.replace(" (linked)", "")
    if refractory is False:
        text = text.replace(" (unless refractory)", "")
    return _population(
        names,
        Declared(text, initial),
        regulars,
        when,
        threshold=threshold,
        reset=reset,
        refractory=refractory,
        method=integration_method(names),
    )


def from_poisson_group(group: PoissonGroup, names: Namespace, schedule: Schedule) -> Population:
    """Make a population that has the variable ``rates``."""
    rates = getattr(group.variables["rates"], "expr", None)
    equations = Equations("rates : Hz" if rates is None else f"rates = {rates} : Hz")
    when = _times_around(schedule.when(group.thresholder["spike"]), schedule)
    regulars = regular_operations(schedule.regular_runners(group), names, schedule)
    threshold = names.expression("threshold", group.events["spike"])
    found = declared(list(equations.values()), names, regulars)
    return _population(names, found, regulars, when, threshold=threshold)


def from_spike_generator(group: SpikeGeneratorGroup, schedule: Schedule) -> Population:
    """Make a population that fires those of the group's spikes that are still to come."""
    when, dt = _times_around(schedule.when(group), schedule), schedule.dt
    neurons, times = (group.variables[name].get_value() for name in ("neuron_index", "spike_time"))
    steps = ((times + 1e-3 * dt) / dt).astype(np.int64)  # as Brian2 rounds them
    if (np.diff(steps) < 0).any():
        raise InputError("its spikes are not in the order of their times; leave sorted=True out")
    period = float(group.period_[:]) if np.isfinite(group.period_[:]) else 0
    if period and schedule.step % max(round(period / dt), 1):
        raise InputError("the network has run into the middle of its period; run on to its end")
    past = 0 if period else np.searchsorted(steps, schedule.step)
    # Brian2 goes on from its place in the list, unless the list is new.
    if not (period or group._spikes_changed) and group.variables["_lastindex"].get_value() != past:
        raise InputError("it has missed some of the network's steps; call its set_spikes again")
    return Population(
        group.name,
        len(group),
        spikes=(neurons[past:], times[past:] * second),
        period=period * second if period else None,
        when=when,
    )
