"""The paper's baselines: a feedforward spiking network that learns by df-BFA or df-DRTP."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from brian2 import Equations
from brian2.utils.stringtools import word_substitute

from spncn_brian.network import language
from spncn_brian.network.builder import Builder
from spncn_brian.network.chain import Chain
from spncn_brian.network.graph import Output, Wiring
from spncn_brian.network.heads import label_input
from spncn_brian.network.parts import Part
from spncn_brian.network.plan import Integrate, OnSpike, Projection
from spncn_brian.network.state import generator
from spncn_brian.network.values import choice, number, whole_number

#: The settings of an SpNCN that a feedforward network has no use for.
PREDICTIVE = (
    *("rule", "prediction", "gain", "top_down", "input_trace", "split_errors", "errors"),
    *("weights", "weight_scale", "feedback", "fields", "pool"),
)


@dataclass(frozen=True)
class Teaching:
    """The settings of a baseline. `FeedforwardSNN` describes them."""

    classes: int
    method: str = "bfa"
    label_rate: Any = "200 Hz"
    hidden_alpha: float = 1e-5
    output_alpha: float = 3e-4
    output_scale: float = 30.0

    def __post_init__(self) -> None:
        vars(self).update(
            classes=whole_number("classes", self.classes, least=2),
            method=choice("method", self.method, ("bfa", "drtp")),
            label_rate=number("label_rate", self.label_rate, "Hz", positive=True),
            hidden_alpha=number("hidden_alpha", self.hidden_alpha, least=0),
            output_alpha=number("output_alpha", self.output_alpha, least=0),
            output_scale=number("output_scale", self.output_scale, positive=True),
        )


class _Forward(Wiring):
    """Weights V into a population, and the fixed feedback F that teaches them."""

    # The appendix's current, J from V.s; it lasts for one step.
    FORWARD = "bottom_up_post += V"
    FORGET = "bottom_up = 0"
    # `teach` is F.(y - y_hat) for df-BFA and F.y for df-DRTP, with both spike trains filtered.
    TEACHING_SIGNAL = "dteach/dt = -teach / tau_trace : 1"
    FROM_LABEL = "teach_post += F"
    FROM_OUTPUT = "teach_post -= F"
    HIDDEN_UPDATE = "V += alpha * sign(teach_post)"
    # The output's F is the identity, so its teaching signal is the error itself.
    OUTPUT_UPDATE = "V += alpha * teach_post"

    level: int
    teaching: Teaching

    def __init__(self, level: int, pre: str, post: str, teaching: Teaching) -> None:
        self._set(name=f"level{level}", level=level, pre=pre, post=post, teaching=teaching)

    def _add_neurons(self, builder: Builder) -> None:
        draft = builder.drafts[self.post]
        spellings = {"bottom_up": builder.add_message(self.post, self.name)}
        spellings["teach"] = draft.new("teach", self.post, declared=False)
        signal = language.equation_text(Equations(self.TEACHING_SIGNAL).values(), spellings)
        draft.stages += [word_substitute(self.FORGET, spellings), Integrate(signal)]

    def _add(
        self, builder: Builder, name: str, pre: str, code: dict[str, bool], **values: Any
    ) -> None:
        """Add a projection, with each piece of code that it runs and whether that is plastic."""
        names = builder.synaptic_names(pre, self.post)
        spellings = {one: names.new(one, "rule") for one in (name[0], *values)}
        for variable, owner in (("bottom_up", self.name), ("teach", self.post)):
            full = builder.addresses[f"{owner}.network.{variable}"][0]
            spellings[f"{variable}_post"] = f"{full.partition('.')[2]}_post"
        shape = builder.populations[pre].size, builder.populations[self.post].size
        builder.add_projection(
            Projection(
                name,
                pre,
                self.post,
                spellings[name[0]],
                "pre",
                parameters={spellings[one]: value for one, value in values.items()},
                draw=lambda seed, _: self._drawn(builder, seed)[name[0]].reshape(shape),
            )
        )
        builder.before += [
            OnSpike(name, "pre", word_substitute(text, spellings), plastic=plastic)
            for text, plastic in code.items()
        ]

    def _drawn(self, builder: Builder, seed: int) -> dict[str, np.ndarray]:
        below, size = (builder.populations[name].size for name in (self.pre, self.post))
        if builder.populations[self.post].role == "output":
            return {"V": np.zeros((below, size)), "F": np.eye(size)}
        random = generator(seed, f"V{self.level}")
        forward = random.normal(0, below**-0.5, (below, size))
        return {"V": forward, "F": random.normal(size=(self.teaching.classes, size))}

    def _add_synapses(self, builder: Builder) -> None:
        teaching, is_output = self.teaching, builder.populations[self.post].role == "output"
        update = self.OUTPUT_UPDATE if is_output else self.HIDDEN_UPDATE
        alpha = teaching.output_alpha if is_output else teaching.hidden_alpha
        self._add(
            builder, f"V{self.level}", self.pre, {update: True, self.FORWARD: False}, alpha=alpha
        )
        self._add(builder, f"Flabel{self.level}", "label", {self.FROM_LABEL: False})
        if is_output or teaching.method == "bfa":
            self._add(builder, f"Fanswer{self.level}", "answer", {self.FROM_OUTPUT: False})


class _Teacher(Wiring):
    """That the label reaches the output, which `_Forward` sees to."""

    def __init__(self) -> None:
        self._set(name="teacher", pre="label", post="answer")


def feedforward_parts(chain: Chain, teaching: Teaching) -> list[Part]:
    """Weights ``V1``, ``V2``, ... from input to output, and fixed feedback to each layer."""
    top = chain.layers[-1]
    output = Output(
        "answer",
        teaching.classes,
        neuron=top.neuron,
        synapse=top.synapse,
        homeostasis=False,
        input_scale=teaching.output_scale,
    )
    label = label_input("label", teaching.classes, teaching.label_rate, chain)
    pairs = itertools.pairwise([chain.input, *chain.layers, output])
    forward = [_Forward(n, pre.name, post.name, teaching) for n, (pre, post) in enumerate(pairs, 1)]
    return [chain.input, label, *chain.layers, output, *forward, _Teacher()]
