"""Brings event-driven variables up to date when something that their equations read changes.

They are solved only at a spike, over all the time since the last one. Without this, a new time
constant would act on time that has already passed, and a passing one would not act at all.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

from brian2.utils.stringtools import word_substitute

from spncn_brian.backends import between_trials
from spncn_brian.plan.operations import Statements
from spncn_brian.plan.plan import Plan
from spncn_brian.plan.state import State

#: After the decay of the variables that neurons hold for their synapses.
_LAST = 1000


def affected_by(plan: Plan, keys: Collection[str]) -> set[str]:
    """The connections whose event-driven variables depend on any of some variables."""
    return {name for name, reads in plan.event_driven_reads.items() if not reads.isdisjoint(keys)}


def _up_to(plan: Plan, connections: Collection[str], step: str) -> list[Statements]:
    def spelled(code: str) -> str:
        return word_substitute(code, {"present_step": step})

    return [
        replace(
            work,
            code=spelled(work.code),
            without_learning=work.without_learning and spelled(work.without_learning),
            name=f"{name}_catch_up_{number}",
        )
        for name in sorted(connections)
        for number, work in enumerate(plan.event_driven_updates[name])
    ]


def catch_up(
    plan: Plan, connections: Collection[str], state: State, scalars: Mapping[str, float], step: int
) -> None:
    """Solve the event-driven variables of some connections up to a step, in place."""
    for work in _up_to(plan, connections, str(step)):
        between_trials.run_on(plan, work.owner, [work], state, scalars)
        state.drop_derived(work.writes(plan))


def stepped(plan: Plan, connections: Collection[str]) -> Plan:
    """The plan in which some connections catch up at the end of every step."""
    added = _up_to(plan, connections, "(step + 1)")
    each_step = (replace(work, slot="after_end", order=_LAST) for work in added)
    return replace(plan, operations=(*plan.operations, *each_step))
