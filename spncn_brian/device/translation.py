"""What the device keeps of one of Brian2's code objects, from one run to the next."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from spncn_brian.device.abstract_code import AbstractCode
from spncn_brian.device.functions import with_functions
from spncn_brian.device.layout import Layout
from spncn_brian.device.noise import Noise
from spncn_brian.engine.calls import Buffer, Routine
from spncn_brian.engine.kernel import Kernel

Operation = Kernel | Routine
#: Finds the layout of a ``Synapses`` object, as it is at the start of this run.
Layouts = Callable[[Any], Layout]


@dataclass
class Block:
    """A code object, with the source of its random numbers."""

    code: AbstractCode
    noise: Noise
    #: The number of its stream of noise, which each run sets by the order of the schedule.
    stream: Buffer = field(default_factory=lambda: Buffer(np.zeros(1, np.int64)))

    def finished(self, kernel: Kernel, others: Mapping[str, Any] | None = None) -> Kernel:
        """Resolve the functions of one of its kernels, with ``others`` in the place of some."""
        symbols = {**self.code.variables, **(others or {})}
        return with_functions(kernel, self.code, symbols, self.noise, self.stream)


class Translation(Protocol):
    """The work of one code object."""

    def operations(self, layouts: Layouts) -> Sequence[Operation]:
        """Get ready for a run, and return the work of a step.

        They are the same objects as in the last run, unless the code must be another.
        """


@dataclass
class Fixed:
    """Work that is the same in every run."""

    work: Sequence[Operation]

    def operations(self, layouts: Layouts) -> Sequence[Operation]:
        """Return the work of a step."""
        return self.work
