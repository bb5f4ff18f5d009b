"""Whatever a script changes between runs or in a callback acts as it does in Brian2."""

import gc
import os
import signal
import weakref

import brian2 as b2
import numpy as np
import pytest
from brian2 import Network, NeuronGroup, SpikeMonitor, StateMonitor, Synapses, ms, mV
from brian2.devices.device import reset_device
from helpers import seeds
from on_device import assert_as_in_brian2, on_device
from randomised_networks import random_network

import spncn_brian as sp
from spncn_brian.engine import calls


def small_network():
    group = NeuronGroup(
        8,
        "dv/dt = (2 + 0.1 * i - v) / tau : 1",
        threshold="v > 1",
        reset="v = 0",
        method="euler",
        name="cells",
    )
    synapses = Synapses(group, group, "w : 1", on_pre="v += w", name="synapses")
    synapses.connect("i < j")
    synapses.w, synapses.delay = 0.05, "(1 + 0.3 * j) * ms"
    monitors = SpikeMonitor(group, name="spikes"), StateMonitor(group, "v", [0, 7], name="trace")
    return Network(group, synapses, monitors)


def run(network, milliseconds, tau=3 * ms, **options):
    network.run(milliseconds * ms, namespace={"tau": tau}, **options)


@seeds(6)
@pytest.mark.filterwarnings("ignore:With the longer dt")
def test_a_randomised_script_runs_as_in_brian2(seed):
    def script():
        network, groups = random_network(seed)
        random, seen = np.random.default_rng(seed), {}
        synapses = [obj for obj in network.sorted_objects if isinstance(obj, Synapses)]
        spikes = SpikeMonitor(groups[0], "g")
        trace = StateMonitor(groups[-1], "v", [1, 4], dt=0.5 * ms)

        def pick(choices):
            return choices[random.integers(len(choices))]

        def assign():
            pick(groups).v = "0.9 * v + 0.01 * i"

        def assign_through_a_view():
            pick(groups).variables["drive"].get_value()[::2] += 0.1

        def look():
            seen[f"look {len(seen)}"] = [
                np.asarray(network.t_).item(),
                len(spikes.t),
                trace.v.shape[1],
                *spikes.g[-2:],
            ]

        def change_a_constant():
            pick(groups).namespace["tau"] = pick([6, 9, 14]) * ms

        def change_delays():
            for pathway in pick(synapses)._pathways:
                delays = pathway.variables["delay"].get_value()
                delays[:] = random.choice([0, 4e-4, 3e-3], pick([1, len(delays)]))

        def connect():
            chosen = pick(synapses)
            chosen.connect(i=random.integers(len(chosen.source), size=3), j=[0, 2, 2])

        def switch():
            chosen = pick([*synapses, *groups, spikes, trace])
            chosen.active = not chosen.active

        def halve_dt():
            b2.defaultclock.dt = max(b2.defaultclock.dt / 2, 0.05 * ms)

        def go_back():
            network.restore()

        in_callback = [
            assign,
            assign_through_a_view,
            look,
            look,
            change_delays,
            switch,
            network.stop,
        ]
        callback = b2.NetworkOperation(
            lambda: pick(in_callback)(), dt=2 * ms, when=pick(network.schedule)
        )
        network.add(spikes, trace, *[callback] * pick([0, 1]))
        network.store()
        between_runs = [*in_callback, change_a_constant, connect, halve_dt, network.store, go_back]
        for _ in range(8):
            network.run(pick([1, 3, 7]) * ms, namespace={})
            pick(between_runs)(), pick(between_runs)()
        return network, seen

    b2.BrianLogger.suppress_name("synapses_dt_mismatch")
    assert_as_in_brian2(script, 1e-7)


def test_a_callback_sees_the_monitors_and_may_go_back():
    def script():
        network, seen = small_network(), {}
        spikes, trace = network["spikes"], network["trace"]

        @b2.network_operation(when="end")
        def look(t):
            seen[len(seen)] = [
                t / ms,
                np.asarray(network.t_).item(),
                spikes.variables["t"].size,
                len(trace.t),
                spikes.count[:][7],
            ]
            if len(seen) == 30:
                network.store()
            elif len(seen) == 55:
                trace.record_single_timestep()
            elif len(seen) == 70:
                network.restore()
            elif len(seen) == 120:
                b2.stop()

        network.add(look)
        run(network, 20)
        return network, seen

    assert len(assert_as_in_brian2(script)) > 120


def test_synapses_of_a_callback_transmit_from_the_next_run_on():
    with on_device():
        source = NeuronGroup(1, "", threshold="True")
        target = NeuronGroup(2, "n : 1")
        synapses = Synapses(source, target, "w : 1", on_pre="n += w")
        synapses.connect(i=0, j=0)
        synapses.w = 1

        @b2.network_operation(dt=1 * ms)
        def grow(t):
            if t == 1 * ms:
                synapses.connect(i=0, j=1, n=1000)
                synapses.w = 2

        network = Network(source, target, synapses, grow)
        network.run(2 * ms, namespace={})
        assert target.n[:].tolist() == [30, 0]
        network.run(0.1 * ms, namespace={})
        assert target.n[:].tolist() == [32, 2000]


def test_edited_strings_and_links_are_noticed():
    def script():
        network = small_network()
        sources = [NeuronGroup(8, "x : 1", name=f"source{n}") for n in range(2)]
        reader = NeuronGroup(8, "x : 1 (linked)\ntotal : 1", name="reader")
        regular = reader.run_regularly("total += x")
        sources[1].x, reader.x = 5, b2.linked_var(sources[0], "x")
        network.add(sources, reader)
        run(network, 3)
        network["cells"].events["spike"] = "v > 0.7"
        network["cells"].event_codes["spike"] = "v = 0.2"
        network["synapses"].pre.code = "v -= w"
        reader.x = b2.linked_var(sources[1], "x")
        run(network, 3)
        regular.abstract_code = "total -= 3 * x"
        run(network, 3, tau=np.float32(2) * ms)
        return network

    assert_as_in_brian2(script)


def test_a_value_of_another_unit_is_refused_in_a_later_run():
    with on_device():
        network = small_network()
        run(network, 1)
        with pytest.raises(b2.BrianObjectException) as error:
            run(network, 1, tau=3 * mV)
        assert isinstance(error.value.__cause__, b2.DimensionMismatchError)


def test_a_longer_dt_says_if_it_loses_spikes_as_brian2_does():
    def script():
        network = small_network()
        run(network, 3)
        b2.defaultclock.dt = 0.2 * ms
        run(network, 3)
        return network

    with pytest.warns(sp.errors.SpncnWarning, match=r"\d+ of the spikes in flight in synapses_pre"):
        assert_as_in_brian2(script)


def test_a_stored_file_and_a_network_move_between_devices(tmp_path):
    def script():
        network = small_network()
        run(network, 3)
        network.store(filename=tmp_path / "state")
        b2.set_device("runtime")
        run(network, 1)
        network.restore(filename=tmp_path / "state", restore_random_state=True)
        run(network, 1)
        reset_device()
        run(network, 1)
        return network

    assert_as_in_brian2(script)


def test_objects_from_before_set_device_run_on_it():
    early = small_network()
    with on_device(fallback=False):
        late = NeuronGroup(1, "")
        early.add(late)
        run(early, 10)
        assert early["spikes"].num_spikes > 20 and early["trace"].v.shape == (2, 100)


def test_new_values_need_no_compile():
    def script(value):
        stimulus = b2.TimedArray(np.full(round(10 * value), value), dt=value * ms)
        group = NeuronGroup(
            round(100 * value),
            f"dv/dt = (stimulus(t) * {value} - v) / tau : 1",
            threshold="v > 0.5",
            refractory=value * ms,
            method="euler",
        )
        drive = b2.PoissonInput(group, "v", 1000, value**4 * b2.Hz, value - 1)
        Network(group, drive).run(1 * ms, namespace={"tau": value * ms, "stimulus": stimulus})

    with on_device():
        script(1.5)
        compiled = len(calls._functions)
        for value in (2.0, 3.5, 7.0):
            script(value)
        assert len(calls._functions) == compiled


def test_unchanged_objects_are_not_prepared_again():
    with on_device():
        network = small_network()
        run(network, 1)
        code = network["cells"].state_updater.codeobj
        run(network, 1, tau=5 * ms)
        assert network["cells"].state_updater.codeobj is code


def test_a_run_leaves_no_object_alive():
    with on_device():
        network = small_network()
        run(network, 5)
        objects = [weakref.ref(obj) for obj in network.sorted_objects]
        del network
        gc.collect()
        assert [ref() for ref in objects if ref()] == []


def test_report_and_profile():
    with on_device():
        network, calls = small_network(), []
        run(
            network,
            20,
            report=lambda *given: calls.append(given),
            report_period=0 * ms,
            profile=True,
        )
        fractions = [fraction for _, fraction, _, _ in calls]
        assert fractions == sorted(fractions) and len(calls) > 5
        assert (fractions[0], fractions[-1], *calls[0][2:]) == (0, 1, 0 * ms, 20 * ms)
        assert dict(network.profiling_info)["synapses_pre"] > 0 * ms
        assert "cells_spike_thresholder" in str(b2.profiling_summary(network))


@pytest.mark.skipif(not hasattr(b2, "_InterruptHandler"), reason="this Brian2 leaves Ctrl-C alone")
def test_ctrl_c_ends_a_run_with_whole_monitors():
    with on_device(threads=2):
        network = small_network()
        run(network, 1)
        usual = signal.signal(signal.SIGINT, b2._int_handler)
        previous = signal.signal(signal.SIGALRM, lambda *_: os.kill(os.getpid(), signal.SIGINT))
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        try:
            run(network, 1e9)
        finally:
            signal.signal(signal.SIGINT, usual), signal.signal(signal.SIGALRM, previous)
        assert len(network["trace"].t) == round(network.t / b2.defaultclock.dt) < 1e9


def test_a_failing_callback_leaves_what_was_recorded():
    with on_device():
        network = small_network()
        network.add(b2.NetworkOperation(lambda t: 1 / int(t < 4.95 * ms), when="end"))
        with pytest.raises(ZeroDivisionError):
            run(network, 10)
        assert network["trace"].v.shape == (2, 51)
