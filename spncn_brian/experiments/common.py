"""From a config to its data and its models."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from spncn_brian import data
from spncn_brian.errors import InputError
from spncn_brian.experiments.checkpoints import Checkpoints
from spncn_brian.experiments.config import Config
from spncn_brian.experiments.result import Result

CALIBRATION_SAMPLES = 100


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


def by_layer(values: Any) -> dict[str, float]:
    """One value for each hidden layer, under the layer's name."""
    return {f"layer{layer}": float(value) for layer, value in enumerate(values, 1)}
