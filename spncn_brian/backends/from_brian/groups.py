"""Brian2's groups of neurons as populations."""

from typing import Any

import numpy as np
from brian2 import Equations, Group, NeuronGroup, PoissonGroup, SpikeGeneratorGroup, second

from spncn_brian.backends.from_brian.objects import (
    Reader,
    chosen_method,
    names_read,
    split_values,
    substituted,
)
from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.language.expressions import written_out
from spncn_brian.parts.neurons import Neuron
from spncn_brian.parts.ordinary.populations import Population
from spncn_brian.parts.ordinary.schedule import USUAL_TIMES, When


def _around(reader: Reader, thresholder: When) -> dict[str, When]:
    """Times for a group whose only piece of work in Brian2 is to fire."""
    return {
        "state_updater": min(USUAL_TIMES["state_updater"], thresholder, key=reader.place),
        "thresholder": thresholder,
        "resetter": max(USUAL_TIMES["resetter"], thresholder, key=reader.place),
    }


def _population(
    reader: Reader, group: Group, equations: Equations, when: dict[str, When], **strings: Any
) -> Population:
    """``strings`` are the other arguments of its `Neuron`."""
    regulars = reader.regulars(group)
    kept, initial, parameters = split_values(group, equations.values(), regulars)
    code = [strings.get(key) for key in ("threshold", "reset", "refractory")]
    of_neuron = names_read(kept, *code)
    values, texts = reader.outside(
        group, of_neuron | names_read((), *(r["code"] for r in regulars))
    )
    values |= parameters
    text = syntax.equation_text(kept).replace(" (linked)", "")
    if strings.get("refractory", False) is False:
        text = text.replace(" (unless refractory)", "")
    for key in ("threshold", "reset", "refractory"):
        strings[key] = substituted(strings.get(key), texts)
    own = {name: values.pop(name) for name in sorted(of_neuron & values.keys())}
    return Population(
        group.name,
        len(group),
        neuron=Neuron(substituted(text, texts), parameters=own, **strings),
        initial=initial,
        parameters=values,
        run_regularly=substituted(regulars, texts),
        when=when,
    )


def _linked(reader: Reader, group: NeuronGroup) -> dict[str, str]:
    """The address behind each linked variable, which is copied just before the group's update."""
    reads, equations = {}, group.user_equations
    held = [eq.expr.code for eq in equations.values() if "constant over dt" in eq.flags]
    others = [*group.events.values(), *group.event_codes.values(), *held, str(group._refractory)]
    others += [regular["code"] for regular in reader.regulars(group)]
    elsewhere = syntax.names_in(written_out("\n".join(others), equations))
    for name in (name for name in equations if "linked" in equations[name].flags):
        source, index = group.variables.get(name), group.variables.indices[name]
        if source is None or index not in ("_idx", "0") or name in elsewhere:
            raise InputError(
                f"its linked variable {name} must be set, have no index, and be read by "
                "differential equations only; pass it on with a (summed) variable instead"
            )
        reads[name] = f"{source.owner.name}.{source.name}"
    return reads


def from_neuron_group(reader: Reader, group: NeuronGroup) -> Population:
    """A population with the group's equations and present values."""
    if event := min(group.events.keys() - {"spike"}, default=None):
        raise InputError(f"it has an event {event!r}; only spikes are known")
    when = {"state_updater": reader.when(group.state_updater)}
    last = group.thresholder.get("spike", group.state_updater)
    when = _around(reader, reader.when(last)) | when
    if "spike" in group.resetter:
        when["resetter"] = reader.when(group.resetter["spike"])
    if group.subexpression_updater:
        when["subexpression_updater"] = reader.when(group.subexpression_updater)
    if reads := _linked(reader, group):
        when["reads"] = When(when["state_updater"].slot, when["state_updater"].order - 1)
    return _population(
        reader,
        group,
        group.user_equations,
        when,
        threshold=group.events.get("spike"),
        reset=group.event_codes.get("spike", ""),
        refractory=group._refractory if "spike" in group.events else False,
        method=chosen_method(reader, group),
        reads=reads,
    )


def from_poisson_group(reader: Reader, group: PoissonGroup) -> Population:
    """A population with the variable ``rates``."""
    is_expression = isinstance(group._rates, str)
    equations = Equations(f"rates = {group._rates} : Hz" if is_expression else "rates : Hz")
    when = _around(reader, reader.when(group.thresholder["spike"]))
    return _population(reader, group, equations, when, threshold=group.events["spike"])


def from_spike_generator(reader: Reader, group: SpikeGeneratorGroup, now: float) -> Population:
    """A population that fires those of the group's spikes that are still to come."""
    neurons, times = (group.variables[name].get_value() for name in ("neuron_index", "spike_time"))
    period = float(group.period_[:]) if np.isfinite(group.period_[:]) else 0
    if period and abs(now / period - round(now / period)) > 1e-9:
        raise InputError(
            "the network has run into the middle of its period; run on to the end of it"
        )
    is_due = np.full(len(times), True) if period else times + 1e-3 * reader.dt >= now
    return Population(
        group.name,
        len(group),
        spikes=(neurons[is_due], times[is_due] * second),
        period=period * second if period else None,
        when=_around(reader, reader.when(group)),
    )
