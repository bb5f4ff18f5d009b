"""Reads and writes files for all layers: atomic writes, the cache folder, and arrays."""

import gzip
import importlib
import io
import math
import os
import re
import socket
import tempfile
import time
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import IO

import numpy as np
import platformdirs
import psutil

from spncn_brian.errors import InputError, SpncnError
from spncn_brian.machine import require_memory

PathLike = str | os.PathLike[str]

#: The remedy for a file that does not fit in memory.
TOO_LARGE = "use a part of it, or give Python a memory map or an iterator"


def as_path(name: str, value: object) -> Path:
    """Return a user's argument ``name`` as a path, with ``~`` expanded."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} is {value!r}; give a path, as text or as a Path.")
    return Path(value).expanduser()


def existing(path: PathLike) -> Path:
    """Return the path that a user has named, and refuse one that does not exist."""
    found = as_path("The file or folder", path)
    if not found.exists():
        raise InputError(f"There is no file or folder {str(path)!r}; check the path.")
    return found


def from_extra(module: str, extra: str, work: str) -> ModuleType:
    """Import a library that only an extra installs, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(f"{work} needs the {extra} extra: pip install {package}") from None


def cache_folder(name: str, create: bool = True) -> Path:
    """Return a folder under ``SPNCN_CACHE``, or else under the user's cache."""
    root = os.environ.get("SPNCN_CACHE") or platformdirs.user_cache_dir("spncn_brian")
    folder = Path(root).expanduser().absolute() / name
    try:
        if create:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Cannot write to the cache folder {folder} ({error.strerror}); "
            "set SPNCN_CACHE to a folder that you can write to."
        ) from None
    return folder


def _remove_abandoned(folder: Path, host: str) -> None:
    """Delete the partial files that killed processes have left in a folder.

    Whether a process on another machine still runs is unknown, so its file is kept for a day.
    """
    for partial in folder.glob(".*.partial"):
        if ours := re.fullmatch(r"\.[0-9a-f]{32}(?:-(\w+)-(\d{1,9}))?\.partial", partial.name):
            with suppress(OSError):  # It may be gone by now, or belong to another user.
                has_died = ours[1] == host and not psutil.pid_exists(int(ours[2]))
                if has_died or time.time() - partial.stat().st_mtime > 24 * 3600:
                    partial.unlink()


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield the path of a hidden file, which replaces ``path`` if the block succeeds."""
    path, host = Path(path), f"{zlib.crc32(socket.gethostname().encode()):x}"
    _remove_abandoned(path.parent, host)
    partial = path.with_name(f".{uuid.uuid4().hex}-{host}-{os.getpid()}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def atomic(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a binary file that takes the place of ``path`` only once it is whole on disk."""
    with replacing(path) as partial, partial.open("wb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as file:
        file.write(text.encode())


def write_arrays(path: PathLike, arrays: Mapping[str, np.ndarray]) -> None:
    """Write an ``.npz`` file atomically."""
    with atomic(path) as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def array_size(file: IO[bytes]) -> int:
    """Return the size in bytes that an ``.npy`` stream's header states for its array."""
    short = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if short else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    return math.prod(shape) * dtype.itemsize


@contextmanager
def reading(path: PathLike, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a bad file into an `InputError`."""
    try:
        yield
    except SpncnError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"Cannot open {path} ({error.strerror}); check the path.") from None
    except Exception as error:
        if "pickle" in str(error):
            raise InputError(
                f"{path} holds pickled Python objects, which are never loaded; save plain arrays."
            ) from None
        raise InputError(
            f"{path} is damaged, or is not {kind} ({error}); copy or save it again."
        ) from None


def read_arrays(path: PathLike, kind: str = "an .npz file") -> dict[str, np.ndarray]:
    """Read every array of an ``.npz`` file, after checking that they fit in memory."""
    with reading(path, kind), zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        size = sum(array_size(archive.open(name)) for name in names)
        require_memory(size, f"Unpacking {path}", "use a smaller file")
        return {
            name[:-4]: np.lib.format.read_array(archive.open(name), allow_pickle=False)
            for name in names
        }


def unpacked(path: PathLike) -> io.BufferedReader:
    """Open a binary file, which may be gzipped."""
    with Path(path).open("rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    return io.BufferedReader(gzip.open(path)) if is_packed else Path(path).open("rb")


def read_bytes(path: PathLike, growth: float = 1.0) -> bytes:
    """Read a file, which may be gzipped, if there is memory for ``growth`` times its bytes."""
    blocks, size = [], 0
    with reading(path, "a whole gzip file"), unpacked(path) as file:
        while block := file.read(2**24):  # A gzip file does not state its size reliably.
            blocks.append(block)
            size += len(block)
            require_memory(max(growth, 2) * size, f"Reading even the start of {path}", TOO_LARGE)
    return b"".join(blocks)


def section(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    """Return the arrays whose names begin with ``prefix/``, with that prefix removed."""
    start = f"{prefix}/"
    return {name[len(start) :]: a for name, a in arrays.items() if name.startswith(start)}


def prefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Put ``prefix/`` before the name of each array."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}
