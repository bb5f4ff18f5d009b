"""Finds the C++ compiler, and keeps what it builds in a cache that many processes can share."""

import ctypes
import hashlib
import os
import shlex
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

from filelock import FileLock

from spncn_brian.errors import BackendError, note
from spncn_brian.files import cache_folder, write_text

_FLAGS = ("-std=c++17", "-O3", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd", "-w")
# The first of these that the compiler accepts tunes the code for this processor.
_TUNINGS = (("-march=native", "-mprefer-vector-width=512"), ("-march=native",), ("-mcpu=native",))
_LINKING = ("-shared", "-fPIC", "-pthread", "-fno-semantic-interposition")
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


def _checksum(library: Path) -> str:
    return hashlib.sha256(library.read_bytes()).hexdigest()


def _is_whole(library: Path) -> bool:
    """Loading a library that is cut off or altered could crash, or give wrong numbers."""
    try:
        return library.with_suffix(".sha256").read_bytes() == _checksum(library).encode()
    except OSError:
        return False


def _build(command: tuple[str, ...], source: str, library: Path) -> Path:
    with FileLock(library.with_suffix(".lock")):
        if _is_whole(library):
            return library
        code = library.with_suffix(".cpp")
        code.write_text(source, encoding="utf-8")
        with tempfile.TemporaryDirectory(dir=library.parent) as scratch:
            partial = Path(scratch) / library.name
            done = subprocess.run(
                [*command, *_LINKING, code, "-o", partial],
                capture_output=True,
                text=True,
                errors="replace",
            )
            if done.returncode:
                raise BackendError(
                    f"{command[0]} could not compile {code}: {first_error(done.stderr)}. "
                    "Name a C++17 compiler in CXX, or use the numpy back end."
                )
            write_text(library.with_suffix(".sha256"), _checksum(partial))
            partial.replace(library)
    return library


def load_library(source: str, fuses: bool = True) -> ctypes.CDLL:
    """The library compiled from this source, built now unless the cache has it.

    ``fuses`` lets the compiler round a product and a sum only once.
    """
    command, identity = require_compiler()
    command = command if fuses else (*command, "-ffp-contract=off")
    name = f"{hashlib.sha256(f'{command}{identity}{source}'.encode()).hexdigest()[:32]}.so"
    library = cache_folder("fast", create=False) / name
    try:
        if not _is_whole(library):
            library.parent.mkdir(parents=True, exist_ok=True)
            _build(command, source, library)
        return ctypes.CDLL(str(library))
    except OSError as error:
        note(
            f"Cannot keep compiled code in {library.parent} ({error.strerror or error}), so every "
            "run compiles anew; set SPNCN_CACHE to a folder that you can write to."
        )
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        return ctypes.CDLL(str(_build(command, source, Path(folder) / name)))
