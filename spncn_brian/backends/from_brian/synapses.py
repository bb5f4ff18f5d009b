"""Brian2's ``Synapses`` as projections."""

from collections.abc import Sequence

import numpy as np
from brian2 import Group, Synapses, second
from brian2.synapses.synapses import SynapticPathway

from spncn_brian.backends.from_brian.objects import (
    Reader,
    as_end,
    chosen_method,
    names_read,
    split_values,
    substituted,
    with_unit,
)
from spncn_brian.errors import InputError
from spncn_brian.language import syntax
from spncn_brian.language.values import unit_name
from spncn_brian.parts.ordinary.projections import Projection


def _indices(synapses: Synapses, side: str, end: Group) -> np.ndarray:
    try:
        indices = synapses.variables[f"_synaptic_{side}"].get_value() - getattr(end, "start", 0)
    except NotImplementedError:
        raise InputError("its pairs exist only once it has run; leave set_device out") from None
    indices.flags.writeable = False  # It is ours alone, and so need not be copied again.
    return indices


def from_synapses(reader: Reader, synapses: Synapses, learned: Sequence[str]) -> Projection:
    """A projection with the same strings, pairs, delays and present values."""
    if not synapses._connect_called:
        raise InputError("it was never connected; call its connect")
    equations = dict(synapses.equations) | dict(synapses.event_driven or {})
    if any("linked" in equation.flags for equation in equations.values()):
        raise InputError("it has a linked variable; read that with _pre or _post, or use reads")
    pathways = [pathway for pathway in synapses._pathways if pathway.active]
    if event := min({pathway.event for pathway in pathways} - {"spike"}, default=None):
        raise InputError(f"it answers an event {event!r}; only spikes are known")
    connect = {
        "i": _indices(synapses, "pre", synapses.source),
        "j": _indices(synapses, "post", synapses.target),
    }
    sums = {name: updater for name, updater in synapses.summed_updaters.items() if updater.active}
    regulars = reader.regulars(synapses, filter(None, [synapses.subexpression_updater]))
    kept, initial, parameters = split_values(synapses, equations.values(), regulars)
    model = [syntax.equation_text(kept)]
    terms = {name: " ".join(updater.expression.code.split()) for name, updater in sums.items()}
    for name, term in terms.items():
        model.append(f"{name} = {term} : {unit_name(sums[name].target_var.dim)} (summed)")
    code = [
        *terms.values(),
        *(p.code for p in pathways),
        *(regular["code"] for regular in regulars),
    ]
    read = names_read(kept, *code)
    values, texts = reader.outside(synapses, read)
    when = {pathway.objname: reader.when(pathway) for pathway in pathways}
    when |= {name: reader.when(updater) for name, updater in sums.items()}
    if synapses.state_updater:
        when["state_updater"] = reader.when(synapses.state_updater)
    on_pre, on_post = (
        {p.objname: substituted(p.code, texts) for p in pathways if p.prepost == side}
        for side in ("pre", "post")
    )
    delays = {pathway.objname: pathway._delays.get_value() for pathway in pathways}
    return Projection(
        as_end(synapses.source),
        as_end(synapses.target),
        name=synapses.name,
        model=substituted("\n".join(model), texts),
        on_pre=on_pre,
        on_post=on_post,
        connect=connect if len(connect["i"]) else [],
        delay={name: with_unit(delay, second.dim) for name, delay in delays.items() if delay.any()},
        parameters=values | {name: value for name, value in parameters.items() if name in read},
        initial=initial,
        learned=learned or None,
        method=chosen_method(reader, synapses),
        run_regularly=substituted(regulars, texts),
        when=when,
    )


def spikes_in_flight(pathway: SynapticPathway, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """The neuron of each spike in a pathway's queue, and the steps since it was fired."""
    offset, slots = pathway.queue._full_state()
    waits = np.repeat((np.arange(len(slots)) - offset) % max(len(slots), 1), list(map(len, slots)))
    synapses = np.concatenate([np.empty(0), *slots]).astype(int)
    sources = pathway.synapse_sources.get_value()
    lags = np.broadcast_to(pathway._delays.get_value() / dt + 0.5, sources.shape)
    return sources[synapses] - pathway.spikes_start, lags[synapses].astype(int) - waits
