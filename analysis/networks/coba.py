"""The COBA network.

Vogels and Abbott (2005), J. Neurosci. 25:10786: 4,000 conductance-based integrate-and-fire cells.

A steady current keeps it active at any size, and a smaller network keeps the 80 inputs of a cell.

Brian2 features: subgroups as sources, one delay for a pathway, (unless refractory), Euler's method.
"""

import numpy as np
from brian2 import Clock, Network, NeuronGroup, SpikeMonitor, Subgroup, Synapses, ms, mV, nS, pA, pF

CELL = """
dv/dt = (g_leak * (E_leak - v) + g_exc * (E_exc - v) + g_inh * (E_inh - v)
         + I_bias) / C : volt (unless refractory)
dg_exc/dt = -g_exc / tau_exc : siemens
dg_inh/dt = -g_inh / tau_inh : siemens
"""
CONSTANTS = {
    "C": 200 * pF,
    "g_leak": 10 * nS,
    "E_leak": -60 * mV,
    "v_threshold": -50 * mV,
    "I_bias": 200 * pA,
    "E_exc": 0 * mV,
    "E_inh": -80 * mV,
    "tau_exc": 5 * ms,
    "tau_inh": 10 * ms,
}


def build(scale=1.0):
    """The network, and the seconds for which to run it."""
    random, clock = np.random.default_rng(2005), Clock(0.1 * ms, name="step_clock")
    size = round(4000 * scale)
    edge, chance = size * 4 // 5, min(1.0, 80 / size)
    cells = NeuronGroup(
        size,
        CELL,
        threshold="v > v_threshold",
        reset="v = E_leak",
        refractory=5 * ms,
        method="euler",
        namespace=dict(CONSTANTS),
        clock=clock,
        name="cells",
    )
    cells.v = random.uniform(-60, -50, size) * mV
    cells.g_exc = random.uniform(0, 40, size) * nS
    cells.g_inh = random.uniform(0, 200, size) * nS
    network = Network(cells, SpikeMonitor(cells, name="spikes"), name="coba")
    for kind, first, last, jump in (("exc", 0, edge, 6 * nS), ("inh", edge, size, 67 * nS)):
        source = Subgroup(cells, first, last, name=f"{kind}_cells")
        synapses = Synapses(
            source,
            cells,
            on_pre=f"g_{kind}_post += jump",
            delay=0.8 * ms,
            namespace={"jump": jump},
            clock=clock,
            name=f"{kind}_synapses",
        )
        # Row by row, as the whole matrix of a large network would take gigabytes.
        rows = [
            np.flatnonzero(random.random(size, np.float32) < chance) for _ in range(len(source))
        ]
        synapses.connect(i=np.repeat(np.arange(len(rows)), list(map(len, rows))), j=np.hstack(rows))
        network.add(synapses)
    return network, 1.0
