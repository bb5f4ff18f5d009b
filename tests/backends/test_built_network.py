"""The network that `build` gives goes on from where the model is."""

import brian2 as b2
import numpy as np
import pytest
from brian2 import ms

import spncn_brian as sp
from spncn_brian.backends.brian import open_network


def with_spikes_in_flight():
    source = sp.Population("source", 5, neuron=sp.Neuron("", "t < ms and rand() < 0.5"))
    target = sp.Population("target", 5, neuron=sp.Neuron("got : 1"))
    delayed = sp.Projection(
        "source", "target", name="slow", on_pre="got_post += 1", connect="j == i", delay=3 * ms
    )
    model = sp.Circuit(source, target, delayed, stimulus=2 * ms, between="silence", interval=0 * ms)
    model.learn([sp.Trial()])
    return model


@pytest.mark.numpy
def test_spikes_in_flight_arrive():
    model = with_spikes_in_flight()
    network = model.build()
    network.run(2 * ms, namespace={})
    assert not model["target.got"].any()
    model.learn([sp.Trial()])
    assert model["target.got"].sum() > 3
    np.testing.assert_array_equal(network["target"].got[:], model["target.got"])


def test_a_device_that_cannot_take_them_is_refused(monkeypatch):
    monkeypatch.setattr(open_network, "get_device", lambda: b2.all_devices["cpp_standalone"])
    with pytest.raises(sp.InputError, match="slow has spikes in flight"):
        with_spikes_in_flight().build()


@pytest.mark.numpy
@pytest.mark.filterwarnings("error:overflow encountered")
def test_float32_runs_without_an_overflow_warning():
    cells = sp.Population("cells", 2, neuron=sp.Neuron("dv/dt = (1 - v) / (5*ms) : 1"))
    network = sp.Circuit(cells, dtype="float32").build()
    network.run(1 * ms, namespace={})
    np.testing.assert_allclose(network["cells"].v[:], 1 - 0.95**4, rtol=1e-6)
