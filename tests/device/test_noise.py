"""The device's noise has the right statistics, and follows Brian2's seeds and stored states."""

import brian2 as b2
import numpy as np
import pytest
from brian2 import Hz, Network, NeuronGroup, StateMonitor, ms
from on_device import on_device
from scipy import stats


@pytest.fixture(autouse=True)
def device():
    with on_device(fallback=False):
        b2.seed(1)
        yield


def noisy():
    groups = [
        NeuronGroup(
            5,
            "dv/dt = xi / ms**0.5 : 1",
            threshold="rand() < 0.5",
            reset="v = randn()",
            method="euler",
        )
        for _ in "ab"
    ]
    monitors = [StateMonitor(group, "v", True) for group in groups]
    return Network(groups, monitors), monitors


def traces(*durations, **options):
    network, monitors = noisy()
    for duration in durations:
        network.run(duration * ms, namespace={}, **options)
    return np.array([monitor.v[:] for monitor in monitors])


@pytest.mark.parametrize("seed", [b2.seed, np.random.seed])
def test_a_seed_fixes_the_noise_however_the_run_is_cut(seed):
    seed(3)
    whole = traces(2)
    assert len(np.unique(whole[:, :, 1:])) == whole[:, :, 1:].size
    assert not np.array_equal(traces(2), whole)
    seed(3)
    np.testing.assert_array_equal(traces(0.7, 1.3, profile=True), whole)


def test_restore_gives_fresh_noise_unless_it_is_told_otherwise():
    network, (monitor, _) = noisy()
    network.run(1 * ms, namespace={})
    network.store()
    found = []
    for same in (False, False, True):
        network.restore(restore_random_state=same)
        network.run(1 * ms, namespace={})
        found.append(monitor.v[:, -1].tolist())
    assert found[0] == found[2] != found[1]


def test_distributions():
    group = NeuronGroup(20000, "u : 1\nz : 1\nk : integer\nfew : 1\nmany : 1\nshared : 1 (shared)")
    group.run_regularly("shared = rand()\nu = rand()\nz = randn()\nk = poisson(3.5)")
    inputs = [
        b2.PoissonInput(group, name, 1000, rate * Hz, 1)
        for name, rate in (("few", 20), ("many", 500))
    ]
    Network(group, inputs).run(0.1 * ms, namespace={})
    assert stats.kstest(group.u[:], "uniform").pvalue > 0.001 and 0 < group.shared[:] < 1
    assert stats.kstest(group.z[:], "norm").pvalue > 0.001
    assert stats.kstest(group.many[:], stats.norm(50, 47.5**0.5).cdf).pvalue > 0.001
    for counts, law in ((group.k[:], stats.poisson(3.5)), (group.few[:], stats.binom(1000, 0.002))):
        found = np.bincount(np.minimum(counts, 8).astype(int))
        assert stats.chisquare(found, 20000 * np.r_[law.pmf(range(8)), law.sf(7)]).pvalue > 0.001


def test_poisson_neurons_and_unreliable_synapses():
    source = b2.PoissonGroup(200, "(i % 2) * 100 * Hz")
    target = NeuronGroup(50, "n : 1")
    synapses = b2.Synapses(source, target, on_pre="n += int(rand() < 0.25)")
    synapses.connect("i != j")
    spikes = b2.SpikeMonitor(source)
    Network(source, target, synapses, spikes).run(500 * ms, namespace={})
    assert spikes.count[::2].sum() == 0 and spikes.num_spikes == pytest.approx(5000, abs=250)
    assert target.n[:].mean() == pytest.approx(spikes.num_spikes / 4, rel=0.02)
    assert target.n[:].std() == pytest.approx((spikes.num_spikes * 3 / 16) ** 0.5, rel=0.3)
