"""The times of readings, the choice of units and spikes, and the memory that they take."""

import tracemalloc
from pathlib import Path

import brian2 as b2
import numpy as np
import pytest
from brian2 import ms, second
from helpers import on, small
from hypothesis import given
from hypothesis import strategies as st

import spncn_brian as sp
from spncn_brian.simulation.recordings import recorder
from spncn_brian.simulation.recordings.spool import FileSpool, MemorySpool

DT = 0.25 * ms
X = np.random.default_rng(0).random((4, 12))
EQUATIONS = """
dv/dt = (drive - v) / (5*ms) : 1
drive = 2 + i + sin(t / ms) : 1
"""


def cells(**settings):
    neuron = sp.Neuron(EQUATIONS, "v > 1", "v = 0", method="euler")
    population = sp.Population("cells", 4, neuron=neuron)
    return sp.Circuit(population, **{"dt": DT, "dtype": "float64", **settings})


@pytest.fixture(scope="module")
def monitor():
    group = b2.NeuronGroup(4, EQUATIONS, "euler", threshold="v > 1", reset="v = 0", dt=DT)
    monitor = b2.StateMonitor(group, ["v", "drive"], True, codeobj_class=b2.NumpyCodeObject)
    usual, b2.prefs.codegen.target = b2.prefs.codegen.target, "numpy"
    b2.Network(group, monitor).run(21 * ms, namespace={})
    b2.prefs.codegen.target = usual
    return monitor


@pytest.mark.parametrize("backend", [on("fast"), on("numpy")])
@pytest.mark.parametrize(("every", "readings"), [(None, 80), (2 * ms, 10), ("sample", 1)])
def test_a_reading_has_the_time_that_a_state_monitor_gives_it(backend, every, readings, monitor):
    names = ["v", "drive"]
    recordings = [cells(backend=backend).record(sp.Trial(duration=20 * ms), names, every=every)]
    if not isinstance(every, str):
        simulator = sp.Simulator(cells(backend=backend), record=names, every=every)
        simulator.run(7 * ms), simulator.run(13 * ms)
        recordings.append(simulator.recording)
    for recording in recordings:
        rows = np.rint(recording.t / DT).astype(int)
        assert len(rows) == readings
        for name in names:
            np.testing.assert_allclose(recording[name], getattr(monitor, name).T[rows], atol=1e-12)


def test_the_exports_give_a_trials_last_reading_to_that_trial():
    clock = sp.Population("g", 1, neuron=sp.Neuron("dx/dt = 1/second : 1"))
    trials = [sp.Trial(duration=n * ms, condition=n) for n in (1, 2)]
    recording = sp.Circuit(clock, dt=DT, dtype="float64").record(trials, "x")
    dataset = recording.to_xarray()
    np.testing.assert_allclose(dataset["g.x"][:, 0], dataset["time_in_trial"])
    assert dataset["condition"].values.tolist() == [1] * 4 + [2] * 8
    for segment, trace in zip(
        recording.to_neo(by_trial=True).segments, recording.mean_traces("x").values(), strict=True
    ):
        (signal,) = segment.analogsignals
        np.testing.assert_allclose(signal.magnitude[:, 0], signal.times.magnitude)
        np.testing.assert_allclose(trace.mean[:, 0], np.asarray(trace.t))


@pytest.mark.parametrize("name", ["", "_samples", "_simulator", "_steps"])
def test_a_recording_of_release_1_2_keeps_its_values_and_gets_the_right_times(name):
    folder = Path(__file__).parents[1] / "stored" / "format3" / f"recording{name}"
    recording = sp.Recording.load(folder)
    with np.load(folder / "recording.npz") as stored:
        every = stored["readings"][1]
        # Release 1.2 read at the end of these steps, and gave the times at which they began.
        steps = np.arange(0, stored["steps"], every) if every else stored["ends"] - 1
        np.testing.assert_allclose(np.asarray(recording.t), (steps + 1) * stored["dt"])
    assert recording.variables
    for variable in recording.variables:
        values = np.asarray(recording[variable]).reshape(len(steps), -1)
        np.testing.assert_array_equal(values, np.load(folder / f"values.{variable}.npy"))
    np.testing.assert_array_equal(sp.Recording.from_arrays(recording.to_arrays()).t, recording.t)


@pytest.mark.parametrize(
    "units",
    [
        {"layer1.v": [5, 1], "layer1.j": [2]},
        {"layer1": [2], "v": [5, 1]},
        {"layer1.v": [5, 1], "v": [0], "j": 2},
    ],
)
def test_units_choose_among_each_variables_values_and_leave_the_spikes(units):
    whole, chosen = (small().record(X, ["v", "j"], units=given) for given in (None, units))
    np.testing.assert_array_equal(chosen["v"], whole["v"][:, [5, 1]])
    np.testing.assert_array_equal(chosen["j"], whole["j"][:, [2]])
    assert chosen.units("v").tolist() == [5, 1] and chosen.units("layer1").tolist() == [*range(8)]
    np.testing.assert_array_equal(chosen.spikes(), whole.spikes())
    dataset = chosen.to_xarray()
    np.testing.assert_array_equal(dataset["layer1.v"].sel({"layer1.v_unit": 1}), whole["v"][:, 1])


def test_spikes_choose_populations_and_neurons():
    neurons, times = small().record(X[0]).spikes()
    simulator = sp.Simulator(small(), spikes={"layer1": [6, 2]})
    simulator.run(20 * ms, X[0])
    for recording in (simulator.recording, small().record(X[0], spikes={"layer1": [6, 2]})):
        assert recording.populations == ["layer1"] and len(recording.spikes()[0])
        np.testing.assert_array_equal(recording.spikes()[1], times[np.isin(neurons, [2, 6])])
    assert len(small().record(X[0], spikes="input").spikes()[0]) > len(neurons)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": {"layer1.vv": [0]}}, "did you mean 'layer1.v'"),
        ({"units": {"layer1.v": [8]}}, "from 0 to 7"),
        ({"spikes": "layer"}, "did you mean 'layer1'"),
        ({"spikes": {"layer1": [1, 1]}}, "twice"),
        ({"spikes": 1}, "true or false"),
    ],
)
def test_a_wrong_choice_is_refused(options, message):
    with pytest.raises(sp.InputError, match=message):
        small().record(X, "v", **options)


def test_units_that_choose_nothing_are_not_ignored_in_silence():
    with pytest.warns(sp.SpncnWarning, match="no effect on layer1"):
        small().record(X, "input.err", units=[0])


@pytest.mark.parametrize("backend", [on("fast"), on("numpy", slow=True)])
@pytest.mark.parametrize("limit", [100, 1000])
def test_short_stretches_read_what_long_ones_do(backend, limit, monkeypatch):
    def recorded():
        model, names = small(backend=backend), ["v", "err", "lastspike", "W1", "E1"]
        simulator = sp.Simulator(model, learning=True, record=names, every=3 * DT)
        simulator.run(10 * DT, X[0]), simulator.end_trial(), simulator.run(21 * DT, X[1])
        return simulator.recording

    expected = recorded()
    monkeypatch.setattr(recorder, "_STRETCH_VALUES", limit)
    found = recorded()
    assert np.ptp(found["W1"], axis=0).any()
    for name, array in expected.to_arrays().items():
        if array.dtype.kind in "fi":
            np.testing.assert_allclose(found.to_arrays()[name], array, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("every", [5 * ms, 250 * ms])
def test_a_simulators_memory_follows_what_it_keeps(every):
    many = sp.Population("g", 10000, neuron=sp.Neuron("dv/dt = (1 - v) / (20*ms) : 1"))
    simulator = sp.Simulator(sp.Circuit(many, dt=DT), record="v", every=every)
    simulator.run(DT)
    tracemalloc.start()
    simulator.run(1 * second)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6 + 3 * simulator.recording["v"].nbytes  # Every step would be 160 MB or more.


def test_a_simulator_refuses_at_once_what_cannot_fit(monkeypatch):
    monkeypatch.setenv("SPNCN_MEMORY_GB", "1")
    simulator = sp.Simulator(small(), record="W1")
    with pytest.raises(sp.InputError, match="write it to disk"):
        simulator.run(1000 * second, X[0])
    assert simulator.t == 0 * ms


@pytest.mark.parametrize("change", [{"dt": "0.125 ms"}, {"neuron": sp.Izhikevich()}])
def test_a_change_that_would_falsify_earlier_readings_needs_a_new_simulator(change):
    model = small()
    simulator = sp.Simulator(model, learning=True, record="layer1.v")
    simulator.run(1 * ms, X[0]), simulator.end_trial()
    model.set(**change)
    for _ in range(2):
        with pytest.raises(sp.InputError, match="make a new simulator"):
            simulator.run(1 * ms, X[0])
    assert simulator.recording.duration == simulator.t == 1 * ms


@given(st.lists(st.tuples(st.integers(1, 5), st.sampled_from(["f4", "f8", "i4"])), min_size=1))
def test_a_table_keeps_each_value_whatever_the_types(tmp_path_factory, blocks):
    path, empty = tmp_path_factory.mktemp("spool") / "rows.npy", np.empty((0, 2, 3), "f4")
    in_memory, in_file = MemorySpool(empty), FileSpool(empty, path)
    values = 2**30 * np.random.default_rng(0).random((5, 2, 3))
    blocks = [values[:count].astype(dtype) for count, dtype in blocks]
    for block in blocks:
        in_memory.append(block), in_file.append(block)
    np.testing.assert_array_equal(in_memory.rows, np.concatenate(blocks))
    np.testing.assert_array_equal(np.load(path), np.concatenate(blocks))


def test_a_recording_goes_on_when_a_long_trial_turns_the_model_to_float64(tmp_path, monkeypatch):
    monkeypatch.setattr("spncn_brian.simulation.simulation.LONGEST_IN_FLOAT32", 50)
    model = small([2], inputs=2, dtype=None, between="silence", homeostasis=False)
    simulator = sp.Simulator(model, record="v", every=1 * ms, spikes=False, to=tmp_path)
    simulator["layer1.v"] = 0.3
    simulator.run(1 * ms)
    before = simulator.recording["v"].copy()
    simulator.run(21 * ms)
    after = sp.Recording.load(tmp_path)["v"]
    assert (before.dtype, after.dtype, after.shape) == (np.float32, np.float64, (22, 2))
    assert before.all() and (after[:1] == before).all()
