"""Continual learning with nothing stored."""

import numpy as np
import pytest
from helpers import assert_same_state, config_of, small, study_result, without_times
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import spncn_brian as sp
from spncn_brian.readout.streaming import Discriminant, Prototypes
from spncn_brian.studies.checkpoints import Checkpoints
from spncn_brian.studies.config import settings_of

DIGITS = {"source": "digits", "hidden": [32], "size": 4, "cells": 3, "settling": 100}
DIGITS |= {"max_rate": "400 Hz", "alpha": 0.002, "prototypes": 10, "shrinkage": 0.1}


def lifelong(folder=None, **changes):
    return study_result("split-mnist-conv", DIGITS | changes, folder)


def test_the_discriminant_is_scikit_learns_in_any_order():
    random = np.random.default_rng(0)
    labels = np.arange(300) // 100
    codes = random.normal(size=(300, 6)) @ random.normal(size=(6, 6)) + labels[:, None]
    head = Discriminant.empty(4, 6)
    for rows in np.array_split(np.arange(300)[::-1], 7):
        head.learn(codes[rows], labels[rows], 1.0)
    scores = head.scores(codes, shrinkage=1e-12)
    whole = LinearDiscriminantAnalysis(solver="lsqr").fit(codes, labels).decision_function(codes)
    np.testing.assert_allclose(np.diff(scores[:, :3]), np.diff(whole), atol=1e-4)
    assert np.isneginf(scores[:, 3]).all(), "a class that has not come is never the answer"


def test_a_prototype_is_the_mean_of_the_codes_that_it_has_won():
    codes = np.array([[2.0, 0, 0], [0, 0, 3], [4, 3, 0], [0, 1, 0], [0, 3, 4]])
    head = Prototypes.empty(2, 3, each=2)
    head.learn(codes, np.array([0, 0, 0, 1, 0]), 1.0)
    np.testing.assert_allclose(head.weights[0], [[0.9, 0.3, 0], [0, 0.3, 0.9]], rtol=1e-6)
    assert head.wins.tolist() == [[2, 2], [1, 0]]
    assert head.scores(np.array([[0, 5, 1], [1, 0, 1]])).argmax(axis=1).tolist() == [1, 0]


@pytest.mark.parametrize("kind", [Discriminant, Prototypes])
def test_early_codes_serve_only_until_later_ones_come(kind):
    head = kind.empty(2, 2) if kind is Discriminant else kind.empty(2, 2, each=1)
    options = (1.0,) if kind is Discriminant else ()
    head.learn(np.array([[1.0, 0], [0, 1]]), np.array([0, 1]), 1e-6)
    assert head.scores(np.eye(2), *options).argmax(axis=1).tolist() == [0, 1]
    head.learn(np.array([[0, 1.0], [1, 0]]), np.array([0, 1]), 1.0)
    assert head.scores(np.eye(2), *options).argmax(axis=1).tolist() == [1, 0]


@pytest.mark.slow
def test_features_while_learning_are_the_spikes_that_were_learned_from(images):
    one, other = small(), small()
    features = one.features(images, roots=True, learning=True).toarray()
    spikes = other.record(images, "s", learning=True)["layer1.s"].reshape(6, -1, 8).sum(axis=1)
    assert spikes.sum() > 10
    np.testing.assert_allclose(features**2, spikes, rtol=1e-6)
    assert_same_state(one, other)


@pytest.mark.slow
def test_nothing_is_forgotten_and_only_the_first_samples_are_learned():
    result, data = lifelong(control=True), sp.data.load("digits")
    chain = settings_of(config_of("split-mnist-conv", DIGITS)).model
    first = data.x_train[data.y_train < 2][:100]
    fresh = sp.SpNCN(**chain.for_samples(first, (8, 8)), seed=1)
    metrics = result.metrics
    for head in (metrics, metrics["local_head"], metrics["raw"], metrics["frozen"]):
        assert head["class_incremental"]["acc"] > 0.85
        assert not np.triu(head["class_incremental"]["matrix"], 1).any(), "it knew a later task"
    assert metrics["frozen"] != {key: metrics[key] for key in metrics["frozen"]}
    assert metrics["frozen_rate_hz"] == pytest.approx(metrics["rate_hz"], rel=0.15)
    before = fresh["W1"]
    fresh.learn(first)
    np.testing.assert_array_equal(result.model["W1"], fresh["W1"])
    assert np.abs(fresh["W1"] - before).max() > 0.1


@pytest.mark.slow
def test_features_that_go_on_learning_resume_after_any_task(tmp_path, monkeypatch):
    changes = {"later_alpha": 1e-4, "train": 300, "test": 100, "control": True}
    unbroken = lifelong(**changes)
    assert unbroken.model.samples_learned == 300
    keep = Checkpoints.keep

    def keep_then_stop(self, name, model):
        is_new = not (tmp_path / f"{name}.npz").exists()
        keep(self, name, model)
        if is_new:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoints, "keep", keep_then_stop)
    for _ in range(6):
        with pytest.raises(KeyboardInterrupt):
            lifelong(tmp_path, **changes)
    resumed = lifelong(tmp_path, **changes)
    assert without_times(resumed.metrics) == without_times(unbroken.metrics)
    assert_same_state(resumed.model, unbroken.model)


def test_a_later_rate_needs_st_lra():
    with pytest.raises(sp.InputError, match="later_alpha"):
        study_result(
            "split-mnist-conv", {"later_alpha": 0.1, "rule": {"on_pre": "W += 0.01 * err_post"}}
        )


@pytest.mark.slow
def test_after_settling_the_features_have_the_later_rate_and_the_heads_start_afresh(tmp_path):
    model = lifelong(tmp_path, later_alpha=1e-5, train=300, test=50).model
    assert (model.rule.alpha, model.homeostasis) == (1e-5, False)
    with np.load(tmp_path / "learning heads 4.npz") as heads:
        assert heads["discriminant/totals"].sum() == pytest.approx(300 - 100, abs=0.01)
