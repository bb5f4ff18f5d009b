"""Telling a few patterns apart in one unbroken stream: the paper's X-O task."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spncn_brian.data import xo_patterns
from spncn_brian.errors import InputError, suggestion
from spncn_brian.experiments.checkpoints import Checkpoints
from spncn_brian.experiments.common import Experiment, by_layer, learn_control, mean_rates
from spncn_brian.experiments.config import Config, completed, read_config
from spncn_brian.experiments.result import Result
from spncn_brian.model import recording, storage
from spncn_brian.model.supervised import LabelledSpNCN
from spncn_brian.network.heads import ANSWERS

TEST_SEQUENCE = "OOXXOXXXXOOXO"

Sequenced = tuple[np.ndarray, np.ndarray]


def _sequence(patterns: Mapping[str, Any], names: Sequence[str]) -> Sequenced:
    for name in set(names) - set(patterns):
        raise InputError(f"There is no pattern {name!r}; {suggestion(name, patterns)}")
    if not len(names):
        raise InputError("A sequence of patterns is empty; name at least one.")
    return np.array([np.ravel(patterns[name]) for name in names]), np.array(
        [list(patterns).index(name) for name in names]
    )


def _tested(
    model: LabelledSpNCN, test: Sequenced, stimulus: Any
) -> tuple[dict[str, Any], LabelledSpNCN]:
    slower = copy.deepcopy(model)
    slower._use(dataclasses.replace(model._design, stimulus=stimulus))
    accuracy = {}
    for head, scores in zip(
        ANSWERS, slower._read(slower._source(test[0]), list(ANSWERS.values())), strict=True
    ):
        winners = scores == scores.max(axis=1, keepdims=True)
        # A tie is no answer.
        accuracy[head] = float(
            np.mean(winners[np.arange(len(scores)), test[1]] & (winners.sum(axis=1) == 1))
        )
    rates = by_layer(mean_rates(slower, test[0]))
    return {
        "accuracy": accuracy["spiking"],
        "filtered_accuracy": accuracy["filtered"],
        "rate_hz": rates,
    }, slower


def _run(
    checkpoints: Checkpoints,
    model: LabelledSpNCN,
    train: Sequenced,
    test: Sequenced,
    stimulus: Any,
    control: bool,
) -> Result:
    def learning(learner: LabelledSpNCN, part: slice) -> Any:
        return learner._learning(learner._source(train[0][part], train[1][part]))

    checkpoints.learn(
        "model", model, learning(model, slice(model.samples_learned, None)), len(train[0])
    )
    metrics, slower = _tested(model, test, stimulus)
    metrics |= {"n_train": len(train[0]), "n_test": len(test[0]), "train_seconds": model._seconds}
    if control:
        frozen = _tested(learn_control(checkpoints, model, train[0], learning), test, stimulus)[0]
        metrics |= {f"frozen_{name}": value for name, value in frozen.items()}
    units = recording.chosen_units(slower._circuit, None)
    units = {name: at for name, at in units.items() if not name.startswith("label")}
    outcomes = slower._evaluating(
        slower._source(test[0]), probes={f"{n}.s": at for n, at in units.items()}
    )
    spikes = recording.gather(slower._circuit, units, [], outcomes)
    return Result(metrics, model, storage.prefixed("raster", spikes._to_arrays()))


def pattern_sequence(
    patterns: Mapping[str, Any],
    train: Sequence[str],
    test: Sequence[str],
    *,
    test_stimulus: Any = "100 ms",
    control: bool = False,
    **settings: Any,
) -> Result:
    """Learn a sequence of named patterns with a label head, and name those of another sequence.

    Parameters
    ----------
    patterns : dict
        An array of values from 0 to 1 for each name.
    train, test : list of str
        The names, in the order in which they are shown.
    test_stimulus : Quantity
        How long each test pattern is shown.
    control : bool
        Also score a network whose hidden layers are frozen.
    **settings
        As for `LabelledSpNCN`. The defaults are those of the ``xo`` preset.
    """
    preset, shown = read_config("xo"), _sequence(patterns, train)
    settings = preset["model"] | completed(preset)["heads"] | settings
    model = LabelledSpNCN(inputs=shown[0].shape[1], classes=len(patterns), **settings)
    return _run(Checkpoints(), model, shown, _sequence(patterns, test), test_stimulus, control)


class XO(Experiment):
    """X and O by turns, and then the paper's test sequence."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._train = _sequence(
            xo_patterns(), ["XO"[n % 2] for n in range(config["data"]["train"])]
        )
        self._test = _sequence(xo_patterns(), TEST_SEQUENCE[: config["data"].get("test")])
        self.summary = (
            f"X-O: {len(self._train[0])} training and {len(self._test[0])} test patterns of 16 x 16"
        )
        self.model = LabelledSpNCN(classes=2, **self.arguments(self._train[0]) | config["heads"])

    def run(self, checkpoints: Checkpoints) -> Result:
        """Learn and test, with the control too if it is asked for."""
        model = checkpoints.model("model", lambda: self.started(self._train[0]))
        stimulus = self.config["xo"]["test_stimulus"]
        return _run(checkpoints, model, self._train, self._test, stimulus, self.config["control"])
