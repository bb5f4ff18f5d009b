"""The measures of visual neuroscience, against cases whose answer is known."""

import numpy as np
import pandas as pd
import pytest
from brian2 import ms
from helpers import small

import spncn_brian as sp
from spncn_brian import analysis
from spncn_brian.analysis.tuning import grating


def gabor(degrees, frequency, width, length):
    """Stripes that rise to the right at this angle."""
    down, right = np.mgrid[:16, :16] - np.array([7, 8.5])[:, None, None]
    turned = (right - 1j * down) * np.exp(-1j * np.radians(degrees))
    envelope = np.exp(-((turned.imag / width) ** 2 + (turned.real / length) ** 2) / 2)
    return envelope * np.sin(2 * np.pi * frequency * turned.imag)


def test_a_gabor_is_recovered_and_noise_is_not_one():
    noise = np.random.default_rng(0).normal(size=(16, 16))
    fits = analysis.gabor_fits([gabor(30, 0.2, 1.5, 3), gabor(110, 0.12, 3, 2), noise, 0 * noise])
    found = fits.loc[:1, ["r2", "row", "column", "orientation", "nx", "ny"]]
    np.testing.assert_allclose(
        found, [[1, 7, 8.5, 30, 0.3, 0.6], [1, 7, 8.5, 110, 0.36, 0.24]], atol=0.02
    )
    assert fits["r2"][2] < 0.2
    assert np.isnan(fits["r2"][3])
    assert analysis.gabor_shapes(fits).get_title().startswith("2 of 4")


def test_a_fit_has_the_phase_and_the_share_of_variance_of_its_gabor():
    clean, noise = gabor(30, 0.2, 2, 3), np.random.default_rng(0).normal(0, 0.15, (16, 16))
    fits = analysis.gabor_fits([clean, clean + noise])
    assert fits["phase"][0] == pytest.approx(90, abs=1), "a sine is odd"
    assert fits["r2"][1] == pytest.approx(1 - noise.var() / (clean + noise).var(), abs=0.025)


def test_a_neuron_prefers_the_orientation_of_its_field():
    model = small(
        [2], inputs=(16, 16), filter="OnOff", code="regular", input_scale=3.0, backend="numpy"
    )
    fields = np.array([gabor(30, 0.2, 2, 4), gabor(120, 0.2, 2, 4)])
    model.set_weights(1, np.stack([fields, -fields], axis=-1).reshape(2, -1).T)
    tuning = analysis.orientation_tuning(model, orientations=6, frequencies=[0.2], phases=2)
    assert tuning.idxmax(axis=1).tolist() == [30, 120]
    shown = [grating((16, 16), 30, 0.2, phase) for phase in (0, 180)]
    hertz = model.encode(np.array(shown))[0][:, 0].mean() / float(model.dt)
    assert tuning.loc[0, 30] == pytest.approx(hertz, rel=0.3)
    assert len(analysis.tuning_curves(tuning).lines) == 2


def test_circular_variance_and_sparseness_at_their_ends():
    tuning = pd.DataFrame([[0, 3, 0, 0], [2, 2, 2, 2], [1, 1, 0, 0]], columns=[0, 45, 90, 135])
    np.testing.assert_allclose(analysis.circular_variance(tuning), [0, 1, 1 - 0.5**0.5], atol=1e-12)
    np.testing.assert_allclose(analysis.population_sparseness(tuning), [1, 0, 2 / 3])
    np.testing.assert_allclose(analysis.lifetime_sparseness(tuning.T), [1, 0, 2 / 3])


def test_irregularity_and_correlation():
    pytest.importorskip("elephant")
    clock, poisson = (
        np.arange(0, 20000, 35.0),
        np.cumsum(np.random.default_rng(0).exponential(20, 900)),
    )
    trains = [clock, poisson, poisson]
    neurons = np.repeat([0, 1, 2], list(map(len, trains)))
    neurons = np.where(neurons == 2, 3, neurons)  # The third neuron is silent.
    seen = sp.Spikes(neurons, np.concatenate(trains) * ms, duration=20000 * ms)
    np.testing.assert_allclose(analysis.irregularity(seen), [0, 1, np.nan, 1], atol=0.1)
    np.testing.assert_allclose(analysis.correlations(seen)[1], [0, 1, np.nan, 1], atol=0.1)
    counts = [np.histogram(train, 10, (0, 20000))[0] for train in trains]
    np.testing.assert_allclose(
        analysis.correlations(seen, bin="2000 ms")[np.ix_(*[[0, 1, 3]] * 2)],
        np.corrcoef(counts),
        atol=1e-6,
    )


def test_colour_fields_and_a_sheets_raster_are_drawn():
    model = small([4], inputs=(6, 8, 3), fields=sp.Patches((2, 4), 2), backend="numpy")
    assert analysis.receptive_fields(model).images[0].get_array().shape == (2 * 3, 2 * 5, 3)
    ax = analysis.raster(model.record(np.ones((6, 8, 3))), "layer1")
    assert ax.get_ylabel() == "row of layer1 (3 x 3 x 4)"
