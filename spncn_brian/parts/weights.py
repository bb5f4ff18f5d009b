"""Dense weights that are no prediction, and the variables through which they reach a layer.

The paper's baselines and its task context are made of these.
"""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import numpy as np


@dataclass(frozen=True)
class Receptor:
    """A variable of a layer that `Weights` may write.

    Parameters
    ----------
    owner : str
        The first word of its address.
    effect : {"excites", "inhibits", None}
        It joins the error messages for one step, or is taken off the drive, or is only read.
    equation : str
        Its differential equation, if it has one.
    excess : str
        The excess of spikes that the layer's homeostasis then corrects. It may read ``parameters``.
    """

    owner: str
    layer: str
    variable: str
    _: KW_ONLY
    effect: Literal["excites", "inhibits"] | None = None
    equation: str = ""
    excess: str = ""
    parameters: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Weights:
    """Synapses from each neuron of one population to each of another.

    Parameters
    ----------
    weight : str
        What the strings call the weight. They call a `Receptor` by its name and ``_post``.
    initial : callable
        Returns the (pre, post) weights from the seed and that shape.
    learning, on_pre : str
        Statements for a presynaptic spike. ``learning`` runs first, and only with learning on.
    summed : (str, str), optional
        A receptor, and the weight times ``s_pre`` that is summed into it at each step.
    """

    name: str
    pre: str
    post: str
    weight: str
    initial: Callable[[int, tuple[int, int]], np.ndarray]
    _: KW_ONLY
    learning: str = ""
    on_pre: str = ""
    summed: tuple[str, str] | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
