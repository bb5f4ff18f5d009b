"""The kinds of loop in which a kernel's statements run.

A loop names its operands by keys. Whoever runs the kernel says what memory a key stands for, and a
key that is an ``int`` is that number. Each kind has a macro of its own in ``loops.cpp.j2``.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import ClassVar, Literal

Key = Hashable
Side = Literal["pre", "post"]

#: The indices that loops provide: the neuron or synapse, a synapse's two ends, and the next free
#: place of a recording. An array that has one value for all is indexed by ``FIRST``.
ELEMENT, PRE, POST, SLOT, FIRST = "element", "pre", "post", "slot", "0"
OFFSET = "offset"


def other_side(side: Side) -> Side:
    """Return the opposite end of a synapse."""
    return "post" if side == "pre" else "pre"


@dataclass(frozen=True)
class Loop:
    """A kind of loop. A front end may add kinds, with a template of its own."""

    #: The package and the file of its template, and its macro there.
    template: ClassVar[tuple[str, str]] = ("spncn_brian.engine", "loops.cpp.j2")
    macro: ClassVar[str]
    #: Whether it can go through consecutive elements a block at a time.
    runs_in_blocks: ClassVar[bool] = False

    @property
    def distinct(self) -> set[str]:
        """The indices that have another value in each pass of the innermost loop."""
        return {ELEMENT}


@dataclass(frozen=True)
class EachElement(Loop):
    """Run for a range of neurons. With a ``cursor``, each pass takes the next ``SLOT``."""

    macro = "each_element"
    runs_in_blocks = True
    first: Key
    stop: Key
    cursor: Key | None = None


@dataclass(frozen=True)
class Detect(Loop):
    """Run for all neurons of a group, and list those whose ``_result`` is true as events."""

    macro = "detect"
    runs_in_blocks = True
    size: Key
    events: Key
    #: Whether the arrays are padded to whole blocks, so that the loop needs no remainder.
    is_padded: bool = False


@dataclass(frozen=True)
class OnEvents(Loop):
    """Run for the neurons in an event list, or for those of them that lie within a range.

    With a range, the index ``OFFSET`` counts from its start.
    """

    macro = "on_events"
    events: Key
    within: tuple[Key, Key] | None = None
    cursor: Key | None = None
    #: The size of the group, without which threads cannot share the loop.
    size: Key | None = None


@dataclass(frozen=True)
class Pairs:
    """Synapses whose ends are listed in two arrays, each counted from a first neuron."""

    count: Key
    pre: Key
    post: Key
    first_pre: Key = 0
    first_post: Key = 0


@dataclass(frozen=True)
class Matrix:
    """Synapses from all of some neurons to all of some others, with a row for each source."""

    rows: Key
    columns: Key
    first_pre: Key
    first_post: Key


@dataclass(frozen=True)
class EachSynapse(Loop):
    """Run for every synapse."""

    macro = "each_synapse"
    synapses: Pairs | Matrix

    @property
    def distinct(self) -> set[str]:
        """A row of a matrix reaches each target once."""
        return {ELEMENT, POST} if isinstance(self.synapses, Matrix) else {ELEMENT}


@dataclass(frozen=True)
class Sum(EachSynapse):
    """Set each neuron of one side to the sum of ``_result`` over its synapses."""

    macro = "sum"
    side: Side
    target: Key
    target_dtype: type
    #: The range of the target that is set, and room for as many sums.
    first: Key
    size: Key
    totals: Key


@dataclass(frozen=True)
class Deliver(Loop):
    """Run for the synapses that a queue's events reach in this step.

    The earliest event comes first, then that of the lowest neuron, and then its first synapse.
    """

    macro = "deliver"
    queue: Key
    #: The side whose events these are, and the dtype in which the queue lists the other side.
    side: Side
    far_dtype: type
    #: The matrix, if each event reaches one of its rows.
    matrix: Matrix | None = None
    #: The array of each synapse's far end, and the neurons there that the queue's tiles divide.
    far_ends: Key | None = None
    tiled: Key | None = None

    @property
    def distinct(self) -> set[str]:
        """A row of a matrix reaches each target once."""
        return {ELEMENT, POST} if self.matrix else {ELEMENT}


@dataclass(frozen=True)
class EachArrival(Loop):
    """Run for each neuron whose event reaches synapses in this step, once for every tile."""

    macro = "each_arrival"
    queue: Key

    @property
    def distinct(self) -> set[str]:
        """A neuron comes again in each tile."""
        return set()
