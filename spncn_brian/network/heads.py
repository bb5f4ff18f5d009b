"""The paper's continual models: an SpNCN that learns labels online, and may be told its task."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from brian2.utils.stringtools import word_substitute

from spncn_brian.network.builder import Builder
from spncn_brian.network.chain import Chain
from spncn_brian.network.graph import Wiring
from spncn_brian.network.parts import Input, Link, Part
from spncn_brian.network.plan import Projection, Sum
from spncn_brian.network.predictions import Spiking
from spncn_brian.network.rules import Rule
from spncn_brian.network.shipped_neurons import LIF
from spncn_brian.network.st_lra import STLRA
from spncn_brian.network.values import number, whole_number

#: For each head, the variable whose largest entry at the end of a sample is its answer.
ANSWERS = {"spiking": "answer.count", "filtered": "label_trace.predicted"}


@dataclass(frozen=True)
class Heads:
    """The settings of the label heads and of the task context. `LabelledSpNCN` describes them."""

    classes: int
    contexts: int = 0
    label_rate: Any = "400 Hz"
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


class _AfterPrediction(Rule):
    """Ours: a spike learns from the error that holds its own prediction, as in Algorithm 1.

    With the error from before the jump and no norm bound, the weights grow without end.
    """

    ON_PRE = "W += alpha * (z_post - mu_post)"
    _FOLLOWS_PREDICTION = True


class _Context(Input):
    """The neuron of the current task fires at every step."""

    WHILE_SHOWN = "{threshold}"


class _Inhibition(Wiring):
    """Ours, for the paper's SpNCN-Lat, which it gives no equations for.

    Through the fixed weights C, each task's neuron inhibits the neurons of all other tasks.
    """

    TERM = "C * s_pre"
    # Homeostasis compares a neuron with those of its own task, and rests while it is inhibited.
    EXCESS = "(count - contexts * mean_count) * int(inhibition <= 0)"

    heads: Heads

    def __init__(self, number: int, layer: str, heads: Heads) -> None:
        self._set(name=f"context{number}", pre="context", post=layer, heads=heads)
        self._set(_matrix=f"C{number}")

    _matrix: str

    def _add_neurons(self, builder: Builder) -> None:
        draft = builder.drafts[self.post]
        spellings = {"inhibition": draft.new("inhibition", self.post)}
        spellings["contexts"] = draft.new("contexts", self.post, float(self.heads.contexts))
        builder.offsets[self.post].append(f"-{spellings['inhibition']}")
        builder.excess[self.post] = word_substitute(self.EXCESS, spellings)

    def _add_synapses(self, builder: Builder) -> None:
        layer, contexts = builder.populations[self.post], self.heads.contexts
        size = layer.size // layer.places
        is_own = np.arange(layer.size)[:, None] % size * contexts // size == np.arange(contexts)
        weight = builder.synaptic_names(self.pre, self.post).new("C", "weight")
        fixed = np.where(is_own, 0, self.heads.inhibition)
        builder.add_projection(
            Projection(self._matrix, self.pre, self.post, weight, "post", draw=lambda *_: fixed)
        )
        target = builder.addresses[f"{self.post}.network.inhibition"][0].partition(".")[2]
        term = word_substitute(self.TERM, {"C": weight})
        builder.drives.append(Sum(self._matrix, target, term, sparse="s"))


def label_input(name: str, classes: int, rate: Any, chain: Chain) -> Input:
    """Neurons of which that of the true class fires, though at most once a step."""
    return Input(name, classes, max_rate=min(rate, 1 / chain.dt))


def labelled_parts(chain: Chain, heads: Heads) -> list[Part]:
    """An SpNCN with both heads. Neither sends its error back, so they do not affect each other."""
    reading: dict[str, Any] = {"weights": "zero", "feedback": False}
    # The appendix's head: LIF neurons whose spikes are compared with the label's.
    spiking = Link(
        "layer1",
        "label",
        name="spiking_head",
        prediction=Spiking(neuron=LIF(), input_scale=heads.spiking_scale),
        rule=STLRA(heads.spiking_alpha, bound=None),
        **reading,
    )
    # Ours: the label's trace is predicted as a filtered level predicts the input's.
    rule = _AfterPrediction(
        _AfterPrediction.ON_PRE, parameters={"alpha": heads.filtered_alpha}, bound=None
    )
    filtered = Link("layer1", "label_trace", name="filtered_head", gain=1.0, rule=rule, **reading)
    parts = [
        *chain.parts(),
        *(label_input(n, heads.classes, heads.label_rate, chain) for n in ("label", "label_trace")),
        spiking._naming("Wy", predictors="answer"),
        filtered._naming("Wz"),
    ]
    if heads.contexts:
        parts.append(
            _Context("context", heads.contexts, max_rate=1 / chain.dt, code="rate > 0 * Hz")
        )
        parts += [_Inhibition(n, layer.name, heads) for n, layer in enumerate(chain.layers, 1)]
    return parts
