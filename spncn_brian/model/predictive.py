"""What circuits that learn without labels can do: learn, reconstruct, and be read out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spncn_brian.data.labels import are_measured, checked_labels
from spncn_brian.errors import InputError, note, suggestion
from spncn_brian.model import storage
from spncn_brian.model.base import Matrices, Model
from spncn_brian.model.readout import Readout, count_features
from spncn_brian.model.samples import input_range
from spncn_brian.model.sheets import cell_features, fields_in_pixels
from spncn_brian.model.source import Source
from spncn_brian.model.spikes import Spikes
from spncn_brian.network.plan import LinkRoles
from spncn_brian.network.values import choice, number, whole_number

#: The cells a side over which a readout sums a sheet's counts.
USUAL_CELLS = 3


class PredictiveModel(Model):
    """A model whose layers predict its inputs."""

    _readout: Readout | None = None
    _readout_cells = USUAL_CELLS
    #: Whether the codes have changed since the readout was fitted.
    _readout_is_stale = False

    @property
    def E(self) -> list[np.ndarray]:
        """A read-only copy of the error weights of each link that has them, as (upper, lower)."""
        return Matrices(self[link.E] for link in self._plan.links if link.E)

    def learn(self, samples: Any, *, progress: bool = False) -> None:
        """Learn from each sample once, in order. Call it again as the stream goes on.

        Parameters
        ----------
        samples : array, data frame, iterable, Spikes or dict
            A sample in each row; or any iterator of samples, batches or (sample, label) pairs; or
            recorded spikes: `Spikes`, a ``SpikeMonitor``, Brian2's ``(indices, times)``, a list of
            Neo spike trains, or an event camera's structured arrays. A dict has one of these for
            each input that is shown.
        progress : bool
            Show a progress bar.
        """
        self._learn(self._source(samples), progress)

    def reconstruct(
        self, samples: Any, *, of: str | None = None, progress: bool = False
    ) -> np.ndarray:
        """The prediction of an input, averaged over the stimulus, with learning off.

        Parameters
        ----------
        samples
            As for `learn`. They need not include the input that is asked for.
        of : str, optional
            The input, if there are several. If several links predict it, their predictions are
            averaged, without those that have a delay; name a link for its own.
        progress : bool
            Show a progress bar.

        Returns
        -------
        numpy.ndarray
            A (samples, inputs) array on the scale of that input's samples. It is not clipped.
            With on and off channels it is the contrast, as the input's filter gives it.
        """
        source, links = self._source(samples), self._links_to(of)
        links = [link for link in links if not self._graph.links[link.name].delay] or links
        return self._in_users_scale(source, links, self._predictions(source, links, progress))

    def _links_to(self, of: str | None) -> list[LinkRoles]:
        sensory = [link for link in self._plan.links if link.predicted]
        links = [link for link in sensory if of in (None, link.predicts, link.name)]
        if len({link.predicts for link in links}) != 1:
            inputs = dict.fromkeys(link.predicts for link in sensory)
            raise InputError(
                f"of is {of!r}, and must name the input to reconstruct; {suggestion(of, inputs)}"
            )
        return links

    def _predictions(
        self, source: Source, links: list[LinkRoles], progress: bool, ahead: bool = False
    ) -> list[np.ndarray]:
        """Each link's mean prediction over each stimulus, as intensities."""
        by_name = {str(link.predicted): link for link in links}
        return self._read(
            source,
            list(by_name),
            progress,
            lambda name, sums: self._intensity(by_name[name], sums),
            ahead=ahead,
        )

    def _in_users_scale(
        self, source: Source, links: list[LinkRoles], intensities: list[np.ndarray]
    ) -> np.ndarray:
        part, mean = self._graph.inputs[links[0].predicts], np.mean(intensities, axis=0)
        if part.filter:
            return part.filter._meaning(mean)
        reader = source.intensities.get(part.name)
        low, high = input_range(part.input_range, reader and reader.dtype)
        return low + (high - low) * mean

    def forecast(
        self, samples: Any, *, of: str | None = None, progress: bool = False
    ) -> np.ndarray:
        """The prediction of each sample as it stood before any of that sample arrived.

        Links with a ``delay`` give what the spikes until then go on to predict over the stimulus.
        If the input has no such link, the forecast is the prediction with which the previous sample
        ended. The stream goes on from the model's present state, with learning off, and the model
        does not change. The arguments and the result are as for `reconstruct`.
        """
        source, links = self._source(samples), self._links_to(of)
        if self._plan.resets:
            note("The state is reset between samples, so none is forecast; set between='silence'.")
        if delayed := [link for link in links if self._graph.links[link.name].delay]:
            return self._in_users_scale(
                source, delayed, self._predictions(source, delayed, progress, ahead=True)
            )
        steps, standing = self._graph.timing.stimulus_steps, []
        for link, rows in zip(
            links, self._read(source, [k.mu for k in links], progress), strict=True
        ):
            rows = np.vstack([self._state.arrays[link.mu], rows])[:-1] * (not self._plan.resets)
            standing.append(self._intensity(link, rows * steps))
        return self._in_users_scale(source, links, standing)

    def receptive_fields(
        self, layer: str | None = None, *, place: tuple[int, int] | None = None
    ) -> np.ndarray:
        """What each neuron of a layer predicts for the input, through any levels between.

        Parameters
        ----------
        layer : str, optional
            By default the first.
        place : (int, int), optional
            The row and the column of a sheet's place; by default the middle one.

        Returns
        -------
        numpy.ndarray
            An array in the shape of a sample for each neuron, or a patch of one for each feature of
            a sheet. With on and off channels, it is their difference.
        """
        layer = choice("layer", layer or next(iter(self.layers)), list(self.layers))
        rows = {link.name: self[link.W].T for link in self._plan.links}
        return fields_in_pixels(self._graph, rows, layer, place)

    @property
    def _has_sheets(self) -> bool:
        return any(name in self._graph.geometry.grids for name in self._graph.layers)

    def _features(self, source: Source, cells: int | None, **options: Any) -> Any:
        """What a readout sees."""
        return count_features(self._counts(source, cells=cells, **options), self._has_sheets)

    def features(
        self, samples: Any, *, cells: int | None = None, start: int = 0, learning: bool = False
    ) -> Any:
        """What the readout sees: the square roots of all layers' spike counts, side by side.

        Parameters
        ----------
        samples
            As for `learn`.
        cells : int, optional
            A sheet's counts are summed over this many cells a side, by default 3.
        start, learning
            As for `record`. With ``learning``, they are the spikes from which the model learns.

        Returns
        -------
        array
            A row for each sample. It is a sparse matrix unless the model has a sheet.
        """
        first, side = self._checked_start(start, learning), self._checked_cells(cells)
        return self._features(self._source(samples), side, first=first, learning=learning)

    def _codes_changed(self) -> None:
        self._readout_is_stale = self._readout is not None

    def fit_readout(
        self, samples: Any, labels: Any, *, C: float = 0.02, cells: int | None = None
    ) -> None:
        """Fit the maximum-entropy classifier that `predict` uses, on the codes of all layers.

        Real numbers that are nearly all different get a ridge regression instead.

        Parameters
        ----------
        samples, labels
            The labels may be numbers or words. If the samples come as (sample, label) pairs, as
            from a PyTorch loader, or are `Spikes` with labels, give None.
        C : float
            scikit-learn's inverse penalty, for features that are square roots of spike counts.
        cells : int, optional
            As for `features`.
        """
        C, source, side = (
            number("C", C, positive=True),
            self._source(samples),
            self._checked_cells(cells),
        )
        labels = samples.labels if labels is None and isinstance(samples, Spikes) else labels
        if labels is not None:
            _check_index(samples, labels)
            labels = checked_labels(labels, source.length, measured=True)
        reader = next(iter(source.readers.values()))
        reader.labels = paired = list(reader.labels)
        features = self._features(source, side)
        if labels is None:
            labels = checked_labels(paired, features.shape[0], measured=True)
        elif len(labels) != features.shape[0]:
            checked_labels(labels, features.shape[0], measured=True)
        elif paired and len(set(zip(paired, labels.tolist(), strict=True))) > len(set(paired)):
            note("The samples came with labels in another order than those given; give None.")
        kind: Any = "values" if are_measured(labels) else "dense" if self._has_sheets else "classes"
        self.set_readout(**vars(Readout.fit(features, labels, C, kind)), cells=cells)
        self._remember_columns(source)

    def _checked_cells(self, cells: int | None) -> int:
        if cells is not None and not self._has_sheets:
            note("The setting cells has no effect, as the model has no sheet.")
        return USUAL_CELLS if cells is None else whole_number("cells", cells)

    def set_readout(
        self, weights: Any, intercept: Any, classes: Any, *, cells: int | None = None
    ) -> None:
        """Give `predict` a linear classifier that was fitted elsewhere.

        Parameters
        ----------
        weights : array
            A row for each class, and a column for each hidden neuron. It multiplies the square
            roots of the spike counts.
        intercept, classes : array
            An entry for each class. A regression has one row of weights, and no classes.
        cells : int, optional
            As for `features`. A sheet has a column for each feature of each cell.
        """
        readout = Readout(np.array(weights), np.array(intercept), np.array(classes))
        cells = self._checked_cells(cells)
        shape = (
            readout.classes.size or 1,
            sum(cell_features(self.shapes[n], cells) for n in self.layers),
        )
        if readout.weights.shape != shape or readout.intercept.shape != shape[:1]:
            raise InputError(
                f"The readout needs weights of the shape {shape}, and {shape[0]} intercepts."
            )
        self._readout, self._readout_cells, self._readout_is_stale = readout, cells, False

    def predict(self, samples: Any) -> np.ndarray:
        """The readout's label for each sample, or its estimate."""
        if self._readout is None:
            raise InputError("The model has no readout yet; call fit_readout(samples, labels).")
        if self._readout_is_stale:
            note("The model has changed since its readout was fitted; call fit_readout again.")
        return self._readout.predict(self._features(self._source(samples), self._readout_cells))

    def _extras(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        arrays = storage.prefixed("readout", vars(self._readout) if self._readout else {})
        cells = self._readout_cells if self._has_sheets else None
        return {"readout_is_stale": self._readout_is_stale, "readout_cells": cells}, arrays

    def _restore_extras(self, meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
        if stored := storage.section(arrays, "readout"):
            self.set_readout(**stored, cells=meta.get("readout_cells"))
            self._readout_is_stale = bool(meta.get("readout_is_stale"))


def _check_index(samples: Any, labels: Any) -> None:
    if isinstance(samples, pd.DataFrame) and isinstance(labels, pd.Series | pd.DataFrame):
        ours, theirs = samples.index, labels.index
        if not ours.equals(theirs) and set(ours) == set(theirs):
            note("The labels' index is in another order than the samples'; rows go by place.")
