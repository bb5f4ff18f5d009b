"""Lowers a layer to a group: its neuron, its current, its drive and its homeostasis."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from brian2 import Quantity, get_dimensions
from brian2.utils.stringtools import word_substitute

from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.language.values import unit_name
from spncn_brian.lowering.builder import Builder
from spncn_brian.lowering.drafts import Draft
from spncn_brian.parts.homeostasis import (
    MEAN_OF_SURVIVORS,
    RATE_CONTROL,
    RATE_EXCESS,
    SURVIVORS,
    Homeostasis,
    hold_step,
)
from spncn_brian.parts.layers import Layer, Output
from spncn_brian.plan.groups import Role
from spncn_brian.plan.operations import Assign, Mean


def add_layer(builder: Builder, layer: Layer, role: Role | None = None) -> Draft:
    """Add a layer's neurons and synaptic current. `add_drive` follows once links are added."""
    role = role or ("output" if isinstance(layer, Output) else "layer")
    size = builder.graph.geometry.sizes.get(layer.name, layer.size)
    draft = builder.draft(layer.name, size, role)
    draft.places = draft.size // layer.size
    of_neuron = draft.add_neuron(layer.neuron)
    draft.widen_spikes(builder.timing.spike_steps(layer.neuron))
    of_synapse = draft.register(layer._current, layer.name, "synapse", fixed=["j"])
    draft.visible = of_synapse | draft.visible
    draft.add_synapse(layer._current, of_synapse, of_neuron)
    draft.add_parameters(input_scale=layer.input_scale)
    builder.add_count(draft)
    builder.layers.append(layer)
    return draft


def add_drive(builder: Builder, layer: Layer) -> None:
    """Sum all that reaches a layer into its drive, as in the paper's equations 3 and 4."""
    draft = builder.drafts[layer.name]
    if isinstance(layer.homeostasis, Homeostasis):
        _add_homeostasis(builder, draft, layer.homeostasis)
    messages = builder.messages[layer.name]
    message = word_substitute(layer.phi_e, {"x": f"({' + '.join(messages) or 0})"})
    terms = " + ".join([f"({message})", *builder.offsets[layer.name]])
    scale = "input_scale"
    if layer.target_rate is not None:
        scale += f" * {_add_rate_gain(builder, draft, layer.target_rate)}"
    draft.variables.append(f"drive = {scale} * ({terms}) : 1")
    draft.expose("drive")
    for name, into_terms in builder.drives_into[layer.name].items():
        equations = layer.neuron._dynamics.parsed
        if name not in equations.parameter_names or syntax.declared_unit(equations[name]) != "1":
            raise InputError(
                f"A link's drive goes into {name}, so the neuron of {layer.name} must declare it "
                f"with no equation and no unit; add '{name} : 1'."
            )
        identifier = draft.identifier_of(f"{layer.name}.neuron.{name}")
        draft.stages.insert(0, f"{identifier} = {scale} * ({' + '.join(into_terms)})")


def _add_homeostasis(builder: Builder, draft: Draft, homeostasis: Homeostasis) -> None:
    if homeostasis.parameter is None:
        name = "bias"
        draft.add_parameters(bias=0.0)
        builder.offsets[draft.name].append("-bias")
    else:
        name = draft.identifier_of(f"{draft.name}.neuron.{homeostasis.parameter}")
    draft.make_per_neuron(name)
    draft.kept.append(name)
    draft.declare("mean_count")
    dimensions = get_dimensions(homeostasis.step)
    lowest = Quantity(-1e30, dim=dimensions)
    draft.add_parameters(
        homeostasis_step=homeostasis.step,
        homeostasis_minimum=lowest if homeostasis.minimum is None else homeostasis.minimum,
    )
    # A shared feature is compared with the others, and an unshared neuron with its place.
    count, own = f"{draft.name}.count", "count"
    links = (link for link in builder.graph.links.values() if link.upper == draft.name)
    over: Literal["all", "place"] = "all"
    if any(link.fields and link.fields.shared for link in links):
        own = draft.add_variable("feature_count", draft.name)
        builder.schedule("trial_end", Mean(count, f"{draft.name}.{own}", "feature", plastic=True))
    elif draft.places > 1:
        over = "place"
    builder.schedule("trial_end", Mean(count, f"{draft.name}.mean_count", over, plastic=True))
    excess = word_substitute(builder.excess.get(draft.name, homeostasis.EXCESS), {"count": own})
    if f"{draft.name}.network.{SURVIVORS}" in builder.per_neuron:
        survivors = draft.add_variable(SURVIVORS, draft.name, np.ones(draft.size))
        excess = word_substitute(excess, {"mean_count": MEAN_OF_SURVIVORS.format(share=survivors)})
        excess = f"int({survivors} > 0) * ({excess})"
    update = partial(homeostasis.UPDATE.format, name=name, unit=unit_name(dimensions))
    _after_each_sample(builder, draft, update, excess)


def _add_rate_gain(builder: Builder, draft: Draft, rate: Quantity) -> str:
    """Add the gain that keeps a layer at its target rate; return its identifier."""
    values = {
        "rate_gain": np.ones(draft.size),
        "target_count": float(rate * builder.timing.stimulus),
        "hold_step": hold_step(builder.timing.batch),
        "layer_count": None,
    }
    identifiers = {
        name: draft.add_variable(name, draft.name, value) for name, value in values.items()
    }
    draft.kept.append(identifiers["rate_gain"])
    mean = f"{draft.name}.{identifiers['layer_count']}"
    builder.schedule("trial_end", Mean(f"{draft.name}.count", mean, plastic=True))
    update, excess = (word_substitute(code, identifiers) for code in (RATE_CONTROL, RATE_EXCESS))
    _after_each_sample(builder, draft, update.format, excess)
    return identifiers["rate_gain"]


def _after_each_sample(
    builder: Builder, draft: Draft, update: Callable[..., str], excess: str
) -> None:
    """Schedule the correction of an excess of spikes, after each sample or each batch."""
    code = update(excess=excess)
    if builder.timing.batch:
        pending = draft.names.new("pending", "homeostasis")
        draft.variables.append(f"{pending} : 1")
        draft.kept.append(pending)
        builder.pending.append(f"{draft.name}.{pending}")
        applied = f"{update(excess=pending)}\n{pending} = 0"
        builder.schedule("batch_end", Assign(draft.name, applied, plastic=True))
        code = f"{pending} += {excess}"
    builder.schedule("trial_end", Assign(draft.name, code, plastic=True))
