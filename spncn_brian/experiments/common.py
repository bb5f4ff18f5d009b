"""From a config to its data and its models."""

import dataclasses
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from brian2 import Hz

from spncn_brian import data
from spncn_brian.backends.base import Outcome
from spncn_brian.errors import InputError
from spncn_brian.experiments.checkpoints import Checkpoints
from spncn_brian.experiments.config import Config
from spncn_brian.experiments.result import Result
from spncn_brian.model.base import Model
from spncn_brian.network.rules import NO_LEARNING

CALIBRATION_SAMPLES = 100
_LEAST_RATE = 0.05
#: The shares of the stream after which a control's rate is matched again.
_MATCHED_AT = (0, 0.03, 0.15, 0.5, 1)


class Experiment(ABC):
    """Making one checks its config and reads its data, and writes nothing."""

    #: A line on what was read, and a checksum of it.
    summary = ""
    digest = ""

    def __init__(self, config: Config) -> None:
        self.config = config
        #: The model before it has learned anything, or None.
        self.model: Any = None

    @abstractmethod
    def run(self, checkpoints: Checkpoints) -> Result:
        """Do whatever the checkpoints do not hold yet."""

    def read_data(self, labelled: bool = False, capped: bool = True) -> data.Dataset:
        """The config's data set."""
        options = self.config["data"]
        dataset = data.load(
            options["source"], label=options.get("label"), seed=options["split_seed"]
        )
        if options["score"] == "validation":
            dataset = dataset.for_tuning()
        if capped:
            dataset = dataset.capped(options.get("train"), options.get("test"))
        if (labelled or dataset.y_train is not None) and len(dataset.classes) < 2:
            raise InputError(
                f"The training part of {dataset.name} has fewer than two classes; give more "
                "samples, or name the labels with --label."
            )
        self.summary, self.digest = str(dataset), dataset._digest()
        return dataset

    def arguments(self, samples: np.ndarray) -> dict[str, Any]:
        """What every model's constructor is given, with the size and range of the samples."""
        low, high = float(samples.min()), float(samples.max())
        if low == high and "input_range" not in self.config["model"]:
            raise InputError(f"Every value of the training part is {low:g}; check the data.")
        running = {name: self.config[name] for name in ("seed", "backend", "dtype")}
        return {
            "inputs": samples[0].size,
            "input_range": (low, high),
            **self.config["model"],
            **running,
        }

    def started(self, samples: np.ndarray) -> Any:
        """The new model, calibrated if the config asks for that."""
        if self.config["calibrate"]:
            self.model.calibrate(samples[:CALIBRATION_SAMPLES], self.config["calibrate"])
        return self.model


def frozen_twin(model: Model) -> Any:
    """A new model like this one, in which W and E never change."""
    settings = model._design.settings() | model._arguments()
    twin = type(model)(**settings, seed=model._seed, backend=model.backend, dtype=model._real)  # type: ignore[call-arg]
    # The rule goes only now, as it shapes the initial weights.
    twin._use(dataclasses.replace(twin._design, rule=NO_LEARNING))
    return twin


def mean_rates(model: Model, samples: np.ndarray) -> list[float]:
    """The mean rate in Hz of each hidden layer on some samples, with learning off."""
    return [
        float(c.mean(dtype=float) / float(model._design.stimulus)) for c in model._counts(samples)
    ]


def learn_control(
    checkpoints: Checkpoints,
    learned: Model,
    samples: np.ndarray,
    learning: Callable[[Any, slice], Iterator[Outcome]],
) -> Any:
    """The learning-off control, which sees the same stream at the learned model's rates."""
    probe = samples[
        np.linspace(0, len(samples) - 1, min(len(samples), CALIBRATION_SAMPLES)).astype(int)
    ]
    rates = [max(rate, _LEAST_RATE) * Hz for rate in mean_rates(learned, probe)]
    control = checkpoints.model("control", lambda: frozen_twin(learned))
    edges = sorted({round(share * len(samples)) for share in _MATCHED_AT})
    for start, stop in itertools.pairwise(edges):
        if control.samples_learned == start:
            control.calibrate(probe, rates)
        if control.samples_learned < stop:
            outcomes = learning(control, slice(control.samples_learned, stop))
            checkpoints.learn("control", control, outcomes, len(samples))
    control.calibrate(probe, rates)
    return control


def by_layer(values: Any) -> dict[str, float]:
    """One value for each hidden layer, under the layer's name."""
    return {f"layer{layer}": float(value) for layer, value in enumerate(values, 1)}
