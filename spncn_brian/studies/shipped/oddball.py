"""The oddball experiment: how error neurons respond to a deviant tone, and to an omitted one.

One tone is learned as it repeats. A link with a delay of one beat has the error neurons.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from brian2 import Hz, ms
from matplotlib.figure import Figure

import spncn_brian as sp
from spncn_brian import studies

HEADLINES = ("deviance_index",)
#: The sounds. The last stands for a tone that is drawn from all but the deviant.
STANDARD, DEVIANT, SILENCE, ANY = 0, 1, -1, -2
REGULAR, MIXED = (STANDARD,) * 4, (ANY,) * 4
#: For each condition: the tones before, and the sound that is then measured.
CONDITIONS = {
    "standard": (REGULAR, STANDARD),
    "deviant": (REGULAR, DEVIANT),
    "control": (MIXED, DEVIANT),
    "omission": (REGULAR, SILENCE),
    "control omission": (MIXED, SILENCE),
}
SIGNS = {"plus": "positive", "minus": "negative"}
INDICES = ("deviance", "omission", "regularity", "timing", "repetition")
BINS = 15


@dataclass(frozen=True)
class Data:
    """The numbers of beats and of test trials."""

    #: The beats to learn from.
    train: studies.Count = 300
    #: How often each condition is repeated.
    test: studies.Count = 40


@dataclass(frozen=True)
class Oddball:
    """The settings of the tones, and of the link that predicts the next one."""

    #: The number of tones.
    tones: Annotated[int, studies.at_least(3)] = 10
    #: The input neurons of each tone.
    channels: studies.Count = 8
    #: The gain of the link that predicts the next sound.
    ahead_gain: studies.NonNegative = 0.3
    #: The learning rate of the link that predicts the next sound.
    ahead_alpha: studies.NonNegative = 0.003
    #: How much shorter the delay of the predicting link is than a beat.
    lead: studies.Time = "4 ms"


@dataclass(frozen=True)
class Settings(studies.ModelSettings):
    """The settings. The model is a layer that explains the present sound."""

    data: Data = Data()
    oddball: Oddball = Oddball()
    model: studies.Chain = studies.Chain(
        hidden=[100],
        code="regular",
        input_range=[0, 1],
        max_rate=200 * Hz,
        neuron=sp.LIF(R=0.5, tau_m=5 * ms),
        tau_j=1 * ms,
        winners=1,
        homeostasis=False,
        gain=0.5,
        rule=sp.STLRA(0.01),
        dt=0.5 * ms,
        stimulus=50 * ms,
        between="silence",
        interval=100 * ms,
        tau_trace=10 * ms,
    )


def sounds_of(settings: Settings) -> np.ndarray:
    """Return a row for each tone, which excites channels of its own, and a last row of silence."""
    tones = settings.oddball.tones
    return np.eye(tones + 1, tones).repeat(settings.oddball.channels, axis=1)


def new_model(settings: Settings) -> sp.Circuit:
    """Make the layer, with a second link that predicts the sound from the spikes of a beat ago."""
    model = sp.SpNCN(**settings.model.for_samples(sounds_of(settings)), **settings.running)
    if model.between == "reset":
        raise sp.InputError(
            "A reset between tones leaves nothing to expect; set between to 'silence'."
        )
    ahead = sp.Link(
        "layer1",
        predicts="input",
        name="ahead",
        delay=studies.sample_length(model, less=settings.oddball.lead),
        errors=sp.SpikingErrors(),
        gain=settings.oddball.ahead_gain,
        weight_scale=0.2,  # Its first weights predict next to nothing.
        rule=sp.STLRA(settings.oddball.ahead_alpha),
    )
    return model.with_parts(ahead)


def sequences(settings: Settings, before: Sequence[int], last: int) -> list[sp.Trial]:
    """Return repeats of the tones ``before`` and one more sound, which has the condition "last"."""
    sounds, sequence = sounds_of(settings), [*before, last]
    others = np.setdiff1d(np.arange(settings.oddball.tones), [DEVIANT])
    random = studies.generator(settings.seed, "tones")
    drawn = random.choice(others, (settings.data.test, len(sequence)))
    return [
        sp.Trial(sounds[sound], condition="last" if place == len(before) else None)
        for played in np.where(np.equal(sequence, ANY), drawn, sequence)
        for place, sound in enumerate(played)
    ]


class Response(NamedTuple):
    """The response of the error neurons of one sign to one sound."""

    #: The spikes while a tone is due.
    due: float
    #: The spikes in the whole beat.
    total: float
    #: The mean rate in each bin of the beat.
    rates: np.ndarray


def response(
    settings: Settings, model: sp.Circuit, before: Sequence[int], last: int
) -> dict[str, Response]:
    """Return the response of the positive and the negative error neurons to the last sound."""
    recording, responses = model.record(sequences(settings, before, last)), {}
    is_last, beat = recording.trials["condition"] == "last", float(model.stimulus + model.interval)
    for sign in SIGNS:
        spikes = recording.psth(f"ahead_{sign}", model.dt)["last"].sum(axis=1) * float(model.dt)
        counts = recording.counts(f"ahead_{sign}", BINS)[is_last].mean(axis=(0, 2))
        due = spikes[: round(float(model.stimulus / model.dt))].sum()
        responses[sign] = Response(float(due), float(spikes.sum()), counts * BINS / beat)
    return responses


def spikes_of(responses: Mapping[str, Response]) -> float:
    """Return the spikes of all error neurons while a tone is due."""
    return sum(response.due for response in responses.values())


def index(response: float, control: float) -> float:
    """Return the contrast of a response with its control, from -1 to 1."""
    return float((response - control) / (response + control)) if response + control else np.nan


def measure(settings: Settings, model: sp.Circuit) -> tuple[studies.Metrics, studies.Arrays]:
    """Play each condition with learning off."""
    responses = {name: response(settings, model, *sounds) for name, sounds in CONDITIONS.items()}
    omission = responses["omission"]["minus"]
    echo = response(settings, model, (ANY, ANY, ANY, STANDARD), SILENCE)["minus"]
    metrics = {
        "deviance_index": index(spikes_of(responses["deviant"]), spikes_of(responses["control"])),
        "omission_index": index(omission.due, responses["control omission"]["minus"].due),
        "omission_on_time": omission.due / (omission.total or np.nan),
        "error_spikes": {
            name.replace(" ", "_"): {sign: one.due for sign, one in signs.items()}
            for name, signs in responses.items()
        },
        "rate_hz": model.rates(sequences(settings, REGULAR, STANDARD)),
        "regularity_index": index(omission.due, echo.due),
    }
    return metrics, {
        f"{name}/{sign}": responses[name][sign].rates for name in responses for sign in SIGNS
    }


def learn(
    settings: Settings, checkpoints: studies.Checkpoints, untrained: sp.Circuit, stream: Any
) -> dict[str, sp.Circuit]:
    """Return a model that has learned a stream, and any control, by their metrics' prefixes."""
    model = checkpoints.learned(lambda: settings.calibrated(untrained.copy(), stream[:20]), stream)
    if not settings.control:
        return {"": model}
    return {"": model, "frozen_": checkpoints.control(model, stream, len(stream))}


def run(settings: Settings, checkpoints: studies.Checkpoints) -> studies.Result:
    """Learn a regular sequence and test it, and compare with models that learned other ones."""
    untrained, sounds, beats = new_model(settings), sounds_of(settings), settings.data.train
    checkpoints.say(f"{settings.oddball.tones} tones, of which one is played {beats:,} times")
    stimulus, beat, dt = untrained.stimulus, untrained.stimulus + untrained.interval, untrained.dt

    regular = learn(settings, checkpoints, untrained, sounds[[STANDARD] * beats])
    metrics = studies.effort(regular[""], n_train=beats, n_test=settings.data.test)
    arrays = {"times": 1000 * np.array([float(stimulus), float(beat)])}
    for prefix, model in regular.items():
        scores, rates = measure(settings, model)
        metrics |= {prefix + name: value for name, value in scores.items()}
        arrays |= studies.prefixed(f"{prefix}responses", rates)

    # After tones that take turns, a repeat is the surprise. Adaptation would make it the weaker.
    turns = [sp.Trial(sounds[(STANDARD, DEVIANT)[number % 2]]) for number in range(beats)]
    for prefix, model in learn(settings, checkpoints.within("turns"), untrained, turns).items():
        repeated = response(settings, model, (DEVIANT, STANDARD) * 2, STANDARD)
        in_turn = response(settings, model, (STANDARD, DEVIANT) * 2, STANDARD)
        metrics[f"{prefix}repetition_index"] = index(spikes_of(repeated), spikes_of(in_turn))

    # Tones at random times give no beat to expect.
    random, tone = studies.generator(settings.seed, "jitter"), sp.Frames(sounds[:1], stimulus)
    waits = random.integers(round(float(beat / dt)) + 1, size=beats) * dt
    jittered = [sp.Trial(tone, stimulus + wait) for wait in waits]
    for prefix, model in learn(settings, checkpoints.within("jitter"), untrained, jittered).items():
        on_beat = metrics[f"{prefix}error_spikes"]["omission"]["minus"]
        off_beat = response(settings, model, REGULAR, SILENCE)["minus"].due
        metrics[f"{prefix}timing_index"] = index(on_beat, off_beat)
    return studies.Result(metrics, regular[""], arrays)


def report(metrics: studies.Metrics) -> Iterator[str]:
    """Report each index."""
    for label, scores in studies.sides(metrics):
        names = (name for name in INDICES if f"{name}_index" in scores)
        indices = ", ".join(f"{name} index {scores[f'{name}_index']:+.2f}" for name in names)
        yield label + indices + studies.at_rates(scores)


def plot(arrays: studies.Arrays) -> dict[str, Figure]:
    """Plot the mean responses."""
    titles = {"responses": "learned", "frozen_responses": "learning off"}
    titles = {prefix: title for prefix, title in titles.items() if studies.section(arrays, prefix)}
    figure, (stimulus, beat) = Figure((7.2, 4)), arrays["times"]
    axes = figure.subplots(2, len(titles), sharex=True, sharey=True, squeeze=False)
    for column, (prefix, title) in zip(axes.T, titles.items(), strict=True):
        for ax, (sign, word) in zip(column, SIGNS.items(), strict=True):
            for number, condition in enumerate(CONDITIONS):
                rates = arrays[f"{prefix}/{condition}/{sign}"]
                ax.stairs(
                    rates,
                    np.linspace(0, beat, len(rates) + 1),
                    baseline=None,
                    color=f"C{number}",
                    linestyle="--" if "control" in condition else "-",
                    linewidth=1.5,
                    label=condition,
                )
            ax.axvspan(0, stimulus, color="0.92", zorder=0)
            ax.set(
                title=f"{title}: {word} error neurons",
                xlabel="time since a tone was due (ms)",
                ylabel="mean rate (Hz)",
            )
            ax.label_outer()
    axes[0, -1].legend(loc="upper left", bbox_to_anchor=(1, 1))
    return {"responses": figure}
