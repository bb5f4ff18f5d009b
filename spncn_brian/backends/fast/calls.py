"""Turns each operation into a call in C++, and gathers the loops and arguments that it needs."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from spncn_brian.backends.fast.addresses import TOTALS, Addresses, Parameters
from spncn_brian.backends.fast.blocks import RESULTS, tests_as_it_advances
from spncn_brian.backends.fast.link_loops import (
    IN_LINE,
    WEIGHT,
    Compete,
    EachWeight,
    OnSpikeLines,
    RowSums,
)
from spncn_brian.backends.fast.liveness import Kernels
from spncn_brian.backends.fast.routes import index_type
from spncn_brian.backends.fast.strategy import ProductStrategy
from spncn_brian.engine import loops
from spncn_brian.engine.kernel import RESULT, Kernel
from spncn_brian.engine.passes import with_packed_values, without_dead_statements
from spncn_brian.engine.render import render
from spncn_brian.engine.schedule import Task
from spncn_brian.engine.stages import can_be_shared, in_stages
from spncn_brian.plan.operations import (
    BOUNDS,
    Advance,
    Assign,
    Bound,
    Call,
    Copy,
    Fire,
    Mean,
    OnSpike,
    Operation,
    Pathway,
    Reset,
    SparseSum,
    SparseUpdate,
    Statements,
    Sum,
    SumBack,
    Transfer,
    Update,
)
from spncn_brian.plan.plan import Plan


class Calls:
    """Gives the C++ of each operation, and keeps the functions that the engine renders for it.

    Parameters
    ----------
    live
        The keys of the arrays that some result depends on.
    tiled
        The groups that run a few places at a time.
    pending
        The keys of a batch's pending changes, which samples add to through private buffers.
    """

    def __init__(
        self,
        plan: Plan,
        real: np.dtype,
        strategy: ProductStrategy,
        kernels: Kernels,
        live: set[str],
        tiled: Iterable[str],
        pending: list[str],
    ) -> None:
        self.plan, self.strategy, self._kernels, self.live = plan, strategy, kernels, live
        self._dtype, self._tiled, self._pending_keys = real.type, set(tiled), pending
        self.addresses = Addresses(plan)
        #: The name of each function, by its parameters and its body.
        self.functions: dict[tuple[str, str], str] = {}
        # With learning off, a pathway may have fewer statements than the plan's, or none.
        running = {work.queue: work for work in kernels if isinstance(work, Pathway)}
        #: The kernel that reads each queue, which says how its tables must be laid out.
        self.pathways = {
            work.queue: self._pathway_kernel(running.get(work.queue, work))
            for work in plan.pathways
        }
        #: The groups whose neurons are tested place by place.
        self.competing: list[str] = []

    def of(self, operation: Operation) -> str:
        """Return the C++ that does an operation, or "" if no result depends on it."""
        call = self._CALLS[type(operation)](self, operation).strip()
        if not (call and isinstance(operation, Statements) and operation.every > 1):
            return call
        key = self.plan.earlier_steps_for(operation.owner)
        step = f"(step + *{self.addresses.pointer(key, np.int64)})" if key else "step"
        return f"if ({step} % {operation.every} == 0) {call}"

    def _needed(self, operation: Operation, number: int = 0) -> Kernel:
        """Return one of an operation's kernels, with the statements that some result needs."""
        return without_dead_statements(self._kernels[operation][number], self.live, RESULTS)

    def _call(self, owner: str, kernel: Kernel, share: str = "WHOLE") -> str:
        """Render a kernel as a function, unless a like one has been, and call it."""
        if not kernel.writes and RESULT not in kernel.assigned:
            return ""
        parameters = Parameters(self.addresses)
        body = render(kernel, parameters, self._dtype)
        name = f"{kernel.loop.macro}_{len(self.functions)}_of_{owner}"
        name = self.functions.setdefault((parameters.declarations, body), name)
        return f"{name}({parameters.arguments(share)});"

    def _loop(self, owner: str, kernel: Kernel, loop: loops.Loop, /, **indices: str) -> str:
        """Call a kernel in a loop, in which some arrays have other indices."""
        moved = {n: replace(a, index=indices[n]) for n, a in kernel.arrays.items() if n in indices}
        return self._call(
            owner, replace(kernel, loop=loop, variables={**kernel.variables, **moved})
        )

    def _in_shares(self, calls: str, size: str | None = None) -> str:
        """Return a C++ expression that has threads share some calls, if ``size`` is large."""
        least = f", {self.addresses.number(size)}" if size else ""
        return f"in_shares([this](Share share) {{ {calls} }}{least})"

    def _shared_loop(self, owner: str, kernel: Kernel, loop: loops.Loop) -> str:
        """Call a loop over a population or a projection, which threads share if they can."""
        kernel = replace(kernel, loop=loop)
        if not (self.plan.projections and can_be_shared(kernel)):
            return self._call(owner, kernel)
        call = self._call(owner, kernel, "share")
        return call and f"{self._in_shares(call, f'{owner}:size')};"

    def _testing(self, name: str, kernel: Kernel) -> str:
        """Call a pass over a group that finds its spikes."""
        group = self.plan.group(name)
        if group.competition or name in self._tiled:
            # With no competition, a tile has room for all to win.
            winners = f"{name}:winners" if group.competition else f"{name}:size"
            if call := self._loop(name, kernel, Compete(name, winners)):
                self.competing.append(name)
            return call
        loop = loops.Detect(f"{name}:size", f"{name}:found", is_padded=True)
        kernel = replace(kernel, loop=loop)
        if RESULT not in kernel.assigned:
            return ""
        if self.plan.projections and group.role == "population" and can_be_shared(kernel):
            shares = self._in_shares(self._call(name, kernel, "share"), f"{name}:size")
            return f"{name}_.take_found({shares});"
        return f"{self._call(name, kernel)} {name}_.take_found(1);"

    def _for_neurons(self, name: str, kernel: Kernel, neurons: range | None = None) -> str:
        ends = (neurons.start, neurons.stop) if neurons else (f"{name}:first", f"{name}:stop")
        if self.plan.group(name).role == "population":
            return self._shared_loop(name, kernel, loops.EachElement(*ends))
        return self._loop(name, kernel, loops.EachElement(*ends))

    def _advance(self, operation: Advance) -> str:
        name, kernel = operation.owner, self._needed(operation)
        if tests_as_it_advances(self.plan, self.plan.group(name)):
            call = self._testing(name, kernel)
        else:
            call = self._for_neurons(name, kernel)
        if f"{name}.s" in self.live:
            call += f" {name}_.clear_previous({self.addresses.reals(f'{name}.s')});"
        return call

    def _fire(self, operation: Fire) -> str:
        name = operation.owner
        if relay := self.plan.relays.get(name):
            arrived = (
                self.addresses.reals(f"{name}.{relay.arrived}")
                if relay.routes.merges
                else "nullptr"
            )
            deliver = "deliver_to_tile" if name in self._tiled else "deliver"
            calls = [f"{name}_relay.{deliver}(step, {arrived});"]
        else:
            calls = [self._testing(name, self._needed(operation))]
        calls.append(self._loop(name, self._needed(operation, 1), loops.OnEvents(name)))
        sends = [
            f"{self.addresses.queue(pathway.queue)}.send(share);"
            for pathway in self.plan.pathways
            if self.plan.projection(pathway.owner).group(pathway.side) == name
        ]
        if sends:
            shared = self._in_shares(" ".join(sends), f"{name}:size")
            calls.append(f"if (!{name}_.spikes.empty()) {shared};")
        return " ".join(filter(None, calls))

    def _reset(self, operation: Reset) -> str:
        name = operation.owner
        call = self._loop(name, self._needed(operation), loops.OnEvents(name))
        analyses = (*self.strategy.incremental, *self.strategy.pulsed)
        errors = filter(None, (analysis.error or analysis.pulsed for analysis in analyses))
        uneven = {self.plan.variables[e.trace].owner: e.trace for e in errors if not e.additive}
        if name in uneven:
            call = f"{name}_.note_jumps({self.addresses.reals(uneven[name])}, [&] {{ {call} }});"
        if self.plan.group(name).has_wide_spikes:
            call += f" {name}_.collect_pulses({self.addresses.reals(f'{name}.s')});"
        return call

    def _assign(self, operation: Assign) -> str:
        return self._for_neurons(operation.owner, self._needed(operation), operation.neurons)

    def _pathway_kernel(self, pathway: Pathway) -> Kernel:
        plan, projection = self.plan, self.plan.projection(pathway.owner)
        far = loops.other_side(pathway.side)
        loop = loops.Deliver(
            pathway.queue,
            pathway.side,
            index_type(plan, pathway),
            far_ends=projection.index_key(far),
            tiled=projection.group(far),
        )
        kernel = self._needed(pathway) if pathway in self._kernels else Kernel(loop, (), (), {})
        kernel = replace(kernel, loop=loop)
        # With one delay, a source's synapses are in order already. A trial may change any array.
        is_in_order = pathway.side == "pre" and pathway.delay_key in plan.scalars
        if is_in_order or self.strategy.in_one_pass:
            return kernel
        changing = {key for work in plan.operations for key in work.writes(plan)}
        return with_packed_values(kernel, changing | plan.variables.keys() - plan.persistent_keys)

    def of_pathways(self, pathways: Sequence[Pathway]) -> list[str]:
        """Return the C++ of some consecutive pathways, which threads share in a few stages."""
        tasks = [Task(pathway.owner, None, self.pathways[pathway.queue]) for pathway in pathways]
        calls = []
        for stage, of_stage in itertools.groupby(in_stages(tasks), lambda task: task.stage):
            share = "WHOLE" if stage is None else "share"
            text = " ".join(self._call(task.owner, task.work, share) for task in of_stage).strip()
            calls.append(f"{self._in_shares(text)};" if text and stage else text)
        return calls

    def _pairs(self, name: str) -> loops.Pairs:
        ends = (f"{name}.i", f"{name}.j", f"{name}:first_pre", f"{name}:first_post")
        return loops.Pairs(f"{name}:size", *ends)

    def _sparse_update(self, operation: SparseUpdate) -> str:
        name = operation.owner
        return self._shared_loop(
            name, self._needed(operation), loops.EachSynapse(self._pairs(name))
        )

    def _sparse_sum(self, operation: SparseSum) -> str:
        (target,), name, side = operation.writes(self.plan), operation.owner, operation.side
        if target not in self.live:
            return ""
        first, size = f"{name}:first_{side}", f"{name}:size_{side}"
        loop = loops.Sum(self._pairs(name), side, target, self._dtype, first, size, TOTALS)
        call = self._shared_loop(name, self._needed(operation), loop)
        return f"room_for_totals.resize({self.addresses.number(size)}); {call}"

    def _pending(self, kernel: Kernel) -> dict[str, int]:
        """Return the name of a kernel's pending changes, if it has any, with their buffer."""
        arrays = kernel.arrays.items()
        return {
            n: self._pending_keys.index(str(a.key))
            for n, a in arrays
            if a.key in self._pending_keys
        }

    def _update(self, operation: Update) -> str:
        connection, kernel = self.plan.connection(operation.owner), self._needed(operation)
        pending = self._pending(kernel)
        indices = {connection.weight: WEIGHT} | dict.fromkeys(pending, IN_LINE)
        return self._loop(connection.name, kernel, EachWeight(connection, pending), **indices)

    def _on_spike(self, operation: OnSpike) -> str:
        name, connection = operation.owner, self.plan.connection(operation.owner)
        kernel = self._needed(operation)
        pending = self._pending(kernel)
        is_transposed = operation.side != connection.rows and name in self.strategy.read_by_column
        transposed = f"{name}.T" if is_transposed else None
        indices = {connection.weight: IN_LINE if is_transposed else WEIGHT}
        loop = OnSpikeLines(connection, pending, side=operation.side, transposed=transposed)
        call = self._loop(name, kernel, loop, **indices, **dict.fromkeys(pending, IN_LINE))
        if connection.pending:
            return self._unless_tied(name, call)
        learns = operation.plastic and name in self.strategy.changing
        return self._with_notices(name, call, "learned") if learns else call

    def _bound(self, operation: Bound) -> str:
        name = operation.owner
        lower, upper = (self.addresses.number(f"{name}.{bound}") for bound in BOUNDS)
        return self._with_notices(name, f"{name}_.bound({lower}, {upper}, rescale);", "bounded")

    def _transfer(self, operation: Transfer, call: str) -> str:
        """Fill the operation's ``source``, ``target`` and ``group`` into a call."""
        if operation.target not in self.live:
            return ""
        source, target = (
            self.addresses.reals(operation.source),
            self.addresses.reals(operation.target),
        )
        group = self.plan.variables[operation.source].owner
        return call.format(source=source, target=target, group=group)

    def _copy(self, operation: Copy) -> str:
        source, target = map(self.plan.group, (operation.source, operation.target))
        if source.size < target.size:
            return self._transfer(
                operation, f"std::fill_n({{target}}, {target.name}_.size, *{{source}});"
            )
        return self._transfer(operation, "copy({source}, {group}_.size, {target});")

    def _sum_back(self, operation: SumBack) -> str:
        return self._transfer(operation, "{group}_relay.sum_back({source}, {target});")

    def _mean(self, operation: Mean) -> str:
        if operation.over == "all":
            return self._transfer(operation, "mean({source}, {group}_.size, {target});")
        places = self.addresses.number(f"{self.plan.variables[operation.source].owner}:places")
        call = f"mean_over_{operation.over}({{source}}, {{group}}_.size, {{target}}, {places});"
        return self._transfer(operation, call)

    def _sum(self, operation: Sum) -> str:
        name, connection = operation.owner, self.plan.connection(operation.owner)
        into = self.addresses.reals(f"{connection.post}.{operation.target}")
        for analysis in self.strategy.pulsed:
            if analysis.sum == operation:
                error = self.addresses.reals(analysis.link.err)
                return f"{name}_sum.multiply(step, step - origin, {error}, {into});"
        if not self._kernels[operation]:
            factor = self.addresses.reals(f"{connection.pre}.{operation.sparse}")
            if operation in self.strategy.transposed:
                return f"{name}_sum.multiply({factor}, {into});"
            return f"add_columns({name}_, {factor}, {into});"
        loop = RowSums(connection, f"{connection.post}.{operation.target}")
        call = self._loop(name, self._needed(operation), loop, **{connection.weight: WEIGHT})
        if any(analysis.sum == operation for analysis in self.strategy.decaying):
            decay, scale, jump = (
                self.addresses.number(f"{name}:{n}") for n in ("decay", "of_trace", "jump")
            )
            arguments = f"{name}_, step - origin, {decay}, {scale} * {jump}, {into}"
            return f"if (!decay_product({arguments})) {call}"
        return call

    def _hook(self, operation: Call) -> str:
        """Return what follows the return to Python, where any row may have learned."""
        changed = operation.writes(self.plan).intersection(operation.link.matrices)
        return " ".join(f"{name}_.touch_all();" for name in sorted(changed))

    #: What gives the C++ of each kind of operation.
    _CALLS: ClassVar[dict[type, Callable[..., str]]] = {
        Advance: _advance,
        Fire: _fire,
        Reset: _reset,
        SparseUpdate: _sparse_update,
        SparseSum: _sparse_sum,
        Assign: _assign,
        Update: _update,
        OnSpike: _on_spike,
        Sum: _sum,
        Bound: _bound,
        Copy: _copy,
        SumBack: _sum_back,
        Mean: _mean,
        Call: _hook,
    }

    def _unless_tied(self, name: str, call: str) -> str:
        """Make a change of E conditional on E's being another array than W."""
        for link in (
            analysis.link for analysis in self.strategy.linear if name == analysis.link.E and call
        ):
            pending = [f"{key}:total" for key in self.plan.pending_of(link) or ()]
            call = (
                f"if ({' != '.join(map(self.addresses.reals, pending or [link.W, name]))}) {call}"
            )
        return call

    def _with_notices(self, name: str, call: str, event: str) -> str:
        """Follow a change of weights with a notice to each product that depends on them."""
        call = self._unless_tied(name, call)
        for E in (logged.owner for logged in self.strategy.logged):
            if event == "learned" and name == E:
                call += f" {E}_sum.learned();"
            elif event == "bounded" and (
                name == E or any((name, E) == (k.W, k.E) for k in self.plan.links)
            ):
                call += f" {E}_sum.bounded({name}_);"
        # W changes after E, so its notice stands for both.
        links = (analysis.link for analysis in self.strategy.learning if name == analysis.link.W)
        return call + "".join(f" {link.E}_drive.{event}();" for link in links)
