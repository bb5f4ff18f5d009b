"""Calls a user's function for one point, on a worker, and stores what it returns."""

import gc
import json
import random
import traceback
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import brian2
import numpy as np
from brian2.core.variables import VariableView
from brian2.devices.device import RuntimeDevice, all_devices

import spncn_brian.device  # noqa: F401 (registers the device on a worker)
from spncn_brian.errors import InputError
from spncn_brian.files import reading, write_arrays, write_text
from spncn_brian.language.values import unit_name
from spncn_brian.sweeps.parcel import Parcel
from spncn_brian.sweeps.workers import Point, Results

RESULTS, ARRAYS, FAILURE = "results.json", "arrays.npz", "failure.txt"


@dataclass(frozen=True)
class BrianSettings:
    """The global settings of Brian2 that a function would find in the caller's process."""

    device: str
    device_options: dict[str, Any]
    dt: brian2.Quantity
    #: The preferences that differ from their defaults. The defaults depend on the machine.
    preferences: dict[str, Any]

    @classmethod
    def current(cls) -> Self:
        """Read the settings of this process."""
        device = brian2.get_device()
        name = next(name for name, known in all_devices.items() if known is device)
        if not isinstance(device, RuntimeDevice):
            raise InputError(
                f"The device is {name!r}, whose one project the points cannot share; use "
                "set_device('spncn'), or call set_device inside the function."
            )
        defaults = _default_preferences()
        changed = {key: value for key, value in brian2.prefs.items() if value != defaults[key]}
        return cls(name, dict(device.build_options), brian2.defaultclock.dt, changed)

    def apply(self) -> None:
        """Apply these settings to this process, and undo those that an earlier point has left."""
        if not isinstance(brian2.get_device(), RuntimeDevice):
            brian2.get_device().reinit()
        brian2.set_device(self.device, **self.device_options)
        brian2.defaultclock.dt = self.dt
        for key, value in (_default_preferences() | self.preferences).items():
            if brian2.prefs[key] != value:
                brian2.prefs[key] = value


def _default_preferences() -> dict[str, Any]:
    return {
        f"{category}.{name}": preference.default
        for category, (preferences, _) in brian2.prefs.pref_register.items()
        for name, preference in preferences.items()
    }


def _flattened(returned: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in returned.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _as_array(name: str, value: object) -> tuple[np.ndarray, str]:
    """Return a result as an array in SI units, and the name of its unit."""
    if isinstance(value, VariableView):
        value = value[:]
    try:
        if isinstance(value, list | tuple) and any(isinstance(v, brian2.Quantity) for v in value):
            value = brian2.Quantity(value)
        array = np.asarray(np.nan if value is None else value)
        if array.dtype.kind in "biufU" or (array.ndim and array.dtype.kind == "c"):
            return array, unit_name(brian2.get_dimensions(value if array.dtype.kind == "f" else 1))
    except (TypeError, ValueError, brian2.DimensionMismatchError):
        pass
    raise InputError(
        f"The result {name!r} is a {type(value).__name__} that cannot be stored; return real "
        "numbers, text, or arrays whose rows have one length and one unit."
    )


def _store(folder: Path, returned: object) -> Results:
    if not isinstance(returned, Mapping):
        raise InputError(
            f"The function returned a {type(returned).__name__}; return a dict of names and "
            "values, such as {'rate': rate}."
        )
    results: Results = {"values": {}, "units": {}}
    arrays = {}
    for name, value in _flattened(returned):
        array, unit = _as_array(name, value)
        if array.ndim:
            arrays[name] = array
        else:
            results["values"][name] = array.item()
        if unit != "1":
            results["units"][name] = unit
    if arrays:
        write_arrays(folder / ARRAYS, arrays)
    # This file comes last: a folder that has it is finished.
    write_text(folder / RESULTS, json.dumps(results, indent=2) + "\n")
    return results


def stored_results(folder: Path) -> Results:
    """Read the ``values`` and ``units`` of a finished point."""
    with reading(folder / RESULTS, "a point's results"):
        return json.loads((folder / RESULTS).read_text("utf-8"))


def call(parcel: Parcel, point: Point) -> Results:
    """Run a point. It gets its own copy of the function's variables, and a fresh Brian2."""
    values, seed = point.arguments
    point.folder.mkdir(exist_ok=True)
    (point.folder / FAILURE).unlink(missing_ok=True)
    # Brian2 orders objects by their automatic names, which depend on what is still alive.
    gc.collect()
    try:
        function, brian_settings = parcel.unpack()
        brian_settings.apply()
        brian2.start_scope()
        brian2.seed(seed)
        random.seed(seed)
        return _store(point.folder, function(**values.unpack()))
    except Exception:
        write_text(point.folder / FAILURE, traceback.format_exc())
        raise
