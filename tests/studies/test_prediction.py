"""The experiments on receptive fields and on prediction, at a size at which their effects show."""

import numpy as np
import pytest
from helpers import study_result

import spncn_brian as sp
from spncn_brian.studies.linear_forecasts import linear_forecasts
from spncn_brian.studies.shipped.end_stopping import bars, end_stopping

pytestmark = pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")


@pytest.mark.slow
def test_photographs_teach_oriented_fields(tmp_path):
    settings = {"hidden": [64], "patch": 8, "train": 6000, "test": 50, "control": True}
    metrics = sp.experiments.run("natural-images", settings, out=tmp_path).metrics
    assert metrics["gabor_r2"] > 0.75 > 0.4 > metrics["frozen_gabor_r2"]
    assert metrics["oriented"] > metrics["frozen_oriented"] + 0.1
    assert {"receptive_fields.png", "tuning.png"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.slow
def test_error_neurons_respond_to_a_deviant_and_an_omission_only_after_learning():
    metrics = study_result("oddball", {"control": True, "test": 15}).metrics
    assert metrics["deviance_index"] > 0.08 > 0.03 > abs(metrics["frozen_deviance_index"])
    deviant, control = (sum(metrics["error_spikes"][n].values()) for n in ("deviant", "control"))
    assert metrics["deviance_index"] == pytest.approx((deviant - control) / (deviant + control))
    omitted = metrics["error_spikes"]["omission"]
    assert omitted["minus"] > 5 * max(
        omitted["plus"], metrics["frozen_error_spikes"]["omission"]["minus"]
    )
    assert metrics["omission_on_time"] > 0.7
    # The link has learned when a tone comes, but it echoes the last one, however rare that was.
    assert metrics["timing_index"] > 0.4 > metrics["frozen_timing_index"]
    assert metrics["regularity_index"] < 0


@pytest.mark.slow
def test_a_mismatch_is_singled_out_after_coupled_training():
    metrics = study_result("mismatch", {"train": 150, "test": 3}).metrics
    assert metrics["selective"] > 0.9
    assert metrics["uncoupled_pc_hz"]["mismatch"] < 0.7 * metrics["pc_hz"]["mismatch"]
    assert metrics["frozen_selective"] == metrics["without_pv_selective"] == 0
    assert metrics["without_som_pc_hz"]["matched"] > 5 * metrics["pc_hz"]["matched"]


@pytest.mark.slow
def test_feedback_fills_a_hole_and_helps_to_classify(real_data):
    settings = {"hidden": [32, 300], "train": 1000, "test": 100, "longer_stimulus": "150 ms"}
    metrics = study_result("filling-in", settings | {"classify": True}).metrics
    test = sp.data.load("mnist").x_test[:100].reshape(-1, 28, 28) / 255
    assert metrics["no_feedback_mse"] == pytest.approx(np.mean(test[:, 8:16, 8:20] ** 2), rel=1e-4)
    assert metrics["linear_mse"] < metrics["hole_mse"] < 0.9 * metrics["mean_mse"]
    assert metrics["feedback_error"]["occluded"] < metrics["no_feedback_error"]["occluded"]


def test_the_linear_forecasts_find_a_linear_law():
    waves = np.sin(np.arange(1500)[:, None] * [0.7, 1.9])
    found = linear_forecasts(waves[:1400], waves[1400:], passes=3)
    np.testing.assert_allclose(found["linear_pse"], waves[1400:], atol=1e-3)
    np.testing.assert_allclose(found["delta_pse"], waves[1400:], atol=0.02)


@pytest.mark.slow
def test_end_stopping_is_measured_with_and_without_feedback():
    settings = {"hidden": [6, 8], "train": 64, "test": 1, "stimulus": "30 ms", "R": 1.5}
    result = study_result("end-stopping", settings)
    with_, without = (result.arrays[f"length_tuning/{side}"] for side in ("with", "without"))
    assert with_.shape == (result.metrics["responsive"], 13)
    assert np.abs(with_ - without).max() > 0
    assert result.model["W2"].any()


def test_bars_and_the_measure_of_end_stopping():
    assert bars((3, 6), np.array([2]), 0.5)[0, 0].tolist() == [[0.5, 0.5, 0, 0, 0.5, 0.5]] * 2 + [
        [0.5] * 6
    ]
    np.testing.assert_allclose(end_stopping(np.array([[1, 4, 1], [1, 2, 3]])), [0.75, 0])


def test_folds_use_every_sample_once_with_even_classes():
    data = sp.data.load("digits")
    folds = list(data.folds(5))
    tested = np.vstack([one.x_test for one in folds])
    assert sorted(map(bytes, tested)) == sorted(map(bytes, np.vstack([data.x_train, data.x_test])))
    assert np.ptp([np.bincount(one.y_test) for one in folds], axis=0).max() <= 1
    assert not {*map(bytes, folds[0].x_train)} & {*map(bytes, folds[0].x_test)}
