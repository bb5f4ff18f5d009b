"""Measures Rao and Ballard's (1999) end-stopping in the error neurons between two levels."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from brian2 import Hz, ms
from matplotlib.figure import Figure

import spncn_brian as sp
from spncn_brian import studies

HEADLINES = ("end_stopped",)
#: The share of the lengths, the longest ones, whose mean response is the plateau.
PLATEAU = 0.3
#: A neuron is measured if some bar draws this many spikes from it without feedback.
LEAST_SPIKES = 1.0
CONDITIONS = {"with": "with feedback", "without": "without feedback"}


@dataclass(frozen=True)
class Data:
    """The photographs, and the numbers of patches and of test trials."""

    #: The name of a data set, or a file or a folder.
    source: studies.Source = "photos"
    #: The most samples to learn from.
    train: studies.Count = 40000
    #: How often each condition is repeated.
    test: studies.Count = 10


@dataclass(frozen=True)
class Photos:
    """The size of the patches, and the contrast of the bars."""

    #: The height of a patch, in pixels.
    rows: Annotated[int, studies.at_least(4)] = 16
    #: The width of a patch, in pixels.
    columns: Annotated[int, studies.at_least(4)] = 26
    #: How much darker a bar is than its grey ground.
    bar_contrast: studies.NonNegative = 0.3


@dataclass(frozen=True)
class Settings(studies.ModelSettings):
    """The settings. The model has three places of 32 features, which 128 neurons predict."""

    data: Data = Data()
    photos: Photos = Photos()
    model: studies.Chain = studies.Chain(
        hidden=[32, 128],
        filter=sp.OnOff(gain=5),  # It is linear, so that it does not itself favour short bars.
        input_range=[0, 1],
        code="regular",
        max_rate=127.5 * Hz,
        fields=[sp.Patches(16, stride=5), None],
        neuron=sp.LIF(R=0.3, refractory=None),
        tau_j=1 * ms,
        winners=1,
        homeostasis=sp.Homeostasis("v_thr", step=0.001, minimum=0.02),
        input_scale=[1.0, 3.0],
        gain=[0.7, 1.0],
        top_down=0.1,
        dt=1 * ms,
        stimulus=100 * ms,
        batch=32,
    )


def bars(shape: tuple[int, int], lengths: np.ndarray, contrast: float) -> np.ndarray:
    """Draw horizontal bars on grey, two pixels thick, as (kinds, lengths, rows, columns).

    The kinds are dark and light ones at each height. All are centred from left to right.
    """
    rows, columns = np.indices(shape)
    within = np.abs(columns - (shape[1] - 1) / 2) < lengths[:, None, None] / 2
    kinds = ((sign, top) for sign in (-1, 1) for top in range(shape[0] - 1))
    return np.array(
        [0.5 + sign * contrast * within * (np.abs(rows - top - 0.5) < 1) for sign, top in kinds]
    )


def end_stopping(tuning: np.ndarray) -> np.ndarray:
    """Return 1 - plateau / peak for each row of responses to bars of increasing length."""
    plateau = tuning[:, -max(1, round(PLATEAU * tuning.shape[1])) :].mean(axis=1)
    return 1 - plateau / np.maximum(tuning.max(axis=1), 1e-12)


def responses(model: sp.SpNCN, pictures: np.ndarray, repeats: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the middle place's spike counts and absolute errors, averaged over the repeats."""
    shape = model.shapes["layer1"]
    units = np.arange(np.prod(shape)).reshape(shape)[tuple(side // 2 for side in shape[:-1])]
    each = enumerate(pictures.reshape(-1, *pictures.shape[-2:]))
    trials = [sp.Trial(picture, condition=bar) for bar, picture in each for _ in range(repeats)]
    count, error = "layer1.network.count", "level2.err"
    recording = model.record(trials, [count, error], units={"layer1": units}, spikes=False)
    counts = [trace.mean[-1] for trace in recording.mean_traces(count).values()]
    errors = [trace.mean.mean(axis=0) for trace in recording.mean_traces(error).values()]
    by_bar = *pictures.shape[:-2], len(units)
    return np.reshape(counts, by_bar), np.abs(np.reshape(errors, by_bar))


def length_tuning(model: sp.SpNCN, pictures: np.ndarray, repeats: int) -> studies.Arrays:
    """Return each responsive neuron's errors for its best bar, with and without feedback."""
    lesioned = model.copy()
    lesioned["W2"] = 0
    counts = responses(lesioned, pictures, repeats)[0].max(axis=1)
    neurons = np.flatnonzero(counts.max(axis=0) >= LEAST_SPIKES)
    if not len(neurons):
        return {condition: np.empty((0, pictures.shape[1])) for condition in CONDITIONS}
    # Each neuron's best bar is chosen on other trials than those that are scored.
    kinds, best = np.unique(counts.argmax(axis=0)[neurons], return_inverse=True)
    longest_first, tuning = pictures[kinds][:, ::-1], {}
    for condition, tested in {"with": model, "without": lesioned}.items():
        _, errors = responses(tested, longest_first, repeats)
        tuning[condition] = errors[best, ::-1, neurons]
    return tuning


def scores_of(model: sp.SpNCN, tuning: studies.Arrays, patches: np.ndarray) -> studies.Metrics:
    """Count the neurons whose plateau is under half of their peak."""
    return {
        "end_stopped": int(np.sum(end_stopping(tuning["with"]) > 0.5)),
        "end_stopped_without_feedback": int(np.sum(end_stopping(tuning["without"]) > 0.5)),
        "responsive": len(tuning["with"]),
        "rate_hz": model.rates(patches[:200]),
    }


def run(settings: Settings, checkpoints: studies.Checkpoints) -> studies.Result:
    """Learn from the photographs, and present bars with and without the second level."""
    data, shape = settings.data, (settings.photos.rows, settings.photos.columns)
    patches = sp.data.photo_patches(data.train, shape, data.source, settings.seed)
    name = Path(data.source).name
    summary = f"{name}: {len(patches):,} patches of {shape[0]} x {shape[1]} pixels"
    checkpoints.check_data(hashlib.sha256(patches.data).hexdigest(), summary)

    untrained = sp.SpNCN(**settings.model.for_samples(patches, shape), **settings.running)
    if len(untrained.layers) < 2:
        raise sp.InputError("End-stopping needs two layers; give hidden two sizes, as in 32,128.")
    model = checkpoints.learned(lambda: settings.calibrated(untrained, patches), patches)

    lengths = np.arange(2 - shape[1] % 2, shape[1] + 1, 2)
    pictures = bars(shape, lengths, settings.photos.bar_contrast)
    tuning = length_tuning(model, pictures, data.test)
    metrics = scores_of(model, tuning, patches)
    metrics |= studies.effort(model, n_train=len(patches), n_test=data.test)
    if settings.control:
        control = checkpoints.control(model, patches, len(patches))
        frozen = length_tuning(control, pictures, data.test)
        metrics |= studies.frozen(scores_of(control, frozen, patches))
    arrays = studies.prefixed("length_tuning", tuning) | studies.field_arrays(model)
    return studies.Result(metrics, model, arrays | {"lengths": lengths})


def report(metrics: studies.Metrics) -> Iterator[str]:
    """Report the number of end-stopped neurons, with and without feedback."""
    for label, scores in studies.sides(metrics):
        yield (
            f"{label}{scores['end_stopped']} of {scores['responsive']} error neurons are "
            f"end-stopped, and {scores['end_stopped_without_feedback']} without feedback"
            f"{studies.at_rates(scores)}"
        )


def plot(arrays: studies.Arrays) -> dict[str, Figure]:
    """Plot the receptive fields and the length tuning."""
    figure = Figure((7.2, 2.8))
    curves, histogram = figure.subplots(1, 2)
    for condition, label in CONDITIONS.items():
        tuning = arrays[f"length_tuning/{condition}"]
        if len(tuning):
            curves.plot(arrays["lengths"], tuning.mean(axis=0), label=label)
            bins = np.linspace(0, 1, 11)
            histogram.hist(end_stopping(tuning), bins, histtype="step", linewidth=1.5)
    curves.set(
        xlabel="length of the bar (pixels)",
        ylabel="mean size of the error (no unit)",
        ylim=(0, None),
    )
    curves.legend(*curves.get_legend_handles_labels())
    histogram.axvline(0.5, color="0.7", linewidth=1)
    histogram.set(xlabel="end-stopping: 1 - plateau / peak", ylabel="error neurons")
    return studies.usual_figures(arrays) | {"length_tuning": figure}
