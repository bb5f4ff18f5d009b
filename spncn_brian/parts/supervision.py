"""The parts of the paper's supervised networks: label heads, a task context and taught weights."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from brian2 import Hz

from spncn_brian.errors import InputError, suggestion
from spncn_brian.language import syntax
from spncn_brian.language.specification import Part
from spncn_brian.language.values import Settings, choice, number
from spncn_brian.parts.inputs import Input
from spncn_brian.parts.layers import Layer, Output
from spncn_brian.parts.links import Link
from spncn_brian.parts.ordinary.populations import Population
from spncn_brian.parts.predictions import Spiking
from spncn_brian.parts.rules import Rule
from spncn_brian.parts.shipped_neurons import LIF
from spncn_brian.parts.st_lra import STLRA
from spncn_brian.parts.weights import Receptor, Weights
from spncn_brian.randomness import generator

GroupPart: TypeAlias = Input | Layer | Population


class SpikingHead(Link):
    """The appendix's label head: LIF neurons whose spikes are compared with the label's."""

    _W, _predictors = "Wy", "answer"

    spiking_alpha: float
    spiking_scale: float

    def __init__(
        self, upper: str, predicts: str, *, spiking_alpha: float = 0.01, spiking_scale: float = 30.0
    ) -> None:
        self._set(
            spiking_alpha=number("spiking_alpha", spiking_alpha, least=0),
            spiking_scale=number("spiking_scale", spiking_scale, positive=True),
        )
        super().__init__(
            upper,
            predicts,
            name="spiking_head",
            prediction=Spiking(neuron=LIF(), input_scale=self.spiking_scale),
            rule=STLRA(self.spiking_alpha, bound=None),
            weights="zero",
            feedback=False,
        )

    def _settings(self) -> dict[str, object]:
        names = ("upper", "predicts", "spiking_alpha", "spiking_scale")
        return {"kind": "SpikingHead"} | {name: getattr(self, name) for name in names}


class _AfterPrediction(Rule):
    """Ours: a spike learns from the error that holds its own prediction, as in Algorithm 1.

    With the error from before the jump and no norm bound, the weights grow without end.
    """

    ON_PRE = "W += alpha * (z_post - mu_post)"
    _FOLLOWS_PREDICTION = True


class FilteredHead(Link):
    """Our label head, which predicts the label's trace as a filtered level predicts the input's."""

    _W = "Wz"

    filtered_alpha: float

    def __init__(self, upper: str, predicts: str, *, filtered_alpha: float = 0.0005) -> None:
        self._set(filtered_alpha=number("filtered_alpha", filtered_alpha, least=0))
        parameters = {"alpha": self.filtered_alpha}
        super().__init__(
            upper,
            predicts,
            name="filtered_head",
            gain=1.0,
            rule=_AfterPrediction(_AfterPrediction.ON_PRE, parameters=parameters, bound=None),
            weights="zero",
            feedback=False,
        )

    def _settings(self) -> dict[str, object]:
        names = ("upper", "predicts", "filtered_alpha")
        return {"kind": "FilteredHead"} | {name: getattr(self, name) for name in names}


class TaskContext(Input):
    """A neuron for each task, which inhibits the hidden neurons of all other tasks through C.

    This is ours, for the paper's SpNCN-Lat, which it gives no equations for. The neuron of the
    current task fires at every step. Homeostasis compares a hidden neuron with those of its own
    task, and rests while it is inhibited.
    """

    DURING_STIMULUS = "{threshold}"
    INHIBITION = "C * s_pre"
    EXCESS = "(count - contexts * mean_count) * int(inhibition <= 0)"
    DEFAULT_INHIBITION = 1000.0

    inhibition: float

    def __init__(self, contexts: int, *, inhibition: float = DEFAULT_INHIBITION) -> None:
        # Any rate above zero makes a neuron fire, and this one suits every time step.
        super().__init__("context", contexts, max_rate=1 * Hz, code="rate > 0 * Hz")
        self._set(inhibition=number("inhibition", inhibition, least=0))

    def _settings(self) -> dict[str, object]:
        return {"kind": "TaskContext", "contexts": self.size, "inhibition": self.inhibition}

    def _initial(self, features: int, _: int, shape: tuple[int, int]) -> np.ndarray:
        """Return weights that inhibit every neuron outside a task's share of the features."""
        task = np.arange(shape[1]) % features * self.size // features
        return np.where(task == np.c_[: self.size], 0, self.inhibition)

    def _wiring(self, groups: Mapping[str, GroupPart]) -> Iterator[Receptor | Weights]:
        """Yield the weights ``C1``, ``C2``, ... and the variable by which each inhibits."""
        layers = (part for part in groups.values() if type(part) is Layer)
        for level, layer in enumerate(layers, 1):
            yield Receptor(
                layer.name,
                layer.name,
                "inhibition",
                effect="inhibits",
                excess=self.EXCESS,
                parameters={"contexts": float(self.size)},
            )
            initial, summed = partial(self._initial, layer.size), ("inhibition", self.INHIBITION)
            yield Weights(f"C{level}", self.name, layer.name, "C", initial, summed=summed)


class Feedforward(Part):
    """Weights ``V1``, ``V2``, ... that learn from a label by df-BFA or df-DRTP.

    ``path`` names the input, each hidden layer and the `Output`, and ``label`` the input that has
    the true class. Fixed random feedback F carries the teaching signal to each layer.
    """

    # The appendix's current, J from V.s; it lasts for one step.
    FORWARD = "bottom_up_post += V"
    # `teach` is F.(y - y_hat) for df-BFA and F.y for df-DRTP, with both spike trains filtered.
    TEACHING_SIGNAL = "dteach/dt = -teach / tau_trace : 1"
    FROM_LABEL = "teach_post += F"
    FROM_OUTPUT = "teach_post -= F"
    HIDDEN_UPDATE = "V += alpha * sign(teach_post)"
    # The output's F is the identity, so its teaching signal is the error itself.
    OUTPUT_UPDATE = "V += alpha * teach_post"

    name = "feedforward"
    path: tuple[str, ...]
    label: str
    method: str
    hidden_alpha: float
    output_alpha: float

    def __init__(
        self,
        path: Sequence[str],
        label: str,
        *,
        method: str = "bfa",
        hidden_alpha: float = 1e-5,
        output_alpha: float = 3e-4,
    ) -> None:
        self._set(
            path=tuple(syntax.checked_name("A name in path", name) for name in path),
            label=syntax.checked_name("label", label),
            method=choice("method", method, ("bfa", "drtp")),
            hidden_alpha=number("hidden_alpha", hidden_alpha, least=0),
            output_alpha=number("output_alpha", output_alpha, least=0),
        )

    def _wiring(self, groups: Mapping[str, GroupPart]) -> Iterator[Receptor | Weights]:
        """Yield each level's weights V, the feedback F that teaches them, and their variables."""
        for name in (*self.path, self.label):
            if name not in groups:
                raise InputError(f"There is no input or layer {name!r}; {suggestion(name, groups)}")
        for level in range(1, len(self.path)):
            yield from self._level(level, groups)

    def _level(self, level: int, groups: Mapping[str, GroupPart]) -> Iterator[Receptor | Weights]:
        below, name = self.path[level - 1 : level + 1]
        inputs, size, classes = (groups[group].size for group in (below, name, self.label))
        is_output = isinstance(groups[name], Output)

        def draw(seed: int) -> tuple[np.ndarray, np.ndarray]:
            if is_output:
                return np.zeros((inputs, size)), np.eye(size)
            random = generator(seed, f"V{level}")
            forward = random.normal(0, inputs**-0.5, (inputs, size))
            return forward, random.normal(size=(classes, size))

        def feedback(source: str, code: str) -> Weights:
            return Weights(
                f"F{source}{level}", source, name, "F", lambda seed, _: draw(seed)[1], on_pre=code
            )

        yield Receptor(f"level{level}", name, "bottom_up", effect="excites")
        yield Receptor(name, name, "teach", equation=self.TEACHING_SIGNAL)
        yield Weights(
            f"V{level}",
            below,
            name,
            "V",
            lambda seed, _: draw(seed)[0],
            learning=self.OUTPUT_UPDATE if is_output else self.HIDDEN_UPDATE,
            on_pre=self.FORWARD,
            parameters={"alpha": self.output_alpha if is_output else self.hidden_alpha},
        )
        yield feedback(self.label, self.FROM_LABEL)
        if is_output or self.method == "bfa":
            yield feedback(self.path[-1], self.FROM_OUTPUT)


def settings_reached(part: Part, changes: Settings) -> Iterator[tuple[str, str]]:
    """Yield each owner of variables that some changes of a part replace, with its own setting."""
    if changes.keys() & {"spiking_alpha", "filtered_alpha"}:
        yield part.name, "rule"
    if "spiking_scale" in changes:
        yield SpikingHead._predictors, "input_scale"
