"""The kinds of loop that links and sheets add to the engine's. ``link_loops.cpp.j2`` has their C++.

Their operands are C++ objects of ``dense.h``, which carry the name of a group or a connection.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from spncn_brian.engine.loops import Key, Loop, Side
from spncn_brian.plan.connections import Connection

#: The index of a weight that places may share, and that within one row or column.
WEIGHT, IN_LINE = "weight", "n"


@dataclass(frozen=True)
class _LinkLoop(Loop):
    template = ("spncn_brian.backends.fast", "link_loops.cpp.j2")


@dataclass(frozen=True)
class Compete(_LinkLoop):
    """Run for a group's neurons, of which those with the widest margins fire in each place."""

    macro = "compete"
    group: str
    winners: Key


@dataclass(frozen=True)
class EachWeight(_LinkLoop):
    """Run for every synapse of a connection."""

    macro = "each_weight"
    connection: Connection
    #: The name of a batch's pending changes, with the number of the sample's buffer for them.
    pending: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class OnSpikeLines(EachWeight):
    """Run for the row, or the column, of each neuron of one side whose spike is on."""

    macro = "on_spike"
    side: Side
    #: The key of the transposed weights, if a column is read from those.
    transposed: Key | None = None


@dataclass(frozen=True)
class RowSums(_LinkLoop):
    """Set a variable to the sum of ``_result`` over each row of a connection."""

    macro = "row_sums"
    connection: Connection
    target: Key
