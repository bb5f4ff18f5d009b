"""Fills in a hole in a picture, across which no field of the first level can see.

A sheet and a layer above it learn whole pictures. Raised feedback then fills the hole.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from brian2 import Hz, ms
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.linear_model import RidgeCV

import spncn_brian as sp
from spncn_brian import studies
from spncn_brian.studies.readouts import Readouts

HEADLINES = ("hole_mse",)
ROWS = {
    "picture": "picture",
    "no_feedback_mse": "no feedback",
    "hole_mse": "feedback",
    "linear_mse": "least squares",
}
#: The readouts' inverse penalties, for spikes and for pixels.
C, PIXEL_C = 0.05, 0.1
#: The share of a noisy picture's pixels that are drawn anew, as black or white.
NOISE = 0.1


@dataclass(frozen=True)
class Hole:
    """The rectangle that is hidden."""

    #: The first row of the hole.
    top: studies.Whole = 8
    #: The first column of the hole.
    left: studies.Whole = 8
    #: The height of the hole, in pixels.
    height: studies.Count = 8
    #: The width of the hole, in pixels.
    width: studies.Count = 12


@dataclass(frozen=True)
class Filling:
    """The settings with which the hole is filled in."""

    #: The `top_down` with which the hole is filled in.
    raised_top_down: studies.NonNegative = 2.0
    #: How long a picture is presented while its hole is filled in.
    longer_stimulus: studies.Duration = "300 ms"
    #: Also classify whole, occluded and noisy pictures, with and without feedback.
    classify: bool = False


@dataclass(frozen=True)
class Settings(studies.ModelSettings):
    """The settings. The model is a sheet of small patches, and a dense layer that predicts it."""

    data: studies.Samples = studies.Samples(source="mnist", train=4000, test=1000)
    hole: Hole = Hole()
    filling: Filling = Filling()
    model: studies.Chain = studies.Chain(
        hidden=[32, 1000],
        code="regular",
        max_rate=150 * Hz,
        fields=[sp.Patches(4, stride=4), None],
        neuron=sp.LIF(R=1.0, tau_m=5 * ms, refractory=None),
        tau_j=1 * ms,
        winners=[1, 16],
        homeostasis=sp.Homeostasis("v_thr", step=0.001, minimum=0.02),
        gain=[0.8, 0.15],
        top_down=0.01,  # During learning, the upper layer hardly affects the sheet.
        rule=sp.STLRA(0.0003),
        dt=1 * ms,
        stimulus=60 * ms,
        tau_trace=40 * ms,
        batch=16,
        rate_limit=1000 * Hz,
    )


def mask_of(hole: Hole, shape: tuple[int, ...]) -> np.ndarray:
    """Return a mask that is true for the pixels in the hole."""
    if len(shape) != 2 or hole.top + hole.height > shape[0] or hole.left + hole.width > shape[1]:
        raise sp.InputError(
            "The hole must lie within grey pictures; correct its top, left, height and width."
        )
    mask = np.zeros(shape, bool)
    mask[hole.top : hole.top + hole.height, hole.left : hole.left + hole.width] = True
    return mask


def masked(pictures: np.ndarray, hole: np.ndarray) -> np.ndarray:
    """Mask the hole in each picture, so that the model does not observe it."""
    return np.ma.masked_array(pictures, np.broadcast_to(hole, pictures.shape))


def with_feedback(model: sp.SpNCN, filling: Filling, hole: np.ndarray) -> sp.SpNCN:
    """Return a copy of the model whose upper layer steers the sheet.

    A neuron in the hole is silent for want of input, and not because its feature is absent. So the
    error that it sends up is weighed by how much of its field is seen.
    """
    steered, fields = model.copy(), model.parts["level1"].fields
    steered.set(stimulus=filling.longer_stimulus, top_down=filling.raised_top_down)
    size, (down, across) = np.broadcast_to(fields.size, 2), np.broadcast_to(fields.stride, 2)
    seen = sliding_window_view(1.0 - hole, tuple(size))[::down, ::across].mean(axis=(2, 3))
    steered["E2"] = steered["E2"] * seen.ravel().repeat(model.shapes["layer1"][2])
    return steered


def without_feedback(model: sp.SpNCN, filling: Filling, hole: np.ndarray) -> sp.SpNCN:
    """Return a copy of the model whose upper layer has no effect on the sheet."""
    cut = model.copy()
    cut.set(stimulus=filling.longer_stimulus, top_down=0)
    return cut


def guesses_of(
    model: sp.SpNCN, filling: Filling, test: np.ndarray, hole: np.ndarray
) -> studies.Arrays:
    """Return the model's guesses at the pixels in the hole, by the names of their metrics."""
    guesses = {}
    for name, variant in {"hole_mse": with_feedback, "no_feedback_mse": without_feedback}.items():
        pictures = variant(model, filling, hole).reconstruct(masked(test, hole))
        guesses[name] = pictures[:, hole.ravel()]
    return guesses


def baseline_guesses(train: np.ndarray, test: np.ndarray, hole: np.ndarray) -> studies.Arrays:
    """Guess the hole from the mean picture, and by ridge regression tuned by leave-one-out."""
    train = train.astype(float)
    with studies.one_blas_thread():
        ridge = RidgeCV(np.geomspace(0.01, 1000, 11)).fit(train[:, ~hole], train[:, hole])
    return {
        "linear_mse": ridge.predict(test[:, ~hole]).reshape(len(test), -1),
        "mean_mse": np.tile(train[:, hole].mean(axis=0), (len(test), 1)),
    }


def run(settings: Settings, checkpoints: studies.Checkpoints) -> studies.Result:
    """Learn from whole pictures, and fill in the test pictures with learning off."""
    filling = settings.filling
    data = settings.data.read(checkpoints, settings.model, labelled=filling.classify)
    hole, (low, high) = mask_of(settings.hole, data.image_shape or ()), data.input_range
    train, test = (
        (x.reshape(-1, *hole.shape).astype(np.float32) - low) / (high - low)
        for x in (data.x_train, data.x_test)
    )
    untrained = sp.SpNCN(**settings.model.for_samples(train, hole.shape), **settings.running)
    dimensions = [len(shape) for shape in untrained.shapes.values()]
    if dimensions != [2, 3, 1] or hole.all():  # a grey picture, a sheet and a dense layer
        raise sp.InputError(
            "Filling in needs something to see, and a sheet with a dense layer above it; give "
            "hidden two sizes and the first fields, and no filter."
        )
    model = checkpoints.learned(lambda: settings.calibrated(untrained, train), train)

    def errors(guesses: studies.Arrays) -> studies.Metrics:
        truth = test[:, hole]
        return {name: float(np.mean((g.clip(0, 1) - truth) ** 2)) for name, g in guesses.items()}

    guesses = guesses_of(model, filling, test, hole) | baseline_guesses(train, test, hole)
    metrics = errors(guesses) | {"rate_hz": model.rates(test[:100])}
    metrics |= studies.effort(model, n_train=len(train), n_test=len(test))
    score = partial(readout_errors, data, train, degraded(test, hole, settings.seed))
    if filling.classify:
        metrics |= classify_codes(model, filling, score)
        metrics["raw_error"] = score(partial(filled_pixels, guesses["linear_mse"]), PIXEL_C)
    if settings.control:
        control = checkpoints.control(model, train, len(train))
        scores = errors(guesses_of(control, filling, test, hole))
        if filling.classify:
            scores |= classify_codes(control, filling, score)
        metrics |= studies.frozen(scores | {"rate_hz": control.rates(test[:100])})

    filled = {name: test[:12].copy() for name in ROWS}
    for name in filled.keys() & guesses.keys():
        filled[name][:, hole] = guesses[name][:12]
    return studies.Result(metrics, model, studies.prefixed("filled", filled) | {"hole": hole})


def degraded(test: np.ndarray, hole: np.ndarray, seed: int) -> dict[str, tuple[np.ndarray, ...]]:
    """Return the test pictures whole, occluded and noisy, each with the mask of its hole."""
    random, no_hole = studies.generator(seed, "noise"), np.zeros_like(hole)
    is_drawn = random.random(test.shape) < NOISE
    drawn = random.random(test.shape) < 0.5
    return {
        "whole": (test, no_hole),
        "occluded": (masked(test, hole), hole),
        "noisy": (np.where(is_drawn, drawn, test), no_hole),
    }


def readout_errors(
    data: sp.data.Dataset,
    train: np.ndarray,
    tests: dict[str, tuple[np.ndarray, ...]],
    features: Callable[..., np.ndarray],
    C: float,
) -> studies.Metrics:
    """Fit a readout on whole pictures, and return its error on each kind of test picture."""
    readouts = Readouts(studies.Checkpoints(), data, folds=None)
    whole = features(train, np.zeros(train.shape[1:], bool))
    readout = readouts.fitted("whole", whole, C, tune=False, dense=True)[0]
    return {
        kind: readouts.scores(readout, features(pictures, hole))["test_error"]
        for kind, (pictures, hole) in tests.items()
    }


def classify_codes(model: sp.SpNCN, filling: Filling, score: Callable) -> studies.Metrics:
    """Score a readout of the square roots of the sheet's counts, with and without feedback."""

    def features(variant: Callable, pictures: np.ndarray, hole: np.ndarray) -> np.ndarray:
        network = variant(model, filling, hole)
        return np.sqrt(network.encode(pictures)[0] * float(network.stimulus / network.dt))

    return {
        "feedback_error": score(partial(features, with_feedback), C),
        "no_feedback_error": score(partial(features, without_feedback), C),
    }


def filled_pixels(guesses: np.ndarray, pictures: np.ndarray, hole: np.ndarray) -> np.ndarray:
    """Return a row of pixels for each picture, with the guesses in its hole if it has one."""
    filled = np.array(pictures, np.float32)
    if hole.any():
        filled[:, hole] = guesses.clip(0, 1)
    return filled.reshape(len(filled), -1)


def report(metrics: studies.Metrics) -> Iterator[str]:
    """Report the error in the hole, with and without the network, and any readout's errors."""

    def readout_line(label: str, name: str, errors: studies.Metrics | None) -> Iterator[str]:
        if errors:
            each = ", ".join(f"{kind} {100 * error:.1f} %" for kind, error in errors.items())
            yield f"{label}test error with {name}: {each}"

    for label, scores in studies.sides(metrics):
        yield (
            f"{label}squared error in the hole {scores['hole_mse']:.3f}, and without feedback "
            f"{scores['no_feedback_mse']:.3f}{studies.at_rates(scores)}"
        )
        yield from readout_line(label, "feedback", scores.get("feedback_error"))
        yield from readout_line(label, "no feedback", scores.get("no_feedback_error"))
    yield f"least squares: error {metrics['linear_mse']:.3f}"
    yield f"mean picture: error {metrics['mean_mse']:.3f}"
    yield from readout_line("", "the pixels", metrics.get("raw_error"))


def plot(arrays: studies.Arrays) -> dict[str, Figure]:
    """Plot some pictures, and how each method fills their hole."""
    figure, filled = Figure((7.2, 2.5)), studies.section(arrays, "filled")
    ax, (count, rows, columns) = figure.subplots(), filled["picture"].shape
    sheet = np.vstack([np.hstack(list(filled[row])) for row in ROWS])
    ax.imshow(sheet, cmap="gray_r", vmin=0, vmax=1)
    ax.contour(np.tile(arrays["hole"], (len(ROWS), count)), [0.5], colors="C1", linewidths=0.5)
    ax.set_yticks((np.arange(len(ROWS)) + 0.5) * rows, list(ROWS.values()))
    ax.set(xticks=[], xlabel=f"test pictures of {rows} x {columns} pixels, with the hole outlined")
    return {"filling_in": figure}
