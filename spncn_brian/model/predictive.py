"""What circuits that learn without labels can do: learn, reconstruct, and be read out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spncn_brian.data.labels import checked_labels
from spncn_brian.errors import InputError, note, suggestion
from spncn_brian.model import storage
from spncn_brian.model.base import Matrices, Model
from spncn_brian.model.readout import Readout, count_features
from spncn_brian.model.samples import input_range
from spncn_brian.network.values import number


class PredictiveModel(Model):
    """A model whose layers predict its inputs."""

    _readout: Readout | None = None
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
            recorded spikes: `Spikes`, a ``SpikeMonitor``, Brian2's ``(indices, times)``, or a list
            of Neo spike trains. A dict has one of these for each input that is shown.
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
            averaged; name a link for its own.
        progress : bool
            Show a progress bar.

        Returns
        -------
        numpy.ndarray
            A (samples, inputs) array on the scale of that input's samples. It is not clipped.
        """
        sensory = [link for link in self._plan.links if link.predicted]
        links = [link for link in sensory if of in (None, link.lower, link.name)]
        if len({link.lower for link in links}) != 1:
            inputs = dict.fromkeys(link.lower for link in sensory)
            raise InputError(
                f"of is {of!r}, and must name the input to reconstruct; {suggestion(of, inputs)}"
            )
        source, name = self._source(samples), links[0].lower
        sums = self._read(source, [str(link.predicted) for link in links], progress)
        reader = source.intensities.get(name)
        low, high = input_range(self._graph.inputs[name].input_range, reader and reader.dtype)
        return low + (high - low) * np.mean(list(map(self._intensity, links, sums)), axis=0)

    def _codes_changed(self) -> None:
        self._readout_is_stale = self._readout is not None

    def fit_readout(self, samples: Any, labels: Any, *, C: float = 0.02) -> None:
        """Fit the maximum-entropy classifier that `predict` uses, on the codes of all layers.

        Parameters
        ----------
        samples, labels
            The labels may be numbers or words. If the samples come as (sample, label) pairs, as
            from a PyTorch loader, give None.
        C : float
            scikit-learn's inverse penalty, for features that are square roots of spike counts.
        """
        C, source = number("C", C, positive=True), self._source(samples)
        if labels is not None:
            _check_index(samples, labels)
            labels = checked_labels(labels, source.length)
        paired: list[Any] = []
        for reader in list(source.intensities.values())[:1]:
            reader.labels = paired
        features = count_features(self._counts(source))
        if labels is None:
            labels = checked_labels(paired, features.shape[0])
        elif len(labels) != features.shape[0]:
            checked_labels(labels, features.shape[0])
        elif paired and len(set(zip(paired, labels.tolist(), strict=True))) > len(set(paired)):
            note("The samples came with labels in another order than those given; give None.")
        self.set_readout(**vars(Readout.fit(features, labels, C)))
        self._remember_columns(source)

    def set_readout(self, weights: Any, intercept: Any, classes: Any) -> None:
        """Give `predict` a linear classifier that was fitted elsewhere.

        Parameters
        ----------
        weights : array
            A row for each class, and a column for each hidden neuron. It multiplies the square
            roots of the spike counts.
        intercept, classes : array
            An entry for each class.
        """
        readout = Readout(np.array(weights), np.array(intercept), np.array(classes))
        shape = (readout.classes.size, sum(self.layers.values()))
        if readout.weights.shape != shape or readout.intercept.shape != shape[:1]:
            raise InputError(
                f"The readout needs weights of the shape {shape}, and {shape[0]} intercepts."
            )
        self._readout, self._readout_is_stale = readout, False

    def predict(self, samples: Any) -> np.ndarray:
        """The readout's label for each sample."""
        if self._readout is None:
            raise InputError("The model has no readout yet; call fit_readout(samples, labels).")
        if self._readout_is_stale:
            note("The model has changed since its readout was fitted; call fit_readout again.")
        return self._readout.predict(count_features(self._counts(self._source(samples))))

    def _extras(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        arrays = storage.prefixed("readout", vars(self._readout) if self._readout else {})
        return {"readout_is_stale": self._readout_is_stale}, arrays

    def _restore_extras(self, meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
        if stored := storage.section(arrays, "readout"):
            self.set_readout(**stored)
            self._readout_is_stale = bool(meta.get("readout_is_stale"))


def _check_index(samples: Any, labels: Any) -> None:
    if isinstance(samples, pd.DataFrame) and isinstance(labels, pd.Series | pd.DataFrame):
        ours, theirs = samples.index, labels.index
        if not ours.equals(theirs) and set(ours) == set(theirs):
            note("The labels' index is in another order than the samples'; rows go by place.")
