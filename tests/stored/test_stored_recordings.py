"""Recordings that releases wrote. Every later release must open them whole."""

import json
from pathlib import Path

import numpy as np
import pytest

import spncn_brian as sp
from spncn_brian.files import section

STORED = Path(__file__).parent
FOLDERS = [path.parent for path in sorted(STORED.glob("format*/*/recording.npz"))]
IN_RUN_FOLDERS = [
    pytest.param(path, name, id=f"{path.parent.relative_to(STORED).as_posix()} {name}")
    for path in sorted(STORED.glob("format*/**/plots.npz"))
    for name in ("raster", "panel", "hearing")
    if f"{name}/dt" in np.load(path)
]


def assert_holds(recording, stored):
    assert float(recording.duration) == pytest.approx(stored["steps"] * stored["dt"])
    assert recording.populations == list(section(stored, "units"))
    for name, rows in section(stored, "spikes").items():
        neurons, times = recording.spikes(name)
        np.testing.assert_array_equal(recording.units(name), stored[f"units/{name}"])
        np.testing.assert_array_equal(neurons, rows[:, 0])
        np.testing.assert_allclose(np.asarray(times), rows[:, 1] * stored["dt"])
    assert recording.variables == list(section(stored, "values"))
    for name, rows in section(stored, "values").items():
        np.testing.assert_array_equal(np.asarray(recording[name]), rows)
        assert len(recording.t) == len(rows)


def length_and_trials(folder):
    """From format 2 on, these have files of their own."""
    trials = [json.loads(line) for line in (folder / "trials.jsonl").read_text().splitlines()]
    steps = np.load(folder / "progress.npy")[0]
    if trials[-1]["end"] < steps:  # The last trial was still open.
        trials.append({"end": steps, "condition": None})
    return {
        "steps": steps,
        "ends": np.array([trial["end"] for trial in trials]),
        "conditions": json.dumps([trial["condition"] for trial in trials]),
    }


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: str(folder.relative_to(STORED)))
def test_a_recording_on_disk_opens_with_its_values_spikes_and_trials(folder):
    stored, recording = dict(np.load(folder / "recording.npz")), sp.Recording.load(folder)
    for path in folder.glob("*.npy"):
        stored[path.stem.replace(".", "/", 1)] = np.load(path)
    if "steps" not in stored:
        stored |= length_and_trials(folder)
    assert_holds(recording, stored)
    assert recording.trials["condition"].tolist() == json.loads(str(stored["conditions"]))
    np.testing.assert_allclose(recording.trials["stop"], stored["ends"] * stored["dt"])


@pytest.mark.parametrize(("path", "name"), IN_RUN_FOLDERS)
def test_the_recording_behind_a_figure_opens(path, name):
    stored = section(np.load(path), name)
    assert_holds(sp.Recording.from_arrays(stored), stored)
