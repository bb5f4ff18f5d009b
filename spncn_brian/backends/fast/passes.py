"""Finds the populations that can run through a whole sample before the others begin.

A sheet that is driven only from below does not fit a core's cache, but a few of its places do.
So each such tile runs through all steps in turn, and its spikes are logged for what lies above.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from spncn_brian.backends.fast.strategy import ProductStrategy
from spncn_brian.plan.plan import Plan


@dataclass(frozen=True)
class Pass:
    """Some populations that go through the steps of a sample together."""

    populations: tuple[str, ...]
    #: If they are a sheet and its patches, which go tile by tile, the weights between them.
    tiled: str | None = None


def passes(plan: Plan, strategy: ProductStrategy) -> Sequence[Pass]:
    """Return the passes of a sample, in order. The last has the populations that no other has."""
    groups = [work.groups(plan) for work in plan.step_operations]

    # The work of projections and populations does not go tile by tile.
    with_own_work = {
        name for work in plan.step_operations if work.name for name in work.groups(plan)
    }

    def is_apart(*names: str) -> bool:
        is_closed = all(group <= {*names} or not group & {*names} for group in groups)
        return is_closed and with_own_work.isdisjoint(names)

    free = {group.name for group in plan.groups if group.role == "input" and is_apart(group.name)}
    ahead: list[Pass] = []
    frozen = [
        analysis.link for analysis in strategy.incremental if analysis not in strategy.learning
    ]
    # One sheet may free the next, so each has as many turns as there are sheets.
    for _, link in itertools.product(
        frozen, frozen if plan.resets and not strategy.in_one_pass else ()
    ):
        done = {name for each in ahead for name in each.populations}
        relay, ends = plan.relays.get(link.lower), (link.upper, link.lower)
        is_sheet = plan.connection(link.W).places > 1 and link.upper not in {*done, *plan.relays}
        if relay and is_sheet and relay.source in free | done and is_apart(*ends):
            if relay.source not in done:
                ahead.append(Pass((relay.source,)))
            ahead.append(Pass(ends, link.W))
    done = {name for each in ahead for name in each.populations}
    return [*ahead, Pass(tuple(group.name for group in plan.groups if group.name not in done))]
