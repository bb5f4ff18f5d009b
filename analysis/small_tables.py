"""Five-fold errors of SpNCNClassifier on small tables, for figures/results.csv.

python analysis/small_tables.py
"""

from pathlib import Path

from reproduce import record
from sklearn import datasets
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import spncn_brian as sp
from spncn_brian.sklearn import SpNCNClassifier

TABLES = {
    "iris": datasets.load_iris(return_X_y=True),
    "wine": datasets.load_wine(return_X_y=True),
    "breast cancer": datasets.load_breast_cancer(return_X_y=True),
    "two rings": datasets.make_circles(400, noise=0.1, factor=0.5, random_state=1),
}
CLASSIFIERS = {
    "": SpNCNClassifier(random_state=1),
    # Its rate is calibrated as the other's is.
    "frozen_": SpNCNClassifier(random_state=1, settings={"rule": sp.STLRA(alpha=0)}),
    "raw_": make_pipeline(StandardScaler(), LogisticRegression()),
}

for name, (x, y) in TABLES.items():
    folds = StratifiedKFold(5, shuffle=True, random_state=1)
    found = {side: cross_validate(one, x, y, cv=folds) for side, one in CLASSIFIERS.items()}
    metrics = {f"{side}test_error": 1 - one["test_score"].mean() for side, one in found.items()}
    metrics["longest_fit_seconds"] = found[""]["fit_time"].max()
    print(name, {key: round(float(value), 4) for key, value in metrics.items()}, flush=True)
    record(Path("figures/results.csv"), "SpNCNClassifier", name, 1, metrics)
