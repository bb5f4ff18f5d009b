"""Brunel's network, with pair STDP.

Brunel (2000), J. Comput. Neurosci. 8:183, with the additive pair STDP of Song, Miller and Abbott
(2000), Nat. Neurosci. 3:919, on its 10 million synapses between excitatory cells.

A smaller network has fewer and stronger synapses, so that the mean input stays. With noise=True the
drive is Poisson, and only statistics can be compared; otherwise it is a constant of the same mean.

Brian2 features: (event-driven) traces, on_pre with a delay and on_post without, clip, subgroups as
sources and targets, delta synapses onto a variable that is (unless refractory), the exact method.
"""

import numpy as np
from brian2 import (
    Clock,
    Hz,
    Network,
    NeuronGroup,
    PoissonInput,
    SpikeMonitor,
    Subgroup,
    Synapses,
    ms,
    mV,
)

TAU, EXTERNAL_INPUTS, EXTERNAL_RATE, J, G = 20 * ms, 1000, 20 * Hz, 0.1 * mV, 5
TRACES = """
w : volt
darrived/dt = -arrived / tau_pair : 1 (event-driven)
dfired/dt = -fired / tau_pair : 1 (event-driven)
"""
ON_ARRIVAL = """
v_post += w
w = clip(w - depression * fired, 0 * volt, w_max)
arrived += 1
"""
ON_FIRING = """
w = clip(w + potentiation * arrived, 0 * volt, w_max)
fired += 1
"""


def _fixed_indegree(random, source, target):
    """Pairs in which each target has a tenth of the sources, in the order of the sources."""
    sources, inputs = len(source), max(1, len(source) // 10)
    i = np.concatenate(
        [random.choice(sources, inputs, replace=False).astype(np.int32) for _ in range(len(target))]
    )
    order = np.argsort(i, kind="stable")
    return {"i": i[order], "j": (order // inputs).astype(np.int32)}


def build(scale=1.0, noise=False):
    """The network, and the seconds for which to run it."""
    random, clock = np.random.default_rng(2000), Clock(0.1 * ms, name="step_clock")
    edge, size, jump = round(10000 * scale), round(12500 * scale), J / scale
    mean_drive = EXTERNAL_INPUTS * EXTERNAL_RATE * J * TAU
    cells = NeuronGroup(
        size,
        "dv/dt = (drive - v) / tau : volt (unless refractory)",
        threshold="v > theta",
        reset="v = v_reset",
        refractory=2 * ms,
        method="exact",
        namespace={
            "tau": TAU,
            "theta": 20 * mV,
            "v_reset": 10 * mV,
            "drive": 0 * mV if noise else mean_drive,
        },
        clock=clock,
        name="cells",
    )
    cells.v = random.uniform(0, 20, size) * mV
    exc, inh = (
        Subgroup(cells, 0, edge, name="exc_cells"),
        Subgroup(cells, edge, size, name="inh_cells"),
    )
    plastic = Synapses(
        exc,
        exc,
        TRACES,
        on_pre=ON_ARRIVAL,
        on_post=ON_FIRING,
        delay=1.5 * ms,
        method="exact",
        namespace={
            "tau_pair": 20 * ms,
            "w_max": 2 * jump,
            "potentiation": 0.01 * jump,
            "depression": 0.0105 * jump,
        },
        clock=clock,
        name="exc_to_exc",
    )
    plastic.connect(**_fixed_indegree(random, exc, exc))
    plastic.w = jump
    network = Network(cells, plastic, SpikeMonitor(cells, name="spikes"), name="brunel_plastic")
    for name, source, target, weight in (
        ("exc_to_inh", exc, inh, jump),
        ("inh_to_all", inh, cells, -G * jump),
    ):
        synapses = Synapses(
            source,
            target,
            on_pre="v_post += jump",
            delay=1.5 * ms,
            namespace={"jump": weight},
            clock=clock,
            name=name,
        )
        synapses.connect(**_fixed_indegree(random, source, target))
        network.add(synapses)
    if noise:  # PoissonInput takes no name.
        network.add(PoissonInput(cells, "v", EXTERNAL_INPUTS, EXTERNAL_RATE, J))
    return network, 1.0
