import copy
import itertools
import os
import signal
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from brian2 import Hz, ms
from helpers import assert_same_state, rasters, small
from scipy import sparse

import spncn_brian as sp
from spncn_brian.backends.fast import products
from spncn_brian.plan.state import Derived
from spncn_brian.simulation import history


def learned(samples, **settings):
    model = small(**settings)
    model.learn(samples)
    return model


def test_a_seed_repeats_a_run_exactly(images):
    assert_same_state(learned(images), learned(images))
    assert not np.array_equal(learned(images).W[0], learned(images, seed=2).W[0])


@pytest.mark.parametrize("settings", [{}, {"between": "silence"}], ids=["reset", "carried"])
def test_evaluation_changes_nothing(settings, images):
    model, untouched = (learned(images, **settings) for _ in range(2))
    first = model.encode(images)[0]
    model.reconstruct(images), model.record(images[:1], ["v"]), model.build(images)
    np.testing.assert_array_equal(model.encode(images)[0], first)
    assert_same_state(model, untouched)
    model.learn(images), untouched.learn(images)
    assert_same_state(model, untouched)


def test_evaluating_a_new_model_does_not_change_how_it_rounds(images):
    looked_at, untouched = (small([70], dtype="float32") for _ in range(2))
    looked_at.encode(images)
    looked_at.learn(images), untouched.learn(images)
    np.testing.assert_array_equal(
        *(
            m._simulation.state.derived[Derived("W1", "WE", ("W1", "E1"))]
            for m in (looked_at, untouched)
        )
    )


def test_it_learns_real_digits_better_than_its_untrained_self(digits):
    x, y = digits
    model = sp.SpNCN(64, [200], seed=1, max_rate=250 * Hz, neuron=sp.LIF(R=0.15), stimulus=100 * ms)
    before = np.mean((model.reconstruct(x[:100]) - x[:100]) ** 2)
    model.learn(x[100:1000])
    assert np.mean((model.reconstruct(x[:100]) - x[:100]) ** 2) < 0.6 * before
    assert model.history["error"].iloc[-20:].mean() < 0.7 * model.history["error"].iloc[:3].mean()
    words = np.array(list("abcdefghij"))[y]
    model.fit_readout(x[100:1000], words[100:1000], C=0.1)
    assert np.mean(model.predict(x[:100]) != words[:100]) < 0.2


def test_input_spikes_have_the_rate_of_their_pixel():
    sample = np.linspace(0, 1, 12)
    neurons, times = small(max_rate="200 Hz").record(np.tile(sample, (500, 1))).spikes("input")
    expected = sample * 200 * 10
    assert (np.abs(np.bincount(neurons, minlength=12) - expected) <= 4 * np.sqrt(expected)).all()
    assert 0 <= times.min() < times.max() < 10_000 * ms


@pytest.mark.parametrize("trace", ["add", "set"])
def test_a_perfect_prediction_reconstructs_to_one(trace):
    model = small(trace=trace, max_rate="60 Hz", stimulus="50 ms")
    # The trace is recorded after its jump, and so one step before the error is taken from it.
    z = model.record(np.ones((400, 12)), "input.z")["input.z"]
    assert z.mean() * 200 == pytest.approx(model["input.full_prediction"], rel=0.03)


def test_every_kind_of_container_gives_the_same_weights(images, tmp_path):
    pixels = np.round(images * 255).astype(np.uint8)
    np.save(tmp_path / "x.npy", pixels)
    expected = learned(pixels)
    for samples in (
        pixels / 255,
        (pixels / 255).astype(np.float32),
        pd.DataFrame(pixels),
        np.load(tmp_path / "x.npy", mmap_mode="r"),
        pixels.reshape(6, 3, 4),
        (pixels / 255).tolist(),
        (row.reshape(3, 4) for row in pixels),
        sparse.coo_matrix(pixels),
    ):
        assert_same_state(learned(samples), expected)
    assert_same_state(learned(pixels.astype(float), input_range=(0, 255)), expected)
    assert_same_state(learned(pixels[0].reshape(3, 4)), learned(pixels[:1]))
    assert expected.encode(pixels[:0])[0].shape == (0, 8)
    np.testing.assert_allclose(
        expected.reconstruct(pixels), 255 * expected.reconstruct(pixels / 255)
    )


@pytest.mark.parametrize("backend", ["fast", "numpy"])
def test_recorded_spikes_stand_in_for_poisson_input(backend, images):
    neo = pytest.importorskip("neo")
    poisson = small(backend=backend)
    steps, indices = np.nonzero(rasters(poisson, images[:3])["input"])
    times = steps * 0.25
    trains = [neo.SpikeTrain(times[indices == n] + 7, 67, "ms", t_start=7) for n in range(12)]
    each = [
        sp.Spikes(indices[at], times[at] % 20 * ms) for n in range(3) for at in [times // 20 == n]
    ]
    for spikes in ((indices, times * ms), trains, each):
        np.testing.assert_array_equal(learned(spikes, backend=backend).W[0], poisson.W[0])


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.zeros((3, 13)), "13 values.*12 inputs"),
        (iter([np.zeros(12), np.zeros(5)]), "Sample 1 has 5 values"),
        (np.where(np.arange(36).reshape(3, 12) == 29, np.nan, 0), "Sample 2 has nan at input 5"),
        (np.full((2, 12), "a"), "text"),
        ("digits.csv", "data.load"),
        (([12], [1] * ms), "index 12"),
    ],
)
def test_bad_samples_are_named(samples, message):
    model = small()
    with pytest.raises(sp.InputError, match=message):
        model.learn(samples)
    assert model.samples_learned == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tau_j": 2}, "such as '10 ms'"),
        ({"tau_j": "2 mV"}, "such as '10 ms'"),
        ({"tauj": "2 ms"}, "did you mean 'tau_j'"),
        ({"dt": "__import__('os')"}, "give a finite number"),
        ({"gain": [1, 2]}, "2 entries for 1 hidden"),
        ({"prediction": "spike"}, "did you mean 'spiking'"),
        ({"backend": "gpu"}, "choose from fast"),
        ({"dtype": "int8"}, "dtype"),
        ({"interval": "5 ms"}, "set between"),
        ({"hidden": [10**6]}, r"needs about [\d,.]+ GB"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(sp.InputError, match=message):
        small(**settings)


def test_values_outside_the_range_are_clipped_with_a_warning(images):
    with pytest.warns(sp.SpncnWarning, match="input range of 0 to 1"):
        model = learned(images * 255, input_range=(0, 1))
    assert_same_state(model, learned(np.minimum(images * 255, 1)))
    with pytest.warns(sp.SpncnWarning, match="input range of 0 to 1"):
        model = learned(images * 1.5)
    assert_same_state(model, learned(np.minimum(images * 1.5, 1)))


@pytest.mark.parametrize("scale", [255, -3])
def test_values_far_outside_the_default_range_are_refused(images, scale):
    with pytest.raises(sp.InputError, match=r"far outside the default.*set input_range"):
        learned(images * scale)


def test_a_runaway_is_reported_within_a_few_samples(images):
    with pytest.raises(
        sp.ActivityError, match=r"Layer 2 ran away to \d+ Hz at sample [0-3] .*input_scale"
    ):
        learned(np.tile(images, (50, 1)), hidden=[7, 5], input_scale=[4, 1e5], rate_limit="250 Hz")


@pytest.mark.filterwarnings("ignore:Layer 1 has been silent")
def test_firing_between_samples_loses_none_of_them(images):
    late = sp.Neuron("dv/dt = j / ms : 1", threshold="t > 25*ms", reset="v = 0", refractory="3 ms")
    stream = np.tile(images, (3, 1))
    model = learned(stream, neuron=late, between="silence", interval="20 ms", rate_limit="10 Hz")
    assert model.samples_learned == len(model.encode(stream)[0]) == len(stream)


def test_a_trial_that_runs_away_does_not_depend_on_the_pace(images):
    stream = np.vstack([np.zeros((2, images.shape[1])), images, images])
    model = small(input_scale=1e5, rate_limit="100 Hz")
    first, second = (model.rates(stream)["layer1"] for _ in range(2))
    assert first == second == model.rates(stream[:3])["layer1"] > 100 / 3


def test_a_silent_layer_is_reported_within_ten_samples(images):
    with pytest.warns(
        sp.SpncnWarning, match=r"Layer 1 has been silent \(0 Hz\).*sample 9.*input_scale"
    ):
        learned(np.tile(images, (2, 1)), input_scale=1e-6)


def test_a_layer_that_falls_silent_again_is_reported_once(images):
    stream = np.tile(np.vstack([np.zeros((10, images.shape[1])), images]), (3, 1))
    with pytest.warns(sp.SpncnWarning, match="silent") as caught:
        model = learned(stream)
    assert model.encode(images)[0].any()
    assert sum("silent" in str(one.message) for one in caught) == 1


@pytest.mark.parametrize("backend", ["fast", "numpy"])
def test_nan_is_reported(backend, images):
    neuron = sp.Neuron("dv/dt = (sqrt(j) - v) / (5*ms) : 1", "v > 1", "v = 0")
    with pytest.raises(
        sp.ActivityError, match=r"layer1.v is not a number.* in neuron \d.* ms of sample"
    ):
        learned(images, neuron=neuron, backend=backend)


def test_calibrate_finds_each_layers_rate(images):
    model = small([30, 20], neuron=[sp.LIF(), sp.LIF(R=1e-3)], input_scale=1.0)
    samples = np.tile(images, (5, 1))
    scales = model.calibrate(samples, [20 * Hz, 40 * Hz])
    np.testing.assert_allclose(
        [c.mean() / 0.00025 for c in model.encode(samples)], [20, 40], rtol=0.05
    )
    assert model.settings["input_scale"] == scales
    with pytest.raises(sp.ActivityError, match="No input_scale makes layer 1"):
        model.calibrate(samples, 5000 * Hz)


def test_an_interrupt_leaves_a_whole_model(images, monkeypatch):
    prepare = products.prepare
    monkeypatch.setattr(
        products, "prepare", lambda *a: (os.kill(os.getpid(), signal.SIGINT), prepare(*a))
    )
    model = small()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    with pytest.raises(KeyboardInterrupt):
        model.learn(itertools.cycle(images))
    monkeypatch.setattr(products, "prepare", prepare)
    assert_same_state(model, learned(images[: model.samples_learned]))
    assert model.samples_learned > 0


@pytest.mark.slow
def test_memory_does_not_grow_with_the_stream(images, monkeypatch):
    monkeypatch.setattr("spncn_brian.pacing._JOB_VALUES", 2000)
    model = learned(images)

    def peak(count):
        tracemalloc.start()
        model.learn(itertools.islice(itertools.cycle(images), count))
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(30_000) < 30_000 * 12 * 4  # less than the samples alone would take


def test_the_history_holds_the_means_of_its_bins():
    rows, sums = np.random.default_rng(0).random((1030, 2)), history.History(layers=1, links=0)
    sums.add(0, rows[:, 0], rows[:, 1:], rows[:, :0])
    table = sums.table(1030, ["layer1"], [])
    assert list(table.index[[0, -1]]) == [8, 1030]
    np.testing.assert_allclose(table, [rows[n : n + 8].mean(axis=0) for n in range(0, 1030, 8)])


def test_weights_are_read_only_and_can_be_set(images):
    model = learned(images)
    with pytest.raises(ValueError, match="read-only"):
        model.W[0][0, 0] = 1
    fresh, copied = small(), copy.deepcopy(model)
    fresh.set_weights(1, 10 * model.W[0] / np.linalg.norm(model.W[0], axis=0), np.zeros((8, 12)))
    np.testing.assert_allclose(np.linalg.norm(fresh.W[0], axis=0), 1)
    assert not fresh.encode(images)[0].any()
    copied.learn(images), model.learn(images)
    assert_same_state(copied, model)


def test_a_model_describes_itself():
    model = small([8, 5], neuron=[sp.LIF(), sp.Izhikevich()], prediction=["spiking", "instant"])
    assert "layer2   5 Izhikevich(a=20 Hz" in repr(model)
    latex = model._repr_latex_()
    assert r"\frac{dv}{dt}" in latex
    assert r"\tau_{\mathrm{m}}" in latex
    assert latex.count("{") == latex.count("}")
