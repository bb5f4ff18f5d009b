"""Uses a Brian2 device and preferences of our own, and then puts the user's back."""

import importlib
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import prefs
from brian2.devices.device import Device

from spncn_brian.machine import process_lock

#: GeNN's fixed order of work, which all devices follow.
SCHEDULE = ["start", "synapses", "groups", "thresholds", "resets", "end"]

# brian2.devices has an attribute `device` that hides its module of that name.
_devices: Any = importlib.import_module("brian2.devices.device")
#: The device, the preferences and the output belong to the whole process, so threads take turns.
TURN = process_lock()


def runtime_device() -> Device:
    """Return Brian2's device for the numpy and cython targets."""
    return _devices.runtime_device


@contextmanager
def isolated(device: Device, real: np.dtype, preferences: Mapping[str, object]) -> Iterator[None]:
    """Make a device active, without the traces that ``set_device`` leaves."""
    ours = {
        "core.default_float_dtype": real.type,
        "core.default_integer_dtype": np.int32,
        "core.network.default_schedule": SCHEDULE,
        "legacy.refractory_timing": False,
        **preferences,
    }
    # With this on, Ctrl-C would end a run early and let it pass for a whole one.
    if "core.stop_on_keyboard_interrupt" in prefs.prefs:
        ours["core.stop_on_keyboard_interrupt"] = False
    with TURN:
        users_device, users_preferences = _devices.active_device, dict(prefs.prefs)
        try:
            _devices.active_device = device
            for name, value in ours.items():
                prefs[name] = value
            yield
        finally:
            _devices.active_device = users_device
            for name, value in users_preferences.items():
                if prefs.prefs[name] is not value:
                    prefs[name] = value


@contextmanager
def logged_to(path: Path) -> Iterator[None]:
    """Send all output to a file, that of compilers included."""
    with TURN:
        for stream in (sys.stdout, sys.stderr):
            stream.flush()
        saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
        with path.open("a", buffering=1) as log, redirect_stdout(log), redirect_stderr(log):
            try:
                for descriptor in saved:
                    os.dup2(log.fileno(), descriptor)
                yield
            finally:
                for descriptor, copy in saved.items():
                    os.dup2(copy, descriptor)
                    os.close(copy)
