"""Each figure that a run reports, against the same figure worked out by other means."""

import itertools

import numpy as np
import pytest
from helpers import TINY_SETTINGS, logistic, study_result
from sklearn import linear_model, metrics, pipeline, preprocessing

import spncn_brian as sp
from spncn_brian.data import Dataset
from spncn_brian.readout.linear import Readout, cross_validated_losses
from spncn_brian.studies.checkpoints import Checkpoints
from spncn_brian.studies.readouts import Readouts
from spncn_brian.studies.shipped.classification import Split
from spncn_brian.studies.tasks import Tasks

pytestmark = pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")


@pytest.fixture
def table():
    x = np.random.default_rng(0).normal(size=(80, 5))
    return x, 3 + x[:, 0] + np.sin(2 * x[:, 1])


@pytest.mark.parametrize("roots", [False, True])
def test_a_run_reports_the_rate_and_the_error_of_each_layer(roots):
    changes = {"hidden": [30, 4], "input_scale": [1, 20], "train": 150, "test": 100, "C": 1.0}
    changes |= {"each_layer": True, "roots": roots, "control": True, "rate_limit": "1000 Hz"}
    result = study_result("digits", TINY_SETTINGS | changes)
    found, data = result.metrics, sp.data.load("digits").capped(150, 100)
    train, test = (
        result.model.features(x, start=start).toarray()
        for x, start in ((data.x_train, 0), (data.x_test, 150))
    )
    for layer, at in {"layer1": slice(30), "layer2": slice(30, None)}.items():
        assert found["rate_hz"][layer] == pytest.approx(np.mean(test[:, at]) / 0.02)
        assert found["frozen_rate_hz"][layer] == pytest.approx(found["rate_hz"][layer], rel=0.2)
        fitted, scored = (np.sqrt(x[:, at]) if roots else x[:, at] for x in (train, test))
        alone = logistic(1.0).fit(fitted, data.y_train).score(scored, data.y_test)
        assert found["layer_test_error"][layer] == pytest.approx(1 - alone, abs=0.03)
    assert found["frozen_layer_test_error"] != found["layer_test_error"]


def test_a_control_gets_its_best_readout_though_the_run_has_a_fixed_one():
    changes = {"train": 200, "control": True, "C": 0.003}
    found = study_result("digits", TINY_SETTINGS | changes).metrics
    assert found["readout_C"] == 0.003 < found["frozen_readout_C"]


def test_folds_are_averaged(monkeypatch):
    each, run_split = [], Split.run

    def watched(self, checkpoints):
        result = run_split(self, checkpoints)
        each.append(result.metrics)
        return result

    monkeypatch.setattr(Split, "run", watched)
    found = study_result("digits", TINY_SETTINGS | {"data.folds": 3}).metrics
    errors = [one["test_error"] for one in each]
    assert np.ptp(errors) > 0
    assert (found["test_error"], found["n_test"]) == pytest.approx((np.mean(errors), 90))


def test_a_regression_and_its_scores_are_scikit_learns(table):
    x, y = table
    data = Dataset("d", x[:60], y[:60], x[60:], y[60:], n_validation=10, has_values=True)
    readouts = Readouts(Checkpoints(), data, folds=None)
    estimates = linear_model.Ridge(alpha=20).fit(x[:60], y[:60]).predict(x[60:])
    assert readouts.scores(readouts.fitted("r", x[:60], 1 / 20, tune=False)[0], x[60:]) == {
        "test_rmse": pytest.approx(metrics.mean_squared_error(y[60:], estimates) ** 0.5),
        "test_r2": pytest.approx(metrics.r2_score(y[60:], estimates)),
    }


def test_raw_columns_are_standardised_by_the_training_part(table, monkeypatch):
    x, y = table
    x[60:] = 5 * x[60:] + 2
    monkeypatch.setattr(Readouts, "_best_C", lambda *_: 0.1)
    data = Dataset("d", x[:60], y[:60], x[60:], y[60:], n_validation=10, has_values=True)
    usual = pipeline.make_pipeline(preprocessing.StandardScaler(), linear_model.Ridge(alpha=10))
    found = Readouts(Checkpoints(), data, folds=None).raw_scores(by_column=True)
    assert found["raw_test_r2"] == pytest.approx(usual.fit(x[:60], y[:60]).score(x[60:], y[60:]))


def test_two_uneven_classes_get_the_answers_of_a_logistic_regression(table):
    x, labels = table[0], table[1] > 3.8
    others = np.random.default_rng(1).normal(size=(500, 5))
    answers = Readout.fit(x, labels, 1.0).predict(others)
    assert np.mean(answers == logistic(1.0).fit(x, labels).predict(others)) > 0.995


def test_cross_validation_scores_samples_that_were_left_out(table):
    x, y = (one[:12] for one in table)
    misses = [
        linear_model.Ridge(alpha=2).fit(x[~out], y[~out]).predict(x[out]) - y[out]
        for out in np.eye(12, dtype=bool)
    ]
    assert cross_validated_losses(x, y, [0.5], "values", 12) == pytest.approx(
        [np.sum(np.square(misses))]
    )


def test_a_known_task_leaves_its_own_classes_and_a_tie_is_a_guess():
    tasks = Tasks([(np.eye(2), pair, np.eye(2), pair) for pair in ([0, 1], [2, 3])])
    scores = np.array([[2, 1, 3, 0], [0, 1, 0, 0], [1, 1, 1, 1], [0, 0, 1, 2.0]])
    found = tasks.accuracies("head", scores, scores)
    assert found["head/task_incremental"].tolist() == [1, (1 / 2 + 1) / 2]
    assert found["head/class_incremental"].tolist() == [1 / 2, (1 / 4 + 1) / 2]


@pytest.mark.parametrize(("preset", "first"), [("bouncing-balls", 0), ("balls-forecast", 6)])
def test_the_baseline_of_a_stream_is_the_frame_before(preset, first):
    changes = {"hidden": [20], "train": 6, "test": 4, "seed": 2, "rate_limit": "5 kHz"}
    frames = np.array([np.zeros((16, 16)), *itertools.islice(sp.data.bouncing_balls(2), 10)])
    errors = np.sum(np.diff(frames, axis=0) ** 2, axis=(1, 2))[first:]
    faded = [
        np.average(errors[: n + 1], weights=0.995 ** np.arange(n, -1, -1))
        for n in range(len(errors))
    ]
    assert study_result(preset, changes).metrics["baseline_pse"] == pytest.approx(np.mean(faded))
