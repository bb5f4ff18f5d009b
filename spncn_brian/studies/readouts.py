"""Fits and scores a run's readouts, and saves every fit as a checkpoint."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from spncn_brian.data import Dataset
from spncn_brian.data.dataset import filled_in
from spncn_brian.errors import note
from spncn_brian.readout.linear import (
    C_STEP,
    Features,
    Readout,
    ReadoutKind,
    best_exponent,
    cross_validated_C,
)
from spncn_brian.studies.checkpoints import Checkpoints
from spncn_brian.studies.result import Metrics, at_rates, sides

_RAW_C = 0.1


@dataclass(frozen=True)
class Readouts:
    """Fits readouts to the labels of a data set. With ``folds``, it tunes by cross-validation."""

    checkpoints: Checkpoints
    data: Dataset
    folds: int | None

    @property
    def _labels(self) -> np.ndarray:
        assert self.data.y_train is not None
        return self.data.y_train

    def _best_C(self, name: str, features: Features, C: float, kind: ReadoutKind) -> float:
        """Return the inverse penalty with the least validation error, searching out from ``C``."""
        labels, cut = self._labels, -self.data.n_validation  # The validation part comes last.
        folds = self.folds
        if folds:
            found = self.checkpoints.step(
                f"{name} strength",
                lambda: {"C": cross_validated_C(features, labels, C, kind, folds)},
            )
            return float(found["C"])
        if len(np.unique(labels[:cut])) < 2:
            return C

        @cache
        def error(power: int) -> float:
            def compute() -> dict[str, float]:
                readout = Readout.fit(features[:cut], labels[:cut], C * C_STEP**power, kind)
                return {"error": readout.error(features[cut:], labels[cut:])}

            return float(self.checkpoints.step(f"{name} strength {power}", compute)["error"])

        return C * C_STEP ** best_exponent(error)

    def fitted(
        self, name: str, features: Features, C: float, tune: bool, dense: bool = False
    ) -> tuple[Readout, float]:
        """Fit a readout to the training part's features. Return it with the ``C`` that was used."""
        kind: ReadoutKind = "dense" if dense else "classes"
        if self.data.has_values:
            kind = "values"
        if tune:
            C = self._best_C(name, features, C, kind)
        fit = self.checkpoints.step(
            f"{name} readout", lambda: vars(Readout.fit(features, self._labels, C, kind))
        )
        return Readout(**fit), C

    def scores(self, readout: Readout, features: Features) -> dict[str, float]:
        """Return the metrics of a readout on the test part's features."""
        assert self.data.y_test is not None
        error = readout.error(features, self.data.y_test)
        if not self.data.has_values:
            return {"test_error": error}
        if not np.ptp(self.data.y_test):
            note("The targets of a test part are all equal, so its R2 is undefined.")
            return {"test_rmse": error**0.5, "test_r2": np.nan}
        return {"test_rmse": error**0.5, "test_r2": float(1 - error / self.data.y_test.var())}

    def raw_scores(self, by_column: bool) -> dict[str, float]:
        """Return the metrics of a tuned readout of the raw inputs.

        With ``by_column``, each column is standardised by itself.
        """
        data = self.data
        if data.is_spikes:
            train, test = map(np.sqrt, filled_in(data.x_train.counts(), data.x_test.counts()))
        elif by_column:
            train, test = (self._one_hot(x) for x in filled_in(data.x_train, data.x_test))
            mean, spread = train.mean(axis=0), train.std(axis=0)
            spread[spread == 0] = 1
            train, test = (train - mean) / spread, (test - mean) / spread
        else:
            low, high = data.input_range
            train, test = filled_in(data.x_train, data.x_test)
            train, test = ((x.astype(np.float32) - low) / (high - low) for x in (train, test))
        readout, _ = self.fitted("raw", train, _RAW_C, tune=True)
        return {f"raw_{name}": value for name, value in self.scores(readout, test).items()}

    def _one_hot(self, rows: np.ndarray) -> np.ndarray:
        """Replace each column of categories with a column for each category."""
        columns = list(rows.T)
        for number, names in self.data.categories.items():
            columns[number] = rows[:, [number]] == np.arange(len(names))
        return np.column_stack(columns).astype(float)


def score_lines(metrics: Metrics, **baselines: str) -> Iterator[str]:
    """Report a readout's score, or the reconstruction error if the data have no labels.

    ``baselines`` has labels as for `sides`. The report says if the raw inputs do as well.
    """
    for label, scores in sides(metrics, **{"raw": "raw inputs"} | baselines):
        rates = at_rates(scores)
        if "test_error" in scores:
            yield f"{label}test error {100 * scores['test_error']:.2f} %{rates}"
        elif "test_r2" in scores:
            error = scores["test_rmse"]
            yield f"{label}test R2 {scores['test_r2']:.3f}, RMS error {error:.4g}{rates}"
        else:
            yield f"{label}reconstruction error {scores['reconstruction_error']:.4f}{rates}"
    for score in ("test_error", "test_rmse"):
        if f"raw_{score}" in metrics and metrics[score] >= metrics[f"raw_{score}"]:
            how = "better" if metrics[score] > metrics[f"raw_{score}"] else "as well"
            yield f"The network did not help here: the same readout does {how} on the raw inputs."
