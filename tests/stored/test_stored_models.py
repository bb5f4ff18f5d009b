"""Model files that releases wrote. Every later release must open them whole; never write them anew.

A file ``NAME_later.npz`` is the same model after more learning. Releases differ in their random
numbers, so what a model does next is compared with that only statistically.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from brian2 import ms
from helpers import assert_same_state

import spncn_brian as sp
from spncn_brian.files import section
from spncn_brian.language.values import plain
from spncn_brian.parts.tables import circuit_settings

STORED = Path(__file__).parent
MODELS = [
    path.relative_to(STORED).as_posix()
    for path in sorted(STORED.glob("format*/**/*.npz"))
    if "meta" in np.load(path)
]
SAMPLES, LABELS = np.linspace(0, 1, 72).reshape(6, 12)[:, ::-1], np.arange(6) % 3
PICTURES = np.random.default_rng(0).random((10, 36))

pytestmark = pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")


def assert_has_settings(found, stored, key="settings"):
    """A later release may add settings, but keeps the value of each stored one."""
    if isinstance(stored, dict):
        for name, value in stored.items():
            assert_has_settings(found[name], value, f"{key}.{name}")
    elif isinstance(stored, list):
        for entry, value in zip(found, stored, strict=True):
            assert_has_settings(entry, value, key)
    else:
        assert found == stored, key


@pytest.mark.parametrize("name", MODELS)
def test_a_model_opens_with_all_that_its_file_holds(name, tmp_path):
    file, model = dict(np.load(STORED / name)), sp.load(STORED / name)
    meta, simulation = json.loads(file["meta"].tobytes()), model._simulation
    state = section(file, "state")
    state |= {tied: state[key] for tied, key in meta["same_as"].items()}
    for key, values in state.items():
        np.testing.assert_array_equal(simulation.arrays[key], values, err_msg=key)
    assert type(model).__name__ == meta["kind"]
    # From format 4 on, every kind of model is stored as its parts.
    if meta["kind"] == "Circuit" or meta["format"] >= 4:
        assert_has_settings(plain(circuit_settings(simulation.graph), []), meta["settings"])
    else:
        # The migration must give the parts that the stored keywords give a new model.
        assert model.settings == type(model).complete_settings(meta["settings"])
        kept = meta["settings"].keys() & model.settings.keys()
        assert kept >= {"inputs", "hidden", "neuron", "tau_j", "dt", "max_rate"}
        assert_has_settings(model.settings, {key: meta["settings"][key] for key in kept})
    assert (simulation.seed, model.samples_learned) == (meta["seed"], meta["position"])
    assert simulation.clock.step == meta.get("step", 0)
    assert simulation.columns == meta.get("columns", {})
    for address, value in meta.get("assigned", {}).items():
        assert float(model[address]) == value
    np.testing.assert_array_equal(simulation.history_arrays["history"], file["history"])
    for key, values in section(file, "readout").items():
        np.testing.assert_array_equal(getattr(model._readout.readout, key), values)
    for key, values in section(file, "start").items():
        np.testing.assert_array_equal(simulation.starts[key], values)
    model.save(tmp_path / "again.npz")
    assert_same_state(sp.load(tmp_path / "again.npz"), model)


def assert_learned_alike(model, name, key, least=0.4):
    before, later = (np.load(STORED / f"{name}{end}.npz")[f"state/{key}"] for end in ("", "_later"))
    ours, theirs = np.ravel(model._simulation.arrays[key] - before), np.ravel(later - before)
    assert np.corrcoef(ours, theirs)[0, 1] > least
    assert 0.4 < np.linalg.norm(ours) / np.linalg.norm(theirs) < 2


@pytest.mark.parametrize(
    ("name", "key", "given"),
    [
        ("format1/own_parts", "W1", {}),
        ("format1/labelled", "Wz", {"labels": LABELS, "context": 1}),
        ("format1/feedforward", "V1", {"labels": LABELS}),
        ("format4/chain", "W1", {}),
    ],
)
def test_a_model_goes_on_learning_what_it_learned(name, key, given):
    model = sp.load(STORED / f"{name}.npz")
    model.learn(SAMPLES, **given)
    # Few spikes teach the feedforward network, so chance has a larger share there.
    assert_learned_alike(model, name, key, 0.2 if "feedforward" in name else 0.4)


def test_a_circuit_goes_on_from_the_middle_of_a_batch():
    model = sp.load(STORED / "format2/circuit.npz")
    model.learn({"image": SAMPLES, "digit": np.eye(3)[LABELS]})
    assert_learned_alike(model, "format2/circuit", "W_v1_image")


@pytest.mark.parametrize("name", ["sheet", "delays", "spiking_errors", "assigned"])
def test_a_model_fires_as_often_as_it_did(name):
    model = sp.load(STORED / f"format2/{name}.npz")
    seen = model.record(PICTURES[4:], learning=True)
    for population, spikes in np.load(STORED / f"format2/{name}_spikes.npz").items():
        assert len(seen.spikes(population)[0]) == pytest.approx(len(spikes), rel=0.25, abs=10)


def test_an_open_trial_goes_on_with_its_lesion():
    model = sp.load(STORED / "format3/open_trial.npz")
    with pytest.raises(sp.InputError, match="trial"):
        model.learn(SAMPLES)
    simulator = sp.Simulator(model, learning=True)
    counts = simulator.run(30 * ms, np.linspace(1, 0, 12))["cortex"]
    simulator.end_trial()
    assert counts[1:].any() and not counts[0]
    assert_learned_alike(model, "format3/open_trial", "W_sight")


@pytest.mark.parametrize("folder", ["format3", "format4"])
def test_an_imported_network_goes_on_counting_its_spikes(folder):
    model = sp.load(STORED / folder / "imported.npz")
    before = model["cells.fired"]
    counts = sp.Simulator(model, learning=True).run(60 * ms)["cells"]
    assert before.sum() > 10 and counts.sum() > 10
    np.testing.assert_array_equal(model["cells.fired"], before + counts)


def test_a_readout_still_names_digits():
    folder, digits = STORED / "format3/runs/classification", sp.data.load("digits")
    wrong = sp.load(folder / "model.npz").predict(digits.x_test[:100]) != digits.y_test[:100]
    error = json.loads((folder / "metrics.json").read_text())["test_error"]
    assert wrong.mean() == pytest.approx(error, abs=0.12)


def test_a_model_still_takes_columns_by_their_names():
    model = sp.load(STORED / "format3/chain.npz")
    table = pd.DataFrame(PICTURES, columns=[f"c{number}" for number in range(36)])
    codes = model.encode(table.iloc[:, ::-1])[0]
    assert codes.any()
    np.testing.assert_array_equal(codes, model.encode(PICTURES)[0])


def test_regular_code_keeps_its_period():
    """The file is from 4 ms into a trial, and its code runs every 3 ms."""
    simulator = sp.Simulator(sp.load(STORED / "format3/regular_code.npz"))
    simulator.run(1.5 * ms)
    assert simulator["cells.x"].tolist() == [2, 2, 2]
    simulator.run(1 * ms)
    assert simulator["cells.x"].tolist() == [3, 3, 3]


def test_a_spike_in_flight_arrives_on_time():
    """The file is from 4 ms into a trial. Its spike left at 2 ms, with a delay of 5 ms."""
    simulator = sp.Simulator(sp.load(STORED / "format4/in_flight.npz"))
    assert not simulator["cells.arrived"].any()
    simulator.run(4 * ms)
    np.testing.assert_allclose(simulator["cells.arrived"] / ms, 7)


def test_normalised_weights_keep_their_length():
    model = sp.load(STORED / "format4/chain.npz")
    model.learn(SAMPLES)
    assert not np.array_equal(model["W2"], sp.load(STORED / "format4/chain.npz")["W2"])
    np.testing.assert_allclose(np.linalg.norm(model["W2"], axis=0), 2, rtol=1e-5)
