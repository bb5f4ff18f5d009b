"""The device in the place of another, for a script that was written for a standalone one."""

import importlib
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np

from spncn_brian.device.abstract_code import AbstractCode
from spncn_brian.device.device import OPTIONS, SpncnDevice
from spncn_brian.device.run import Progress, Run
from spncn_brian.errors import Notes

# As an attribute of its package, this name is Brian2's proxy of the present device.
brians_devices: Any = importlib.import_module("brian2.devices.device")


class _OwnGenerator:
    """Random numbers apart from NumPy's, as a standalone program has.

    Unless they are seeded, they differ in each forked worker, where NumPy's would be the same.
    """

    def __init__(self) -> None:
        self.is_seeded = self._is_in_place = False
        self._state: Any = None
        self._process = 0

    @contextmanager
    def in_numpys_place(self) -> Iterator[None]:
        if self._is_in_place:
            yield
            return
        if self._state is None or (self._process != os.getpid() and not self.is_seeded):
            self._state, self._process = np.random.RandomState().get_state(), os.getpid()
        users, self._is_in_place = np.random.get_state(), True
        np.random.set_state(self._state)
        try:
            yield
        finally:
            self._state, self._is_in_place = np.random.get_state(), False
            np.random.set_state(users)


class StandIn(SpncnDevice):
    """The device, for a script that may have been written for ``cpp_standalone`` or its kin."""

    def __init__(self) -> None:
        super().__init__()
        self._notes, self._stands_in, self._has_run = Notes(), False, False
        self._generator = _OwnGenerator()

    def _drawing(self) -> AbstractContextManager[None]:
        return self._generator.in_numpys_place() if self._stands_in else nullcontext()

    def code_object(self, **request: Any) -> Any:
        """Make a code object, which draws as the device that the script names would."""
        code = super().code_object(**request)
        if self._stands_in and not isinstance(code, AbstractCode):
            code.run_block = self._generator.in_numpys_place()(code.run_block)
        return code

    def _run(self, run: Run, progress: Progress) -> None:
        with self._drawing():
            super()._run(run, progress)

    def seed(self, seed: int | None = None) -> None:
        """Seed all of Brian2's random numbers."""
        with self._drawing():
            super().seed(seed)
        self._generator.is_seeded = seed is not None

    def take_place_of(self, device: Any, build_on_run: bool = True, **options: Any) -> None:
        """Do what ``set_device`` does, with this device for any other."""
        self._stands_in = device not in ("spncn", "runtime", brians_devices.runtime_device, self)
        if self._stands_in:
            self._notes.once(
                f"This script asks for the device {device!r}, and runs on 'spncn' in its place. "
                "Each run is carried out at once, and that device's options do not apply."
            )
        brians_devices.active_device = self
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
