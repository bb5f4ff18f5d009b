"""The paper's baselines: a feedforward spiking network that learns by df-BFA or df-DRTP."""

import itertools
from dataclasses import dataclass
from typing import Any

from spncn_brian.network.circuit import Circuit, Integrate, OnSpike, Projection
from spncn_brian.network.design import Design
from spncn_brian.network.values import choice, number, whole
from spncn_brian.network.wiring import Draft, Wiring, population_name

# The appendix's current, J from V.s; it lasts for one step.
FORWARD = "bottom_up_post += V"
FORGET = "bottom_up = 0"

# `teach` is F.(y - y_hat) for df-BFA and F.y for df-DRTP, with both spike trains low-pass filtered.
TEACHING_SIGNAL = "dteach/dt = -teach / tau_trace : 1"
FROM_LABEL = "teach_post += F"
FROM_OUTPUT = "teach_post -= F"
HIDDEN_UPDATE = "V += alpha * sign(teach_post)"
# The output's F is the identity, so its teaching signal is the error itself.
OUTPUT_UPDATE = "V += output_alpha * teach_post"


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
            classes=whole("classes", self.classes, least=2),
            method=choice("method", self.method, ("bfa", "drtp")),
            label_rate=number("label_rate", self.label_rate, "Hz", positive=True),
            hidden_alpha=number("hidden_alpha", self.hidden_alpha, least=0),
            output_alpha=number("output_alpha", self.output_alpha, least=0),
            output_scale=number("output_scale", self.output_scale, positive=True),
        )


def feedforward_circuit(design: Design, teaching: Teaching, recorded: bool = False) -> Circuit:
    """Weights ``V1``, ``V2``, ... from input to output, and fixed feedback to each layer."""
    wiring = Wiring(design)
    chain: list[Draft] = [wiring.add_source(population_name(0), design.inputs, recorded)]
    wiring.add_trace(chain[0])
    wiring.add_trace(wiring.add_source("label", teaching.classes))
    chain += [wiring.add_layer(layer) for layer in range(1, len(design.sizes))]
    chain.append(
        wiring.add_neurons(
            "answer", teaching.classes, design.neuron[-1], "bottom_up", teaching.output_scale
        )
    )
    wiring.add_count(chain[-1])
    for level, (below, draft) in enumerate(itertools.pairwise(chain), 1):
        is_output = draft is chain[-1]
        draft.stages += [FORGET, Integrate(TEACHING_SIGNAL)]
        draft.parameters["tau_trace"] = design.tau_trace
        rates = (
            {"output_alpha": teaching.output_alpha}
            if is_output
            else {"alpha": teaching.hidden_alpha}
        )
        wiring.projections.append(
            Projection(f"V{level}", below.name, draft.name, "V", "pre", rates)
        )
        update = OUTPUT_UPDATE if is_output else HIDDEN_UPDATE
        wiring.before += [
            OnSpike(f"V{level}", "pre", update, plastic=True),
            OnSpike(f"V{level}", "pre", FORWARD),
        ]
        feedback = {
            f"Flabel{level}": ("label", FROM_LABEL),
            f"Fanswer{level}": ("answer", FROM_OUTPUT),
        }
        for name, (source, code) in list(feedback.items())[
            : 2 if is_output or teaching.method == "bfa" else 1
        ]:
            wiring.projections.append(Projection(name, source, draft.name, "F", "pre"))
            wiring.before.append(OnSpike(name, "pre", code))
    return wiring.circuit()
