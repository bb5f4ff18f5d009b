"""The paper's continual models: an SpNCN that learns labels online, and may be told its task."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from brian2 import Quantity

from spncn_brian.language.specification import Part
from spncn_brian.language.values import QuantityLike, Settings, number, whole_number
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.inputs import Input
from spncn_brian.parts.layers import Layer
from spncn_brian.parts.links import Link
from spncn_brian.parts.predictions import Spiking
from spncn_brian.parts.rules import NO_LEARNING, Rule
from spncn_brian.parts.shipped_neurons import LIF
from spncn_brian.parts.st_lra import STLRA
from spncn_brian.parts.timing import Timing
from spncn_brian.parts.weights import Receptor, Weights

# Ours, for the paper's SpNCN-Lat, which it gives no equations for: through the fixed weights C,
# each task's neuron inhibits the neurons of all other tasks. Homeostasis compares a neuron with
# those of its own task, and rests while it is inhibited.
INHIBITION = "C * s_pre"
EXCESS_IN_CONTEXT = "(count - contexts * mean_count) * int(inhibition <= 0)"
#: For each head, the variable whose largest entry at the end of a sample is its answer.
ANSWERS = {"spiking": "answer.count", "filtered": "label_trace.predicted"}


@dataclass(frozen=True)
class Heads:
    """The settings of the label heads and of the task context. `LabelledSpNCN` describes them."""

    WITHOUT_LEARNING: ClassVar[Settings] = {"rule": NO_LEARNING}
    RECEIVERS: ClassVar[Mapping[str, tuple[str, str]]] = {
        "spiking_alpha": ("spiking_head", "rule"),
        "filtered_alpha": ("filtered_head", "rule"),
        "spiking_scale": ("answer", "input_scale"),
    }

    classes: int
    contexts: int = 0
    label_rate: QuantityLike = "400 Hz"
    spiking_alpha: float = 0.01
    spiking_scale: float = 30.0
    filtered_alpha: float = 0.0005
    inhibition: float = 1000.0

    def __post_init__(self) -> None:
        vars(self).update(
            classes=whole_number("classes", self.classes, least=2),
            contexts=whole_number("contexts", self.contexts, least=0),
            label_rate=number("label_rate", self.label_rate, "Hz", positive=True),
            spiking_alpha=number("spiking_alpha", self.spiking_alpha, least=0),
            spiking_scale=number("spiking_scale", self.spiking_scale, positive=True),
            filtered_alpha=number("filtered_alpha", self.filtered_alpha, least=0),
            inhibition=number("inhibition", self.inhibition, least=0),
        )

    def parts(self, chain: Graph) -> list[Part]:
        """The parts of `labelled_parts`."""
        return labelled_parts(chain, self)

    def unused(self, settings: Settings) -> Iterator[tuple[str, str]]:
        """The inhibition needs a context."""
        if not self.contexts and self.inhibition != Heads.inhibition:
            yield "inhibition", "there is no task context"


class _AfterPrediction(Rule):
    """Ours: a spike learns from the error that holds its own prediction, as in Algorithm 1.

    With the error from before the jump and no norm bound, the weights grow without end.
    """

    ON_PRE = "W += alpha * (z_post - mu_post)"
    _FOLLOWS_PREDICTION = True


class _Context(Input):
    """The neuron of the current task fires at every step."""

    WHILE_SHOWN = "{threshold}"


def label_input(name: str, classes: int, rate: Quantity, timing: Timing) -> Input:
    """Neurons of which that of the true class fires, though at most once a step."""
    return Input(name, classes, max_rate=min(rate, 1 / timing.dt))


def _inhibition(number: int, layer: Layer, heads: Heads) -> list[Part]:
    def initial(_: int, shape: tuple[int, int]) -> np.ndarray:
        task = np.arange(shape[1]) % layer.size * heads.contexts // layer.size
        return np.where(task == np.c_[: heads.contexts], 0, heads.inhibition)

    return [
        Receptor(
            layer.name,
            layer.name,
            "inhibition",
            effect="inhibits",
            excess=EXCESS_IN_CONTEXT,
            parameters={"contexts": float(heads.contexts)},
        ),
        Weights(
            f"C{number}", "context", layer.name, "C", initial, summed=("inhibition", INHIBITION)
        ),
    ]


def labelled_parts(chain: Graph, heads: Heads) -> list[Part]:
    """An SpNCN with both heads. Neither sends its error back, so they do not affect each other."""
    reading = partial(Link, "layer1", weights="zero", feedback=False)
    # The appendix's head: LIF neurons whose spikes are compared with the label's.
    spiking = reading(
        "label",
        name="spiking_head",
        prediction=Spiking(neuron=LIF(), input_scale=heads.spiking_scale),
        rule=STLRA(heads.spiking_alpha, bound=None),
    )
    # Ours: the label's trace is predicted as a filtered level predicts the input's.
    rule = _AfterPrediction(
        _AfterPrediction.ON_PRE, parameters={"alpha": heads.filtered_alpha}, bound=None
    )
    filtered = reading("label_trace", name="filtered_head", gain=1.0, rule=rule)
    parts = [
        *chain.parts,
        label_input("label", heads.classes, heads.label_rate, chain.timing),
        label_input("label_trace", heads.classes, heads.label_rate, chain.timing),
        spiking._naming("Wy", predictors="answer"),
        filtered._naming("Wz"),
    ]
    if heads.contexts:
        always = 1 / chain.timing.dt
        parts.append(_Context("context", heads.contexts, max_rate=always, code="rate > 0 * Hz"))
        for level, layer in enumerate(chain.layers.values(), 1):
            parts += _inhibition(level, layer, heads)
    return parts
