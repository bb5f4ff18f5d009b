"""Telling a few patterns apart in one unbroken stream: the paper's X-O task."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spncn_brian.data import xo_patterns
from spncn_brian.errors import InputError, suggestion
from spncn_brian.experiments.checkpoints import Checkpoints
from spncn_brian.experiments.common import Experiment, by_layer
from spncn_brian.experiments.config import Config, preset_settings, read_config
from spncn_brian.experiments.control import frozen_twin, probe_rows, rate_matched, rate_matcher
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


def _with_stimulus(model: LabelledSpNCN, stimulus: Any) -> LabelledSpNCN:
    changed = copy.deepcopy(model)
    changed._use(dataclasses.replace(model._design, stimulus=stimulus))
    return changed


def _tested(model: LabelledSpNCN, test: Sequenced) -> dict[str, Any]:
    accuracy, answers = {}, model._read(model._source(test[0]), list(ANSWERS.values()))
    for head, scores in zip(ANSWERS, answers, strict=True):
        winners = scores == scores.max(axis=1, keepdims=True)
        # A tie is no answer.
        right = winners[np.arange(len(scores)), test[1]] & (winners.sum(axis=1) == 1)
        accuracy[head] = float(right.mean())
    return {
        "accuracy": accuracy["spiking"],
        "filtered_accuracy": accuracy["filtered"],
        "rate_hz": by_layer(model._mean_rates(model._source(test[0]))),
    }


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

    total = len(train[0])
    checkpoints.learn("model", model, learning, total)
    slower = _with_stimulus(model, stimulus)
    metrics = _tested(slower, test)
    metrics |= {"n_train": len(train[0]), "n_test": len(test[0]), "train_seconds": model._seconds}
    if control:
        twin = checkpoints.model("control", lambda: frozen_twin(model))
        probe = train[0][probe_rows(total)]
        checkpoints.learn("control", twin, rate_matched(learning, total, model, probe), total)
        twin = _with_stimulus(twin, stimulus)
        rate_matcher(slower, probe)(twin)
        metrics |= {f"frozen_{name}": value for name, value in _tested(twin, test).items()}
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
    shown = _sequence(patterns, train)
    settings = preset_settings("xo", read_config("xo")["heads"] | settings)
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
