"""Filling in a hole in a picture, across which no field of the first level can see."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import ClassVar

import numpy as np
from matplotlib.figure import Figure
from sklearn.linear_model import RidgeCV

from spncn_brian.analysis.style import PAGE
from spncn_brian.backends.base import Arrays
from spncn_brian.errors import InputError
from spncn_brian.experiments.checkpoints import Checkpoints
from spncn_brian.experiments.experiment import (
    CALIBRATION_SAMPLES,
    DATA,
    Config,
    Drawing,
    Experiment,
    at_rates,
)
from spncn_brian.experiments.result import Metrics, Result
from spncn_brian.files import prefixed, section
from spncn_brian.machine import one_blas_thread
from spncn_brian.model.spncn import SpNCN
from spncn_brian.randomness import generator
from spncn_brian.readout.linear import Readout

_ROWS = {
    "picture": "picture",
    "no_feedback_mse": "no feedback",
    "hole_mse": "feedback",
    "linear_mse": "least squares",
}
_SHOWN = 12
#: The readouts' inverse penalties, for spikes and for pixels.
_C, _PIXEL_C = 0.05, 0.1
#: The share of a noisy picture's pixels that are drawn anew, as black or white.
_NOISE = 0.1


def _draw(figure: Figure, stored: Mapping[str, np.ndarray]) -> None:
    filled, ax = section(stored, "filled"), figure.subplots()
    rows, columns = filled["picture"].shape[1:]
    ax.imshow(
        np.vstack([np.hstack(list(filled[row])) for row in _ROWS]), cmap="gray_r", vmin=0, vmax=1
    )
    outline = np.tile(stored["hole"], (len(_ROWS), len(filled["picture"])))
    ax.contour(outline, [0.5], colors="C1", linewidths=0.5)
    ax.set_yticks((np.arange(len(_ROWS)) + 0.5) * rows, list(_ROWS.values()))
    ax.set(xticks=[], xlabel=f"test pictures of {rows} x {columns} pixels, with the hole outlined")


def _readout_line(name: str, errors: Metrics | None) -> Iterator[str]:
    if errors:
        each = ", ".join(f"{kind} {100 * error:.1f} %" for kind, error in errors.items())
        yield f"test error with {name}: {each}"


class FillingIn(Experiment):
    """A sheet and a layer above it learn whole pictures. Raised feedback then fills a hole."""

    NAME = "filling-in"
    SECTIONS: ClassVar = {
        "data": DATA,
        "hole": {"top": 8, "left": 8, "height": 8, "width": 12},
        "filling": {"raised_top_down": 2.0, "longer_stimulus": "300 ms", "classify": False},
    }
    HEADLINES = ("hole_mse",)

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.data = data = self.read_data(labelled=config["filling"]["classify"])
        shape, (top, left, height, width) = data.image_shape or (), config["hole"].values()
        if len(shape) != 2 or not (
            top < top + height <= shape[0] and left < left + width <= shape[1]
        ):
            raise InputError(
                "The hole must lie within grey pictures; correct its top, left, height and width."
            )
        self._hole = np.zeros(shape, bool)
        self._hole[top : top + height, left : left + width] = True
        low, high = data.input_range
        self._train, self._test = (
            (x.reshape(-1, *shape).astype(np.float32) - low) / (high - low)
            for x in (data.x_train, data.x_test)
        )
        self.model = SpNCN(**self.arguments(self._train, shape))
        if list(map(len, self.model.shapes.values())) != [2, 3, 1] or self._hole.all():
            raise InputError(
                "Filling in needs something to see, and a sheet with a dense layer above it; give "
                "hidden two sizes and the first fields, and no filter."
            )

    def _with_feedback(self, model: SpNCN, hole: np.ndarray) -> SpNCN:
        """A copy whose upper layer steers the sheet.

        A neuron in the hole is silent for want of input, and not because its feature is absent. So
        the error that it sends up is weighed by how much of its field is seen.
        """
        options, filling, graph = self.config["filling"], model.copy(), model._simulation.graph
        filling.set(stimulus=options["longer_stimulus"], top_down=options["raised_top_down"])
        places = np.prod(model.shapes["layer1"][:2])
        seen = graph.geometry.tilings["level1"].gathered(1.0 - hole.reshape(1, -1))
        shares = seen.reshape(places, -1).mean(axis=1).repeat(model.shapes["layer1"][2])
        filling["E2"] = filling["E2"] * shares
        return filling

    def _with_and_without_feedback(self, model: SpNCN, hole: np.ndarray) -> dict[str, SpNCN]:
        cut = model.copy()
        cut.set(stimulus=self.config["filling"]["longer_stimulus"], top_down=0)
        return {"feedback": self._with_feedback(model, hole), "no_feedback": cut}

    def _masked(self) -> np.ndarray:
        return np.ma.masked_array(self._test, np.broadcast_to(self._hole, self._test.shape))

    def _guesses(self, model: SpNCN) -> Arrays:
        networks = self._with_and_without_feedback(model, self._hole).values()
        return {
            name: network.reconstruct(self._masked())[:, self._hole.ravel()]
            for name, network in zip(("hole_mse", "no_feedback_mse"), networks, strict=True)
        }

    def _plain_guesses(self) -> Arrays:
        """The mean picture, and least squares with the penalty that leave-one-out errors choose."""
        train, hole = self._train.astype(float), self._hole
        with one_blas_thread():
            ridge = RidgeCV(np.geomspace(0.01, 1000, 11)).fit(train[:, ~hole], train[:, hole])
        linear = ridge.predict(self._test[:, ~hole]).reshape(len(self._test), -1)
        return {
            "linear_mse": linear,
            "mean_mse": np.tile(train[:, hole].mean(axis=0), (len(linear), 1)),
        }

    def _errors(self, guesses: Arrays) -> Metrics:
        truth = self._test[:, self._hole]
        return {name: float(np.mean((g.clip(0, 1) - truth) ** 2)) for name, g in guesses.items()}

    def _spoilt(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The test pictures in three ways, each with its hole."""
        random, no_hole = generator(self.config["seed"], "noise"), np.zeros_like(self._hole)
        is_drawn, drawn = (random.random(self._test.shape) < share for share in (_NOISE, 0.5))
        return {
            "whole": (self._test, no_hole),
            "occluded": (self._masked(), self._hole),
            "noisy": (np.where(is_drawn, drawn, self._test), no_hole),
        }

    def _readout_errors(
        self, features: Callable[[np.ndarray, np.ndarray], np.ndarray], C: float
    ) -> Metrics:
        """Those of a readout that has known only whole pictures."""
        assert self.data.y_train is not None and self.data.y_test is not None
        whole = features(self._train, np.zeros_like(self._hole))
        readout = Readout.fit(whole, self.data.y_train, C, "dense")
        return {
            kind: readout.error(features(*shown), self.data.y_test)
            for kind, shown in self._spoilt().items()
        }

    def _classified(self, model: SpNCN) -> Metrics:
        """From the roots of the sheet's spike counts, with and without feedback."""

        def features(side: str, pictures: np.ndarray, hole: np.ndarray) -> np.ndarray:
            network = self._with_and_without_feedback(model, hole)[side]
            return np.sqrt(network.encode(pictures)[0] * float(network.stimulus / network.dt))

        return {
            f"{side}_error": self._readout_errors(partial(features, side), _C)
            for side in ("feedback", "no_feedback")
        }

    def _classified_by_pixels(self, linear: np.ndarray) -> Metrics:
        """With any hole filled by least squares."""

        def features(pictures: np.ndarray, hole: np.ndarray) -> np.ndarray:
            filled = np.array(pictures, np.float32)
            if hole.any():
                filled[:, hole] = linear.clip(0, 1)
            return filled.reshape(len(filled), -1)

        return {"raw_error": self._readout_errors(features, _PIXEL_C)}

    @staticmethod
    def scores(metrics: Metrics, prefix: str) -> Iterator[str]:
        """The error in the hole, and any errors of the readout."""
        if f"{prefix}hole_mse" in metrics:
            yield (
                f"squared error in the hole {metrics[f'{prefix}hole_mse']:.3f}, and without "
                f"feedback {metrics[f'{prefix}no_feedback_mse']:.3f}"
                f"{at_rates(metrics[f'{prefix}rate_hz'])}"
            )
        for side in ("feedback", "no_feedback"):
            yield from _readout_line(side.replace("_", " "), metrics.get(f"{prefix}{side}_error"))

    @staticmethod
    def baselines(metrics: Metrics) -> Iterator[str]:
        """The hole's error with no network."""
        yield f"least squares: error {metrics['linear_mse']:.3f}"
        yield f"mean picture: error {metrics['mean_mse']:.3f}"
        yield from _readout_line("the pixels", metrics.get("raw_error"))

    @staticmethod
    def drawings(stored: Mapping[str, np.ndarray]) -> Iterator[Drawing]:
        """Some pictures, and how each method fills their hole."""
        if "hole" in stored:
            yield "filling_in", (PAGE, 2.5), lambda figure: _draw(figure, stored)

    def run(self, checkpoints: Checkpoints) -> Result:
        """Learn from whole pictures, and fill in the test pictures with learning off."""
        train, test = self._train, self._test
        model = self.learned(checkpoints, train)
        guesses = self._guesses(model) | self._plain_guesses()
        metrics = self._errors(guesses) | {"rate_hz": model.rates(test[:CALIBRATION_SAMPLES])}
        metrics |= {
            "n_train": len(train),
            "n_test": len(test),
            "train_seconds": model.seconds_learning,
        }
        if self.config["filling"]["classify"]:
            metrics |= self._classified(model) | self._classified_by_pixels(guesses["linear_mse"])
        if self.config["control"]:
            control = checkpoints.control(model, train, len(train))
            scores = self._errors(self._guesses(control))
            if self.config["filling"]["classify"]:
                scores |= self._classified(control)
            scores["rate_hz"] = control.rates(test[:CALIBRATION_SAMPLES])
            metrics |= {f"frozen_{name}": value for name, value in scores.items()}
        filled = {name: test[:_SHOWN].copy() for name in _ROWS}
        for name in filled.keys() & guesses.keys():
            filled[name][:, self._hole] = guesses[name][:_SHOWN]
        return Result(metrics, model, prefixed("filled", filled) | {"hole": self._hole})
