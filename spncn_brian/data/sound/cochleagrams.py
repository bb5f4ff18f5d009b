"""The level of a sound in each of the ear's bands, frame by frame."""

import hashlib
from functools import lru_cache

import numpy as np
import scipy  # It loads scipy.signal only on use, which spares other runs half a second.
from brian2 import Hz, Quantity, second
from scipy import fft

from spncn_brian.data.trials import Frames, Trial

BANDS = 32
#: In Hz: the centre of the lowest band, and the default limit for the centre of the highest.
LOWEST, HIGHEST = 100.0, 8000.0
#: In s: the time between frames, the length of a frame's window, and that of a filter's response.
FRAME, _WINDOW, _RINGING = 0.01, 0.025, 0.08
#: The decibels from the value 0 to the value 1, which is a tone at full scale.
DECIBELS = 100
_FRAMES_AT_ONCE = 2000


def band_centres(highest: float) -> np.ndarray:
    """Return the bands' centres in Hz, evenly spaced on Glasberg and Moore's (1990) ERB scale."""
    corner = 1000 / 4.37
    return np.geomspace(LOWEST + corner, highest + corner, BANDS) - corner


@lru_cache(maxsize=16)
def _power_gains(rate: int, length: int, highest: float) -> np.ndarray:
    """Return the (frequencies, bands) power gains of gammatone filters, for an FFT's length."""
    frequencies, gains = fft.rfftfreq(length, 1 / rate), []
    for centre in band_centres(highest):
        taps = scipy.signal.gammatone(centre, "fir", numtaps=round(_RINGING * rate), fs=rate)[0]
        response = scipy.signal.freqz(taps, worN=[*frequencies, centre], fs=rate)[1]
        gains.append(np.abs(response[:-1] / response[-1]) ** 2)
    return np.column_stack(gains)


def cochleagram(sound: np.ndarray, rate: int, highest: float) -> np.ndarray:
    """Compute the (frames, bands) levels of a (samples, channels) sound, over all channels."""
    window = scipy.signal.get_window("hann", round(_WINDOW * rate))
    length = fft.next_fast_len(2 * len(window))
    # By Parseval's theorem, this gives a tone at full scale the power 1.
    gains = _power_gains(rate, length, highest) * (4 / (length * np.sum(window**2)))
    frames = max(1, round(len(sound) / rate / FRAME))
    middles = ((np.arange(frames) + 0.5) * FRAME * rate).astype(int)
    padded = np.pad(sound - sound.mean(axis=0), [(len(window) // 2, len(window)), (0, 0)])
    segments, powers = np.lib.stride_tricks.sliding_window_view(padded, len(window), axis=0), []
    for first in range(0, len(middles), _FRAMES_AT_ONCE):
        spectra = fft.rfft(segments[middles[first : first + _FRAMES_AT_ONCE]] * window, length)
        powers.append(np.mean(np.abs(spectra) ** 2, axis=1) @ gains)
    decibels = 10 * np.log10(np.concatenate(powers) + 1e-30)
    return (1 + decibels / DECIBELS).clip(0, 1).astype(np.float32)


class Sound(Trial):
    """A trial whose ``inputs`` are the `Frames` of a cochleagram."""

    def __init__(self, levels: np.ndarray, highest: float, file: str, source: bytes) -> None:
        super().__init__(Frames(levels, FRAME * second))
        #: The name of its file within the folder, and the centre of each band.
        self.file = file
        self.frequencies: Quantity = band_centres(highest) * Hz
        self._digest = hashlib.sha256(source).digest()

    def __repr__(self) -> str:
        return f"<Trial of the sound {self.file}, {self.inputs.duration}>"
