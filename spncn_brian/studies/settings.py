"""Defines the types of a study's settings, and converts its dataclass to and from tables.

A field's annotation decides what the field accepts. A field that is itself a dataclass is a table.
"""

import dataclasses
import typing
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeAlias, TypeVar

import numpy as np
from brian2 import Quantity

from spncn_brian.data.datasets.published import LOADERS
from spncn_brian.data.images.photos import BUNDLED
from spncn_brian.errors import InputError, suggestion
from spncn_brian.language.values import flag, is_unset, measure, number, plain, table, whole_number

T = TypeVar("T")
#: Takes a setting's name and a value, and returns the value as the study gets it.
Check: TypeAlias = Callable[[str, Any], Any]

#: The data that need no file of the user's.
BUILT_IN = (*LOADERS, "bouncing-balls", BUNDLED)


def at_least(least: int) -> Check:
    """Return a check for a whole number with a lower limit: ``Annotated[int, at_least(3)]``."""
    return partial(whole_number, least=least)


def _integer(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, int):
        raise InputError(f"{name} is {value!r}; it must be a whole number.")
    return value


def _text(name: str, value: object) -> str:
    # On the command line, the label 3 and the label "3" look the same.
    if isinstance(value, bool) or not isinstance(value, str | int | float | Path):
        raise InputError(f"{name} is {value!r}; it must be text.")
    return str(value)


def _source(name: str, value: object) -> str:
    text = _text(name, value)
    return text if text in BUILT_IN else str(Path(text).expanduser().absolute())


#: A whole number of at least 1.
Count: TypeAlias = Annotated[int, at_least(1)]
#: A whole number of at least 0.
Whole: TypeAlias = Annotated[int, at_least(0)]
#: A number above 0.
Positive: TypeAlias = Annotated[float, partial(number, positive=True)]
#: A number of at least 0.
NonNegative: TypeAlias = Annotated[float, partial(number, least=0)]
#: A time of at least 0. Its default is written as text, such as ``"10 ms"``.
Time: TypeAlias = Annotated[Quantity, partial(number, unit="ms", least=0)]
#: A time above 0.
Duration: TypeAlias = Annotated[Quantity, partial(number, unit="ms", positive=True)]
#: A rate above 0.
Rate: TypeAlias = Annotated[Quantity, partial(number, unit="Hz", positive=True)]
#: The name of a data set, or the path of a file or a folder, which is made absolute.
Source: TypeAlias = Annotated[str, _source]

_CHECKS: dict[object, Check] = {
    bool: flag,
    int: _integer,
    float: number,
    str: _text,
    Quantity: measure,
}


def _checked(name: str, kind: Any, value: object) -> Any:
    """Convert a value to the type ``kind``, or raise an error that names the setting."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is Annotated and callable(arguments[-1]):
        return arguments[-1](name, value)
    if origin is Literal:
        if not any(type(value) is type(one) and value == one for one in arguments):
            raise InputError(f"{name} is {value!r}; {suggestion(value, map(str, arguments))}")
        return value
    if origin in (UnionType, typing.Union) and len(arguments) == 2 and NoneType in arguments:
        (kind,) = (one for one in arguments if one is not NoneType)
        # TOML has no None, so a file says false.
        is_none = value is None if kind is bool else is_unset(value)
        return None if is_none else _checked(name, kind, value)
    if origin is tuple and arguments[1:] == (...,):
        items = value if isinstance(value, list | tuple) else [value]
        return tuple(_checked(name, arguments[0], item) for item in items)
    if kind in _CHECKS:
        return _CHECKS[kind](name, value)
    if hasattr(kind, "_checked"):  # Chain and Parts check themselves.
        return kind._checked(name, value)
    raise InputError(
        f"The setting {name} has the type {kind}, which a config cannot hold; annotate it as bool, "
        "int, float, str, Quantity, a Literal, a tuple[X, ...], an X | None or a dataclass."
    )


def from_table(defaults: T, given: object, prefix: str = "") -> T:
    """Return a copy of a dataclass of settings with a table's values, and check every field."""
    names = [field.name for field in dataclasses.fields(defaults)]  # type: ignore[arg-type]
    values = table(prefix.rstrip(".") or "The config", given, names)
    kinds = typing.get_type_hints(type(defaults), include_extras=True)
    checked = {}
    for name in names:
        default = getattr(defaults, name)
        if dataclasses.is_dataclass(default):
            checked[name] = from_table(default, values.get(name, {}), f"{prefix}{name}.")
        else:
            value = values.get(name, default)
            if isinstance(value, np.generic):
                value = value.item()
            checked[name] = _checked(prefix + name, kinds[name], value)
    return type(defaults)(**checked)


def to_table(settings: Any, defaults: Any) -> dict[str, Any]:
    """Return the plain table from which `from_table` makes these settings, given the defaults."""
    result: dict[str, Any] = {}
    for field in dataclasses.fields(settings):
        value, default = getattr(settings, field.name), getattr(defaults, field.name)
        if dataclasses.is_dataclass(value):
            result[field.name] = to_table(value, default)
        elif hasattr(value, "_table"):
            result[field.name] = value._table()
        elif value is not None:
            result[field.name] = plain(value)
        elif default is not None:
            result[field.name] = False
    return result


def paths(settings: Any, prefix: str = "") -> Iterator[str]:
    """Yield the dotted path of every table and every setting in a dataclass or a dict."""
    if not isinstance(settings, dict):
        names = [field.name for field in dataclasses.fields(settings)]
        settings = {name: getattr(settings, name) for name in names}
    for name, value in settings.items():
        yield prefix + name
        if isinstance(value, dict) or dataclasses.is_dataclass(value):
            yield from paths(value, f"{prefix}{name}.")
