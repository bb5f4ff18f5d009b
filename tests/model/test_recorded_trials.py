"""Recordings that know their trials, against Elephant, plain NumPy and the formats' own tools."""

import numpy as np
import pytest
from brian2 import ms, mV
from helpers import small
from matplotlib import pyplot

import spncn_brian as sp

X = np.random.default_rng(0).random((4, 12))
TRIALS = [
    sp.Trial(
        X[n % 2] * (1 + n % 2) / 2, (40 - 10 * (n % 2)) * ms, condition=["faint", "loud"][n % 2]
    )
    for n in range(6)
]
CELL = sp.Neuron("dv/dt = (j * 30*mV - v) / (10*ms) : volt", "v > 10*mV", "v = 0*mV")


@pytest.fixture(scope="module")
def recording():
    return small(neuron=CELL, rate_limit="3000 Hz").record(TRIALS, ["layer1.v", "W1"], every=5 * ms)


def test_the_table_of_trials(recording):
    assert recording.trials["condition"].tolist() == ["faint", "loud"] * 3
    np.testing.assert_allclose(recording.trials["start"], [0, 0.04, 0.07, 0.11, 0.14, 0.18])


def test_the_psth_is_elephants(recording):
    import quantities as pq
    from elephant.statistics import time_histogram

    segments, rates = recording.to_neo(by_trial=True).segments, recording.psth("layer1", 10 * ms)
    assert [rate.shape for rate in rates.values()] == [(4, 8), (3, 8)]
    for condition, rate in rates.items():
        for unit in range(8):
            trains = [
                next(train for train in segment.spiketrains if train.name == f"layer1[{unit}]")
                for segment in segments
                if segment.annotations["condition"] == condition
            ]
            expected = time_histogram(trains, 10 * pq.ms, output="rate").rescale("Hz")
            np.testing.assert_allclose(rate[:, unit], expected.magnitude[:, 0])
    assert rates["loud"].mean() > 20


def test_a_bin_counts_only_the_time_that_trials_spend_in_it():
    steady = small(code="regular").record([sp.Trial(np.ones(12), n * ms) for n in (25, 45)])
    np.testing.assert_allclose(steady.psth("input", 20 * ms)[None], 400)
    np.testing.assert_allclose(steady.population_rate("input", 20 * ms), 400)


def test_counts_divide_each_trial_evenly():
    spikes = sp.Spikes([0, 0, 1, 1], [0, 9.75, 10, 19.75] * ms)
    seen = small(inputs=2).record([sp.Trial(spikes, n * ms) for n in (20, 40)])
    assert seen.counts("input", 2).tolist() == [[[2, 0], [0, 2]], [[2, 2], [0, 0]]]


def test_mean_traces_are_those_of_numpy(recording):
    trials = np.array([np.asarray(recording["v"])[n : n + 8] for n in (0, 14, 28)])
    trace = recording.mean_traces("v")["faint"]
    np.testing.assert_allclose(trace.t / ms, np.arange(0.25, 40, 5))
    np.testing.assert_allclose(trace.mean / mV, 1000 * trials.mean(axis=0))
    np.testing.assert_allclose(trace.std / mV, 1000 * trials.std(axis=0, ddof=1), atol=1e-9)


def test_xarray_has_named_dimensions_and_units(recording):
    dataset = recording.to_xarray()
    assert dataset["layer1.v"].dims == ("time", "layer1_neuron")
    assert dataset["layer1.v"].attrs["units"] == "volt"
    loud = dataset["layer1.v"].where(dataset["condition"] == "loud", drop=True)
    mean = loud.groupby("time_in_trial").mean()
    np.testing.assert_allclose(mean, np.asarray(recording.mean_traces("v")["loud"].mean))
    np.testing.assert_array_equal(dataset["layer1_spike_neuron"], recording.spikes()[0])


def test_plain_neo_is_one_segment(recording):
    assert type(recording.to_neo()).__name__ == "Segment"
    second = recording.to_neo(by_trial=True).segments[1]
    np.testing.assert_array_equal(
        second.analogsignals[0].magnitude, np.asarray(recording["v"])[8:14]
    )


def test_an_nwb_file_is_valid_and_is_read_back(recording, tmp_path):
    import nwbinspector
    import pynwb

    path = tmp_path / "simulated.nwb"
    recording.to_nwb(path, "layer1")
    assert not pynwb.validate(path=str(path))
    grave = nwbinspector.Importance.BEST_PRACTICE_VIOLATION
    assert not list(nwbinspector.inspect_nwbfile(path, importance_threshold=grave))
    with pynwb.NWBHDF5IO(path) as file:
        series = file.read().acquisition["layer1.v"]
        assert (series.unit, series.rate) == ("volt", 200)
        np.testing.assert_array_equal(series.data[:], np.asarray(recording["v"]))
    back = sp.Spikes.load(path)
    assert back.labels.tolist() == ["faint", "loud"] * 3
    assert len(back.times) == len(recording.spikes()[0])
    with pytest.raises(sp.InputError, match="name a new file"):
        recording.to_nwb(path)


def test_a_recording_on_disk_is_the_same_and_opens_again(recording, tmp_path):
    made = small(neuron=CELL, rate_limit="3000 Hz").record(
        TRIALS, ["layer1.v", "W1"], every=5 * ms, to=tmp_path / "a"
    )
    for found in (made, sp.Recording.load(tmp_path / "a")):
        for name, array in recording.to_arrays().items():
            np.testing.assert_array_equal(found.to_arrays()[name], array, name)
    with pytest.raises(sp.InputError, match="never overwritten"):
        small().record(X, to=tmp_path / "a")


def test_a_simulator_writes_its_recording_as_it_goes(tmp_path):
    simulator = sp.Simulator(small(), record="layer1.v", to=tmp_path)
    for condition in (1, 2):
        simulator.run(10 * ms, X[0])
        assert np.load(tmp_path / "values.layer1.v.npy").shape == (40 * condition, 8)
        simulator.end_trial(condition)
    assert list(simulator.recording.psth()) == list(sp.Recording.load(tmp_path).psth()) == [1, 2]


def test_the_plots_show_the_recordings_numbers(recording):
    loud = sp.analysis.psth(recording).patches[1]
    np.testing.assert_allclose(loud.get_data().values, recording.psth()["loud"].mean(axis=1))
    ticks = sp.analysis.trial_raster(recording, unit=2).collections
    assert sum(len(c.get_segments()) for c in ticks) == (recording.spikes()[0] == 2).sum()
    ax = sp.analysis.mean_traces(recording, "v", 3)
    np.testing.assert_allclose(
        ax.lines[0].get_ydata(), recording.mean_traces("v")["faint"].mean[:, 3] / mV
    )
    assert "mV" in ax.get_ylabel()
    (line,) = sp.analysis.population_activity(recording, "layer1").patches
    assert line.get_data().values.mean() == pytest.approx(len(recording.spikes()[0]) / 8 / 0.21)
    pyplot.close("all")
