"""A circuit from a Brian2 script."""

from collections.abc import Sequence

import brian2
from brian2 import ms, second
from brian2.core.magic import collect
from brian2.core.namespace import get_local_namespace
from numpy.typing import DTypeLike

from spncn_brian.backends.from_brian.network import Imported
from spncn_brian.errors import InputError
from spncn_brian.language.values import Settings, table
from spncn_brian.model.circuit import Circuit
from spncn_brian.parts.timing import Timing


def from_brian(
    network: brian2.Network | None = None,
    namespace: Settings | None = None,
    *,
    learned: Sequence[str] = (),
    dtype: DTypeLike | None = None,
    backend: str = "fast",
    seed: int = 0,
) -> Circuit:
    """A circuit with the neurons and the synapses of a Brian2 network, as they stand.

    It has the network's names, values, connections, schedule and time, and ``between="silence"``.
    Monitors are passed over, and the network does not change. Whatever cannot be taken is refused
    by name, in one message.

    Parameters
    ----------
    network : brian2.Network, optional
        By default the objects that Brian2's ``run`` would find here.
    namespace : dict, optional
        The names that the strings take from outside; by default the variables here, as for ``run``.
    learned : list of str
        The synaptic variables that stand still with learning off, such as ``"plastic.w"``.
    dtype, backend, seed
        As for `Circuit`. The seed fixes the noise, which is not Brian2's own.

    Examples
    --------
    >>> cells = brian2.NeuronGroup(
    ...     10, "dv/dt = (2 - v) / (10*ms) : 1", threshold="v > 1", reset="v = 0", name="cells"
    ... )
    >>> from_brian(brian2.Network(cells), backend="numpy").variables[0]
    'cells.v'
    """
    namespace = get_local_namespace(level=1) if namespace is None else table("namespace", namespace)
    if network is None or network is brian2.magic_network:
        network, objects = brian2.magic_network, collect(level=1)
        # As in `run`, time goes on only if these objects have run together before.
        now = network.t_ if any(member._network == network.id for member in objects) else 0.0
    elif isinstance(network, brian2.Network):
        objects, now = network.objects, network.t_
    else:
        raise InputError(
            f"from_brian takes a brian2.Network, and not {network!r}; put that in one."
        )
    learned = [learned] if isinstance(learned, str) else learned
    imported = Imported(objects, network.schedule, now, namespace, learned)
    dt, usual = imported.dt * second, Timing()
    steps = min(max(round(float(usual.stimulus / dt)), 1), 2**23)
    circuit = Circuit(
        imported.parts,
        dt=dt,
        stimulus=usual.stimulus if abs(steps * dt - usual.stimulus) < 1e-12 * ms else steps * dt,
        tau_trace=max(usual.tau_trace, dt),
        between="silence",
        schedule=network.schedule,
        seed=seed,
        backend=backend,
        dtype=dtype,
    )
    for name, last_updates in imported.last_updates().items():
        circuit[f"{name}.network.last_update"] = last_updates
    simulation = circuit._simulation
    imported.fill_in(simulation.plan, simulation.arrays)
    simulation.clock.step = imported.step
    return circuit
