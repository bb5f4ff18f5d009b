"""A standalone project that is compiled once, and then run with new values from files."""

import os
import re
import shutil
import subprocess
import tempfile
import weakref
from collections.abc import Hashable, Mapping
from pathlib import Path

import numpy as np
from brian2.core.variables import ArrayVariable
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice
from numpy.typing import DTypeLike

from spncn_brian.engine.compiler import first_error
from spncn_brian.errors import BackendError
from spncn_brian.machine import usable_cores

#: The variable of the environment from which the program takes its number of samples.
SAMPLES = "SPNCN_SAMPLES"
SAMPLES_IN_CPP = f'std::atoi(std::getenv("{SAMPLES}"))'

_CODE_OBJECT = re.compile(r"code_objects/\w+\.(?:cpp|cu)\b")
_PHASE = re.compile(r"^(before_run|after_run)_(\w+)")
_INCLUDE = re.compile(r"^[ \t]*#include.*$", re.M)
_ENTRY = re.compile(r"^[ \t]*void (_\w+)\(\)\s*\{", re.M)


def _remove(folder: Path, maker: int) -> None:
    if os.getpid() == maker:  # A forked process leaves its parent's projects alone.
        shutil.rmtree(folder, ignore_errors=True)


class Project:
    """A project's temporary folder, with the file that holds each input and output."""

    def __init__(self, backend: str) -> None:
        self.backend = backend
        self.folder = Path(tempfile.mkdtemp(prefix=f"spncn_{backend}_"))
        self.log = self.folder / "log.txt"
        self.command = ["./main"]
        self._removal = weakref.finalize(self, _remove, self.folder, os.getpid())
        self._inputs: dict[str, tuple[Path, DTypeLike]] = {}
        self._outputs: dict[Hashable, tuple[Path, DTypeLike]] = {}

    def add_input(self, name: str, static_array: str, dtype: DTypeLike) -> None:
        """Register the static array from which the program reads an input."""
        self._inputs[name] = Path("static_arrays", static_array), dtype

    def set_from_file(
        self, device: CPPStandaloneDevice, name: str, variable: ArrayVariable, size: int
    ) -> None:
        """Have a variable read at run time; Brian2 would compile a single value in."""
        array = device.get_array_name(variable, access_data=False)
        static_array = device.static_array(array, np.zeros(size, variable.dtype))
        device.main_queue.append(("set_by_array", (array, static_array, variable.dynamic)))
        device.array_cache[variable] = None
        self.add_input(name, static_array, variable.dtype)

    def add_output(self, name: Hashable, file: str, dtype: DTypeLike) -> None:
        """Register the file to which the program writes an output."""
        self._outputs[name] = Path("results", Path(file).name), dtype

    def failure(self, doing: str, cause: object = "") -> BackendError:
        """Return an error with the first complaint in the log, which is kept."""
        self._removal.detach()
        reason = first_error(f"{self.log.read_text(errors='replace')}\n{cause}")
        return BackendError(
            f"The {self.backend} back end failed {doing}: {reason}. The full output is in "
            f"{self.log}; 'spncn doctor' checks what is installed."
        )

    def join_sources(self) -> None:
        """Compile the dozens of code objects as one file, as most of the time goes to headers."""
        makefile = self.folder / "makefile"
        rules = makefile.read_text()
        names = list(dict.fromkeys(_CODE_OBJECT.findall(rules)))
        includes, bodies = [], []
        for name in sorted(names, key=lambda name: bool(_PHASE.match(Path(name).stem))):
            path = self.folder / name
            source = f"{path.with_suffix('.h').read_text()}\n{path.read_text()}"
            includes += [line for line in _INCLUDE.findall(source) if "code_objects/" not in line]
            # Each has its own copy of the support code, and so gets a namespace. What runs before
            # or after a code object uses its kernels, and so goes inside.
            scope = "joined::" + _PHASE.sub(r"\2::\1", path.stem)
            bodies.append(f"namespace {scope} {{\n{_INCLUDE.sub('', source)}\n}}")
            bodies += [f"void {f}() {{ {scope}::{f}(); }}" for f in _ENTRY.findall(source)]
        joined = f"code_objects/all{Path(names[0]).suffix}"
        (self.folder / joined).write_text("\n".join([*dict.fromkeys(includes), *bodies, ""]))
        makefile.write_text(
            _CODE_OBJECT.sub(lambda match: joined if match[0] == names[0] else "", rules)
        )

    def make(self) -> None:
        """Compile the project."""
        command = ["make", f"-j{usable_cores()}"]
        with self.log.open("a") as log:
            if subprocess.run(command, cwd=self.folder, stdout=log, stderr=log).returncode:
                raise self.failure("to compile")

    def run(
        self, values: Mapping[str, np.ndarray], samples: int
    ) -> tuple[dict[Hashable, np.ndarray], float]:
        """Run the program on new values; return its outputs, and the seconds that it simulated."""
        # Threads and forked processes share the program, so each run has a folder of its own.
        with tempfile.TemporaryDirectory(prefix="run_", dir=self.folder) as scratch:
            folder = Path(scratch)
            for part in ("static_arrays", "results"):
                (folder / part).mkdir()
            given = {path for path, _ in self._inputs.values()}
            for path in (*self.folder.iterdir(), *self.folder.glob("static_arrays/*")):
                link = path.relative_to(self.folder)
                if link in given:
                    given.remove(link)
                elif not (folder / link).exists() and not path.name.startswith("run_"):
                    (folder / link).symlink_to(path)
            if given:
                raise self.failure("to run", f"error: Brian2 did not write {given.pop()}")
            for name, (path, dtype) in self._inputs.items():
                np.asarray(values[name], dtype).tofile(folder / path)
            environment = os.environ | {SAMPLES: str(samples)}
            with self.log.open("w") as log:
                done = subprocess.run(
                    self.command, cwd=folder, env=environment, stdout=log, stderr=log
                )
            if done.returncode:
                raise self.failure("to run", f"exit code {done.returncode}")
            outputs = {
                name: np.fromfile(folder / path, dtype)
                for name, (path, dtype) in self._outputs.items()
            }
            return outputs, float((folder / "results/last_run_info.txt").read_text().split()[0])
