"""The paper's spiking baselines, df-BFA and df-DRTP: one supervised pass with random feedback."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

import spncn_brian as sp
from spncn_brian import studies
from spncn_brian.studies.readouts import score_lines

HEADLINES = ("test_error",)


@dataclass(frozen=True)
class Teaching:
    """The settings of supervised learning."""

    #: Whether hidden layers are taught by the output's error or by the label alone.
    method: Literal["bfa", "drtp"] = "bfa"
    #: The rate of the true class's spike train.
    label_rate: studies.Rate = "200 Hz"
    #: The learning rate of the hidden layers.
    hidden_alpha: studies.NonNegative = 1e-5
    #: The learning rate of the output layer.
    output_alpha: studies.NonNegative = 3e-4
    #: The `input_scale` of the output neurons.
    output_scale: studies.Positive = 30.0


@dataclass(frozen=True)
class Settings(studies.ModelSettings):
    """The settings. Of the ``model``, those of the neurons and of the stimulus are used."""

    data: studies.Samples = studies.Samples()
    teaching: Teaching = Teaching()
    model: studies.Chain = studies.Chain()


def run(settings: Settings, checkpoints: studies.Checkpoints) -> studies.Result:
    """Learn and score the network. The control learns its output weights alone."""
    data = settings.data.read(checkpoints, settings.model, labelled=True)
    x, y = data.x_train, np.searchsorted(data.classes, np.asarray(data.y_train))
    arguments = settings.model.for_samples(x, data.image_shape) | vars(settings.teaching)
    untrained = sp.FeedforwardSNN(classes=len(data.classes), **arguments, **settings.running)
    model = checkpoints.model("model", lambda: settings.calibrated(untrained, x))
    checkpoints.learn(model, lambda model, part: model.learn(x[part], y[part]), len(x))

    def score(name: str, model: sp.FeedforwardSNN) -> tuple[studies.Metrics, np.ndarray]:
        answers = checkpoints.step(f"{name} answers", lambda: {"y": model.predict(data.x_test)})
        predicted = data.classes[answers["y"]]
        rates = model.rates(data.x_test[studies.probe_rows(len(data.x_test))])
        return {"test_error": float(np.mean(predicted != data.y_test)), "rate_hz": rates}, predicted

    metrics, predicted = score("model", model)
    metrics |= studies.effort(model, n_train=len(x), n_test=len(data.x_test))
    if settings.control:
        control = checkpoints.control(model, {"input": x, "label": y}, len(x))
        metrics |= studies.frozen(score("control", control)[0])
    arrays = {"labels": np.asarray(data.y_test), "predicted": predicted}
    return studies.Result(metrics, model, arrays)


report = score_lines
plot = studies.usual_figures
