"""Notices what has changed since an object was prepared, so that Brian2 need not do that again."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from brian2 import Function, prefs
from brian2.core.functions import DEFAULT_FUNCTIONS
from brian2.core.namespace import DEFAULT_UNITS
from brian2.core.variables import Constant, Variable

from spncn_brian.device.abstract_code import AbstractCode
from spncn_brian.device.user_code import BUILT_IN

#: What Brian2's objects, and the groups that they work for, turn into code.
_OF_OBJECT = (
    *("abstract_code", "code", "method_choice", "method_options", "codeobj_class"),
    *("_spikes_changed", "_previous_dt"),
)
_OF_GROUP = ("equations", "_refractory", "events", "event_codes", "event_driven")
_PREFERENCES = (
    *("core.default_float_dtype", "core.default_integer_dtype", "legacy.refractory_timing"),
    "codegen.loop_invariant_optimisations",
)


def preferences() -> list[Any]:
    """Return the values of Brian2's preferences that bear on generated code."""
    return [prefs.prefs[name] for name in _PREFERENCES]


def _is_brians_own(obj: Any) -> bool:
    """Whether an object prepares itself only in the ways that this file knows of."""
    methods = ("before_run", "update_abstract_code", "create_code_objects")
    found = (getattr(obj, name) for name in methods if hasattr(type(obj), name))
    return all(getattr(method, "__module__", "").startswith("brian2.") for method in found)


def _is_made_anew(function: Any) -> bool:
    """Whether a user's function makes its C++, or that code's arrays, for each run."""
    is_users = type(function) is Function and function not in BUILT_IN
    return is_users and function.implementations[AbstractCode].dynamic


def _frozen(value: Any) -> Any:
    """Return something that compares equal for as long as a setting stays the same."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, dict):
        return dict(value)
    if isinstance(value, np.ndarray):
        return value.tobytes(), getattr(value, "dim", None)
    return id(value)


def _settings(obj: Any) -> list[Any]:
    own, dt = vars(obj), obj.clock.variables.get("dt")
    theirs = own.get("group", obj).__dict__
    values = [own[name] for name in _OF_OBJECT if name in own]
    values += [theirs[name] for name in _OF_GROUP if name in theirs]
    return [dt is not None and dt.get_value().item(), *map(_frozen, values)]


def _entry(value: Any) -> tuple[Any, Any]:
    """Return what sort of thing a namespace holds, and its value if it is a number."""
    if value is None:
        return None, None
    if isinstance(value, np.ndarray | np.generic):
        sort = value.dtype, value.shape, getattr(value, "dim", None)
        return sort, None if value.shape else np.asarray(value).item()
    if isinstance(value, numbers.Number):
        return type(value), value
    return (value if callable(value) or isinstance(value, Variable) else None), None


class Dependencies:
    """The settings, variables and outside names from which an object's code was made."""

    def __init__(self, obj: Any, blocks: list[AbstractCode], namespace: Mapping[str, Any]) -> None:
        symbols = (symbol for block in blocks for symbol in block.variables.values())
        self._blocks = blocks
        self._is_known = _is_brians_own(obj) and not any(map(_is_made_anew, symbols))
        self._settings, self._preferences = _settings(obj), preferences()
        group = vars(obj).get("group", obj)
        # Equations are told apart by their identity, so they must not be freed.
        self._equations = equations = group.__dict__.get("equations")
        variables: Any = getattr(group, "variables", None) or {}
        used = {name for block in blocks for name in block.variables}
        self._variables = {n: (variables[n], variables.indices[n]) for n in used if n in variables}
        if group is obj:
            used |= getattr(equations, "identifiers", set())
            used |= {n for v in variables.values() for n in getattr(v, "identifiers", ())}
        outside = (name for name in used if name not in variables and name not in DEFAULT_UNITS)
        self._outside = {name: self._look_up(name, group, namespace) for name in outside}

    @staticmethod
    def _look_up(name: str, group: Any, namespace: Mapping[str, Any]) -> tuple[Any, ...]:
        """Return the sorts, and then the values, of all that a name could stand for."""
        own_sort, own = _entry((group.__dict__.get("namespace") or {}).get(name))
        sort, value = _entry(namespace.get(name))
        return (DEFAULT_FUNCTIONS.get(name), own_sort, sort), (own, value)

    def update(self, obj: Any, namespace: Mapping[str, Any], settings: list[Any]) -> bool:
        """Pass new values of outside names to the code, and say whether it is still right.

        ``settings`` are the present `preferences`.
        """
        if not self._is_known or settings != self._preferences or _settings(obj) != self._settings:
            return False
        group = vars(obj).get("group", obj)
        for name, (variable, index) in self._variables.items():
            if group.variables[name] is not variable or group.variables.indices[name] != index:
                return False
        for name, (sorts, values) in self._outside.items():
            self._outside[name] = new_sorts, new_values = self._look_up(name, group, namespace)
            if new_sorts != sorts:
                return False
            for block in self._blocks if new_values != values else ():
                if isinstance(constant := block.variables.get(name), Constant):
                    constant.value = group._resolve_external(name, namespace).value
        return True
