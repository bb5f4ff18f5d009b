"""Spikes as NWB, Neo, NEST, Phy, SONATA and others write them."""

import sys
from datetime import UTC, datetime

import h5py
import neo
import numpy as np
import pynwb
import pytest
from brian2 import second

import spncn_brian as sp
from spncn_brian.simulation.feeds.spikes import as_samples

pytestmark = pytest.mark.filterwarnings("error::spncn_brian.SpncnWarning")
NEST = "# NEST version: 3.6.0\n# RecordingBackendASCII version: 2\n"
SPIKES = [(1 + n % 4, 10.0 * n + 0.5) for n in range(60)]


def told(pattern):
    return pytest.warns(sp.SpncnWarning, match=pattern)


def listed(spikes):
    times = (1000 * np.asarray(spikes.times)).round(4)
    return sorted(zip(spikes.indices.tolist(), times.tolist(), strict=True))


def samples_of(spikes, inputs=3):
    model = sp.SpNCN(inputs, [2], stimulus="1000 ms", dt="0.5 ms", tau_j="4 ms")
    return (
        model._stream(spikes)
        .take(10**4)
        .feeds["input.given"]
        .reshape(-1, 2000 * inputs)
        .sum(axis=1)
    )


@pytest.fixture
def session():
    return pynwb.NWBFile("a session", "1", datetime(2020, 1, 1, tzinfo=UTC))


def written(file, folder):
    with pynwb.NWBHDF5IO(folder / "session.nwb", "w") as io:
        io.write(file)
    return folder / "session.nwb"


def add_units(file, *observed):
    for unit in range(3):
        more = {"obs_intervals": observed[unit]} if observed else {}
        file.add_unit(spike_times=np.arange(0.01 + 0.01 * unit, 10, 0.1), **more)


@pytest.mark.parametrize("has_trials", [True, False])
def test_time_that_was_not_observed_is_left_out(session, tmp_path, has_trials):
    add_units(session, [[0.0, 10.0]], [[0.0, 2.0], [2.0, 4.5], [5.0, 10.0]], [[1.0, 10.0]])
    session.add_invalid_time_interval(7.2, 7.3)
    session.add_trial_column("condition", "what was shown") if has_trials else None
    for trial in range(10) if has_trials else ():
        session.add_trial(start_time=float(trial), stop_time=trial + 1.0, condition=trial % 2)
    path = written(session, tmp_path)
    with told("3 of the 10 .* not observed.*unobserved='silence'"):
        spikes = sp.Spikes.load(path)
        assert samples_of(spikes).tolist() == [30] * 7
    assert not has_trials or spikes.labels.tolist() == [1, 0, 1, 1, 0, 0, 1]
    with told("3 of the 10"):
        data = sp.data.load(path, stimulus="1 s")
    assert len(data.x_train) + len(data.x_test) == 7
    assert len(samples_of(sp.Spikes.load(path, unobserved="silence"))) == 10


def test_other_intervals_are_named_and_can_be_the_trials(session, tmp_path):
    add_units(session)
    table = session.create_time_intervals("gratings", "what was shown")
    table.add_column("orientation", "in degrees")
    table.add_column("licks", "their times", index=True)
    for trial in range(4):
        row = {"orientation": 90 * (trial % 2), "licks": [0.1] * (trial + 1)}
        table.add_row(start_time=float(trial), stop_time=trial + 0.5, **row)
    path = written(session, tmp_path)
    with told("intervals='gratings'"):
        assert sp.Spikes.load(path).trials is None
    for option in ({"intervals": "gratings"}, {"label": "orientation"}):
        spikes = sp.Spikes.load(path, **option)
        assert spikes.labels.tolist() == [0, 90, 0, 90] and (spikes.trials.counts() == 5).all()
    assert "'orientation'; --label" in sp.Spikes.load(path, intervals="gratings").guesses[0]
    with pytest.raises(sp.InputError, match="several values each in 'licks'"):
        sp.Spikes.load(path, intervals="gratings", label="licks")


def test_trials_that_are_one_window_are_refused(session, tmp_path):
    add_units(session)
    for _ in range(4):
        session.add_trial(start_time=0.0, stop_time=1.0)
    with pytest.raises(sp.InputError, match=r"same start and stop.*intervals='none'"):
        sp.Spikes.load(path := written(session, tmp_path))
    assert len(sp.Spikes.load(path, intervals="none").indices) == 300


def test_empty_trials_are_counted(session, tmp_path):
    add_units(session)
    for start in (0.0, 0.5, 20.0):
        session.add_trial(start_time=start, stop_time=start + 1)
    with told("1 of the 3 trials .* no spike"):
        sp.Spikes.load(written(session, tmp_path))


def test_the_units_of_two_probes_in_modules_stay_apart(session, tmp_path):
    for probe in range(2):
        units = pynwb.misc.Units(name="units", description="sorted units")
        for unit in range(2):
            units.add_unit(spike_times=0.1 * np.arange(1 + 2 * probe + unit))
        session.create_processing_module(f"probe{probe}", "sorted").add(units)
    with told("share an id"):
        spikes = sp.Spikes.load(written(session, tmp_path))
    assert np.bincount(spikes.indices).tolist() == [1, 2, 3, 4]
    assert spikes.names == ["0", "1", "0", "1"]


def test_spike_times_may_be_padded_with_nan(session, tmp_path):
    times = np.array([[0.1, np.nan, np.nan], [0.2, 0.3, 0.4]])
    for row in times:
        session.add_unit(spike_times=row, obs_intervals=[[0.0, 1.0], [np.nan, np.nan]])
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["spikes/times"], file["spikes/units"] = times, [[0, -1, -1], [1, 1, 1]]
    expected = [(0, 100), (1, 200), (1, 300), (1, 400)]
    for path in (written(session, tmp_path), tmp_path / "a.h5"):
        spikes = sp.Spikes.load(path)
        assert listed(spikes) == expected and any("padding" in line for line in spikes.guesses)
    assert listed(sp.Spikes.from_neo([neo.SpikeTrain(row, 1, "s") for row in times])) == expected


@pytest.mark.parametrize(
    ("unit", "time", "cause"),
    [
        (1, np.nan, "that are NaN; leave"),
        (1, np.inf, "that are infinite; leave"),
        (1, -2, "negative spike times, such as -0.002 s; shift"),
        (-1, 2, "the unit -1; number"),
        (1.5, 2, "the unit 1.5; number"),
    ],
)
def test_a_spike_that_cannot_be_read_is_refused_with_its_cause(unit, time, cause, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["spikes/v1/timestamps"], file["spikes/v1/node_ids"] = [1.5, time], [0, unit]
    with pytest.raises(sp.InputError, match=cause):
        sp.Spikes.load(tmp_path / "a.h5")


def segments(units_of_each, **naming):
    """Unit n fires n + 1 times."""
    block = neo.Block()
    for units in units_of_each:
        block.segments.append(segment := neo.Segment())
        for unit in units:
            own = {key: how(unit) for key, how in naming.items()}
            segment.spiketrains.append(
                neo.SpikeTrain(2.0 * np.arange(1, unit + 2), 30, "ms", **own)
            )
    return block


def test_a_unit_of_neo_is_known_by_its_identity(tmp_path):
    orders = [(1, 2, 4), (4, 1), (2, 4, 1)]
    neo.io.NeoMatlabIO(path := tmp_path / "a.mat").write_block(segments(orders, unit_id=int))
    with told("no spike train for a unit"):
        assert sp.Spikes.load(path).trials.counts()[1].tolist() == [0, 2, 0, 0, 5]
        assert sp.data.load(path).x_train.inputs == (5,)
    assert sp.Spikes.load(path, numbering="order").trials.counts()[1].tolist() == [5, 2, 0]
    named = segments(orders, name="cell {}".format)
    for given in (named.segments, list(named.segments), [s.spiketrains for s in named.segments]):
        with told("no spike train for a unit"):
            feeds = sp.SpNCN(3, [2], stimulus="30 ms")._stream(given).take(9).feeds
        counts = feeds["input.given"].reshape(3, -1, 3).sum(axis=1)
        assert counts.tolist() == [[2, 3, 5], [2, 0, 5], [2, 3, 5]]
    with pytest.raises(sp.InputError, match="give each train a name"):
        sp.SpNCN(3, [2]).encode(segments(orders).segments)


def test_a_missing_package_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nixio", None)
    h5py.File(tmp_path / "a.nix", "w").close()
    with pytest.raises(sp.InputError, match="pip install nixio"):
        sp.Spikes.load(tmp_path / "a.nix")


def of_process(process):
    rows = (f"{sender}\t{time:.3f}\n" for sender, time in SPIKES if sender % 2 == process)
    return f"{NEST}sender\ttime_ms\n{''.join(rows)}"


def test_the_files_of_nests_processes_are_one_recording(tmp_path):
    for process in range(3):  # The last has no neuron that fires.
        (tmp_path / f"cortex-5-{process}.dat").write_text(of_process(process))
    (tmp_path / "multimeter-6-0.dat").write_text(f"{NEST}sender\ttime_ms\tV_m\n1\t1.0\t-70.0\n")
    (tmp_path / "joined.dat").write_text("".join(map(of_process, range(3))))
    for path in (tmp_path, tmp_path / "joined.dat"):
        assert listed(sp.Spikes.load(path)) == sorted(SPIKES)
        assert sp.data.load(path).is_spikes
    with told("only one of 3 processes"):
        sp.Spikes.load(tmp_path / "cortex-5-1.dat")
    (tmp_path / "cortex-5-0.dat").unlink()
    with pytest.raises(sp.InputError, match="lacks the file of process 0"):
        sp.Spikes.load(tmp_path)


def test_nests_steps_need_their_length_and_keep_their_offsets(tmp_path):
    (path := tmp_path / "a.dat").write_text(
        f"{NEST}sender\ttime_step\ttime_offset\n1\t5\t0.025\n2\t30\t0.000\n"
    )
    with pytest.raises(sp.InputError, match=r"in steps.*time_unit='0.1 ms'"):
        sp.data.load(path)
    assert listed(sp.Spikes.load(path, time_unit="0.1 ms")) == [(1, 0.475), (2, 3.0)]


def test_a_phy_folder_keeps_its_clusters_and_runs_no_code(tmp_path):
    np.save(tmp_path / "spike_times.npy", np.c_[[30, 60, 9000]].astype("u8"))
    with pytest.raises(sp.InputError, match="not their units"):
        sp.data.load(tmp_path / "spike_times.npy")
    np.save(tmp_path / "spike_templates.npy", np.c_[[0, 1, 2]])
    np.save(tmp_path / "spike_clusters.npy", [7, 0, 3])
    with pytest.raises(sp.InputError, match="sample_rate"):
        sp.Spikes.load(tmp_path)
    (tmp_path / "params.py").write_text("raise SystemExit\nsample_rate = 30000.\n")
    for path in (tmp_path, tmp_path / "spike_times.npy"):
        assert listed(sp.Spikes.load(path)) == [(0, 2), (3, 300), (7, 1)]
        assert sp.data.load(path).x_train.inputs == (8,)
    in_order = sp.Spikes.load(tmp_path, numbering="order")
    assert (listed(in_order), in_order.names) == ([(0, 2), (1, 300), (2, 1)], ["0", "3", "7"])


def test_kilosorts_spikes_before_the_start_are_counted_and_an_overflow_is_refused(tmp_path):
    (tmp_path / "params.py").write_text("sample_rate = 30000.0\n")
    np.save(tmp_path / "spike_clusters.npy", [5, 1, 2, 1])
    np.save(tmp_path / "spike_times.npy", [-10, -9, 30, 60])
    with told("2 spike.* before its start"):
        assert listed(sp.Spikes.load(tmp_path)) == [(1, 2), (2, 1)]
    np.save(tmp_path / "spike_times.npy", [10, 20, 30, -(2**31)])
    with pytest.raises(sp.InputError, match="from 0 up"):
        sp.Spikes.load(tmp_path)


def test_sonatas_populations_follow_one_another(tmp_path):
    (tmp_path / "a.csv").write_text("timestamps population node_ids\n1.5 lgn 1\n2.5 v1 0\n4 v1 1\n")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["spikes/lgn/timestamps"], file["spikes/lgn/node_ids"] = [1.5], [1]
        file["spikes/v1/timestamps"], file["spikes/v1/node_ids"] = [0.0025, 0.004], [0, 1]
        file["spikes/v1/timestamps"].attrs["units"] = "s"
    for name in ("a.csv", "a.h5"):
        with told("lgn at 0, v1 at 2"):
            spikes = sp.Spikes.load(tmp_path / name)
        assert listed(spikes) == [(1, 1.5), (2, 2.5), (3, 4)] and spikes.names[2] == "v1 0"


def test_the_heidelberg_layout_gives_labelled_trials(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        times = file.create_dataset("spikes/times", (6,), h5py.vlen_dtype("f2"))
        units = file.create_dataset("spikes/units", (6,), h5py.vlen_dtype("u2"))
        for row in range(6):
            times[row], units[row] = np.arange(row + 1) / 8, np.full(row + 1, row)
        file["labels"], file["extra/speaker"] = np.arange(6) % 2, np.arange(6) // 3
    spikes = sp.Spikes.load(path)
    np.testing.assert_array_equal(spikes.trials.counts(), np.diag(np.arange(1, 7)))
    assert (spikes.trials[5].seconds, spikes.labels.tolist()) == (5 / 8, [0, 1] * 3)
    assert sp.Spikes.load(path, label="speaker").labels.tolist() == [0, 0, 0, 1, 1, 1]
    assert sp.data.load(path).is_spikes


def test_a_table_of_events_is_read_as_events(tmp_path):
    (path := tmp_path / "a.csv").write_text("t,x,y,p\n10,3,0,1\n400000,1,2,-1\n")
    with pytest.raises(sp.InputError, match=r"events.*time_unit"):
        sp.data.load(path)
    spikes = sp.Spikes.load(path, time_unit="us")
    assert np.transpose(np.unravel_index(spikes.indices, spikes.shape)).tolist() == [
        [0, 3, 1],
        [2, 1, 0],
    ]
    np.testing.assert_allclose(spikes.times / second, [1e-5, 0.4])


def test_events_may_be_in_seconds_and_call_their_polarity_on():
    events = np.array([(0.005, 1, True), (0.3, 0, False)], [("t", float), ("x", int), ("on", bool)])
    with told("taken for seconds"):
        assert listed(sp.Spikes.from_events(events)) == [(0, 300), (3, 5)]
    assert listed(sp.Spikes.from_events(events, time_unit="ms")) == [(0, 0.3), (3, 0.005)]


def test_a_recording_that_starts_late_is_cut_from_there(tmp_path):
    (path := tmp_path / "a.txt").write_text("neuron time_s\n0 3600.2\n2 3600.7\n1 3602.1\n")
    with told("first spike comes 3600.2 s after zero"):
        assert samples_of(sp.Spikes.load(path)).tolist() == [2, 0, 1]


def test_a_comma_that_may_group_thousands_is_not_taken_for_a_decimal_one(tmp_path):
    (path := tmp_path / "a.csv").write_text('neuron,time_us\n1,"40,749"\n2,"49,742"\n')
    with pytest.raises(sp.InputError, match="group thousands"):
        sp.Spikes.load(path)


def test_no_spike_of_overlapping_trials_is_in_two_samples(session, tmp_path):
    session.add_unit(spike_times=np.arange(50) / 10 + 0.05)
    for start in (3.0, 0.0, 1.0, 2.0):
        session.add_trial(start_time=start, stop_time=start + 2)
    data = sp.data.load(path := written(session, tmp_path))
    assert sorted((data.x_train + data.x_test).counts().ravel()) == [10, 10, 10, 20]
    assert "3 trial(s) overlap" in data.guesses[0]
    assert sp.Spikes.load(path).trials.counts().ravel().tolist() == [20] * 4


def test_a_trial_within_another_makes_no_data_set(session, tmp_path):
    add_units(session)
    for start, stop in ((0.0, 3.0), (1.0, 2.0), (3.0, 4.0)):
        session.add_trial(start_time=start, stop_time=stop)
    with pytest.raises(sp.InputError, match="within another, at 1 s"):
        sp.data.load(written(session, tmp_path))


def test_a_neo_train_is_masked_outside_its_own_time(tmp_path):
    spans = ((1, 4), (2, 4), (1, 3))
    trains = [neo.SpikeTrain([2.5], stop, "s", t_start=start) for start, stop in spans]
    (block := neo.Block()).segments.append(segment := neo.Segment())
    segment.spiketrains.extend(trains)
    neo.io.NeoMatlabIO(path := str(tmp_path / "a.mat")).write_block(block)
    model = sp.SpNCN(3, [2], stimulus="1000 ms", dt="0.5 ms", tau_j="4 ms")

    def gaps(spikes):
        samples = as_samples(spikes, model._simulation.graph.timing)
        return [None if sample.gaps is None else sample.gaps.tolist() for sample in samples]

    assert gaps(trains) == [[[1, 0, 1]], None, [[2, 0, 1]]]
    with told("began at 1 s"):
        assert gaps(sp.Spikes.load(path)) == gaps(trains)
        assert gaps(sp.Spikes.load(path, unobserved="silence")) == [None] * 3
    assert len(model.encode(trains)[0]) == 3


def test_trials_on_one_clock_are_not_timed_from_their_first_spikes(tmp_path):
    rows = [f"{n // 10},{neuron},{time}" for n, (neuron, time) in enumerate(SPIKES)]
    (path := tmp_path / "a.csv").write_text("\n".join(["trial,neuron,time_ms", *rows]))
    with pytest.raises(sp.InputError, match="subtract each trial's start"):
        sp.Spikes.load(path)
    path.write_text("trial,neuron,time_ms\n1,0,5\n2,0,6\n3,0,7\n4,0,8\n")
    latencies = [trial.read()[1][0] for trial in sp.Spikes.load(path).trials]
    assert latencies == pytest.approx([0.005, 0.006, 0.007, 0.008])
