"""What a readout reads: the spike counts, or their square roots."""

import numpy as np
import pytest
from helpers import small
from sklearn.linear_model import LogisticRegression

import spncn_brian as sp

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
    truth = LogisticRegression(max_iter=10_000).fit(features, Y)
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
