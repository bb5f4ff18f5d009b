"""The paper's non-spiking baseline: scikit-learn's perceptron with ReLU units, trained by Adam."""

import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

import spncn_brian as sp
from spncn_brian import studies
from spncn_brian.studies.readouts import score_lines

HEADLINES = ("test_error",)


@dataclass(frozen=True)
class Backprop:
    """The settings of the optimiser."""

    #: The most passes over the samples.
    epochs: studies.Whole = 30
    #: The first step size of the optimiser.
    learning_rate: studies.Positive = 0.001
    #: The strength of the L2 penalty.
    penalty: studies.NonNegative = 1e-4


@dataclass(frozen=True)
class Settings(studies.ModelSettings):
    """The settings. Of the ``model``, only the layers' sizes and the input range are used."""

    data: studies.Samples = studies.Samples()
    backprop: Backprop = Backprop()
    model: studies.Chain = studies.Chain()


def fit(settings: Settings, data: sp.data.Dataset) -> dict[str, Any]:
    """Train the network. Return the time that it took, and its answers for the test part."""
    low, high = settings.model.for_samples(data.x_train).get("input_range", data.input_range)
    train, test = ((x.astype(np.float32) - low) / (high - low) for x in (data.x_train, data.x_test))
    network = MLPClassifier(
        settings.model["hidden"],
        alpha=settings.backprop.penalty,
        learning_rate_init=settings.backprop.learning_rate,
        max_iter=max(1, settings.backprop.epochs),
        batch_size=min(200, len(train)),
        random_state=settings.seed % 2**32,
    )
    started = time.perf_counter()
    with studies.one_blas_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        # scikit-learn would swallow Ctrl-C, and return a network that is half trained.
        warnings.filterwarnings("error", "Training interrupted")
        try:
            network.fit(train, data.y_train)
        except UserWarning:
            raise KeyboardInterrupt from None
        return {"seconds": time.perf_counter() - started, "predicted": network.predict(test)}


def run(settings: Settings, checkpoints: studies.Checkpoints) -> studies.Result:
    """Train and score the network."""
    if settings.control:
        raise sp.InputError("The back-propagation baseline has no control; leave out --control.")
    unused = [f"model.{key}" for key in settings.model if key not in ("hidden", "input_range")]
    reason = "back-propagation is scikit-learn's, and has no spikes"
    studies.note_unused(settings, reason, "backend", "dtype", "calibrate", *unused)
    if not settings.backprop.epochs:
        studies.note_unused(settings, "there is always one epoch", "backprop.epochs")
    data = settings.data.read(checkpoints, settings.model, labelled=True)
    fitted = checkpoints.step("backprop", lambda: fit(settings, data))
    metrics = {
        "test_error": float(np.mean(fitted["predicted"] != data.y_test)),
        "train_seconds": float(fitted["seconds"]),
        "n_train": len(data.x_train),
        "n_test": len(data.x_test),
    }
    arrays = {"labels": np.asarray(data.y_test), "predicted": fitted["predicted"]}
    return studies.Result(metrics, arrays=arrays)


report = score_lines
plot = studies.usual_figures
