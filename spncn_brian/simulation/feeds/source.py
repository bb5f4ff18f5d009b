"""The samples of all inputs together, as the feeds of a back end."""

import copy
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from spncn_brian.errors import InputError, suggestion
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.inputs import Input
from spncn_brian.parts.timing import Timing
from spncn_brian.simulation.feeds.intensities import (
    Intensities,
    Reader,
    Repeated,
    Samples,
    is_one_sample,
)
from spncn_brian.simulation.feeds.rasters import Recordings, is_labelled
from spncn_brian.simulation.feeds.spikes import is_recording, with_units_aligned

#: The samples of each input that is shown any.
ByInput = dict[str, Any]
NO_INPUT = "The circuit has no input to give samples to; run it with a Simulator."


def by_input(samples: Samples, graph: Graph, default: str | None) -> ByInput:
    """Samples under the names of their inputs. Those without a name go to ``default``."""
    if isinstance(samples, Iterator) or (type(samples) is list and samples):
        head = list(itertools.islice(samples, 1))
        samples = itertools.chain(head, samples) if isinstance(samples, Iterator) else samples
        if head and isinstance(head[0], Mapping):
            # Copies, as one input reads ahead of the other, and buffers may be filled again.
            streams = itertools.tee(map(copy.deepcopy, samples), len(head[0]))
            samples = {n: map(itemgetter(n), s) for n, s in zip(head[0], streams, strict=True)}
    if not isinstance(samples, Mapping):
        if not graph.inputs:
            raise InputError(NO_INPUT)
        if default is None:
            names = ", ".join(f"{name!r}: ..." for name in graph.inputs)
            raise InputError(f"The circuit has several inputs; give samples as {{{names}}}.")
        return {default: samples}
    if name := min(samples.keys() - graph.inputs.keys(), default=None):
        raise InputError(f"There is no input {name!r}; {suggestion(name, graph.inputs)}")
    return {name: given for name, given in samples.items() if given is not None}


def rows_of(samples: ByInput, rows: slice | np.ndarray) -> ByInput:
    """Some of the samples that `Source.held` gave."""

    def part(held: Any) -> Any:
        if isinstance(held, list) and not isinstance(rows, slice):
            return [held[row] for row in rows]
        return held if isinstance(held, Repeated) else held[rows]

    return {name: part(held) for name, held in samples.items()}


def _reader(samples: Samples, part: Input, timing: Timing, columns: Sequence[str] | None) -> Reader:
    """A reader of an array, a data frame, an iterable of samples or batches, or recorded spikes."""
    if is_recording(samples):
        return Recordings([samples], part, timing, trials=False)
    if (
        isinstance(samples, np.ndarray)
        and samples.dtype == object
        and samples.size
        and is_recording(samples.flat[0])
    ):
        samples = list(samples)
    if isinstance(samples, list | tuple) and samples and np.isscalar(samples[0]):
        samples = np.asarray(samples)
    if len(getattr(samples, "shape", ())):
        return Intensities(samples, part, columns)
    # A PyTorch data set can be iterated without saying so.
    is_iterable = isinstance(samples, Iterable) or hasattr(samples, "__getitem__")
    if isinstance(samples, str | bytes | np.generic | np.ndarray) or not is_iterable:
        raise InputError(
            f"The samples are {samples!r}; give an array with a sample in each row. "
            "spncn_brian.data.load reads files."
        )
    stream = iter(samples)
    head = list(itertools.islice(stream, 1))
    stream = itertools.chain(head, stream)
    if head and (is_recording(head[0]) or is_labelled(head[0])):
        is_neo = type(samples).__name__ == "ObjectList" or isinstance(samples, list | tuple)
        recordings = samples if isinstance(samples, Sequence) else stream
        return Recordings(
            with_units_aligned(list(samples)) if is_neo else recordings, part, timing, True
        )
    reader = Intensities(stream, part, columns)
    if isinstance(samples, Sequence) and all(is_one_sample(sample, part) for sample in samples):
        reader.length = len(samples)
    return reader


class Source:
    """A stream of samples. ``take`` gives the feeds of the next few.

    ``columns`` has the names of each input's columns, if the model has learned a data frame.
    """

    def __init__(
        self, samples: ByInput, graph: Graph, columns: Mapping[str, Sequence[str]]
    ) -> None:
        self._graph = graph
        self._repeated = {n: given for n, given in samples.items() if isinstance(given, Repeated)}
        self.readers = {
            name: _reader(given, graph.inputs[name], graph.timing, columns.get(name))
            for name, given in samples.items()
            if name not in self._repeated
        }
        if not graph.inputs:
            raise InputError(NO_INPUT)
        if not self.readers:
            raise InputError(f"There are no samples; give some for {' or '.join(graph.inputs)}.")
        self.shown = frozenset(samples)
        self.recorded = frozenset(
            n for n, reader in self.readers.items() if isinstance(reader, Recordings)
        )
        lengths = {
            n: reader.length for n, reader in self.readers.items() if reader.length is not None
        }
        if len(set(lengths.values())) > 1:
            found = " and ".join(f"{length} for {name}" for name, length in lengths.items())
            raise InputError(
                f"The inputs differ in their samples, with {found}; give one for each."
            )
        #: The number of samples, if it is known.
        self.length = next(iter(lengths.values()), None)

    @property
    def intensities(self) -> dict[str, Intensities]:
        """The readers of numbers."""
        return {n: reader for n, reader in self.readers.items() if isinstance(reader, Intensities)}

    @property
    def columns(self) -> dict[str, list[str]]:
        """The names of the columns of each input that is given a data frame."""
        readers = self.intensities.items()
        return {name: list(reader.columns) for name, reader in readers if reader.columns}

    def mean_rates(self, feeds: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """For each input that is shown, its neurons' rates in Hz in each sample of some feeds."""
        timing, rates = self._graph.timing, {}
        for name in self.shown:
            if name in self.recorded:
                rasters = feeds[f"{name}.given"].reshape(
                    -1, timing.steps, self._graph.inputs[name].size
                )
                rates[name] = rasters.sum(axis=1) / float(timing.stimulus)
            else:
                rates[name] = feeds[f"{name}.rate"]
        return rates

    def take(self, count: int) -> tuple[int, dict[str, np.ndarray]]:
        """How many samples were left, up to ``count``, and their feeds."""
        taken = {name: reader.take(count) for name, reader in self.readers.items()}
        count = max(map(len, taken.values()))
        feeds = {}
        for name, part in self._graph.inputs.items():
            if name in taken and len(taken[name]) < count:
                raise InputError(f"The samples of {name} end before the others; give one for each.")
            if name in self.recorded:
                feeds[f"{name}.given"] = taken[name].reshape(-1, part.size)
            elif name in self._repeated:
                rates = self._repeated[name].row * float(part.max_rate)
                feeds[f"{name}.rate"] = np.tile(rates, (count, 1))
            else:
                feeds[f"{name}.rate"] = taken.get(name, np.zeros((count, part.size)))
        return count, feeds

    def held(self) -> ByInput:
        """All samples, in a form that can be sliced and read again."""
        return {name: reader.held() for name, reader in self.readers.items()} | self._repeated
