"""Files of spikes and of events."""

import gzip
import os
import tarfile
import tracemalloc
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from brian2 import ms
from helpers import rasters, small, spncn
from hypothesis import given
from hypothesis import strategies as st

import spncn_brian as sp
from spncn_brian.data.spikes.store import SpikeStore
from spncn_brian.data.tables import reader

pytestmark = pytest.mark.filterwarnings("ignore:Layer 1 has been silent")
NEURONS, TIMES = [1003, 7, 1003, 12], [2.5, 0.25, 31.0, 40.125]


def rows(form):
    return "".join(form.format(n, t) for n, t in zip(NEURONS, TIMES, strict=True))


def shown(samples, inputs, **settings):
    """The (sample, step, input) of each spike that a model is shown."""
    raster = small(inputs=inputs, **settings)._stream(samples).take(1000).feeds["input.given"]
    return [(*divmod(step, 80), unit) for step, unit in np.argwhere(raster).tolist()]


TEXTS = {
    "nest.dat": "# NEST version: 3.6\n# RecordingBackendASCII version: 2\nsender\ttime_ms\n"
    + rows("{}\t{}\n"),
    "turned.csv": "Time (ms),Unit\r\n" + rows("{1},{0}\r\n") + "\r\n",
    "german.csv": "\ufeffneuron;t [ms]\n" + rows("{};{}\n").replace(".", ","),
    "savetxt.txt": "# id time_ms\n" + rows("{:.18e} {:.18e}\n"),
    "comment.txt": "% spike times in milliseconds\n" + rows("  {}   {}\n") + "% end\n",
    "units.csv": "Session 3\nRate,30000 Hz\n\nneuron,time\n,ms\n" + rows("{},{}\n,\n"),
    "other delimiter.csv": "# neuron time_ms\n" + rows("{},{}\n"),
    "tabs and spaces.txt": "neuron\ttime_ms\n" + rows("{}\t{}\n").replace("7\t", "7  "),
    "spaced.txt": "neuron time (ms)\n" + rows("{} {}\n"),
}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("saved", [str.encode, lambda text: gzip.compress(text.encode("utf-16"))])
def test_a_text_file_keeps_its_numbers_and_times(name, saved, tmp_path):
    (tmp_path / name).write_bytes(
        saved(TEXTS[name].lstrip("\ufeff") if saved is not str.encode else TEXTS[name])
    )
    spikes = sp.Spikes.load(tmp_path / name)
    assert spikes.indices.tolist() == NEURONS
    np.testing.assert_allclose(spikes.times / ms, TIMES, rtol=1e-14)


def test_a_workbook_may_list_spikes(tmp_path):
    pd.DataFrame({"neuron": NEURONS, "time_ms": TIMES}).to_excel(tmp_path / "a.xlsx", index=False)
    spikes = sp.Spikes.load(tmp_path / "a.xlsx")
    assert spikes.indices.tolist() == NEURONS
    np.testing.assert_allclose(spikes.times / ms, TIMES, rtol=1e-14)


def test_a_unit_that_is_not_stated_is_asked_for(tmp_path, capsys):
    (path := tmp_path / "cells.gdf").write_text(rows("{}\t{}\t\n"))
    code, _, errors = spncn(capsys, "data", "check", path)
    assert (code, "--time-unit" in errors) == (2, True)
    assert (
        "1004 inputs, no labels, 4 spikes"
        in spncn(capsys, "data", "check", path, "--time-unit", "0.1 s")[1]
    )
    assert shown(sp.Spikes.load(path, time_unit=ms), 1004) == [
        (0, 1, 7),
        (0, 10, 1003),
        (1, 44, 1003),
        (2, 0, 12),
    ]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", b"id,time_ms\n1,2\n2,3\n4", "a.csv, row 4, column 2: the row has 1 cell"),
        ("a.csv", b"id,time_ms\n1,2\n2.5,3\n", "a.csv, row 3, .*: '2.5' is not a neuron's number"),
        ("a.csv", b"id,time_ms\n1,2\n2,-3\n", "a.csv, row 3, .*: '-3' is not a time"),
        ("a.csv", b"id,time_ms\n1,NaN\n2,3\n", "a.csv, row 2, .*: a value is missing"),
        ("a.csv", b"id,time_ms\nx,1\n2,3\n", "a.csv, row 2, .*: 'x' is not a neuron's number"),
        ("a.csv", b"id,time_ms\n1,2\n#DIV/0!,3\n", "a.csv, row 3, .*: '#DIV/0!' is not"),
        ("a.txt", b"# times in ms\n1 2x\n2 3\n4 5\n", "a.txt, row 2, .*: '2x' is not a time"),
        (
            "a.csv",
            b"id,time_ms,trial,label\n1,2,1,\n2,3,2,a\n",
            "a.csv, row 2, .*: a value is missing",
        ),
        ("a.csv", b'id,time_ms,trial,label\n1,2,7,"a\nb"\n2,3,7,a\n', "Trial 7 of a.csv has"),
        ("a.csv", b"id,time_ms\n1,2\n2,3,4\n5,6\n", "a.csv, row 3, column 3: the row has 3"),
        ("a.csv", b"id,time_ms\n", "a.csv has no rows"),
        (
            "a.txt.gz",
            gzip.compress(b"id,time_ms\n" + b"1,2\n" * 9000, mtime=0)[:-9],
            "a.txt.gz is damaged",
        ),
        ("a.bin", bytes(12), "a.bin has 12 bytes"),
        ("a.bin", np.random.default_rng(0).bytes(5000), "a.bin is not an N-MNIST recording"),
        ("a.nwb", b"text", "a.nwb"),
        ("a.pkl", b"\x80\x04N.", "a.pkl"),
    ],
)
def test_a_cut_or_wrong_file_is_refused_by_name(name, content, message, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(sp.InputError, match=message):
        sp.Spikes.load(tmp_path / name)


def test_a_label_is_the_same_with_spaces_and_in_either_unicode_form(tmp_path):
    text = "trial,neuron,time_ms,label\n1,0,1,é \n1 ,1,9,e\u0301\n# later\n2,1,2,b\n"
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    assert sp.Spikes.load(tmp_path / "a.csv").labels.tolist() == ["é", "b"]


def test_trials_of_a_text_file_are_one_row_each(tmp_path):
    text = "trial,neuron,time_ms,label\n1,0,1,left\n1,1,90,left\n2,1,20,right\n"
    (tmp_path / "a.csv").write_text(text)
    spikes = sp.Spikes.load(tmp_path / "a.csv")
    assert spikes.labels.tolist() == ["left", "right"]
    assert len(small(inputs=2).record(spikes).spikes("input")[0]) == 3


@given(
    st.lists(st.lists(st.integers(0, 60), max_size=30), max_size=5),
    st.integers(0, 60),
    st.integers(0, 60),
)
def test_a_store_gives_the_spikes_of_any_span(blocks, start, stop):
    blocks = [np.repeat(block, 40).astype(float) for block in blocks]
    store = SpikeStore((block.astype(int) * 2, block) for block in blocks)
    times = np.concatenate([[], *blocks])
    neurons, found = store.between(start, stop)
    assert sorted(found) == sorted(times[(times >= start) & (times < stop)])
    assert neurons.tolist() == (2 * found).tolist()
    assert store.everything()[1].tolist() == times.tolist()


def test_a_long_recording_streams_through_in_flat_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_BLOCK", 4000)
    model, peaks = small(), []
    for count in (60_000, 240_000):
        spikes = np.column_stack([np.arange(count) % 12, np.arange(count) / 40])
        np.savetxt(tmp_path / "a.txt", spikes, "%.7g", header="neuron time_ms")
        tracemalloc.start()
        source = model._stream(sp.Spikes.load(tmp_path / "a.txt"))
        assert (
            sum(int(source.take(1).feeds["input.given"].sum()) for _ in range(source.length))
            == count
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def events(*rows, fields="xytp"):
    return np.array(list(rows), [(name, "i8") for name in fields])


def test_events_keep_their_rows_columns_and_polarity():
    first, second = events((3, 1, 500, 1), (0, 2, 1000, -1)), events((7000, 1, 2, 0), fields="tpxy")
    assert shown([first, second], (3, 4, 2)) == [(0, 2, 15), (0, 4, 16), (1, 28, 5)]
    assert shown(first, (3, 4)) == [(0, 2, 7), (0, 4, 8)]
    assert shown(events((3, 500, 1), fields="xtp"), 6) == [(0, 2, 3)]
    assert shown(events((3, 500, 1), fields="xtp"), (6, 2)) == [(0, 2, 7)]
    assert shown(sp.Spikes.from_events(events((1, 0, 21000, 0))), (3, 4, 2)) == [(1, 4, 2)]
    assert shown(events((1, 1, 500, 0), (1, 1, 510, 1)), (3, 4)) == [(0, 2, 5), (0, 3, 5)]
    with pytest.raises(sp.InputError, match="reach row 2 and column 3"):
        shown(first, (3, 3, 2))


def test_a_readout_takes_the_labels_that_come_with_events():
    pairs = [(events(*((x, 0, t, 1) for t in range(0, 20000, 500))), "ab"[x]) for x in (0, 1) * 2]
    model = small(inputs=(1, 2, 2), backend="numpy")
    model.fit_readout(iter(pairs), None, C=1)
    assert "".join(model.predict([one for one, _ in pairs])) == "abab"


def test_n_mnist_in_folders_and_in_an_archive(tmp_path):
    for n, name in enumerate(["Train/3/a", "Train/3/b", "Train/8/c", "Test/3/d", "Test/8/e"]):
        (path := tmp_path / "n" / f"{name}.bin").parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(bytes([33, n, 128, 0x03, 0xE8, 2, 0, 0, 0x27, 0x10]))
    with tarfile.open(tmp_path / "n.tar.gz", "w:gz") as archive:
        archive.add(tmp_path / "n", "n")
    for data in (sp.data.load(tmp_path / "n"), sp.data.load(tmp_path / "n.tar.gz")):
        assert (sorted(data.y_train), sorted(data.y_test), data.image_shape) == (
            [3, 3, 8],
            [3, 8],
            (34, 34, 2),
        )
        eight = data.x_test[data.y_test == 8]
        assert shown(eight, (34, 34, 2)) == [(0, 4, (4 * 34 + 33) * 2 + 1), (0, 40, 4)]
    for seed in range(4):  # The folders decide the parts, whatever the seed.
        tested = sp.data.load(tmp_path / "n", seed=seed).x_test
        assert sorted(trial.read()[0][0] // (2 * 34) for trial in tested) == [3, 4]


@pytest.mark.filterwarnings("ignore:.* have no spike")
def test_nwb_units_and_trials(tmp_path):
    pynwb = pytest.importorskip("pynwb")
    file = pynwb.NWBFile("test", "test", datetime(2020, 1, 1, tzinfo=UTC))
    for number, times in ((5, [10.001, 30.004]), (3, []), (2, [10.002, 20.0])):
        file.add_unit(id=number, spike_times=times)
    file.add_trial_column("side", "side")
    for start, side in ((10.0, "left"), (15.0, "left"), (30.0, "right")):
        file.add_trial(start, start + 0.01, side=side)
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as io:
        io.write(file)
    spikes = sp.Spikes.load(tmp_path / "a.nwb")
    assert shown(spikes, 6) == [(0, 4, 5), (0, 8, 2), (2, 16, 5)]
    assert (spikes.indices.tolist(), spikes.labels.tolist()) == (
        [5, 5, 2, 2],
        ["left", "left", "right"],
    )


def test_a_real_nwb_file_has_pynwbs_counts(real_data):
    pynwb = pytest.importorskip("pynwb")
    if not (path := next(Path(os.environ["SPNCN_DATA"]).glob("nwb/*.nwb"), None)):
        pytest.skip("SPNCN_DATA has no NWB file")
    spikes = sp.Spikes.load(path)
    with pynwb.NWBHDF5IO(path, "r", load_namespaces=True) as io:
        units = io.read().units.to_dataframe()["spike_times"]
    for number, times in units.items():
        np.testing.assert_array_equal(np.asarray(spikes.times)[spikes.indices == number], times)
    assert len(spikes.indices) == units.map(len).sum() > 0


def test_a_file_that_neo_reads(tmp_path):
    neo = pytest.importorskip("neo")
    block, segment = neo.Block(), neo.Segment()
    for times in ([1.0, 3.0], [2.0]):
        segment.spiketrains.append(neo.SpikeTrain(times, 30, "ms"))
    block.segments.append(segment)
    neo.io.NeoMatlabIO(tmp_path / "a.mat").write_block(block)
    spikes = sp.Spikes.load(tmp_path / "a.mat")
    assert rasters(small(inputs=2, backend="numpy"), spikes)["input"].shape == (160, 2)
    assert shown(spikes, 2) == [(0, 4, 0), (0, 8, 1), (0, 12, 0)]
