"""The jobs that every back end is given, and the outcomes that it returns."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from spncn_brian.backends import between_trials
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.state import State
from spncn_brian.randomness import generator

Arrays = dict[str, np.ndarray]
#: The value in SI units of each parameter that is one number, by its key.
Scalars = Mapping[str, float]
#: The most steps of an open trial that go to a back end at once.
LONGEST_STRETCH = 2**12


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
    """One trial's steps, its own parameters, and the changes that it makes as it runs."""

    steps: int
    scalars: Scalars
    cues: Sequence[Cue]
    #: The user's label for the trial, which goes into a recording.
    condition: Hashable = None


@dataclass(frozen=True, kw_only=True)
class Job:
    """Some consecutive trials, or a stretch of one trial: all that an engine needs to run them.

    A source makes the job from a user's samples. A recorder may add what is to be read, and the
    simulation adds its parameters and its place in the stream.
    """

    # What is presented

    samples: int
    #: The steps of each trial, and how many of those are the interval after its stimulus.
    steps: int
    interval: int = 0
    #: One for each trial, in place of ``steps``, unless all are plain samples.
    timetables: Sequence[Timetable] = ()
    #: A row for each trial, or for each step if the variable is one of the step feeds.
    feeds: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: The inputs that are shown, those that are given recorded spikes, and those with a mask.
    shown: frozenset[str] = frozenset()
    recorded: frozenset[str] = frozenset()
    masked: frozenset[str] = frozenset()
    #: The mean rates in Hz of each shown input, with a row for each trial.
    rates: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: The connections whose event-driven variables must be solved in every step.
    stepped: frozenset[str] = frozenset()

    # What is read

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

    # How it runs

    learning: bool = False
    scalars: Scalars = field(default_factory=dict)
    #: The first trial's place in its stream. With the seed, it fixes all random numbers.
    first: int = 0
    seed: int = 0
    #: The step of its trial at which the job begins, and whether the trials end with the job.
    first_step: int = 0
    ends: bool = True
    #: A back end may stop after a trial in which a hidden layer's mean count exceeds this.
    count_limit: float = np.inf

    @property
    def lengths(self) -> list[int]:
        """The steps of each trial."""
        return [table.steps for table in self.timetables] or [self.steps] * self.samples

    @property
    def edges(self) -> np.ndarray:
        """The job's step at which each trial begins, and that at which the last has ended."""
        return np.cumsum([0, *self.lengths])

    def seeds_of(self, population: str) -> dict[str, int]:
        """Return the halves of the 64-bit key of a population's random numbers, by name."""
        low, high = generator(self.seed, population).integers(-(2**31), 2**31, 2).tolist()
        return {f"{population}.seed": low, f"{population}.seed_high": high}


class Divergence(NamedTuple):
    """The first value of a neuron's variable that a back end has seen to be NaN or infinite."""

    key: str
    neuron: int
    #: The trial, counted within the job, and the step of that trial at whose end it was seen.
    trial: int
    step: int


def starts_infinite(initial: ArrayLike | str) -> bool:
    """Return whether an initial value is infinite, so that infinity is no sign of divergence."""
    return not isinstance(initial, str) and bool(np.isinf(np.asarray(initial)).any())


@dataclass
class Outcome:
    """What a job measured: a row of each result for a trial, and of each probe for a step."""

    job: Job
    #: The trials that have run, which are fewer than the job's if one of them went wrong.
    samples: int
    results: Arrays
    probes: Arrays
    #: For each group in the job's ``spikes``, rows of a neuron and a step of the job, in order.
    spikes: Arrays
    #: Time spent simulating, without generating code or compiling.
    seconds: float
    #: Whether some spikes are missing, as there were more than ``most_spikes``.
    lacks_spikes: bool = field(default=False, kw_only=True)
    #: What ended the job, if the back end can tell in which step a variable diverged.
    divergence: Divergence | None = field(default=None, kw_only=True)

    @property
    def stimulus_steps(self) -> np.ndarray:
        """The steps of the stimulus in each trial that has run."""
        return np.array(self.job.lengths[: self.samples], int) - self.job.interval


class StoppedEarly(Exception):
    """An open trial has stopped after the step in which a hook raised or a variable diverged.

    ``counts`` and ``probes`` are what `Stepper.advance` would return for the steps that have run.
    """

    def __init__(self, cause: BaseException | Divergence, counts: Arrays, probes: Arrays) -> None:
        super().__init__(cause)
        self.cause, self.counts, self.probes = cause, counts, probes


class Stepper(Protocol):
    """Runs an open trial on a back end, some steps at a time.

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
        """Return each group's rows of a neuron and a step, for the spikes since the last call."""

    def update_parameters(self, scalars: Scalars) -> bool:
        """Take new values of some parameters. Return False if they need a new stepper."""

    def pause(self) -> None:
        """Leave the state consistent, so that it can be saved or the trial opened again."""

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
    def stepper(self, state: State, job: Job) -> Stepper:
        """Begin, or go on with, the job's one trial at its ``first_step``."""

    def end_batch(self, state: State, scalars: Scalars) -> None:
        """Apply what a batch has learned."""
        between_trials.end_batch(self.plan, state, scalars)

    def notes(self, scalars: Scalars) -> list[str]:
        """Return notes for the user on how this plan learns on this back end."""
        return []
