"""Reads the samples of all inputs together, and makes jobs of them."""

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
    Samples,
    is_one_sample,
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

#: Samples by the name of their input, or trials under the key `TRIALS`.
ByInput = dict[str, Any]
TRIALS = ""
NO_INPUT = (
    "The circuit has no input to give samples to; run it with a Simulator, or give it trials such "
    "as Trial(duration='1 second')."
)


def observed_feeds(graph: Graph, name: str, mask: np.ndarray) -> dict[str, np.ndarray]:
    """Return the feeds that are 0 where an input is masked, for the input and its patches."""
    observed = 1.0 - mask
    feeds = {f"{name}.{OBSERVED}": observed}
    for link, tiling in graph.geometry.tilings.items():
        if graph.links[link].predicts == name:
            # A pool fires if any of its neurons does, and so counts as observed if any is.
            feeds[f"{link}_fields.{OBSERVED}"] = np.minimum(tiling.gathered(observed), 1)
    return feeds


def spike_feeds(
    graph: Graph,
    name: str,
    rasters: Sequence[np.ndarray],
    stimulus_steps: np.ndarray,
    cues: Sequence[list[Cue]],
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the feeds and the mean rates of an input that is given a raster in each trial.

    The feeds say what is observed as each trial starts. Later changes are appended to its ``cues``.
    """
    no_rows = np.empty((0, graph.inputs[name].size), np.uint8)
    feeds = {f"{name}.given": np.concatenate([no_rows, *map(np.asarray, rasters)])}
    rates = rates_of_rasters(rasters, stimulus_steps * float(graph.timing.dt))
    if np.ma.is_masked(rates):
        masks = [np.ma.getmaskarray(raster) for raster in rasters]
        feeds |= observed_feeds(graph, name, np.array([mask[0] for mask in masks]))
        for mask, trial_cues in zip(masks, cues, strict=True):
            changes_at = 1 + np.flatnonzero(np.diff(mask, axis=0).any(axis=1))
            for step in changes_at.tolist():
                rows = observed_feeds(graph, name, mask[step][None])
                trial_cues += [Cue(key, row, step) for key, row in rows.items()]
    return feeds, rates


def holds_trials(samples: Samples) -> bool:
    """Return whether a list or an array contains any `Trial`."""
    is_objects = isinstance(samples, np.ndarray) and samples.dtype == object and samples.ndim == 1
    is_list = is_objects or isinstance(samples, list | tuple)
    return is_list and any(isinstance(item, Trial) for item in samples)


def by_input(samples: Samples, graph: Graph, default: str | None) -> ByInput:
    """Sort a user's samples by input. Samples that name no input go to ``default``."""
    if default and type(samples) is np.ndarray and samples.dtype.kind != "O":
        return {default: samples}  # A simulator's short calls come here.
    values = samples.values() if isinstance(samples, dict) else [samples]
    if any(isinstance(value, Recording) for value in values):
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
        if isinstance(samples, Iterator):
            samples = itertools.chain(head, samples)
        if head and isinstance(head[0], Trial):
            return {TRIALS: samples}
        if head and isinstance(head[0], Mapping):
            # Split a stream of dicts by input. Copy each dict, as one input is read ahead of the
            # others, and the user's iterator may fill the same buffers again.
            streams = itertools.tee(map(copy.deepcopy, samples), len(head[0]))
            samples = {
                name: map(itemgetter(name), stream)
                for name, stream in zip(head[0], streams, strict=True)
            }
    if not isinstance(samples, Mapping):
        if not graph.inputs:
            raise InputError(NO_INPUT)
        if default is None:
            names = ", ".join(f"{name!r}: ..." for name in graph.inputs)
            raise InputError(f"The circuit has several inputs; give samples as {{{names}}}.")
        return {default: samples}
    for name in samples:
        if name not in graph.inputs:
            raise InputError(f"There is no input {name!r}; {suggestion(name, graph.inputs)}")
    if any(isinstance(given, Trial) or holds_trials(given) for given in samples.values()):
        raise InputError(
            "A trial names its own inputs; give the trials alone, with no dict around."
        )
    return {name: given for name, given in samples.items() if given is not None}


def rows_of(samples: ByInput, rows: slice | np.ndarray) -> ByInput:
    """Select some rows of the samples that a stream's ``remaining`` has returned."""
    selected: ByInput = {}
    for name, given in samples.items():
        if isinstance(given, Repeated):
            selected[name] = given
        elif isinstance(given, list) and not isinstance(rows, slice):
            selected[name] = [given[row] for row in rows]
        else:
            selected[name] = given[rows]
    return selected


def _reader(
    samples: Samples, part: Input, timing: Timing, columns: Sequence[str] | None
) -> RateReader | SpikeReader:
    """Return a reader for an array, a data frame, an iterable of samples, or recorded spikes."""
    if isinstance(samples, Frames):
        raise InputError(f"Frames belong to a trial; give Trial({{{part.name!r}: frames}}).")
    if is_recording(samples):
        return SpikeReader([samples], part, timing, are_trials=False)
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
        if isinstance(samples, list | tuple) or type(samples).__name__ == "ObjectList":  # Neo's
            samples = with_units_aligned(list(samples))
        recordings = samples if isinstance(samples, Sequence) else stream
        return SpikeReader(recordings, part, timing, are_trials=True)
    reader = RateReader(stream, part, columns)
    if isinstance(samples, Sequence) and all(is_one_sample(sample, part) for sample in samples):
        reader.length = len(samples)
    return reader


class SampleStream:
    """A stream of samples, from which `take` makes one job after another.

    ``columns`` has the column names of each input that has learned a data frame.
    """

    def __init__(
        self, samples: ByInput, graph: Graph, columns: Mapping[str, Sequence[str]]
    ) -> None:
        if not graph.inputs:
            raise InputError(NO_INPUT)
        self._graph, self._shown = graph, frozenset(samples)
        self._repeated: dict[str, Repeated] = {}
        self._readers: dict[str, RateReader | SpikeReader] = {}
        #: The readers of the inputs that are given numbers.
        self.rate_readers: dict[str, RateReader] = {}
        lengths = {}
        for name, given in samples.items():
            if isinstance(given, Repeated):
                self._repeated[name] = given
                continue
            reader = _reader(given, graph.inputs[name], graph.timing, columns.get(name))
            self._readers[name] = reader
            if isinstance(reader, RateReader):
                self.rate_readers[name] = reader
            if reader.length is not None:
                lengths[name] = reader.length
        if not self._readers:
            raise InputError(f"There are no samples; give some for {' or '.join(graph.inputs)}.")
        if len(set(lengths.values())) > 1:
            found = " and ".join(f"{length} for {name}" for name, length in lengths.items())
            raise InputError(
                f"The inputs differ in their samples, with {found}; give one for each."
            )
        #: The inputs that are given recorded spikes.
        self.recorded = frozenset(self._readers.keys() - self.rate_readers.keys())
        #: The number of samples, if it is known.
        self.length = next(iter(lengths.values()), None)
        #: The steps of the longest sample so far, with its interval.
        self.longest = graph.timing.steps

    def kept_labels(self) -> list[object]:
        """Return a list that will be filled with the labels that come paired with the samples."""
        reader = next(iter(self._readers.values()))
        reader.labels = labels = list(reader.labels)
        return labels

    def take(self, count: int) -> Job:
        """Return a job that shows up to ``count`` of the samples that are left."""
        graph, timing = self._graph, self._graph.timing
        taken: dict[str, Any] = {name: reader.take(count) for name, reader in self._readers.items()}
        count = max(map(len, taken.values()))
        steps = np.full(count, timing.stimulus_steps)
        for name, given in taken.items():
            if len(given) < count:
                raise InputError(f"The samples of {name} end before the others; give one for each.")
            if name in self.recorded and count:
                steps = np.maximum(steps, [steps_to_show(trial, timing) for trial in given])
        feeds: dict[str, np.ndarray] = {}
        rates = {}
        cues: list[list[Cue]] = [[] for _ in range(count)]
        for name, part in graph.inputs.items():
            if name in self.recorded:
                rasters = rasters_of(taken[name], steps, part, timing)
                input_feeds, rates[name] = spike_feeds(graph, name, rasters, steps, cues)
                feeds |= input_feeds
                continue
            if name in self._repeated:
                rates[name] = np.tile(self._repeated[name].row * float(part.max_rate), (count, 1))
            elif name in taken:
                rates[name] = taken[name]
                if np.ma.is_masked(rates[name]):
                    feeds |= observed_feeds(graph, name, np.ma.getmaskarray(rates[name]))
            feeds[f"{name}.rate"] = np.asarray(rates.get(name, np.zeros((count, part.size))))
        interval = timing.steps - timing.stimulus_steps
        lengths = (steps + interval).tolist()
        self.longest = max([self.longest, *lengths])
        timetables = []
        if any(cues) or (steps > timing.stimulus_steps).any():
            timetables = [Timetable(lengths[trial], {}, cues[trial]) for trial in range(count)]
        return Job(
            samples=count,
            steps=timing.steps,
            interval=interval,
            timetables=timetables,
            feeds=feeds,
            shown=self._shown,
            recorded=self.recorded,
            masked=frozenset(name for name in rates if np.ma.is_masked(rates[name])),
            rates=rates,
        )

    def remaining(self) -> ByInput:
        """Return all samples, in a form that can be sliced and read again."""
        return {name: reader.remaining() for name, reader in self._readers.items()} | self._repeated
