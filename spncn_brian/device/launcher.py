"""Runs a script on the device, whichever device the script names, as ``spncn brian`` does."""

import importlib
import os
import runpy
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from spncn_brian.device.device import OPTIONS, SpncnDevice
from spncn_brian.errors import Notes

# As an attribute of its package, this name is Brian2's proxy of the present device.
_devices: Any = importlib.import_module("brian2.devices.device")


class StandIn(SpncnDevice):
    """The device, for a script that may have been written for ``cpp_standalone`` or its kin."""

    def __init__(self) -> None:
        super().__init__()
        self._notes, self._stands_in, self._has_run = Notes(), False, False

    def take_place_of(self, device: Any, build_on_run: bool = True, **options: Any) -> None:
        """Do what ``set_device`` does, with this device for any other."""
        self._stands_in = device not in ("spncn", "runtime", _devices.runtime_device, self)
        if self._stands_in:
            self._notes.once(
                f"This script asks for the device {device!r}, and runs on 'spncn' in its place. "
                "Each run is carried out at once, and that device's options do not apply."
            )
        _devices.active_device = self
        self.activate(build_on_run, **options)

    def activate(self, build_on_run: bool = True, **options: Any) -> None:
        """Become Brian2's device. Options of a standalone build, such as a folder, do not apply."""
        if self._stands_in:
            options = {name: value for name, value in options.items() if name in OPTIONS}
        super().activate(build_on_run, **options)

    def build(self, *folder: Any, run: bool = True, **options: Any) -> None:
        """Do nothing, as every run has been carried out."""
        self._has_run = False
        if run:
            self.run(run_args=options.get("run_args"))

    def run(self, *folders: Any, run_args: Any = None, **options: Any) -> None:
        """Refuse to repeat a standalone program, of which there is none."""
        if self._stands_in and (run_args or self._has_run):
            raise NotImplementedError(
                "device.run repeats a standalone program, and the device 'spncn' builds none; "
                "call store() before the first run, and restore() before each other."
            )
        self._has_run = True

    def insert_code(self, slot: str, code: str) -> None:
        """Refuse C++ for a standalone program, as the results may depend on it."""
        if self._stands_in:
            raise NotImplementedError(
                "device.insert_code adds to a standalone program, and the device 'spncn' builds "
                "none; do the same in Python, between runs or in a network_operation."
            )
        super().insert_code(slot, code)


def take_over() -> None:
    """Make the device Brian2's only one in this process."""
    device = _devices.all_devices["spncn"] = StandIn()
    _devices._do_set_device = device.take_place_of
    device.take_place_of("spncn")


def run_script(script: Path, arguments: Sequence[str]) -> None:
    """Run a script as ``python`` would, on the device, and its workers too."""
    paths = [str(Path(__file__).parent / "workers"), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    take_over()
    sys.argv = [str(script), *arguments]
    sys.path.insert(0, str(script.resolve().parent))
    runpy.run_path(str(script), run_name="__main__")
