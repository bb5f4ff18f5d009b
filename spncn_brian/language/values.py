"""Settings as users write them: numbers, choices, and quantities such as ``"10 ms"``."""

import ast
import inspect
import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from brian2 import Quantity, get_dimensions, have_same_dimensions
from brian2.core.namespace import DEFAULT_UNITS
from brian2.units.fundamentalunits import DIMENSIONLESS, Dimension, get_unit

from spncn_brian.errors import InputError, suggestion

T = TypeVar("T")
#: A number with its unit, or text such as ``"10 ms"``.
QuantityLike: TypeAlias = Quantity | str
#: Arguments by name, as a user or a file gives them. They are checked where they are used.
Settings: TypeAlias = Mapping[str, Any]

_MOST_IN_TEXT = 1000
_QUANTITY = re.compile(
    r"\s*([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|inf\b))\s*\*?\s*(.*?)\s*", re.S
)
# Brian2 has no names for some symbols, such as s and mS.
_UNITS = {str(unit): unit for unit in DEFAULT_UNITS.values()} | DEFAULT_UNITS
_EVERYDAY_UNITS = ("ms", "Hz", "mV", "pA", "nS", "pF", "Mohm", "mV/ms", "mS/cm**2", "uA/cm**2")
_BASE_UNITS = {
    "m": "metre",
    "kg": "kilogram",
    "s": "second",
    "A": "amp",
    "K": "kelvin",
    "mol": "mole",
    "cd": "candle",
}


def _unit(node: ast.expr) -> Any:
    match node:
        case ast.Name(id=name):
            return _UNITS[name]
        case ast.Constant(value=1):
            return 1
        case ast.BinOp(left=left, op=ast.Mult(), right=right):
            return _unit(left) * _unit(right)
        case ast.BinOp(left=left, op=ast.Div(), right=right):
            return _unit(left) / _unit(right)
        case ast.BinOp(left=left, op=ast.Pow(), right=right):
            return _unit(left) ** float(ast.literal_eval(right))
    raise ValueError("not a unit")


def parse_quantity(text: str) -> Any:
    """Parse text such as ``"10 ms"`` or ``"0.3*mS/cm**2"``. Return None if it is no quantity."""
    match = _QUANTITY.fullmatch(text)
    if match is None:
        return None
    number, unit = float(match[1]), match[2]
    if not unit:
        return number
    try:
        tree = ast.parse(f"1{unit}" if unit.startswith("/") else unit, mode="eval")
        return number * _unit(tree.body)
    except (SyntaxError, KeyError, ValueError, TypeError, ArithmeticError, RecursionError):
        return None


def unit_name(dimensions: Dimension) -> str:
    """Return the SI unit of these dimensions, as an equation declares it."""
    if dimensions is DIMENSIONLESS:
        return "1"
    name = repr(get_unit(dimensions)).replace(" ", "")
    if re.fullmatch(r"[a-z]+", name):
        return name
    # Brian2 brackets compound units, and its equation parser takes brackets for flags.
    powers = ((unit, dimensions.get_dimension(symbol)) for symbol, unit in _BASE_UNITS.items())
    return "*".join(unit if n == 1 else f"{unit}**{n:g}" for unit, n in powers if n)


def plain(value: object, arrays: list[np.ndarray] | None = None) -> Any:
    """Convert a setting to what JSON and TOML can store, so that it reads back exactly.

    Large arrays are added to ``arrays``, if that is given, and `restore_arrays` puts them back.
    """
    if isinstance(value, Mapping):
        return {key: plain(item, arrays) for key, item in value.items() if item is not None}
    if arrays is not None and isinstance(value, np.ndarray) and value.size > _MOST_IN_TEXT:
        arrays.append(np.asarray(value))
        return {"_array": len(arrays) - 1, "unit": unit_name(get_dimensions(value))}
    if type(value) is np.ndarray and value.dtype != object:
        return value.tolist()
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return [plain(item, arrays) for item in value]
    if isinstance(value, Quantity) and not value.is_dimensionless:
        for name in _EVERYDAY_UNITS:
            unit = parse_quantity(f"1 {name}")
            if have_same_dimensions(value, unit):
                text = f"{float(value / unit):.12g} {name}"
                if parse_quantity(text) == value:
                    return text
        return f"{float(value)!r} {unit_name(value.dim)}"
    if isinstance(value, np.ndarray | np.generic):
        return np.asarray(value).item()
    return plain(value._settings(), arrays) if hasattr(value, "_settings") else value


def restore_arrays(value: object, arrays: Mapping[str, np.ndarray]) -> Any:
    """Put back the large arrays that `plain` has set aside, which are keyed by their numbers."""
    if isinstance(value, dict) and "_array" in value:
        array, unit = arrays[str(value["_array"])], value["unit"]
        return array if unit == "1" else array * parse_quantity(f"1 {unit}")
    if isinstance(value, dict):
        return {key: restore_arrays(item, arrays) for key, item in value.items()}
    return [restore_arrays(item, arrays) for item in value] if isinstance(value, list) else value


def measure(name: str, value: object, may_be_infinite: bool = False) -> Any:
    """Check a number or a vector of numbers in any unit. A vector is returned read-only."""
    given = value
    try:
        if isinstance(value, str):
            value = parse_quantity(value)
        elif isinstance(value, list | tuple):
            value = Quantity([measure(name, item, may_be_infinite) for item in value])
        magnitude = np.array(value, dtype=float)
        is_number = ~np.isnan(magnitude) if may_be_infinite else np.isfinite(magnitude)
        usable = magnitude.ndim <= 1 and magnitude.size > 0 and is_number.all()
    except Exception:  # NumPy and Brian2 have many ways to reject a value
        usable = False
    if not usable or isinstance(value, bool):
        raise InputError(
            f"{name} is {given!r}; give a finite number, with its unit if it has one ('10 ms')."
        )
    magnitude.flags.writeable = False
    if get_dimensions(value) is DIMENSIONLESS:
        return magnitude if magnitude.ndim else float(magnitude)
    return Quantity(magnitude, dim=get_dimensions(value))


def number(
    name: str,
    value: object,
    unit: str = "",
    *,
    least: float = -np.inf,
    most: float = np.inf,
    positive: bool = False,
) -> Any:
    """Check that a value is one number with the dimensions of a unit, within limits in SI units."""
    result = measure(name, value)
    if np.ndim(result) or not have_same_dimensions(result, DEFAULT_UNITS[unit] if unit else 1):
        wanted = f"one value with a unit, such as '10 {unit}'" if unit else "one plain number"
        raise InputError(f"{name} is {plain(result)!r}; it must be {wanted}.")
    if positive and float(result) <= 0:
        raise InputError(f"{name} is {plain(result)}; it must be above zero.")
    if not least <= float(result) <= most:
        wanted = f"at least {least:g}" if most == np.inf else f"from {least:g} to {most:g}"
        raise InputError(f"{name} is {plain(result)}; it must be {wanted}.")
    return result


def optional_positive(name: str, value: object, unit: str = "") -> Any:
    """Check a number above zero that may be left unset, in which case None is returned."""
    return None if is_unset(value) else number(name, value, unit, positive=True)


def whole_number(name: str, value: object, least: int = 1) -> int:
    """Check that a value is a whole number of at least ``least``, and return it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; it must be a whole number of at least {least}.")
    return int(value)


def is_unset(value: object) -> bool:
    """Return whether an optional setting is None, or false, which stands for None in a file."""
    return value is None or value is False


def flag(name: str, value: object) -> bool:
    """Check that a value is True or False, and not merely something that converts to them."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}; it must be true or false.")
    return bool(value)


def choice(name: str, value: object, choices: Sequence[str]) -> str:
    """Check that a value is one of some words, and return it."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; {suggestion(value, choices)}")
    return value


def for_each_layer(name: str, value: object, count: int) -> tuple[Any, ...]:
    """Return a value for each hidden layer, from a single value or a list."""
    if not isinstance(value, list | tuple) and not (isinstance(value, np.ndarray) and value.ndim):
        return (value,) * count
    if len(value) != count:
        raise InputError(
            f"{name} has {len(value)} entries for {count} hidden layer(s); "
            "give one value for all, or one for each."
        )
    return tuple(value)


def table(name: str, value: object, keys: Iterable[str] | None = None) -> dict[str, Any]:
    """Check that a value is a mapping, with keys from ``keys`` if given; return a copy."""
    if not isinstance(value, Mapping):
        raise InputError(f"{name} is {value!r}; it must be a table of names and values.")
    if keys is not None:
        keys = list(keys)
        for key in value:
            if key not in keys:
                raise InputError(f"{name} has no setting {key!r}; {suggestion(key, keys)}")
    return dict(value)


def from_arguments(name: str, cls: Callable[..., T], settings: object) -> T:
    """Make an object from a table of its arguments, with a clear error for a bad or missing key."""
    parameters = inspect.signature(cls).parameters
    settings = table(name, settings, parameters)
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in settings:
            raise InputError(f"{name} has no {key}; add one.")
    return cls(**settings)


def from_table(
    name: str, value: object, own: type[T], marks: Iterable[str], shipped: Sequence[type[T]]
) -> T:
    """Return a part that is given as an object, as the name of a shipped kind, or as a table.

    A table with one of the keys ``marks`` is of the class ``own``, in which users write their own.
    Any other is of its ``kind``, or else of the first shipped one.
    """
    if isinstance(value, own):
        return value
    settings = table(name, {"kind": value} if isinstance(value, str) else value)
    kinds = {cls.__name__: cls for cls in (*shipped, own)}
    default = own.__name__ if settings.keys() & set(marks) else next(iter(kinds))
    kind = settings.pop("kind", default)
    kind = {name.lower(): name for name in kinds}.get(str(kind).lower(), kind)
    return from_arguments(name, kinds[choice(f"The kind of {name}", kind, list(kinds))], settings)
