"""Translates the code of neurons: state updates, thresholds, resets and lists of spikes."""

import ast
from dataclasses import replace

import numpy as np
from brian2 import BinomialFunction, PoissonInput
from brian2.core.variables import ArrayVariable, Constant

from spncn_brian.device.functions import binomial_settings
from spncn_brian.device.translation import Block, Fixed
from spncn_brian.engine.calls import Buffer, Routine
from spncn_brian.engine.kernel import RESULT, Array, Kernel, Statement
from spncn_brian.engine.loops import FIRST, Detect, EachElement, OnEvents
from spncn_brian.language import trees


def _quick_release(node: ast.AST) -> str | None:
    """Rewrite Brian2's test of a refractory period so that no neuron needs a division."""
    match node:
        case ast.Compare(left, [ast.GtE()], [ast.Call(ast.Name("timestep")) as steps]):
            if ast.unparse(left) == "timestep(t - lastspike, dt)":
                return f"t - lastspike >= ({ast.unparse(steps)} - 0.001) * dt"
    return None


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
    code, text = block.code, block.code.code
    if "not_refractory" in code.variables:
        text = trees.rewritten(text, _quick_release)
    kernel = code.kernel(EachElement(0, code.variables["N"]), text)
    return Fixed(_after_copies(block.finished(kernel)))


def poisson_input(block: Block, source: PoissonInput) -> Fixed:
    """Translate a ``PoissonInput`` so that no other rate or weight needs another kernel."""
    code, text = block.code, block.code.code
    (name,) = (n for n, draw in source.variables.items() if isinstance(draw, BinomialFunction))
    if not isinstance(source.weight, str):
        # Brian2 writes the weight into the code, in whichever unit suits it.
        code.variables["_weight"] = Constant("_weight", float(source.weight))
        text = f"{source.target_var} += {name}() * _weight"
    kernel = code.kernel(EachElement(0, code.variables["N"]), text)
    # Brian2 takes a large count for normal. The form that this rate does not need is compiled too,
    # and runs for no neuron.
    is_normal = "scale" in binomial_settings(code.variables[name])
    other = {name: BinomialFunction(100, 0.5, approximate=not is_normal)}
    idle = replace(kernel, loop=EachElement(0, Buffer(0)))
    return Fixed([block.finished(kernel), block.finished(idle, other)])


def _on_events(events: ArrayVariable) -> OnEvents:
    # The list has room for every neuron, and then for the count.
    return OnEvents(events, size=Buffer(events.size - 1))


def threshold(block: Block) -> Fixed:
    """Translate the condition of an event, which for a spike also begins refractoriness."""
    code, events = block.code, block.code.keywords["eventspace_variable"]
    test = code.kernel(Detect(code.variables["N"], events))
    test = replace(test, vector=(*test.vector, Statement(RESULT, "_cond", np.bool_)))
    if not code.keywords["_uses_refractory"]:
        return Fixed([block.finished(test)])
    marks = Statement("not_refractory", "False", np.bool_), Statement("lastspike", "t", np.float64)
    return Fixed([block.finished(test), Kernel(_on_events(events), (), marks, test.variables)])


def reset(block: Block) -> Fixed:
    """Translate statements that run for the neurons that have an event."""
    kernel = block.code.kernel(_on_events(block.code.keywords["eventspace_variable"]))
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
    variables = block.code.variables
    changed = (variables["_spikespace"], variables["_lastindex"])
    return Fixed([Routine("replay", tuple(variables[name] for name in names), changed)])
