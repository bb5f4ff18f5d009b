"""Reads the samples of a WAV file.

libsndfile decodes them, but accepts a wrong length in the header without a warning. It would read a
file that is cut off, drop sound, or take metadata for sound. So the length is checked here first.
"""

import io
import re
from collections.abc import Iterator

import numpy as np

from spncn_brian.errors import InputError
from spncn_brian.files import reading

_RATES = (1_000, 1_000_000)
_CHUNK = re.compile(rb"([ -~]{4})(....)", re.S)
_TAG = re.compile(rb"TAG|ID3|APETAGEX")
_METADATA = re.compile(rb"LIST|id3 |ID3 |cue ")
#: Fewer bytes than this after the sound are padding.
_PADDING = 1024


def _chunks(raw: bytes, at: int) -> Iterator[tuple[bytes, int, int]]:
    """Yield the name, the start and the stated length of each chunk from an offset on."""
    while header := _CHUNK.match(raw, at):
        size = int.from_bytes(header[2], "big" if raw.startswith(b"RIFX") else "little")
        yield header[1], header.end(), size
        at = header.end() + size + size % 2


def _is_metadata(raw: bytes, at: int) -> bool:
    """Return whether a whole chunk or a tag begins at an offset."""
    chunk = next(_chunks(raw, at), None)
    return bool(_TAG.match(raw, at) or (chunk and chunk[1] + chunk[2] <= len(raw)))


def _is_placeholder(size: int) -> bool:
    """Return whether a length is about 2 or 4 GiB, as recorders state when they write to a pipe."""
    return min(abs(size - 2**31), 2**32 - size) <= 2**16


def _with_true_length(name: str, raw: bytes) -> bytes:
    """Correct the length in a file's header, and refuse a file that is cut off."""
    start, size = next((chunk[1:] for chunk in _chunks(raw, 12) if chunk[0] == b"data"), (0, 0))
    if raw.startswith(b"RF64"):  # Its lengths have 64 bits, and a chunk of their own.
        size = int.from_bytes(raw[28:36], "little")
    end = start + size + size % 2
    if start + size > len(raw):
        if not _is_placeholder(size):
            raise InputError(f"{name} is cut off before its end; copy or save it again.")
    elif _is_metadata(raw, end) or (size and len(raw[end:].strip(b"\0")) < _PADDING):
        return raw
    if not (start and raw.startswith(b"RIFF")):
        return raw
    # The recorder never came back to the header, so the sound goes on until any metadata.
    found = (match.start() for match in _METADATA.finditer(raw, start))
    end = next((at for at in found if _is_metadata(raw, at)), len(raw))
    whole, own = ((count % 2**32).to_bytes(4, "little") for count in (end - 8, end - start))
    return raw[:4] + whole + raw[8 : start - 4] + own + raw[start:end]


def read_wav(name: str, raw: bytes) -> tuple[int, np.ndarray]:
    """Return the sample rate in Hz, and (samples, channels) values whose full scale is 1."""
    import soundfile  # It loads a shared library, which only sound needs.

    with reading(name, "a WAV file"):
        try:
            file = io.BytesIO(_with_true_length(name, raw))
            sound, rate = soundfile.read(file, dtype="float32", always_2d=True)
        except soundfile.LibsndfileError as error:
            raise ValueError(error.error_string) from None
    if not sound.size or not _RATES[0] <= rate <= _RATES[1]:
        raise InputError(f"{name} has {len(sound)} samples at {rate} Hz; leave the file out.")
    if not np.isfinite(sound).all():
        raise InputError(f"{name} has samples that are not numbers; save it again.")
    return rate, sound
