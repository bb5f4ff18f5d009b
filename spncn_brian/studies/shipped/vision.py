"""Learns receptive fields from photographs, and measures them as those of V1 are measured."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from brian2 import Hz, ms
from matplotlib.figure import Figure

import spncn_brian as sp
from spncn_brian import analysis, studies

HEADLINES = ("gabor_r2",)
#: A neuron counts as oriented if the circular variance of its tuning is below this.
ORIENTED = 0.6


@dataclass(frozen=True)
class Data:
    """The photographs, and how many patches are cut from them."""

    #: The name of a data set, or a file or a folder.
    source: studies.Source = "photos"
    #: The most samples to learn from.
    train: studies.Count = 30000
    #: The most samples to score.
    test: studies.Count = 1000


@dataclass(frozen=True)
class Photos:
    """The size of the patches."""

    #: The side of a patch, in pixels.
    patch: Annotated[int, studies.at_least(3)] = 12


@dataclass(frozen=True)
class Settings(studies.ModelSettings):
    """The settings. The model is one layer of competing neurons above whitened patches."""

    data: Data = Data()
    photos: Photos = Photos()
    model: studies.Chain = studies.Chain(
        hidden=[256],
        filter=sp.Whitening(),
        input_range=[0, 1],
        code="regular",
        max_rate=127.5 * Hz,
        neuron=sp.LIF(R=0.3, refractory=None),
        tau_j=1 * ms,
        winners=1,
        homeostasis=sp.Homeostasis("v_thr", step=0.002, minimum=0.02),
        gain=0.5,
        dt=1 * ms,
        stimulus=100 * ms,
        batch=64,
    )


def measure(model: sp.SpNCN, patches: np.ndarray) -> tuple[studies.Metrics, studies.Arrays]:
    """Fit Gabor functions to the first layer's fields, and present gratings and patches."""
    counts = studies.spike_counts(model, patches)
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
    first = counts[0]
    if min(first.shape) > 1 and first.any():
        metrics["population_sparseness"] = float(np.nanmean(analysis.population_sparseness(first)))
        metrics["lifetime_sparseness"] = float(np.nanmean(analysis.lifetime_sparseness(first)))
    arrays = studies.prefixed("gabors", {name: fits[name].to_numpy() for name in fits})
    arrays |= {"tuning": tuning.to_numpy(), "orientations": tuning.columns.to_numpy()}
    return metrics, arrays | {"circular_variance": variance.to_numpy()}


def run(settings: Settings, checkpoints: studies.Checkpoints) -> studies.Result:
    """Learn and measure, and do the same for the control if it is asked for."""
    data, side = settings.data, settings.photos.patch
    patches = sp.data.photo_patches(data.train + data.test, side, data.source, settings.seed)
    summary = f"{Path(data.source).name}: {len(patches):,} patches of {side} x {side} pixels"
    checkpoints.check_data(hashlib.sha256(patches.data).hexdigest(), summary)
    train, test = patches[: data.train], patches[data.train :]

    arguments = settings.model.for_samples(train)
    arguments["inputs"] = side, side  # Gratings need the shape, even if the model does not.
    untrained = sp.SpNCN(**arguments, **settings.running)
    model = checkpoints.learned(lambda: settings.calibrated(untrained, train), train)

    metrics, arrays = measure(model, test)
    metrics |= studies.effort(model, n_train=len(train), n_test=len(test))
    if settings.control:
        scores, frozen = measure(checkpoints.control(model, train, len(train)), test)
        metrics |= studies.frozen(scores)
        arrays["frozen_circular_variance"] = frozen["circular_variance"]
    arrays |= studies.prefixed("raster", model.record(test[:1]).to_arrays())
    arrays |= studies.field_arrays(model) | studies.history_arrays(model)
    return studies.Result(metrics, model, arrays)


def report(metrics: studies.Metrics) -> Iterator[str]:
    """Report how well Gabor functions fit the fields, and how many neurons are oriented."""
    for label, scores in studies.sides(metrics):
        yield (
            f"{label}median Gabor R2 {scores['gabor_r2']:.2f}, "
            f"{scores['oriented']:.0%} of neurons oriented{studies.at_rates(scores)}"
        )


def plot(arrays: studies.Arrays) -> dict[str, Figure]:
    """Plot the receptive fields, their shapes and the orientation tuning."""
    figure = Figure((7.2, 2.3))
    shapes, curves, variances = figure.subplots(1, 3)
    analysis.gabor_shapes(pd.DataFrame(studies.section(arrays, "gabors")), ax=shapes)
    tuning = pd.DataFrame(arrays["tuning"], columns=arrays["orientations"])
    analysis.tuning_curves(tuning, ax=curves)
    for prefix, label in {"": "learned", "frozen_": "learning off"}.items():
        values = arrays.get(f"{prefix}circular_variance")
        if values is not None:
            bins = np.linspace(0, 1, 21)
            variances.hist(values[np.isfinite(values)], bins, histtype="step", label=label)
    variances.axvline(ORIENTED, color="0.7", linewidth=1)
    variances.set(xlabel="circular variance", ylabel="neurons")
    variances.legend(loc="upper right")
    return studies.usual_figures(arrays) | {"tuning": figure}
