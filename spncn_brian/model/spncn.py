"""The spiking neural coding network."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from spncn_brian.errors import InputError
from spncn_brian.language.specification import Part
from spncn_brian.language.values import Settings, table, whole_number
from spncn_brian.lowering.initial_weights import bounded
from spncn_brian.model.circuit import RUNNING, Circuit
from spncn_brian.parts.changes import Changes
from spncn_brian.recipes import spncn
from spncn_brian.simulation.feeds.intensities import Samples


class SpNCN(Circuit):
    """A spiking neural coding network that learns online with ST-LRA (Ororbia, 2019).

    It is a `Circuit` that is a chain. The populations are ``input``, ``layer1``, ..., the links
    ``level1``, ..., and their weights ``W1`` and ``E1``, ...

    Parameters
    ----------
    inputs : int or tuple of int
        The number of values in a sample, or its shape.
    hidden : list of int
        The size of each hidden layer, from the input up. That of a sheet is its features.
    seed, backend, dtype
        As for `Circuit`.
    **settings
        Any keyword of `Input`, `Layer`, `Link` or `Current`, or of a `Circuit`'s timing, with the
        default that it has there. That of a layer, a link or a current takes one value for all
        hidden layers, or a list with one for each. A level is the link by which its layer predicts
        the one below.

    Notes
    -----
    The default neuron is `LIF`, with ``R`` of 0.3, 0.4 and then 0.5. One ``pool`` for all is for
    the layers that have a sheet below them. A list of times as ``delay`` gives each level all of
    them, and a list of lists gives each its own. ``split_errors=True`` is ``errors="split"``.
    The input's own ``tau_trace`` is named ``input_tau_trace``.

    Examples
    --------
    >>> model = SpNCN(784, [1000, 300], stimulus="100 ms")
    """

    #: The names of the settings, and of those that may have a value for each layer.
    SETTINGS: ClassVar[tuple[str, ...]] = spncn.SETTINGS
    BY_LAYER: ClassVar[tuple[str, ...]] = spncn.BY_LAYER
    _KIND = "SpNCN"

    def __init__(
        self,
        inputs: int | Sequence[int],
        hidden: Sequence[int],
        *,
        seed: int = 0,
        backend: str = "fast",
        dtype: DTypeLike | None = None,
        **settings: Any,
    ) -> None:
        table("The model", settings, [*self.SETTINGS, *RUNNING])
        graph = self._graph_of({"inputs": inputs, "hidden": hidden, **settings})
        self._start(graph, seed, backend, dtype)

    _graph_of = staticmethod(spncn.chain)
    _settings_of = staticmethod(spncn.chain_settings)

    def _routed(self, settings: Settings) -> Changes:
        return spncn.routed(settings, self._settings_of(self._simulation.graph))

    def with_parts(self, *parts: Part | Sequence[Part]) -> Circuit:  # type: ignore[override]
        """Return a copy with more parts. It is a plain `Circuit`, as it is no longer a chain."""
        return Circuit._wrapping(super().with_parts(*parts)._simulation)

    def encode(self, samples: Samples, *, progress: bool = False) -> list[np.ndarray]:  # type: ignore[override]
        """Return the paper's rate code, with learning off. The model does not change.

        Returns
        -------
        list of numpy.ndarray
            For each hidden layer, a (samples, units) array of spikes per time step.
        """
        return list(super().encode(samples, progress=progress).values())

    def set_weights(self, level: int, W: ArrayLike, E: ArrayLike | None = None) -> None:
        """Replace the weights of a level, counted from 1. The rule's norm bound is applied.

        Parameters
        ----------
        level : int
            1 for the level that predicts the input.
        W, E : array
            Shaped as in ``model.W`` and ``model.E``. By default E is W transposed.
        """
        part = self.parts.get(f"level{whole_number('level', level)}")
        if part is None:
            raise InputError(f"level is {level}, and the model has no link level{level}.")
        link = self._simulation.plan.links[level - 1]
        if E is not None and not link.E:
            raise InputError(f"level{level} has no feedback, and so no E; give W alone.")
        upper, lower = self._simulation.plan.shape(link.W)
        W_rows = np.transpose(W)
        E_rows = W_rows if E is None else np.asarray(E)
        if any(m.shape != (upper, lower) or not np.isfinite(m).all() for m in (W_rows, E_rows)):
            raise InputError(
                f"W must be {lower} x {upper} finite numbers, and E {upper} x {lower}."
            )
        self[link.W] = bounded(W_rows.astype(float), part.rule).T
        if link.E:
            self[link.E] = bounded(E_rows.astype(float), part.rule)
