"""Brings event-driven variables up to date before a value that their equations read changes.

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

#: An order within a slot that comes after the decay of pooled variables.
_LAST = 1000


def affected_by(plan: Plan, keys: Collection[str]) -> set[str]:
    """Return the connections whose event-driven variables depend on any of ``keys``."""
    return {name for name, reads in plan.event_driven_reads.items() if not reads.isdisjoint(keys)}


def _updates_until(plan: Plan, connections: Collection[str], step: str) -> list[Statements]:
    """Return the operations that solve event-driven variables up to the expression ``step``."""
    substitution = {"present_step": step}
    updates = []
    for name in sorted(connections):
        for number, work in enumerate(plan.event_driven_updates[name]):
            code = word_substitute(work.code, substitution)
            frozen = work.without_learning and word_substitute(work.without_learning, substitution)
            updates.append(
                replace(work, code=code, without_learning=frozen, name=f"{name}_catch_up_{number}")
            )
    return updates


def catch_up(
    plan: Plan, connections: Collection[str], state: State, scalars: Mapping[str, float], step: int
) -> None:
    """Solve the event-driven variables of some connections up to a step, in place."""
    for work in _updates_until(plan, connections, str(step)):
        between_trials.run_on(plan, work.owner, [work], state, scalars)
        state.drop_derived(work.writes(plan))


def updated_each_step(plan: Plan, connections: Collection[str]) -> Plan:
    """Return a plan that solves some connections' event-driven variables after every step."""
    added = _updates_until(plan, connections, "(step + 1)")
    each_step = (replace(work, slot="after_end", order=_LAST) for work in added)
    return replace(plan, operations=(*plan.operations, *each_step))
