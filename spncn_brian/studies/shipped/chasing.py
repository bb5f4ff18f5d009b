"""Predicts a video as it arrives: the paper's bouncing balls."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from brian2 import Hz, ms
from matplotlib.figure import Figure

import spncn_brian as sp
from spncn_brian import analysis, studies
from spncn_brian.studies import streams

HEADLINES = ("pse",)
#: The number of frames, at the stream's end, that go into the animation.
ANIMATED = 60
CURVES = {
    "pse": "SpNCN",
    "baseline_pse": "previous frame",
    "pse_before_frame": "SpNCN, before the frame",
    "mean_frame_pse": "mean frame",
    "zero_pse": "all zero",
    "frozen_pse": "learning off",
}


@dataclass(frozen=True)
class Settings(studies.ModelSettings):
    """The settings. The model has two layers, and is never reset."""

    data: streams.Stream = streams.Stream()
    balls: streams.Balls = streams.Balls()
    model: studies.Chain = studies.Chain(
        hidden=[400, 100],
        input_range=[0, 1],
        max_rate=64 * Hz,
        neuron=sp.LIF(R=1.0, tau_m=14.5 * ms, gamma_m=0.25, refractory=0 * ms),
        tau_j=0.7 * ms,
        homeostasis=sp.Homeostasis("v_thr", step=0.0015, minimum=0.02),
        input_scale=[32.0, 7.0],
        gain=[0.055, 0.3],
        weight_scale=[0.1, 0.8],
        top_down=0.025,
        rule=sp.STLRA(0.0057, alpha_halving=170),
        dt=0.1 * ms,
        stimulus=30 * ms,
        between="silence",
        # A short trace follows the balls closely, and one that is set to 1 carries less noise.
        tau_trace=8.5 * ms,
        trace="set",
        rate_limit=500 * Hz,
    )


def observe(model: sp.SpNCN, frames: np.ndarray, learning: bool) -> studies.Arrays:
    """Present frames. Return each one's mean and last prediction, rates and weight updates."""
    counts = [f"{layer}.network.count" for layer in model.layers]
    names = ["level1.predicted", "level1.mu", *counts]
    recording = model.record(frames, names, learning=learning, every="sample", spikes=learning)
    full = float(model["level1.full_prediction"])
    rows = {"during": (recording["level1.predicted"].astype(float) / full).clip(0, 1)}
    mean_counts = [recording[name].mean(axis=1, dtype=float) for name in counts]
    rows["rates"] = np.column_stack(mean_counts) / float(model.stimulus)
    prediction = model.parts["level1"].prediction
    if prediction == "filtered" or not getattr(prediction, "instant", True):
        # full_prediction is a sum over the stimulus, so one step's value is scaled up to that.
        steps = round(float(model.stimulus / model.dt))
        rows["at_end"] = ((recording["level1.mu"] * steps).astype(float) / full).clip(0, 1)
    if learning:
        frame_steps = round(float(recording.duration / model.dt)) // len(frames)
        updates = []
        for layer in model.layers:  # The weights change in each step in which the layer spikes.
            _, times = recording.spikes(layer)
            spiking_steps = np.unique(np.rint(times / model.dt)).astype(int)
            updates.append(np.bincount(spiking_steps // frame_steps, minlength=len(frames)))
        rows["updates"] = np.column_stack(updates)
    return rows


def predict_stream(
    checkpoints: studies.Checkpoints,
    model: sp.SpNCN,
    frames: np.ndarray,
    learned: int,
    control: bool,
) -> studies.Result:
    """Predict the frames as they come, with learning for the first of them and then without."""
    shape, frames = frames.shape[1:], frames.reshape(len(frames), -1)
    low, high = studies.value_range(model, frames)

    def show(learner: sp.SpNCN, part: slice) -> studies.Arrays:
        return observe(learner, frames[part], learning=True)

    def with_test_frames(name: str, learner: sp.SpNCN) -> studies.Arrays:
        log, later = checkpoints.log(name), observe(learner, frames[learned:], learning=False)
        return log | {key: np.concatenate([log[key], rows]) for key, rows in later.items()}

    def mean_rates(log: studies.Arrays) -> dict[str, float]:
        return dict(zip(model.layers, log["rates"].mean(axis=0).tolist(), strict=True))

    checkpoints.learn(model, show, learned)
    log = with_test_frames("model", model)

    def delayed(rows: np.ndarray) -> np.ndarray:
        return np.vstack([np.full((1, rows.shape[1]), low), rows[:-1]])

    guesses = {
        "pse": low + (high - low) * log["during"],
        "baseline_pse": delayed(frames),
        "zero_pse": np.zeros(frames.shape[1]),
        "mean_frame_pse": frames.mean(axis=0),
    }
    if "at_end" in log:
        guesses["pse_before_frame"] = delayed(low + (high - low) * log["at_end"])
    metrics: studies.Metrics = {"rate_hz": mean_rates(log)}
    if control:
        # The probe's frames follow one another, since the network is never reset.
        stream = frames[:learned]
        control_model = checkpoints.control(model, stream, learned, probe=stream[-200:], show=show)
        frozen = with_test_frames("control", control_model)
        guesses["frozen_pse"] = low + (high - low) * frozen["during"]
        metrics["frozen_rate_hz"] = mean_rates(frozen)
    curves = {}
    for name, guess in guesses.items():
        curves[name] = streams.prequential(((guess - frames.astype(float)) ** 2).sum(axis=1))
    for half, part in {"learning": slice(learned), "not_learning": slice(learned, None)}.items():
        metrics[half] = {name: float(curve[part].mean()) for name, curve in curves.items()}
    metrics |= {name: float(curve.mean()) for name, curve in curves.items()}
    updates = enumerate(log["updates"].sum(axis=0), 1)
    metrics["updates"] = {f"level{level}": int(total) for level, total in updates}
    metrics |= studies.effort(model, n_train=learned, n_test=len(frames) - learned)
    arrays = studies.prefixed("curves", curves) | {
        "frozen_from": np.array(learned),
        "image_shape": np.array(shape if len(shape) == 2 else ()),
        "frames": frames[-ANIMATED:],
        "frame_guesses": guesses["pse"][-ANIMATED:],
        "fields": model.W[0][:, :64],
    }
    return studies.Result(metrics, model, arrays)


def run(settings: Settings, checkpoints: studies.Checkpoints) -> studies.Result:
    """Predict the stream with the model, and with its control if that is asked for."""
    frames, learned = streams.read_frames(settings, checkpoints), settings.data.train
    arguments = settings.model.for_samples(frames[:learned], frames.shape[1:])
    untrained = sp.SpNCN(**arguments, **settings.running)
    model = checkpoints.model("model", lambda: settings.calibrated(untrained, frames[:learned]))
    return predict_stream(checkpoints, model, frames, learned, settings.control)


def report(metrics: studies.Metrics) -> Iterator[str]:
    """Report the mean prequential squared error, and that of repeating the previous frame."""
    for label, scores in studies.sides(metrics, baseline="previous frame"):
        yield f"{label}prequential squared error {scores['pse']:.3f}{studies.at_rates(scores)}"


def film(arrays: studies.Arrays) -> np.ndarray:
    """Return enlarged frames with the input on the left, and its prediction on the right."""
    shape, frames = (-1, *arrays["image_shape"]), arrays["frames"].astype(float)
    low, span = frames.min(), np.ptp(frames) or 1
    left = (frames.reshape(shape) - low) / span
    right = (arrays["frame_guesses"].reshape(shape) - low) / span
    both = np.concatenate([left, np.full((*left.shape[:2], 1), 0.5), right], axis=2)
    zoom = max(1, 128 // shape[1])
    return np.kron(both, np.ones((zoom, zoom)))


def plot(arrays: studies.Arrays) -> dict[str, Figure | np.ndarray]:
    """Plot the fields and the error along the stream, and animate frames that are pictures."""
    figure, curves = Figure((7.2, 3)), studies.section(arrays, "curves")
    named = {label: curves[name] for name, label in CURVES.items() if name in curves}
    analysis.prequential_error(named, frozen_from=int(arrays["frozen_from"]), ax=figure.subplots())
    moving = {"prediction": film(arrays)} if len(arrays["image_shape"]) else {}
    return {**studies.usual_figures(arrays), "pse": figure, **moving}
