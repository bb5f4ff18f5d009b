"""What every back end is asked to do, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from spncn_brian.backends import between_trials
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.state import State
from spncn_brian.randomness import generator

Arrays = dict[str, np.ndarray]
#: The value in SI units of each parameter that is one number, by its key.
Scalars = Mapping[str, float]
#: The most steps of an open trial that go to a back end at once.
LONGEST_STRETCH = 2**12


@dataclass(frozen=True)
class Watch:
    """What to read while a job runs."""

    #: Variables to read at the end of each trial.
    results: tuple[str, ...] = ()
    #: Variables to read at the end of a step, with the flat index of each value to read.
    probes: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: The steps from one reading of the probes to the next. A trial has a whole number of them.
    #: With 0, they are read once, in the last step of each trial.
    stride: int = 1
    #: The groups whose spikes are kept, with the neurons of each.
    spikes: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: How many spikes fit in memory. A back end may stop keeping them when it has more.
    most_spikes: int = 2**62


class Cue(NamedTuple):
    """Rows of values that a variable takes in turn, each before the work of its step."""

    key: str
    rows: np.ndarray
    start: int
    every: int = 1
    #: The step before which the variable gets back the values that it had at the start.
    stop: int | None = None
    #: The neurons or the synapses, if not all.
    at: np.ndarray | None = None


class Timetable(NamedTuple):
    """What is particular to one trial: its steps, some parameters, and what happens when."""

    steps: int
    scalars: Scalars
    cues: Sequence[Cue]


@dataclass(frozen=True, kw_only=True)
class Job:
    """Some consecutive trials, or a stretch of one trial."""

    samples: int
    #: The steps of each, the step of its trial at which the job begins, and whether the trials end.
    steps: int
    first_step: int = 0
    ends: bool = True
    #: The first trial's place in its stream. With the seed, it fixes all random numbers.
    first: int
    seed: int
    learning: bool
    scalars: Scalars
    #: A row for each trial, or for each step if the variable is one of the step feeds.
    feeds: Mapping[str, np.ndarray] = field(default_factory=dict)
    watch: Watch = Watch()
    #: A back end may stop after a trial in which a hidden layer's mean count exceeds this.
    count_limit: float = np.inf
    #: One for each trial, in place of ``steps``, unless all are plain samples.
    timetables: Sequence[Timetable] = ()

    @property
    def edges(self) -> np.ndarray:
        """The job's step at which each trial begins, and that at which the last has ended."""
        lengths = [table.steps for table in self.timetables] or [self.steps] * self.samples
        return np.cumsum([0, *lengths])

    def seeds_of(self, population: str) -> dict[str, int]:
        """The halves of the 64-bit key of a population's random numbers, by their full names."""
        low, high = generator(self.seed, population).integers(-(2**31), 2**31, 2).tolist()
        return {f"{population}.seed": low, f"{population}.seed_high": high}


@dataclass
class Outcome:
    """What a job measured: a row of each result for a trial, and of each probe for a step."""

    samples: int
    results: Arrays
    probes: Arrays
    #: For each watched group, rows of a neuron and a step of the job, in the order of the steps.
    spikes: Arrays
    #: Time spent simulating, without generating code or compiling.
    seconds: float
    #: Whether some spikes are missing, as there were more than ``most_spikes``.
    lacks_spikes: bool = field(default=False, kw_only=True)


class StoppedEarly(Exception):
    """A hook raised ``error`` in an open trial, whose steps up to and including that one have run.

    ``counts`` and ``probes`` are what `OpenTrial.advance` would return for those steps.
    """

    def __init__(self, error: BaseException, counts: Arrays, probes: Arrays) -> None:
        super().__init__(error)
        self.error, self.counts, self.probes = error, counts, probes


class OpenTrial(Protocol):
    """A trial that goes on for as many steps at a time as it is told to.

    It works on the state that it was opened on, whose neuron variables and weights may be read at
    any time. Its inputs' rates may be written there too. After `pause` or `end`, it is of no use.
    """

    @property
    def step(self) -> int:
        """The steps of the trial that have been run."""

    def advance(self, steps: int, step_feeds: Arrays) -> tuple[Arrays, Arrays]:
        """Run some steps; return each group's spike counts in them, and each probe's rows.

        If that fails, either no step has run, or the exception is `StoppedEarly`.
        """

    def take_spikes(self) -> Arrays:
        """For each watched group, rows of a neuron and a step, since the last call."""

    def retune(self, scalars: Scalars) -> bool:
        """Go on with some parameters changed, or say that the trial must be opened anew for it."""

    def pause(self) -> None:
        """Leave the state whole, so that it can be saved or the trial opened again."""

    def end(self) -> None:
        """Do the work at a trial's end."""


class Engine(ABC):
    """Runs one plan on one back end."""

    #: The samples that a job should have, if each call has a large fixed cost.
    preferred_samples: int | None = None
    #: Whether weights change during a run, so that it must not be interrupted.
    in_place = False

    def __init__(self, plan: Plan, real: np.dtype) -> None:
        self.plan = plan
        self.real = real

    @abstractmethod
    def run(self, state: State, job: Job) -> Outcome:
        """Simulate the job and leave the network's new values in ``state``."""

    @abstractmethod
    def open_trial(self, state: State, job: Job) -> OpenTrial:
        """Begin, or go on with, the job's one trial at its ``first_step``."""

    def end_batch(self, state: State, scalars: Scalars) -> None:
        """Apply what a batch has learned."""
        between_trials.end_batch(self.plan, state, scalars)

    def notes(self, scalars: Scalars) -> list[str]:
        """What a user should know of how this plan learns here."""
        return []
