"""Fixed stages between a sample and the neurons of its input. All are departures from the paper."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from spncn_brian.errors import InputError
from spncn_brian.language.specification import Specification
from spncn_brian.language.values import (
    from_table,
    is_unset,
    measure,
    number,
    whole_number,
)

Shape = tuple[int, ...]


class Filter(Specification, ABC):
    """Turns the values of a sample into an intensity from 0 to 1 for each input neuron."""

    #: Whether it is given the values as they are, and not as shares of the input's range.
    _TAKES_RAW_VALUES = False

    def _settings(self) -> dict[str, object]:
        return {"kind": type(self).__name__, **super()._settings()}

    @abstractmethod
    def _neurons(self, shape: Shape) -> Shape:
        """Return the neurons' shape for samples of this shape, or refuse the shape."""

    @abstractmethod
    def _intensities(self, samples: np.ndarray) -> np.ndarray:
        """Return a row of intensities for each sample."""

    @abstractmethod
    def _meaning(self, intensities: np.ndarray) -> np.ndarray:
        """Decode rows of intensities, to one entry for each value of a sample."""


class _Contrast(Filter):
    """An on and an off neuron for each pixel and channel, which carry the signs of its contrast."""

    @abstractmethod
    def __call__(self, pictures: ArrayLike) -> np.ndarray:
        """Return the contrast of some (samples, rows, columns[, channels]) values from 0 to 1."""

    def _neurons(self, shape: Shape) -> Shape:
        if len(shape) not in (2, 3):
            raise InputError(
                f"{type(self).__name__} filters pictures; give the input a shape such as (28, 28)."
            )
        channels = shape[2] if len(shape) == 3 else 1
        return *shape[:2], 2 * channels

    def _intensities(self, samples: np.ndarray) -> np.ndarray:
        contrast = self(samples)
        return np.stack([contrast, -contrast], axis=-1).clip(0, 1).reshape(len(samples), -1)

    def _meaning(self, intensities: np.ndarray) -> np.ndarray:
        return intensities[..., ::2] - intensities[..., 1::2]


class OnOff(_Contrast):
    """On and off channels with a centre and a surround, as in the retina.

    The contrast is ``gain * (picture - its Gaussian blur)``, and is clipped to -1 and 1. Call the
    filter on some pictures to see it.

    Parameters
    ----------
    blur : float
        The standard deviation of the surround, in pixels.
    gain : float
    brightness : float
        Adds this multiple of the blur's distance from mid-grey, so that even areas of light and of
        colour are seen too.
    """

    blur: float
    gain: float
    brightness: float

    def __init__(self, blur: float = 1.5, gain: float = 3.0, *, brightness: float = 0.0) -> None:
        self._set(brightness=number("brightness", brightness, least=0))
        self._set(blur=number("blur", blur, positive=True, most=1000))
        self._set(gain=number("gain", gain, positive=True))

    def __call__(self, pictures: ArrayLike) -> np.ndarray:
        """Return the contrast of some (samples, rows, columns[, channels]) values from 0 to 1."""
        pictures = np.asarray(pictures, float)
        surround = ndimage.gaussian_filter(pictures, self.blur, axes=(1, 2))
        return np.clip(
            self.gain * (pictures - surround) + self.brightness * (surround - 0.5), -1, 1
        )


class Whitening(_Contrast):
    """On and off channels of a picture whose spectrum is flattened, after Olshausen and Field.

    Each spatial frequency f is multiplied by ``f * exp(-(f / cutoff)**4)``, with the picture
    mirrored at its edges. Each picture is then brought to one contrast, and clipped to -1 and 1.

    Parameters
    ----------
    cutoff : float
        In cycles a pixel.
    deviation : float
        The standard deviation of a picture's contrast.
    floor : float
        A picture whose filtered values deviate by less than this is amplified no further, so that
        the noise of a blank one stays faint.
    """

    cutoff: float
    deviation: float
    floor: float

    def __init__(self, cutoff: float = 0.4, deviation: float = 0.4, floor: float = 0.004) -> None:
        given = {"cutoff": cutoff, "deviation": deviation, "floor": floor}
        self._set(**{name: number(name, value, positive=True) for name, value in given.items()})

    def __call__(self, pictures: ArrayLike) -> np.ndarray:
        """Return the contrast of some (samples, rows, columns[, channels]) values from 0 to 1."""
        pictures = np.asarray(pictures, float)
        down, across = (np.arange(side) / (2 * side) for side in pictures.shape[1:3])
        f = np.hypot(down[:, None], across).reshape(len(down), -1, *[1] * (pictures.ndim - 3))
        spectrum = fft.dctn(pictures, axes=(1, 2)) * f * np.exp(-((f / self.cutoff) ** 4))
        white = fft.idctn(spectrum, axes=(1, 2))
        spread = white.std(axis=tuple(range(1, white.ndim)), keepdims=True)
        return np.clip(self.deviation * white / np.maximum(spread, self.floor), -1, 1)


class TuningCurves(Filter):
    """A few neurons for each column of a table, each of which prefers one value.

    A neuron's intensity falls linearly from 1 at its own value to 0 at its neighbours'. Values
    beyond a column's range count as its ends. The input's ``input_range`` is not used.

    Parameters
    ----------
    low, high : list of float
        The range of each column.
    neurons : int or list of int
        The neurons of each column, whose values are evenly spread over its range. One neuron
        simply rises from ``low`` to ``high``. A column of categories that are numbered from
        ``low`` to ``high`` needs a neuron for each.

    Examples
    --------
    >>> height_and_group = TuningCurves(low=[150, 0], high=[200, 2], neurons=[8, 3])
    """

    _TAKES_RAW_VALUES = True

    low: np.ndarray
    high: np.ndarray
    neurons: tuple[int, ...]

    def __init__(self, low: ArrayLike, high: ArrayLike, neurons: int | Sequence[int] = 8) -> None:
        low, high = np.atleast_1d(measure("low", low)), np.atleast_1d(measure("high", high))
        each = np.asarray(neurons, object).tolist() if np.ndim(neurons) else [neurons] * len(low)
        if not len(low) == len(high) == len(each) or (low >= high).any():
            raise InputError(
                "TuningCurves needs a low, a greater high and a number of neurons for each column."
            )
        self._set(low=low, high=high, neurons=tuple(whole_number("neurons", n) for n in each))

    def _neurons(self, shape: Shape) -> Shape:
        if np.prod(shape) != len(self.low):
            raise InputError(
                f"TuningCurves has {len(self.low)} columns, and the input {np.prod(shape)}; give "
                "a range for each."
            )
        return (sum(self.neurons),)

    def _layout(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each neuron's column, preferred share of the range, and gaps in the range."""
        columns = np.repeat(np.arange(len(self.low)), self.neurons)
        preferred = np.concatenate([np.linspace(1, 0, n)[::-1] for n in self.neurons])
        return columns, preferred, np.maximum(np.array(self.neurons) - 1, 1)[columns]

    def _intensities(self, samples: np.ndarray) -> np.ndarray:
        columns, preferred, gaps = self._layout()
        shares = (samples.reshape(len(samples), -1) - self.low) / (self.high - self.low)
        return np.maximum(1 - gaps * np.abs(shares.clip(0, 1)[:, columns] - preferred), 0)

    def _meaning(self, intensities: np.ndarray) -> np.ndarray:
        _, preferred, _ = self._layout()
        starts, votes = np.cumsum([0, *self.neurons[:-1]]), np.maximum(intensities, 1e-12)
        total, weighted = (np.add.reduceat(v, starts, -1) for v in (votes, votes * preferred))
        shares = np.where(np.array(self.neurons) > 1, weighted / total, total)
        return self.low + shares * (self.high - self.low)


def checked_filter(value: object) -> Filter | None:
    """Check an input's ``filter``: a filter, its name, its table in a file, or none."""
    if is_unset(value):
        return None
    if isinstance(value, Mapping | str):
        kinds: list[type[Filter]] = [OnOff, Whitening]
        return from_table("filter", value, TuningCurves, ["low"], kinds)
    if not isinstance(value, Filter):
        raise InputError(f"filter is {value!r}; give OnOff, Whitening or TuningCurves.")
    return value
