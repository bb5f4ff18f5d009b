"""Translates the code of neurons: state updates, thresholds, resets and lists of spikes."""

import re
from dataclasses import replace

import numpy as np
from brian2 import BinomialFunction, PoissonInput
from brian2.core.variables import Constant

from spncn_brian.device.functions import binomial_settings
from spncn_brian.device.translation import Block, Fixed
from spncn_brian.engine.calls import Buffer, Routine
from spncn_brian.engine.kernel import RESULT, Array, Kernel, Statement
from spncn_brian.engine.loops import FIRST, Detect, EachElement, OnEvents

# The same test, but for rounding, with no division for each neuron.
_RELEASE = re.compile(r"not_refractory = timestep\(t - lastspike, dt\) >= (timestep\(.*, dt\))\n")
_QUICK_RELEASE = r"not_refractory = t - lastspike >= (\1 - 0.001) * dt\n"


def _after_copies(kernel: Kernel) -> list[Kernel]:
    """Let a neuron that is linked to others of its group read their values from before the loop."""
    copies, variables = [], dict(kernel.variables)
    written = {a.key: a.index for name, a in kernel.arrays.items() if name in kernel.assigned}
    for name, array in kernel.arrays.items():
        if written.get(array.key, array.index) == array.index or array.index == FIRST:
            continue
        if name not in kernel.assigned:
            values = array.key.get_value()  # type: ignore[attr-defined]
            copy = Buffer(np.empty_like(values))
            ends = {"old": Array(array.key, array.dtype), "copy": Array(copy, array.dtype)}
            loop = EachElement(0, Buffer(len(values)))
            copies.append(Kernel(loop, (), (Statement("copy", "old", array.dtype),), ends))
            variables[name] = replace(array, key=copy)
    return [*copies, replace(kernel, variables=variables)]


def update(block: Block) -> Fixed:
    """Translate statements that run for every neuron."""
    code = block.code
    kernel = code.kernel(
        EachElement(0, code.variables["N"]), _RELEASE.sub(_QUICK_RELEASE, code.code)
    )
    return Fixed(_after_copies(block.finished(kernel)))


def poisson_input(block: Block, source: PoissonInput) -> Fixed:
    """Translate a ``PoissonInput`` so that no other rate or weight needs another kernel."""
    code, text = block.code, block.code.code
    draw = text.partition("()*")[0]
    if not isinstance(source.weight, str):
        # Brian2 writes the weight into the code, in whichever unit suits it.
        code.variables["_weight"] = Constant("_weight", float(source.weight))
        text = f"{draw}() * _weight"
    kernel = code.kernel(EachElement(0, code.variables["N"]), text)
    # Brian2 takes a large count for normal. The form that this rate does not need is compiled too,
    # and runs for no neuron.
    name = draw.split()[-1]
    is_normal = "scale" in binomial_settings(code.variables[name])
    other = {name: BinomialFunction(100, 0.5, approximate=not is_normal)}
    idle = replace(kernel, loop=EachElement(0, Buffer(0)))
    return Fixed([block.finished(kernel), block.finished(idle, other)])


def threshold(block: Block) -> Fixed:
    """Translate the condition of an event, which for a spike also begins refractoriness."""
    code, events = block.code, block.code.keywords["eventspace_variable"]
    test = code.kernel(Detect(code.variables["N"], events))
    test = replace(test, vector=(*test.vector, Statement(RESULT, "_cond", np.bool_)))
    if not code.keywords["_uses_refractory"]:
        return Fixed([block.finished(test)])
    marks = Statement("not_refractory", "False", np.bool_), Statement("lastspike", "t", np.float64)
    return Fixed([block.finished(test), Kernel(OnEvents(events), (), marks, test.variables)])


def reset(block: Block) -> Fixed:
    """Translate statements that run for the neurons that have an event."""
    kernel = block.code.kernel(OnEvents(block.code.keywords["eventspace_variable"]))
    return Fixed(_after_copies(block.finished(kernel)))


def spike_list(block: Block) -> Fixed:
    """Translate a ``SpikeGeneratorGroup``."""
    names = [
        "_spikespace",
        "neuron_index",
        "_timebins",
        "_period_bins",
        "_lastindex",
        "t_in_timesteps",
    ]
    return Fixed([Routine("replay", tuple(block.code.variables[name] for name in names))])
