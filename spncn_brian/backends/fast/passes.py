"""Finds the populations that can run through a whole sample before the others begin.

A sheet that is driven only from below does not fit a core's cache, but a few of its places do.
So each such tile runs through all steps in turn, and its spikes are logged for what lies above.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from spncn_brian.backends.fast.methods import Methods
from spncn_brian.network.plan import Assign, Call, Copy, Mean, Operation, Plan, SumBack


@dataclass(frozen=True)
class Pass:
    """Some populations that go through the steps of a sample together."""

    populations: tuple[str, ...]
    #: If they are a sheet and its patches, which go tile by tile, the weights between them.
    tiled: str | None = None


def touched_by(plan: Plan, operation: Operation) -> set[str]:
    """The populations that an operation reads or changes."""
    match operation:
        case Assign(population=name):
            return {name}
        case Copy() | Mean() | SumBack():
            return {name.partition(".")[0] for name in (operation.source, operation.target)}
        case Call(link=link):
            return {link.upper, link.lower}
    projection = plan.projection(vars(operation)["projection"])
    return {projection.pre, projection.post}


def passes(plan: Plan, methods: Methods) -> Sequence[Pass]:
    """The passes of a sample, in order. The last has all populations that no other has."""
    groups = [touched_by(plan, one) for one in (*plan.before, *plan.after)]

    def is_apart(*names: str) -> bool:
        return all(group <= {*names} or not group & {*names} for group in groups)

    free = {one.name for one in plan.populations if one.role == "input" and is_apart(one.name)}
    ahead: list[Pass] = []
    standing = [one.link for one in methods.followed if one not in methods.learning]
    for link in standing * len(standing) if plan.resets else ():
        done = {name for each in ahead for name in each.populations}
        relay, ends = plan.relays.get(link.lower), (link.upper, link.lower)
        is_sheet = plan.projection(link.W).places > 1 and link.upper not in {*done, *plan.relays}
        if relay and is_sheet and relay.source in free | done and is_apart(*ends):
            ahead += [Pass((relay.source,))] * (relay.source not in done) + [Pass(ends, link.W)]
    done = {name for each in ahead for name in each.populations}
    return [*ahead, Pass(tuple(one.name for one in plan.populations if one.name not in done))]
