"""Finds the C++ compiler, and keeps what it builds in a cache that many processes can share."""

import hashlib
import os
import shlex
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

from filelock import FileLock

from spncn_brian.errors import BackendError
from spncn_brian.files import cache_folder

_FLAGS = ("-std=c++17", "-O3", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd", "-w")
# The first of these that the compiler accepts tunes the code for this processor.
_TUNINGS = (("-march=native", "-mprefer-vector-width=512"), ("-march=native",), ("-mcpu=native",))
NO_COMPILER = "No working C++ compiler was found; install g++ or clang++, or name one in CXX."


@cache
def _probe(setting: str, path: str) -> tuple[tuple[str, ...], str] | None:
    choices = [[name] for name in ("g++", "clang++", "c++")]
    if setting:
        choices = [[setting] if shutil.which(setting) else shlex.split(setting)]
    for program in choices:
        for tuning in (*_TUNINGS, ()):
            command = (*program, *_FLAGS, *tuning)
            try:
                # The predefined macros name the compiler and every feature of the processor.
                macros = subprocess.run(
                    [*command, "-dM", "-E", "-x", "c++", os.devnull], capture_output=True, text=True
                )
            except OSError:
                break
            if macros.returncode == 0 and "__cplusplus" in macros.stdout:
                return command, "".join(sorted(macros.stdout.splitlines()))
    return None


def find_compiler() -> tuple[tuple[str, ...], str] | None:
    """The command that compiles for this processor, and text that identifies the two."""
    return _probe(os.environ.get("CXX", ""), os.environ.get("PATH", ""))


def require_compiler() -> tuple[tuple[str, ...], str]:
    """As `find_compiler`, with an error if there is none."""
    found = find_compiler()
    if found is None:
        raise BackendError(f"{NO_COMPILER} The numpy back end needs none.")
    return found


def first_error(output: str) -> str:
    """The line of a tool's output that says what went wrong."""
    lines = output.strip().splitlines() or ["no message"]
    return next((line for line in lines if "error" in line.lower()), lines[-1]).strip()[:300]


def shared_library(source: str) -> Path:
    """The library compiled from this source, built now unless the cache has it."""
    command, identity = require_compiler()
    key = hashlib.sha256(f"{command}{identity}{source}".encode()).hexdigest()[:32]
    folder = cache_folder("fast")
    library = folder / f"{key}.so"
    if library.exists():
        return library
    with FileLock(folder / f"{key}.lock"):
        if not library.exists():
            code = folder / f"{key}.cpp"
            code.write_text(source, encoding="utf-8")
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                partial = Path(scratch) / library.name
                done = subprocess.run(
                    [
                        *command,
                        "-shared",
                        "-fPIC",
                        "-pthread",
                        "-fno-semantic-interposition",
                        code,
                        "-o",
                        partial,
                    ],
                    capture_output=True,
                    text=True,
                    errors="replace",
                )
                if done.returncode:
                    raise BackendError(
                        f"{command[0]} could not compile {code}: {first_error(done.stderr)}. "
                        "Name a C++17 compiler in CXX, or use the numpy back end."
                    )
                partial.replace(library)
    return library
