"""Turns Brian2's abstract code into C++ statements that a compiler can vectorise."""

import ast
import re
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from brian2 import TimedArray
from brian2.codegen.optimisation import optimise_statements
from brian2.codegen.statements import Statement
from brian2.codegen.translation import make_statements
from brian2.core.functions import DEFAULT_FUNCTIONS
from brian2.core.variables import AuxiliaryVariable, Constant
from brian2.parsing.rendering import CPPNodeRenderer
from brian2.utils.stringtools import get_identifiers
from numpy.typing import DTypeLike

from spncn_brian.backends.codegen.draws import CPP_FUNCTIONS, cpp_key
from spncn_brian.language.syntax import Symbols

_UNIFORM = r"noise_uniform\([^()]*\)"


def _draw(site: object) -> str:
    """The key, the sample and the draw of one use of a random function."""
    return f"{cpp_key('int32_t(p_seed)', 'int32_t(p_seed_high)', site)}, p_sample, int64_t(p_step)"


def _subtracts(node: ast.expr) -> bool:
    """Whether an expression takes a difference outside of its functions' arguments."""
    return isinstance(node, ast.BinOp) and (
        isinstance(node.op, ast.Sub) or _subtracts(node.left) or _subtracts(node.right)
    )


class Renderer(CPPNodeRenderer):
    """Brian2's C++ renderer, without the double literals and branches that defeat vector code."""

    expression_ops: dict[str, str] = CPPNodeRenderer.expression_ops | {"And": "&", "Or": "|"}

    def __init__(
        self, name_of: Callable[[str, str], str], number: str, drawn: Set[str] = frozenset()
    ) -> None:
        super().__init__()
        self._name_of, self._number = name_of, number
        self._compared_exactly = {"last_step", "noise_uniform", *drawn}

    def render_Name(self, node: ast.Name) -> str:
        """A variable, under a name that cannot clash with C++."""
        return self._name_of(node.id, self._number)

    def render_Compare(self, node: ast.Compare) -> str:
        """A comparison, in float64 where float32 would decide it wrongly.

        One with a spike's time is often a tie, which must fall as in Brian2. And float32 loses a
        rare event in ``rand() > 1 - p`` or ``rand() < 1 - exp(-p)``, though not in ``rand() < p``.
        """
        names = {re.sub("_(pre|post)$", "", name) for name in get_identifiers(ast.unparse(node))}
        may_cancel = "noise_lot" in names and any(map(_subtracts, [node.left, *node.comparators]))
        if self._number != "double" and (may_cancel or names & self._compared_exactly):
            return Renderer(self._name_of, "double").render_Compare(node)
        return super().render_Compare(node)

    def render_Constant(self, node: ast.Constant) -> str:
        """A literal of the working precision."""
        if isinstance(node.value, int) and abs(node.value) < 2**31:
            return str(int(node.value))
        return f"{self._number}({float(node.value)!r})"  # type: ignore[arg-type]

    def render_Call(self, node: Any) -> str:
        """A function of ``functions.h``."""
        if node.func.id in CPP_FUNCTIONS:
            return self._random(node)
        arguments = ", ".join(map(self.render_node, node.args))
        if node.func.id not in DEFAULT_FUNCTIONS:
            # A TimedArray's times must be exact.
            exact = ", ".join(map(Renderer(self._name_of, "double").render_node, node.args))
            return f"{self._number}(fn::look_up(table_{node.func.id}, {exact}))"
        return f"fn::{node.func.id}_<{self._number}>({arguments})"

    def _random(self, node: Any) -> str:
        site, *rest = map(Renderer(self._name_of, "double").render_node, node.args[4:])
        if node.func.id == "noise_lot":
            return f"lots_{site}.at<{self._number}>({rest[0]})"
        arguments = ", ".join([_draw(site), *rest])
        return CPP_FUNCTIONS[node.func.id].format(real=self._number, arguments=arguments)

    def render_BinOp(self, node: Any) -> str:
        """Arithmetic with Python's meaning."""
        # Rendering the operands here too would double the time with each term of a sum.
        if not isinstance(node.op, ast.Pow | ast.Div | ast.Mod | ast.FloorDiv):
            return super().render_BinOp(node)
        left, right = map(self.render_element_parentheses, (node.left, node.right))
        match node.op:
            case ast.Pow() if right.strip("(-)").isdigit() and abs(ast.literal_eval(right)) < 9:
                return f"fn::power<{right}, {self._number}>({left})"
            case ast.Pow() if getattr(getattr(node.left, "func", None), "id", "") == "exp":
                # SymPy splits exponents like this, and the inner part overflows in float32.
                inner = self.render_element_parentheses(node.left.args[0])
                return f"fn::exp_<{self._number}>({inner} * {right})"
            case ast.Pow():
                return f"std::pow({self._number}({left}), {self._number}({right}))"
            case ast.Div():
                return f"{self._number}({left}) / {right}"
        return f"fn::{type(node.op).__name__.lower()}({left}, {right})"


def _c_type(dtype: DTypeLike, number: str) -> str:
    return number if np.issubdtype(dtype, np.floating) else "int32_t"


@dataclass
class Body:
    """The parts of one loop. Each array is named by its full name, as in ``layer1.v``."""

    #: The parameters to fetch, and the statements that run once, before the loop.
    parameters: list[str]
    scalar: list[str]
    #: Local name, C type, full name, and whether its old value is read and its new one stored.
    arrays: list[tuple[str, str, str, bool, bool]]
    vector: list[str]
    time_courses: list[str]
    #: The name and the arguments of what draws the numbers for each ``rand() < p``.
    lots: dict[str, str]

    @property
    def writes(self) -> bool:
        """Whether the loop changes anything."""
        return any(stored for *_, stored in self.arrays)


@dataclass
class Block:
    """Statements that run for each neuron or synapse.

    Parameters
    ----------
    code
        Brian2's abstract code. What it assigns to ``_result`` and ``_margin`` is for its loop.
    symbols
        What is known of each name.
    arrays
        The full name of each name that has a value for every neuron or synapse.
    held
        Variables that keep their value while the neuron is refractory.
    """

    code: str
    symbols: Symbols
    arrays: Mapping[str, str]
    held: frozenset[str] = frozenset()
    _scalar: list[Statement] = field(init=False)
    _vector: list[Statement] = field(init=False)

    def __post_init__(self) -> None:
        self._scalar, self._vector = [], []
        if self.code.strip():
            statements = make_statements(self.code, self.symbols, np.float64, optimise=False)
            # The optimiser would take a temporary that it does not know for a constant.
            temporaries = {
                statement.var: AuxiliaryVariable(
                    statement.var, dtype=statement.dtype, scalar=statement.scalar
                )
                for part in statements
                for statement in part
            }
            known = temporaries | self.symbols
            self._scalar, self._vector = optimise_statements(*statements, known)

    def _needed(self, live: set[str]) -> tuple[list[Statement], set[str]]:
        """The statements that matter for the live arrays, and the names that they read first."""
        wanted = {name for name, full in self.arrays.items() if full in live} | {
            "_result",
            "_margin",
        }
        kept: list[Statement] = []
        read: set[str] = set()
        for statement in reversed(self._vector):
            if statement.var not in wanted | read:
                continue
            kept.insert(0, statement)
            if statement.inplace or statement.var in self.held:
                read.add(statement.var)
            else:
                wanted.discard(statement.var)
                read.discard(statement.var)
            read |= get_identifiers(str(statement.expr))
            if statement.var in self.held:
                read.add("not_refractory")
        return kept, read

    def reads(self, live: set[str]) -> set[str]:
        """The arrays that this block needs in order to keep the live ones right."""
        return {self.arrays[name] for name in self._needed(live)[1] if name in self.arrays}

    def body(self, live: set[str]) -> Body:
        """C++ for the statements that the live arrays depend on."""
        kept, read = self._needed(live)
        written = {statement.var for statement in kept}
        used = set(read).union(*(get_identifiers(str(s.expr)) for s in self._scalar))
        computed = {statement.var: statement.dtype for statement in self._scalar}
        given = {
            name: symbol.dtype
            for name, symbol in sorted(self.symbols.items())
            if name in used - set(computed)
            and getattr(symbol, "scalar", False)
            and not isinstance(symbol, Constant)
        }
        scalars = given | computed

        def name_of(name: str, number: str) -> str:
            if isinstance(constant := self.symbols.get(name), Constant):
                value = float(constant.value)
                return f"{number}({'INFINITY' if value == np.inf else repr(value)})"
            if name in scalars:
                return f"{_c_type(scalars[name], number)}(p_{name})"
            return f"x_{name}"

        # A temporary such as `u = rand()` keeps all its bits.
        drawn = {s.var for s in kept if s.op == ":=" and re.fullmatch(_UNIFORM, str(s.expr))}
        # Constants are worked out in double precision, once for the whole loop.
        exact, working = Renderer(name_of, "double"), Renderer(name_of, "real", drawn)
        scalar = [
            f"{_c_type(s.dtype, 'double') if s.op == ':=' else ''} p_{s.var} "
            f"{s.op.lstrip(':')} {exact.render_expr(str(s.expr))};".lstrip()
            for s in self._scalar
        ]
        arrays = [
            (name, _c_type(self.symbols[name].dtype, "real"), full, name in read, stored)
            for name, full in self.arrays.items()
            if (stored := name in written and full in live) or name in read | written
        ]
        declared = set(self.arrays)
        vector = []
        for statement in kept:
            name, expression = statement.var, str(statement.expr)
            if statement.inplace:
                expression = f"{name} {statement.op[:-1]} ({expression})"
            value = (exact if name in drawn else working).render_expr(expression)
            # Working out both cases of a boolean spares an exponential for each neuron.
            if len(statement.used_boolean_variables or ()) == 1 and "fn::exp" in value:
                (flag,), cases = (
                    statement.used_boolean_variables,
                    statement.boolean_simplified_expressions,
                )
                yes, no = (working.render_expr(str(cases[(flag, case),])) for case in (True, False))
                if not statement.inplace:
                    value = f"fn::choose<real>({name_of(flag, 'real')}, {yes}, {no})"
            if name in self.held:
                value = f"fn::choose<real>(x_not_refractory, {value}, x_{name})"
            number = "double" if name in drawn else "real"
            kind = "" if name in declared else f"{_c_type(statement.dtype, number)} "
            vector.append(f"{kind}x_{name} = {value};")
            declared.add(name)
        called = [name for name in sorted(used) if isinstance(self.symbols.get(name), TimedArray)]
        sites = re.findall(r"\blots_(\d+)\.at<", " ".join(scalar + vector))
        lots = {f"lots_{site}": _draw(site) for site in sites}
        return Body(list(given), scalar, arrays, vector, called, lots)
