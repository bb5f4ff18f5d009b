"""Learns without labels, and then fits a linear readout: the paper's main experiment.

With labels it reports how well they are read out, and otherwise the reconstruction error.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from brian2 import second
from matplotlib.figure import Figure
from scipy import sparse

import spncn_brian as sp
from spncn_brian import analysis, studies
from spncn_brian.studies.readouts import Readouts, score_lines

HEADLINES = ("test_error", "test_r2", "reconstruction_error")
#: The number of test samples whose codes and reconstructions are computed for the figures.
PLOTTED = 1000
#: Over folds these are added up, and all other metrics are averaged.
TOTALS = ("n_test", "n_learned", "train_seconds")


@dataclass(frozen=True)
class Data(studies.Samples):
    """The settings for a data set of pictures, a table or recorded spikes."""

    #: Score all samples by cross-validation in so many folds.
    folds: studies.Count | None = None
    #: The keys of `model` that each fold chooses from its own training part.
    chosen_by_fold: tuple[str, ...] | None = None
    #: The unit of the times in a text file of spikes.
    time_unit: str | None = None
    #: Whether the labels are `classes` or `values`. By default that is guessed.
    targets: str | None = None
    #: The table of an NWB file that has the trials, or `none`.
    intervals: str | None = None
    #: `order` numbers sorted units by their places, and `own` by their own numbers.
    numbering: str | None = None
    #: `mask` masks the time that an NWB file marks as unobserved or invalid, and `silence` keeps it
    #: as it is.
    unobserved: str | None = None
    #: Keep a table's columns of words.
    categories: bool = False
    #: End a trial of spikes with its recording, even before `stimulus` is over.
    own_lengths: bool = False


@dataclass(frozen=True)
class Learning:
    """The settings that say which samples are learned, and how often."""

    #: Learn from only the first so many. The readout still gets all.
    samples: studies.Count | None = None
    #: How often the samples are learned.
    passes: studies.Count = 1
    #: Give the control only the first so many samples.
    control_samples: studies.Count | None = None


@dataclass(frozen=True)
class Readout:
    """The settings of the linear readout."""

    #: Read the square roots of the spike counts. By default that is done only with a sheet.
    roots: bool | None = None
    #: The inverse of the readout's penalty; by default 0.005 for counts, and 0.02 for their roots.
    C: studies.Positive | None = None
    #: Choose `C` on validation data.
    tune: bool = False
    #: Also score each layer alone.
    each_layer: bool = False
    #: Also score the readout on the raw inputs.
    raw: bool = False
    #: Use the quicker solver whatever the size. It needs 4 bytes for each sample and neuron.
    dense: bool = False
    #: A sheet's counts are summed over so many regions a side, by default 3.
    cells: studies.Count | None = None
    #: Choose `C` by cross-validation in so many folds.
    folds: studies.Count | None = None


@dataclass(frozen=True)
class Settings(studies.ModelSettings):
    """The settings. A ``circuit`` may take the place of the ``model``."""

    data: Data = Data()
    learning: Learning = Learning()
    readout: Readout = Readout()
    model: studies.Chain = studies.Chain()
    circuit: studies.Parts | None = None


def new_model(settings: Settings, data: sp.data.Dataset) -> sp.Circuit:
    """Make the model for one split. A circuit's first input takes samples, its second labels."""
    if not settings.circuit:
        arguments = settings.model.for_samples(data.x_train, data.image_shape)
        if settings.data.folds and settings.data.chosen_by_fold:
            arguments |= settings.model.chosen_for(data, settings.data.chosen_by_fold)
        return sp.SpNCN(**arguments, **settings.running)
    most_inputs = 1 if data.y_train is None or data.has_values else 2
    if not 1 <= len(settings.circuit["inputs"]) <= most_inputs:
        raise sp.InputError(
            "A run gives a circuit's first input the samples, and its second any classes; "
            "take the other inputs out, or give them their samples in a script."
        )
    shape = data.x_train.inputs if data.is_spikes else data.image_shape or data.x_train.shape[1]
    table = settings.circuit.for_samples(data.x_train, shape, len(data.classes))
    return sp.Circuit.from_settings(table, **settings.running)


class Split:
    """Runs a new model on one split of the data into a training and a test part."""

    def __init__(self, settings: Settings, data: sp.data.Dataset) -> None:
        self.settings, self.data, self.model = settings, data, new_model(settings, data)
        self.network = settings.circuit or settings.model
        cells = settings.readout.cells if self.network.has_sheet else None
        self._layout = self.model.feature_layout(cells=cells, roots=settings.readout.roots)
        learned = len(data.x_train[: settings.learning.samples])
        self._order = studies.in_passes(learned, settings.learning.passes, settings.seed)
        parts = self.model.parts.values()
        self._input, *others = (part for part in parts if isinstance(part, sp.Input))
        #: The input that takes the labels while a circuit learns.
        self._label_input = others[0].name if others else None
        links = [p for p in parts if isinstance(p, sp.Link) and p.predicts == self._input.name]
        if not links or links[0].upper not in self.model.layers:
            raise sp.InputError(
                f"No layer predicts {self._input.name!r}, which takes the samples; add a link."
            )
        #: The link that predicts the samples, and its layer.
        self._link, self._first_layer = links[0].name, links[0].upper

    def _seconds(self, samples: Any) -> np.ndarray:
        """Return how long each sample is presented."""
        stimulus, dt = float(self.model.stimulus), float(self.model.dt)
        if not self.data.is_spikes:
            return np.full(len(samples), stimulus)
        own = dt * np.ceil(np.array([trial.seconds for trial in samples]) / dt - 1e-3)
        return np.maximum(own, dt if self.settings.data.own_lengths else stimulus)

    def _as_inputs(self, samples: Any, labels: np.ndarray | None = None) -> Any:
        """Return samples in the form that the model takes, with labels if it has their input."""
        given = {self._input.name: samples}
        if self._label_input and labels is not None:
            given[self._label_input] = labels[:, None] == self.data.classes
        if not (self.data.is_spikes and self.settings.data.own_lengths):
            return given
        return [
            sp.Trial({name: rows[row] for name, rows in given.items()}, seconds * second)
            for row, seconds in enumerate(self._seconds(samples))
        ]

    def _stream(self, part: slice) -> Any:
        """Return a slice of the training stream, in the form that the model takes."""
        rows: Any = self._order[part]
        if self.settings.learning.passes == 1:  # A slice avoids a copy of the samples.
            rows = slice(*part.indices(len(self._order)))
        labels = None if self.data.y_train is None else self.data.y_train[rows]
        return self._as_inputs(self.data.x_train[rows], labels)

    def _features(self, model: sp.Circuit, samples: Any, start: int, rows: slice) -> Any:
        """Return the readout's features for some rows of the samples, which begin at ``start``."""
        inputs, layout = self._as_inputs(samples[rows]), self._layout
        first = start + rows.start
        return model.features(inputs, cells=layout.cells, roots=layout.roots, start=first)

    def _reconstructions(
        self, checkpoints: studies.Checkpoints, name: str, model: sp.Circuit
    ) -> tuple[studies.Metrics, studies.Arrays]:
        """Return the reconstruction error on the first test samples, and ten of them to plot."""
        count = PLOTTED // 10 if self.network.has_sheet else PLOTTED
        samples, source = self.data.x_test[:count], self._input

        def reconstruct() -> studies.Arrays:
            return {"x": model.reconstruct(self._as_inputs(samples), of=source.name)}

        guesses = checkpoints.step(f"{name} guesses", reconstruct)["x"]
        limits: Any = source.input_range or (0, 1)
        low, high = limits
        if self.data.is_spikes:
            samples = samples.counts() / (float(source.max_rate) * self._seconds(samples)[:, None])
        elif isinstance(source.filter, sp.TuningCurves):
            low, high = source.filter.low, source.filter.high
        elif callable(source.filter):  # The model predicts the filtered pictures.
            scaled = ((samples.astype(float) - low) / (high - low)).clip(0, 1)
            pictures = scaled.reshape(len(samples), *np.ravel(source.shape))
            samples = source.filter(pictures).reshape(samples.shape)
            low, high = 0, 1
        error = float(np.mean(((guesses - samples) / (high - low)) ** 2))
        if isinstance(source.filter, sp.TuningCurves):
            samples, guesses = (samples - low) / (high - low), (guesses - low) / (high - low)
        arrays = {"samples": np.ma.filled(samples[:10], np.nan), "guesses": guesses[:10]}
        return {"reconstruction_error": error}, arrays

    def _activity(self, model: sp.Circuit, features: Any) -> tuple[studies.Metrics, studies.Arrays]:
        """Return the rates, codes and receptive fields, given the test part's features."""
        columns, counts = self._layout.columns, features
        if self._layout.roots:
            counts = features.power(2) if sparse.issparse(features) else features**2
        means = np.asarray(counts.mean(axis=0)).ravel()
        seconds = self._seconds(self.data.x_test).mean()
        rates = {
            layer: float(means[columns[layer]].sum() / size / seconds)
            for layer, size in model.layers.items()
        }
        # A map of the codes needs spikes, so it is of the highest layer that has some.
        active = [layer for layer, rate in rates.items() if rate]
        top = active[-1] if active else next(iter(rates))
        steps = round(seconds / float(model.dt))
        codes = sparse.csr_matrix(counts[:PLOTTED, columns[top]]).toarray() / steps
        arrays = {"codes": codes, "codes_layer": np.array(top)}
        if self.network.has_sheet or self._input.filter:
            arrays |= studies.field_arrays(model)
        else:
            busiest = np.argsort(-means[columns[self._first_layer]], kind="stable")[:64]
            arrays["fields"] = model[f"{self._link}.W"][:, busiest]
        return {"spikes_per_sample": float(means.sum()), "rate_hz": rates}, arrays

    def _score(
        self, readouts: Readouts, name: str, model: sp.Circuit, tune: bool
    ) -> tuple[studies.Metrics, studies.Arrays]:
        """Measure a model on the test part, and fit and score its readout if there are labels."""
        data, options, layout = self.data, self.settings.readout, self._layout
        checkpoints = readouts.checkpoints
        encode = partial(self._features, model, data.x_test, len(data.x_train))
        test = checkpoints.features(f"{name} test", encode, len(data.x_test))
        metrics, arrays = self._reconstructions(checkpoints, name, model)
        rates, codes = self._activity(model, test)
        metrics, arrays = metrics | rates, arrays | codes
        if data.y_test is None:
            return metrics, arrays
        encode = partial(self._features, model, data.x_train, 0)
        train = checkpoints.features(f"{name} train", encode, len(data.x_train))
        is_dense = options.dense or self.network.has_sheet
        C = options.C or studies.usual_C(layout.roots)
        readout, C = readouts.fitted(name, train, C, tune, is_dense)
        model.set_readout(**vars(readout), cells=layout.cells, roots=layout.roots)
        if data.has_values:
            arrays |= {"targets": data.y_test, "estimates": readout.predict(test)}
        else:
            arrays |= {"labels": data.y_test, "predicted": readout.predict(test)}
        metrics |= readouts.scores(readout, test) | {"readout_C": C}
        if options.each_layer and len(model.layers) > 1:
            for layer, columns in layout.columns.items():
                alone, _ = readouts.fitted(f"{name} {layer}", train[:, columns], C, False, is_dense)
                for key, value in readouts.scores(alone, test[:, columns]).items():
                    metrics.setdefault(f"layer_{key}", {})[layer] = value
        return metrics, arrays

    def recordings(self, model: sp.Circuit) -> studies.Arrays:
        """Record one test sample's spikes, and the variables of its two busiest neurons."""
        sample, layer = self._as_inputs(self.data.x_test[:1]), next(iter(model.layers))
        busiest = np.argsort(-studies.spike_counts(model, sample)[0][0], kind="stable")[:2]
        wanted = (f"{layer}.{name}" for name in ("j", "v", "v_thr"))
        variables = [name for name in wanted if name in model.variables]
        panel = model.record(sample, variables, units={layer: busiest}, spikes={layer: busiest})
        raster = studies.prefixed("raster", model.record(sample).to_arrays())
        return studies.prefixed("panel", panel.to_arrays()) | raster

    def run(self, checkpoints: studies.Checkpoints) -> studies.Result:
        """Learn, encode and read out, and do the same for the control if it is asked for."""
        data, options, total = self.data, self.settings.readout, len(self._order)
        readouts = Readouts(checkpoints, data, options.folds)
        first = self._stream(slice(100))
        model = checkpoints.model("model", lambda: self.settings.calibrated(self.model, first))
        checkpoints.learn(model, lambda model, part: model.learn(self._stream(part)), total)
        metrics, arrays = self._score(readouts, "encoding", model, options.tune)
        metrics |= studies.effort(
            model, n_train=len(data.x_train), n_test=len(data.x_test), n_learned=total
        )
        if self.settings.control:
            count = min(total, self.settings.learning.control_samples or total)
            control = checkpoints.control(model, self._stream(slice(count)), count)
            scores = self._score(readouts, "encoding control", control, tune=True)[0]
            metrics |= studies.frozen(scores)
        if options.raw and data.y_test is not None:
            metrics |= readouts.raw_scores(isinstance(self._input.filter, sp.TuningCurves))
        return studies.Result(metrics, model, arrays)


def over_folds(each: Sequence[studies.Metrics]) -> studies.Metrics:
    """Combine the metrics of all folds: add up the totals, and average the others."""

    def joined(name: str, values: list[Any]) -> Any:
        if isinstance(values[0], Mapping):
            return over_folds(values)
        if name in TOTALS:
            return sum(values)
        return values[0] if name == "n_train" else float(np.mean(values))

    return {name: joined(name, [value[name] for value in each]) for name in each[0]}


def warn_of_unused_settings(split: Split) -> None:
    """Warn of the settings that these data and this network have no use for."""
    settings, data, has_sheet = split.settings, split.data, split.network.has_sheet

    def unless(is_used: object, reason: str, *keys: str) -> None:
        if not is_used:
            studies.note_unused(settings, reason, *keys)

    is_tuned = settings.readout.tune or settings.readout.raw or settings.control
    unless(data.y_train is not None, "the data have no labels", "readout", "data.targets")
    unless(len(split.model.layers) > 1, "there is one layer", "readout.each_layer")
    unless(has_sheet, "the model has no sheet", "readout.cells")
    unless(not has_sheet, "a sheet's readout is dense anyway", "readout.dense")
    unless(not data.has_values, "a regression's readout is never dense", "readout.dense")
    unless(settings.control, "there is no control", "learning.control_samples")
    unless(is_tuned, "no readout is tuned", "readout.folds")
    unless(data.categories, "no column has categories", "data.categories")
    has_folds = settings.data.folds and not settings.circuit
    unless(has_folds, "there are no folds of a [model]", "data.chosen_by_fold")
    of_values = "model.code", "model.filter", "model.input_range"
    unless(not data.is_spikes, "the samples are spikes already", *of_values)
    unless(data.is_spikes, "the samples are no spikes", "data.own_lengths")


def run(settings: Settings, checkpoints: studies.Checkpoints) -> studies.Result:
    """Run each split of the data. The model and the figures are those of the last."""
    network, folds = settings.circuit or settings.model, settings.data.folds
    whole = settings.data.read(checkpoints, network, takes=("numbers", "masks", "spikes"))
    if folds:
        checkpoints.say(f"  All samples are used, in {folds} folds.")
    each = []
    for number, data in enumerate(whole.folds(folds) if folds else [whole], 1):
        split = Split(settings, data)
        if number == 1:
            warn_of_unused_settings(split)
        result = split.run(checkpoints.within(f"fold {number}") if folds else checkpoints)
        each.append(result.metrics)
    result.metrics = over_folds(each) if folds else each[0]
    result.arrays |= split.recordings(result.model) | studies.history_arrays(result.model)
    result.arrays["image_shape"] = np.array(whole.image_shape or ())
    return result


report = score_lines


def plot(arrays: studies.Arrays) -> dict[str, Figure]:
    """Draw the usual figures, and a regression's estimates against their targets."""
    figures = studies.usual_figures(arrays)
    if "targets" in arrays:
        figures["regression"] = figure = Figure((3.5, 3.3))
        analysis.regression(arrays["targets"], arrays["estimates"], ax=figure.subplots())
    return figures
