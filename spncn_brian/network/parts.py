"""The parts of a circuit: inputs, layers, and the links by which layers predict."""

from functools import cached_property
from math import prod
from typing import Any, Self

import numpy as np
from brian2 import Equations, Hz
from brian2.units.fundamentalunits import DIMENSIONLESS

from spncn_brian.errors import InputError
from spncn_brian.network import language
from spncn_brian.network.dynamics import Dynamics
from spncn_brian.network.error_neurons import SpikingErrors, checked_errors
from spncn_brian.network.homeostasis import Homeostasis, as_homeostasis
from spncn_brian.network.neurons import Neuron
from spncn_brian.network.predictions import Prediction, as_prediction, checked_prediction
from spncn_brian.network.rules import LearningRule
from spncn_brian.network.shipped_neurons import LIF, as_neuron
from spncn_brian.network.st_lra import STLRA, as_rule
from spncn_brian.network.synapses import Current, Synapse, as_synapse
from spncn_brian.network.values import Specification, choice, flag, number, whole_number

DEFAULT_GAIN = 0.15


class Part(Specification):
    """Something in a circuit that has a name."""

    name: str


class Input(Part):
    """Neurons that turn samples into Poisson spike trains, or that replay recorded spikes.

    Parameters
    ----------
    name : str
    shape : int or tuple of int
        The number of values in a sample, or its shape.
    max_rate : Quantity
        The rate of a neuron at the top of its range.
    input_range : (float, float), optional
        The values that give no spikes and ``max_rate``: by default 0 and 1, or 255 for uint8.

    Examples
    --------
    >>> image = Input("image", (28, 28), max_rate="127.5 Hz")
    """

    POISSON = "rand() < rate * dt and step < stimulus_steps"
    RECORDED = "given > 0"

    shape: int | tuple[int, ...]
    max_rate: Any
    input_range: tuple[float, float] | None

    def __init__(
        self, name: str, shape: Any, *, max_rate: Any = 63.75 * Hz, input_range: Any = None
    ) -> None:
        sides = tuple(shape) if isinstance(shape, list | tuple) and shape else None
        what = f"The shape of {name}"
        self._set(
            name=language.checked_name("The name of an input", name),
            shape=tuple(whole_number(what, n) for n in sides)
            if sides
            else whole_number(what, shape),
            max_rate=number("max_rate", max_rate, "Hz", positive=True),
            input_range=_checked_range(input_range),
        )

    @property
    def size(self) -> int:
        """The number of neurons."""
        return self.shape if isinstance(self.shape, int) else prod(self.shape)


class Layer(Part):
    """Spiking neurons that predict other populations, and are driven by the errors.

    Parameters
    ----------
    name : str
    size : int
    neuron : Neuron, optional
        By default ``LIF()``.
    synapse : Synapse, optional
        What turns the drive into the neurons' current; by default ``Current()``.
    homeostasis : bool, str or Homeostasis
        True moves the threshold of the shipped LIF neurons, and a bias in any other.
    input_scale : float
        Multiplies the drive. ``calibrate`` sets it.
    phi_e : str
        The function of the summed error messages ``x`` that is the drive.

    Examples
    --------
    >>> cortex = Layer("cortex", 500, neuron=LIF(R=0.2))
    """

    size: int
    neuron: Neuron
    synapse: Synapse
    homeostasis: Homeostasis | bool
    input_scale: float
    phi_e: str
    _current: Dynamics

    def __init__(
        self,
        name: str,
        size: int,
        *,
        neuron: Any = None,
        synapse: Any = None,
        homeostasis: Any = True,
        input_scale: float = 1.0,
        phi_e: str = "x",
    ) -> None:
        neuron = LIF() if neuron is None else as_neuron("neuron", neuron)
        self._set(
            name=language.checked_name("The name of a layer", name),
            size=whole_number(f"The size of {name}", size),
            neuron=neuron,
            synapse=Current() if synapse is None else as_synapse("synapse", synapse),
            homeostasis=as_homeostasis(homeostasis, neuron),
            input_scale=number("input_scale", input_scale, positive=True),
            phi_e=_checked_phi(phi_e),
        )
        self._set(_current=self.synapse._for(neuron))

    def _with(self, **changes: Any) -> Self:
        if "neuron" in changes and self.homeostasis == as_homeostasis(True, self.neuron):
            changes.setdefault("homeostasis", True)  # The new neuron has a usual one of its own.
        return super()._with(**changes)


class Link(Part):
    """A layer's prediction of a population, with its weights W and E and its error neurons.

    Parameters
    ----------
    upper : str
        The layer that predicts.
    predicts : str
        The input or layer that is predicted.
    name : str, optional
        What addresses the link's variables, as in ``model["name.W"]``. By default it is the two
        names with ``_`` between them.
    prediction : {"filtered", "instant", "spiking"} or Prediction
    gain : float
        What a spike adds to a ``filtered`` prediction, as a multiple of its weights.
    errors : {"graded", "split"} or SpikingErrors
        One signed error for each predicted neuron, two that are never negative, or spikes.
    rule : STLRA, Rule or Hook, optional
        By default ``STLRA()``.
    top_down : float
        The weight with which a predicted layer is pushed towards the prediction. The paper has 1.
    weights : {"normal", "uniform", "zero"}
        Draw W from N(0, 1 / size of the predicted population) or from U(-1, 1), or start at 0.
    weight_scale : float
        Multiplies the initial weights.
    feedback : {"transposed", "random", False}
        Start E as W transposed, or draw it anew. With False there is no E, and the link only
        reads its layer out.
    input_trace : bool
        Whether a ``spiking`` prediction is compared with the trace, and not the spikes.

    Examples
    --------
    >>> link = Link("cortex", predicts="image", rule=STLRA(0.003))
    """

    upper: str
    predicts: str
    prediction: str | Prediction
    gain: float
    errors: str | SpikingErrors
    rule: LearningRule
    top_down: float
    weights: str
    weight_scale: float
    feedback: str | bool
    input_trace: bool
    _W: str
    _E: str
    _predictors: str

    def __init__(
        self,
        upper: str,
        predicts: str,
        *,
        name: str | None = None,
        prediction: Any = "filtered",
        gain: float = DEFAULT_GAIN,
        errors: Any = "graded",
        rule: Any = None,
        top_down: float = 0.0,
        weights: str = "normal",
        weight_scale: float = 1.0,
        feedback: Any = "transposed",
        input_trace: bool = False,
    ) -> None:
        upper, predicts = (one.name if isinstance(one, Part) else one for one in (upper, predicts))
        feedback = "transposed" if feedback is True else feedback
        self._set(
            upper=language.checked_name("The layer of a link", upper),
            predicts=language.checked_name("What a link predicts", predicts),
            name=language.checked_name("The name of a link", name or f"{upper}_{predicts}"),
            prediction=checked_prediction("prediction", prediction),
            gain=number("gain", gain, positive=True),
            errors=checked_errors("errors", errors),
            rule=STLRA() if rule is None else as_rule("rule", rule),
            top_down=number("top_down", top_down),
            weights=choice("weights", weights, ("normal", "uniform", "zero")),
            weight_scale=number("weight_scale", weight_scale, positive=True),
            feedback=feedback is not False
            and choice("feedback", feedback, ("transposed", "random")),
            input_trace=flag("input_trace", input_trace),
        )
        # The paper's networks name these as the paper does.
        self._set(_W=f"W_{self.name}", _E=f"E_{self.name}", _predictors=f"{self.name}_prediction")

    def _naming(self, W: str, E: str = "", predictors: str = "") -> "Link":
        """The link, with other names for its matrices and its prediction neurons."""
        self._set(_W=W, _E=E, _predictors=predictors)
        return self

    @cached_property
    def _prediction(self) -> Prediction:
        return as_prediction(self.prediction, self.input_trace)


def _checked_phi(phi_e: Any) -> str:
    expression = " ".join(language.without_comments("phi_e", phi_e).split())
    language.check_tokens("phi_e, an expression in x,", expression, ["x"])
    known = language.symbols(Equations("x : 1"), expression)
    language.check_dimensions(f"phi_e = {expression!r}", expression, known, DIMENSIONLESS)
    return expression


def _checked_range(limits: Any) -> tuple[float, float] | None:
    if limits is None:
        return None
    if np.shape(limits) == (2,):
        low, high = (number("input_range", limit) for limit in limits)
        if low < high:
            return low, high
    raise InputError(f"input_range is {limits!r}; give the least and greatest value: [0, 255].")
