"""Forecasts each frame of a stream before any of it arrives.

A layer explains the present frame, and a link predicts the input from its earlier spikes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from brian2 import Hz, Quantity, ms
from matplotlib.figure import Figure

import spncn_brian as sp
from spncn_brian import analysis, studies
from spncn_brian.studies import drift, streams
from spncn_brian.studies.linear_forecasts import linear_forecasts

HEADLINES = ("forecast_pse",)
#: The delta rule. A spike's own prediction is half there, on average, while its error is taken.
DELTA = "W += alpha * (err_post - gain * W / 2)"
#: The delta rule for two links whose mean is the forecast. Each also reads the other's error.
SHARED_DELTA = "W += alpha * (err_post + other - gain * W / 2)"
CURVES = {
    "forecast_pse": "forecast",
    "baseline_pse": "previous frame",
    "mean_frame_pse": "mean frame",
    "linear_pse": "least squares",
    "delta_pse": "delta rule",
    "frozen_forecast_pse": "learning off",
}


@dataclass(frozen=True)
class Learning:
    """The settings that say how often the stream is learned."""

    #: How often the samples are learned.
    passes: studies.Count = 4


@dataclass(frozen=True)
class Forecast:
    """The settings of the links that forecast."""

    #: The earlier frames that the forecast reads.
    lags: studies.Count = 2
    #: How much shorter each of the layer's delays is than a whole number of samples.
    lead: studies.Time = "8 ms"
    #: The learning rate of the link that forecasts.
    forecast_alpha: studies.NonNegative = 0.000025
    #: The learning rate of a second link, from the input itself; 0 for no such link.
    direct_alpha: studies.NonNegative = 0.00001
    #: Forecast each row's change from the one before, and not the row itself.
    changes: bool | None = None


@dataclass(frozen=True)
class Settings(studies.ModelSettings):
    """The settings. The model is the layer that explains the present frame."""

    data: streams.Stream = streams.Stream(train=20000)
    balls: streams.Balls = streams.Balls()
    learning: Learning = Learning()
    forecast: Forecast = Forecast()
    model: studies.Chain = studies.Chain(
        hidden=[1000],
        code="regular",
        input_range=[0, 1],
        max_rate=500 * Hz,
        neuron=sp.LIF(R=0.25, tau_m=3 * ms, refractory=None),
        tau_j=1 * ms,
        winners=16,
        homeostasis=sp.Homeostasis("v_thr", step=0.0005, minimum=0.02),
        # With a larger gain the prediction overshoots, and the code swings from frame to frame.
        gain=0.15,
        # The code must settle, or the forecast is always learning a stale one.
        rule=sp.STLRA(0.0003, alpha_halving=3000),
        dt=1 * ms,
        stimulus=60 * ms,
        between="silence",
        tau_trace=5 * ms,  # A short trace keeps one frame apart from the next.
        rate_limit=1000 * Hz,
    )


def with_forecast(model: sp.SpNCN, options: Forecast) -> sp.Circuit:
    """Add a link from the first layer's earlier spikes, and perhaps one from the input's own."""
    fields = model.parts["level1"].fields
    earlier = np.arange(options.lags) * studies.sample_length(model)

    def link(upper: str, name: str, lead: Quantity, alpha: float, other: str | None) -> sp.Link:
        rule = sp.Rule(
            SHARED_DELTA if other else DELTA,
            parameters={"alpha": alpha},
            reads={"other": f"{other}.err"} if other else None,
            bound=None,
        )
        return sp.Link(
            upper,
            predicts="input",
            name=name,
            delay=list(earlier + studies.sample_length(model, less=lead)),
            fields=fields,
            rule=rule,
            gain=1.0,
            weights="zero",
            feedback=False,
        )

    # The layer's spikes lag behind their frame, so each of its delays is a little short.
    if not options.direct_alpha:
        return model.with_parts(link("layer1", "ahead", options.lead, options.forecast_alpha, None))
    if fields:
        raise sp.InputError("A sheet cannot share its error with the input; set direct_alpha to 0.")
    return model.with_parts(
        link("layer1", "ahead", options.lead, options.forecast_alpha, "direct"),
        link("input", "direct", model.dt, options.direct_alpha, "ahead"),
    )


def comparable(source: sp.Input, frames: np.ndarray) -> tuple[np.ndarray, Any, Any]:
    """Return frames in the form in which a model forecasts them, and a forecast's limits."""
    if isinstance(source.filter, sp.TuningCurves):
        return frames.reshape(len(frames), -1), source.filter.low, source.filter.high
    low, high = source.input_range or (0, 1)
    if callable(source.filter):
        frames, low, high = source.filter(np.clip((frames - low) / (high - low), 0, 1)), -1, 1
    return frames.reshape(len(frames), -1).astype(float), low, high


def run(settings: Settings, checkpoints: studies.Checkpoints) -> studies.Result:
    """Learn the first frames, and forecast the others with learning off."""
    frames, by_changes = streams.read_frames(settings, checkpoints), settings.forecast.changes
    train, test = np.split(frames, [settings.data.train])
    inputs, learned = frames, len(train)
    if by_changes:
        if len(train) < drift.FEWEST_FOR_CHANGES or frames.ndim > 2:
            raise sp.InputError(
                f"changes needs a table with {drift.FEWEST_FOR_CHANGES} training rows or more; "
                "set it to false."
            )
        inputs, learned = (
            drift.changes_of_rows(frames),
            len(train) - drift.validation_rows(len(train)),
        )

    arguments = settings.model.for_samples(inputs[: len(train)], frames.shape[1:])
    untrained = with_forecast(sp.SpNCN(**arguments, **settings.running), settings.forecast)
    once = inputs[:learned]
    stream = np.concatenate([once] * settings.learning.passes)
    model = checkpoints.learned(lambda: settings.calibrated(untrained, once), stream)
    models = {"": model}
    if settings.control:
        # The probe's frames follow one another, since the network is never reset.
        models["frozen_"] = checkpoints.control(model, stream, len(stream), probe=once[-200:])

    past, low, high = comparable(model.parts["input"], train)
    coming = comparable(model.parts["input"], test)[0]

    def forecasts(forecaster: sp.Circuit) -> np.ndarray:
        found = forecaster.forecast(inputs[learned:]).clip(low, high)
        if not by_changes:
            return found
        validated, later = np.split(found, [len(train) - learned])
        changes = drift.calibrated_changes(inputs[: len(train)], validated, later)
        return frames[len(train) - 1 : -1] + changes

    guesses = {f"{prefix}forecast_pse": forecasts(one) for prefix, one in models.items()}
    guesses["baseline_pse"] = np.vstack([past[-1:], coming[:-1]])
    guesses["mean_frame_pse"] = past.mean(axis=0)
    for name, guess in linear_forecasts(past, coming, settings.learning.passes).items():
        guesses[name] = guess if by_changes else guess.clip(low, high)

    # The columns of a table count alike, whatever their units.
    scale = high - low if np.ndim(low) else 1
    if by_changes:
        scale = streams.column_spans(past)
    curves = {
        name: streams.prequential((((guess - coming) / scale) ** 2).sum(axis=1))
        for name, guess in guesses.items()
    }
    metrics: studies.Metrics = {name: float(curve.mean()) for name, curve in curves.items()}
    for prefix, forecaster in models.items():
        metrics[f"{prefix}rate_hz"] = forecaster.rates(inputs[len(train) :])
    metrics |= studies.effort(model, n_train=len(train), n_test=len(test), n_learned=len(stream))
    arrays = studies.prefixed("forecast_curves", curves)
    for name, rows in (("coming", coming), ("forecasts", guesses["forecast_pse"])):
        arrays[name] = rows.reshape(test.shape)[-200:]
    return studies.Result(metrics, model, arrays)


def report(metrics: studies.Metrics) -> Iterator[str]:
    """Report the forecast's error beside those of the baselines, and say if it is no better."""
    for label, scores in studies.sides(metrics):
        error = scores["forecast_pse"]
        yield (
            f"{label}forecast error {error:.4g}, {error / (metrics['baseline_pse'] or np.nan):.2f} "
            f"of the previous frame's{studies.at_rates(scores)}"
        )
    for name in ("baseline_pse", "mean_frame_pse", "linear_pse", "delta_pse"):
        if name in metrics:
            yield f"{CURVES[name]}: error {metrics[name]:.4g}"
    best = min(("baseline_pse", "mean_frame_pse"), key=metrics.__getitem__)
    if metrics["forecast_pse"] >= 0.99 * metrics[best]:
        yield f"The network did not help here: the {CURVES[best]} is at least as good a forecast."


def plot(arrays: studies.Arrays) -> dict[str, Figure]:
    """Plot the error along the stream, and the last frames beside their forecasts."""
    errors, last = Figure((7.2, 3)), Figure((7.2, 2.4))
    curves = studies.section(arrays, "forecast_curves")
    named = {label: curves[name] for name, label in CURVES.items() if name in curves}
    analysis.prequential_error(named, ax=errors.subplots())
    frames, forecasts = arrays["coming"], arrays["forecasts"]
    if frames.ndim > 2:
        ax = analysis.reconstructions(frames[-8:], forecasts[-8:], ax=last.subplots())
        ax.set_yticks([0.5, 1.5], ["frame", "forecast"])
        ax.set_xlabel("frame")
    else:
        axes = last.subplots(min(frames.shape[1], 3), sharex=True, squeeze=False)
        for column, ax in enumerate(axes.flat):
            ax.plot(frames[:, column], color="black", label="data")
            ax.plot(forecasts[:, column], label="forecast")
            ax.set(ylabel=f"column {column + 1}", xlabel="row")
            ax.label_outer()
        last.axes[0].legend(loc="upper left", bbox_to_anchor=(1, 1))
    return {"pse": errors, "forecast": last}
