"""How each product of weights and errors is had: followed, added up from spikes, or multiplied."""

from dataclasses import dataclass

from spncn_brian.backends.base import active
from spncn_brian.backends.fast.algebra import written
from spncn_brian.backends.fast.shortcut import Constant, Reading, Scalars, readings
from spncn_brian.network.language import names_in
from spncn_brian.network.plan import Bound, OnSpike, Plan, Sum, Update


@dataclass(frozen=True)
class Methods:
    """The choices for one kind of job. Two jobs with equal choices can share a program."""

    #: The projections whose weights change, and those of them that no transposed copy can follow.
    changing: frozenset[str]
    by_column: frozenset[str]
    #: The projections whose weights stand still, and are read column by column.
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

    @property
    def transposed(self) -> list[Sum]:
        """The sums that add up a few rows of a transposed copy of their matrix."""
        sparse = [one for one in self.sparse if one.projection not in self.by_column]
        return sparse + [reading.sum for reading in self.pulsed]

    @property
    def logged(self) -> list[Sum]:
        """Those of them whose copy must follow weights that learn."""
        return [one for one in self.transposed if one.projection in self.changing]

    @property
    def learning(self) -> list[Reading]:
        """The followed links whose weights learn meanwhile."""
        return [one for one in self.followed if one.link.W in self.changing]

    def constants(self) -> dict[str, Constant]:
        """What the program needs to know of the equations, under names like a parameter's."""
        found: dict[str, Constant] = {}
        for reading in (*self.followed, *self.pulsed, *self.decaying):
            for part in filter(None, (reading.error, reading.pulsed, reading.rule)):
                fields = vars(part).items()
                found |= {f"{reading.link.E}:{n}": v for n, v in fields if isinstance(v, Constant)}
        return found


def choose_methods(plan: Plan, scalars: Scalars, learning: bool) -> Methods:
    """The quickest exact method for each sum of a plan."""
    changing, by_column, read_by_column = set(), set(), set()
    for operation in active((*plan.before, *plan.after, *plan.close), learning):
        if isinstance(operation, Bound):
            changing.add(operation.projection)
        elif isinstance(operation, OnSpike | Update):
            projection = plan.projection(operation.projection)
            is_across = isinstance(operation, OnSpike) and operation.side != projection.rows
            if projection.batched and is_across and projection.weight in names_in(operation.code):
                read_by_column.add(projection.name)
            if projection.weight in written(operation.code):
                changing.add(projection.name)
                if getattr(operation, "side", None) != projection.rows:
                    by_column.add(projection.name)
    by_column |= {name for name in changing if plan.projection(name).places > 1}
    links = readings(plan, scalars)
    is_dense = {k: plan.projection(k.link.W).places == 1 for k in links}
    followed = [
        k
        for k in links
        if k.error and ((k.rule and is_dense[k]) or not {k.link.W, k.link.E} & changing)
    ]
    pulsed = [k for k in links if k.pulsed and is_dense[k] and k.link.E not in by_column]
    sums = [one for one in plan.before if isinstance(one, Sum)]
    sums = [one for one in sums if one not in [reading.sum for reading in (*followed, *pulsed)]]
    multiplied = [one for one in sums if not one.sparse]
    decaying = [
        k
        for k in links
        if k.sum in multiplied and k.link.E not in by_column and is_dense[k]
        if k.error and k.error.filtered and k.error.additive
    ]
    return Methods(
        frozenset(changing),
        frozenset(by_column),
        frozenset(read_by_column),
        tuple(followed),
        tuple(one for one in sums if one.sparse),
        tuple(pulsed),
        tuple(decaying),
        tuple(reading for reading in links if reading.rule),
        tuple(multiplied),
    )
