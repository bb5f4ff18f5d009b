"""The variables of a plan: how each is stored, and how long its value lasts."""

from dataclasses import dataclass
from enum import Enum

import numpy as np
from brian2 import Equations
from brian2.units.fundamentalunits import DIMENSIONLESS, Dimension
from numpy.typing import ArrayLike

from spncn_brian.errors import InputError
from spncn_brian.language.syntax import INTEGER


class Kind(Enum):
    """The way in which a variable's values are stored."""

    PER_NEURON = "a value for each neuron"
    PER_SYNAPSE = "a value for each synapse of a dense matrix"
    SPARSE = "a value for each synapse of a projection"
    NUMBER = "one number for its owner"
    SUBEXPRESSION = "computed from other variables"
    TIME_COURSE = "a TimedArray"
    IN_FLIGHT = "the last steps' spikes, on their way through a delay"
    QUEUED = "the last steps' spikes, on their way through a projection's pathway"


class Lifetime(Enum):
    """What changes a variable, and so how long a value lasts."""

    TRIAL = "the simulation changes it, and a reset between trials takes that back"
    LEARNED = "it outlasts a trial, and only learning or the samples change it"
    CONSTANT = "only the user changes it"


@dataclass(frozen=True)
class Variable:
    """A variable of a group or a connection."""

    owner: str
    #: The variable's identifier in the owner's equations.
    name: str
    kind: Kind
    lifetime: Lifetime
    dimensions: Dimension = DIMENSIONLESS
    is_weight: bool = False

    @property
    def key(self) -> str:
        """The name in a state and in a file, as ``"layer1.v"``. A weight has its owner's name."""
        return self.owner if self.is_weight else f"{self.owner}.{self.name}"

    @property
    def start_key(self) -> str:
        """The key of the variable's initial values, if these are not zero."""
        return f"{self.owner}.initial_{self.name}"


def stored_dtype(equations: Equations, name: str, real: np.dtype) -> np.dtype:
    """Return the type of a variable's array. Booleans and undeclared variables are int32."""
    declared = equations[name].var_type if name in equations else None
    if declared == "float":
        return real
    return np.dtype(INTEGER if declared == "integer" else np.int32)


def require_storable(name: str, values: ArrayLike, dtype: np.dtype) -> None:
    """Refuse values that would wrap, or lose their last digits, in an array of integers."""
    if dtype.kind != "i":
        return
    # Values arrive as float64, which holds every whole number below 2**53.
    largest = min(np.iinfo(dtype).max, 2**53 - 1)
    size = np.abs(np.asarray(values, float)).max(initial=0)
    if size > largest:
        raise InputError(
            f"{name} holds whole numbers, and cannot be given one as large as {size:g}; keep "
            f"within {largest}, or declare it with ': 1'."
        )
