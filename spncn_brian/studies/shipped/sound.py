"""Learns from sound as it arrives, and reads out the spike counts in each part of a sound."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from brian2 import Hz, ms
from matplotlib.figure import Figure

import spncn_brian as sp
from spncn_brian import analysis, studies
from spncn_brian.studies import sounds
from spncn_brian.studies.readouts import Readouts, score_lines

HEADLINES = ("test_error", "reconstruction_error")
#: The inverse penalty at which the tuning of a baseline's readout starts.
RAW_C = 0.3


@dataclass(frozen=True)
class Data(studies.DataSource):
    """The settings for a data set of sounds."""

    #: The centre of a cochleagram's highest band.
    highest_frequency: studies.Rate | None = None
    #: Which word of a file's name is its speaker. Each is then left out in turn.
    speaker: studies.Count | None = None


@dataclass(frozen=True)
class Learning:
    """The settings that say how often the sounds are learned."""

    #: How often the samples are learned.
    passes: studies.Count = 1


@dataclass(frozen=True)
class Readout:
    """The settings of the linear readout."""

    #: The inverse of the readout's penalty.
    C: studies.Positive = 0.1
    #: Choose `C` on validation data.
    tune: bool = False
    #: Also score the readout on the raw inputs.
    raw: bool = True
    #: Choose `C` by cross-validation in so many folds.
    folds: studies.Count | None = None
    #: The equal parts of a sound in which spikes are counted.
    parts: studies.Count = 4


@dataclass(frozen=True)
class Settings(studies.ModelSettings):
    """The settings. The model is one layer of competing neurons that follow the sound quickly."""

    #: A rate to calibrate the new model to, or true for the rate that suits it.
    calibrate: studies.Calibration = "3 Hz"
    data: Data = Data(source="fsdd")
    sound: sounds.Hearing = sounds.Hearing()
    learning: Learning = Learning()
    readout: Readout = Readout()
    model: studies.Chain = studies.Chain(
        hidden=[1024],
        code="regular",
        input_range=[0, 1],
        max_rate=500 * Hz,
        neuron=sp.LIF(R=0.15, tau_m=3 * ms, refractory=None),
        tau_j=1 * ms,
        winners=4,
        homeostasis=sp.Homeostasis("v_thr", step=0.0005, minimum=0.02),
        gain=1.0,
        rule=sp.STLRA(0.0005),
        dt=1 * ms,
        tau_trace=5 * ms,
        batch=16,
        rate_limit=1000 * Hz,
    )


def score(
    settings: Settings, readouts: Readouts, name: str, model: sp.SpNCN, tune: bool
) -> tuple[studies.Metrics, studies.Arrays]:
    """Return a model's reconstruction error, and with labels the error of its readout."""
    data, hearing = readouts.data, settings.sound
    trials = hearing.trials(data.x_test)
    given = np.array([trial.inputs.values.mean(axis=0) for trial in trials])
    metrics: studies.Metrics = {
        "reconstruction_error": float(np.mean((model.reconstruct(trials) - given) ** 2)),
        "rate_hz": model.rates(trials),
    }
    if data.y_test is None:
        return metrics, {}

    def features(title: str, heard: np.ndarray, start: int) -> np.ndarray:
        """Return the square roots of each neuron's spike counts in the parts of each sound."""

        def block(rows: slice) -> np.ndarray:
            layers, first = list(model.layers), start + rows.start
            recording = model.record(hearing.trials(heard[rows]), spikes=layers, start=first)
            counts = np.dstack(
                [recording.counts(layer, settings.readout.parts) for layer in layers]
            )
            return np.sqrt(counts.reshape(len(counts), -1), dtype=np.float32)

        return readouts.checkpoints.features(f"{name} {title}", block, len(heard))

    train = features("train", data.x_train, 0)
    test = features("test", data.x_test, len(train))
    readout, C = readouts.fitted(name, train, settings.readout.C, tune)
    metrics |= readouts.scores(readout, test) | {"readout_C": C}
    return metrics, {"labels": data.y_test, "predicted": readout.predict(test)}


def baselines(settings: Settings, readouts: Readouts) -> studies.Metrics:
    """Score tuned readouts of the cochleagram and of the network's input, in the same parts."""

    def of_levels(sound: sp.Trial) -> np.ndarray:
        means = sounds.means_in_parts(settings.sound.levels(sound), settings.readout.parts)
        return means - means.mean()  # The loudness of a sound says nothing of its class.

    def of_input(sound: sp.Trial) -> np.ndarray:
        contrast = settings.sound.contrast(sound)
        return np.sqrt(sounds.means_in_parts(contrast, settings.readout.parts))

    data, metrics = readouts.data, {}
    for prefix, of_sound in {"raw_": of_levels, "input_": of_input}.items():
        train, test = (np.array(list(map(of_sound, x))) for x in (data.x_train, data.x_test))
        spread = train.std(axis=0).mean() or 1
        readout = readouts.fitted(prefix, train / spread, RAW_C, tune=True)[0]
        metrics[f"{prefix}test_error"] = readouts.scores(readout, test / spread)["test_error"]
    return metrics


def learn_and_score(
    settings: Settings, checkpoints: studies.Checkpoints, data: sp.data.Dataset
) -> studies.Result:
    """Let a new model hear the training part, and score it on the test part."""
    trials = np.array(settings.sound.trials(data.x_train))
    stream = trials[studies.in_passes(len(trials), settings.learning.passes, settings.seed)]
    inputs = 2 * settings.sound.frames * sounds.BANDS
    untrained = sp.SpNCN(inputs, **settings.model, **settings.running)
    model = checkpoints.learned(lambda: settings.calibrated(untrained, stream), stream)

    readouts = Readouts(checkpoints, data, settings.readout.folds)
    metrics, arrays = score(settings, readouts, "encoding", model, settings.readout.tune)
    metrics |= studies.effort(
        model, n_train=len(trials), n_test=len(data.x_test), n_learned=len(stream)
    )
    if settings.control:
        control = checkpoints.control(model, stream, len(stream))
        metrics |= studies.frozen(score(settings, readouts, "encoding control", control, True)[0])
    if settings.readout.raw and data.y_test is not None:
        metrics |= baselines(settings, readouts)
    return studies.Result(metrics, model, arrays)


def figure_arrays(hearing: sounds.Hearing, model: sp.SpNCN, heard: np.ndarray) -> studies.Arrays:
    """Return the first sound with its spikes, and the fields of the neurons that fire most."""
    trials = hearing.trials(heard)
    busiest = np.argsort(-model.encode(trials)[0].sum(axis=0), kind="stable")[:36]
    on, off = np.split(model.W[0][:, busiest].T, 2, axis=1)
    return studies.prefixed("hearing", model.record(trials[:1]).to_arrays()) | {
        "cochleagram": hearing.levels(heard[0]),
        "frequencies": np.asarray(heard[0].frequencies),
        "sound": np.array(heard[0].file),
        "sound_fields": (on - off).reshape(len(on), hearing.frames, sounds.BANDS),
    }


def run(settings: Settings, checkpoints: studies.Checkpoints) -> studies.Result:
    """Learn and read out. Then leave out each speaker in turn, and score only that speaker."""
    data = settings.data.read(checkpoints, settings.model, takes=("sound",))
    if not len(data.x_test):
        raise sp.InputError("The sound makes only one trial; shorten stimulus, or give a folder.")
    if len({sound.file for sound in data.x_train}) > 1:
        studies.note_unused(settings, "each file is heard for its own length", "model.stimulus")
    if data.y_train is None:
        studies.note_unused(settings, "the data have no labels", "readout", "data.speaker")
    elif not (settings.readout.tune or settings.readout.raw or settings.control):
        studies.note_unused(settings, "no readout is tuned", "readout.folds")
    unheard = list(sounds.without_each_speaker(data, settings.data.speaker))

    result = learn_and_score(settings, checkpoints, data)
    result.arrays |= figure_arrays(settings.sound, result.model, data.x_test[:100])
    each = [
        learn_and_score(settings, checkpoints.within(f"speaker {number}"), split).metrics
        for number, split in enumerate(unheard)
    ]
    if each:
        sizes = [metrics["n_test"] for metrics in each]
        result.metrics["unheard"] = {
            key: float(np.average([metrics[key] for metrics in each], weights=sizes))
            for key in each[0]
            if key.endswith("test_error")
        }
    return result


def report(metrics: studies.Metrics) -> Iterator[str]:
    """Report the readout's errors, also without the network and on speakers that were left out."""
    baselines = {"raw": "the cochleagram", "input": "the network's input"}
    yield from score_lines(metrics, **baselines)
    if "unheard" in metrics:
        for label, scores in studies.sides(metrics["unheard"], **baselines):
            yield f"{label}on unheard speakers {100 * scores['test_error']:.1f} %"


def plot(arrays: studies.Arrays) -> dict[str, Figure]:
    """Plot one sound above its spikes, and the neurons' fields in time and frequency."""
    hearing, levels = Figure((7.2, 3.6)), arrays["cochleagram"]
    above, below = hearing.subplots(2, sharex=True)
    edges = 0, 1000 * sounds.FRAME * len(levels), -0.5, sounds.BANDS - 0.5
    decibels = sounds.DECIBELS * (levels.T - 1)
    image = above.imshow(decibels, origin="lower", aspect="auto", extent=edges)
    hearing.colorbar(image, ax=above, label="level (dB of full scale)")
    ticks = np.linspace(0, sounds.BANDS - 1, 4).astype(int)
    above.set_yticks(ticks, [f"{arrays['frequencies'][tick]:.0f}" for tick in ticks])
    above.set_ylabel("band (Hz)")
    above.set_title(str(arrays["sound"]), parse_math=False)
    recording = sp.Recording.from_arrays(studies.section(arrays, "hearing"))
    neurons, times = recording.spikes()
    below.plot(times / ms, neurons, "|", color="black", markersize=2)
    below.set(xlabel="time (ms)", ylabel=f"neuron of {recording.first_layer}")

    tiles, fields = Figure((4.72, 4)), arrays["sound_fields"]
    widening = max(sounds.BANDS // fields.shape[1], 1)
    upright = fields.transpose(0, 2, 1)[:, ::-1].repeat(widening, axis=2)
    columns = upright.reshape(len(fields), -1).T
    ax = analysis.receptive_fields(columns, shape=upright.shape[1:], ax=tiles.subplots())
    ax.set_title("the busiest neurons; time runs across, and frequency up")
    return studies.usual_figures(arrays) | {"hearing": hearing, "receptive_fields": tiles}
