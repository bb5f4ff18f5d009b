"""Balance by plastic inhibition.

Vogels, Sprekeler, Zenke, Clopath and Gerstner (2011), Science 334:1569: 10,000 cells, in which
plastic inhibition brings the excitatory cells towards 3 Hz.

The plastic weights start near balance, and not at zero, and learn faster than in the paper, so that
seconds suffice. A smaller network keeps the 200 inputs of a cell.

Brian2 features: two groups with the same equations, spike traces that are neuron variables and that
synapses read as _pre and _post, a reset of several statements, on_post, clip, Euler's method.
"""

import numpy as np
from brian2 import Clock, Network, NeuronGroup, SpikeMonitor, Synapses, ms, mV, nS, pA, pF

CELL = """
dv/dt = (g_leak * (E_leak - v) + g_exc * (E_exc - v) + g_inh * (E_inh - v)
         + I_bias) / C : volt (unless refractory)
dg_exc/dt = -g_exc / tau_exc : siemens
dg_inh/dt = -g_inh / tau_inh : siemens
dtrace/dt = -trace / tau_trace : 1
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
    "tau_trace": 20 * ms,
}
ON_PRE = """
g_inh_post += w * g_unit
w = clip(w + eta * (trace_post - alpha), 0, w_max)
"""
ON_POST = "w = clip(w + eta * trace_pre, 0, w_max)"


def build(scale=1.0):
    """The network, and the seconds for which to run it."""
    random, clock = np.random.default_rng(2011), Clock(0.1 * ms, name="step_clock")
    chance = min(1.0, 0.02 / scale)

    def cells(name, size):
        group = NeuronGroup(
            size,
            CELL,
            threshold="v > v_threshold",
            reset="v = E_leak; trace += 1",
            refractory=5 * ms,
            method="euler",
            namespace=dict(CONSTANTS),
            clock=clock,
            name=name,
        )
        group.v = random.uniform(-60, -50, size) * mV
        group.g_inh = random.uniform(0, 100, size) * nS
        return group

    def wired(source, target, **how):
        synapses = Synapses(
            source,
            target,
            delay=0.8 * ms,
            clock=clock,
            name=f"{source.name}_to_{target.name}",
            **how,
        )
        rows = [np.flatnonzero(random.random(len(target)) < chance) for _ in range(len(source))]
        synapses.connect(
            i=np.repeat(np.arange(len(source)), list(map(len, rows))), j=np.concatenate(rows)
        )
        return synapses

    exc, inh = cells("exc", round(8000 * scale)), cells("inh", round(2000 * scale))
    fixed = [
        wired(source, target, on_pre=f"g_{source.name}_post += jump", namespace={"jump": jump})
        for source, target, jump in ((exc, exc, 3 * nS), (exc, inh, 3 * nS), (inh, inh, 30 * nS))
    ]
    # alpha is twice the target rate times tau_trace.
    rule = {"g_unit": 30 * nS, "eta": 0.01, "alpha": 0.12, "w_max": 10.0}
    plastic = wired(inh, exc, model="w : 1", on_pre=ON_PRE, on_post=ON_POST, namespace=rule)
    plastic.w = random.uniform(0.9, 1.7, len(plastic))
    return Network(
        exc, inh, *fixed, plastic, SpikeMonitor(exc, name="spikes"), name="inhibitory_plasticity"
    ), 2.0
