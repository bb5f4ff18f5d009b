"""Turns the statements of a plan's operations into the engine's kernels.

A kernel's keys are those of the plan's variables, or one of the clock's names, or a number. Its
loop is chosen later, in ``calls.py``.
"""

import ast
from collections.abc import Iterable

import numpy as np
from brian2 import TimedArray
from brian2.core.variables import AuxiliaryVariable, Constant, Subexpression
from brian2.core.variables import Variable as Symbol
from brian2.utils.stringtools import word_substitute

from spncn_brian.backends.codegen.draws import SEEDS, random_functions
from spncn_brian.backends.codegen.stages import (
    is_seen_before_its_reset,
    marking_code,
    operation_code,
    step_code,
)
from spncn_brian.engine.kernel import RESULT, Array, Kernel, Position, Scalar, Table, Variable
from spncn_brian.engine.loops import ELEMENT, Key, Loop
from spncn_brian.engine.statements import statements_of
from spncn_brian.language import syntax
from spncn_brian.language.trees import nodes_of
from spncn_brian.plan.connections import SIDES, Connection
from spncn_brian.plan.groups import Group
from spncn_brian.plan.operations import Advance, Fire, Operation, Reset, SparseSum, Statements, Sum
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.sparse import SparseConnection
from spncn_brian.plan.variables import Kind

#: How far a neuron is above its threshold, by which the neurons of a place compete.
MARGIN = "_margin"
#: What kernels hand to their loops.
RESULTS = (RESULT, MARGIN)
CLOCK = ("t", "dt", "step", "sample")
_ENDINGS = ("", "_pre", "_post")
_IN_ARRAYS = (Kind.PER_NEURON, Kind.PER_SYNAPSE, Kind.SPARSE)


def _in_steps(code: str) -> str:
    return word_substitute(code, {f"lastspike{end}": f"(last_step{end} * dt)" for end in _ENDINGS})


def _with_clock(known: syntax.Symbols, arrays: dict[str, str]) -> None:
    """Add the clock and the random functions, and count the last spikes in steps."""
    for name in ("step", "sample", *SEEDS):
        known[name] = Symbol(name, dtype=np.int32, scalar=True)
    known |= random_functions()
    for ending in _ENDINGS:
        known[f"last_step{ending}"] = Symbol(f"last_step{ending}", dtype=np.int32)
        if f"lastspike{ending}" in arrays:
            arrays[f"last_step{ending}"] = arrays.pop(f"lastspike{ending}")


def tests_as_it_advances(plan: Plan, group: Group) -> bool:
    """Whether one pass can update and test a group, as nothing changes it in between."""
    changed = (key for work in plan.between(Advance, Fire, group.name) for key in work.writes(plan))
    is_undisturbed = all(plan.variables[key].owner != group.name for key in changed)
    return bool(group.threshold) and not group.relay and is_undisturbed


class Blocks:
    """Makes the kernels of one plan, whose floating-point arrays have the dtype ``real``."""

    def __init__(self, plan: Plan, real: np.dtype) -> None:
        self._plan, self._real = plan, real.type

    def _scalar_key(self, owner: str, name: str) -> Key:
        if name in CLOCK:
            return name
        if name == "N":
            return f"{owner}:size"
        if name in SEEDS:
            return f"{self._plan.clock_group(owner)}.{name}"
        return self._plan.visible_from(owner)[name].key

    def _kernel(
        self,
        owner: str,
        code: str,
        known: syntax.Symbols,
        arrays: dict[str, str],
        guarded: Iterable[str] = (),
    ) -> Kernel:
        _with_clock(known, arrays)
        known[RESULT] = known.get(RESULT, AuxiliaryVariable(RESULT, dtype=float))
        guards = dict.fromkeys(guarded, "not_refractory")
        scalar, vector = statements_of(_in_steps(code), known, guards)
        used = {name for line in (*scalar, *vector) for name in (line.target, *line.names)}
        is_group = isinstance(self._plan.owners[owner], Group)
        variables: dict[str, Variable] = {}
        for name in sorted(used & known.keys()):
            symbol, side = known[name], name.rpartition("_")[2]
            if isinstance(symbol, TimedArray):
                variables[name] = Table(f"{owner}.{name}", f"{owner}.{name}:shape")
            elif not isinstance(symbol, Symbol) or isinstance(symbol, Subexpression):
                continue
            elif name in arrays:
                dtype = np.dtype(symbol.dtype)
                index = side if name.endswith(("_pre", "_post")) and not is_group else ELEMENT
                variables[name] = Array(
                    arrays[name], self._real if dtype.kind == "f" else dtype.type, index
                )
            elif isinstance(symbol, Constant):
                variables[name] = Scalar(float(symbol.value), np.float64)
            elif symbol.scalar:
                variables[name] = Scalar(self._scalar_key(owner, name), np.dtype(symbol.dtype).type)
            elif name == "i":
                variables[name] = Position()
        return Kernel(Loop(), scalar, vector, variables)

    def _of_neurons(self, group: Group, code: str, guarded: Iterable[str] = ()) -> Kernel:
        known = group.symbols(code)
        for symbol in known.values():
            if hasattr(symbol, "expr") and "lastspike" in symbol.identifiers:
                symbol.expr = _in_steps(symbol.expr)
                symbol.identifiers = symbol.identifiers - {"lastspike"} | {"last_step", "dt"}
        known[RESULT] = AuxiliaryVariable(RESULT, dtype=bool)
        known[MARGIN] = AuxiliaryVariable(MARGIN, dtype=float)
        arrays = {name: f"{group.name}.{name}" for name in group.arrays}
        return self._kernel(group.name, code, known, arrays, guarded)

    def _of_synapses(self, connection: Connection | SparseConnection, code: str) -> Kernel:
        visible = self._plan.visible_from(connection.name).items()
        arrays = {name: variable.key for name, variable in visible if variable.kind in _IN_ARRAYS}
        known = self._plan.synaptic_symbols(connection, code)
        if isinstance(connection, SparseConnection):
            known |= syntax.functions(connection.time_courses)
            known |= {
                name: known["i"]
                for name in ("j", *(f"{i}_{s}" for i in "ij" for s in SIDES))
                if name not in known
            }
        return self._kernel(connection.name, code, known, arrays)

    def _of_group(self, group: Group, kind: type) -> list[Kernel]:
        code = step_code(group)
        test, marking = f"{RESULT} = {code.threshold}", marking_code(group)
        if group.refractory:
            test = f"{RESULT} = ({code.threshold}) and not_refractory"
            marking = f"not_refractory = False\nlast_step = step\n{marking}"
        if group.competition:
            margin = group.competition.margin
            # Another part of the condition may let a neuron fire whose margin is minus infinity.
            if any(isinstance(node, ast.Or) for node in nodes_of(test)):
                margin = f"clip({margin}, -1e37, inf)"
            test += f"\n{MARGIN} = {margin}"
        is_fused = tests_as_it_advances(self._plan, group)
        marks_first = is_seen_before_its_reset(self._plan, group.name)
        if kind is Advance:
            guarded = [
                n for n, line in group.equations.items() if "unless refractory" in line.flags
            ]
            update = f"{code.update}\n{test}" if is_fused else code.update
            return [self._of_neurons(group, update, guarded)]
        if kind is Fire:
            return [
                self._of_neurons(group, "" if is_fused or group.relay else test),
                self._of_neurons(group, marking if marks_first else ""),
            ]
        return [self._of_neurons(group, code.reset if marks_first else f"{marking}\n{code.reset}")]

    def of(self, operation: Operation) -> list[Kernel]:
        """Return an operation's kernels. Firing has one that tests, and one that marks a spike."""
        if isinstance(operation, Advance | Fire | Reset):
            return self._of_group(self._plan.group(operation.owner), type(operation))
        if isinstance(operation, Statements):
            code = operation_code(self._plan, operation)
        elif isinstance(operation, Sum | SparseSum):
            code = f"{RESULT} = {operation.expression}"
        else:
            return []
        owner = self._plan.owners[operation.owner]
        if isinstance(owner, Group):
            return [self._of_neurons(owner, code)]
        return [self._of_synapses(owner, code)]
