"""Holding a hierarchy's rates while it learns, and clamping its layers."""

import numpy as np
import pytest
from brian2 import Hz, ms
from helpers import assert_same_state

import spncn_brian as sp


def test_target_rates_are_kept_from_the_first_samples_that_are_learned():
    small = sp.data.load("digits").x_train[:90].reshape(-1, 8, 8) / 24
    images = small.repeat(3, 1).repeat(3, 2).reshape(len(small), -1)
    model = sp.SpNCN(576, [200, 80, 30], seed=2)
    before = model.W
    model.calibrate(images[:20], 10 * Hz, hold=True)
    assert model.samples_learned == 0 and all(map(np.array_equal, model.W, before))
    model.learn(images)
    rates = model.history.filter(like="_hz")
    np.testing.assert_allclose(rates[:20].mean(), 10, rtol=0.15)
    np.testing.assert_allclose(rates.mean(), 10, rtol=0.3)
    assert rates.to_numpy().max() < 50


def chain(inputs=6, hidden=(5, 3), **settings):
    """A long stimulus averages the clamped neurons' random phases away."""
    usual = {"backend": "numpy", "dt": 1 * ms, "stimulus": 1000 * ms, "max_rate": 100 * Hz}
    return sp.SpNCN(inputs, hidden, **usual | settings)


def test_a_pattern_predicts_the_rectified_product_of_the_weights():
    model = chain(gain=[0.5, 1.0], input_range=(0, 16), tau_trace=[10, 20] * ms, top_down=1)
    model["level2.gain"] = 2.0
    before, rates = model.copy(), np.array([[100, 0, 50], [0, 125, 0]])
    hidden = 2.0 * rates @ model["W2"].T
    assert (hidden < -20).any() and (hidden > 20).any()
    expected = 16 * 0.5 * hidden.clip(0) @ model["W1"].T / 100
    np.testing.assert_allclose(model.generate("layer2", rates * Hz), expected, atol=0.25)
    assert np.abs(expected).max() > 3
    assert_same_state(model, before)


def test_one_neuron_of_a_sheet_predicts_its_patch():
    model = chain((4, 4), [2], fields=sp.Patches(2, stride=2), gain=1.0)
    # Neurons 2 and 3 are the two features of the second place, at the top right.
    pictures = model.generate("layer1", "100 Hz", neurons=[2, 3]).reshape(2, 4, 4)
    expected = np.zeros((2, 4, 4))
    expected[:, :2, 2:] = model["W1"].T.reshape(2, 2, 2)
    np.testing.assert_allclose(pictures, expected, atol=0.02)


def test_a_layer_above_a_pooled_sheet_predicts_what_its_receptive_field_shows():
    model = chain((4, 4), [2, 2], fields=[sp.Patches(2, stride=2), None], pool=2, gain=1.0)
    model["W2"] = abs(model["W2"])
    pictures = model.generate("layer2", 400 * Hz, neurons=[0, 1])
    np.testing.assert_allclose(
        pictures, 4 * model.receptive_fields("layer2").reshape(2, 16), atol=0.04
    )


def test_a_spiking_prediction_is_that_of_the_layers_own_spikes():
    """The layer is made to fire every 10 ms, and then clamped to that rate."""
    timed = sp.Neuron(
        "dv/dt = (R * j - v) / (10*ms) + pace : 1",
        "v > 1",
        "v = 0",
        refractory=2 * ms,
        spike_width=2 * ms,
        parameters={"R": 20, "pace": 0 * Hz},
    )
    model = chain(3, [1], neuron=timed, prediction="spiking", homeostasis=False, tau_j=4 * ms)
    model["W1"], model["layer1.R"] = [[0.9], [0.4], [0]], 0
    model["prediction0.R"], model["layer1.pace"] = 30, 170 * Hz
    blank = np.zeros((1, 3))
    own = model.reconstruct(blank)
    assert own[0, 0] > own[0, 1] > 0.3
    clamped = model.generate("layer1", model.encode(blank)[0] / model.dt)
    np.testing.assert_allclose(clamped, own, atol=0.06)


def test_a_layer_that_predicts_two_inputs_generates_either():
    model = sp.Circuit(
        sp.Input("image", 4),
        sp.Input("digit", 2),
        sp.Layer("cortex", 3),
        [sp.Link("cortex", predicts=name) for name in ("image", "digit")],
        stimulus=10 * ms,
        backend="numpy",
    )
    assert model.generate("cortex", ["5 Hz"] * 3).shape == (1, 4)
    assert model.generate("cortex", 5 * Hz, neurons=1, of="digit").shape == (1, 2)


@pytest.mark.parametrize(
    ("layer", "rates", "neurons", "message"),
    [
        ("layer3", 5 * Hz, 0, "did you mean 'layer"),
        ("layer2", np.ones((2, 3)), None, "divide a code by model.dt"),
        ("layer2", np.ones((2, 5)) * Hz, None, "a row of 3 rates"),
        ("layer2", 5 * Hz, None, "one rate and the neurons"),
        ("layer2", 5 * Hz, [3], "from 0 to 2"),
        ("layer2", [5, -1, 0] * Hz, None, "from 0 to 1000 Hz"),
        ("layer2", [5, np.nan, 0] * Hz, None, "from 0 to 1000 Hz"),
    ],
)
def test_a_wrong_pattern_is_refused(layer, rates, neurons, message):
    with pytest.raises(sp.InputError, match=message):
        chain().generate(layer, rates, neurons=neurons)
