"""Rao and Ballard's (1999) end-stopping: the length tuning of error neurons between two levels."""

import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import ClassVar

import numpy as np
from matplotlib.figure import Figure

from spncn_brian.analysis.style import PAGE, colour
from spncn_brian.backends.base import Arrays
from spncn_brian.data.images.photos import BUNDLED, photo_patches
from spncn_brian.data.trials import Trial
from spncn_brian.errors import InputError
from spncn_brian.experiments.checkpoints import Checkpoints
from spncn_brian.experiments.experiment import (
    Config,
    Drawing,
    Experiment,
    at_rates,
    field_arrays,
)
from spncn_brian.experiments.result import Metrics, Result
from spncn_brian.files import prefixed, section
from spncn_brian.language.values import whole_number
from spncn_brian.model.spncn import SpNCN

#: The share of the lengths, the longest ones, whose mean response is the plateau.
_PLATEAU = 0.3
#: A neuron is measured if some bar draws this many spikes from it without feedback.
_LEAST_SPIKES = 1.0
_SIDES = {"with": "with feedback", "without": "without feedback"}


def bars(shape: tuple[int, int], lengths: np.ndarray, contrast: float) -> np.ndarray:
    """Level bars on grey, two pixels thick, as (kinds, lengths, rows, columns).

    The kinds are dark and light ones at each height. All are centred from left to right.
    """
    rows, columns = np.indices(shape)
    within = np.abs(columns - (shape[1] - 1) / 2) < lengths[:, None, None] / 2
    kinds = ((sign, top) for sign in (-1, 1) for top in range(shape[0] - 1))
    return np.array(
        [0.5 + sign * contrast * within * (np.abs(rows - top - 0.5) < 1) for sign, top in kinds]
    )


def end_stopping(tuning: np.ndarray) -> np.ndarray:
    """For each row of responses to ever longer bars, one less the plateau's share of the peak."""
    plateau = tuning[:, -max(1, round(_PLATEAU * tuning.shape[1])) :].mean(axis=1)
    return 1 - plateau / np.maximum(tuning.max(axis=1), 1e-12)


def _draw(figure: Figure, stored: Mapping[str, np.ndarray]) -> None:
    curves, histogram = figure.subplots(1, 2)
    tunings = section(stored, "length_tuning")
    for n, (side, label) in enumerate(_SIDES.items()):
        if len(tuning := tunings[side]):
            curves.plot(stored["lengths"], tuning.mean(axis=0), color=colour(n), label=label)
            histogram.hist(
                end_stopping(tuning),
                np.linspace(0, 1, 11),
                histtype="step",
                color=colour(n),
                linewidth=1.5,
            )
    curves.set(
        xlabel="length of the bar (pixels)",
        ylabel="mean size of the error (no unit)",
        ylim=(0, None),
    )
    curves.legend(*curves.get_legend_handles_labels())
    histogram.axvline(0.5, color="0.7", linewidth=1)
    histogram.set(xlabel="end-stopping: 1 - plateau / peak", ylabel="error neurons")


class EndStopping(Experiment):
    """A row of places sees photographs, and a second layer predicts them all."""

    NAME = "end-stopping"
    SECTIONS: ClassVar = {
        "data": {"source": BUNDLED, "train": 40000, "test": 10},
        "photos": {"rows": 16, "columns": 26, "bar_contrast": 0.3},
    }
    HEADLINES = ("end_stopped",)

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        data = config["data"]
        rows, columns = (
            whole_number(f"photos.{n}", config["photos"][n], 4) for n in ("rows", "columns")
        )
        self._patches = patches = photo_patches(
            data["train"], (rows, columns), data["source"], config["seed"]
        )
        self.summary = (
            f"{Path(data['source']).name}: {len(patches):,} patches of {rows} x {columns} pixels"
        )
        self.checksum = hashlib.sha256(patches.data).hexdigest()
        self.model = SpNCN(**self.arguments(patches, (rows, columns)))
        if len(self.model.layers) < 2:
            raise InputError("End-stopping needs two layers; give hidden two sizes, as in 32,128.")
        self._lengths = np.arange(2 - columns % 2, columns + 1, 2)

    def _responses(self, model: SpNCN, pictures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The middle place's spike counts and the size of its errors, each a mean over repeats."""
        shape, repeats = model.shapes["layer1"], self.config["data"]["test"]
        units = np.arange(np.prod(shape)).reshape(shape)[tuple(side // 2 for side in shape[:-1])]
        each = enumerate(pictures.reshape(-1, *pictures.shape[-2:]))
        trials = [Trial(picture, condition=bar) for bar, picture in each for _ in range(repeats)]
        count, error = "layer1.network.count", "level2.err"
        seen = model.record(trials, [count, error], units={"layer1": units}, spikes=False)
        counts = [trace.mean[-1] for trace in seen.mean_traces(count).values()]
        errors = [trace.mean.mean(axis=0) for trace in seen.mean_traces(error).values()]
        by_bar = *pictures.shape[:-2], len(units)
        return np.reshape(counts, by_bar), np.abs(np.reshape(errors, by_bar))

    def _measured(self, model: SpNCN) -> tuple[Metrics, Arrays]:
        lesioned = model.copy()
        lesioned["W2"] = 0
        pictures = bars(
            self._patches.shape[1:], self._lengths, self.config["photos"]["bar_contrast"]
        )
        counts = self._responses(lesioned, pictures)[0].max(axis=1)
        neurons = np.flatnonzero(counts.max(axis=0) >= _LEAST_SPIKES)
        # Each neuron's best bar is chosen on other trials than those that are scored.
        kinds, best = np.unique(counts.argmax(axis=0)[neurons], return_inverse=True)
        tunings = {side: np.empty((0, len(self._lengths))) for side in _SIDES}
        if len(neurons):
            for side, tested in zip(_SIDES, (model, lesioned), strict=True):
                tunings[side] = self._responses(tested, pictures[kinds][:, ::-1])[1][
                    best, ::-1, neurons
                ]
        stopped = {
            side: int(np.sum(end_stopping(tuning) > 0.5)) for side, tuning in tunings.items()
        }
        metrics = {
            "end_stopped": stopped["with"],
            "end_stopped_without_feedback": stopped["without"],
            "responsive": len(neurons),
        }
        return metrics | {"rate_hz": model.rates(self._patches[:200])}, prefixed(
            "length_tuning", tunings
        )

    @staticmethod
    def scores(metrics: Metrics, prefix: str) -> Iterator[str]:
        """The end-stopped neurons, with and without feedback."""
        if f"{prefix}end_stopped" in metrics:
            yield (
                f"{metrics[f'{prefix}end_stopped']} of {metrics[f'{prefix}responsive']} error "
                f"neurons are end-stopped, and {metrics[f'{prefix}end_stopped_without_feedback']} "
                f"without feedback{at_rates(metrics[f'{prefix}rate_hz'])}"
            )

    @staticmethod
    def drawings(stored: Mapping[str, np.ndarray]) -> Iterator[Drawing]:
        """The length tuning."""
        if section(stored, "length_tuning"):
            yield "length_tuning", (PAGE, 2.8), lambda figure: _draw(figure, stored)

    def run(self, checkpoints: Checkpoints) -> Result:
        """Learn from the photographs, and show bars with and without the second level."""
        patches = self._patches
        model = self.learned(checkpoints, patches)
        metrics, arrays = self._measured(model)
        metrics |= {
            "n_train": len(patches),
            "n_test": self.config["data"]["test"],
            "train_seconds": model.seconds_learning,
        }
        if self.config["control"]:
            scores = self._measured(checkpoints.control(model, patches, len(patches)))[0]
            metrics |= {f"frozen_{name}": value for name, value in scores.items()}
        return Result(metrics, model, arrays | field_arrays(model) | {"lengths": self._lengths})
