"""Turns a Brian2 network into a circuit."""

from collections.abc import Sequence

import brian2
import numpy as np
from brian2 import ms, second
from brian2.core.magic import collect
from brian2.core.namespace import get_local_namespace
from numpy.typing import DTypeLike

from spncn_brian.backends import BACKENDS
from spncn_brian.backends.from_brian.kinds import require_brians_methods
from spncn_brian.backends.from_brian.network import Imported
from spncn_brian.backends.from_brian.refusals import pointing_to_the_device
from spncn_brian.errors import InputError
from spncn_brian.language.values import Settings, choice, table, whole_number
from spncn_brian.model.circuit import Circuit
from spncn_brian.parts.timing import LONGEST_TRIAL, Timing
from spncn_brian.simulation.feasibility import checked_dtype
from spncn_brian.simulation.simulation import TrialClock


def from_brian(
    network: brian2.Network | None = None,
    namespace: Settings | None = None,
    *,
    learned: Sequence[str] = (),
    dtype: DTypeLike | None = None,
    backend: str = "fast",
    seed: int | None = None,
) -> Circuit:
    """Turn a Brian2 network into a circuit, to put layers beside it or to save it.

    The circuit has the network's names, values, connections, schedule and time, and
    ``between="silence"``. Monitors are passed over, and the network can go on running in Brian2.
    Whatever cannot be taken exactly is refused by name, in one message. To run a script as it is,
    use the ``spncn`` device instead.

    Parameters
    ----------
    network : brian2.Network, optional
        By default the objects that Brian2's ``run`` would find here.
    namespace : dict, optional
        The names that the strings take from outside; by default the variables here, as for ``run``.
    learned : list of str
        The synaptic variables that are frozen with learning off, such as ``"plastic.w"``.
    dtype : {"float32", "float64"}, optional
        The precision of the circuit. By default it is float64, and so must the network's be.
    backend : str
        As for `Circuit`.
    seed : int, optional
        Fixes the noise, whose statistics are Brian2's. By default it is drawn from Brian2's random
        numbers, so it follows ``brian2.seed`` and differs from one call to the next.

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
    backend = choice("backend", backend, BACKENDS)
    real = None if dtype is None else checked_dtype(dtype)
    # brian2.seed seeds NumPy's global generator.
    seed = int(np.random.randint(2**63, dtype=np.int64)) if seed is None else seed
    seed = whole_number("seed", seed, least=0)
    with pointing_to_the_device():
        require_brians_methods(network)
        imported = Imported(objects, network.schedule, now, namespace, learned, real is not None)
        return _circuit(imported, network.schedule, seed, backend, real)


def _circuit(
    imported: Imported, slots: Sequence[str], seed: int, backend: str, dtype: np.dtype | None
) -> Circuit:
    dt, default = imported.schedule.dt * second, Timing()
    # The stimulus must be a whole number of steps, so take the nearest to the default.
    steps = min(max(round(float(default.stimulus / dt)), 1), LONGEST_TRIAL)
    is_default = abs(steps * dt - default.stimulus) < 1e-12 * ms
    circuit = Circuit(
        imported.parts,
        dt=dt,
        stimulus=default.stimulus if is_default else steps * dt,
        tau_trace=max(default.tau_trace, dt),
        between="silence",
        schedule=slots,
        seed=seed,
        backend=backend,
        dtype=dtype,
    )
    for name, last_updates in imported.last_updates().items():
        circuit[f"{name}.network.last_update"] = last_updates
    simulation = circuit._simulation
    state = simulation.copy_of_state()
    imported.fill_in(simulation.plan, state.arrays)
    simulation.restore(state, TrialClock(step=imported.schedule.step))
    return circuit
