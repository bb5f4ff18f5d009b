"""The paper's baselines: df-BFA, df-DRTP, and a rate network trained by back-propagation."""

import time
import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from threadpoolctl import threadpool_limits

from spncn_brian.errors import InputError
from spncn_brian.experiments.checkpoints import Checkpoints
from spncn_brian.experiments.common import CALIBRATION_SAMPLES, Experiment, by_layer, mean_rates
from spncn_brian.experiments.config import Config
from spncn_brian.experiments.result import Result
from spncn_brian.model.supervised import FeedforwardSNN


def _scored(data: Any, predicted: np.ndarray, seconds: float) -> Result:
    metrics = {"test_error": float(np.mean(predicted != data.y_test)), "train_seconds": seconds}
    metrics |= {"n_train": len(data.x_train), "n_test": len(data.x_test)}
    return Result(metrics, arrays={"labels": data.y_test, "predicted": predicted})


class Feedforward(Experiment):
    """One supervised pass. The control learns its output weights alone."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.data = self.read_data(labelled=True)
        self.model = self._new()

    def _new(self, **changes: Any) -> FeedforwardSNN:
        arguments = self.arguments(self.data.x_train) | self.config["teaching"] | changes
        return FeedforwardSNN(classes=len(self.data.classes), **arguments)

    def _trained(self, checkpoints: Checkpoints, name: str, model: FeedforwardSNN) -> Result:
        data, rest = self.data, slice(model.samples_learned, None)
        labels = np.searchsorted(data.classes, np.asarray(data.y_train))
        outcomes = model._learning(model._source(data.x_train[rest], labels[rest]))
        checkpoints.learn(name, model, outcomes, len(labels))
        answers = checkpoints.step(f"{name} answers", lambda: {"y": model.predict(data.x_test)})
        result = _scored(data, data.classes[answers["y"]], model._seconds)
        result.metrics["rate_hz"] = by_layer(mean_rates(model, data.x_test[:CALIBRATION_SAMPLES]))
        result.model = model
        return result

    def run(self, checkpoints: Checkpoints) -> Result:
        """Learn and score the network, and the control if it is asked for."""
        samples = self.data.x_train
        result = self._trained(
            checkpoints, "model", checkpoints.model("model", lambda: self.started(samples))
        )

        def matched() -> FeedforwardSNN:
            control = self._new(hidden_alpha=0.0)
            rates = [f"{max(rate, 0.05)} Hz" for rate in result.metrics["rate_hz"].values()]
            control.calibrate(samples[:CALIBRATION_SAMPLES], rates)
            return control

        if self.config["control"]:
            frozen = self._trained(
                checkpoints, "control", checkpoints.model("control", matched)
            ).metrics
            result.metrics |= {f"frozen_{name}": frozen[name] for name in ("test_error", "rate_hz")}
        return result


class Backprop(Experiment):
    """scikit-learn's multilayer perceptron, with ReLU units and Adam, over many epochs."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        if config["control"]:
            raise InputError("The back-propagation baseline has no control; leave out --control.")
        self.data = self.read_data(labelled=True)
        self._range = self.arguments(self.data.x_train)["input_range"]

    def _fit(self) -> dict[str, Any]:
        options, (low, high) = self.config["backprop"], self._range
        train, test = (
            (x.astype(np.float32) - low) / (high - low)
            for x in (self.data.x_train, self.data.x_test)
        )
        network = MLPClassifier(
            self.config["model"]["hidden"],
            alpha=options["penalty"],
            learning_rate_init=options["learning_rate"],
            max_iter=max(1, options["epochs"]),
            batch_size=min(200, len(train)),
            random_state=self.config["seed"] % 2**32,
        )
        started = time.perf_counter()
        with threadpool_limits(1), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            # scikit-learn would swallow Ctrl-C, and return a network that is half trained.
            warnings.filterwarnings("error", "Training interrupted")
            try:
                network.fit(train, self.data.y_train)
            except UserWarning:
                raise KeyboardInterrupt from None
            return {"seconds": time.perf_counter() - started, "predicted": network.predict(test)}

    def run(self, checkpoints: Checkpoints) -> Result:
        """Train and score the network."""
        fitted = checkpoints.step("backprop", self._fit)
        return _scored(self.data, fitted["predicted"], float(fitted["seconds"]))
