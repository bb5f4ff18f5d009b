"""Finds the arrays that some result depends on. Work on any other is left out."""

from collections.abc import Mapping

from spncn_brian.backends.fast.blocks import RESULTS
from spncn_brian.backends.fast.strategy import ProductStrategy
from spncn_brian.engine.kernel import Kernel
from spncn_brian.engine.passes import without_dead_statements
from spncn_brian.plan.operations import GroupOperation, Operation, Transfer
from spncn_brian.plan.plan import Plan

Kernels = Mapping[Operation, list[Kernel]]


def _read_by_the_headers(plan: Plan, strategy: ProductStrategy) -> set[str]:
    live = {f"{plan.connection(total.owner).pre}.{total.sparse}" for total in strategy.sparse}
    live |= {
        f"{name}.{relay.arrived}" for name, relay in plan.relays.items() if relay.routes.merges
    }
    for group in plan.groups:
        if group.has_wide_spikes:
            live |= {f"{group.name}.s", f"{group.name}.{group.pulse}"}
    for analysis in strategy.pulsed:
        assert analysis.pulsed
        live |= {analysis.link.err, analysis.pulsed.trace, analysis.pulsed.pulse}
    for analysis in strategy.incremental:
        error = analysis.error
        assert error
        if analysis in strategy.learning or not error.from_rest:
            live |= {error.err, error.trace}
        elif not error.additive:
            live.add(error.trace)
    return live


def _read(kernels: Kernels, live: set[str]) -> set[str]:
    found = {
        str(key)
        for of_work in kernels.values()
        for kernel in of_work
        for key in without_dead_statements(kernel, live, RESULTS).reads
    }
    return found | {w.source for w in kernels if isinstance(w, Transfer) and w.target in live}


def live_arrays(
    plan: Plan, strategy: ProductStrategy, kernels: Kernels, wanted: frozenset[str]
) -> set[str]:
    """Return the keys of the wanted arrays, of the persistent ones, and of all that these need."""
    live = {*wanted, *plan.persistent_keys, *_read_by_the_headers(plan, strategy)}
    for group in plan.groups:
        live |= {f"{group.name}.{name}" for name in (group.kept if plan.resets else group.arrays)}
    for projection in plan.projections:
        live |= {f"{projection.name}.{name}" for name in projection.arrays}
    while not (found := _read(kernels, live)) <= live:
        live |= found
    return live


def watched_arrays(kernels: Kernels, live: set[str], wanted: frozenset[str]) -> set[str]:
    """Return the keys of the arrays that are read outside the neurons' own updates and resets."""
    others = {
        work: found for work, found in kernels.items() if not isinstance(work, GroupOperation)
    }
    return _read(others, live) | wanted
