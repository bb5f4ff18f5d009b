"""The spiking neural coding network."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from brian2 import Hz, ms

from spncn_brian.errors import InputError
from spncn_brian.model.chained import ChainedModel, chain_recipe
from spncn_brian.model.live import Recipe
from spncn_brian.model.predictive import PredictiveModel
from spncn_brian.model.signatures import explains_keywords
from spncn_brian.network.chain import SETTINGS, as_chain
from spncn_brian.network.state import bounded
from spncn_brian.network.values import whole_number


class SpNCN(ChainedModel, PredictiveModel):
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

    @explains_keywords
    def __init__(
        self,
        inputs: int | Sequence[int],
        hidden: Sequence[int],
        *,
        neuron: Any = None,
        synapse: Any = "current",
        tau_j: Any = 2 * ms,
        kappa_j: float = 1.0,
        homeostasis: Any = True,
        input_scale: Any = 1.0,
        phi_e: str = "x",
        prediction: Any = "filtered",
        errors: Any = "graded",
        gain: Any = 0.15,
        weight_scale: Any = 1.0,
        rule: Any = None,
        top_down: float = 0.0,
        input_trace: bool = False,
        weights: str = "normal",
        feedback: str = "transposed",
        split_errors: bool = False,
        max_rate: Any = 63.75 * Hz,
        input_range: Any = None,
        code: Any = "poisson",
        filter: Any = None,
        fields: Any = None,
        pool: Any = 1,
        winners: Any = None,
        target_rate: Any = None,
        dt: Any = 0.25 * ms,
        stimulus: Any = 200 * ms,
        between: str = "reset",
        interval: Any = 0 * ms,
        tau_trace: Any = 30 * ms,
        trace: str = "add",
        rate_limit: Any = 200 * Hz,
        batch: int | None = None,
        seed: int = 0,
        backend: str = "fast",
        dtype: Any = None,
    ) -> None:
        settings = {name: value for name, value in locals().items() if name in SETTINGS}
        self._setup(settings, seed, backend, dtype)

    @classmethod
    def _recipe(cls, settings: Mapping[str, Any]) -> Recipe:
        chain = as_chain(settings)
        return chain_recipe(chain, chain.parts())

    def set_weights(self, level: int, W: Any, E: Any = None) -> None:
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
        link = self._plan.links[level - 1]
        upper, lower = self._plan.shape(link.W)
        rows = np.transpose(W), np.transpose(W) if E is None else np.asarray(E)
        if any(m.shape != (upper, lower) or not np.isfinite(m).all() for m in rows):
            raise InputError(
                f"W must be {lower} x {upper} finite numbers, and E {upper} x {lower}."
            )
        W, E = (bounded(m.astype(float), self._settings["rule"].bound) for m in rows)
        self[link.W], self[link.E] = W.T, E
