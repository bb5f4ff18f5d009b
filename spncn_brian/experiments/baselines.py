"""The paper's baselines: df-BFA, df-DRTP, and a rate network trained by back-propagation."""

import time
import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from spncn_brian.errors import InputError
from spncn_brian.experiments.checkpoints import Checkpoints, Learning
from spncn_brian.experiments.common import Experiment, by_layer
from spncn_brian.experiments.config import Config
from spncn_brian.experiments.control import probe_rows, rate_matched
from spncn_brian.experiments.result import Result
from spncn_brian.machine import one_blas_thread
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

    def _learning(self, model: FeedforwardSNN, part: slice) -> Any:
        labels = np.searchsorted(self.data.classes, np.asarray(self.data.y_train)[part])
        return model._learning(model._source(self.data.x_train[part], labels))

    def _trained(
        self, checkpoints: Checkpoints, name: str, model: FeedforwardSNN, learning: Learning
    ) -> Result:
        data = self.data
        checkpoints.learn(name, model, learning, len(data.x_train))
        answers = checkpoints.step(f"{name} answers", lambda: {"y": model.predict(data.x_test)})
        result = _scored(data, data.classes[answers["y"]], model._seconds)
        probe = model._source(data.x_test[probe_rows(len(data.x_test))])
        result.metrics["rate_hz"] = by_layer(model._mean_rates(probe))
        result.model = model
        return result

    def run(self, checkpoints: Checkpoints) -> Result:
        """Learn and score the network, and the control if it is asked for."""
        samples, total = self.data.x_train, len(self.data.x_train)
        model = checkpoints.model("model", lambda: self.started(samples))
        result = self._trained(checkpoints, "model", model, self._learning)
        if self.config["control"]:
            control = checkpoints.model("control", lambda: self._new(hidden_alpha=0.0))
            matched = rate_matched(self._learning, total, model, samples[probe_rows(total)])
            frozen = self._trained(checkpoints, "control", control, matched).metrics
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
        with one_blas_thread(), warnings.catch_warnings():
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
