"""How each product of weights and errors is had: followed, added up from spikes, or multiplied."""

from dataclasses import dataclass
from functools import lru_cache

from spncn_brian.backends.base import Scalars
from spncn_brian.backends.fast.shortcut import Constant, Reading, readings
from spncn_brian.backends.hooks import hooks_of
from spncn_brian.plan.operations import Bound, Sum, active
from spncn_brian.plan.plan import Plan


@dataclass(frozen=True)
class Methods:
    """The choices for one kind of job. Two jobs with equal choices can share a program."""

    #: The connections whose weights change, and those of them that no transposed copy can follow.
    changing: frozenset[str]
    by_column: frozenset[str]
    #: The connections whose weights stand still, and are read column by column.
    read_by_column: frozenset[str]
    #: The links whose E.err is followed spike by spike, and never multiplied out.
    followed: tuple[Reading, ...]
    #: The sums over a few active neurons.
    sparse: tuple[Sum, ...]
    #: The links whose error is a trace less the spikes of prediction neurons.
    pulsed: tuple[Reading, ...]
    #: The links that are multiplied out, but only in the steps after an upper spike.
    decaying: tuple[Reading, ...]
    #: The links whose W and E may be one array, if their rates are equal.
    plain: tuple[Reading, ...]
    multiplied: tuple[Sum, ...]
    #: Whether all groups must keep in step, as trials change variables or a hook looks at them.
    in_one_pass: bool

    @property
    def transposed(self) -> list[Sum]:
        """The sums that add up a few rows of a transposed copy of their matrix."""
        sparse = [reading for reading in self.sparse if reading.owner not in self.by_column]
        return sparse + [reading.sum for reading in self.pulsed]

    @property
    def logged(self) -> list[Sum]:
        """Those of them whose copy must follow weights that learn."""
        return [total for total in self.transposed if total.owner in self.changing]

    @property
    def learning(self) -> list[Reading]:
        """The followed links whose weights learn meanwhile."""
        return [reading for reading in self.followed if reading.link.W in self.changing]

    def constants(self) -> dict[str, Constant]:
        """What the program needs to know of the equations, under names like a parameter's."""
        found: dict[str, Constant] = {}
        for reading in (*self.followed, *self.pulsed, *self.decaying):
            for part in filter(None, (reading.error, reading.pulsed, reading.rule)):
                fields = vars(part).items()
                found |= {f"{reading.link.E}:{n}": v for n, v in fields if isinstance(v, Constant)}
        return found


@lru_cache(maxsize=64)
def _uses_of_weights(plan: Plan, learning: bool) -> tuple[set[str], set[str], set[str]]:
    """The first three fields of `Methods`."""
    changing, by_column, read_by_column = set(), set(), set()
    for work in active((*plan.step_operations, *plan.trial_end), learning):
        for matrix in plan.connections:
            # The bound rescales whole rows, as code for the spikes on the side of the rows does.
            side = matrix.rows if isinstance(work, Bound) else getattr(work, "side", None)
            if matrix.name in work.writes(plan):
                changing.add(matrix.name)
                if side != matrix.rows or matrix.places > 1:
                    by_column.add(matrix.name)
            if matrix.batched and side == matrix.columns and matrix.name in work.reads(plan):
                read_by_column.add(matrix.name)
    return changing, by_column, read_by_column


def choose_methods(
    plan: Plan, scalars: Scalars, learning: bool, changed: frozenset[str] = frozenset()
) -> Methods:
    """The quickest exact method for each sum of a plan, in whose trials some keys are changed."""
    changing, by_column, read_by_column = _uses_of_weights(plan, learning)
    followed, pulsed, decaying = [], [], []
    links = readings(plan, scalars)
    links = tuple(reading.despite(changed, plan) for reading in links) if changed else links
    for reading in links:
        link, error = reading.link, reading.error
        is_dense = plan.connection(link.W).places == 1
        has_columns = is_dense and link.E not in by_column
        if error and ((reading.rule and is_dense) or not changing.intersection(link.matrices)):
            followed.append(reading)
        elif reading.pulsed and has_columns:
            pulsed.append(reading)
        elif error and error.filtered and error.additive and has_columns:
            decaying.append(reading)
    shortcuts = [reading.sum for reading in (*followed, *pulsed)]
    sums = [
        work for work in plan.step_operations if isinstance(work, Sum) and work not in shortcuts
    ]
    return Methods(
        frozenset(changing),
        frozenset(by_column),
        frozenset(read_by_column),
        tuple(followed),
        tuple(work for work in sums if work.sparse),
        tuple(pulsed),
        tuple(decaying),
        tuple(reading for reading in links if reading.rule),
        tuple(work for work in sums if not work.sparse),
        bool(changed or (learning and hooks_of(plan))),
    )
