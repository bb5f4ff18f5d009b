"""What holds a value in a plan."""

from dataclasses import dataclass
from enum import Enum

from brian2.units.fundamentalunits import DIMENSIONLESS, Dimension


class Kind(Enum):
    """How a variable's values are held."""

    PER_NEURON = "a value for each neuron"
    PER_SYNAPSE = "a value for each synapse of a dense matrix"
    SPARSE = "a value for each synapse of a projection"
    NUMBER = "one number for its owner"
    SUBEXPRESSION = "worked out from others"
    TIME_COURSE = "a TimedArray"
    IN_FLIGHT = "the last steps' spikes, on their way through a delay"
    QUEUED = "likewise, for a projection's pathway"


class Lifetime(Enum):
    """What changes a variable, and so how long a value lasts."""

    TRIAL = "the simulation changes it, and a reset between trials takes that back"
    LEARNED = "it outlasts a trial, and only learning or the samples change it"
    CONSTANT = "only the user changes it"


@dataclass(frozen=True)
class Variable:
    """A variable of a group or a connection."""

    owner: str
    #: Its spelling in the owner's equations.
    name: str
    kind: Kind
    lifetime: Lifetime
    dimensions: Dimension = DIMENSIONLESS
    is_weight: bool = False

    @property
    def key(self) -> str:
        """Its name in a state and in a file, as ``"layer1.v"``. Weights go by their owner's."""
        return self.owner if self.is_weight else f"{self.owner}.{self.name}"

    @property
    def start_key(self) -> str:
        """The key of the values to which a reset returns it, if these are not zero."""
        return f"{self.owner}.initial_{self.name}"
