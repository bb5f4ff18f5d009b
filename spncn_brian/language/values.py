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
    """The value of text such as ``"10 ms"`` or ``"0.3*mS/cm**2"``, or None if it is not one."""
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
    """The SI unit of these dimensions, as an equation declares it."""
    if dimensions is DIMENSIONLESS:
        return "1"
    name = repr(get_unit(dimensions)).replace(" ", "")
    if re.fullmatch(r"[a-z]+", name):
        return name
    # Brian2 brackets compound units, and its equation parser takes brackets for flags.
    powers = ((unit, dimensions.get_dimension(symbol)) for symbol, unit in _BASE_UNITS.items())
    return "*".join(unit if n == 1 else f"{unit}**{n:g}" for unit, n in powers if n)


def plain(value: object, arrays: list[np.ndarray] | None = None) -> Any:
    """A setting as JSON and TOML can hold it; reading it back gives exactly the same value.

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
    """What `plain` gave, with the arrays that it set aside, which are keyed by their numbers."""
    if isinstance(value, dict) and "_array" in value:
        array, unit = arrays[str(value["_array"])], value["unit"]
        return array if unit == "1" else array * parse_quantity(f"1 {unit}")
    if isinstance(value, dict):
        return {key: restore_arrays(item, arrays) for key, item in value.items()}
    return [restore_arrays(item, arrays) for item in value] if isinstance(value, list) else value


def measure(name: str, value: object, may_be_infinite: bool = False) -> Any:
    """A number or a read-only vector of them, with whatever unit it came in."""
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
    """One number with the dimensions of the named unit, within limits given in SI units."""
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


def whole_number(name: str, value: object, least: int = 1) -> int:
    """A whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; it must be a whole number of at least {least}.")
    return int(value)


def is_unset(value: object) -> bool:
    """Whether an optional setting is None, for which a file has false."""
    return value is None or value is False


def flag(name: str, value: object) -> bool:
    """True or false, and nothing that merely converts to them."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}; it must be true or false.")
    return bool(value)


def choice(name: str, value: object, choices: Sequence[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; {suggestion(value, choices)}")
    return value


def for_each_layer(name: str, value: object, count: int) -> tuple[Any, ...]:
    """A value for each hidden layer, from a single value or a list."""
    if not isinstance(value, list | tuple) and not (isinstance(value, np.ndarray) and value.ndim):
        return (value,) * count
    if len(value) != count:
        raise InputError(
            f"{name} has {len(value)} entries for {count} hidden layer(s); "
            "give one value for all, or one for each."
        )
    return tuple(value)


def table(name: str, value: object, keys: Iterable[str] | None = None) -> dict[str, Any]:
    """A copy of a mapping, whose keys are all among ``keys`` if those are given."""
    if not isinstance(value, Mapping):
        raise InputError(f"{name} is {value!r}; it must be a table of names and values.")
    if keys is not None:
        keys = list(keys)
        for key in value:
            if key not in keys:
                raise InputError(f"{name} has no setting {key!r}; {suggestion(key, keys)}")
    return dict(value)


def from_arguments(name: str, cls: Callable[..., T], settings: object) -> T:
    """An object from a table of its arguments, with a clear error for a wrong or missing key."""
    parameters = inspect.signature(cls).parameters
    settings = table(name, settings, parameters)
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in settings:
            raise InputError(f"{name} has no {key}; add one.")
    return cls(**settings)


def from_table(
    name: str, value: object, own: type[T], marks: Iterable[str], shipped: Sequence[type[T]]
) -> T:
    """A part from itself, from the name of a shipped kind, or from its table in a file.

    A table with one of the keys ``marks`` is of the class ``own``, in which users write their own.
    Any other is of its ``kind``, or else of the first shipped one.
    """
    if isinstance(value, own):
        return value
    settings = table(name, {"kind": value} if isinstance(value, str) else value)
    kinds = {cls.__name__: cls for cls in (*shipped, own)}
    kind = settings.pop("kind", own.__name__ if settings.keys() & {*marks} else next(iter(kinds)))
    kind = next((candidate for candidate in kinds if candidate.lower() == str(kind).lower()), kind)
    return from_arguments(name, kinds[choice(f"The kind of {name}", kind, list(kinds))], settings)
