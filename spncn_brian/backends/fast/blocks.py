"""The blocks of statements that a plan's operations consist of."""

import re

import numpy as np
from brian2.core.variables import AuxiliaryVariable, Variable

from spncn_brian.backends.codegen.draws import SEEDS, random_functions
from spncn_brian.backends.codegen.stages import (
    is_seen_before_its_reset,
    marking_code,
    operation_code,
    step_code,
)
from spncn_brian.backends.fast.translate import Block
from spncn_brian.language import syntax
from spncn_brian.plan.connections import SIDES, Connection
from spncn_brian.plan.groups import Group
from spncn_brian.plan.operations import Advance, Fire, Operation, Reset, SparseSum, Statements, Sum
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.sparse import SparseConnection
from spncn_brian.plan.variables import Kind

_HELD = (Kind.PER_NEURON, Kind.PER_SYNAPSE, Kind.SPARSE)


def _in_steps(code: str) -> str:
    return re.sub(r"\blastspike(_pre|_post|)\b", r"(last_step\1 * dt)", code)


def _with_clock(known: syntax.Symbols, arrays: dict[str, str]) -> None:
    """Add the clock and the random functions, and count the last spikes in steps."""
    for name in ("step", "sample", *SEEDS):
        known[name] = Variable(name, dtype=np.int32, scalar=True)
    known |= random_functions()
    for ending in ("", "_pre", "_post"):
        known[f"last_step{ending}"] = Variable(f"last_step{ending}", dtype=np.int32)
        if f"lastspike{ending}" in arrays:
            arrays[f"last_step{ending}"] = arrays.pop(f"lastspike{ending}")


def neuron_block(
    population: Group, code: str, held: frozenset[str] = frozenset(), result: bool = False
) -> Block:
    """A block that runs for the neurons of one population."""
    known = population.symbols(code)
    for symbol in known.values():
        if hasattr(symbol, "expr") and "lastspike" in symbol.identifiers:
            symbol.expr = _in_steps(symbol.expr)
            symbol.identifiers = symbol.identifiers - {"lastspike"} | {"last_step", "dt"}
    if result:
        known["_result"] = AuxiliaryVariable("_result", dtype=bool)
        known["_margin"] = AuxiliaryVariable("_margin", dtype=float)
    arrays = {name: f"{population.name}.{name}" for name in population.arrays}
    _with_clock(known, arrays)
    return Block(_in_steps(code), known, arrays, held)


def synapse_block(plan: Plan, connection: Connection | SparseConnection, code: str) -> Block:
    """A block that runs for the synapses of one connection."""
    visible = plan.visible_from(connection.name).items()
    arrays = {name: variable.key for name, variable in visible if variable.kind in _HELD}
    known = plan.synaptic_symbols(connection, code)
    if isinstance(connection, SparseConnection):
        known |= syntax.functions(connection.time_courses)
        known |= {
            name: known["i"]
            for name in ("j", *(f"{i}_{s}" for i in "ij" for s in SIDES))
            if name not in known
        }
    _with_clock(known, arrays)
    return Block(_in_steps(code), known, {n: key for n, key in arrays.items() if n in known})


def tests_as_it_advances(plan: Plan, group: Group) -> bool:
    """Whether one pass over a group can do both, as nothing changes it in between."""
    changed = (key for work in plan.between(Advance, Fire, group.name) for key in work.writes(plan))
    is_undisturbed = all(plan.variables[key].owner != group.name for key in changed)
    return bool(group.threshold) and not group.relay and is_undisturbed


def _neuron_blocks(plan: Plan, group: Group, kind: type) -> list[Block]:
    code = step_code(group)
    test, marking = f"_result = {code.threshold}", marking_code(group)
    if group.refractory:
        test = f"_result = ({code.threshold}) and not_refractory"
        marking = f"not_refractory = False\nlast_step = step\n{marking}"
    if group.competition:
        margin = group.competition.margin
        # Another part of the condition may let a neuron fire whose margin is minus infinity.
        test += f"\n_margin = {f'clip({margin}, -1e37, inf)' if ' or ' in test else margin}"
    is_fused, marks_first = (
        tests_as_it_advances(plan, group),
        is_seen_before_its_reset(plan, group.name),
    )
    if kind is Advance:
        flags = {name: equation.flags for name, equation in group.equations.items()}
        held = frozenset(name for name in flags if "unless refractory" in flags[name])
        return [
            neuron_block(group, f"{code.update}\n{test}" if is_fused else code.update, held, True)
        ]
    if kind is Fire:
        tested = "" if is_fused or group.relay else test
        return [
            neuron_block(group, tested, result=True),
            neuron_block(group, marking if marks_first else ""),
        ]
    return [neuron_block(group, code.reset if marks_first else f"{marking}\n{code.reset}")]


def blocks_of(plan: Plan, operation: Operation) -> list[Block]:
    """An operation's statements. Firing has those of a test, and those that mark a spike."""
    if isinstance(operation, Advance | Fire | Reset):
        return _neuron_blocks(plan, plan.group(operation.owner), type(operation))
    if isinstance(operation, Statements):
        code = operation_code(plan, operation)
    elif isinstance(operation, Sum | SparseSum):
        code = f"_result = {operation.expression}"
    else:
        return []
    owner = plan.owners[operation.owner]
    return [
        neuron_block(owner, code) if isinstance(owner, Group) else synapse_block(plan, owner, code)
    ]
