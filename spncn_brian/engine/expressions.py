"""Renders an expression as C++ with Python's meaning, in a form that compilers can vectorise."""

import ast
import math
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np
from brian2.utils.stringtools import get_identifiers

from spncn_brian.language.trees import called

#: The C++ function behind each kind of draw. Its arguments are the two halves of a key, a sample, a
#: step, a site that is added to the key, an index, and then those of the distribution.
DRAWS = {
    "noise_uniform": "noise::uniform<{real}>",
    "noise_lot": "noise::lot<{real}>",
    "noise_normal": "noise::normal<{real}>",
    "noise_poisson": "noise::poisson",
    "noise_binomial": "noise::binomial",
}
#: The same numbers from an object that makes a block of them at once, which is much quicker.
_IN_ROWS = {
    "noise_lot": ("noise::LotsInRows<BLOCK> {}({draw});", "at<{real}>"),
    **{
        f"noise_{law.lower()}": (
            f"noise::CountsInRows<BLOCK, noise::{law}> {{}}({{draw}}, noise::{law}({{settings}}));",
            "at",
        )
        for law in ("Poisson", "Binomial")
    },
}
_OPERATORS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.And: "&", ast.Or: "|"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
}
_KEEP_INTEGERS = ("abs", "clip", "sign")


class Kind(IntEnum):
    """What sort of value an expression has. A boolean is an ``int32_t`` that is 0 or 1."""

    BOOLEAN, INTEGER, FLOAT = range(3)

    @classmethod
    def of(cls, dtype: type) -> "Kind":
        """Return the kind of a NumPy dtype."""
        return {"b": cls.BOOLEAN, "f": cls.FLOAT}.get(np.dtype(dtype).kind, cls.INTEGER)


class Value(NamedTuple):
    """The C++ of an expression, and its kind."""

    text: str
    kind: Kind


class Scope(Protocol):
    """What an expression's names stand for."""

    def value(self, name: str, real: str) -> Value:
        """Return a variable's value. A floating-point scalar is converted to the type ``real``."""

    def call(self, name: str, arguments: list[str]) -> Value | None:
        """Return a call of a table or of a user's function, or None for Brian2's own functions."""

    def in_rows(self, source: str, index: str, reads: set[str]) -> str:
        """Return the name of an object that draws for a block of elements at once, or else "".

        ``source`` is its C++ with ``{}`` for the name, and ``reads`` the names in its settings.
        """

    def is_exact(self, name: str) -> bool:
        """Whether a variable holds more bits than float32 does."""


def draw_key(seed: str, seed_high: str, site: str) -> str:
    """Return the C++ for the 64-bit key of one use of a random function."""
    return f"(uint64_t({seed_high}) << 32 | (uint32_t({seed}) + uint32_t({site})))"


def factors_of(expression: str) -> set[str]:
    """Return the names that make an expression zero if they are."""

    def factors(node: ast.expr) -> set[str]:
        match node:
            case ast.Name(name):
                return {name}
            case ast.BinOp(left, ast.Mult(), right):
                return factors(left) | factors(right)
            case ast.BinOp(operand, ast.Div()) | ast.UnaryOp(ast.USub(), operand):
                return factors(operand)
        return set()

    return factors(ast.parse(expression.strip(), mode="eval").body)


def _small_exponent(node: ast.expr) -> int | None:
    """Return an exponent that is best multiplied out."""
    try:
        value = ast.literal_eval(node)
    except ValueError:
        return None
    return int(value) if abs(value) < 9 and value == int(value) else None


class Renderer:
    """Renders expressions in one precision.

    Parameters
    ----------
    real
        The C++ type of floating-point numbers: ``float`` or ``double``.
    in_loop
        Whether the expressions are in a loop, where calls of the C library would be slow.
    """

    def __init__(self, scope: Scope, real: str, in_loop: bool) -> None:
        self._scope, self._real, self._in_loop = scope, real, in_loop

    @property
    def exact(self) -> "Renderer":
        """A renderer of the same expressions in double precision."""
        return Renderer(self._scope, "double", self._in_loop)

    def render(self, expression: str) -> Value:
        """Render an expression in Python's syntax."""
        return self._value(ast.parse(expression.strip(), mode="eval").body)

    def _value(self, node: ast.expr) -> Value:
        render: Callable[..., Value] | None = getattr(self, f"_{type(node).__name__}", None)
        if render is None:
            raise SyntaxError(f"{ast.unparse(node)!r} is not an expression of Brian2's language.")
        return render(node)

    def _Name(self, node: ast.Name) -> Value:
        return self._scope.value(node.id, self._real)

    def _Constant(self, node: ast.Constant) -> Value:
        if isinstance(node.value, bool):
            return Value(str(int(node.value)), Kind.BOOLEAN)
        if isinstance(node.value, int) and abs(node.value) < 2**63:
            return Value(str(node.value), Kind.INTEGER)
        number = float(node.value)  # type: ignore[arg-type]
        text = "__builtin_inf()" if math.isinf(number) else repr(number)
        return Value(f"{self._real}({text})", Kind.FLOAT)

    def _UnaryOp(self, node: ast.UnaryOp) -> Value:
        operand = self._value(node.operand)
        if isinstance(node.op, ast.Not):
            return Value(f"(!{operand.text})", Kind.BOOLEAN)
        sign = "-" if isinstance(node.op, ast.USub) else "+"
        return Value(f"({sign}{operand.text})", max(operand.kind, Kind.INTEGER))

    def _BoolOp(self, node: ast.BoolOp) -> Value:
        # Both sides are worked out, as a branch would keep the loop from being vectorised.
        operands = (self._value(operand).text for operand in node.values)
        return Value(f"({f' {_OPERATORS[type(node.op)]} '.join(operands)})", Kind.BOOLEAN)

    def _needs_double(self, node: ast.AST, may_cancel: bool = False) -> bool:
        """Whether float32 could decide a comparison wrongly.

        One with a count of steps is often a tie, which must fall as in Brian2. And float32 loses a
        rare event in ``rand() > 1 - p`` or ``rand() < 1 - exp(-p)``, though not in ``rand() < p``.
        """
        if isinstance(node, ast.Name):
            return self._scope.is_exact(node.id)
        if called(node) in DRAWS:
            return called(node) == "noise_uniform" or (called(node) == "noise_lot" and may_cancel)
        return any(self._needs_double(part, may_cancel) for part in ast.iter_child_nodes(node))

    def _Compare(self, node: ast.Compare) -> Value:
        may_cancel = any(isinstance(part, ast.Add | ast.Sub) for part in ast.walk(node))
        renderer = self.exact if self._needs_double(node, may_cancel) else self
        left, right = renderer._value(node.left), renderer._value(node.comparators[0])
        operator = _OPERATORS[type(node.ops[0])]
        if left.kind is right.kind is Kind.INTEGER:
            test = f"[](auto a, auto b) {{ return a {operator} b; }}"
            return Value(f"fn::compare({left.text}, {right.text}, {test})", Kind.BOOLEAN)
        return Value(f"({left.text} {operator} {right.text})", Kind.BOOLEAN)

    def _BinOp(self, node: ast.BinOp) -> Value:
        if isinstance(node.op, ast.Pow):
            return self._power(node.left, node.right)
        left, right = self._value(node.left), self._value(node.right)
        kind = max(left.kind, right.kind, Kind.INTEGER)
        if isinstance(node.op, ast.Div):
            return Value(f"({self._real}({left.text}) / {right.text})", Kind.FLOAT)
        if isinstance(node.op, ast.Mod | ast.FloorDiv):
            function = f"fn::{type(node.op).__name__.lower()}<{self._type(kind)}>"
            return Value(f"{function}({left.text}, {right.text})", kind)
        # A product of two 32-bit integers soon needs more bits.
        is_wide = isinstance(node.op, ast.Mult) and left.kind is right.kind is Kind.INTEGER
        first = f"int64_t({left.text})" if is_wide else left.text
        return Value(f"({first} {_OPERATORS[type(node.op)]} {right.text})", kind)

    def _type(self, kind: Kind) -> str:
        return {Kind.BOOLEAN: "int32_t", Kind.INTEGER: "int64_t", Kind.FLOAT: self._real}[kind]

    def _power(self, base: ast.expr, exponent: ast.expr) -> Value:
        if (times := _small_exponent(exponent)) is not None:
            value = self._value(base)
            kind = Kind.FLOAT if times < 0 else max(value.kind, self._value(exponent).kind)
            return Value(f"fn::power<{times}, {self._type(kind)}>({value.text})", kind)
        if isinstance(base, ast.Call) and called(base) == "exp":
            # SymPy splits exponents like this, and the inner part may overflow.
            product = ast.BinOp(base.args[0], ast.Mult(), exponent)
            return self._Call(ast.Call(base.func, [product], []))
        arguments = f"{self._value(base).text}, {self._value(exponent).text}"
        return Value(f"fn::pow_<{self._real}>({arguments})", Kind.FLOAT)

    def _Call(self, node: ast.Call) -> Value:
        name = called(node)
        if name in DRAWS:
            return self._draw(name, node.args)
        if name == "timestep" or self._scope.is_exact(name):
            texts = [self.exact._value(part).text for part in node.args]
            call = self._scope.call(name, texts)
            if call is None:
                return Value(f"fn::timestep({', '.join(texts)})", Kind.INTEGER)
            return call._replace(text=f"{self._type(call.kind)}({call.text})")
        arguments = [self._value(part) for part in node.args]
        if name == "int":
            (value,) = arguments
            return Value(f"int64_t({value.text})", Kind.INTEGER) if value.kind else value
        kind = Kind.FLOAT
        if name == "_choose":
            name, kind = "choose", max(value.kind for value in arguments[1:])
        elif name == "_masked":
            name = "masked"
        elif name in _KEEP_INTEGERS:
            kind = max(Kind.INTEGER, *(value.kind for value in arguments))
        elif name in ("exp", "expm1", "exprel") and not self._in_loop:
            name = f"library_{name}"
        listed = ", ".join(value.text for value in arguments)
        return Value(f"fn::{name}_<{self._type(kind)}>({listed})", kind)

    def _draw(self, name: str, arguments: list[ast.expr]) -> Value:
        texts = [self.exact._value(part).text for part in arguments]
        seed, seed_high, sample, step, site, index, *settings = texts
        draw = f"{draw_key(seed, seed_high, site)}, {sample}, {step}"
        kind = Kind.INTEGER if settings else Kind.FLOAT
        if name in _IN_ROWS and self._in_loop:
            source, value = _IN_ROWS[name]
            source = source.format("{}", draw=draw, settings=", ".join(settings))
            reads = get_identifiers(" ".join(map(ast.unparse, arguments[6:])))
            if row := self._scope.in_rows(source, ast.unparse(arguments[5]), reads):
                return Value(f"{row}.{value.format(real=self._real)}({index})", kind)
        call = f"{DRAWS[name].format(real=self._real)}({', '.join([draw, index, *settings])})"
        return Value(call, kind)
