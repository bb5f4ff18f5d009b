"""What the device keeps of one of Brian2's code objects, from one run to the next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from spncn_brian.device.abstract_code import AbstractCode
from spncn_brian.device.functions import with_functions
from spncn_brian.device.noise import Noise
from spncn_brian.engine.calls import Buffer, Routine
from spncn_brian.engine.kernel import Kernel
from spncn_brian.engine.threads import WORK_PER_SYNAPSE

Operation = Kernel | Routine


@dataclass
class Block:
    """A code object, with the source of its random numbers."""

    code: AbstractCode
    noise: Noise
    #: The number of its stream of noise, which each run sets by the order of the schedule.
    stream: Buffer = field(default_factory=lambda: Buffer(np.zeros(1, np.int64)))

    @cached_property
    def _work_per_element(self) -> float:
        # A simple neuron's update has some twenty operations.
        size = max(1, sum(map(self.code.code.count, "+-*/(")) / 20)
        factors = {"stateupdate": size, "summed_variable": size / 2, "synapses": WORK_PER_SYNAPSE}
        return factors.get(self.code.template_name, 0)

    def work(self) -> float:
        """Estimate its work in a step, in the unit of `engine.threads`."""
        if not self._work_per_element:
            return 0
        return self._work_per_element * len(self.code.owner)

    def finished(self, kernel: Kernel, others: Mapping[str, Any] | None = None) -> Kernel:
        """Resolve the functions of one of its kernels, with ``others`` in the place of some."""
        symbols = {**self.code.variables, **(others or {})}
        return with_functions(kernel, self.code, symbols, self.noise, self.stream)


class Translation(Protocol):
    """The work of one code object."""

    def operations(self) -> Sequence[Operation]:
        """Get ready for a run, and return the work of a step.

        They are the same objects as in the last run, unless the code must be another.
        """


@dataclass
class Fixed:
    """Work that is the same in every run."""

    work: Sequence[Operation]

    def operations(self) -> Sequence[Operation]:
        """Return the work of a step."""
        return self.work
