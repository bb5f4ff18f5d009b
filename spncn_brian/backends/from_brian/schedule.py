"""Reads Brian2's clocks, slots and orders, which decide when each object runs."""

import math
from collections import Counter
from collections.abc import Collection, Sequence

from brian2 import BrianObject, Clock, CodeRunner, Group, PoissonInput, second

from spncn_brian.backends.from_brian.kinds import GROUPS, require_brians_methods, whole
from spncn_brian.errors import InputError
from spncn_brian.parts.ordinary.schedule import When, all_slots
from spncn_brian.parts.timing import LONGEST_TRIAL


def _next_step(time: float, dt: float) -> int:
    """Return the step with which a Brian2 clock goes on from a time."""
    return math.ceil(time / dt - Clock.epsilon_dt)


def _is_regular(member: BrianObject) -> bool:
    """Return whether an object is a ``PoissonInput``, or a runner as ``run_regularly`` makes it."""
    return isinstance(member, PoissonInput) or (
        type(member) is CodeRunner
        and member.template == "stateupdate"
        and not (member.override_conditional_write or hasattr(member, "variables"))
    )


class Schedule:
    """The objects of a network in the order in which they run, from the time ``now`` in seconds.

    It records each runner whose time is asked for, so that any other runner can be refused.
    """

    def __init__(self, objects: Collection[BrianObject], slots: Sequence[str], now: float) -> None:
        self._slots, self._now = all_slots(slots), now
        self.objects = sorted(objects, key=lambda o: (self.place(When(o.when, o.order)), o.name))
        clocks = (member.clock for member in objects if isinstance(member, GROUPS))
        steps = Counter(float(clock.dt) for clock in clocks if isinstance(clock, Clock))
        if not steps:
            raise InputError("The network has no neurons with a dt; add a group to it.")
        #: The time step of most groups, in seconds, and the number of the step that comes next.
        self.dt = min(steps, key=lambda dt: (-steps[dt], dt))
        self.step = _next_step(now, self.dt)
        if not 0 <= self.step < LONGEST_TRIAL:
            raise InputError(
                f"The network's time is {now * second}, and a circuit counts at most "
                f"{LONGEST_TRIAL:,} steps; call from_brian earlier."
            )
        # Brian2 breaks a tie by name, so each runner gets an order of its own, with the sign that
        # it had. The odd orders stay free for copies of linked variables.
        self._times: dict[str, When] = {}
        for slot in {member.when for member in objects}:
            within = [o for o in self.objects if o.when == slot and isinstance(o, CodeRunner)]
            first = -sum(member.order < 0 for member in within)
            self._times |= {o.name: When(slot, 2 * n) for n, o in enumerate(within, first)}
        #: A time after all of a step's work.
        self.end = When(self._slots[-1], 2 * len(objects))
        #: The names of the runners that have been read.
        self.taken: set[str] = set()

    def place(self, when: When) -> tuple[int, int]:
        """Return the key that sorts times. The circuit refuses a slot that is unknown."""
        return self._slots.index(when.slot) if when.slot in self._slots else -1, when.order

    def steps_between(self, member: BrianObject) -> int | None:
        """Return an object's dt in time steps, or None if it is no whole number of them."""
        if not isinstance(member.clock, Clock):
            return None
        require_brians_methods(member.clock)
        steps = float(member.clock.dt) / self.dt
        return round(steps) if math.isclose(steps, round(steps), rel_tol=1e-12) else None

    def require_common_clock(self, member: BrianObject) -> None:
        """Refuse an object that does not run in each time step."""
        if self.steps_between(member) != 1:
            raise InputError(
                f"it has a clock of its own, {member.clock.name}; give all neurons and synapses "
                f"the dt of {self.dt * second}"
            )

    def _take(self, runner: CodeRunner) -> When:
        if runner.name not in self._times:
            raise InputError(f"{runner.name} was taken out of it; put that back")
        self.taken.add(runner.name)
        return self._times[runner.name]

    def when(self, runner: CodeRunner) -> When:
        """Return the time of a piece of work that has to run in each step."""
        self.require_common_clock(runner)
        return self._take(runner)

    def regular_runners(self, owner: Group) -> list[CodeRunner]:
        """List the ``run_regularly`` and ``PoissonInput`` objects of a group or of synapses."""
        return [o for o in self.objects if _is_regular(o) and whole(o.group).id == owner.id]

    def when_regular(self, runner: CodeRunner) -> tuple[When, int]:
        """Return the time of a regular operation, and the steps from one run of it to the next."""
        steps = self.steps_between(runner)
        if not steps:
            raise InputError(
                f"{runner.name} must run at even intervals of a whole number of time steps; use "
                "run_regularly with such a dt"
            )
        if _next_step(self._now, steps * self.dt) != math.ceil(self.step / steps):
            raise InputError(
                f"{runner.name} has only just run, so Brian2 would run it again; let the network "
                "run a little further"
            )
        return self._take(runner), steps
