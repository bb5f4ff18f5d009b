"""Dense weights that are no prediction, and the variables through which they reach a layer.

The paper's baselines and its task context are made of these.
"""

from collections.abc import Callable, Mapping
from typing import Literal

import numpy as np

from spncn_brian.language.specification import Part


class Receptor(Part):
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
        What the layer's homeostasis then works off. It may read the ``parameters``.
    """

    owner: str
    layer: str
    variable: str
    effect: Literal["excites", "inhibits"] | None
    equation: str
    excess: str
    parameters: Mapping[str, float]

    def __init__(
        self,
        owner: str,
        layer: str,
        variable: str,
        *,
        effect: Literal["excites", "inhibits"] | None = None,
        equation: str = "",
        excess: str = "",
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        self._set(name=f"{owner}.{variable}", owner=owner, layer=layer, variable=variable)
        self._set(effect=effect, equation=equation, excess=excess, parameters=parameters or {})


class Weights(Part):
    """Synapses from each neuron of one population to each of another.

    Parameters
    ----------
    weight : str
        What the strings call the weight. They call a `Receptor` by its name and ``_post``.
    initial : callable
        Gives the (pre, post) weights from the seed and that shape.
    learning, on_pre : str
        Statements for a presynaptic spike. The first run first, and only while learning.
    summed : (str, str), optional
        A receptor, and the weight times ``s_pre`` that is summed into it at each step.
    """

    pre: str
    post: str
    weight: str
    initial: Callable[[int, tuple[int, int]], np.ndarray]
    learning: str
    on_pre: str
    summed: tuple[str, str] | None
    parameters: Mapping[str, float]

    def __init__(
        self,
        name: str,
        pre: str,
        post: str,
        weight: str,
        initial: Callable[[int, tuple[int, int]], np.ndarray],
        *,
        learning: str = "",
        on_pre: str = "",
        summed: tuple[str, str] | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        self._set(name=name, pre=pre, post=post, weight=weight, initial=initial)
        self._set(learning=learning, on_pre=on_pre, summed=summed, parameters=parameters or {})
