"""What from_brian takes from a script, and what it refuses."""

import runpy
from pathlib import Path

import brian2 as b2
import numpy as np
import pytest
from brian2 import Hz, ms, mV, nS, pA, pF

import spncn_brian as sp

NETWORKS = Path(__file__).parents[2] / "analysis" / "networks"


def assert_runs_alike(network, duration, **options):
    circuit = sp.from_brian(network, {}, **options)
    simulator = sp.Simulator(circuit, learning=True)
    simulator.run(duration)
    spiking = (o for o in network.objects if "spike" in getattr(o, "events", ()))
    monitors = [b2.SpikeMonitor(group) for group in spiking]
    network.add(monitors)
    network.run(duration, namespace={})
    for monitor in monitors:
        neurons, times = simulator.recording.spikes(monitor.source.name)
        assert monitor.num_spikes > 0
        np.testing.assert_array_equal(neurons, monitor.i)
        np.testing.assert_allclose(times / ms, monitor.t / ms)
    return circuit


@pytest.mark.parametrize("script", sorted(NETWORKS.glob("*.py")), ids=lambda path: path.stem)
def test_a_published_network_fires_brian2s_spikes(script):
    network, _ = runpy.run_path(str(script))["build"](0.1)
    assert_runs_alike(network, 200 * ms)


def conductance_cells(size=30):
    current = b2.TimedArray(np.linspace(200, 500, 4 * size).reshape(4, size) * pA, dt=10 * ms)
    cells = b2.NeuronGroup(
        size,
        """dv/dt = (10*nS * (-60*mV - v) + I_nmda + I_gap + current(t, i % columns))
                   / C : volt (unless refractory)
           I_nmda = -g_nmda * v / (1 + exp(-0.062 * v / mV) / 3.57) : amp
           g_nmda : siemens
           I_gap : amp""",
        threshold="v > -50*mV",
        reset="v = -60*mV",
        refractory=2 * ms,
        method="rk2",
        namespace={"C": 200 * pF, "current": current, "columns": 7},
        name="cells",
    )
    cells.v = np.linspace(-60, -51, size) * mV
    return cells


@pytest.mark.parametrize("backend", ["fast", "numpy"])
def test_nmda_gap_junctions_and_a_modulator_of_synapses(backend):
    cells = conductance_cells()
    nmda = b2.Synapses(
        cells,
        cells,
        """ds/dt = -s / (100*ms) + x * (1 - s) / (2*ms) : 1 (clock-driven)
           dx/dt = -x / (2*ms) : 1 (clock-driven)
           w : siemens
           g_nmda_post = w * s : siemens (summed)""",
        on_pre="x += 1",
        delay=0.5 * ms,
        method="rk2",
        name="nmda",
    )
    nmda.connect("i != j")
    nmda.w = 0.3 * nS
    gaps = b2.Synapses(cells, cells, "I_gap_post = 2*nS * (v_pre - v_post) : amp (summed)")
    gaps.connect("abs(i - j) == 1")
    clicks = b2.SpikeGeneratorGroup(1, [0], [4] * ms, period=7 * ms)
    release = b2.Synapses(clicks, nmda, on_pre="w_post *= 1.1")
    release.connect("j % 2 == 0")
    glia = b2.NeuronGroup(1, "dy/dt = total / second : 1\ntotal : 1", method="euler", name="glia")
    uptake = b2.Synapses(nmda, glia, "total_post = s_pre / N_incoming : 1 (summed)")
    uptake.connect()
    network = b2.Network(cells, nmda, gaps, clicks, release, glia, uptake)
    circuit = assert_runs_alike(network, 50 * ms, backend=backend, learned=["nmda.w"])
    np.testing.assert_allclose(circuit["nmda.w"] / nS, nmda.w / nS)
    np.testing.assert_allclose(circuit["glia.y"], glia.y[:])
    frozen = sp.Simulator(circuit)
    frozen.run(10 * ms)
    assert (frozen["nmda.w"] == circuit["nmda.w"]).all()


def test_shared_and_linked_variables_and_the_exact_method_with_a_timed_array():
    rhythm = b2.NeuronGroup(
        1, "dx/dt = sin(t / (3*ms)) / (3*ms) : 1", method="euler", name="rhythm"
    )
    steps = b2.TimedArray([0.5, 0, 1], dt=10 * ms)
    cells = b2.NeuronGroup(
        10,
        """dv/dt = (x + level + steps(t) + wobble - v) / tau : 1
           wobble = 0.1 * cos(i + v) : 1 (constant over dt)
           x : 1 (linked)
           level : 1 (shared)
           tau : second (shared, constant)""",
        threshold="v > 1 and is_on",
        reset="v = 0",
        namespace={"steps": steps, "is_on": True},
        name="cells",
    )
    cells.x, cells.tau = b2.linked_var(rhythm, "x"), 4 * ms
    cells.run_regularly("level += dt / ms", dt=5 * ms)
    circuit = assert_runs_alike(b2.Network(rhythm, cells), 40 * ms)
    np.testing.assert_allclose(circuit["cells.v"], cells.v[:], 1e-10)


def test_poisson_sources_have_their_rates():
    inputs = b2.PoissonGroup(200, "(1 + i % 2) * 50 * Hz", name="inputs")
    cells = b2.NeuronGroup(1100, "x : 1\ny : 1", name="cells")
    drives = [b2.PoissonInput(cells[:1000], "x", 100, 20 * Hz, 0.5) for _ in range(2)]
    simulator = sp.Simulator(sp.from_brian(b2.Network(inputs, cells, drives), seed=0))
    counts = simulator.run(200 * ms)["inputs"]
    assert [counts[0::2].mean(), counts[1::2].mean()] == pytest.approx([10, 20], rel=0.1)
    x = simulator["cells.x"]
    assert not x[1000:].any() and x[:1000].mean() == pytest.approx(400, rel=0.02)
    assert x[:1000].var() == pytest.approx(200, rel=0.2)  # Twice that, if the two drew alike.


def test_objects_and_names_are_found_as_run_finds_them_and_stay_as_they_are():
    b2.start_scope()
    tau = 7 * ms  # noqa: F841
    cells = b2.NeuronGroup(3, "dv/dt = (2 - v) / tau : 1", threshold="v > 1", reset="v = 0")
    spikes = b2.SpikeMonitor(cells)
    circuit = sp.from_brian(backend="numpy")
    assert (circuit.dt, circuit.between) == (b2.defaultclock.dt, "silence")
    counts = sp.Simulator(circuit, learning=True).run(20 * ms)[cells.name]
    assert not cells.v[:].any()
    b2.run(20 * ms)
    assert counts.tolist() == spikes.count[:].tolist() == [4] * 3


def test_all_that_cannot_be_taken_is_named_in_one_message():
    own = b2.Function(np.tanh, arg_units=[1], return_unit=1)
    network = b2.Network(
        b2.NeuronGroup(2, "v : 1", name="fine"),
        b2.NeuronGroup(2, "v : 1", name="fine_too"),
        b2.NeuronGroup(2, "dv/dt = 1 / ms : 1", dt=1 * ms, name="slow"),
        b2.NeuronGroup(2, "v : 1", events={"burst": "v > 1"}, name="eventful"),
        b2.NeuronGroup(2, "v = own(i) : 1", name="calling"),
        b2.NeuronGroup(2, "v = missing : 1", name="lacking"),
        b2.NetworkOperation(lambda: None, name="callback"),
        b2.SpatialNeuron(b2.Soma(30 * b2.um), "Im = 0*amp/meter**2 : amp/meter**2", name="cable"),
    )
    with pytest.raises(sp.InputError) as refusal:
        sp.from_brian(network, {"own": own})
    for words in (
        "slow: it has a clock",
        "eventful: .*'burst'",
        "calling: .*own",
        "lacking: .*missing",
        "callback: .*Simulator",
        "cable: .*point neurons",
    ):
        refusal.match(words)
    assert "fine" not in str(refusal.value).replace("defined", "")


def test_layers_and_links_can_be_added_to_an_imported_network():
    circuit = sp.from_brian(b2.Network(conductance_cells()))
    larger = circuit.with_parts(
        sp.Layer("cortex", 20, input_scale=4), sp.Link("cortex", predicts="cells", name="learning")
    )
    start, simulator = larger["learning.W"], sp.Simulator(larger, learning=True)
    counts = simulator.run(100 * ms)
    assert counts["cortex"].any() and (larger["learning.W"] != start).any()
    np.testing.assert_array_equal(counts["cells"], sp.Simulator(circuit).run(100 * ms)["cells"])


def test_a_sum_of_many_terms_is_translated():
    terms = " + ".join(f"sin({n} * v)" for n in range(1, 41))
    equations = f"dv/dt = (50 + {terms}) / (100*ms) : 1"
    cells = b2.NeuronGroup(1, equations, threshold="v > 1", reset="v = 0", method="euler")
    assert_runs_alike(b2.Network(cells), 10 * ms)
