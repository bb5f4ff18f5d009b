"""Chooses how to compute each E @ err: incrementally, from sparse spikes, or in full."""

from dataclasses import dataclass
from functools import lru_cache

from spncn_brian.backends.base import Scalars
from spncn_brian.backends.fast.shortcut import Constant, LinkAnalysis, analyse_links
from spncn_brian.backends.hooks import hooks_of
from spncn_brian.plan.operations import Bound, Sum, active
from spncn_brian.plan.plan import Plan


@dataclass(frozen=True)
class ProductStrategy:
    """How one kind of job computes its products. Jobs with equal strategies share a program."""

    #: The connections whose weights change, and those of them that no transposed copy can follow.
    changing: frozenset[str]
    by_column: frozenset[str]
    #: The connections whose weights are frozen, and are read column by column.
    read_by_column: frozenset[str]
    #: The links whose E @ err is updated at each spike, and never computed in full.
    incremental: tuple[LinkAnalysis, ...]
    #: The sums over a few active neurons.
    sparse: tuple[Sum, ...]
    #: The links whose error is a trace less the spikes of prediction neurons.
    pulsed: tuple[LinkAnalysis, ...]
    #: The links whose product is computed in full, but only in the steps after an upper spike.
    decaying: tuple[LinkAnalysis, ...]
    #: The links with a `LinearRule`. Their W and E may be one array, if both learn alike.
    linear: tuple[LinkAnalysis, ...]
    #: The sums that are computed in full.
    multiplied: tuple[Sum, ...]
    #: Whether all groups must keep in step, as trials change variables or a hook looks at them.
    in_one_pass: bool

    @property
    def transposed(self) -> list[Sum]:
        """The sums that add up a few rows of a transposed copy of their matrix."""
        sparse = [total for total in self.sparse if total.owner not in self.by_column]
        return sparse + [analysis.sum for analysis in self.pulsed]

    @property
    def logged(self) -> list[Sum]:
        """The transposed sums whose weights learn, so that their copy must be kept up to date."""
        return [total for total in self.transposed if total.owner in self.changing]

    @property
    def learning(self) -> list[LinkAnalysis]:
        """The incremental links whose weights learn."""
        return [analysis for analysis in self.incremental if analysis.link.W in self.changing]

    def constants(self) -> dict[str, Constant]:
        """Return the constants of the equations that the program needs, named like parameters."""
        found: dict[str, Constant] = {}
        for analysis in (*self.incremental, *self.pulsed, *self.decaying):
            for part in filter(None, (analysis.error, analysis.pulsed, analysis.rule)):
                fields = vars(part).items()
                found |= {f"{analysis.link.E}:{n}": v for n, v in fields if isinstance(v, Constant)}
        return found


@lru_cache(maxsize=64)
def _uses_of_weights(plan: Plan, learning: bool) -> tuple[set[str], set[str], set[str]]:
    """Return the connections that change, that change by column, and that are read by column."""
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


def choose_strategy(
    plan: Plan, scalars: Scalars, learning: bool, changed: frozenset[str] = frozenset()
) -> ProductStrategy:
    """Choose the quickest exact way to compute each sum, if trials change the keys ``changed``."""
    changing, by_column, read_by_column = _uses_of_weights(plan, learning)
    incremental, pulsed, decaying = [], [], []
    links = analyse_links(plan, scalars)
    links = (
        tuple(analysis.with_changes_to(changed, plan) for analysis in links) if changed else links
    )
    for analysis in links:
        link, error = analysis.link, analysis.error
        is_dense = plan.connection(link.W).places == 1
        has_columns = is_dense and link.E not in by_column
        if error and ((analysis.rule and is_dense) or not changing.intersection(link.matrices)):
            incremental.append(analysis)
        elif analysis.pulsed and has_columns:
            pulsed.append(analysis)
        elif error and error.filtered and error.additive and has_columns:
            decaying.append(analysis)
    shortcuts = [analysis.sum for analysis in (*incremental, *pulsed)]
    sums = [
        work for work in plan.step_operations if isinstance(work, Sum) and work not in shortcuts
    ]
    return ProductStrategy(
        frozenset(changing),
        frozenset(by_column),
        frozenset(read_by_column),
        tuple(incremental),
        tuple(work for work in sums if work.sparse),
        tuple(pulsed),
        tuple(decaying),
        tuple(analysis for analysis in links if analysis.rule),
        tuple(work for work in sums if not work.sparse),
        bool(changed or (learning and hooks_of(plan))),
    )
