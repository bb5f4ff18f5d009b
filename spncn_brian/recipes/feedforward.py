"""The paper's baselines: a feedforward spiking network that learns by df-BFA or df-DRTP."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spncn_brian.language.specification import Part
from spncn_brian.language.values import QuantityLike, Settings, choice, number, whole_number
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.layers import Layer, Output
from spncn_brian.parts.weights import Receptor, Weights
from spncn_brian.randomness import generator
from spncn_brian.recipes.labelled import label_input
from spncn_brian.recipes.spncn import changed_from_default

# The appendix's current, J from V.s; it lasts for one step.
FORWARD = "bottom_up_post += V"
# `teach` is F.(y - y_hat) for df-BFA and F.y for df-DRTP, with both spike trains filtered.
TEACHING_SIGNAL = "dteach/dt = -teach / tau_trace : 1"
FROM_LABEL = "teach_post += F"
FROM_OUTPUT = "teach_post -= F"
HIDDEN_UPDATE = "V += alpha * sign(teach_post)"
# The output's F is the identity, so its teaching signal is the error itself.
OUTPUT_UPDATE = "V += alpha * teach_post"

#: The settings of an SpNCN that a feedforward network has no use for.
PREDICTIVE = (
    *("rule", "prediction", "gain", "top_down", "input_trace", "split_errors", "errors"),
    *("weights", "weight_scale", "feedback", "fields", "pool"),
)


@dataclass(frozen=True)
class Teaching:
    """The settings of a baseline. `FeedforwardSNN` describes them."""

    WITHOUT_LEARNING: ClassVar[Settings] = {"hidden_alpha": 0.0}
    RECEIVERS: ClassVar[Mapping[str, tuple[str, str]]] = {"output_scale": ("answer", "input_scale")}

    classes: int
    method: str = "bfa"
    label_rate: QuantityLike = "200 Hz"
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

    def parts(self, chain: Graph) -> list[Part]:
        """The parts of `feedforward_parts`."""
        return feedforward_parts(chain, self)

    def unused(self, settings: Settings) -> Iterator[tuple[str, str]]:
        """The settings of predictions."""
        for name in changed_from_default(settings, PREDICTIVE):
            yield name, "a feedforward network predicts nothing"


def _level(number: int, below: str, layer: Layer, chain: Graph, teaching: Teaching) -> list[Part]:
    """Weights V into a layer, and the fixed feedback F that teaches them."""
    is_output, name = isinstance(layer, Output), layer.name
    # The chain's fields would multiply a layer by its places, but there are none here.
    inputs = chain.layers[below].size if below in chain.layers else chain.geometry.sizes[below]

    def drawn(seed: int, size: int) -> tuple[np.ndarray, np.ndarray]:
        if is_output:
            return np.zeros((inputs, size)), np.eye(size)
        random = generator(seed, f"V{number}")
        forward = random.normal(0, inputs**-0.5, (inputs, size))
        return forward, random.normal(size=(teaching.classes, size))

    def feedback(source: str, code: str) -> Weights:
        return Weights(
            f"F{source}{number}",
            source,
            name,
            "F",
            lambda seed, shape: drawn(seed, shape[1])[1],
            on_pre=code,
        )

    parts = [
        Receptor(f"level{number}", name, "bottom_up", effect="excites"),
        Receptor(name, name, "teach", equation=TEACHING_SIGNAL),
        Weights(
            f"V{number}",
            below,
            name,
            "V",
            lambda seed, shape: drawn(seed, shape[1])[0],
            learning=OUTPUT_UPDATE if is_output else HIDDEN_UPDATE,
            on_pre=FORWARD,
            parameters={"alpha": teaching.output_alpha if is_output else teaching.hidden_alpha},
        ),
        feedback("label", FROM_LABEL),
    ]
    if is_output or teaching.method == "bfa":
        parts.append(feedback("answer", FROM_OUTPUT))
    return parts


def feedforward_parts(chain: Graph, teaching: Teaching) -> list[Part]:
    """Weights ``V1``, ``V2``, ... from input to output, and fixed feedback to each layer."""
    layers = list(chain.layers.values())
    output = Output(
        "answer",
        teaching.classes,
        neuron=layers[-1].neuron,
        synapse=layers[-1].synapse,
        homeostasis=False,
        input_scale=teaching.output_scale,
    )
    label = label_input("label", teaching.classes, teaching.label_rate, chain.timing)
    parts: list[Part] = [chain.inputs["input"], label, *layers, output]
    pairs = zip(["input", *chain.layers], [*layers, output], strict=True)
    for level, (below, layer) in enumerate(pairs, 1):
        parts += _level(level, below, layer, chain, teaching)
    return parts
