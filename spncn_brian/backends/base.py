"""What every back end is asked to do, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from spncn_brian.network.plan import Operation, Plan
from spncn_brian.network.state import State, generator


@dataclass(frozen=True)
class Job:
    """Some consecutive samples to simulate."""

    samples: int
    #: The first sample's place in its stream. With the seed, it fixes all random numbers.
    first: int
    seed: int
    learning: bool
    scalars: Mapping[str, float]
    #: A row for each sample, or for each step if the variable is one of the step feeds.
    feeds: Mapping[str, np.ndarray]
    #: Variables to read at the end of each sample.
    results: tuple[str, ...] = ()
    #: Variables to read at the end of a step, with the flat index of each value to read.
    probes: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: The steps from one reading of the probes to the next. A sample has a whole number of them.
    stride: int = 1
    #: Likewise, variables that are read at the end of every step.
    spike_probes: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: A back end may stop after a sample in which a hidden layer's mean count exceeds this.
    count_limit: float = np.inf

    def seed_of(self, population: str) -> int:
        """The seed of one population's random numbers."""
        return int(generator(self.seed, population).integers(2**31))


@dataclass
class Outcome:
    """What a job measured: a row of each result for a sample, and of each probe for a step."""

    samples: int
    results: dict[str, np.ndarray]
    probes: dict[str, np.ndarray]
    spike_probes: dict[str, np.ndarray]
    #: Time spent simulating, without generating code or compiling.
    seconds: float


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

    def notes(self, scalars: Mapping[str, float]) -> list[str]:
        """What a user should know of how this plan learns here."""
        return []


def active(operations: tuple[Operation, ...], learning: bool) -> list[Operation]:
    """The operations that run, with learning on or off."""
    return [operation for operation in operations if learning or not operation.plastic]
