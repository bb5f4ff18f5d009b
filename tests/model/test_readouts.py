"""What a readout reads, and that each of its solvers finds scikit-learn's optimum."""

from unittest import mock

import numpy as np
import pytest
from helpers import logistic, small
from scipy import sparse, special

import spncn_brian as sp
from spncn_brian.readout import linear

X = np.random.default_rng(0).random((60, 12))
Y = X[:, :3].argmax(axis=1)


def counts_of(model):
    return np.rint(model.encode(X)[0] * 80)


def test_a_dense_models_features_are_its_spike_counts():
    model = small()
    counts = counts_of(model)
    assert counts.max() > 1
    np.testing.assert_array_equal(model.features(X).toarray(), counts)
    np.testing.assert_allclose(model.features(X, roots=True).toarray(), counts**0.5, rtol=1e-6)


@pytest.mark.parametrize(("roots", "power"), [(None, 1), (True, 0.5)])
def test_a_saved_readout_reads_what_it_was_fitted_to(roots, power, tmp_path):
    model = small()
    features = counts_of(model) ** power
    truth = logistic(1, max_iter=10_000).fit(features, Y)
    model.set_readout(truth.coef_, truth.intercept_, truth.classes_, roots=roots)
    model.save(tmp_path / "model.npz")
    expected = truth.predict(features)
    assert (expected != truth.predict(counts_of(model) ** (1.5 - power))).any()
    np.testing.assert_array_equal(sp.load(tmp_path / "model.npz").predict(X), expected)


def test_the_layout_gives_each_layers_columns_and_the_defaults():
    assert sp.SpNCN(12, [5, 3]).feature_layout() == sp.FeatureLayout(
        cells=None, roots=False, columns={"layer1": slice(0, 5), "layer2": slice(5, 8)}
    )
    # The sheet has 2 x 5 places, so a grid of 3 x 3 cells shrinks to 2 x 3.
    model = sp.SpNCN((3, 6), [4, 7], fields=[sp.Patches(2), None])
    assert model.feature_layout() == sp.FeatureLayout(
        cells=3, roots=True, columns={"layer1": slice(0, 24), "layer2": slice(24, 31)}
    )
    assert model.feature_layout(cells=1, roots=False).width == 11


def noisy_counts(samples, neurons, classes, mean):
    random = np.random.default_rng(0)
    labels = random.integers(classes, size=samples)
    rates = mean * random.uniform(0.7, 1.3, (classes, neurons))
    return random.poisson(rates[labels]), labels


@pytest.mark.parametrize("classes", [2, 5])
@pytest.mark.parametrize("kind", ["classes", "dense"])
@pytest.mark.parametrize("stored_as", [np.asarray, np.float32, sparse.csr_matrix])
def test_each_solver_gives_scikit_learns_probabilities(classes, kind, stored_as):
    counts, labels = noisy_counts(300, 40, classes, mean=1)
    reference = logistic(0.02, tol=1e-8, max_iter=5000).fit(counts, labels)
    truth = reference.predict_proba(counts)
    readout = linear.Readout.fit(stored_as(counts), labels, 0.02, kind)
    np.testing.assert_allclose(special.softmax(readout.scores(counts), axis=1), truth, atol=0.005)
    squared_error = np.sum((truth - np.eye(classes)[labels]) ** 2)
    assert readout.loss(counts, labels) == pytest.approx(squared_error, rel=0.005)


@pytest.mark.parametrize(
    ("samples", "mean", "most_bytes", "is_quick"),
    [
        (1100, 0.2, 2**30, True),
        (100, 0.2, 2**30, False),
        (1100, 0.02, 2**30, False),
        (1100, 0.2, 2**20, False),
    ],
    ids=["large", "small", "mostly zeros", "no room for a dense copy"],
)
def test_the_features_choose_the_solver(samples, mean, most_bytes, is_quick, monkeypatch):
    monkeypatch.setattr(linear, "_MOST_DENSE_BYTES", most_bytes)
    counts, labels = noisy_counts(samples, 1000, 3, mean)
    features = sparse.csr_matrix(counts, dtype=np.float32)
    with mock.patch.object(linear, "fit_softmax", wraps=linear.fit_softmax) as quick_solver:
        readout = linear.Readout.fit(features, labels, 0.1)
    assert quick_solver.called == is_quick
    assert readout.error(features, labels) < 0.1
