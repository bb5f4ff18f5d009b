"""Random sparse networks, written in plain Brian2, must run alike once they are imported."""

import brian2 as b2
import numpy as np
import pytest
from brian2 import ms
from helpers import seeds
from randomised_networks import random_network

import spncn_brian as sp


@seeds(4)
@pytest.mark.parametrize("backend", ["fast", "numpy"])
def test_a_randomised_network_runs_as_in_brian2(backend, seed):
    network, groups = random_network(seed)
    circuit, start = sp.from_brian(network, backend=backend), network.t
    simulator = sp.Simulator(circuit, learning=True)
    simulator.run(13.3 * ms)
    circuit.copy()  # This puts the spikes in flight away, and takes them up again.
    simulator.run(16.7 * ms)
    monitors = [b2.SpikeMonitor(group) for group in groups]
    network.add(monitors)
    network.run(30 * ms, namespace={})
    assert sum(monitor.num_spikes for monitor in monitors) > 5
    for monitor in monitors:
        neurons, times = simulator.recording.spikes(monitor.source.name)
        np.testing.assert_array_equal(neurons, monitor.i)
        np.testing.assert_allclose((times + start) / ms, monitor.t / ms, atol=1e-9)
    for owner in network.objects:
        if isinstance(owner, b2.NeuronGroup | b2.Synapses):
            for name in {"v", "g", "ca", "w", "x", "a", "b", "used", "seen"}:
                if name in {**owner.equations, **(getattr(owner, "event_driven", None) or {})}:
                    ours, theirs = circuit[f"{owner.name}.{name}"], getattr(owner, name)[:]
                    np.testing.assert_allclose(np.asarray(ours), np.asarray(theirs), 1e-9, 1e-12)
