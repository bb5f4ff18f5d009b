"""Fits Gabor functions to receptive fields."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import optimize

from spncn_brian.analysis.arguments import numbers, table_from
from spncn_brian.analysis.style import axes_or_new, colour, styled
from spncn_brian.errors import InputError

_COLUMNS = ["r2", "row", "column", "orientation", "frequency", "phase", "sigma_x", "sigma_y"]
_SPECTRUM = 64


def _carriers(parameters: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Evaluate the even and the odd Gabor function at some pixels, as two columns."""
    row, column, angle, frequency, sigma_x, sigma_y = parameters
    up, right = row - rows, columns - column
    across = up * np.cos(angle) - right * np.sin(angle)
    along = right * np.cos(angle) + up * np.sin(angle)
    envelope = np.exp(-((across / sigma_x) ** 2 + (along / sigma_y) ** 2) / 2)
    wave = 2 * np.pi * frequency * across
    return np.column_stack([envelope * np.cos(wave), envelope * np.sin(wave)])


def _first_guess(field: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> list[float]:
    """Guess the parameters from the spread of a field's energy and the peak of its spectrum."""
    energy = field.ravel() ** 4 / np.sum(field**4)
    row, column = energy @ rows, energy @ columns
    spread = 0.5 + np.sqrt(energy @ ((rows - row) ** 2 + (columns - column) ** 2))
    side = max(_SPECTRUM, *field.shape)
    power = np.abs(np.fft.fft2(field, (side, side)))
    down, right = np.fft.fftfreq(side)[list(np.unravel_index(power.argmax(), power.shape))]
    return [row, column, np.arctan2(right, down), np.hypot(down, right), spread, spread]


def _fit(field: np.ndarray) -> list[float]:
    """Fit one field. The amplitude and the phase are linear, and are solved for in each step."""
    if not np.ptp(field):
        return [np.nan] * len(_COLUMNS)
    field = field / np.abs(field).max()
    rows, columns = np.indices(field.shape).reshape(2, -1)
    values = field.ravel()

    def amplitudes(carriers: np.ndarray) -> np.ndarray:
        return np.linalg.solve(carriers.T @ carriers + 1e-9 * np.eye(2), carriers.T @ values)

    def residuals(parameters: np.ndarray) -> np.ndarray:
        carriers = _carriers(parameters, rows, columns)
        return carriers @ amplitudes(carriers) - values

    side = max(field.shape)
    low = np.array([-1, -1, -np.inf, 0, 0.3, 0.3])
    high = np.array([*field.shape, np.inf, 0.6, side, side])
    start = np.clip(_first_guess(field, rows, columns), low + 0.01, high - 0.01)
    best = optimize.least_squares(residuals, start, bounds=(low, high), ftol=1e-3, max_nfev=30)
    best.x[2] %= np.pi
    row, column, angle, frequency, sigma_x, sigma_y = best.x
    even, odd = amplitudes(_carriers(best.x, rows, columns))
    r2 = 1 - 2 * best.cost / np.sum((values - values.mean()) ** 2)
    phase = np.arctan2(odd, even)
    return [r2, row, column, np.degrees(angle), frequency, np.degrees(phase), sigma_x, sigma_y]


def gabor_fits(fields: Any) -> pd.DataFrame:
    """Fit a Gabor function to each receptive field.

    Parameters
    ----------
    fields : array or model
        (neurons, rows, columns) values, or a model for those of its first layer. Colour channels
        are averaged.

    Returns
    -------
    pandas.DataFrame
        A row for each neuron. ``r2`` is the share of variance that the fit explains, and ``row``
        and ``column`` are its centre. ``orientation`` is that of its stripes, in degrees
        anticlockwise from the horizontal; ``frequency`` is in cycles a pixel, and ``phase`` in
        degrees. ``sigma_x`` and ``sigma_y`` are its spread across and along the stripes in pixels,
        and ``nx`` and ``ny`` the same in cycles (Ringach 2002). A blob has both near 0.
    """
    remedy = "Give finite fields as (neurons, rows, columns), or a model of pictures."
    given = fields.receptive_fields() if hasattr(fields, "shapes") else fields
    fields = numbers(given, [3, 4], remedy)
    fields = fields.mean(axis=3) if fields.ndim == 4 else fields
    if not np.isfinite(fields).all():
        raise InputError(remedy)
    fits = pd.DataFrame(list(map(_fit, fields)), columns=_COLUMNS).rename_axis("neuron")
    return fits.assign(nx=fits.sigma_x * fits.frequency, ny=fits.sigma_y * fits.frequency)


@styled
def gabor_shapes(fits: pd.DataFrame, *, least_r2: float = 0.7, ax: Axes | None = None) -> Axes:
    """Plot ``ny`` against ``nx`` for the good fits of `gabor_fits`, as Ringach (2002) does."""
    fits = table_from("gabor_fits", fits, ["r2", "nx", "ny"])
    ax, good = axes_or_new(ax), fits[fits["r2"] >= least_r2]
    top = 1.05 * max(1, good[["nx", "ny"]].to_numpy().max(initial=0))
    ax.plot([0, top], [0, top], color="0.7", linewidth=1)
    ax.plot(good["nx"], good["ny"], "o", markersize=3, color=colour(0))
    ax.set(xlabel="nx: width (cycles)", ylabel="ny: length (cycles)", xlim=(0, top), ylim=(0, top))
    ax.set(aspect=1, title=f"{len(good)} of {len(fits)} fields, with R² ≥ {least_r2:g}")
    return ax
