"""Receptors as variables of their layers, and weights as connections with their operations."""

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
    """Add the variable to its layer; return its spelling."""
    draft, name = builder.drafts[receptor.layer], receptor.variable
    if receptor.effect == "excites":
        spelling = builder.add_message(receptor.layer, receptor.owner)
        draft.stages.append(f"{spelling} = 0")
    else:
        spelling = draft.new(name, receptor.owner, declared=not receptor.equation)
    spellings = {name: spelling}
    for parameter, value in receptor.parameters.items():
        spellings[parameter] = draft.new(parameter, receptor.owner, value)
    if receptor.equation:
        equations = Equations(receptor.equation).values()
        draft.stages.append(Integrate(syntax.equation_text(equations, spellings)))
    if receptor.effect == "inhibits":
        builder.offsets[receptor.layer].append(f"-{spelling}")
    if receptor.excess:
        builder.excess[receptor.layer] = word_substitute(receptor.excess, spellings)
    return spelling


def add_weights(builder: Builder, part: Weights, receptors: Mapping[str, str]) -> None:
    """Add the synapses. ``receptors`` has the spelling of each one of the layer that they reach."""
    names = builder.synaptic_names(part.pre, part.post)
    spellings = {name: names.new(name, "rule") for name in (part.weight, *part.parameters)}
    spellings |= {f"{name}_post": f"{spelling}_post" for name, spelling in receptors.items()}
    shape = builder.groups[part.pre].size, builder.groups[part.post].size

    def draw(seed: int, _: Mapping[str, np.ndarray]) -> np.ndarray:
        weights = part.initial(seed, shape)
        return np.ascontiguousarray(weights.T if part.summed else weights)

    builder.add_connection(
        Connection(
            part.name,
            part.pre,
            part.post,
            spellings[part.weight],
            rows="post" if part.summed else "pre",
            parameters={spellings[name]: value for name, value in part.parameters.items()},
            draw=draw,
        ),
        is_a_part=True,
    )
    for code, plastic in ((part.learning, True), (part.on_pre, False)):
        if code:
            code = word_substitute(code, spellings)
            builder.schedule("before_groups", OnSpike(part.name, code, "pre", plastic=plastic))
    if part.summed:
        receptor, term = part.summed
        term = word_substitute(term, spellings)
        builder.drives.append(Sum(part.name, receptors[receptor], term, sparse="s"))
