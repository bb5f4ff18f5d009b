"""What published figures rest on: frozen controls, validation data, and the choice of C."""

import numpy as np
import pytest
from helpers import SMALL, TINY_SETTINGS, config_of, logistic, small, study_result

import spncn_brian as sp
from spncn_brian.data import Dataset
from spncn_brian.studies.checkpoints import Checkpoints
from spncn_brian.studies.config import settings_of
from spncn_brian.studies.readouts import Readouts

pytestmark = pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")


@pytest.mark.parametrize(
    "settings",
    [
        {"hidden": [20, 10], "input_scale": [6, 3]},
        {"hidden": [20], "batch": 4, "rule": sp.Rule("W += 0.01 * tanh(err_post)")},
    ],
    ids=["two layers", "own rule in batches"],
)
def test_a_control_keeps_the_initial_weights(settings):
    images, model = np.random.default_rng(0).random((30, 12)), small(**settings)
    initial = [*model.W, *model.E]
    model.learn(images)
    control = model.control(images)
    assert control.samples_learned == 30
    for frozen, first in zip([*control.W, *control.E], initial, strict=True):
        np.testing.assert_allclose(frozen, first, rtol=0, atol=1e-12)
    for learned, first in zip(model.W, initial, strict=False):
        assert np.abs(learned - first).max() > 1e-3


def test_the_heads_of_a_control_learn_and_its_layer_does_not():
    images, labels = np.random.default_rng(0).random((30, 12)), np.arange(30) % 3
    model = sp.experiments.LabelledSpNCN(12, [20], 3, dtype="float64", **SMALL)
    initial = {name: model[name] for name in ("W1", "Wz")}
    model.learn(images, labels)
    control = model.control({"input": images, "label": labels})
    np.testing.assert_allclose(control["W1"], initial["W1"], rtol=0, atol=1e-12)
    assert np.abs(model["W1"] - initial["W1"]).max() > 1e-3
    assert np.abs(control["Wz"] - initial["Wz"]).max() > 1e-4


def test_scoring_on_validation_data_neither_learns_them_nor_reads_the_test_part(tmp_path, digits):
    x, y = digits
    parts = {"x_train": x[:60], "y_train": y[:60], "x_val": x[60:90], "y_val": y[60:90]}
    settings = {k: v for k, v in TINY_SETTINGS.items() if k not in ("train", "test")}
    results = []
    for name, rows in {"a": slice(100, 150), "b": slice(200, 270)}.items():
        np.savez(tmp_path / f"{name}.npz", **parts, x_test=x[rows], y_test=y[rows])
        changes = settings | {"source": str(tmp_path / f"{name}.npz"), "score": "validation"}
        results.append(study_result("digits", changes))
        given = settings_of(config_of("digits", changes))
        data = given.data.read(Checkpoints(), given.model)
        assert {*map(bytes, data.x_test)} == {*map(bytes, x[60:90].astype(data.x_test.dtype))}
        assert not {*map(bytes, data.x_test)} & {*map(bytes, data.x_train)}
    assert [(r.metrics["n_learned"], r.metrics["n_test"]) for r in results] == [(60, 30)] * 2
    np.testing.assert_array_equal(*(r.arrays["predicted"] for r in results))


def test_the_readouts_strength_is_the_best_on_the_validation_part(digits):
    x, y = digits
    # Test labels of nonsense: a choice that looked at them would differ.
    data = Dataset("d", x[:600], y[:600], x[600:700], y[:100], n_validation=200)

    def error(C):
        fitted = logistic(C).fit(x[:400], y[:400])
        return 1 - fitted.score(x[400:600], y[400:600])

    readouts = Readouts(Checkpoints(), data, folds=None)
    readout, C = readouts.fitted("r", x[:600], 0.003, tune=True)
    assert error(C) < error(C / 3)
    assert error(C) <= error(C * 3)
    assert error(C) < error(0.003) - 0.02
    untuned = readouts.fitted("r", x[:600], C, tune=False)[0]
    np.testing.assert_array_equal(readout.weights, untuned.weights)
