"""The estimators."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris, make_circles
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from spncn_brian.sklearn import SpNCNClassifier, SpNCNTransformer

pytestmark = pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")
X, Y = load_iris(return_X_y=True)
QUICK = {"hidden": 60, "passes": 1}


@pytest.mark.filterwarnings("ignore:Skipping check check_array_api_input")
@pytest.mark.slow
@pytest.mark.parametrize("kind", [SpNCNTransformer, SpNCNClassifier])
def test_scikit_learns_own_checks_pass(kind):
    check_estimator(kind(**QUICK))


def test_rings_are_classified_despite_their_scale_and_an_outlier():
    x, y = make_circles(300, noise=0.1, factor=0.5, random_state=0)
    x = x * [1e-3, 1e4] + [5, 0]
    x[0, 0] = 1e6
    fitted = SpNCNClassifier(C=1.0).fit(x[:200], np.array(["in", "out"])[y[:200]])
    assert fitted.score(x[200:], np.array(["in", "out"])[y[200:]]) > 0.9


@pytest.mark.parametrize("settings", [None, {"code": "poisson", "batch": None}])
def test_a_code_does_not_depend_on_the_other_samples(settings):
    fitted = SpNCNTransformer(
        **QUICK, settings=settings, backend="numpy" if settings else None
    ).fit(X[::40])
    codes = fitted.transform(X[[0, 70, 140, 0]])
    assert codes.any(axis=1).all()
    np.testing.assert_array_equal(codes[0], codes[3])
    np.testing.assert_array_equal(codes[1:2], fitted.transform(X[70:71]))


def test_a_pipeline_keeps_names_and_runs_in_several_jobs():
    frame = pd.DataFrame(X, columns=list("abcd"))
    codes = SpNCNTransformer(**QUICK).set_output(transform="pandas").fit_transform(frame)
    assert (codes.shape, codes.columns[-1]) == ((150, 60), "spncntransformer59")
    pipeline = make_pipeline(SpNCNTransformer(**QUICK), LogisticRegression(max_iter=500))
    search = GridSearchCV(pipeline, {"spncntransformer__hidden": [60, 80]}, cv=2, n_jobs=2).fit(
        frame, Y
    )
    assert search.best_score_ > 0.85
    assert search.best_score_ == cross_val_score(search.best_estimator_, frame, Y, cv=2).mean()


def test_partial_fit_continues_learning_with_new_classes():
    order = np.random.default_rng(0).permutation(150)
    first, estimator = order[Y[order] != 1], SpNCNClassifier(**QUICK, C=1.0)
    estimator.partial_fit(X[first], Y[first], classes=[0, 1, 2])
    assert 1 not in estimator.predict(X)
    estimator.partial_fit(X[50:100], Y[50:100])
    assert (estimator.model_.samples_learned, estimator.score(X, Y) > 0.9) == (150, True)


def test_the_probabilities_of_two_classes_are_those_that_were_fitted():
    y = np.arange(40) % 2
    x = np.random.default_rng(0).normal(size=(40, 2)) + y[:, None]
    ours = SpNCNClassifier(10, passes=1, C=1.0, settings={"stimulus": "30 ms"}).fit(x, y)
    features = ours.model_.features(x).toarray()
    expected = LogisticRegression(max_iter=1000).fit(features, y).predict_proba(features)
    assert np.ptp(expected[:, 0]) > 0.3
    np.testing.assert_allclose(ours.predict_proba(x), expected, atol=0.01)
