"""The spiking neural coding network."""

from collections.abc import Sequence
from typing import TypeAlias, TypeVar

import numpy as np
from brian2 import Hz, ms
from numpy.typing import ArrayLike, DTypeLike

from spncn_brian.errors import InputError
from spncn_brian.language.values import QuantityLike, whole_number
from spncn_brian.lowering.initial_weights import bounded
from spncn_brian.model.model import Model
from spncn_brian.model.signatures import explains_keywords
from spncn_brian.parts.codes import Code
from spncn_brian.parts.error_neurons import SpikingErrors
from spncn_brian.parts.fields import Patches
from spncn_brian.parts.filters import Filter
from spncn_brian.parts.homeostasis import Homeostasis
from spncn_brian.parts.neurons import Neuron
from spncn_brian.parts.predictions import Prediction
from spncn_brian.parts.rules import LearningRule
from spncn_brian.parts.synapses import Synapse
from spncn_brian.recipes.chain import ChainRecipe
from spncn_brian.recipes.spncn import SETTINGS
from spncn_brian.simulation.feeds.intensities import Samples

T = TypeVar("T")
#: One value for all hidden layers, or one for each.
ByLayer: TypeAlias = T | Sequence[T]


class SpNCN(Model):
    """A spiking neural coding network that learns online with ST-LRA (Ororbia, 2019).

    It is the short way to write a `Circuit` that is a chain. The populations are ``input``,
    ``layer1``, ..., the links ``level1``, ..., and their weights ``W1`` and ``E1``, ... Settings
    marked *by layer* take one value for all hidden layers, or a list with one for each.

    Parameters
    ----------
    inputs : int or tuple of int
        The number of values in a sample, or its shape.
    hidden : list of int
        The size of each hidden layer, from the input up. That of a sheet is its features.
    neuron : Neuron, by layer
        By default `LIF`, with ``R`` of 0.3, 0.4 and then 0.5.
    synapse : "current" or Synapse, by layer
        By default the paper's current, with the time constant ``tau_j`` and the leak ``kappa_j``.
    homeostasis, input_scale, winners, target_rate : by layer
        As for `Layer`.
    phi_e
        As for `Layer`.
    prediction, errors, gain, weight_scale, fields, pool : by layer
        As for the `Link` by which the layer predicts the one below it. One ``pool`` for all is
        for the layers that have a sheet below them.
    rule, top_down, input_trace, weights, feedback
        As for `Link`.
    split_errors : bool
        The same as ``errors="split"``.
    max_rate, input_range, code, filter
        As for `Input`.
    dt, stimulus, between, interval, tau_trace, trace, rate_limit, batch, seed, backend, dtype
        As for `Circuit`.

    Examples
    --------
    >>> model = SpNCN(784, [1000, 300], stimulus="100 ms")
    """

    _KIND = "SpNCN"
    _recipe = staticmethod(ChainRecipe)

    @explains_keywords
    def __init__(
        self,
        inputs: int | Sequence[int],
        hidden: Sequence[int],
        *,
        neuron: ByLayer[Neuron | None] = None,
        synapse: ByLayer[Synapse | str] = "current",
        tau_j: QuantityLike = 2 * ms,
        kappa_j: float = 1.0,
        homeostasis: ByLayer[Homeostasis | bool] = True,
        input_scale: ByLayer[float] = 1.0,
        phi_e: str = "x",
        prediction: ByLayer[Prediction | str] = "filtered",
        errors: ByLayer[SpikingErrors | str] = "graded",
        gain: ByLayer[float] = 0.15,
        weight_scale: ByLayer[float] = 1.0,
        rule: LearningRule | None = None,
        top_down: float = 0.0,
        input_trace: bool = False,
        weights: str = "normal",
        feedback: str = "transposed",
        split_errors: bool = False,
        max_rate: QuantityLike = 63.75 * Hz,
        input_range: ArrayLike | None = None,
        code: Code | str = "poisson",
        filter: Filter | None = None,
        fields: ByLayer[Patches | None] = None,
        pool: ByLayer[int] = 1,
        winners: ByLayer[int | None] = None,
        target_rate: ByLayer[QuantityLike | None] = None,
        dt: QuantityLike = 0.25 * ms,
        stimulus: QuantityLike = 200 * ms,
        between: str = "reset",
        interval: QuantityLike = 0 * ms,
        tau_trace: QuantityLike = 30 * ms,
        trace: str = "add",
        rate_limit: QuantityLike = 200 * Hz,
        batch: int | None = None,
        seed: int = 0,
        backend: str = "fast",
        dtype: DTypeLike | None = None,
    ) -> None:
        settings = {name: value for name, value in locals().items() if name in SETTINGS}
        self._start(settings, seed, backend, dtype)

    def encode(self, samples: Samples, *, progress: bool = False) -> list[np.ndarray]:
        """The paper's rate code, with learning off. The model does not change.

        Returns
        -------
        list of numpy.ndarray
            For each hidden layer, a (samples, units) array of spikes per time step.
        """
        return list(self._rate_codes(samples, progress).values())

    def set_weights(self, level: int, W: ArrayLike, E: ArrayLike | None = None) -> None:
        """Replace the weights of a level, counted from 1. The rule's norm bound is applied.

        Parameters
        ----------
        level : int
            1 for the level that predicts the input.
        W, E : array
            Shaped as in ``model.W`` and ``model.E``. By default E is W transposed.
        """
        if whole_number("level", level) > len(self.layers):
            raise InputError(f"level is {level}, and the model has {len(self.layers)}.")
        link = self._simulation.plan.links[level - 1]
        upper, lower = self._simulation.plan.shape(link.W)
        rows = np.transpose(W), np.transpose(W) if E is None else np.asarray(E)
        if any(m.shape != (upper, lower) or not np.isfinite(m).all() for m in rows):
            raise InputError(
                f"W must be {lower} x {upper} finite numbers, and E {upper} x {lower}."
            )
        rows_of_W, rows_of_E = (bounded(matrix.astype(float), self.rule.bound) for matrix in rows)
        self[link.W], self[str(link.E)] = rows_of_W.T, rows_of_E
