"""Finds the files of one kind in a folder or an archive, and their parts and classes."""

import itertools
import tarfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path, PurePath, PurePosixPath

import numpy as np

from spncn_brian.errors import note
from spncn_brian.files import read_bytes, reading
from spncn_brian.machine import require_memory

_ARCHIVES = {".zip", ".tar", ".tgz", ".7z", ".bz2", ".xz"}
#: The names that folders and arrays have for each part of a data set.
PART_NAMES = {
    "train": ("train", "training"),
    "validation": ("val", "valid", "validation", "dev"),
    "test": ("test", "testing"),
}
#: The memory that a reader needs for each byte of a file.
_GROWTH = 12
_NOTE_SUFFIXES = ("", ".md", ".txt", ".csv", ".tsv", ".json", ".py", ".pdf", ".ini", ".db")


def is_archive(path: Path) -> bool:
    """Return whether a file is named like an archive."""
    return bool(_ARCHIVES & {suffix.lower() for suffix in path.suffixes[-2:]})


def is_hidden(path: PurePath) -> bool:
    """Return whether a path is a hidden file, or lies in a hidden folder."""
    return any(part.startswith((".", "__MACOSX")) for part in path.parts)


def _is_wanted(path: PurePath, suffix: str) -> bool:
    return path.suffix.lower() == suffix and not is_hidden(path)


def has_mostly(folder: Path, suffix: str) -> bool:
    """Return whether half of a folder's first 50 files have a suffix. Notes do not count."""
    near = (path for depth in ("*", "*/*", "*/*/*", "*/*/*/*") for path in folder.glob(depth))
    files = (path.relative_to(folder) for path in near if path.is_file())
    data = (p for p in files if not is_hidden(p) and p.suffix.lower() not in _NOTE_SUFFIXES)
    first = [_is_wanted(path, suffix) for path in itertools.islice(data, 50)]
    return any(first) and 2 * sum(first) >= len(first)


def _archive_members(path: Path, suffix: str) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the bytes of each file with a suffix in a ZIP or TAR archive."""
    size = 0

    def fits(name: str, more: int) -> bool:
        nonlocal size
        if not _is_wanted(PurePosixPath(name), suffix):
            return False
        size += more
        if size // 2**26 != (size - more) // 2**26:  # Finding the limit is slow, so check by 64 MB.
            require_memory(size, f"Unpacking even the start of {path}", "unpack it into a folder")
        return True

    with reading(path, "an archive"):
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as zipped:
                for entry in zipped.infolist():
                    if fits(entry.filename, entry.file_size):
                        yield entry.filename, zipped.read(entry)
        elif tarfile.is_tarfile(path):
            with tarfile.open(path) as archive:
                for member in archive:
                    is_read = member.isfile() and fits(member.name, member.size)
                    if is_read and (file := archive.extractfile(member)):
                        yield member.name, file.read()


def contents_of(path: Path, suffix: str) -> dict[str, Callable[[], bytes]]:
    """Return a function that reads each file with a suffix, sorted by the files' names.

    ``path`` is a folder, an archive, or one such file.
    """
    if path.is_dir():
        found = {
            file.relative_to(path).as_posix(): partial(read_bytes, file, _GROWTH)
            for file in path.rglob("*")
            if file.is_file() and _is_wanted(file.relative_to(path), suffix)
        }
    elif path.suffix.lower() == suffix:
        found = {path.name: partial(read_bytes, path, _GROWTH)}
    else:
        found = {name: partial(bytes, raw) for name, raw in _archive_members(path, suffix)}
    return dict(sorted(found.items()))


def as_labels(words: Sequence[str]) -> np.ndarray | None:
    """Convert words to labels, as numbers if all are digits. None if one is empty or all agree."""
    if not all(words) or len(set(words)) < 2:
        return None
    return np.array(words).astype(int if all(map(str.isdecimal, words)) else str)


def parts_and_classes(names: Sequence[str]) -> tuple[list[str], np.ndarray | None]:
    """Return the part of the data set and the class of each file, from its folders."""
    part_of = {name: part for part, usual in PART_NAMES.items() for name in usual}
    innermost = {PurePosixPath(name).parent.name.lower() for name in names}
    # Beside several other classes, and with no folder of test files, "train" is a vehicle.
    is_vehicle = len(innermost) > 2 and innermost & {"", *part_of} == {"train"}
    parts, classes = [], []
    for name in names:
        folders = PurePosixPath(name).parts[:-1]
        parts.append(next((part_of[f.lower()] for f in folders if f.lower() in part_of), "train"))
        is_in_class = folders and (is_vehicle or folders[-1].lower() not in part_of)
        classes.append(folders[-1] if is_in_class else "")
    if "" in classes and len(set(classes)) > 2:
        note(
            f"The subfolders are not taken for classes, as {names[classes.index('')]} lies in "
            "none; move it into one, or away."
        )
    return parts if "train" in parts else ["train"] * len(names), as_labels(classes)
