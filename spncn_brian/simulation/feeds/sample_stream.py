"""The samples of all inputs together, as the feeds of a back end."""

import copy
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from spncn_brian.backends.base import Cue, Job, Timetable
from spncn_brian.data.spikes.spikes import is_recording
from spncn_brian.data.trials import Frames, Trial
from spncn_brian.errors import InputError, suggestion
from spncn_brian.parts.graph import Graph
from spncn_brian.parts.inputs import Input
from spncn_brian.parts.timing import Timing
from spncn_brian.plan.groups import OBSERVED
from spncn_brian.simulation.feeds.intensities import (
    RateReader,
    Repeated,
    SampleReader,
    Samples,
    is_one_sample,
    named_columns,
)
from spncn_brian.simulation.feeds.rasters import (
    SpikeReader,
    is_labelled,
    rasters_of,
    rates_of_rasters,
    steps_to_show,
)
from spncn_brian.simulation.feeds.spikes import with_units_aligned
from spncn_brian.simulation.recordings.recording import Recording

#: The samples of each input that is shown any.
ByInput = dict[str, Any]
#: What takes the place of the inputs' names for a stream of trials.
TRIALS = ""
NO_INPUT = (
    "The circuit has no input to give samples to; run it with a Simulator, or give it trials such "
    "as Trial(duration='1 second')."
)


def observed_feeds(graph: Graph, name: str, mask: np.ndarray) -> dict[str, np.ndarray]:
    """Rows that are 0 where an input is masked, for it and for its patches."""
    observed = 1.0 - mask
    feeds = {f"{name}.{OBSERVED}": observed}
    for link, tiling in graph.geometry.tilings.items():
        if graph.links[link].predicts == name:
            # A pool fires if any of its neurons does, and so counts as observed if any is.
            feeds[f"{link}_fields.{OBSERVED}"] = np.minimum(tiling.gathered(observed), 1)
    return feeds


def feeds_of_gaps(
    graph: Graph, name: str, rasters: Sequence[np.ndarray], cues: Sequence[list[Cue]]
) -> dict[str, np.ndarray]:
    """What is observed at the start of each raster. Where that changes, its ``cues`` get one."""
    masks = [np.ma.getmaskarray(raster) for raster in rasters]
    for mask, own in zip(masks, cues, strict=True):
        for step in (1 + np.flatnonzero(np.diff(mask, axis=0).any(axis=1))).tolist():
            rows = observed_feeds(graph, name, mask[step][None])
            own += [Cue(key, row, step) for key, row in rows.items()]
    return observed_feeds(graph, name, np.array([mask[0] for mask in masks]))


def holds_trials(samples: Samples) -> bool:
    """Whether a list or an array has any `Trial`."""
    is_objects = isinstance(samples, np.ndarray) and samples.dtype == object and samples.ndim == 1
    is_list = is_objects or isinstance(samples, list | tuple)
    return is_list and any(isinstance(item, Trial) for item in samples)


def by_input(samples: Samples, graph: Graph, default: str | None) -> ByInput:
    """Samples under the names of their inputs. Those without a name go to ``default``."""
    if default and type(samples) is np.ndarray and samples.dtype.kind != "O":
        return {default: samples}  # A simulator's short calls come here.
    if Recording in map(type, samples.values() if isinstance(samples, dict) else [samples]):
        raise InputError(
            "A Recording may hold several populations; give the spikes of one, as "
            "recording.spikes(NAME)."
        )
    if isinstance(samples, Trial):
        samples = [samples]
    if holds_trials(samples):
        return {TRIALS: list(samples)}
    if isinstance(samples, Iterator) or (type(samples) is list and samples):
        head = list(itertools.islice(samples, 1))
        samples = itertools.chain(head, samples) if isinstance(samples, Iterator) else samples
        if head and isinstance(head[0], Trial):
            return {TRIALS: samples}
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
    if any(isinstance(given, Trial) or holds_trials(given) for given in samples.values()):
        raise InputError(
            "A trial names its own inputs; give the trials alone, with no dict around."
        )
    return {name: given for name, given in samples.items() if given is not None}


def rows_of(samples: ByInput, rows: slice | np.ndarray) -> ByInput:
    """Some of the samples that `SampleStream.remaining` gave."""

    def part(inputs: Any) -> Any:
        if isinstance(inputs, list) and not isinstance(rows, slice):
            return [inputs[row] for row in rows]
        return inputs if isinstance(inputs, Repeated) else inputs[rows]

    return {name: part(inputs) for name, inputs in samples.items()}


def _reader(
    samples: Samples, part: Input, timing: Timing, columns: Sequence[str] | None
) -> SampleReader:
    """A reader of an array, a data frame, an iterable of samples or batches, or recorded spikes."""
    if isinstance(samples, Frames):
        raise InputError(f"Frames belong to a trial; give Trial({{{part.name!r}: frames}}).")
    if is_recording(samples):
        return SpikeReader([samples], part, timing, trials=False)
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
        return RateReader(samples, part, columns)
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
        return SpikeReader(
            with_units_aligned(list(samples)) if is_neo else recordings, part, timing, True
        )
    reader = RateReader(stream, part, columns)
    if isinstance(samples, Sequence) and all(is_one_sample(sample, part) for sample in samples):
        reader.length = len(samples)
    return reader


class SampleStream:
    """A stream of samples. ``take`` makes a job of the next few.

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
            n for n, reader in self.readers.items() if isinstance(reader, SpikeReader)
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
        #: The steps of the longest sample so far, with its interval.
        self.longest = graph.timing.steps

    @property
    def intensities(self) -> dict[str, RateReader]:
        """The readers of numbers."""
        return {n: reader for n, reader in self.readers.items() if isinstance(reader, RateReader)}

    @property
    def columns(self) -> dict[str, list[str]]:
        """The names of the columns of each input that is given a data frame."""
        return named_columns(self.intensities)

    def kept_labels(self) -> list[object]:
        """A list that fills with the labels that come paired with the samples."""
        reader = next(iter(self.readers.values()))
        reader.labels = labels = list(reader.labels)
        return labels

    def take(self, count: int) -> Job:
        """Return a job that shows up to ``count`` of the samples that are left."""
        taken = {name: reader.take(count) for name, reader in self.readers.items()}
        count, timing = max(map(len, taken.values())), self._graph.timing
        feeds, rates = {}, {}
        cues: list[list[Cue]] = [[] for _ in range(count)]
        steps = np.full(count, timing.stimulus_steps)
        for name, given in taken.items():
            if len(given) < count:
                raise InputError(f"The samples of {name} end before the others; give one for each.")
            if name in self.recorded and count:
                steps = np.maximum(steps, [steps_to_show(trial, timing) for trial in given])
        for name, part in self._graph.inputs.items():
            if name in self.recorded:
                rasters = taken[name] = rasters_of(taken[name], steps, part, timing)
                nothing = np.empty((0, part.size), np.uint8)
                feeds[f"{name}.given"] = np.concatenate([nothing, *map(np.asarray, rasters)])
                rates[name] = rates_of_rasters(rasters, steps * float(timing.dt))
                continue
            if name in self._repeated:
                rates[name] = np.tile(self._repeated[name].row * float(part.max_rate), (count, 1))
            elif name in taken:
                rates[name] = taken[name]
            feeds[f"{name}.rate"] = np.asarray(rates.get(name, np.zeros((count, part.size))))
        masked = frozenset(name for name, rows in rates.items() if np.ma.is_masked(rows))
        for name in masked:
            if name in self.recorded:
                feeds |= feeds_of_gaps(self._graph, name, taken[name], cues)
            else:
                feeds |= observed_feeds(self._graph, name, np.ma.getmaskarray(rates[name]))
        interval = timing.steps - timing.stimulus_steps
        lengths = (steps + interval).tolist()
        self.longest = max([self.longest, *lengths])
        timetables = []
        if any(cues) or (steps > timing.stimulus_steps).any():
            timetables = [Timetable(n, {}, own) for n, own in zip(lengths, cues, strict=True)]
        return Job(
            samples=count,
            steps=timing.steps,
            interval=interval,
            timetables=timetables,
            feeds=feeds,
            shown=self.shown,
            recorded=self.recorded,
            masked=masked,
            rates=rates,
        )

    def remaining(self) -> ByInput:
        """All samples, in a form that can be sliced and read again."""
        return {name: reader.remaining() for name, reader in self.readers.items()} | self._repeated
