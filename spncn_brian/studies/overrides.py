"""Merges a new value into a config, and leaves every other setting as it is."""

from collections.abc import Mapping, Sequence
from typing import Any

from spncn_brian.errors import InputError
from spncn_brian.language.values import plain

#: The network's settings that are tables, each with the kind that it has if it names none.
PARTS = {
    "neuron": "lif",
    "rule": "stlra",
    "homeostasis": "",
    "synapse": "current",
    "errors": "spikingerrors",
    "prediction": "",
    "fields": "patches",
    "filter": "onoff",
}
#: A table with one of these keys is a part that the user has written.
_CODE_KEYS = {"equations", "model", "on_pre", "on_post"}
_CODE_KEYS |= {"feedback_model", "feedback_on_pre", "feedback_on_post"}
#: A homeostasis table says what it lacks, or the default homeostasis would supply those values.
UNSET_HOMEOSTASIS = {"parameter": False, "minimum": False}


def _names_a_kind(key: str, value: object) -> bool:
    """Return whether a value is the name of a kind of part, as in ``neuron = "LIF"``."""
    return isinstance(value, str) and key in PARTS and key != "homeostasis" and value != "graded"


def _as_table(key: str, value: object) -> dict[str, Any]:
    """Return a part as a table, also if it was given by its name, by its size or as an object."""
    if isinstance(value, Mapping):
        return dict(value)
    if _names_a_kind(key, value):
        return {"kind": value}
    if key == "fields" and type(value) is int:
        return {"size": value}
    table = {"parameter": value} if key == "homeostasis" and type(value) is str else plain(value)
    if not isinstance(table, dict):
        return {}
    return UNSET_HOMEOSTASIS | table if key == "homeostasis" else table


def _kind(key: str, part: Mapping[str, Any]) -> str:
    """Return what decides which settings a part has: its class, or a homeostasis' parameter."""
    if key == "homeostasis":
        return str(part.get("parameter", "v_thr"))
    kind = str(part.get("kind", key if part.keys() & _CODE_KEYS else PARTS[key])).lower()
    return {"spiking": "spikingerrors"}.get(kind, kind)


def merged(old: object, new: object, key: str = "") -> Any:
    """Return the setting ``key`` with a new value merged into it.

    A table updates the old table, or each of a list of parts. A part of another kind, one with
    code of its own, and one that is given as an object keep none of the old part's settings.
    """
    is_name = _names_a_kind(key, new)
    if not (is_name or isinstance(new, Mapping)):
        return new
    if isinstance(old, list) and key in PARTS:
        each = type(old)(merged(part, new, key) for part in old)
        return new if all(part is new for part in each) else each
    before, changes = _as_table(key, old), _as_table(key, new)
    if key in PARTS:
        states_kind = "kind" in changes or "parameter" in changes
        is_another = states_kind and _kind(key, changes) != _kind(key, before)
        if is_another or changes.keys() & _CODE_KEYS:
            return new
    if is_name:
        return old if before else new
    return before | {name: merged(before.get(name), changes[name], name) for name in changes}


def assigned(old: object, path: Sequence[str], value: object, key: str = "") -> Any:
    """Return a copy of a table with a value at a path. Each part of a list gets the value."""
    if not path:
        return merged(old, value, key)
    if isinstance(old, list) and key in PARTS:
        # A layer without fields stays dense.
        return type(old)(
            entry if key == "fields" and not entry else assigned(entry, path, value, key)
            for entry in old
        )
    if key == "homeostasis":  # A step and a minimum are in the unit of their parameter.
        return merged(old, {".".join(path): value}, key)
    if key not in PARTS and not isinstance(old, Mapping | None):
        raise InputError(f"{key}.{'.'.join(path)} cannot be set alone; set all of {key}.")
    before = _as_table(key, old)
    return before | {path[0]: assigned(before.get(path[0]), path[1:], value, path[0])}
