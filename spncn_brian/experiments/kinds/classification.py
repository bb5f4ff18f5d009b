"""One unsupervised pass, then a linear readout: the paper's main experiment."""

import itertools
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, ClassVar

import numpy as np

from spncn_brian.errors import InputError
from spncn_brian.experiments.checkpoints import Arrays, Checkpoints
from spncn_brian.experiments.experiment import (
    CALIBRATION_SAMPLES,
    DATA,
    Config,
    Experiment,
    at_rates,
    spike_counts,
    test_error_line,
    with_range,
)
from spncn_brian.experiments.result import Result
from spncn_brian.model import storage
from spncn_brian.model.circuit import Circuit, circuit_recipe
from spncn_brian.model.readout import Readout, count_features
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

    NAME = "classification"
    SECTIONS: ClassVar = {
        "data": DATA,
        "readout": {"C": 0.02, "tune": False, "each_layer": False, "raw": False},
    }
    HEADLINES = ("test_error", "reconstruction_error")
    TAKES_A_CIRCUIT = True

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.data = data = self.read_data()
        #: The inputs that take the samples and, while a circuit learns, their labels.
        self._input, self._label_input = "input", None
        #: The link that predicts the samples, and its layer.
        self._link, self._first_layer = "level1", "layer1"
        if "circuit" in config:
            self.model = self._circuit(config["circuit"])
            self._range = self.model.inputs[0].input_range
        else:
            self.model = SpNCN(**self.arguments(data.x_train))
            self._range = self.model.input_range

    def _circuit(self, settings: Config) -> Circuit:
        """The config's circuit, whose first input takes the samples and whose second the labels."""
        data, (first, *others) = self.data, settings["inputs"]
        if len(others) > (data.y_train is not None):
            raise InputError(
                "A run gives a circuit's first input the samples, and its second any labels; "
                "take the other inputs out, or give them their samples in a script."
            )
        inputs = [
            {"shape": data.image_shape or data.x_train.shape[1], **with_range(first, data.x_train)}
        ]
        inputs += [{"shape": len(data.classes), **one} for one in others]
        graph = circuit_recipe(settings | {"inputs": inputs}).graph
        self._input, self._label_input = first["name"], others[0]["name"] if others else None
        links = [link for link in graph.links.values() if link.predicts == self._input]
        if not links or links[0].upper not in graph.layers:
            raise InputError(
                f"No layer predicts {self._input!r}, which takes the samples; add a link."
            )
        self._link, self._first_layer = links[0].name, links[0].upper
        return Circuit(*graph.parts, **vars(graph.timing), **self.running)

    def _stream(self, part: slice) -> dict[str, Any]:
        """Some of the training part, as the model learns it."""
        samples, labels = {self._input: self.data.x_train[part]}, self.data.y_train
        if self._label_input and labels is not None:
            samples[self._label_input] = labels[part, None] == self.data.classes
        return samples

    def features(
        self, checkpoints: Checkpoints, name: str, model: Any, samples: np.ndarray, start: int = 0
    ) -> Any:
        """The readout's features of some samples."""

        def block(part: slice) -> Any:
            return count_features(
                spike_counts(model, {self._input: samples[part]}, start + part.start)
            )

        return checkpoints.features(name, block, len(samples))

    def idle(self) -> Iterator[tuple[str, str]]:
        """The readout's settings need labels, and one of them several layers."""
        yield from super().idle()
        if self.data.y_train is None:
            yield "readout", "the data have no labels"
        elif len(self.model.layers) == 1:
            yield "readout.each_layer", "there is one layer"

    @staticmethod
    def scores(metrics: Mapping[str, Any], prefix: str) -> Iterator[str]:
        """The test error, or without labels the reconstruction error."""
        yield from test_error_line(metrics, prefix)
        if f"{prefix}reconstruction_error" in metrics and "test_error" not in metrics:
            rates = at_rates(metrics.get(f"{prefix}rate_hz"))
            yield f"reconstruction error {metrics[f'{prefix}reconstruction_error']:.4f}{rates}"

    @staticmethod
    def baselines(metrics: Mapping[str, Any]) -> Iterator[str]:
        """The same readout on the raw inputs."""
        if "raw_test_error" in metrics:
            yield f"raw inputs: test error {100 * metrics['raw_test_error']:.2f} %"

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
        self, checkpoints: Checkpoints, name: str, model: Any, tune: bool
    ) -> tuple[dict[str, Any], Arrays]:
        data, options = self.data, self.config["readout"]
        edges = itertools.pairwise(np.cumsum([0, *model.layers.values()]))
        layers = {layer: slice(*edge) for layer, edge in zip(model.layers, edges, strict=True)}
        test = self.features(checkpoints, f"{name} test", model, data.x_test, len(data.x_train))
        counts = np.asarray(test.power(2).mean(axis=0)).ravel()
        shown, (low, high) = data.x_test[:_SHOWN], self._range
        guesses = checkpoints.step(
            f"{name} guesses",
            lambda: {"x": model.reconstruct({self._input: shown}, of=self._input)},
        )["x"]
        metrics: dict[str, Any] = {
            "rate_hz": {
                n: float(counts[at].mean() / float(model.stimulus)) for n, at in layers.items()
            },
            "reconstruction_error": float(np.mean(((guesses - shown) / (high - low)) ** 2)),
        }
        arrays = {"samples": shown[:10], "guesses": guesses[:10]}
        top, steps = list(layers.values())[-1], round(float(model.stimulus / model.dt))
        arrays["codes"] = test[:_SHOWN, top].power(2).toarray() / steps
        busiest = np.argsort(-counts[layers[self._first_layer]], kind="stable")[:64]
        arrays["fields"] = model[f"{self._link}.W"][:, busiest]
        if data.y_test is None:
            return metrics, arrays
        train = self.features(checkpoints, f"{name} train", model, data.x_train)
        readout, C = self._readout(checkpoints, name, train, options["C"], tune)
        model.set_readout(readout.weights, readout.intercept, readout.classes)
        arrays |= {"labels": data.y_test, "predicted": readout.predict(test)}
        metrics |= {
            "test_error": float(np.mean(arrays["predicted"] != data.y_test)),
            "readout_C": C,
        }
        if options["each_layer"] and len(layers) > 1 and name == "encoding":
            alone = {
                n: self._readout(checkpoints, n, train[:, at], C, False)[0]
                for n, at in layers.items()
            }
            metrics["layer_test_error"] = {
                n: alone[n].error(test[:, at], data.y_test) for n, at in layers.items()
            }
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

    def _recordings(self, model: Any) -> Arrays:
        """One test sample's spikes, and the current and the voltage of its two busiest neurons."""
        sample, layer = {self._input: self.data.x_test[:1]}, next(iter(model.layers))
        busiest = np.argsort(-spike_counts(model, sample)[0][0], kind="stable")[:2]
        variables = [name for name in (f"{layer}.j", f"{layer}.v") if name in model.variables]
        panel = model.record(sample, variables, units={layer: busiest})
        raster = storage.prefixed("raster", model.record(sample).to_arrays())
        return storage.prefixed("panel", panel.to_arrays()) | raster

    def run(self, checkpoints: Checkpoints) -> Result:
        """Learn, encode, read out, and do the same for the control if it is asked for."""
        data, options, total = self.data, self.config["readout"], len(self.data.x_train)
        model = checkpoints.model(
            "model", lambda: self.started(self._stream(slice(CALIBRATION_SAMPLES)))
        )
        checkpoints.learn(model, lambda model, part: model.learn(self._stream(part)), total)
        metrics, arrays = self._score(checkpoints, "encoding", model, options["tune"])
        metrics |= {
            "n_train": total,
            "n_test": len(data.x_test),
            "train_seconds": model.seconds_learning,
        }
        if self.config["control"]:
            control = checkpoints.control(model, self._stream(slice(None)), total)
            scores = self._score(checkpoints, "encoding control", control, tune=True)[0]
            metrics |= {f"frozen_{name}": value for name, value in scores.items()}
        if options["raw"] and data.y_test is not None:
            metrics["raw_test_error"] = self._raw_error(checkpoints)
        arrays |= self._recordings(model) | {
            "history": model.history.reset_index().to_numpy(),
            "layers": np.array(list(model.layers)),
            "image_shape": np.array(data.image_shape or ()),
        }
        return Result(metrics, model, arrays)
