"""The COBAHH network.

Brette et al. (2007), J. Comput. Neurosci. 23:349, benchmark 3 (COBAHH): 4,000 cells with the sodium
and potassium channels of Traub and Miles, and conductance synapses.

A smaller network keeps the 80 inputs of a cell.

Brian2 features: exponential_euler, nested subexpressions, exp and powers, a threshold with a
refractory period and no reset, subgroups, synapses with no delay.
"""

import numpy as np
from brian2 import Clock, Network, NeuronGroup, SpikeMonitor, Subgroup, Synapses, ms, mV, nS, pF, uS

CELL = """
dv/dt = (I_leak + I_sodium + I_potassium + I_synaptic) / C : volt
I_leak = g_leak * (E_leak - v) : amp
I_sodium = g_sodium * m**3 * h * (E_sodium - v) : amp
I_potassium = g_potassium * n**4 * (E_potassium - v) : amp
I_synaptic = g_exc * (E_exc - v) + g_inh * (E_inh - v) : amp
u = (v - v_shift) / mV : 1
dm/dt = m_opens * (1 - m) - m_closes * m : 1
dh/dt = h_opens * (1 - h) - h_closes * h : 1
dn/dt = n_opens * (1 - n) - n_closes * n : 1
m_opens = 0.32 * (13 - u) / (exp((13 - u) / 4) - 1) / ms : hertz
m_closes = 0.28 * (u - 40) / (exp((u - 40) / 5) - 1) / ms : hertz
h_opens = 0.128 * exp((17 - u) / 18) / ms : hertz
h_closes = 4 / (1 + exp((40 - u) / 5)) / ms : hertz
n_opens = 0.032 * (15 - u) / (exp((15 - u) / 5) - 1) / ms : hertz
n_closes = 0.5 * exp((10 - u) / 40) / ms : hertz
dg_exc/dt = -g_exc / tau_exc : siemens
dg_inh/dt = -g_inh / tau_inh : siemens
"""
#: For a membrane of 20,000 square micrometres.
CONSTANTS = {
    "C": 200 * pF,
    "g_leak": 10 * nS,
    "g_sodium": 20 * uS,
    "g_potassium": 6 * uS,
    "E_leak": -60 * mV,
    "E_sodium": 50 * mV,
    "E_potassium": -90 * mV,
    "v_shift": -63 * mV,
    "v_spike": -20 * mV,
    "E_exc": 0 * mV,
    "E_inh": -80 * mV,
    "tau_exc": 5 * ms,
    "tau_inh": 10 * ms,
}


def build(scale=1.0):
    """The network, and the seconds for which to run it."""
    random, clock = np.random.default_rng(2007), Clock(0.1 * ms, name="step_clock")
    size = round(4000 * scale)
    edge, chance = size * 4 // 5, min(1.0, 80 / size)
    cells = NeuronGroup(
        size,
        CELL,
        threshold="v > v_spike",
        refractory=3 * ms,
        method="exponential_euler",
        namespace=dict(CONSTANTS),
        clock=clock,
        name="cells",
    )
    cells.v = random.normal(-65, 5, size) * mV
    cells.h = 1
    cells.g_exc = random.normal(40, 15, size).clip(0) * nS
    cells.g_inh = random.normal(200, 120, size).clip(0) * nS
    network = Network(cells, SpikeMonitor(cells, name="spikes"), name="hodgkin_huxley")
    for kind, first, last, jump in (("exc", 0, edge, 6 * nS), ("inh", edge, size, 67 * nS)):
        source = Subgroup(cells, first, last, name=f"{kind}_cells")
        synapses = Synapses(
            source,
            cells,
            on_pre=f"g_{kind}_post += jump",
            namespace={"jump": jump},
            clock=clock,
            name=f"{kind}_synapses",
        )
        i, j = np.nonzero(random.random((last - first, size), np.float32) < chance)
        synapses.connect(i=i, j=j)
        network.add(synapses)
    return network, 1.0
