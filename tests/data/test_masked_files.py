"""Empty cells and unobserved time, as masks."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest
from brian2 import ms
from helpers import small, spncn

import spncn_brian as sp

pytestmark = pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")


@pytest.mark.slow
def test_empty_cells_are_masked_and_a_run_takes_them(tmp_path, capsys):
    random, path = np.random.default_rng(0), tmp_path / "t.csv"
    labels = np.arange(100) % 2
    cells = (random.random((100, 4)) + 2 * labels[:, None]).round(3).astype(str)
    cells[np.arange(100), random.integers(4, size=100)] = ""
    rows = [",".join([*row, str(label)]) for row, label in zip(cells, labels, strict=True)]
    path.write_text("\n".join(["a,b,c,d,label", *rows, "1,2,3,4,"]))
    with pytest.warns(sp.SpncnWarning, match="101 cell.* those are masked"):
        data = sp.data.load(path, missing="mask")
    for part in (data, *data.folds(2)):
        assert len(part.x_train) + len(part.x_test) == 100
        assert (part.x_train.mask.sum(axis=1) == 1).all()
    flags = "--data", path, "--set", "missing=mask", "--hidden", "40", "--control"
    assert spncn(capsys, "run", *flags, "--out", tmp_path / "run")[0] == 0
    metrics = json.loads((tmp_path / "run" / "metrics.json").read_text())
    assert metrics["test_error"] == metrics["raw_test_error"] == 0
    assert "cannot take masks" in spncn(capsys, "run", "backprop", *flags[:4])[2]


@pytest.fixture
def session(tmp_path):
    """Unit 1 is lost from 30 ms on, and nothing is valid from 45 to 50 ms."""
    import pynwb

    file = pynwb.NWBFile("three units", "a", datetime(2020, 1, 1, tzinfo=UTC))
    for unit, stop in enumerate((0.06, 0.03, 0.06)):
        times = np.arange(0.001, stop, 0.002)
        file.add_unit(id=unit, spike_times=times, obs_intervals=[[0.0, stop]])
    file.add_invalid_time_interval(0.045, 0.05)
    for start in (0.0, 0.02, 0.04):
        file.add_trial(start, start + 0.02)
    with pynwb.NWBHDF5IO(tmp_path / "s.nwb", "w") as writer:
        writer.write(file)
    return tmp_path / "s.nwb"


@pytest.mark.parametrize("form", ["trials", "one recording", "Trial"])
def test_unobserved_time_is_silent_and_sends_no_error(session, form):
    intervals = "none" if form == "one recording" else None
    spikes = sp.Spikes.load(session, unobserved="mask", intervals=intervals)
    given = list(map(sp.Trial, spikes.trials)) if form == "Trial" else spikes
    fast, plain = (small(inputs=3, input_scale=30.0, backend=b) for b in ("fast", "numpy"))
    seen, _ = (model.record(given, "input.err", learning=True) for model in (fast, plain))
    # The start of the step that led to each reading.
    t = (np.rint(seen.t / (0.25 * ms))[:, None] - 1) / 4
    gaps = ((t >= 30) & (np.arange(3) == 1)) | ((t >= 45) & (t < 50))
    assert not seen["input.err"][gaps].any()
    assert seen["input.err"][~gaps & (t % 20 > 2)].all()
    neurons, _ = seen.spikes("input")
    assert np.bincount(neurons).tolist() == [27, 15, 27]
    assert np.abs(fast.W[0] - small(inputs=3).W[0]).max() > 1e-3
    np.testing.assert_allclose(fast.W[0], plain.W[0], atol=1e-9)


def test_counts_with_a_gap_are_masked_and_a_simulator_refuses_them(session):
    trials = sp.Spikes.load(session, unobserved="mask").trials
    assert trials.counts().tolist() == [[10, 10, 10], [10, None, 10], [None] * 3]
    with pytest.raises(sp.InputError, match="masked time"):
        sp.Simulator(small(inputs=3)).run(20 * ms, trials[1])
