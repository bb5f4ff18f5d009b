"""Learns to name a few patterns in one unbroken stream: the paper's X-O task."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from brian2 import Hz, Quantity, ms

import spncn_brian as sp
from spncn_brian import studies
from spncn_brian.studies.tasks import Heads

HEADLINES = ("accuracy",)
TEST_SEQUENCE = "OOXXOXXXXOOXO"
#: A control is calibrated to at least this rate in Hz, even if the model is silent.
LEAST_RATE = 0.05


class Patterns(NamedTuple):
    """A sequence of patterns, and the number of each one's class."""

    x: np.ndarray
    y: np.ndarray


@dataclass(frozen=True)
class Data:
    """The numbers of patterns."""

    #: The most samples to learn from.
    train: studies.Count = 20
    #: The most samples to score.
    test: studies.Count | None = None


@dataclass(frozen=True)
class Testing:
    """The timing of the test sequence."""

    #: How long a test pattern is presented.
    test_stimulus: studies.Duration = "100 ms"


@dataclass(frozen=True)
class Settings(studies.ModelSettings):
    """The settings. The model has the paper's timing, and a head that names each pattern."""

    data: Data = Data()
    xo: Testing = Testing()
    heads: Heads = Heads(spiking_alpha=0.1, spiking_scale=60.0)
    model: studies.Chain = studies.Chain(
        hidden=[100], stimulus=60 * ms, between="clamp", interval=30 * ms
    )


def sequence(patterns: Mapping[str, np.ndarray], names: Sequence[str]) -> Patterns:
    """Return the named patterns in order, with their classes."""
    classes = [list(patterns).index(name) for name in names]
    return Patterns(np.array([np.ravel(patterns[name]) for name in names]), np.array(classes))


def with_stimulus(model: sp.LabelledSpNCN, stimulus: Quantity) -> sp.LabelledSpNCN:
    """Return a copy of a model with another duration of the stimulus."""
    changed = model.copy()
    changed.set(stimulus=stimulus)
    return changed


def score(model: sp.LabelledSpNCN, test: Patterns) -> studies.Metrics:
    """Return the share of the patterns that each head names correctly. A tie is no answer."""
    accuracy, answers = {}, studies.at_sample_ends(model, test.x, model.ANSWERS.values())
    for head, scores in zip(model.ANSWERS, answers, strict=True):
        winners = scores == scores.max(axis=1, keepdims=True)
        right = winners[np.arange(len(scores)), test.y] & (winners.sum(axis=1) == 1)
        accuracy[head] = float(right.mean())
    return {
        "accuracy": accuracy["spiking"],
        "filtered_accuracy": accuracy["filtered"],
        "rate_hz": model.rates(test.x),
    }


def learn_and_test(
    checkpoints: studies.Checkpoints,
    model: sp.LabelledSpNCN,
    train: Patterns,
    test: Patterns,
    stimulus: Quantity,
    control: bool,
) -> studies.Result:
    """Learn one sequence with its labels, and name the patterns of another."""
    x, y = train
    checkpoints.learn(model, lambda model, part: model.learn(x[part], y[part]), len(x))
    slower = with_stimulus(model, stimulus)
    metrics = score(slower, test) | studies.effort(model, n_train=len(x), n_test=len(test.x))
    if control:
        frozen = checkpoints.control(model, {"input": x, "label": y}, len(x))
        frozen = with_stimulus(frozen, stimulus)
        # A longer stimulus moves the two networks' rates apart again.
        probe = x[studies.probe_rows(len(x))]
        rates = slower.rates(probe).values()
        frozen.calibrate(probe, [max(rate, LEAST_RATE) * Hz for rate in rates])
        metrics |= studies.frozen(score(frozen, test))
    # The label's neurons are silent at test.
    recorded = slower.record(test.x).to_arrays()
    arrays = {name: array for name, array in recorded.items() if "/label" not in name}
    return studies.Result(metrics, model, studies.prefixed("raster", arrays))


def run(settings: Settings, checkpoints: studies.Checkpoints) -> studies.Result:
    """Teach X and O in turns, and then present the paper's test sequence."""
    patterns = sp.data.xo_patterns()
    train = sequence(patterns, ["XO"[number % 2] for number in range(settings.data.train)])
    test = sequence(patterns, TEST_SEQUENCE[: settings.data.test])
    checkpoints.say(f"X-O: {len(train.x)} training and {len(test.x)} test patterns of 16 x 16")
    arguments = settings.model.for_samples(train.x, patterns["X"].shape) | vars(settings.heads)
    untrained = sp.LabelledSpNCN(classes=2, **arguments, **settings.running)
    model = checkpoints.model("model", lambda: settings.calibrated(untrained, train.x))
    stimulus = settings.xo.test_stimulus
    return learn_and_test(checkpoints, model, train, test, stimulus, settings.control)


def report(metrics: studies.Metrics) -> Iterator[str]:
    """Report the share of the test patterns that the paper's head names correctly."""
    for label, scores in studies.sides(metrics):
        yield f"{label}accuracy {100 * scores['accuracy']:.0f} %{studies.at_rates(scores)}"


plot = studies.usual_figures
