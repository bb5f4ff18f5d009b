"""Finds the C++ compiler, and keeps what it builds in a cache that many processes can share."""

import ctypes
import hashlib
import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from filelock import FileLock
from tqdm import tqdm

from spncn_brian.errors import BackendError, note
from spncn_brian.files import cache_folder, write_text

_FLAGS = (
    *("-std=c++17", "-O3", "-w", "-fno-exceptions", "-fno-rtti"),
    *("-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd"),
)
# The first of these that the compiler accepts tunes the code for this processor.
_TUNINGS = (("-march=native", "-mprefer-vector-width=512"), ("-march=native",), ("-mcpu=native",))
_LINKING = ("-shared", "-fPIC", "-pthread", "-fno-semantic-interposition")
# The C++ library's headers would call into it to throw an exception, or to abort.
_BARE = (
    "-fPIC",
    "-DWITHOUT_CXX_LIBRARY",
    "-D_LIBCPP_VERBOSE_ABORT(...)=__builtin_trap()",
)
_SUFFIX = ".dll" if sys.platform == "win32" else ".so"
#: A build that takes longer than this many seconds shows how long it has run.
_PATIENCE = 6
NO_COMPILER = (
    "No working C++ compiler was found; install g++ or clang++, or the extra that brings one: "
    "pip install 'spncn_brian[compiler]', which is ziglang. CXX may also name one."
)


def zig() -> list[str] | None:
    """Return the command of the compiler in the ``ziglang`` wheel, if that is installed."""
    found = importlib.util.find_spec("ziglang")
    program = found and found.origin and shutil.which("zig", path=str(Path(found.origin).parent))
    return [program, "c++"] if program else None


def is_zig(command: Sequence[str]) -> bool:
    """Whether a compiler's command is zig's, which the stock back ends cannot use."""
    return "c++" in command[1:] and any(Path(word).stem in ("zig", "ziglang") for word in command)


def _words(setting: str) -> list[str]:
    # On Windows a backslash is part of a path.
    return [word.strip('"') for word in shlex.split(setting, posix=sys.platform != "win32")]


@cache
def _probe(setting: str, path: str) -> tuple[tuple[str, ...], str] | None:
    choices = [[name] for name in ("g++", "clang++", "c++")] + [
        bundled for bundled in [zig()] if bundled
    ]
    if sys.platform == "win32":  # What MinGW builds needs libraries that Python would not find.
        choices.reverse()
    if setting:
        choices = [[setting] if shutil.which(setting) else _words(setting)]
    for program in choices:
        for tuning in (*_TUNINGS, ()):
            command = (*program, *_FLAGS, *tuning)
            try:
                # The predefined macros name the compiler and every feature of the processor.
                macros = subprocess.run(
                    [*command, "-dM", "-E", "-x", "c++", "-"],
                    input="",
                    capture_output=True,
                    text=True,
                    errors="replace",
                )
            except OSError:
                break
            if macros.returncode == 0 and "__cplusplus" in macros.stdout:
                return command, "".join(sorted(macros.stdout.splitlines()))
    return None


def find_compiler() -> tuple[tuple[str, ...], str] | None:
    """Return the command that compiles for this processor, and text that identifies the two."""
    return _probe(os.environ.get("CXX", ""), os.environ.get("PATH", ""))


def require_compiler(
    otherwise: str = "The numpy back end needs none.",
) -> tuple[tuple[str, ...], str]:
    """Find the compiler, or raise an error that ends with ``otherwise``."""
    found = find_compiler()
    if found is None:
        raise BackendError(f"{NO_COMPILER} {otherwise}")
    return found


def first_error(output: str) -> str:
    """Return the line of a tool's output that says what went wrong."""
    lines = output.strip().splitlines() or ["no message"]
    return next((line for line in lines if "error" in line.lower()), lines[-1]).strip()[:300]


def _checksum(library: Path) -> str:
    return hashlib.sha256(library.read_bytes()).hexdigest()


def _is_intact(library: Path) -> bool:
    """Check a library's checksum, as one that is cut off could crash or give wrong numbers."""
    try:
        return library.with_suffix(".sha256").read_bytes() == _checksum(library).encode()
    except OSError:
        return False


def _run(command: Sequence[str | Path], code: Path) -> None:
    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    # The clock is drawn only on a terminal.
    clock = tqdm(
        desc="compiling, which later runs need not do",
        bar_format="{desc}: {elapsed}",
        delay=_PATIENCE,
        leave=False,
        disable=None,
    )
    with (
        clock,
        code.open("rb") as source,
        subprocess.Popen(command, stdin=source, text=True, errors="replace", **pipes) as process,
    ):
        while True:
            try:
                output = process.communicate(timeout=1)[0]
                break
            except subprocess.TimeoutExpired:
                clock.update()
    if process.returncode:
        raise BackendError(
            f"{command[0]} could not compile {code}: {first_error(output)}. "
            "Name a C++17 compiler in CXX, or use the numpy back end."
        )


def compile_library(
    command: Sequence[str], code: Path, library: Path, flags: Sequence[str] = ()
) -> None:
    """Make a shared library of a source file. Only a user's own C++ comes with ``flags``."""
    if flags or not is_zig(command):
        _run([*command, *_LINKING, code, *flags, "-o", library], code)
        return
    # Linked as C, it spares zig building the C++ library, which takes minutes the first time.
    compiled, linker = (
        library.with_suffix(".o"),
        ["cc" if word == "c++" else word for word in command],
    )
    # The source goes through stdin, as zig stumbles over some characters in its path.
    _run([*command, *_BARE, "-c", "-x", "c++", "-", "-o", compiled], code)
    _run([*linker, "-shared", "-s", compiled, "-o", library], code)


def _build(command: tuple[str, ...], source: str, library: Path, flags: Sequence[str]) -> Path:
    with FileLock(library.with_suffix(".lock")):
        if _is_intact(library):
            return library
        code = library.with_suffix(".cpp")
        code.write_text(source, encoding="utf-8")
        with tempfile.TemporaryDirectory(dir=library.parent) as scratch:
            partial = Path(scratch) / library.name
            compile_library(command, code, partial, flags)
            write_text(library.with_suffix(".sha256"), _checksum(partial))
            partial.replace(library)
    return library


def load_library(
    source: str, fuses: bool = True, flags: Sequence[str] = (), keep: bool = True
) -> ctypes.CDLL:
    """Load the library that is compiled from this source, building it unless the cache has it.

    Parameters
    ----------
    fuses
        Whether the compiler may round a product and a sum only once.
    flags
        Further words of the compiler's command, which follow the source.
    keep
        Whether the cache is used.
    """
    command, identity = require_compiler()
    command = command if fuses else (*command, "-ffp-contract=off")
    digest = hashlib.sha256(f"{command}{flags}{identity}{source}".encode()).hexdigest()
    library = cache_folder("fast", create=False) / f"{digest[:32]}{_SUFFIX}"
    try:
        if keep:
            if not _is_intact(library):
                library.parent.mkdir(parents=True, exist_ok=True)
                _build(command, source, library, flags)
            return ctypes.CDLL(str(library))
    except OSError as error:
        note(
            f"Cannot keep compiled code in {library.parent} ({error.strerror or error}), so every "
            "run compiles anew; set SPNCN_CACHE to a folder that you can write to."
        )
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        return ctypes.CDLL(str(_build(command, source, Path(folder) / library.name, flags)))
