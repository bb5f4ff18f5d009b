"""The blocks of statements that a plan's populations and operations consist of."""

import re

import numpy as np
from brian2.core.variables import AuxiliaryVariable, Variable

from spncn_brian.backends.counter_rand import counter_rand_function
from spncn_brian.backends.fast.translate import Block
from spncn_brian.backends.stages import step_code
from spncn_brian.network.plan import Plan, Population, Projection


def _in_steps(code: str) -> str:
    return re.sub(r"\blastspike\b", "(last_step * dt)", code)


def neuron_block(
    population: Population, code: str, held: frozenset[str] = frozenset(), result: bool = False
) -> Block:
    """A block that runs for the neurons of one population."""
    known = population.symbols(code)
    for symbol in known.values():
        if hasattr(symbol, "expr") and "lastspike" in symbol.identifiers:
            symbol.expr = _in_steps(symbol.expr)
            symbol.identifiers = symbol.identifiers - {"lastspike"} | {"last_step", "dt"}
    for name in ("step", "sample", "seed"):
        known[name] = Variable(name, dtype=np.int32, scalar=True)
    known["last_step"] = Variable("last_step", dtype=np.int32)
    known["counter_rand"] = counter_rand_function()
    if result:
        known["_result"] = AuxiliaryVariable("_result", dtype=bool)
        known["_margin"] = AuxiliaryVariable("_margin", dtype=float)
    arrays = {name: f"{population.name}.{name}" for name in population.arrays}
    if "lastspike" in arrays:
        arrays["last_step"] = arrays.pop("lastspike")
    return Block(_in_steps(code), known, arrays, held)


def population_blocks(population: Population) -> tuple[Block, Block]:
    """The state update with the threshold, and the reset."""
    code = step_code(population)
    threshold, reset = code.threshold, f"{code.reset}\ns = 1"
    if population.refractory:
        threshold = f"({threshold}) and not_refractory"
        reset = f"not_refractory = False\nlast_step = step\n{reset}"
    held = frozenset(
        name for name, one in population.equations.items() if "unless refractory" in one.flags
    )
    update = code.update if population.relay else f"{code.update}\n_result = {threshold}"
    if population.competition:
        margin = population.competition.margin
        # Another part of the condition may let a neuron fire whose margin is minus infinity.
        update += f"\n_margin = {f'clip({margin}, -1e37, inf)' if ' or ' in threshold else margin}"
    return neuron_block(population, update, held, result=True), neuron_block(population, reset)


def synapse_block(plan: Plan, projection: Projection, code: str) -> Block:
    """A block that runs for the synapses of one projection."""
    arrays = dict(projection.arrays)
    for side in (projection.rows, projection.columns):
        population = plan.population(projection.population(side))
        arrays |= {f"{name}_{side}": f"{population.name}.{name}" for name in population.arrays}
    known = plan.synaptic_symbols(projection, code)
    known["step"] = Variable("step", dtype=np.int32, scalar=True)
    arrays = {name: full for name, full in arrays.items() if name in known}
    return Block(code, known, arrays)
