"""A model stays true after it has been changed."""

import brian2
import numpy as np
import pytest
from helpers import on, small

import spncn_brian as sp
from spncn_brian.machine import MEMORY_SHARE

X = np.random.default_rng(0).random((12, 12))
LESIONS = [("layer1.v_thr", np.inf), ("layer1.input_scale", 0), ("layer1.R", 0)]


@pytest.mark.parametrize("settings", [{}, {"batch": 4}, {"winners": 2}])
@pytest.mark.parametrize(("name", "value"), LESIONS)
def test_the_survivors_of_a_lesion_keep_their_mean_threshold(name, value, settings, tmp_path):
    model = small(**settings)
    model[name, :4] = value
    model.save(tmp_path / "model.npz")
    model = sp.load(tmp_path / "model.npz")
    assert not np.isin(model.record(X, learning=True).spikes("layer1")[0], range(4)).any()
    thresholds = model["layer1.v_thr"]
    assert thresholds[4:].std() > 1e-4
    assert thresholds[4:].mean() == pytest.approx(0.4, abs=1e-12)
    assert (thresholds[:4] == (np.inf if value else 0.4)).all()


def test_a_lesion_can_be_taken_back():
    healed, whole = small(), small()
    healed["layer1.v_thr", :4] = np.inf
    healed["layer1.v_thr"] = 0.4
    healed.learn(X), whole.learn(X)
    np.testing.assert_allclose(healed["layer1.v_thr"], whole["layer1.v_thr"], atol=1e-12)


@pytest.mark.parametrize("backend", [on("numpy"), on("cpp_standalone")])
def test_a_lesion_is_the_same_on_every_back_end(backend):
    fast, other = small(winners=2), small(winners=2, backend=backend)
    for model in (fast, other):
        model["layer1.v_thr", :4] = np.inf
        model.learn(X[:3])
    for name in ("layer1.v_thr", "W1"):
        np.testing.assert_allclose(other[name], fast[name], atol=1e-9)


@pytest.mark.parametrize("learned_before", [0, 3])
def test_the_control_has_the_lesion(learned_before):
    model = small()
    model.learn(X[:learned_before])
    model["layer1.v_thr", :4] = np.inf
    model.learn(X[learned_before:])
    (codes,) = model.control(X).encode(X)
    assert not codes[:, :4].any() and codes.any()


def test_the_control_starts_from_the_latest_threshold():
    model = small()
    model["layer1.v_thr"] = 0.3
    assert model.control(X[:1])["layer1.v_thr"].mean() == pytest.approx(0.3)
    model.set(neuron=sp.LIF(v_thr=0.5))
    assert model.control(X[:1])["layer1.v_thr"].mean() == pytest.approx(0.5)


def test_the_control_has_the_weights_that_the_model_began_with(tmp_path):
    model, start = small(), np.random.default_rng(1).random((12, 8)) / 4
    model.set_weights(1, start)
    model.learn(X), model.save(tmp_path / "model.npz")
    control = sp.load(tmp_path / "model.npz").control(X)
    np.testing.assert_array_equal(control["W1"], start)
    np.testing.assert_array_equal(control["E1"], start.T)
    model["W1", :, 0] = 0
    with pytest.warns(sp.SpncnWarning, match="weights with which W1 began"):
        model.control(X)


@pytest.mark.parametrize("settings", [{}, {"batch": 2}, {"backend": "numpy"}])
def test_a_learning_rate_of_zero_leaves_long_weights_alone(settings):
    model = small(rule=sp.STLRA(alpha=0), **settings)
    model["W1"] = 0.5
    model.learn(X[:2])
    assert (model["W1"] == 0.5).all()
    model["level1.alpha"] = 1e-6
    model.learn(X[:2])
    np.testing.assert_allclose(np.linalg.norm(model["W1"], axis=0), 1)


@pytest.mark.filterwarnings("ignore:In .* the rule is not linear")
def test_a_variable_of_the_synapses_keeps_what_is_assigned():
    model = small(rule=sp.Rule("tag += 1\nW += eta * err_post", model="eta : 1\ntag : 1"))
    model["level1.eta"] = 0.01
    model["level1.tag"] = 3
    model.learn(X[:2])
    assert (model["level1.eta"] == 0.01).all() and (model["level1.tag"] == 3).all()


def test_a_readout_must_be_finite():
    with pytest.raises(sp.InputError, match="finite"):
        small().set_readout(np.full((2, 8), np.nan), [0, 0], [0, 1])


def test_a_refused_learn_says_how_far_it_came():
    model, stream = small(), np.tile(X, (20, 1))
    stream[200, 3] = np.nan
    with pytest.raises(sp.InputError, match="Sample 200") as error:
        model.learn(stream)
    assert f"learned the first {model.samples_learned} samples" in str(error.value)


def test_what_is_too_large_is_refused_for_its_cause(monkeypatch):
    monkeypatch.setenv(MEMORY_SHARE, "0.3")
    parts = sp.Input("x", 16), sp.Layer("cortex", 100), sp.Link("cortex", predicts="x")
    with pytest.raises(sp.InputError, match="shorten the delay of ahead"):
        sp.Circuit(*parts, sp.Link("cortex", "x", name="ahead", delay="2000 s"), between="silence")
    model = sp.SpNCN(4000, [5], stimulus="120 s", dt="1 ms")
    with pytest.raises(sp.InputError, match="fewer units or a longer time"):
        model.record(np.zeros(4000), "input.z")
    with pytest.raises(sp.InputError, match="shorten stimulus"):
        model.encode(([3], [1.0] * brian2.ms))


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("tau = u * second : second\nu : 1 (linked)", r"\(linked\) is not supported"),
        ("tau : second", "divides by tau, which is 0"),
    ],
)
def test_a_neuron_is_refused_for_the_true_cause(more, cause):
    with pytest.raises(sp.InputError, match=cause):
        small(neuron=sp.Neuron(f"dv/dt = (j - v) / tau : 1\n{more}", "v > 1", "v = 0"))


def spikes_of(objects, network):
    monitor = brian2.SpikeMonitor(objects["layer1"])
    start = network.t
    network.add(objects.objects if network is not objects else (), monitor)
    network.run(40 * brian2.ms)
    return np.c_[monitor.i[:], np.rint((monitor.t[:] - start) / (0.25 * brian2.ms))]


def test_a_built_model_runs_alike_in_a_network_that_has_already_run():
    model, running = small(), brian2.Network(brian2.NeuronGroup(1, "v : 1"))
    running.run(100 * brian2.ms)
    alone = model.build(X[:2])
    expected = spikes_of(alone, alone)
    assert len(expected) > 10
    np.testing.assert_array_equal(spikes_of(model.build(X[:2]), running), expected)


def test_a_model_that_is_built_without_samples_runs_without_a_break():
    network = small().build(learning=False)
    network["input"].rate = 300 * brian2.Hz
    network.add(monitor := brian2.StateMonitor(network["input"], "z", record=True))
    network.run(30 * brian2.ms)
    trace = monitor.z.mean(axis=0)
    assert trace.max() > 1 and (trace[1:] >= 0.99 * trace[:-1]).all()


def test_a_control_need_not_match_a_silent_layer():
    model = small([8, 5], input_scale=[6.0, 1e-6], homeostasis=False)
    with pytest.warns(sp.SpncnWarning, match="Layer 2 fires below 0.1 Hz"):
        control = model.control(X)
    assert control.rates(X)["layer1"] == pytest.approx(model.rates(X)["layer1"], rel=0.1)
