"""Lowers a population to a group, with its regular operations or its list of spikes."""

import numpy as np
from brian2 import Equations
from brian2.utils.stringtools import word_substitute

from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.language.expressions import inline_subexpressions, only_if
from spncn_brian.language.time_courses import TimeCourse
from spncn_brian.language.values import choice, plain
from spncn_brian.lowering.builder import Builder
from spncn_brian.lowering.drafts import Draft
from spncn_brian.parts.neurons import Neuron
from spncn_brian.parts.ordinary.populations import Population
from spncn_brian.parts.ordinary.schedule import USUAL_TIMES, When, all_slots
from spncn_brian.parts.timing import LONGEST_TRIAL
from spncn_brian.plan.groups import NEURON_TIMES, Group
from spncn_brian.plan.operations import Assign

# A list of spikes is a table of their steps, neuron after neuron, with -1 after each one's last.
# A neuron keeps its place in that table, and the step that it finds there.
_LISTED = """
place : integer
due : integer
first_place : integer (constant)
first_due : integer (constant)
"""
_REWIND = "place = first_place\ndue = first_due"
_IS_DUE = "due == {step}"
_NEXT = "place += 1\ndue = int(spike_steps(place * dt))"


def add_population(builder: Builder, part: Population) -> None:
    """Add a population's neurons and its regular operations."""
    draft = builder.draft(part.name, part.size, "population")
    draft.visible.pop("j")
    times = {**USUAL_TIMES, **(part.when or {})}
    draft.times = times["state_updater"], times["thresholder"], times["resetter"]
    _check_times(builder, draft)
    if part.neuron is None:
        _add_spike_list(builder, draft, part)
    else:
        _add_neuron(builder, draft, part, part.neuron, times["subexpression_updater"])


def _check_times(builder: Builder, draft: Draft) -> None:
    slots, links = all_slots(builder.graph.schedule), builder.graph.links.values()
    positions = [(slots.index(choice("when", slot, slots)), order) for slot, order in draft.times]
    if positions != sorted(positions):
        raise InputError(
            f"{draft.name} must be updated before its threshold, and reset after it; correct its "
            "when."
        )
    is_moved = [when.slot for when in draft.times] != [when.slot for when in NEURON_TIMES]
    if is_moved and any(draft.name in (link.upper, link.predicts) for link in links):
        raise InputError(
            f"{draft.name} has a link, so it must keep the usual slots; correct its when."
        )


def _add_neuron(
    builder: Builder, draft: Draft, part: Population, neuron: Neuron, subexpressions_at: When
) -> None:
    identifiers = draft.add_neuron(neuron, part._dynamics)
    draft.widen_spikes(builder.timing.spike_steps(neuron))
    text, _ = syntax.split_constant_over_dt(
        syntax.equation_text(part._dynamics.parsed.values(), identifiers)
    )
    equations = Equations(text)
    # As in Brian2, what is constant over dt has its own slot, before any synapse acts.
    if constant_over_dt := str(draft.stages.pop(0)):
        name = f"{part.name}_subexpression_update"
        builder.schedule_at(
            subexpressions_at,
            Assign(part.name, inline_subexpressions(constant_over_dt, equations), name=name),
        )
    for number, (regular, code) in enumerate(
        zip(part.run_regularly, part._regular_code, strict=True)
    ):
        neurons = part._neurons_of(regular)
        within = {"i": f"(i - {neurons.start})", "N": str(len(neurons))}
        code = draft.names.renamed(word_substitute(code, within), identifiers, "regular")
        code = inline_subexpressions(code, equations)
        for variable, equation in equations.items():
            if "unless refractory" in equation.flags:
                code = only_if("not_refractory", code, [variable])
        operation = Assign(
            part.name,
            code,
            every=builder.steps_between(regular),
            neurons=neurons if len(neurons) < part.size else None,
            name=f"{part.name}_regular_{number}",
        )
        builder.schedule_at(When(regular.when, regular.order), operation)


def _add_spike_list(builder: Builder, draft: Draft, part: Population) -> None:
    assert part.spikes is not None
    timing, (neurons, times) = builder.timing, part.spikes
    dt = float(timing.dt)
    steps = ((np.asarray(times) + 1e-3 * dt) / dt).astype(np.int64)  # as Brian2 rounds them
    period = 0 if part.period is None else timing.steps_of("period", part.period)
    if steps.max(initial=0) >= (period or LONGEST_TRIAL):
        limit = f"its period of {plain(part.period)}" if period else "a billion steps"
        raise InputError(f"A spike of {part.name} comes after {limit}; take it out.")
    order = np.lexsort((steps, neurons))
    neurons, steps = neurons[order], steps[order]
    if ((np.diff(neurons) == 0) & (np.diff(steps) == 0)).any():
        raise InputError(f"A neuron of {part.name} has two spikes in one time step; shorten dt.")
    ends = np.bincount(neurons, minlength=part.size).cumsum()
    table = np.insert(steps, ends, -1)
    first = np.r_[0, ends[:-1]] + np.arange(part.size)
    step = f"(step % {period})" if period else "step"
    draft.variables.append(_LISTED)
    draft.parameters["spike_steps"] = TimeCourse(table, timing.dt)
    draft.initial |= dict.fromkeys(("first_place", "place"), first)
    draft.initial |= dict.fromkeys(("first_due", "due"), table[first])
    draft.stages.append(only_if(f"{step} == 0", _REWIND, ("place", "due")))
    draft.threshold = _IS_DUE.format(step=step)
    draft.reset.append(_NEXT)
    draft.expose("s")
    for name in syntax.defined_names(_LISTED):
        draft.names.new(name, "network")
        builder.addresses[f"{part.name}.list.{name}"] = (f"{part.name}.{name}",)


def place_in_spike_list(group: Group, step: int) -> dict[str, np.ndarray]:
    """Return, by key, each neuron's position in its spike list at a step and its next spike."""
    table = group.time_courses["spike_steps"].values
    ahead = np.flatnonzero((table >= step) | (table < 0))
    place = ahead[np.searchsorted(ahead, group.initial["first_place"])]
    return {f"{group.name}.place": place, f"{group.name}.due": table[place]}
