"""The parts of a circuit: inputs, layers, and the links by which layers predict."""

from functools import cached_property
from math import prod
from typing import Any, Self

import numpy as np
from brian2 import Equations, Hz
from brian2.units.fundamentalunits import DIMENSIONLESS

from spncn_brian.errors import InputError
from spncn_brian.network import language
from spncn_brian.network.codes import Code, as_code, checked_code
from spncn_brian.network.dynamics import Dynamics
from spncn_brian.network.error_neurons import SpikingErrors, checked_errors
from spncn_brian.network.fields import Patches, checked_fields
from spncn_brian.network.filters import Filter, TuningCurves, checked_filter
from spncn_brian.network.homeostasis import Homeostasis, as_homeostasis
from spncn_brian.network.neurons import Neuron
from spncn_brian.network.predictions import Prediction, as_prediction, checked_prediction
from spncn_brian.network.rules import LearningRule
from spncn_brian.network.shipped_neurons import LIF, as_neuron
from spncn_brian.network.st_lra import STLRA, as_rule
from spncn_brian.network.synapses import Current, Synapse, as_synapse
from spncn_brian.network.values import Specification, choice, flag, is_unset, number, whole_number

DEFAULT_GAIN = 0.15


class Part(Specification):
    """Something in a circuit that has a name."""

    name: str


class Input(Part):
    """Neurons that turn samples into spike trains, or that replay recorded spikes.

    Parameters
    ----------
    name : str
    shape : int or tuple of int
        The number of values in a sample, or its shape. A picture's is (rows, columns), or (rows,
        columns, channels).
    max_rate : Quantity
        The rate of a neuron at the top of its range.
    input_range : (float, float), optional
        The values that give no spikes and ``max_rate``: by default 0 and 1, or 255 for uint8.
    code : {"poisson", "regular", "latency"}, str or Code
        Poisson spikes, as in the paper; a steady rate with a random phase; one spike, the sooner
        the stronger the value; or your own condition for a spike.
    filter : OnOff, Whitening or TuningCurves, optional
        A fixed stage between the values and the neurons.

    Examples
    --------
    >>> image = Input("image", (28, 28), max_rate="127.5 Hz")
    """

    WHILE_SHOWN = "({threshold}) and step < stimulus_steps"
    RECORDED = "given > 0"

    shape: int | tuple[int, ...]
    max_rate: Any
    input_range: tuple[float, float] | None
    code: str | Code
    filter: Filter | None
    #: The shape of a sample, and that of the neurons.
    _values: tuple[int, ...]
    _neurons: tuple[int, ...]

    def __init__(
        self,
        name: str,
        shape: Any,
        *,
        max_rate: Any = 63.75 * Hz,
        input_range: Any = None,
        code: Any = "poisson",
        filter: Any = None,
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
            code=checked_code(code),
            filter=checked_filter(filter),
        )
        values = (self.shape,) if isinstance(self.shape, int) else self.shape
        self._set(_values=values, _neurons=self.filter._neurons(values) if self.filter else values)

    @cached_property
    def _code(self) -> Code:
        return as_code(self.code)

    @property
    def size(self) -> int:
        """The number of neurons."""
        return prod(self._neurons)


class Layer(Part):
    """Spiking neurons that predict other populations, and are driven by the errors.

    Parameters
    ----------
    name : str
    size : int
        The number of neurons, or for a layer that predicts through `Patches` those at each place.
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
    winners : int, optional
        At most this many neurons of a place, or of a dense layer, fire in one step: those furthest
        above threshold, by the margin of its first comparison. The others are not reset, and wait.
    target_rate : Quantity, optional
        While the layer learns, a slow gain on its drive holds its mean rate here.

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
    winners: int | None
    target_rate: Any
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
        winners: int | None = None,
        target_rate: Any = None,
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
            winners=None if is_unset(winners) else whole_number("winners", winners),
            target_rate=None
            if is_unset(target_rate)
            else number("target_rate", target_rate, "Hz", positive=True),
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
    feedback : {"transposed", "random", False}, optional
        Start E as W transposed, or draw it anew. With False there is no E, and the link only
        reads its layer out. That is the default for a layer that predicts itself, as its own
        spikes would excite it through E.
    input_trace : bool
        Whether a ``spiking`` prediction is compared with the trace, and not the spikes.
    fields : Patches, optional
        Predict patch by patch, which makes the layer a sheet. By default the link is dense.
    pool : int
        Merge the spikes of this many places a side into one trace, before they are predicted.
    delay : Quantity or list of Quantity, optional
        Predict from the spikes of that long ago, so that a layer may also predict itself. W and E
        have a block for each delay, in order, and E carries the error back at once.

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
    fields: Patches | None
    pool: int
    delay: tuple[Any, ...]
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
        feedback: Any = None,
        input_trace: bool = False,
        fields: Any = None,
        pool: int = 1,
        delay: Any = (),
    ) -> None:
        upper, predicts = (one.name if isinstance(one, Part) else one for one in (upper, predicts))
        feedback = upper != predicts if feedback is None else feedback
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
            fields=checked_fields(fields),
            pool=1 if is_unset(pool) else whole_number("pool", pool),
            delay=_checked_delays(delay),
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


def stand_in_shape(filter: Any) -> tuple[int, ...]:
    """A shape that suits any settings, to check them with before their data have been read."""
    return (
        checked.low.shape
        if isinstance(checked := checked_filter(filter), TuningCurves)
        else (4096, 4096)
    )


def _checked_phi(phi_e: Any) -> str:
    expression = " ".join(language.without_comments("phi_e", phi_e).split())
    language.check_tokens("phi_e, an expression in x,", expression, ["x"])
    known = language.symbols(Equations("x : 1"), expression)
    language.check_dimensions(f"phi_e = {expression!r}", expression, known, DIMENSIONLESS)
    return expression


def _checked_delays(delay: Any) -> tuple[Any, ...]:
    given = (
        ()
        if is_unset(delay)
        else delay
        if isinstance(delay, list | tuple) or np.ndim(delay)
        else [delay]
    )
    delays = tuple(number("delay", one, "ms", least=0) for one in given)
    if len(set(map(float, delays))) < len(delays):
        raise InputError("delay has one time twice; give each once.")
    return delays


def _checked_range(limits: Any) -> tuple[float, float] | None:
    if limits is None:
        return None
    if np.shape(limits) == (2,):
        low, high = (number("input_range", limit) for limit in limits)
        if low < high:
            return low, high
    raise InputError(f"input_range is {limits!r}; give the least and greatest value: [0, 255].")
