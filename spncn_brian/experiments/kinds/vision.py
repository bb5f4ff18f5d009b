"""Receptive fields learned from photographs, measured as those of V1 are."""

import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spncn_brian import analysis
from spncn_brian.analysis.style import PAGE, colour
from spncn_brian.backends.base import Arrays
from spncn_brian.data.images.photos import BUNDLED, photo_patches
from spncn_brian.experiments.checkpoints import Checkpoints
from spncn_brian.experiments.experiment import (
    Config,
    Drawing,
    Experiment,
    at_rates,
    field_arrays,
    history_arrays,
    spike_counts,
)
from spncn_brian.experiments.result import Metrics, Result
from spncn_brian.files import prefixed, section
from spncn_brian.language.values import whole_number
from spncn_brian.model.spncn import SpNCN

#: A neuron counts as oriented if the circular variance of its tuning is below this.
ORIENTED = 0.6


def _measured(model: SpNCN, patches: np.ndarray) -> tuple[Metrics, Arrays]:
    counts = spike_counts(model, patches)
    fits, tuning = analysis.gabor_fits(model), analysis.orientation_tuning(model)
    variance = analysis.circular_variance(tuning)
    metrics = {
        "gabor_r2": float(fits["r2"].median()),
        "oriented": float((variance < ORIENTED).mean()),
        "spikes_per_sample": sum(float(layer.sum()) for layer in counts) / len(patches),
        "rate_hz": {
            name: float(layer.mean()) / float(model.stimulus)
            for name, layer in zip(model.layers, counts, strict=True)
        },
    }
    if len(patches) > 1 and counts[0].shape[1] > 1 and counts[0].any():
        metrics["population_sparseness"] = float(
            np.nanmean(analysis.population_sparseness(counts[0]))
        )
        metrics["lifetime_sparseness"] = float(np.nanmean(analysis.lifetime_sparseness(counts[0])))
    arrays = prefixed("gabors", {name: fits[name].to_numpy() for name in fits})
    arrays |= {"tuning": tuning.to_numpy(), "orientations": tuning.columns.to_numpy()}
    return metrics, arrays | {"circular_variance": variance.to_numpy()}


def _draw_tuning(figure: Figure, stored: Mapping[str, np.ndarray]) -> None:
    shapes, curves, variances = figure.subplots(1, 3)
    analysis.gabor_shapes(pd.DataFrame(section(stored, "gabors")), ax=shapes)
    analysis.tuning_curves(
        pd.DataFrame(stored["tuning"], columns=stored["orientations"]), ax=curves
    )
    for n, (prefix, label) in enumerate({"": "learned", "frozen_": "learning off"}.items()):
        if (values := stored.get(f"{prefix}circular_variance")) is not None:
            bins = np.linspace(0, 1, 21)
            variances.hist(
                values[np.isfinite(values)], bins, histtype="step", color=colour(n), label=label
            )
    variances.axvline(ORIENTED, color="0.7", linewidth=1)
    variances.set(xlabel="circular variance", ylabel="neurons")
    variances.legend(loc="upper right")


class Vision(Experiment):
    """Patches of photographs, and then Gabor fits and gratings for the first layer."""

    NAME = "vision"
    SECTIONS: ClassVar = {
        "data": {"source": BUNDLED, "train": 30000, "test": 1000},
        "photos": {"patch": 12},
    }
    HEADLINES = ("gabor_r2",)

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        data, side = config["data"], whole_number("photos.patch", config["photos"]["patch"], 3)
        patches = photo_patches(data["train"] + data["test"], side, data["source"], config["seed"])
        self._train, self._test = patches[: data["train"]], patches[data["train"] :]
        self.summary = (
            f"{Path(data['source']).name}: {len(patches):,} patches of {side} x {side} pixels"
        )
        self.checksum = hashlib.sha256(patches.data).hexdigest()
        arguments = self.arguments(self._train)
        arguments["inputs"] = side, side  # Gratings need the shape, even if the model does not.
        self.model = SpNCN(**arguments)

    @staticmethod
    def scores(metrics: Metrics, prefix: str) -> Iterator[str]:
        """How like Gabor functions the fields are, and how many neurons are oriented."""
        if f"{prefix}gabor_r2" in metrics:
            yield (
                f"median Gabor R2 {metrics[f'{prefix}gabor_r2']:.2f}, "
                f"{metrics[f'{prefix}oriented']:.0%} of neurons oriented"
                f"{at_rates(metrics[f'{prefix}rate_hz'])}"
            )

    @staticmethod
    def drawings(stored: Mapping[str, np.ndarray]) -> Iterator[Drawing]:
        """The shapes of the fields, and the tuning."""
        if "tuning" in stored:
            yield "tuning", (PAGE, 2.3), lambda figure: _draw_tuning(figure, stored)

    def run(self, checkpoints: Checkpoints) -> Result:
        """Learn and measure, and do the same for the control if it is asked for."""
        train, test = self._train, self._test
        model = self.learned(checkpoints, train)
        metrics, arrays = _measured(model, test)
        metrics |= {
            "n_train": len(train),
            "n_test": len(test),
            "train_seconds": model.seconds_learning,
        }
        if self.config["control"]:
            scores, frozen = _measured(checkpoints.control(model, train, len(train)), test)
            metrics |= {f"frozen_{name}": value for name, value in scores.items()}
            arrays["frozen_circular_variance"] = frozen["circular_variance"]
        arrays |= field_arrays(model) | prefixed("raster", model.record(test[:1]).to_arrays())
        return Result(metrics, model, arrays | history_arrays(model))
