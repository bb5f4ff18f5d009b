"""Predictive-coding circuits in any graph."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from brian2 import Hz, ms
from numpy.typing import DTypeLike

from spncn_brian.language.specification import Part
from spncn_brian.language.values import QuantityLike
from spncn_brian.model.model import Model
from spncn_brian.model.signatures import explains_keywords
from spncn_brian.parts.ordinary.schedule import SCHEDULE
from spncn_brian.parts.timing import TIMING
from spncn_brian.recipes.circuit import CircuitRecipe, by_kind
from spncn_brian.simulation.assignment import tell_unused
from spncn_brian.simulation.feeds.intensities import Samples


class Circuit(Model):
    """A spiking circuit in any graph: predictive layers and links, and ordinary Brian2 parts.

    Samples are given as a dict by input, or plainly if there is one input. An input that is left
    out is silent and sends no error. Times and rates are Brian2 quantities, or text such as
    ``"10 ms"``.

    Parameters
    ----------
    *parts : Input, Layer, Link, Population or Projection
    dt : Quantity
        The time step.
    stimulus : Quantity
        How long a sample is shown.
    between : {"reset", "silence", "clamp"}
        Reset the state between samples, or go on for ``interval`` with no input, or with the
        sensory errors held at zero too.
    interval : Quantity
        The inter-stimulus interval.
    tau_trace : Quantity
        The time constant of the spike traces.
    trace : {"add", "set"}
        Whether a spike adds 1 to its trace, or sets it to 1.
    rate_limit : Quantity
        The mean rate above which a layer has run away.
    batch : int, optional
        Let weights and thresholds stand still for this many samples, and then apply the sum of
        their changes. Any rule is then fast and uses all cores. By default each spike learns at
        once, as in the paper.
    schedule : list of str
        The order of Brian2's slots, in which ``synapses`` says when the projections' pathways run.
    seed : int
        Fixes the initial weights, the projections' pairs, the input spikes and all noise.
    backend : {"fast", "numpy", "cython", "cpp_standalone", "genn", "cuda"}
        What runs the simulation.
    dtype : {"float32", "float64"}, optional
        The precision of all variables: by default float32, unless the equations need more, or
        there is a population or a projection.

    Examples
    --------
    >>> model = Circuit(
    ...     Input("image", (28, 28)),
    ...     Input("digit", 10),
    ...     Layer("cortex", 100),
    ...     Link("cortex", predicts="image"),
    ...     Link("cortex", predicts="digit"),
    ... )
    """

    _KIND = "Circuit"
    _recipe = staticmethod(CircuitRecipe)

    @explains_keywords
    def __init__(
        self,
        *parts: Part | Sequence[Part],
        dt: QuantityLike = 0.25 * ms,
        stimulus: QuantityLike = 200 * ms,
        between: str = "reset",
        interval: QuantityLike = 0 * ms,
        tau_trace: QuantityLike = 30 * ms,
        trace: str = "add",
        rate_limit: QuantityLike = 200 * Hz,
        batch: int | None = None,
        schedule: Sequence[str] = SCHEDULE,
        seed: int = 0,
        backend: str = "fast",
        dtype: DTypeLike | None = None,
    ) -> None:
        timing = {name: value for name, value in locals().items() if name in TIMING}
        self._start(timing | {"schedule": schedule} | by_kind(parts), seed, backend, dtype)

    def with_parts(self, *parts: Part | Sequence[Part]) -> Self:
        """A copy of the circuit, with all its settings and values, and with more parts.

        Examples
        --------
        >>> circuit = Circuit(Population("pyramidal", 200))
        >>> circuit.with_parts(Population("pv", 50))["pv.v"].shape
        (50,)
        """
        simulation = self._simulation.copy()
        settings = dict(simulation.recipe.settings)
        for key, added in by_kind(parts).items():
            settings[key] = [*settings[key], *added]
        simulation.change(simulation.recipe.remade(settings), grows=True)
        simulation.revision += 1
        tell_unused(simulation)
        return self._around(simulation)

    def encode(self, samples: Samples, *, progress: bool = False) -> dict[str, np.ndarray]:
        """The paper's rate code, with learning off. The model does not change.

        Returns
        -------
        dict of numpy.ndarray
            For each hidden layer's name, a (samples, units) array of spikes per time step.
        """
        return self._rate_codes(samples, progress)
