"""Lays out the C++ program of a plan, leaving out all work that no result depends on."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spncn_brian.backends.base import starts_infinite
from spncn_brian.backends.fast.blocks import Blocks
from spncn_brian.backends.fast.calls import Calls
from spncn_brian.backends.fast.liveness import live_arrays, watched_arrays
from spncn_brian.backends.fast.passes import Pass, passes
from spncn_brian.backends.fast.shortcut import LinkAnalysis
from spncn_brian.backends.fast.strategy import ProductStrategy
from spncn_brian.engine.names import c_type, render_formula
from spncn_brian.engine.render import source_of, template
from spncn_brian.engine.runtime import HEADERS
from spncn_brian.language import syntax
from spncn_brian.plan.operations import (
    BOUNDS,
    RESCALE,
    Advance,
    Bound,
    Call,
    GroupOperation,
    Operation,
    Pathway,
    Sum,
    active,
)
from spncn_brian.plan.plan import Plan

_OF_ENGINE = (*HEADERS, "random.h", "random_rows.h")
_HEADERS = (
    *("platform.h", "timetables.h", "dense.h", "sheets.h", "frozen_weights.h"),
    *("partner.h", "reduction.h", "transpose.h", "tracking.h", "divergence.h"),
)


@dataclass(frozen=True)
class Step:
    """One step of a pass."""

    of: Pass
    #: Lists of C++ calls. Between each two of them, the engine returns to Python for a hook.
    stretches: list[list[str]]
    #: The links whose products it updates incrementally.
    incremental: list[LinkAnalysis]


def _integrated(plan: Plan) -> Iterator[str]:
    """Yield the keys of the neurons' differential equations, but for those that start infinite."""
    for group in plan.groups:
        for name in sorted(group.equations.diff_eq_names):
            if not starts_infinite(group.initial.get(name, 0)):
                yield f"{group.name}.{name}"


class Program:
    """The source that simulates a plan, and the order in which it expects its arguments.

    Parameters
    ----------
    wanted
        The neuron variables that are read from outside. Others may be left stale.
    stepwise
        Whether it runs one open trial some steps at a time, and not whole trials.
    """

    def __init__(
        self,
        plan: Plan,
        real: np.dtype,
        learning: bool,
        strategy: ProductStrategy,
        wanted: Iterable[str],
        stepwise: bool = False,
    ) -> None:
        self.plan, self.strategy, self.stepwise = plan, strategy, stepwise
        self.constants, wanted = strategy.constants(), frozenset(wanted)
        # A filtered link needs only the last step's spikes, so a second thread can follow it
        # while the neurons are updated. It takes every other link, to even out the work; sharing
        # a lone link costs more than it saves.
        free = [k for k in strategy.learning if k.error and k.error.filtered and k.error.from_rest]
        self.on_partner = free[::-2] if len(free) > 1 else []
        #: The C++ objects that keep transposes. A partner with no link helps those to catch up.
        self.with_transposes = [f"{analysis.link.E}_drive" for analysis in strategy.learning]
        self.with_transposes += [f"{total.owner}_sum" for total in strategy.logged]
        #: The keys of a batch's pending changes, which samples add to through private buffers.
        self.pending = list(plan.pending) if learning else []
        incremental = [analysis.sum for analysis in strategy.incremental]
        step, close = (
            [operation for operation in active(part, learning) if operation not in incremental]
            for part in (plan.step, plan.trial_end)
        )
        hooks = [work for work in step if isinstance(work, Call)]
        self.has_hooks = bool(hooks)
        wanted = wanted.union(*(hook.reads(plan) for hook in hooks))
        blocks = Blocks(plan, real)
        kernels = {
            work: []
            if isinstance(work, Sum) and work not in strategy.multiplied
            else blocks.of(work)
            for work in (*step, *close)
        }
        self.bounded = [work.owner for work in kernels if isinstance(work, Bound)]
        #: The keys of the parameters that limit the lengths of those connections' rows.
        self.bounds = [f"{name}.{bound}" for name in self.bounded for bound in BOUNDS]
        self.live = live_arrays(plan, strategy, kernels, wanted)
        self.watched = watched_arrays(kernels, self.live, wanted)
        #: The keys of the neurons' variables that are integrated, and so must stay finite.
        self.checked = [key for key in _integrated(plan) if key in self.live]
        self.passes = passes(plan, strategy)
        #: The populations that run through a sample before the others.
        self.ahead = [name for each in self.passes[:-1] for name in each.populations]
        tiled = (name for each in self.passes if each.tiled for name in each.populations)
        self._calls = Calls(plan, real, strategy, kernels, self.live, tiled, self.pending)
        self.arrays, self.scalars = self._calls.addresses.arrays, self._calls.addresses.scalars
        #: The kernel that reads each queue, which says how its tables must be laid out.
        self.pathways = self._calls.pathways
        #: Whether a * b + c may be rounded once. It is quicker, but moves ties away from Brian2's.
        self.fuses = real == np.float32 and "lastspike" not in syntax.names_in(
            *(group.code for group in plan.groups)
        )
        self.source = self._rendered(real, step, close)

    def _rendered(self, real: np.dtype, step: list[Operation], close: list[Operation]) -> str:
        plan, calls = self.plan, self._calls
        headers = [*_HEADERS, "sparse.h"] if plan.projections else [*_HEADERS]
        headers += ["open_trial.h"] if self.stepwise else []
        return template(__package__, "network.cpp.j2").render(
            real=c_type(real.type),
            headers=[
                source_of("spncn_brian.engine", *_OF_ENGINE),
                source_of(__package__, *headers),
            ],
            rescale=render_formula(RESCALE.format(norm="norm"), real.type),
            program=self,
            matrices=plan.per_synapse,
            plan=plan,
            strategy=self.strategy,
            array=self.arrays.__getitem__,
            scalar=calls.addresses.number,
            steps=[self._step(each, step) for each in self.passes],
            close=list(filter(None, map(calls.of, close))),
            calls=calls,
            logs=[
                name for name in self.ahead if any(k.source == name for k in plan.relays.values())
            ],
            fed=[plan.variables[key].owner for key in plan.step_feeds],
        )

    def _step(self, each: Pass, step: Sequence[Operation]) -> Step:
        """Put the calls of one step of a pass in order."""
        plan, names = self.plan, each.populations
        step = [work for work in step if work.groups(plan) <= {*names}]
        incremental = [
            analysis for analysis in self.strategy.incremental if analysis.link.upper in names
        ]
        advance = {
            analysis: f"{analysis.link.E}_drive.advance(step - origin);" for analysis in incremental
        }
        shared = " ".join(
            advance.pop(analysis) for analysis in self.on_partner if analysis in incremental
        )
        # The groups of the links begin their step together, and the drives move on once all have
        # ended it, as neurons must see the drive from before this step's spikes.
        ends = {name for link in plan.links for name in (link.upper, link.lower, link.predicts)}
        linked = [n for n in names if n in ends or plan.group(n).role != "population"]
        theirs = [
            work for work in step if isinstance(work, GroupOperation) and work.owner in linked
        ]
        calls: list[str] = []
        stretches = [calls]
        pathways: list[Pathway] = []
        for work, following in itertools.zip_longest(step, step[1:]):
            if isinstance(work, Pathway):
                pathways.append(work)
                if not isinstance(following, Pathway):
                    calls += self._calls.of_pathways(pathways)
                    pathways = []
                continue
            if isinstance(work, Call):
                calls = []
                stretches.append(calls)
            elif work in theirs[:1]:
                calls += [f"{name}_.next_step();" for name in linked]
                calls += [f"partner.offer([this] {{ {shared} }});"] if shared else []
            elif isinstance(work, Advance) and work.owner not in linked:
                calls.append(f"{work.owner}_.next_step();")
            calls.append(self._calls.of(work))
            if work in theirs[-1:]:
                calls += [*advance.values(), "partner.finish();" if shared else ""]
        if each is self.passes[-1]:
            calls += [f"queue{number}.next_step();" for number in range(len(plan.pathways))]
        return Step(each, [list(filter(None, calls)) for calls in stretches], incremental)
