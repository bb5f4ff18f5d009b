"""Competition, input codes, filters and sheets, as a user meets them."""

import numpy as np
import pytest
from brian2 import Hz, ms
from helpers import assert_same_state, logistic, on, rasters, small
from hypothesis import given
from hypothesis import strategies as st
from reference_sheets import patches
from scipy.special import softmax

import spncn_brian as sp
from spncn_brian.parts.routes import Grid, Tiling
from spncn_brian.readout.softmax import fit_softmax

PICTURES = np.random.default_rng(0).random((8, 6, 8, 3))
QUIET = pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")


def sheet(**settings):
    usual = {"fields": sp.Patches(4, 2), "winners": 1, "inputs": (6, 8, 3), "hidden": [5]}
    return small(**usual | settings)


@given(st.tuples(*[st.integers(1, 7)] * 3), st.tuples(*[st.integers(1, 3)] * 4))
def test_a_tiling_is_pooling_and_slicing(grid, sizes):
    pool, stride, *size = sizes
    size = tuple(np.minimum(size, Grid(*grid).pooled(pool)[:2]).tolist())
    values = np.random.default_rng(0).random(np.prod(grid))
    found = Tiling(Grid(*grid), pool, size, (stride, stride)).gathered(values[None])
    np.testing.assert_allclose(found[0], np.concatenate(patches(values, grid, size, stride, pool)))


@QUIET
@pytest.mark.parametrize("backend", [on("fast"), on("numpy")])
def test_the_winners_are_those_furthest_above_threshold_and_the_others_wait(backend, images):
    # The comparison is turned round, and the pull does not depend on the input.
    neuron = sp.Neuron(
        "dv/dt = (pull + 0 * j) / (4 * ms) : 1",
        "not (1 >= v)",
        "v = 0",
        parameters={"pull": [1.8, 2, 2, 1.9]},
    )
    model = small([4], neuron=neuron, winners=1, homeostasis=False, backend=backend)
    fired = rasters(model, images[:1], learning=False)["layer1"][:13]
    # All pass 1 in the ninth step; 1 and 2 tie, and 2 then leads until it has fired.
    assert [np.flatnonzero(row).tolist() for row in fired] == [[]] * 8 + [[1], [2], [3], [0], []]


@QUIET
@pytest.mark.parametrize("backend", [on("fast"), on("numpy"), on("cpp_standalone"), on("genn")])
def test_a_regular_code_has_even_intervals_and_a_new_phase_for_each_sample(backend):
    values = np.tile([0, 0.25, 0.5, 1], (8, 1))
    model = small(inputs=4, code="regular", backend=backend)
    raster = rasters(model, values, learning=False)["input"].reshape(8, 80, 4)
    np.testing.assert_array_equal(raster.sum(axis=1), values * 8)
    assert {*np.diff(np.nonzero(raster[:, :, 2])[1].reshape(8, 4)).ravel()} == {20}
    assert len({*raster[:, :, 1].argmax(axis=1)}) > 4


@QUIET
def test_a_latency_code_and_an_own_one():
    values = np.array([[0, 0.01, 0.5, 1]] * 2)
    raster = rasters(small(inputs=4, code="latency", between="silence", backend="numpy"), values)
    steps, neurons = np.nonzero(raster["input"])
    assert (steps.tolist(), neurons.tolist()) == ([0, 40, 79, 80, 120, 159], [3, 2, 1] * 2)
    own = small(inputs=4, code="intensity > 0.3 and t < 0.9 * ms", backend="numpy")
    assert rasters(own, values)["input"].sum(axis=0).tolist() == [0, 0, 8, 8]


@QUIET
def test_a_filter_and_a_code_are_saved_with_the_model(tmp_path):
    code = sp.Code("rand() < rate * dt * exp(-t / tau)", parameters={"tau": 50 * ms})
    model = sheet(filter=sp.OnOff(1, 2), code=code, neuron=sp.LIF(refractory=None))
    assert model.shapes == {"input": (6, 8, 6), "layer1": (2, 3, 5)}
    model.fit_readout(PICTURES, np.arange(8) % 2, cells=2)
    model.save(tmp_path / "m.npz")
    loaded = sp.load(tmp_path / "m.npz")
    assert loaded.settings == model.settings
    assert loaded.neuron.refractory is None
    np.testing.assert_array_equal(loaded.predict(PICTURES), model.predict(PICTURES))


def test_on_and_off_are_the_signs_of_a_picture_less_its_blur():
    spot = np.zeros((1, 21, 21))
    spot[0, 10, 10] = 0.2
    blur = np.exp(-(np.arange(-10, 11) ** 2) / (2 * 1.5**2)) / (1.5 * np.sqrt(2 * np.pi))
    contrast = 3 * (spot[0] - 0.2 * np.outer(blur, blur))
    on_and_off = sp.OnOff()._intensities(spot).reshape(21, 21, 2)
    np.testing.assert_allclose(on_and_off[..., 0], contrast.clip(0), atol=1e-4)
    np.testing.assert_allclose(on_and_off[..., 1], (-contrast).clip(0), atol=1e-4)


def test_whitening_weighs_each_frequency_and_leaves_a_blank_picture_blank():
    waves = [np.cos(np.pi * k * (np.arange(16) + 0.5) / 16) * np.ones((16, 1)) for k in (2, 8)]
    white, blank = sp.Whitening(deviation=0.1)([0.5 + 0.2 * sum(waves), np.full((16, 16), 0.7)])
    slow, quick = (np.sum(white * wave) for wave in waves)
    assert quick / slow == pytest.approx(4 * np.exp((1 / 6.4) ** 4 - (1 / 1.6) ** 4))
    assert white.std() == pytest.approx(0.1)
    assert np.abs(blank).max() < 1e-9


def test_tuning_curves_interpolate_and_can_be_read_back():
    curves, rows = sp.TuningCurves([0, 10], [4, 20], [3, 1]), np.array([[1, 15], [9, 5]])
    assert curves._intensities(rows).tolist() == [[0.5, 0.5, 0, 0.5], [0, 0, 1, 0]]
    np.testing.assert_allclose(curves._meaning(curves._intensities(rows)), [[1, 15], [4, 10]])


@QUIET
def test_a_sheet_learns_alike_on_any_threads_in_any_pieces_and_while_it_is_recorded(monkeypatch):
    # It has several tiles.
    pictures = np.random.default_rng(0).random((7, 16, 16))
    whole, cut = (sheet(inputs=(16, 16), hidden=[40], batch=4, dtype="float32") for _ in range(2))
    whole.learn(pictures)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    cut.learn(pictures[:2])
    seen = cut.record(pictures[2:], "layer1.count", units=[1900, 3, 800], learning=True)
    assert_same_state(whole, cut)
    everything = whole.record(pictures, "layer1.v")["layer1.v"]
    chosen = whole.record(pictures, "layer1.v", units=[1900, 3, 800])["layer1.v"]
    np.testing.assert_array_equal(chosen, everything[:, [1900, 3, 800]])
    assert (seen.shape(), seen.populations) == ((7, 7, 40), ["input", "layer1"])


@QUIET
@pytest.mark.parametrize("shared", [True, False])
def test_homeostasis_moves_a_shared_feature_as_one(shared):
    model = sheet(fields=sp.Patches(4, 2, shared=shared), backend="numpy")
    counts = rasters(model, PICTURES[:1])["layer1"].sum(axis=0).reshape(6, 5)
    excess = (
        counts.mean(axis=0) - counts.mean() if shared else counts - counts.mean(axis=1)[:, None]
    )
    assert np.abs(excess).max() > 0
    np.testing.assert_allclose(
        model["layer1.v_thr"].reshape(6, 5), np.ones((6, 1)) * (0.4 + 0.0005 * excess)
    )


@QUIET
def test_a_hook_sees_each_place():
    plain, hooked = (
        sheet(rule=sp.STLRA(0.01, hook=hook), backend="numpy") for hook in (False, True)
    )
    for model in (plain, hooked):
        model.learn(PICTURES[:2])
    np.testing.assert_allclose(hooked.W[0], plain.W[0], atol=1e-12)
    assert np.abs(plain.W[0] - sheet().W[0]).max() > 0.01


@QUIET
def test_features_sum_cells_and_pictures_may_have_their_channels_first():
    model = sheet(backend="numpy")
    counts = (model.encode(PICTURES[:2])[0] * 80).reshape(2, 2, 3, 5)
    cells = np.stack([counts[:, :, 0], counts[:, :, 1:].sum(axis=2)], axis=2).reshape(2, -1)
    assert cells.sum() > 20
    np.testing.assert_allclose(
        model.features(np.moveaxis(PICTURES[:2], 3, 1), cells=2) ** 2, cells, atol=1e-4
    )
    with pytest.raises(sp.InputError, match=r"shape \(8, 6, 3\)"):
        model.encode(PICTURES[:1].swapaxes(1, 2))


def test_a_higher_field_is_drawn_in_the_inputs_pixels():
    model = small([2, 1], inputs=(6, 6), fields=[sp.Patches(2), sp.Patches(2)], pool=2)
    assert model.shapes["layer2"] == (2, 2, 1)
    model["W1"] = np.column_stack([[1, 2, 3, 4], np.zeros(4)])
    model["W2"] = np.eye(8)[:, :1]  # the first feature, in the top left pool of four places
    np.testing.assert_array_equal(model.receptive_fields()[0], [[1, 2], [3, 4]])
    expected = np.array([[1, 3, 2], [4, 10, 6], [3, 7, 4]]) / 4
    np.testing.assert_allclose(model.receptive_fields("layer2", place=(0, 0))[0], expected)


@pytest.mark.slow
@QUIET
def test_a_new_sheet_is_calibrated_to_learn_and_holds_its_rate(digits):
    pictures = digits[0].reshape(-1, 8, 8)
    model = sp.SpNCN(
        (8, 8),
        [24],
        fields=sp.Patches(4, 2),
        winners=1,
        code="regular",
        max_rate=200 * Hz,
        dt=1 * ms,
        stimulus=60 * ms,
        batch=4,
    )
    model.calibrate(pictures[:50], hold=True)
    wanted, test = float(model.target_rate), pictures[-50:]
    before = np.mean((model.reconstruct(test) - test.reshape(50, -1)) ** 2)
    loose = model.copy()
    model["layer1.input_scale"] = loose["layer1.input_scale"] = model.input_scale / 3
    loose["layer1.hold_step"] = 0
    for one in (model, loose):
        one.learn(pictures[:600])
    assert model.gain != 0.15
    assert model.rates(pictures[400:600])["layer1"] == pytest.approx(wanted, rel=0.1)
    assert loose.rates(pictures[400:600])["layer1"] != pytest.approx(wanted, rel=0.1)
    assert np.mean((model.reconstruct(test) - test.reshape(50, -1)) ** 2) < before / 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"inputs": 48}, "has no rows and columns"),
        ({"fields": sp.Patches(7)}, "do not fit into the 6 x 8 places"),
        ({"hidden": [5, 5], "fields": [4, False], "pool": [2, 1]}, r"write \[1, 2\]"),
        ({"winners": 0}, "winners is 0"),
        ({"code": "poison"}, "did you mean 'poisson'"),
        ({"code": "t > 1 * ms"}, "never reads its sample"),
        ({"code": "rand() < rate"}, "units do not match"),
        ({"inputs": 48, "fields": None, "filter": "OnOff"}, "filters pictures"),
        ({"inputs": (40000, 40000, 3)}, "GB of memory"),
        ({"backend": "genn"}, "GeNN cannot express winners"),
    ],
)
def test_what_cannot_work_is_refused(settings, message):
    with pytest.raises(sp.InputError, match=message):
        sheet(**settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fields": sp.Patches(3, 2)}, "covers the last 1 row or the last 1 column"),
        ({"pool": 2}, "pool has no effect"),
        ({"winners": 5}, "winners of layer1 has no effect"),
        ({"code": "latency"}, "max_rate of input has no effect"),
    ],
)
def test_what_has_no_effect_gets_a_warning(settings, message):
    with pytest.warns(sp.SpncnWarning, match=message):
        sheet(**settings)


def test_the_readout_of_a_sheet_has_scikit_learns_optimum(digits):
    x, y = np.sqrt(digits[0][:600] * 16).astype("f4"), digits[1][:600]
    weights, intercept = fit_softmax(x, y, 0.05)
    truth = logistic(0.05, tol=1e-8, max_iter=5000).fit(x.astype(float), y)

    def cost(weights, intercept):
        chances = softmax(x @ weights.T + intercept, axis=1)[np.arange(600), y]
        return -np.log(chances).sum() + np.sum(weights**2) / (2 * 0.05)

    assert cost(weights, intercept) == pytest.approx(cost(truth.coef_, truth.intercept_), rel=1e-3)
    np.testing.assert_allclose(weights, truth.coef_, atol=0.05 * np.abs(truth.coef_).max())
