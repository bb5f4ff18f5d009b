"""One unsupervised pass, then a linear readout: the paper's main experiment."""

import itertools
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from spncn_brian.errors import InputError
from spncn_brian.experiments.checkpoints import Arrays, Checkpoints
from spncn_brian.experiments.experiment import (
    CALIBRATION_SAMPLES,
    DATA,
    Config,
    Experiment,
    at_rates,
    field_arrays,
    spike_counts,
    test_error_line,
    with_range,
)
from spncn_brian.experiments.result import Result
from spncn_brian.model import storage
from spncn_brian.model.circuit import Circuit, circuit_recipe
from spncn_brian.model.predictive import USUAL_CELLS
from spncn_brian.model.readout import Readout
from spncn_brian.model.sheets import cell_features
from spncn_brian.model.spncn import SpNCN
from spncn_brian.network.filters import TuningCurves
from spncn_brian.network.state import generator
from spncn_brian.network.values import whole_number

_C_STEP = 3
_RAW_C = 0.1
_SHOWN = 1000


def best_C(
    checkpoints: Checkpoints,
    name: str,
    features: Any,
    labels: np.ndarray,
    held: int,
    C: float,
    many_dense: bool = False,
) -> float:
    """The readout strength with the least validation error, searched in steps from ``C``."""
    if len(np.unique(labels[:-held])) < 2:
        return C

    @cache
    def error(power: int) -> float:
        def compute() -> dict[str, float]:
            readout = Readout.fit(features[:-held], labels[:-held], C * _C_STEP**power, many_dense)
            return {"error": readout.error(features[-held:], labels[-held:])}

        return float(checkpoints.step(f"{name} strength {power}", compute)["error"])

    best = 0
    for direction in (1, -1):
        while best * direction >= 0 and abs(best) < 6 and error(best + direction) < error(best):
            best += direction
    return C * _C_STEP**best


def in_passes(samples: int, passes: int, seed: int) -> np.ndarray:
    """The number of the sample at each place of a stream. Later passes are shuffled."""
    random = generator(seed, "passes")
    later = (
        random.permutation(samples) for _ in range(whole_number("learning.passes", passes) - 1)
    )
    return np.concatenate([np.arange(samples), *later])


class Classification(Experiment):
    """With labels it reports the test error, and without them the reconstruction error."""

    NAME = "classification"
    SECTIONS: ClassVar = {
        "data": DATA,
        "learning": {"samples": None, "passes": 1},
        "readout": {"C": 0.02, "tune": False, "each_layer": False, "raw": False, "cells": None},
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
            self._range, self._filter = (
                self.model.inputs[0].input_range,
                self.model.inputs[0].filter,
            )
        else:
            self.model = SpNCN(**self.arguments(data.x_train, data.image_shape))
            self._range, self._filter = self.model.input_range, self.model.filter
        self._cells = config["readout"].get("cells", USUAL_CELLS) if self._has_sheet else None
        self._order = in_passes(
            len(data.x_train[: config["learning"].get("samples")]),
            config["learning"]["passes"],
            config["seed"],
        )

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
        rows = part if self.config["learning"]["passes"] == 1 else self._order[part]
        x, labels = self.data.x_train[: len(self._order)], self.data.y_train
        samples = {self._input: x[rows]}
        if self._label_input and labels is not None:
            samples[self._label_input] = labels[: len(x)][rows, None] == self.data.classes
        return samples

    def features(
        self, checkpoints: Checkpoints, name: str, model: Any, samples: np.ndarray, start: int = 0
    ) -> Any:
        """The readout's features of some samples."""

        def block(part: slice) -> Any:
            return model.features(
                {self._input: samples[part]}, cells=self._cells, start=start + part.start
            )

        return checkpoints.features(name, block, len(samples))

    def idle(self) -> Iterator[tuple[str, str]]:
        """The readout's settings need labels, and one of them several layers."""
        yield from super().idle()
        if self.data.y_train is None:
            yield "readout", "the data have no labels"
        elif len(self.model.layers) == 1:
            yield "readout.each_layer", "there is one layer"
        if not self._has_sheet:
            yield "readout.cells", "the model has no sheet"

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
        many_dense = self._has_sheet and name != "raw"
        if tune:
            C = best_C(checkpoints, name, train, labels, self.data.n_validation, C, many_dense)
        return Readout(
            **checkpoints.step(
                f"{name} readout", lambda: vars(Readout.fit(train, labels, C, many_dense))
            )
        ), C

    def _reconstructions(
        self, checkpoints: Checkpoints, name: str, model: Any
    ) -> tuple[dict[str, Any], Arrays]:
        """The error of the first test samples' predictions, and some of these to look at."""
        shown = self.data.x_test[: _SHOWN // (10 if self._has_sheet else 1)]
        guesses = checkpoints.step(
            f"{name} guesses",
            lambda: {"x": model.reconstruct({self._input: shown}, of=self._input)},
        )["x"]
        is_tuned = isinstance(self._filter, TuningCurves)
        low, high = (self._filter.low, self._filter.high) if is_tuned else self._range
        if self._filter and not is_tuned:
            pictures = ((shown.astype(float) - low) / (high - low)).reshape(
                -1, *self.data.image_shape or ()
            )
            shown, low, high = self._filter(pictures.clip(0, 1)).reshape(shown.shape), 0, 1
        error = float(np.mean(((guesses - shown) / (high - low)) ** 2))
        return {"reconstruction_error": error}, {"samples": shown[:10], "guesses": guesses[:10]}

    def _score(
        self, checkpoints: Checkpoints, name: str, model: Any, tune: bool
    ) -> tuple[dict[str, Any], Arrays]:
        data, options = self.data, self.config["readout"]
        widths = [cell_features(model.shapes[layer], self._cells) for layer in model.layers]
        edges = itertools.pairwise(np.cumsum([0, *widths]))
        layers = {layer: slice(*edge) for layer, edge in zip(model.layers, edges, strict=True)}
        test = self.features(checkpoints, f"{name} test", model, data.x_test, len(data.x_train))
        squares = test.power(2) if sparse.issparse(test) else test**2
        counts = np.asarray(squares.mean(axis=0)).ravel()
        metrics, arrays = self._reconstructions(checkpoints, name, model)
        metrics["spikes_per_sample"] = float(counts.sum())
        metrics["rate_hz"] = {
            n: float(counts[at].sum() / model.layers[n] / float(model.stimulus))
            for n, at in layers.items()
        }
        top, steps = list(layers.values())[-1], round(float(model.stimulus / model.dt))
        arrays["codes"] = sparse.csr_matrix(squares[:_SHOWN, top]).toarray() / steps
        if self._has_sheet or self._filter:
            arrays |= field_arrays(model)
        else:
            busiest = np.argsort(-counts[layers[self._first_layer]], kind="stable")[:64]
            arrays["fields"] = model[f"{self._link}.W"][:, busiest]
        if data.y_test is None:
            return metrics, arrays
        train = self.features(checkpoints, f"{name} train", model, data.x_train)
        readout, C = self._readout(checkpoints, name, train, options["C"], tune)
        model.set_readout(readout.weights, readout.intercept, readout.classes, cells=self._cells)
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
        data, options, total = self.data, self.config["readout"], len(self._order)
        model = checkpoints.model(
            "model", lambda: self.started(self._stream(slice(CALIBRATION_SAMPLES)))
        )
        checkpoints.learn(model, lambda model, part: model.learn(self._stream(part)), total)
        metrics, arrays = self._score(checkpoints, "encoding", model, options["tune"])
        metrics |= {
            "n_train": len(data.x_train),
            "n_learned": total,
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
