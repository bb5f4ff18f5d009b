"""Tests a group's threshold in the pass that updates it, where the result is the same."""

from dataclasses import replace
from weakref import WeakKeyDictionary

from brian2.utils.stringtools import word_substitute

from spncn_brian.engine.calls import Routine
from spncn_brian.engine.kernel import RESULT, Array, Kernel, Statement
from spncn_brian.engine.loops import Detect, EachElement
from spncn_brian.engine.schedule import Task

_joined: WeakKeyDictionary[Kernel, WeakKeyDictionary[Kernel, Kernel]] = WeakKeyDictionary()


def _join(update: Kernel, test: Kernel) -> Kernel:
    known = {variable: name for name, variable in update.variables.items()}
    names = {name: f"_then_{name}" for name in (*test.variables, *test.assigned)} | {RESULT: RESULT}
    for name, variable in test.variables.items():
        # An index may have the same name in both, and yet be another variable.
        is_indirect = isinstance(variable, Array) and variable.index in test.variables
        if variable in known and not is_indirect:
            names[name] = known[variable]
    variables = dict(update.variables)
    for name, variable in test.variables.items():
        if isinstance(variable, Array):
            variable = replace(variable, index=names.get(variable.index, variable.index))
        variables.setdefault(names[name], variable)
    scalar, vector = (
        tuple(
            Statement(names[line.target], word_substitute(line.expression, names), line.dtype)
            for line in statements
        )
        for statements in (test.scalar, test.vector)
    )
    return Kernel(test.loop, update.scalar + scalar, update.vector + vector, variables)


def _fused(update: Kernel, test: Kernel) -> Kernel:
    """Return both kernels as one, which is the same object in every run."""
    of_update = _joined.setdefault(update, WeakKeyDictionary())
    if test not in of_update:
        of_update[test] = _join(update, test)
    return of_update[test]


def _update_before(earlier: list[Task], test: Kernel, loop: Detect) -> Task | None:
    """Find the update of a threshold's group, if nothing after it bears on the threshold."""
    for task in reversed(earlier):
        work = task.work
        if not isinstance(work, Kernel | Routine):
            return None
        if loop.events in (*work.reads, getattr(getattr(work, "loop", None), "events", None)):
            return None
        if isinstance(work, Kernel) and work.loop == EachElement(0, loop.size):
            writes_shared = any(line.target in work.arrays for line in work.scalar)
            if work.writes & test.reads:
                return task if work.is_parallel and not writes_shared else None
        elif work.writes & test.reads:
            return None
    return None


def fuse_thresholds(tasks: list[Task]) -> list[Task]:
    """Return a step's tasks, with each threshold moved into its group's update if it can be."""
    kept: list[Task] = []
    for task in tasks:
        test = task.work
        if isinstance(test, Kernel) and isinstance(test.loop, Detect) and test.is_parallel:
            update = _update_before(kept, test, test.loop)
            if update and update.clock is task.clock and _fused(update.work, test).is_parallel:
                update.work = _fused(update.work, test)
                continue
        kept.append(task)
    return kept
