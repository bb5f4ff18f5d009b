"""One unsupervised pass, then a linear readout: the paper's main experiment."""

import itertools
from functools import cache
from typing import Any

import numpy as np

from spncn_brian.experiments.checkpoints import Arrays, Checkpoints
from spncn_brian.experiments.common import Experiment, by_layer
from spncn_brian.experiments.config import Config
from spncn_brian.experiments.control import frozen_twin, probe_rows, rate_matched
from spncn_brian.experiments.result import Result
from spncn_brian.model import storage
from spncn_brian.model.readout import Readout
from spncn_brian.model.spncn import SpNCN

_C_STEP = 3
_RAW_C = 0.1
_SHOWN = 1000


def best_C(
    checkpoints: Checkpoints, name: str, features: Any, labels: np.ndarray, held: int, C: float
) -> float:
    """The readout strength with the least validation error, searched in steps from ``C``."""
    if len(np.unique(labels[:-held])) < 2:
        return C

    @cache
    def error(power: int) -> float:
        def compute() -> dict[str, float]:
            readout = Readout.fit(features[:-held], labels[:-held], C * _C_STEP**power)
            return {"error": readout.error(features[-held:], labels[-held:])}

        return float(checkpoints.step(f"{name} strength {power}", compute)["error"])

    best = 0
    for direction in (1, -1):
        while best * direction >= 0 and abs(best) < 6 and error(best + direction) < error(best):
            best += direction
    return C * _C_STEP**best


class Classification(Experiment):
    """With labels it reports the test error, and without them the reconstruction error."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.data = self.read_data()
        self.model = SpNCN(**self.arguments(self.data.x_train))

    def _readout(
        self, checkpoints: Checkpoints, name: str, train: Any, C: float, tune: bool
    ) -> tuple[Readout, float]:
        labels = self.data.y_train
        assert labels is not None
        if tune:
            C = best_C(checkpoints, name, train, labels, self.data.n_validation, C)
        return Readout(
            **checkpoints.step(f"{name} readout", lambda: vars(Readout.fit(train, labels, C)))
        ), C

    def _score(
        self, checkpoints: Checkpoints, name: str, model: SpNCN, tune: bool
    ) -> tuple[dict[str, Any], Arrays]:
        data, options = self.data, self.config["readout"]
        edges = np.cumsum([0, *model._design.hidden])
        layers = [slice(start, stop) for start, stop in itertools.pairwise(edges)]
        test = checkpoints.features(f"{name} test", model, data.x_test, first=len(data.x_train))
        counts = np.asarray(test.power(2).mean(axis=0)).ravel()
        shown = data.x_test[:_SHOWN]
        low, high = model._design.input_range
        guesses = checkpoints.step(f"{name} guesses", lambda: {"x": model.reconstruct(shown)})["x"]
        metrics: dict[str, Any] = {
            "rate_hz": by_layer(
                counts[layer].mean() / float(model._design.stimulus) for layer in layers
            ),
            "reconstruction_error": float(np.mean(((guesses - shown) / (high - low)) ** 2)),
        }
        arrays = {"samples": shown[:10], "guesses": guesses[:10]}
        arrays["codes"] = (
            test[:_SHOWN, layers[-1]].power(2).toarray() / model._design.stimulus_steps
        )
        arrays["fields"] = model.W[0][:, np.argsort(-counts[layers[0]], kind="stable")[:64]]
        if data.y_test is None:
            return metrics, arrays
        train = checkpoints.features(f"{name} train", model, data.x_train)
        model._readout, C = self._readout(checkpoints, name, train, options["C"], tune)
        arrays |= {"labels": data.y_test, "predicted": model._readout.predict(test)}
        metrics |= {
            "test_error": float(np.mean(arrays["predicted"] != data.y_test)),
            "readout_C": C,
        }
        if options["each_layer"] and len(layers) > 1 and name == "encoding":
            alone = (
                self._readout(checkpoints, f"layer{n}", train[:, part], C, False)[0].error(
                    test[:, part], data.y_test
                )
                for n, part in enumerate(layers, 1)
            )
            metrics["layer_test_error"] = by_layer(alone)
        return metrics, arrays

    def _raw_error(self, checkpoints: Checkpoints) -> float:
        low, high = self.data.input_range
        train, test = (
            (x.astype(np.float32) - low) / (high - low)
            for x in (self.data.x_train, self.data.x_test)
        )
        assert self.data.y_test is not None
        return self._readout(checkpoints, "raw", train, _RAW_C, tune=True)[0].error(
            test, self.data.y_test
        )

    def run(self, checkpoints: Checkpoints) -> Result:
        """Learn, encode, read out, and do the same for the control if it is asked for."""
        data, options = self.data, self.config["readout"]

        def learning(model: SpNCN, part: slice) -> Any:
            return model._learning(model._source(data.x_train[part]))

        model = self.model = checkpoints.model("model", lambda: self.started(data.x_train))
        total = len(data.x_train)
        checkpoints.learn("model", model, learning, total)
        metrics, arrays = self._score(checkpoints, "encoding", model, options["tune"])
        metrics |= {
            "n_train": len(data.x_train),
            "n_test": len(data.x_test),
            "train_seconds": model._seconds,
        }
        if self.config["control"]:
            control = checkpoints.model("control", lambda: frozen_twin(model))
            matched = rate_matched(learning, total, model, data.x_train[probe_rows(total)])
            checkpoints.learn("control", control, matched, total)
            scores = self._score(checkpoints, "encoding control", control, tune=True)[0]
            metrics |= {f"frozen_{name}": value for name, value in scores.items()}
        if options["raw"] and data.y_test is not None:
            metrics["raw_test_error"] = self._raw_error(checkpoints)
        variables = [name for name in ("j", "v") if f"layer1.{name}" in model._state.arrays]
        busiest = np.argsort(-model._counts(data.x_test[:1])[0][0], kind="stable")[:2]
        panel = model.record(
            data.x_test[:1], [f"layer1.{name}" for name in variables], units={"layer1": busiest}
        )
        arrays |= storage.prefixed("panel", panel._to_arrays())
        arrays |= storage.prefixed("raster", model.record(data.x_test[:1])._to_arrays())
        arrays |= {
            "history": model.history.reset_index().to_numpy(),
            "image_shape": np.array(data.image_shape or ()),
        }
        return Result(metrics, model, arrays)
