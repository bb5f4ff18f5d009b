"""The one place where the bytes of a user's file become text."""

import io
import itertools
from collections.abc import Iterator
from pathlib import Path

import charset_normalizer

from spncn_brian.errors import InputError, note
from spncn_brian.files import reading, unpacked
from spncn_brian.machine import require_memory

#: The first that fits is taken. The library's own ranking would read a lone € of UTF-8 as cp1252.
_ENCODINGS = ["utf_8", "utf_16", "cp1252", "latin_1", "utf_16_le"]
_BLOCK, _LONGEST_LINE = 2**16, 2**24


class TextFile:
    """A file of text, which may be gzipped, and may be larger than the memory."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with reading(path, "a text file"), unpacked(path) as file:
            blocks = iter(lambda: file.read(_BLOCK) + file.readline(_LONGEST_LINE), b"")
            first = next(blocks, b"")
            # The first accent may come late, and a line of UTF-16 may end on an odd byte.
            sample = next((b for b in itertools.chain([first], blocks) if not b.isascii()), first)
            sample += b"\n" * (len(sample) % 2)
        matches = charset_normalizer.from_bytes(
            sample, cp_isolation=_ENCODINGS, threshold=1.0, preemptive_behaviour=False
        )
        if not matches:
            raise InputError(f"{path.name} is not a text file, or is cut off; save it as UTF-8.")
        self._encoding = min((match.encoding for match in matches), key=_ENCODINGS.index)
        if not self._encoding.startswith("utf"):
            note(
                f"{path.name} is not UTF-8 and was read as Windows-1252; if names look wrong, save "
                "it as UTF-8."
            )

    def blocks(self, size: int = _BLOCK) -> Iterator[str]:
        """Yield the text in pieces of whole lines, with Unix line ends and no byte-order marks."""
        path = self._path
        with reading(path, "a text file"), io.TextIOWrapper(unpacked(path), self._encoding) as file:
            while block := file.read(size) + file.readline(_LONGEST_LINE):
                if len(block) == size + _LONGEST_LINE:
                    raise InputError(
                        f"{path.name} has a line of over {_LONGEST_LINE:,} characters; save it "
                        "with a line for each row."
                    )
                yield block.replace("\ufeff", "").rstrip("\x1a")


def read_text(path: Path) -> str:
    """Read the whole text of a small file, such as a config."""
    blocks = []
    for block in TextFile(path).blocks():
        blocks.append(block)
        require_memory(20 * _BLOCK * len(blocks), f"Reading {path}", "check the path")
    return "".join(blocks)
