"""Links: a layer's prediction of a population, with its weights and its error neurons."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from brian2 import Quantity
from numpy.typing import ArrayLike
from scipy import sparse

from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.language.specification import Part, ReadOnly
from spncn_brian.language.values import (
    QuantityLike,
    choice,
    flag,
    is_unset,
    number,
    table,
    whole_number,
)
from spncn_brian.parts.error_neurons import SpikingErrors, checked_errors
from spncn_brian.parts.fields import Patches, checked_fields
from spncn_brian.parts.predictions import Prediction, as_prediction, checked_prediction
from spncn_brian.parts.rules import LearningRule
from spncn_brian.parts.st_lra import STLRA, as_rule

DEFAULT_GAIN = 0.15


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
    mask : array of bool, optional
        In W's shape, (lower, upper). The weights outside it, in W and in E, are zero and stay so.
    into : str or dict, optional
        A variable of the predicting layer's neuron that takes this link's drive, in place of the
        synapse that makes ``j``. A dict by layer can also name one for the ``top_down`` drive.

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
    delay: tuple[Quantity, ...]
    mask: np.ndarray | None
    into: Mapping[str, str] | None

    def __init__(
        self,
        upper: str,
        predicts: str,
        *,
        name: str | None = None,
        prediction: Prediction | str = "filtered",
        gain: float = DEFAULT_GAIN,
        errors: SpikingErrors | str = "graded",
        rule: LearningRule | None = None,
        top_down: float = 0.0,
        weights: str = "normal",
        weight_scale: float = 1.0,
        feedback: str | bool | None = None,
        input_trace: bool = False,
        fields: Patches | None = None,
        pool: int = 1,
        delay: QuantityLike | Sequence[QuantityLike] = (),
        mask: ArrayLike | None = None,
        into: str | Mapping[str, str] | None = None,
    ) -> None:
        upper, predicts = (end.name if isinstance(end, Part) else end for end in (upper, predicts))
        if feedback is None:
            feedback = upper != predicts
        self._set(
            upper=syntax.checked_name("The layer of a link", upper),
            predicts=syntax.checked_name("What a link predicts", predicts),
            name=syntax.checked_name("The name of a link", name or f"{upper}_{predicts}"),
            prediction=checked_prediction("prediction", prediction),
            gain=number("gain", gain, positive=True),
            errors=checked_errors("errors", errors),
            rule=STLRA() if rule is None else as_rule("rule", rule),
            top_down=number("top_down", top_down),
            weights=choice("weights", weights, ("normal", "uniform", "zero")),
            weight_scale=number("weight_scale", weight_scale, positive=True),
            feedback=_checked_feedback(feedback),
            input_trace=flag("input_trace", input_trace),
            fields=checked_fields(fields),
            pool=1 if is_unset(pool) else whole_number("pool", pool),
            delay=_checked_delays(delay),
            mask=None if is_unset(mask) else _checked_mask(mask),
            into=self._checked_into(upper, predicts, into),
        )
        if self.mask is not None and self.fields:
            raise InputError("A link has either fields or a mask; take one of them out.")

    @staticmethod
    def _checked_into(upper: str, predicts: str, into: object) -> Mapping[str, str] | None:
        if not into:
            return None
        named = table("into", {upper: into} if isinstance(into, str) else into, (upper, predicts))
        return ReadOnly({k: syntax.checked_name("A name in into", v) for k, v in named.items()})

    # The names of the link's matrices, and of the neurons of a spiking prediction.

    @property
    def _W(self) -> str:
        return f"W_{self.name}"

    @property
    def _E(self) -> str:
        return f"E_{self.name}"

    @property
    def _predictors(self) -> str:
        return f"{self.name}_prediction"

    @cached_property
    def _prediction(self) -> Prediction:
        return as_prediction(self.prediction, self.input_trace)


class ChainLink(Link):
    """A link named ``level1``, ``level2``, ..., whose matrices have the paper's names."""

    @property
    def _level(self) -> int:
        return int(self.name.removeprefix("level"))

    @property
    def _W(self) -> str:
        return f"W{self._level}"

    @property
    def _E(self) -> str:
        return f"E{self._level}"

    @property
    def _predictors(self) -> str:
        return f"prediction{self._level - 1}"

    def _settings(self) -> dict[str, object]:
        return {"kind": "ChainLink", **super()._settings()}


def _checked_feedback(feedback: object) -> str | bool:
    if feedback is False:
        return False
    if feedback is True:
        return "transposed"
    return choice("feedback", feedback, ("transposed", "random"))


def _checked_mask(mask: Any) -> np.ndarray:
    if sparse.issparse(mask):
        given = mask.toarray()
    else:  # As objects, rows of different lengths get as far as the message below.
        given = np.array(mask, object if isinstance(mask, list) else None)
    if given.ndim != 2 or not ((given == 0) | (given == 1)).all():
        raise InputError("mask must be a matrix of True and False, in the shape (lower, upper).")
    checked = given.astype(bool)
    checked.flags.writeable = False
    return checked


def _checked_delays(delay: Any) -> tuple[Quantity, ...]:
    if is_unset(delay):
        return ()
    given = delay if isinstance(delay, list | tuple) or np.ndim(delay) else [delay]
    delays = tuple(number("delay", lag, "ms", least=0) for lag in given)
    if len(set(map(float, delays))) < len(delays):
        raise InputError("delay has one time twice; give each once.")
    return delays
