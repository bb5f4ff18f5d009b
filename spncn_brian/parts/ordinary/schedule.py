"""Brian2's slots and orders, which decide when in a time step each operation runs."""

import numbers
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from brian2 import Quantity

from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.language.specification import ReadOnly, Specification
from spncn_brian.language.values import QuantityLike, from_arguments, optional_positive, table

#: Brian2's usual order of the slots.
SCHEDULE = ("start", "groups", "thresholds", "synapses", "resets", "end")
_IN_ORDER = [slot for slot in SCHEDULE if slot != "synapses"]


class When(NamedTuple):
    """A slot, and the order within it."""

    slot: str
    order: int = 0


#: The default slot and order of each operation, by Brian2's name for it.
USUAL_TIMES = {
    "reads": When("before_start", -1),
    "subexpression_updater": When("before_start"),
    "summed": When("groups", -1),
    "state_updater": When("groups"),
    "thresholder": When("thresholds"),
    "pre": When("synapses", -1),
    "post": When("synapses", 1),
    "resetter": When("resets"),
}


def all_slots(schedule: Sequence[str]) -> list[str]:
    """Return the slots in order, each with its ``before_`` and its ``after_`` slot."""
    return [f"{prefix}{slot}" for slot in schedule for prefix in ("before_", "", "after_")]


def checked_schedule(schedule: object) -> tuple[str, ...]:
    """Check a schedule: Brian2's slots in a possible order, perhaps with others between."""
    slots = list(schedule) if isinstance(schedule, list | tuple) else []
    for slot in slots:
        syntax.checked_name("A slot of schedule", slot)
    is_whole = "synapses" in slots and len(set(slots)) == len(slots)
    if not is_whole or [slot for slot in slots if slot in _IN_ORDER] != _IN_ORDER:
        raise InputError(
            f"schedule is {schedule!r}; list {', '.join(_IN_ORDER)} in this order, with synapses "
            "anywhere among them."
        )
    return tuple(slots)


def _checked_when(what: str, slot: object, order: object) -> When:
    if isinstance(order, bool) or not isinstance(order, numbers.Integral):
        raise InputError(f"The order of {what} is {order!r}; it must be a whole number.")
    return When(syntax.checked_name(f"The slot of {what}", slot), int(order))


def checked_times(when: object, pieces: Sequence[str]) -> Mapping[str, When] | None:
    """Check a ``when``: a slot, or a slot and an order, for some of a part's operations."""
    times = {}
    for piece, given in table("when", when or {}, pieces).items():
        is_pair = isinstance(given, list | tuple) and len(given) == 2
        slot, order = given if is_pair else (given, 0)
        times[piece] = _checked_when(piece, slot, order)
    return ReadOnly(times) if times else None


class Regular(Specification):
    """The arguments of Brian2's ``run_regularly``, and a subgroup such as ``"[:320]"``."""

    code: str
    dt: Quantity | None
    when: str
    order: int
    subgroup: str | None

    def __init__(
        self,
        code: str,
        dt: QuantityLike | None = None,
        when: str = "start",
        order: int = 0,
        subgroup: str | None = None,
    ) -> None:
        slot, order = _checked_when("run_regularly", when, order)
        self._set(
            code=syntax.without_comments("run_regularly", code),
            dt=optional_positive("The dt of run_regularly", dt, "ms"),
            when=slot,
            order=order,
            subgroup=subgroup or None,
        )


def checked_regulars(given: object) -> tuple[Regular, ...]:
    """Check one regular operation or a list of them. Each is its code, or a table of arguments."""
    if not isinstance(given, list | tuple):
        given = [given] if given else []
    regulars = []
    for entry in given:
        if isinstance(entry, str):
            entry = Regular(entry)
        elif not isinstance(entry, Regular):
            entry = from_arguments("run_regularly", Regular, entry)
        regulars.append(entry)
    return tuple(regulars)
