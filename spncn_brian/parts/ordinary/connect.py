"""Which synapses a projection has: the arguments of Brian2's ``connect``, or a matrix."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from brian2 import Quantity, get_dimensions
from scipy import sparse

from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.language.specification import ReadOnly
from spncn_brian.language.values import Settings, flag, number, table, whole_number

_ARGUMENTS = ("condition", "i", "j", "p", "n", "skip_if_invalid", "shape")
_FORMS = "give a dict of the arguments of Synapses.connect, such as {'p': 0.1}, or a matrix"
_EXPRESSIONS = ("element", "low", "high", "step", "p", "size", "condition", "n")


@dataclass(frozen=True)
class ListedPairs:
    """Listed pairs, of which each is kept with the chance ``p`` and then made ``n`` times."""

    i: np.ndarray = field(repr=False)
    j: np.ndarray = field(repr=False)
    p: str = "1"
    n: str = "1"
    #: The shape of the matrix that the pairs came from, if any.
    shape: tuple[int, ...] | None = None


@dataclass(frozen=True)
class PairGenerator:
    """``element for variable in range(low, high, step) if condition``, for each neuron of a side.

    With ``p`` or ``size``, only a sample of that range is taken.
    """

    of: Literal["pre", "post"] = "pre"
    variable: str = "candidate"
    element: str = "candidate"
    low: str = "0"
    high: str = "N_post"
    step: str = "1"
    p: str = ""
    size: str = ""
    condition: str = ""
    n: str = "1"
    skip_if_invalid: bool = False


Wiring = ListedPairs | PairGenerator


def with_expressions(wiring: Wiring, changed: Callable[[str], str]) -> Wiring:
    """Return a copy of a wiring in which a function has been applied to each expression."""
    texts = {name: getattr(wiring, name, "") for name in _EXPRESSIONS}
    found = {name: changed(text) for name, text in texts.items() if text}
    return replace(wiring, **found)  # type: ignore[arg-type]


def checked_indices(what: str, given: object) -> np.ndarray:
    """Check a vector of whole numbers from 0 on, and return it read-only."""
    try:
        values = np.atleast_1d(np.asarray(given))
        is_whole = values.dtype.kind in "iu" or (
            values.dtype.kind == "f" and not (values % 1).any()
        )
    except ValueError:  # rows of different lengths
        is_whole = False
    if (
        not is_whole
        or values.ndim > 1
        or not 0 <= values.min(initial=0) <= values.max(initial=0) < 2**31
    ):
        raise InputError(f"{what} must have indices: a vector of whole numbers from 0 on.")
    values = values.astype(np.int32, copy=values.flags.writeable)
    values.flags.writeable = False
    return values


def _from_matrix(given: Any) -> tuple[Settings, Any]:
    """Return the arguments of ``connect`` for a matrix, and its values unless it is boolean."""
    try:
        is_listed = isinstance(given, list | tuple)
        values = Quantity(given) if is_listed and isinstance(given[0], Quantity) else given
        matrix = sparse.csr_matrix(
            values if sparse.issparse(values) else np.asarray(values), copy=True
        )
        is_matrix = np.ndim(values) == 2 and np.isfinite(matrix.data).all()
    except (ValueError, TypeError, IndexError):
        is_matrix = False
    if not is_matrix:
        raise InputError(f"connect is not a matrix of finite numbers; {_FORMS}.")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    entries = matrix.tocoo()
    weights = None if matrix.dtype == bool else entries.data.astype(float)
    if isinstance(values, Quantity):
        weights = Quantity(weights, dim=get_dimensions(values))
    return {"i": entries.row, "j": entries.col, "shape": matrix.shape}, weights


def _checked_call(given: object) -> Settings:
    call = {k: v for k, v in table("connect", given, _ARGUMENTS).items() if v is not None}
    for name, value in call.items():
        if name == "shape":
            call[name] = tuple(checked_indices("The shape of connect", value).tolist())
        elif name == "skip_if_invalid" or (name == "condition" and not isinstance(value, str)):
            call[name] = flag(name, value)
        elif isinstance(value, str):
            call[name] = syntax.one_line(name, value)
            syntax.check_tokens(f"connect's {name}", call[name], syntax.names_in(value))
        elif name == "p":
            call[name] = number("p", value, least=0, most=1)
        elif name == "n":
            call[name] = whole_number("n", value, least=0)
        else:
            call[name] = checked_indices(f"connect's {name}", value)
    as_wiring(call)
    return ReadOnly(call)


def checked_connect(given: Any) -> tuple[tuple[Settings, ...], Any]:
    """Return the arguments of each call of ``connect``, and the values of a matrix that has any."""
    weights = None
    if isinstance(given, bool | str):
        given = {"condition": given}
    elif not isinstance(given, Mapping | list | tuple | np.ndarray) and not sparse.issparse(given):
        raise InputError(f"connect is {given!r}; {_FORMS}.")
    is_calls = isinstance(given, list | tuple) and all(isinstance(c, Mapping) for c in given)
    if not is_calls and not isinstance(given, Mapping):
        given, weights = _from_matrix(given)
    return tuple(map(_checked_call, given if is_calls else [given])), weights


def _generator(name: str, text: str) -> PairGenerator:
    """Parse Brian2's generator syntax, in which the loop and the condition are optional."""
    head, has_condition, condition = text.partition(" if ")
    looped = head if " for " in head else f"{head} for candidate in range(1)"
    try:
        tree = ast.parse(f"({looped}{has_condition}{condition})", mode="eval").body
    except (SyntaxError, RecursionError):
        tree = ast.Constant(None)
    match tree:
        case ast.GeneratorExp(
            element,
            [ast.comprehension(ast.Name(variable), ast.Call(ast.Name(kind), limits, more), ifs)],
        ) if 1 <= len(limits) <= 3 and (kind, [word.arg for word in more]) in (
            ("range", []),
            ("sample", ["p"]),
            ("sample", ["size"]),
        ):
            names = ("high",) if len(limits) == 1 else ("low", "high", "step")
            parts = dict(zip(names, limits, strict=False)) | {str(k.arg): k.value for k in more}
            return PairGenerator(
                of="pre" if name == "j" else "post",
                variable=variable,
                element=ast.unparse(element),
                condition=" and ".join(f"({ast.unparse(test)})" for test in ifs),
                **{key: ast.unparse(node) for key, node in parts.items()},  # type: ignore[arg-type]
            )
    raise InputError(
        f"connect's {name} is {text!r}; write an index such as 'i', or a generator such as "
        "'k for k in range(i, i + 3) if k != i' or 'k for k in sample(N_post, p=0.1)'."
    )


def as_wiring(call: Settings) -> Wiring:
    """Convert the arguments of one call of ``connect`` to listed pairs or to a generator."""
    i, j, p, n = call.get("i"), call.get("j"), call.get("p", 1), str(call.get("n", 1))
    condition, skips = call.get("condition", True), call.get("skip_if_invalid", False)
    given = [name for name in "ij" if name in call]
    if given and "condition" in call:
        raise InputError("connect takes a condition, or i and j, but not both; take one out.")
    if len(given) == 2 and not isinstance(i, str) and not isinstance(j, str) and not skips:
        try:
            return ListedPairs(*np.broadcast_arrays(i, j), p=str(p), n=n, shape=call.get("shape"))  # type: ignore[arg-type,misc]
        except ValueError:
            raise InputError("connect's i and j differ in length; give as many of each.") from None
    if len(given) == 1 and isinstance(call[given[0]], str) and p == 1:
        return replace(_generator(given[0], call[given[0]]), n=n, skip_if_invalid=skips)
    if given:
        raise InputError(
            "connect takes indices for both i and j, or a string for one of them; with a string, "
            "use skip_if_invalid or sample(N_post, p=...) in place of p."
        )
    tests = [] if condition is True else [f"({condition})"]
    if isinstance(p, str):
        tests.append(f"rand() < ({p})")
    chance = "" if isinstance(p, str) or p == 1 else str(p)
    high = "0" if condition is False else "N_post"
    return PairGenerator(high=high, p=chance, condition=" and ".join(tests), n=n)
