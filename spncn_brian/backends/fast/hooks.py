"""Answers a program's returns to Python, each of which is a rule that is written as a hook."""

import numpy as np

from spncn_brian.backends.base import Arrays, Scalars
from spncn_brian.backends.hooks import call_hook, hooks_of
from spncn_brian.plan.plan import Plan


def answer(plan: Plan, task: int, arrays: Arrays, scalars: Scalars) -> None:
    """Call the hook at which a program has stopped, on the arrays that it works on.

    The hook is that of the model's own plan, as one program serves all plans of a structure. Tasks
    alternate between compiled stretches and hooks.
    """

    def values(key: str) -> np.ndarray:
        return arrays[key] if key in arrays else np.array(scalars[key])

    def blocks(key: str) -> np.ndarray:
        return arrays[key].reshape(-1, *plan.block(key))

    call_hook(plan, hooks_of(plan)[task // 2], values, blocks)
