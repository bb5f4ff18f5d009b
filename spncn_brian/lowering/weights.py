"""Lowers receptors to variables of their layers, and `Weights` to connections."""

from collections.abc import Mapping

import numpy as np
from brian2 import Equations
from brian2.utils.stringtools import word_substitute

from spncn_brian.language import syntax
from spncn_brian.lowering.builder import Builder
from spncn_brian.parts.weights import Receptor, Weights
from spncn_brian.plan.connections import Connection
from spncn_brian.plan.groups import Integrate
from spncn_brian.plan.operations import OnSpike, Sum


def add_receptor(builder: Builder, receptor: Receptor) -> str:
    """Add the variable to its layer; return its identifier."""
    draft, name = builder.drafts[receptor.layer], receptor.variable
    if receptor.effect == "excites":
        identifier = builder.add_message(receptor.layer, receptor.owner)
        draft.stages.append(f"{identifier} = 0")
    else:
        identifier = draft.add_variable(name, receptor.owner, declared=not receptor.equation)
    identifiers = {name: identifier}
    for parameter, value in receptor.parameters.items():
        identifiers[parameter] = draft.add_variable(parameter, receptor.owner, value)
    if receptor.equation:
        equations = Equations(receptor.equation).values()
        draft.stages.append(Integrate(syntax.equation_text(equations, identifiers)))
    if receptor.effect == "inhibits":
        builder.offsets[receptor.layer].append(f"-{identifier}")
    if receptor.excess:
        builder.excess[receptor.layer] = word_substitute(receptor.excess, identifiers)
    return identifier


def add_weights(builder: Builder, part: Weights, receptors: Mapping[str, str]) -> None:
    """Add the synapses. ``receptors`` has the identifiers of the target layer's receptors."""
    names = builder.synaptic_names(part.pre, part.post)
    identifiers = {name: names.new(name, "rule") for name in (part.weight, *part.parameters)}
    identifiers |= {f"{name}_post": f"{identifier}_post" for name, identifier in receptors.items()}
    shape = builder.groups[part.pre].size, builder.groups[part.post].size

    def draw(seed: int, _: Mapping[str, np.ndarray]) -> np.ndarray:
        weights = part.initial(seed, shape)
        return np.ascontiguousarray(weights.T if part.summed else weights)

    builder.add_connection(
        Connection(
            part.name,
            part.pre,
            part.post,
            identifiers[part.weight],
            rows="post" if part.summed else "pre",
            parameters={identifiers[name]: value for name, value in part.parameters.items()},
            draw=draw,
        ),
        is_a_part=True,
    )
    for code, plastic in ((part.learning, True), (part.on_pre, False)):
        if code:
            code = word_substitute(code, identifiers)
            builder.schedule("before_groups", OnSpike(part.name, code, "pre", plastic=plastic))
    if part.summed:
        receptor, term = part.summed
        term = word_substitute(term, identifiers)
        builder.drives.append(Sum(part.name, receptors[receptor], term, sparse="s"))
