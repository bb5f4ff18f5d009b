"""Tells the engine's renderer where a circuit's program finds its arrays and numbers."""

import math

import numpy as np

from spncn_brian.engine.loops import Key
from spncn_brian.engine.names import c_type
from spncn_brian.plan.plan import Plan

#: The key of the room in which a projection's sums are made.
TOTALS = ":totals"
_CLOCK = {"t": "t", "dt": "job.dt", "step": "step", "sample": "sample"}


class Slots(dict[str, int]):
    """Numbers names in the order of their first use."""

    def __missing__(self, name: str) -> int:
        return self.setdefault(name, len(self))


class Addresses:
    """In C++, a group or a connection is its name and then ``_``, and so is never a keyword."""

    boolean: type = np.int32

    def __init__(self, plan: Plan) -> None:
        self.arrays, self.scalars = Slots(), Slots()
        self._queues = [pathway.queue for pathway in plan.pathways]
        self._members = _CLOCK | {
            f"{group.name}:{member}": f"{group.name}_.{member}"
            for group in plan.groups
            for member in ("size", "first", "stop")
        }

    def pointer(self, key: Key, dtype: type) -> str:
        """Return C++ for the address of an array."""
        if key == TOTALS:
            return "room_for_totals.data()"
        return f"static_cast<{self.pointer_type(dtype)}>(job.arrays[{self.arrays[str(key)]}])"

    def pointer_type(self, dtype: type) -> str:
        """Return the C++ type of the address of an array, in which booleans are widened."""
        return f"{c_type(self.boolean if dtype is np.bool_ else dtype)}*"

    def reals(self, key: str) -> str:
        """Return C++ for the address of an array of the working precision."""
        return f"reals({self.arrays[key]})"

    def number(self, key: Key, dtype: type = np.float64) -> str:
        """Return C++ for a constant, a part of the clock, a size, or a number of the job's."""
        if isinstance(key, float):
            return "INFINITY" if math.isinf(key) else repr(key)
        if key in self._members:
            return self._members[str(key)]
        return f"job.scalars[{self.scalars[str(key)]}]"

    def events(self, key: Key) -> str:
        """Return C++ for the spikes of a group, or under "name:found" for those being found."""
        group, _, kind = str(key).partition(":")
        return f"{group}_.found()" if kind == "found" else f"{group}_.spikes"

    def queue(self, key: Key) -> str:
        """Return C++ for the queue of a pathway."""
        return f"queue{self._queues.index(str(key))}"


class Parameters:
    """Passes a kernel its arrays and numbers as parameters, so that like kernels share code."""

    def __init__(self, addresses: Addresses) -> None:
        self._addresses, self.boolean = addresses, addresses.boolean
        #: The C++ type of each parameter, and the argument that the caller gives for it.
        self._given: list[tuple[str, str]] = []

    def _parameter(self, c_name: str, argument: str) -> str:
        if (c_name, argument) not in self._given:
            self._given.append((c_name, argument))
        return f"p{self._given.index((c_name, argument))}"

    @property
    def declarations(self) -> str:
        """The C++ that declares the parameters."""
        declared = (f"{c_name} p{number}" for number, (c_name, _) in enumerate(self._given))
        return ", ".join(["Share share", *declared])

    def arguments(self, share: str) -> str:
        """Return the C++ of a call's arguments."""
        return ", ".join([share, *(argument for _, argument in self._given)])

    def pointer(self, key: Key, dtype: type) -> str:
        """Return C++ for the address of an array."""
        addresses = self._addresses
        return self._parameter(addresses.pointer_type(dtype), addresses.pointer(key, dtype))

    def number(self, key: Key, dtype: type) -> str:
        """Return C++ for a number. A constant stays in the code, where the compiler can use it."""
        number = self._addresses.number(key, dtype)
        if isinstance(key, float):
            return number
        return self._parameter("int64_t" if np.issubdtype(dtype, np.integer) else "double", number)

    def events(self, key: Key) -> str:
        """Return C++ for a list of spikes."""
        kind = "EventList" if str(key).endswith(":found") else "const std::vector<int>&"
        return self._parameter(kind, self._addresses.events(key))

    def queue(self, key: Key) -> str:
        """Return C++ for the queue of a pathway."""
        return self._parameter("const Queue&", self._addresses.queue(key))
