"""The samples of a WAV file."""

import io
import warnings

import numpy as np
from scipy.io import wavfile

from spncn_brian.errors import InputError
from spncn_brian.files import reading

#: Recorders that cannot go back to the header leave one of these there as the length.
_UNKNOWN_LENGTHS = (0, 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF)
_RATES = (1_000, 1_000_000)


def _with_true_lengths(name: str, raw: bytes) -> bytes:
    """A file whose header says how much sound there is. One that has less is refused."""
    if raw[:4] != b"RIFF":
        return raw
    at, frame_bytes = 12, 1
    while at + 8 <= len(raw):
        kind, size = raw[at : at + 4], int.from_bytes(raw[at + 4 : at + 8], "little")
        at += 8
        if kind == b"fmt ":
            frame_bytes = int.from_bytes(raw[at + 12 : at + 14], "little") or 1
        elif kind == b"data":
            if size in _UNKNOWN_LENGTHS:
                size = (len(raw) - at) // frame_bytes * frame_bytes
            if at + size > len(raw):
                raise InputError(f"{name} is cut off before its end; copy or save it again.")
            whole, own = ((count % 2**32).to_bytes(4, "little") for count in (at + size - 8, size))
            return raw[:4] + whole + raw[8 : at - 4] + own + raw[at : at + size]
        at += size + size % 2
    return raw


def read_wav(name: str, raw: bytes) -> tuple[int, np.ndarray]:
    """The sample rate in Hz, and (samples, channels) values for which full scale is 1."""
    with reading(name, "a WAV file"), warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)
        warnings.filterwarnings("error", "Reached EOF")
        try:
            rate, values = wavfile.read(io.BytesIO(_with_true_lengths(name, raw)))
        except ValueError as error:
            if "Unknown wave file format" not in str(error):
                raise
            raise InputError(f"The sound in {name} is compressed; save it as PCM.") from None
    if not values.size or not _RATES[0] <= rate <= _RATES[1]:
        raise InputError(f"{name} has {len(values)} samples at {rate} Hz; leave the file out.")
    sound = values.reshape(len(values), -1).astype(np.float32)
    if values.dtype.kind == "u":  # Only 8 bits are without a sign.
        return rate, (sound - 128) / 128
    if values.dtype.kind == "i":  # SciPy puts 24 bits at the top of 32.
        return rate, sound / 2 ** (8 * values.dtype.itemsize - 1)
    if not np.isfinite(sound).all():
        raise InputError(f"{name} has samples that are not numbers; save it again.")
    return rate, sound
