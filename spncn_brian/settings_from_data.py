"""Chooses a model's settings from the training data, for the command and for the estimators."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spncn_brian import Circuit, TuningCurves
from spncn_brian.data.dataset import Dataset, filled_in
from spncn_brian.data.spikes.recorded_trials import RecordedTrials
from spncn_brian.errors import ActivityError, note
from spncn_brian.language.values import Settings, plain, whole_number
from spncn_brian.randomness import generator
from spncn_brian.readout.linear import ReadoutKind, cross_validated_losses

#: A table has few columns up to here, and may then have this many tuning curves for each.
_FEW_COLUMNS, _CURVES = 100, (2, 3, 5, 9)
#: How many samples choices are compared on, and how many a model should learn over all passes.
_COMPARED, _PRESENTATIONS = 1000, 2000
_FINEST_STEP, _MOST_STEPS = 0.125, 5000
#: The chosen settings that follow from the values of the samples, and not just from their shape.
FROM_VALUES = ("filter", "input_range", "dt", "stimulus", "max_rate", "hidden")

_QUICK_STEPS = {"dt": "1 ms", "tau_j": "1 ms", "rate_limit": "1000 Hz"}
_COMPETING = {
    "neuron": {"kind": "LIF", "refractory": False},
    "homeostasis": {"parameter": "v_thr", "step": 0.002, "minimum": 0.02},
}


@dataclass
class Choice:
    """The chosen settings of `SpNCN`, the number of passes, and the reason for each choice."""

    settings: dict[str, Any]
    passes: int = 1
    #: The most samples that the model needs to learn from.
    samples: int | None = None
    #: Each reason, with the keys of the settings that it explains.
    because: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def explain(self, line: str, *keys: str) -> None:
        """Record the reason for some settings."""
        self.because[line] = keys

    def reasons(self, overruled: Collection[str] = ()) -> list[str]:
        """Return the reasons that do not concern a setting that the user has overruled."""
        return [line for line, keys in self.because.items() if not {*keys} & {*overruled}]

    def in_passes_over(self, samples: int, presentations: float) -> "Choice":
        """Choose how many passes over the samples give about that many presentations."""
        self.passes = min(max(round(presentations / samples), 1), 20)
        if self.passes > 1:
            line = f"There are only {samples:,} samples, so they are shown {self.passes} times."
            self.explain(line, "passes")
        return self


def in_passes(samples: int, passes: int, seed: int) -> np.ndarray:
    """Return the order of the samples over several passes. Passes after the first are shuffled."""
    random = generator(seed, "passes")
    later = (random.permutation(samples) for _ in range(whole_number("passes", passes) - 1))
    return np.concatenate([np.arange(samples), *later])


def column_ranges(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the greatest value of each column, without its outliers."""
    x = x[:: max(1, len(x) // 20_000)].astype(float)
    low, high = x.min(axis=0), x.max(axis=0)
    # Several quantiles are tried, as the inner ones coincide if most of a column is one value.
    for share, reach in ((0.02, 1), (0.1, 1), (0.25, 2)):
        first, last = np.quantile(x, [share, 1 - share], axis=0, method="nearest")
        spread = np.where(last > first, reach * (last - first), np.inf)
        inside = (x >= first - spread) & (x <= last + spread)
        low = np.maximum(low, np.where(inside, x, np.inf).min(axis=0))
        high = np.minimum(high, np.where(inside, x, -np.inf).max(axis=0))
    return low, np.where(high > low, high, low + np.maximum(1, np.abs(low)))


def _tuning_curves(
    x: np.ndarray, categories: Mapping[int, Sequence[str]], neurons: int
) -> TuningCurves:
    low, high = column_ranges(x)
    each = [min(neurons, len(np.unique(column))) for column in x[:_COMPARED].T]
    for column, names in categories.items():
        low[column], high[column], each[column] = 0, len(names) - 1, len(names)
    return TuningCurves(low, high, each)


def _dense(inputs: int, competes: bool) -> Choice:
    """Choose a dense layer, whose neurons compete if the back end is fast enough for that."""
    settings: dict[str, Any] = _QUICK_STEPS | {"hidden": [1000], "rule": {"alpha": 0.0001}}
    if not competes:
        return Choice(settings)
    hidden = 300 if inputs <= 300 else 1000
    return Choice(settings | _COMPETING | {"hidden": [hidden], "winners": 8, "batch": 16})


def for_table(
    x: np.ndarray,
    y: np.ndarray | None = None,
    kind: ReadoutKind = "classes",
    categories: Mapping[int, Sequence[str]] | None = None,
    competes: bool = True,
) -> Choice:
    """Choose a range and tuning curves for each column. Labels let their number be validated."""
    categories, columns = categories or {}, x.shape[1]
    neurons, each = (1, "one neuron") if columns > _FEW_COLUMNS else (5, "5 tuning curves")
    if y is not None and neurons > 1 and len(x) >= 10:

        def loss(count: int) -> float:
            intensities = _tuning_curves(x, categories, count)._intensities(x[:_COMPARED])
            return min(cross_validated_losses(intensities, y[:_COMPARED], (0.3, 3, 30), kind, 5))

        neurons = min(_CURVES, key=loss)
        each = f"{neurons} tuning curves, which did best in cross-validation on the training part"
    curves = _tuning_curves(x, categories, neurons)
    choice = _dense(sum(curves.neurons), competes)
    choice.settings.update(
        filter=plain(curves), code="regular", max_rate="500 Hz", stimulus="100 ms"
    )
    line = f"Each of the {columns} columns has its own range, without outliers, and {each}."
    choice.explain(line, "filter", "input_range", "neurons", "low", "high")
    if categories:
        line = f"{len(categories)} of them hold categories, and have a neuron for each."
        choice.explain(line, "filter", "input_range", "categories")
    return choice.in_passes_over(len(x), _PRESENTATIONS) if competes else choice


def _look_like_pictures(x: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Return whether neighbouring pixels correlate more than distant ones do, in this shape."""
    pixels = x[:_COMPARED].astype(float)
    pixels = ((pixels - pixels.mean(axis=0)) / (pixels.std(axis=0) + 1e-12)).reshape(-1, *shape)
    below, beside, distant = (
        np.mean(pixels * np.roll(pixels, shift, (1, 2)))
        for shift in ((1, 0), (0, 1), (shape[0] // 2, shape[1] // 2))
    )
    return min(shape[:2]) >= 8 and below > distant + 0.15 and beside > distant + 0.1


def _sheet(shape: tuple[int, ...], samples: int, milliseconds: float) -> Choice:
    """Choose a convolutional layer, and how much it learns, for pictures of this shape."""
    side = min(shape[:2])
    size = min(max(side // 3, 4), 10 if side <= 64 else 12)
    stride = size // 2
    if side < 40:
        stride = 1 if side < 20 else 2
    # A patch grows by what would be left over at the edge.
    sizes = [size + (length - size) % stride for length in shape[:2]]
    places = math.prod((length - n) // stride + 1 for length, n in zip(shape, sizes, strict=False))
    features, batch = (128, 8) if places < 500 else (64, 2)
    # The changes of a batch add up over the places, at each of which a feature fires so often.
    alpha = min(0.002, 0.08 / (batch * places * 0.4 * milliseconds / features))
    settings = {
        "hidden": [features],
        "fields": {"size": sizes, "stride": stride},
        "winners": 1,
        "batch": batch,
        "rule": {"alpha": float(f"{alpha:.2g}")},
    }
    choice = Choice(_QUICK_STEPS | _COMPETING | settings)
    line = (
        f"The samples are pictures of {' x '.join(map(str, shape))}, so the layer is a sheet: "
        f"{features} competing features of {sizes[0]} x {sizes[1]} pixels at {places:,} places."
    )
    choice.explain(line, "hidden", "fields", "size", "stride", "winners")
    enough = math.ceil(3e7 / (places * milliseconds))
    if samples > 2 * enough:
        choice.samples = 2 * enough
        line = f"Its features settle within {2 * enough:,} samples; the readout has all."
        choice.explain(line, "samples")
    return choice.in_passes_over(samples, min(enough, _PRESENTATIONS))


def for_pictures(x: np.ndarray, shape: tuple[int, ...], competes: bool = True) -> Choice:
    """Choose a sheet, with on and off channels unless the pictures are strokes on black."""
    low, high = float(x.min()), float(x.max())
    choice = _sheet(shape, len(x), 60) if competes else _dense(x.shape[1], competes)
    choice.settings.update(code="regular", max_rate="150 Hz", stimulus="60 ms")
    choice.settings["input_range"] = [low, max(high, low + 1e-9)]
    if not competes:
        choice.explain("A sheet would be too slow on this back end, so the layer is dense.")
    elif np.mean(x[:_COMPARED] > low + 0.1 * (high - low)) > 0.35 and min(shape[:2]) > 8:
        choice.settings["filter"] = {"kind": "OnOff", "brightness": 0.5}
        choice.explain("Much of each is lit, so on and off channels carry its contrast.", "filter")
    return choice


def for_spikes(trials: RecordedTrials, competes: bool = True) -> Choice:
    """Choose a stimulus as long as the longest trial, and a dt that keeps spikes apart."""
    subsample = [trial.read() for trial in trials[:: max(1, len(trials) // 50)]]
    stimulus = 10 * max(1, math.ceil(100 * max(trial.seconds for trial in trials) - 1e-6))

    def collisions(dt: float) -> float:
        """Return the share of spikes that fall in one step with another of the same input."""
        spikes = distinct = 1
        for inputs, times in subsample:
            spikes += len(times)
            steps = np.floor(times * 1000 / dt)
            distinct += len(np.unique(steps * math.prod(trials.inputs) + inputs))
        return 1 - distinct / spikes

    dt = 1.0
    while dt > _FINEST_STEP and 2 * stimulus / dt <= _MOST_STEPS and collisions(dt) > 0.01:
        dt /= 2
    if competes and len(trials.inputs) == 3 and min(trials.inputs[:2]) >= 8:  # an event camera
        choice = _sheet(trials.inputs, len(trials), stimulus)
    else:
        choice = _dense(math.prod(trials.inputs), competes)
        choice.in_passes_over(len(trials), _PRESENTATIONS if competes else 0)
    most = max(np.bincount(inputs, minlength=1).max() for inputs, _ in subsample)
    rate = min(max(1000 * most / stimulus, 1), 1000)
    choice.settings.update(dt=f"{dt:g} ms", stimulus=f"{stimulus} ms", max_rate=f"{rate:.3g} Hz")
    line = f"The spikes keep their own timing: a sample lasts {stimulus} ms, in steps of {dt:g} ms."
    choice.explain(line, "stimulus", "dt")
    return choice


def for_dataset(dataset: Dataset, competes: bool) -> Choice:
    """Choose the settings for a data set, from its training part alone."""
    x, shape = dataset.x_train, dataset.image_shape
    if dataset.is_spikes:
        return for_spikes(x, competes)
    if np.ma.is_masked(x):
        x, shape = filled_in(x, x)[0], None
    is_large = shape and min(shape[:2]) >= 4
    if shape and is_large and (dataset._shape_is_stated or _look_like_pictures(x, shape)):
        return for_pictures(x, shape, competes)
    kind: ReadoutKind = "values" if dataset.has_values else "classes"
    return for_table(x, dataset.y_train, kind, dataset.categories, competes)


def for_layers(settings: Settings, hidden: Any) -> dict[str, Any]:
    """Adapt the chosen settings to the user's layers, of which only the first is a sheet."""
    if hidden is None:
        return dict(settings)
    sizes = hidden if isinstance(hidden, list | tuple) else [hidden]
    fitted = {**settings, "hidden": sizes}
    if "fields" in settings and len(sizes) > 1:
        fitted["fields"] = [settings["fields"], *[False] * (len(sizes) - 1)]
    if "winners" in settings and all(isinstance(size, int) for size in sizes):
        fitted["winners"] = max(1, min(settings["winners"], *(size // 20 for size in sizes)))
    return fitted


def calibrate_if_possible(model: Circuit, samples: object) -> None:
    """Calibrate the model's rates. The user has not asked for that, so a failure only warns."""
    try:
        model.calibrate(samples)
    except ActivityError as error:
        note(f"The model goes on without calibration. {error}")
