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
#: The samples on which choices are compared, and those that a model should be shown in all.
_COMPARED, _SHOWN = 1000, 2000
_FINEST_STEP, _MOST_STEPS = 0.125, 5000
#: The chosen settings that follow from the values of the samples, and not just from their shape.
FROM_VALUES = ("filter", "input_range", "dt", "stimulus", "max_rate", "hidden")

_BRISK = {"dt": "1 ms", "tau_j": "1 ms", "rate_limit": "1000 Hz"}
_COMPETING = {
    "neuron": {"kind": "LIF", "refractory": False},
    "homeostasis": {"parameter": "v_thr", "step": 0.002, "minimum": 0.02},
}


@dataclass
class Choice:
    """Settings of `SpNCN`, how it is to learn, and a line on each choice."""

    settings: dict[str, Any]
    passes: int = 1
    #: The most samples that it needs to learn from.
    samples: int | None = None
    #: Each line, with the keys of the settings that it speaks of.
    because: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def explain(self, line: str, *keys: str) -> None:
        """Give the reason for some settings."""
        self.because[line] = keys

    def reasons(self, overruled: Collection[str] = ()) -> list[str]:
        """The lines that still hold, now that the user has given some settings."""
        return [line for line, keys in self.because.items() if not {*keys} & {*overruled}]

    def in_passes_over(self, samples: int, shown: float) -> "Choice":
        """Make passes enough for so many samples to be shown."""
        self.passes = min(max(round(shown / samples), 1), 20)
        if self.passes > 1:
            self.explain(
                f"There are only {samples:,} samples, so they are shown {self.passes} times.",
                "passes",
            )
        return self


def in_passes(samples: int, passes: int, seed: int) -> np.ndarray:
    """The number of the sample at each place of a stream. Later passes are shuffled."""
    random = generator(seed, "passes")
    later = (random.permutation(samples) for _ in range(whole_number("passes", passes) - 1))
    return np.concatenate([np.arange(samples), *later])


def column_ranges(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value of each column, leaving out those that lie far out."""
    x = x[:: max(1, len(x) // 20_000)].astype(float)
    low, high = x.min(axis=0), x.max(axis=0)
    # If half of a column is one value, its outliers are told by what the rest is like.
    for share, reach in ((0.02, 1), (0.1, 1), (0.25, 2)):
        first, last = np.quantile(x, [share, 1 - share], axis=0, method="nearest")
        spread = np.where(last > first, reach * (last - first), np.inf)
        inside = (x >= first - spread) & (x <= last + spread)
        low = np.maximum(low, np.where(inside, x, np.inf).min(axis=0))
        high = np.minimum(high, np.where(inside, x, -np.inf).max(axis=0))
    return low, np.where(high > low, high, low + np.maximum(1, np.abs(low)))


def _curves(x: np.ndarray, categories: Mapping[int, Sequence[str]], neurons: int) -> TuningCurves:
    low, high = column_ranges(x)
    each = [min(neurons, len(np.unique(column))) for column in x[:_COMPARED].T]
    for column, names in categories.items():
        low[column], high[column], each[column] = 0, len(names) - 1, len(names)
    return TuningCurves(low, high, each)


def _dense(inputs: int, competes: bool) -> Choice:
    settings: dict[str, Any] = _BRISK | {"hidden": [1000], "rule": {"alpha": 0.0001}}
    if competes:
        settings |= _COMPETING | {
            "hidden": [300 if inputs <= 300 else 1000],
            "winners": 8,
            "batch": 16,
        }
    return Choice(settings)


def for_table(
    x: np.ndarray,
    y: np.ndarray | None = None,
    kind: ReadoutKind = "classes",
    categories: Mapping[int, Sequence[str]] | None = None,
    competes: bool = True,
) -> Choice:
    """A range and tuning curves for each column. With labels, their number is cross-validated."""
    categories, columns = categories or {}, x.shape[1]
    neurons, how = (1, "") if columns > _FEW_COLUMNS else (5, "")
    if y is not None and neurons > 1 and len(x) >= 10:

        def loss(count: int) -> float:
            intensities = _curves(x, categories, count)._intensities(x[:_COMPARED])
            return min(cross_validated_losses(intensities, y[:_COMPARED], (0.3, 3, 30), kind, 5))

        neurons, how = (
            min(_CURVES, key=loss),
            ", which did best in cross-validation on the training part",
        )
    curves = _curves(x, categories, neurons)
    choice = _dense(sum(curves.neurons), competes)
    choice.settings |= {
        "filter": plain(curves),
        "code": "regular",
        "max_rate": "500 Hz",
        "stimulus": "100 ms",
    }
    each = f"{neurons} tuning curves{how}" if neurons > 1 else "one neuron"
    choice.explain(
        f"Each of the {columns} columns has its own range, without outliers, and {each}.",
        "filter",
        "input_range",
        "neurons",
        "low",
        "high",
    )
    if categories:
        choice.explain(
            f"{len(categories)} of them hold categories, and have a neuron for each.",
            "filter",
            "input_range",
            "categories",
        )
    return choice.in_passes_over(len(x), _SHOWN * competes)


def look_like_pictures(x: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Whether rows that could be folded into this shape have pixels that resemble those below."""
    pixels = x[:_COMPARED].astype(float)
    pixels = ((pixels - pixels.mean(axis=0)) / (pixels.std(axis=0) + 1e-12)).reshape(-1, *shape)
    below, aside = (
        np.mean(pixels * np.roll(pixels, at, (1, 2)))
        for at in ((1, 0), (shape[0] // 2, shape[1] // 2))
    )
    return (
        min(shape[:2]) >= 8
        and below > aside + 0.15
        and np.mean(pixels * np.roll(pixels, 1, 2)) > aside + 0.1
    )


def _sheet(shape: tuple[int, ...], samples: int, milliseconds: float) -> Choice:
    side = min(shape[:2])
    size = min(max(side // 3, 4), 10 if side <= 64 else 12)
    stride = 1 if side < 20 else 2 if side < 40 else size // 2
    # A patch grows by what would be left over at the edge.
    sizes = [size + (length - size) % stride for length in shape[:2]]
    places = math.prod((length - n) // stride + 1 for length, n in zip(shape, sizes, strict=False))
    features, batch = 128 if places < 500 else 64, 8 if places < 500 else 2
    # The changes of a batch add up over the places, at each of which a feature fires so often.
    alpha = min(0.002, 0.08 / (batch * places * 0.4 * milliseconds / features))
    settings = {
        "hidden": [features],
        "fields": {"size": sizes, "stride": stride},
        "winners": 1,
        "batch": batch,
    }
    choice = Choice(_BRISK | _COMPETING | settings | {"rule": {"alpha": float(f"{alpha:.2g}")}})
    choice.explain(
        f"The samples are pictures of {' x '.join(map(str, shape))}, so the layer is a sheet: "
        f"{features} competing features of {sizes[0]} x {sizes[1]} pixels at {places:,} places.",
        "hidden",
        "fields",
        "size",
        "stride",
        "winners",
    )
    enough = math.ceil(3e7 / (places * milliseconds))
    if samples > 2 * enough:
        choice.samples = 2 * enough
        choice.explain(
            f"Its features settle within {2 * enough:,} samples; the readout has all.", "samples"
        )
    return choice.in_passes_over(samples, min(enough, _SHOWN))


def for_pictures(x: np.ndarray, shape: tuple[int, ...], competes: bool = True) -> Choice:
    """A sheet; with on and off channels if the pictures are not just strokes on black."""
    low, high = float(x.min()), float(x.max())
    choice = _sheet(shape, len(x), 60) if competes else _dense(x.shape[1], competes)
    choice.settings |= {
        "code": "regular",
        "max_rate": "150 Hz",
        "stimulus": "60 ms",
        "input_range": [low, max(high, low + 1e-9)],
    }
    if not competes:
        choice.explain("A sheet would be too slow on this back end, so the layer is dense.")
    elif np.mean(x[:_COMPARED] > low + 0.1 * (high - low)) > 0.35 and min(shape[:2]) > 8:
        choice.settings["filter"] = {"kind": "OnOff", "brightness": 0.5}
        choice.explain("Much of each is lit, so on and off channels carry its contrast.", "filter")
    return choice


def for_spikes(trials: RecordedTrials, competes: bool = True) -> Choice:
    """A stimulus that holds the longest trial, and a step that keeps an input's spikes apart."""
    surveyed = [trial.read() for trial in trials[:: max(1, len(trials) // 50)]]
    stimulus = 10 * max(1, math.ceil(100 * max(trial.seconds for trial in trials) - 1e-6))

    def merged(dt: float) -> float:
        apart = sum(
            len(np.unique(np.floor(times * 1000 / dt) + 1j * inputs)) for inputs, times in surveyed
        )
        return 1 - (apart + 1) / (sum(len(times) for _, times in surveyed) + 1)

    dt = 1.0
    while dt > _FINEST_STEP and 2 * stimulus / dt <= _MOST_STEPS and merged(dt) > 0.01:
        dt /= 2
    is_camera = competes and len(trials.inputs) == 3 and min(trials.inputs[:2]) >= 8
    choice = (
        _sheet(trials.inputs, len(trials), stimulus)
        if is_camera
        else _dense(math.prod(trials.inputs), competes).in_passes_over(
            len(trials), _SHOWN * competes
        )
    )
    most = max(np.bincount(inputs, minlength=1).max() for inputs, _ in surveyed)
    choice.settings |= {"dt": f"{dt:g} ms", "stimulus": f"{stimulus} ms"}
    choice.settings["max_rate"] = f"{min(max(1000 * most / stimulus, 1), 1000):.3g} Hz"
    choice.explain(
        f"The spikes keep their own timing: a sample lasts {stimulus} ms, in steps of {dt:g} ms.",
        "stimulus",
        "dt",
    )
    return choice


def for_dataset(dataset: Dataset, competes: bool) -> Choice:
    """The choice for a data set, from its training part alone."""
    x, shape = dataset.x_train, dataset.image_shape
    if dataset.is_spikes:
        return for_spikes(x, competes)
    if np.ma.is_masked(x):
        x, shape = filled_in(x, x)[0], None
    if shape and min(shape[:2]) >= 4 and (dataset._has_sides or look_like_pictures(x, shape)):
        return for_pictures(x, shape, competes)
    kind: ReadoutKind = "values" if dataset.has_values else "classes"
    return for_table(x, dataset.y_train, kind, dataset.categories, competes)


def for_layers(settings: Settings, hidden: Any) -> dict[str, Any]:
    """Chosen settings for the layers that a user wants, of which only the first is a sheet."""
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
    """Calibrate to the rates that suit the model. As nobody asked for these, a miss is a note."""
    try:
        model.calibrate(samples)
    except ActivityError as error:
        note(f"The model goes on without calibration. {error}")
