"""`Spikes`, and the other forms in which users give one recording."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from brian2 import Quantity, SpikeMonitor, have_same_dimensions, second
from brian2.core.variables import VariableView

from spncn_brian.data.guesses.units import in_seconds
from spncn_brian.data.labels import file_labels
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.spikes.events import event_file, event_trial, is_events
from spncn_brian.data.spikes.neo_files import neo_trial
from spncn_brian.data.spikes.recorded_trials import RecordedTrial, RecordedTrials, SpikeFile
from spncn_brian.data.spikes.spike_files import read_spikes
from spncn_brian.data.spikes.store import SpikeArrays, SpikeStore
from spncn_brian.errors import InputError
from spncn_brian.files import PathLike, existing
from spncn_brian.language.values import QuantityLike, number


class Spikes:
    """Recorded spikes, which drive an input in place of the spikes of its own code.

    The recording is cut into consecutive samples, each as long as the model's stimulus. A spike at
    the very end of the recording belongs to its last step. If it has `trials`, those are its
    samples instead.

    Parameters
    ----------
    indices : array of int
        The input that each spike belongs to.
    times : Quantity
        The time of each spike, as for Brian2's ``SpikeGeneratorGroup``.
    duration : Quantity, optional
        The length of the recording. By default it ends with the sample of its last spike.
    """

    _guesses: tuple[str, ...] = ()

    def __init__(self, indices: Any, times: Any, duration: Any = None) -> None:
        indices, times = (
            column[:] if isinstance(column, VariableView) else column for column in (indices, times)
        )
        times = Quantity(times) if isinstance(times, list | tuple) else times
        if np.size(times) and not have_same_dimensions(times, second):
            raise InputError("Spike times need a unit of time; multiply them by brian2.ms.")
        given, seconds = np.asarray(indices), np.asarray(times, float)
        if given.ndim != 1 or given.shape != seconds.shape:
            raise InputError("Spikes needs one index for each time; give two flat arrays.")
        if given.size and (given.dtype.kind not in "iuf" or (given % 1).any() or given.min() < 0):
            raise InputError("Spike indices must be whole numbers, counted from 0.")
        if not np.isfinite(seconds).all():
            raise InputError("Spike times must be finite; leave out any NaN or infinity.")
        if (seconds < 0).any():
            raise InputError("Spike times must not be negative; shift the recording.")
        self.indices, self.times = given.astype(int), seconds * second
        self.duration = None if duration is None else number("duration", duration, "ms", least=0)
        if self.duration is not None and (self.times > self.duration * (1 + 1e-9)).any():
            raise InputError("Some spikes come after the duration; lengthen it, or drop them.")
        self._file = SpikeFile(None, ())

    @classmethod
    def _from_file(cls, file: SpikeFile) -> "Spikes":
        spikes = cls.__new__(cls)
        spikes._file = file
        spikes.duration = None if file.seconds is None else file.seconds * second
        return spikes

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        time_unit: QuantityLike | None = None,
        label: str | None = None,
        intervals: str | None = None,
        numbering: str | None = None,
        unobserved: str | None = None,
    ) -> "Spikes":
        """Read spikes, with their neurons' numbers and their times as they are written.

        A long recording is not kept in memory, unless you ask for its `indices` or `times`.

        Parameters
        ----------
        path : str or Path
            A text file with a spike or an event in each row; a file of NWB or SONATA, or one like
            the Heidelberg digits'; a folder of NEST or Phy; N-MNIST's files; or what Neo reads.
        time_unit : str or Quantity, optional
            The unit of the times, such as ``"ms"``, if the file does not state it.
        label : str, optional
            The column that has the labels of the trials, or ``"none"``.
        intervals : str, optional
            The table of an NWB file that has the trials, or ``"none"``; by default ``trials``.
        numbering : {"own", "order"}, optional
            Whether a sorted unit's input is its own number, as by default, or its place.
        unobserved : {"drop", "mask", "silence"}, optional
            Whether samples with time that an NWB file marks as invalid or unobserved are left out,
            as by default; or have that time masked, unit by unit; or count as silent then.
            A Neo train is masked outside its own time, unless this is ``"silence"``.
        """
        options = ReadOptions.of(locals())
        spikes = cls._from_file(read_spikes(existing(path), options))
        spikes._guesses = tuple(dict.fromkeys(options.guesses))
        return spikes

    @classmethod
    def from_neo(cls, trains: Sequence[Any]) -> "Spikes":
        """Convert Neo spike trains, one for each input, timed from their earliest start.

        Each train is masked before its own ``t_start`` and after its own ``t_stop``.
        """
        trial = neo_trial(trains)
        indices, times = trial.read()
        spikes = cls(indices, times * second, trial.seconds * second)
        spikes._file = SpikeFile(None, (), gaps=trial.gaps)
        return spikes

    @classmethod
    def from_events(cls, events: np.ndarray, *, time_unit: QuantityLike | None = None) -> "Spikes":
        """Convert an event camera's array into one long recording, to be cut into samples.

        Given to a model as it is, such a structured array is one trial. Its times are in
        microseconds, or in ``time_unit``.
        """
        if not is_events(events):
            raise InputError("Events are a structured array with the fields x, y, t and p.")
        return cls._from_file(event_file(events, in_seconds(time_unit)))

    def _everything(self) -> SpikeArrays:
        if self._file.store:
            return self._file.store.everything()
        indices, times = zip(*(trial.read() for trial in self._file.trials), strict=True)
        return np.concatenate(indices), np.concatenate(times)

    @cached_property
    def indices(self) -> np.ndarray:
        """The input of each spike. For events, ``numpy.unravel_index`` with `shape` unpacks it."""
        return self._everything()[0]

    @cached_property
    def times(self) -> Quantity:
        """The time of each spike. If trials have no common clock, it is that within the trial."""
        return self._everything()[1] * second

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an input that takes these spikes; for events, (rows, columns, 2)."""
        return self._file.inputs or (int(self.indices.max(initial=0)) + 1,)

    @property
    def guesses(self) -> tuple[str, ...]:
        """What `load` guessed about the file, each with the option that overrules it."""
        return self._guesses

    @property
    def names(self) -> list[str] | None:
        """What the file calls each input, unless the inputs have the file's own numbers."""
        return list(self._file.names) or None

    @property
    def trials(self) -> RecordedTrials | None:
        """The trials of a file that has some. They can be sliced, and each is one sample."""
        return RecordedTrials(self._file.trials, self.shape) if self._file.trials else None

    @property
    def labels(self) -> np.ndarray | None:
        """The label of each trial, if the file has them."""
        labels = self._file.labels
        return None if labels is None else file_labels("The trials", labels, len(labels))

    def __repr__(self) -> str:
        if self._file.trials:
            return repr(self.trials)
        return f"<Spikes for {math.prod(self.shape)} inputs>"

    def _store(self) -> SpikeStore:
        """Return the file's store, unless the user has the arrays and may have edited them."""
        if self._file.store and not vars(self).keys() & {"indices", "times"}:
            return self._file.store
        return SpikeStore([(np.asarray(self.indices), np.asarray(self.times))])


def _is_indices_and_times(value: Any) -> bool:
    if not (isinstance(value, tuple | list) and len(value) == 2):
        return False
    return isinstance(value[1], Quantity | VariableView) and not hasattr(value[1], "t_stop")


def _is_neo_trains(value: Any) -> bool:
    is_list = isinstance(value, list | tuple) or type(value).__name__ == "SpikeTrainList"
    return is_list and len(value) > 0 and hasattr(value[0], "t_stop") and hasattr(value[0], "times")


def is_recording(value: Any) -> bool:
    """Return whether a value is one recording of spikes, in any of the forms that models take."""
    if isinstance(value, np.ndarray):
        return is_events(value)
    if isinstance(value, Spikes | SpikeMonitor | RecordedTrial):
        return True
    is_neo_segment = hasattr(type(value), "spiketrains")
    return is_neo_segment or _is_indices_and_times(value) or _is_neo_trains(value)


def as_recorded(value: Any) -> Spikes | RecordedTrial:
    """Convert one recording from any of its forms."""
    if not is_recording(value):
        raise InputError("The samples mix recorded spikes with other data; give one kind.")
    if isinstance(value, Spikes | RecordedTrial):
        return value
    if is_events(value):
        return event_trial(value)
    if isinstance(value, SpikeMonitor):
        if not value.record:
            raise InputError("The SpikeMonitor has only counts; make it with record=True.")
        end = max(value.clock.t[:], np.max(value.t[:], initial=0 * second))
        return Spikes(value.i, value.t, duration=end)
    if _is_indices_and_times(value):
        return Spikes(*value)
    return Spikes.from_neo(list(getattr(value, "spiketrains", value)))
