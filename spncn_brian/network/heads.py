"""The paper's continual models: an SpNCN that learns labels online, and may be told its task."""

from dataclasses import dataclass
from typing import Any

from spncn_brian.network import equations as eq
from spncn_brian.network.circuit import Circuit, OnSpike, Projection, Sum
from spncn_brian.network.design import Design
from spncn_brian.network.neurons import LIF
from spncn_brian.network.rules import ST_LRA_W
from spncn_brian.network.values import number, whole
from spncn_brian.network.wiring import Wiring

# Ours, for the paper's SpNCN-Lat, which it gives no equations for. The neuron of the current task
# fires at every step, and through the fixed weights C inhibits the neurons of all other tasks.
CONTEXT = "rate > 0 * Hz"
INHIBITION = "C * s_pre"
INHIBITED = " - inhibition"
# Homeostasis compares a neuron with those of its own task, and rests while it is inhibited.
EXCESS_IN_CONTEXT = "(count - contexts * mean_count) * int(inhibition <= 0)"

# Ours, for the filtered head: a spike learns from the error that holds its own prediction, as in
# Algorithm 1. With the error from before the jump and no norm bound, the weights grow without end.
FILTERED_HEAD_RULE = "W += alpha * (z_post - mu_post)"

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
            classes=whole("classes", self.classes, least=2),
            contexts=whole("contexts", self.contexts, least=0),
            label_rate=number("label_rate", self.label_rate, "Hz", positive=True),
            spiking_alpha=number("spiking_alpha", self.spiking_alpha, least=0),
            spiking_scale=number("spiking_scale", self.spiking_scale, positive=True),
            filtered_alpha=number("filtered_alpha", self.filtered_alpha, least=0),
            inhibition=number("inhibition", self.inhibition, least=0),
        )


def _add_spiking_head(wiring: Wiring, heads: Heads) -> None:
    """The appendix's head: LIF neurons whose spikes are compared with the label's."""
    label = wiring.add_source("label", heads.classes)
    snapshot = wiring.add_error(label, "spiking", traced=False)
    spikes = wiring.add_predictors("answer", label, LIF(), heads.spiking_scale)
    wiring.add_trace(label)
    weights = Projection("Wy", "layer1", "label", "W", "pre", {"alpha": heads.spiking_alpha})
    wiring.projections.append(weights)
    learn = OnSpike("Wy", "pre", ST_LRA_W, plastic=True)
    wiring.after += [*spikes, *snapshot, learn, OnSpike("Wy", "pre", eq.PREDICT)]


def _add_filtered_head(wiring: Wiring, heads: Heads) -> None:
    """Ours: the label's trace is predicted as a ``filtered`` level predicts the input's."""
    label = wiring.add_source("label_trace", heads.classes)
    wiring.add_error(label, "filtered")
    wiring.add_trace(label)
    wiring.add_summed_prediction(label, "filtered")
    parameters = {"alpha": heads.filtered_alpha, "gain": 1.0}
    wiring.projections.append(Projection("Wz", "layer1", "label_trace", "W", "pre", parameters))
    learn = OnSpike("Wz", "pre", FILTERED_HEAD_RULE, plastic=True)
    wiring.before += [OnSpike("Wz", "pre", eq.FILTERED_PREDICT), learn]


def _add_context(wiring: Wiring, heads: Heads) -> None:
    context = wiring.add_source("context", heads.contexts)
    context.threshold = CONTEXT
    wiring.add_trace(context)
    for layer in range(1, len(wiring.design.sizes)):
        wiring.drafts[f"layer{layer}"].declare("inhibition")
        wiring.drafts[f"layer{layer}"].parameters["contexts"] = float(heads.contexts)
        wiring.projections.append(Projection(f"C{layer}", "context", f"layer{layer}", "C", "post"))
        wiring.drives.append(Sum(f"C{layer}", "inhibition", INHIBITION, sparse="s"))


def labelled_circuit(design: Design, heads: Heads, recorded: bool = False) -> Circuit:
    """An SpNCN with both heads. Neither sends its error back, so they do not affect each other."""
    wiring = Wiring(design, INHIBITED, EXCESS_IN_CONTEXT) if heads.contexts else Wiring(design)
    wiring.add_spncn(recorded)
    _add_spiking_head(wiring, heads)
    _add_filtered_head(wiring, heads)
    if heads.contexts:
        _add_context(wiring, heads)
    return wiring.circuit(also_frozen=(ANSWERS["filtered"], "input.predicted"))
