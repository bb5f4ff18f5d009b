import numpy as np
import pytest
from brian2 import ms, mV
from helpers import assert_same_state, on, small

import spncn_brian as sp


def mixed(backend="fast"):
    return small(
        [8, 6],
        neuron=sp.Izhikevich(),
        prediction=["spiking", "instant"],
        input_scale=60,
        backend=backend,
    )


@pytest.mark.parametrize("backend", [on("numpy"), on("cpp_standalone")])
def test_every_back_end_records_the_same(backend, images):
    names, units = (
        ["v", "e", "layer2.u", "layer2.bottom_up"],
        {"layer1": [5, 1], "prediction0": [3]},
    )
    ours, fast = (mixed(name).record(images[:2], names, units=units) for name in (backend, "fast"))
    assert ours.variables == [
        "layer1.v",
        "layer2.v",
        "prediction0.v",
        "input.err",
        "layer1.err",
        "layer2.u",
        "layer2.bottom_up",
    ]
    for name in ours.variables:
        np.testing.assert_allclose(np.asarray(ours[name]), np.asarray(fast[name]), atol=1e-9)
    for name in ours.populations:
        np.testing.assert_array_equal(ours.spikes(name), fast.spikes(name))


def test_a_recording_has_units_and_agrees_with_encode(images):
    model = mixed()
    seen = model.record(images[:2], ["v"], units=[5, 1], spikes={"layer1": [5, 1]})
    assert seen["layer1.v"].shape == (160, 2)
    assert abs(seen["layer1.v"][0, 0] + 70 * mV) < 1 * mV
    assert seen.t[-1] / ms == pytest.approx(40)
    counts = np.bincount(seen.spikes("layer1")[0], minlength=8)[[5, 1]]
    assert counts.sum() > 0
    np.testing.assert_allclose(counts, model.encode(images[:2])[0].sum(axis=0)[[5, 1]] * 80)
    spikes, values = seen.to_pandas()
    assert (spikes["population"] == "layer1").sum() == counts.sum()
    np.testing.assert_array_equal(values["layer1", "v", 1], np.asarray(seen["layer1.v"][:, 1]))


def test_elephant_reads_the_neo_export(images):
    statistics = pytest.importorskip("elephant.statistics")
    model = mixed()
    segment = model.record(images, ["layer1.v", "layer1.j", "layer1.u"]).to_neo()
    trains = [train for train in segment.spiketrains if train.annotations["population"] == "layer1"]
    rates = [float(statistics.mean_firing_rate(t).rescale("Hz")) if len(t) else 0 for t in trains]
    np.testing.assert_allclose(rates, model.encode(images)[0].mean(axis=0) / 0.00025)
    assert float(segment.analogsignals[0].rescale("mV")[0, 0]) == pytest.approx(-70, abs=1)
    assert float(segment.analogsignals[2].rescale("mV/ms")[0, 0]) == pytest.approx(-14, abs=1)


def test_wrong_names_and_units_are_refused(images):
    model = mixed()
    with pytest.raises(sp.InputError, match="no state variable 'volt'"):
        model.record(images, ["volt"])
    with pytest.raises(sp.InputError, match="from 0 to 5 for layer2"):
        model.record(images, units=[7])
    with pytest.raises(sp.InputError, match=r"layer1\.v"):
        model.record(images[:1], "v")["v"]


@pytest.mark.parametrize("backend", [on("fast"), on("numpy"), on("cpp_standalone")])
def test_subexpressions_and_weights_are_recorded_at_intervals_while_learning(backend, images):
    neuron = sp.Neuron(
        "dv/dt = (I - v) / (10*ms) : 1\nI = 0.3 * j : 1\nsince = t - lastspike : second",
        "v > 0.4",
        "v = 0",
        refractory="1 ms",
    )
    names, pairs = ["I", "j", "since", "W1", "E1"], [(11, 2), (0, 7)]
    full, sparse, plain = (small(neuron=neuron, backend=backend) for _ in range(3))
    every_step = full.record(images[:3], names, learning=True)
    seen = sparse.record(images[:3], names, learning=True, every="7.5 ms", units={"W1": pairs})
    plain.learn(images[:3])
    assert_same_state(sparse, plain, 1e-12)
    np.testing.assert_allclose(seen.t / ms, np.arange(0.25, 60, 7.5))
    np.testing.assert_allclose(seen["I"], 0.3 * every_step["j"][::30])
    np.testing.assert_array_equal(seen.spikes(), every_step.spikes())
    np.testing.assert_array_equal(seen["W1"], every_step["W1"][::30, (11, 0), (2, 7)])
    np.testing.assert_array_equal(every_step["W1"][0], small().W[0])
    np.testing.assert_allclose(seen["E1"], every_step["W1"][::30].transpose(0, 2, 1))
    assert np.ptp(seen["W1"], axis=0).min() > 0
    neurons, times = seen.spikes()
    steps = np.rint(times / (0.25 * ms)).astype(int)
    np.testing.assert_allclose(every_step["since"][steps, neurons] / ms, 0.25, atol=1e-9)
    assert seen.to_pandas()[1].shape == (8, 3 * 8 + 2 + 96)
    again = sp.Recording.from_arrays(seen.to_arrays())
    np.testing.assert_array_equal(again.t, seen.t)


def test_a_stream_may_be_recorded_in_pieces_at_the_end_of_each_sample(images):
    model, options = small(), {"every": "sample", "spikes": False}
    pieces = [model.record(images[k : k + 3], "count", start=k, **options) for k in (0, 3)]
    np.testing.assert_allclose(
        np.vstack([one["count"] for one in pieces]) / 80, model.encode(images)[0]
    )
    assert pieces[0].t / ms == pytest.approx([20, 40, 60])
