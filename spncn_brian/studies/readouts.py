"""Fitting a run's readouts, with every fit kept as a checkpoint."""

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
    """Readouts for the labels of one data set. With ``folds``, tuning is by cross-validation."""

    checkpoints: Checkpoints
    data: Dataset
    folds: int | None

    @property
    def _labels(self) -> np.ndarray:
        assert self.data.y_train is not None
        return self.data.y_train

    def _best_C(self, name: str, features: Features, C: float, kind: ReadoutKind) -> float:
        """The strength with the least validation error, searched in steps from ``C``."""
        labels, held = self._labels, self.data.n_validation
        if folds := self.folds:
            found = self.checkpoints.step(
                f"{name} strength",
                lambda: {"C": cross_validated_C(features, labels, C, kind, folds)},
            )
            return float(found["C"])
        if len(np.unique(labels[:-held])) < 2:
            return C

        @cache
        def error(power: int) -> float:
            def compute() -> dict[str, float]:
                readout = Readout.fit(features[:-held], labels[:-held], C * C_STEP**power, kind)
                return {"error": readout.error(features[-held:], labels[-held:])}

            return float(self.checkpoints.step(f"{name} strength {power}", compute)["error"])

        return C * C_STEP ** best_exponent(error)

    def fitted(
        self, name: str, features: Features, C: float, tune: bool, dense: bool = False
    ) -> tuple[Readout, float]:
        """A readout of the training part's features, and its strength."""
        kind: ReadoutKind = "values" if self.data.has_values else "dense" if dense else "classes"
        C = self._best_C(name, features, C, kind) if tune else C
        fit = self.checkpoints.step(
            f"{name} readout", lambda: vars(Readout.fit(features, self._labels, C, kind))
        )
        return Readout(**fit), C

    def scores(self, readout: Readout, features: Features) -> dict[str, float]:
        """The metrics of a readout on the test part's features."""
        assert self.data.y_test is not None
        error = readout.error(features, self.data.y_test)
        if not self.data.has_values:
            return {"test_error": error}
        if not np.ptp(self.data.y_test):
            note("The targets of a test part are all equal, so its R2 is undefined.")
            return {"test_rmse": error**0.5, "test_r2": np.nan}
        return {"test_rmse": error**0.5, "test_r2": float(1 - error / self.data.y_test.var())}

    def raw_scores(self, by_column: bool) -> dict[str, float]:
        """The metrics of a tuned readout on the inputs, which may have a scale for each column."""
        data = self.data
        given = [x.counts() if data.is_spikes else x for x in (data.x_train, data.x_test)]
        train, test = filled_in(*given)
        if data.is_spikes:
            train, test = np.sqrt(train), np.sqrt(test)
        elif by_column:  # Columns are standardised, and each category gets one of its own.
            train, test = (
                np.column_stack(
                    [
                        (
                            x[:, [n]] == np.arange(len(data.categories[n]))
                            if n in data.categories
                            else x[:, n]
                        )
                        for n in range(x.shape[1])
                    ]
                ).astype(float)
                for x in (train, test)
            )
            mean, spread = train.mean(axis=0), train.std(axis=0)
            train, test = ((x - mean) / np.where(spread > 0, spread, 1) for x in (train, test))
        else:
            low, high = data.input_range
            train, test = ((x.astype(np.float32) - low) / (high - low) for x in (train, test))
        scores = self.scores(self.fitted("raw", train, _RAW_C, tune=True)[0], test)
        return {f"raw_{name}": value for name, value in scores.items()}


def score_lines(metrics: Metrics, **baselines: str) -> Iterator[str]:
    """A report of a readout's score, or without labels of the reconstruction error.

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
