"""Reading and changing a model once it is made, and its control."""

import copy

import numpy as np
import pytest
from brian2 import ms, mV
from helpers import assert_same_state, on, small

import spncn_brian as sp


def test_variables_are_read_by_name_with_their_units(images):
    model = small([8, 5], neuron=[sp.Izhikevich(), sp.LIF()])
    assert model["layer1.v"][0] == -70 * mV
    assert model["layer2.tau_m"] == model["tau_m"] == 10 * ms
    assert model["level1.alpha"] == 0.001
    np.testing.assert_array_equal(model["level2.W"], model.W[1])
    np.testing.assert_array_equal(model["E2", 3], model.E[1][3])
    assert all(model[name] is not None for name in model.variables)
    with pytest.raises(ValueError, match="read-only"):
        model["W1"][0] = 0
    for name, message in (("v", "layer1.v or layer2.v"), ("layer1.vv", "did you mean 'layer1.v'")):
        with pytest.raises(sp.InputError, match=message):
            model[name]


@pytest.mark.parametrize("backend", [on("fast"), on("numpy")])
def test_assignments_equal_settings_and_survive_a_file(backend, images, tmp_path):
    R, start = np.linspace(0, 0.6, 8), np.linspace(0, 0.3, 8)

    def neuron(**changes):
        values = {"parameters": {"R": 0.3, "tau": "10 ms"}} | changes
        return sp.Neuron("dv/dt = (R * j - v) / tau : 1", "v > 0.4", "v = 0", **values)

    wanted = neuron(parameters={"R": R, "tau": "8 ms"}, initial={"v": start})
    expected = small(neuron=wanted, gain=0.2, rule=sp.STLRA(0.01), backend=backend)
    model = small(neuron=neuron(), backend=backend)
    model["layer1.R"], model["layer1.tau"], model["layer1.v"] = R, 8 * ms, start
    model["level1.gain"], model["level1.alpha"] = 0.2, 0.01
    model.save(tmp_path / "m.npz")
    model = sp.load(tmp_path / "m.npz")
    model.learn(images), expected.learn(images)
    assert_same_state(model, expected, 1e-12)
    assert "assigned 8 ms" in repr(model)


def test_a_lesion_is_one_line(images):
    model = small(gain=0.01)
    model.learn(images)
    model["E1"] = np.full((8, 12), 0.1)  # Every neuron fires, whatever the noise.
    assert model.encode(images)[0].sum(axis=0).min() > 0
    model["layer1.v_thr", :2] = np.inf
    model["layer1.input_scale", 2] = 0
    model["E1", 3] = 0
    model.calibrate(images, "50 Hz")
    silent = ~model.encode(images)[0].any(axis=0)
    assert silent.tolist() == [True] * 4 + [False] * 4
    assert model["W1", :, 3].any()


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("layer1.tau_m", 3, "is in second"),
        ("layer1.R", [1, 2], r"shape \(8,\)"),
        (("layer1.R", 9), 1, r"shape \(8,\)"),
        ("layer1.v", np.nan, "give numbers"),
        ("layer1.drive", 0, "follows from other things"),
        ("input.rate", 0, "follows from other things"),
        ("level1.alpha", [0, 1], "one number"),
    ],
)
def test_a_wrong_assignment_changes_nothing(key, value, message):
    model = small()
    with pytest.raises(sp.InputError, match=message):
        model[key] = value
    assert_same_state(model, small())


def test_set_keeps_what_was_learned_and_takes_effect(images):
    model = small([8, 5], between="silence")
    model.learn(images)
    before = model.copy()
    model["layer1.R"] = 0.9
    model.set(neuron=[sp.LIF(R=0.3), sp.LIF(R=0.4)], rule=sp.STLRA(0), homeostasis=False)
    model.set("level2", gain=0.3)
    assert (model["layer1.R"], model.settings["gain"]) == (0.3, [0.15, 0.3])
    for name in ("layer1.v_thr", "layer1.v", "layer1.lastspike", "input.mu", "W2"):
        np.testing.assert_array_equal(model[name], before[name])
    model.learn(images)
    np.testing.assert_allclose(model["W1"], before["W1"], atol=1e-15)
    np.testing.assert_array_equal(model["layer1.v_thr"], before["layer1.v_thr"])
    model.set(neuron=sp.Izhikevich(), dt="0.125 ms")
    assert model["layer1.v"][0] == -70 * mV
    for changes, message in (
        ({"hidden": [9, 5]}, "shapes"),
        ({"weight_scale": 2}, "how a model starts"),
        ({"gian": 1}, "did you mean 'gain'"),
    ):
        with pytest.raises(sp.InputError, match=message):
            model.set(**changes)
    assert model.settings["rule"]["alpha"] == 0


def test_a_circuit_sets_one_part_or_all_that_have_the_setting():
    layers = [sp.Layer(name, 3) for name in "ab"]
    model = sp.Circuit(sp.Input("x", 4), layers, [sp.Link(name, "x") for name in "ab"])
    model.set(gain=0.4, stimulus="50 ms")
    model.set("b", neuron=sp.Izhikevich())
    model.rule = sp.STLRA(0.5)
    assert [model[n] for n in ("a_x.gain", "b_x.gain", "b_x.alpha")] == [0.4, 0.4, 0.5]
    assert {"a.v_thr", "b.u", "b.bias"} <= set(model.variables)
    with pytest.raises(sp.InputError, match="a has no setting 'gain'"):
        model.set("a", gain=1)


def test_an_assignment_to_a_model_takes_effect_or_is_refused():
    model = small()
    model.max_rate, model.notes = "10 Hz", "mine"
    assert (model.settings["max_rate"], model.notes) == ("10 Hz", "mine")
    with pytest.raises(AttributeError, match=r"model\['level1.alpha'\]"):
        model.alpha = 0
    with pytest.raises(TypeError, match="assign weights by name"):
        model.W[0] = 0
    with pytest.raises(AttributeError, match="cannot be assigned"):
        model.W = []
    with pytest.raises(TypeError, match="frozen"):
        model.neuron.parameters["R"] = 1


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy, sp.SpNCN.copy])
def test_a_copy_shares_nothing(copied, images):
    model, expected = small(), small()
    model.learn(images[:2]), expected.learn(images[:2])
    other = copied(model)
    model.learn(images), model.set(gain=0.5)
    other.learn(images[2:]), expected.learn(images[2:])
    assert_same_state(other, expected)
    assert other.history.equals(expected.history)


def test_a_control_has_the_first_weights_the_stream_and_the_rates(images):
    stream = np.tile(images, (8, 1))
    model = small([20, 10], rule=sp.STLRA(0.01), input_scale=[1.0, 4.0])
    model.learn(stream)
    before, control = model.copy(), model.control(iter(stream))
    assert_same_state(model, before)
    for frozen, first in zip(control.W + control.E, 2 * small([20, 10]).W, strict=True):
        np.testing.assert_array_equal(frozen if frozen.shape == first.shape else frozen.T, first)
    assert control.samples_learned == 48
    assert control["layer1.v_thr"].std() > 0
    assert control.rates(stream) == pytest.approx(model.rates(stream), rel=0.05)
    in_pieces = None
    for until in (1, 7, 8, 30, 48):
        in_pieces = model.control(stream, until=until, resume=in_pieces)
    assert_same_state(in_pieces, control)


def test_a_readout_says_when_the_model_has_changed(images, tmp_path, recwarn):
    model, labels = small(), np.arange(6) % 2
    for change in (
        lambda: model.learn(images),
        lambda: model.set_weights(1, -model.W[0]),
        lambda: model.set(gain=0.5),
        lambda: model.calibrate(images, "40 Hz"),
    ):
        model.fit_readout(images, labels)
        model.predict(images)
        assert not [one for one in recwarn if "readout" in str(one.message)]
        change()
        model.save(tmp_path / "m.npz")
        with pytest.warns(sp.SpncnWarning, match="since its readout was fitted"):
            sp.load(tmp_path / "m.npz").predict(images)


def test_calibrate_names_a_neuron_that_fires_by_itself(images):
    neuron = sp.Neuron("dv/dt = (3 + j - v) / (10*ms) : 1", "v > 1", "v = 0")
    with pytest.raises(sp.ActivityError, match="Hz with no input"):
        small(neuron=neuron).calibrate(images, "3 Hz")


@pytest.mark.filterwarnings("ignore:The control has the weights")
def test_a_control_that_cannot_be_matched_says_whose_rate_it_wanted(images):
    model = small(weight_scale=1e-30)
    model.learn(images[:1])
    model["E1"] = small()["E1"]
    with pytest.raises(sp.ActivityError, match=r"nearest was 0 Hz\. That is the model's own rate"):
        model.control(images)
