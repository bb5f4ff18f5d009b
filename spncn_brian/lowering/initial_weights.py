"""The weights with which a link starts."""

from collections.abc import Mapping

import numpy as np

from spncn_brian.language.expressions import as_function
from spncn_brian.parts.links import Link
from spncn_brian.parts.rules import LearningRule
from spncn_brian.parts.st_lra import STLRA
from spncn_brian.plan.operations import BOUNDS, RESCALE
from spncn_brian.randomness import generator


def bounded(rows: np.ndarray, rule: LearningRule) -> np.ndarray:
    """Rescale the rows whose lengths are outside a rule's bounds."""
    if rule.bound is None:
        return rows
    values = {name: getattr(rule, name) for name in BOUNDS}
    norms = np.sum(rows**2, axis=1, keepdims=True)
    return rows * as_function(RESCALE.format(norm="norm"))(values | {"norm": norms})


def draw_weights(
    link: Link,
    number: int,
    weight: str,
    shape: tuple[int, int],
    seed: int,
    drawn: Mapping[str, np.ndarray],
) -> np.ndarray:
    """Draw the initial W or E of a link, with a row for each upper neuron."""
    if weight == "E" and link.feedback == "transposed":
        return drawn[link._W]
    (upper, lower), rule = shape, link.rule
    random = generator(seed, f"{weight}{number}")
    if link.weights == "zero" and weight == "W":
        return np.zeros(shape)
    if link.weights == "uniform":
        rows = random.uniform(-1, 1, shape)
    else:
        rows = random.normal(0, lower**-0.5, shape)
    if link.mask is not None:
        rows = rows * link.mask.T
    if isinstance(rule, STLRA) and rule.dale:
        order = generator(seed, f"signs{number}").permutation(upper)
        rows = np.abs(rows) * np.where(order < round(rule.inhibitory * upper), -1, 1)[:, None]
    return bounded(rows * link.weight_scale, rule)
