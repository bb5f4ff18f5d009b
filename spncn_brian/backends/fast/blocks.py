"""The blocks of statements that a plan's populations and operations consist of."""

import re

import numpy as np
from brian2.core.variables import AuxiliaryVariable, Variable

from spncn_brian.backends.codegen.counter_rand import counter_rand_function
from spncn_brian.backends.codegen.stages import step_code
from spncn_brian.backends.fast.translate import Block
from spncn_brian.plan.connections import Connection
from spncn_brian.plan.groups import Group
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.variables import Kind


def _in_steps(code: str) -> str:
    return re.sub(r"\blastspike\b", "(last_step * dt)", code)


def neuron_block(
    population: Group, code: str, held: frozenset[str] = frozenset(), result: bool = False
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


def population_blocks(population: Group) -> tuple[Block, Block]:
    """The state update with the threshold, and the reset."""
    code = step_code(population)
    threshold, reset = code.threshold, f"{code.reset}\ns = 1"
    if population.refractory:
        threshold = f"({threshold}) and not_refractory"
        reset = f"not_refractory = False\nlast_step = step\n{reset}"
    held = frozenset(
        name
        for name, equation in population.equations.items()
        if "unless refractory" in equation.flags
    )
    update = code.update if population.relay else f"{code.update}\n_result = {threshold}"
    if population.competition:
        margin = population.competition.margin
        # Another part of the condition may let a neuron fire whose margin is minus infinity.
        update += f"\n_margin = {f'clip({margin}, -1e37, inf)' if ' or ' in threshold else margin}"
    return neuron_block(population, update, held, result=True), neuron_block(population, reset)


def synapse_block(plan: Plan, connection: Connection, code: str) -> Block:
    """A block that runs for the synapses of one connection."""
    visible = plan.visible_from(connection.name).items()
    held = (Kind.PER_NEURON, Kind.PER_SYNAPSE)
    arrays = {name: variable.key for name, variable in visible if variable.kind in held}
    known = plan.synaptic_symbols(connection, code)
    known["step"] = Variable("step", dtype=np.int32, scalar=True)
    arrays = {name: full for name, full in arrays.items() if name in known}
    return Block(code, known, arrays)
