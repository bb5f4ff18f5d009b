"""Threads change no bit of a run, and sorted copies of the synapses never go stale."""

import multiprocessing
import threading

import brian2 as b2
import numpy as np
import pytest
from brian2 import Hz, Network, NeuronGroup, SpikeMonitor, StateMonitor, Synapses, ms
from helpers import seeds
from hypothesis import given
from hypothesis import strategies as st
from on_device import assert_as_in_brian2, on_device, state_of
from randomised_networks import random_network

from spncn_brian import machine
from spncn_brian.device.step import Step
from spncn_brian.engine import routes
from spncn_brian.errors import TooLarge

STDP = """w : 1
da/dt = -a / (10*ms) : 1 (event-driven)
db/dt = -b / (15*ms) : 1 (event-driven)"""


def assert_the_same_on_any_threads(network, duration=10 * ms):
    """Make two runs on one thread and then on changing numbers of them."""
    states = []
    with on_device():
        network.store()
    for thread_counts in ((1, 1), (3, 2)):
        network.restore()
        for threads in thread_counts:
            with on_device(threads=threads, fallback=False):
                b2.seed(1)
                network.run(duration, namespace={})
        states.append(state_of(network))
    np.testing.assert_equal(*states)


def cells(size=300, noise=""):
    group = NeuronGroup(
        size,
        f"dv/dt = (drive + g - v) / (5*ms) {noise} : 1 (unless refractory)\n"
        "dg/dt = -g / (3*ms) : 1\ndrive : 1\nreceived : 1",
        threshold="v > 1",
        reset="v = 0",
        refractory=1 * ms,
        method="euler",
        namespace={},
        name="cells",
    )
    group.drive = 1.1 + np.random.default_rng(0).random(size)
    return group


def with_own_delays():
    group = cells()
    synapses = Synapses(group, group[30:], "w : 1", on_pre="g += w", name="synapses")
    random = np.random.default_rng(1)
    synapses.connect(i=random.integers(300, size=3000), j=random.integers(270, size=3000))
    synapses.w, synapses.delay = random.normal(0, 0.1, 3000), 3 * random.random(3000) * ms
    return Network(group, synapses, SpikeMonitor(group, name="spikes"))


@seeds(3)
def test_a_random_network_does_not_depend_on_the_threads(seed):
    with on_device():
        network, groups = random_network(seed, scale=20)
        network.add(SpikeMonitor(groups[0], "g"), StateMonitor(groups[-1], "v", [1, 100]))
    assert_the_same_on_any_threads(network)


def test_noise_matrices_and_pooled_traces_do_not_depend_on_the_threads():
    with on_device():
        group = cells(noise="+ 0.1 * xi / sqrt(5*ms)")
        plastic = Synapses(
            group[:200],
            group[50:],
            STDP,
            on_pre="g += 0.01 * w; a += 0.1; w -= 0.1 * b",
            on_post="b += 0.05; w += 0.01 * a",
            delay=2 * ms,
        )
        plastic.connect(p=0.2)
        dense = Synapses(group, group, "u : 1\nreceived_post = u * v_pre : 1 (summed)", "u += 1")
        dense.connect()
        plastic.w, dense.u = 1, "rand()"
        drive = b2.PoissonInput(group, "g", 10, 50 * Hz, 0.05)
        network = Network(group, plastic, dense, drive, SpikeMonitor(group, name="spikes"))
    assert_the_same_on_any_threads(network, duration=100 * ms)
    assert network["spikes"].num_spikes > 5000


def test_a_usual_step_has_two_stages(monkeypatch):
    tasks, compile_step = [], Step.compile
    monkeypatch.setattr(Step, "compile", lambda *given: tasks.extend(compile_step(*given)) or tasks)
    with on_device(threads=2):
        with_own_delays().run(1 * ms, namespace={})
    stages = {task.owner.name: task.stage for task in tasks if task.stage}
    assert stages["cells_stateupdater"] < stages["synapses_pre"] == stages["cells_spike_resetter"]
    assert len(set(stages.values())) == 2 and "spikes" not in stages


@pytest.mark.parametrize("when", ["between runs", "in a callback", "in a report"])
def test_weights_that_change_through_a_view_are_used(when):
    def script():
        network = with_own_delays()
        weights = network["synapses"].variables["w"].get_value()
        network.run(10 * ms, namespace={})

        def change(*_):
            weights[::2] = 0.2

        if when == "between runs":
            change()
        elif when == "in a callback":
            network.add(b2.NetworkOperation(lambda: change(), dt=7 * ms))
        network.run(10 * ms, report=change if when == "in a report" else None, namespace={})
        return network

    assert_as_in_brian2(script)


def spikes_of_a_run(network):
    network.run(10 * ms, namespace={})
    return network["spikes"].num_spikes


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_process_that_is_forked_in_a_callback_finishes_its_run():
    context = multiprocessing.get_context("fork")
    counts = context.SimpleQueue()
    with on_device(threads=2):
        network, children = with_own_delays(), []

        @b2.network_operation(dt=100 * ms)
        def fork():
            fork.active = False
            network.remove(fork)
            children.append(context.Process(target=lambda: counts.put(spikes_of_a_run(network))))
            children[0].start()

        network.add(fork)
        assert spikes_of_a_run(network) == counts.get() > 100
    children[0].join()


def test_no_thread_outlives_a_run_that_fails():
    before = threading.active_count()
    with on_device(threads=3):
        network, during = with_own_delays(), []
        network.add(b2.NetworkOperation(lambda: during.append(threading.active_count()) or 1 / 0))
        with pytest.raises(ZeroDivisionError):
            network.run(1 * ms, namespace={})
    assert (during, threading.active_count()) == ([before + 2], before)


def test_synapses_that_would_not_fit_are_refused_before_they_are_sorted(monkeypatch):
    with on_device():
        group = NeuronGroup(2000, "v : 1", threshold="False")
        synapses = Synapses(group, group, "w : 1", on_pre="v += w")
        synapses.connect()
        synapses.delay = np.arange(len(synapses)) % 2 * ms
        monkeypatch.setattr(machine, "memory_limit", lambda: 10**8)
        with pytest.raises(TooLarge, match=r"GB in use.*may use 0.1 GB; make the network smaller"):
            Network(group, synapses).run(1 * ms, namespace={})


@given(st.integers(0, 2**32), st.integers(0, 400), st.integers(1, 4), st.booleans())
def test_routes_sort_by_sender_then_tile_then_delay(seed, count, tiles, is_in_order):
    random = np.random.default_rng(seed)
    near, targets, lags = random.integers([5, 0, 0], [25, 200, 4], (count, 3)).T.astype(np.int32)
    near = np.sort(near) if is_in_order else near
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(routes, "_CHUNK", 32)
        found = routes.find_routes(
            near, range(5, 25), lags, routes.Tiling(range(200), tiles, targets)
        )
    tile = np.searchsorted(routes.share_edges(200, tiles), targets, "right") - 1
    order = found.order if len(found.order) else np.arange(count)
    np.testing.assert_array_equal(order, np.lexsort([lags, tile, near]))
    sizes = np.diff(found.bundles[:, 1])
    np.testing.assert_array_equal(np.repeat(found.bundles[:-1, 0], sizes), lags[order])
    of_bundles = np.repeat(np.arange(20 * tiles), np.diff(found.starts))
    np.testing.assert_array_equal(np.repeat(of_bundles, sizes), ((near - 5) * tiles + tile)[order])
