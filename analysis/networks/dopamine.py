"""STDP that dopamine gates.

Izhikevich (2007), Cereb. Cortex 17:2443: 1,000 cells, in which dopamine turns the eligibility that
STDP leaves in a synapse into a change of its weight.

Every 200 ms one of ten sets of cells is stimulated, and every other time it is the first set, which
is rewarded 20 to 40 ms later: sooner and more often than in the paper, so that a short run shows
learning. A bias holds the cells near threshold, so that small changes of the weights move their
spikes.

Brian2 features: (clock-driven) and (event-driven) variables in one Synapses, Synapses onto Synapses
for the modulator, run_regularly on Synapses, constants for each neuron, SpikeGeneratorGroup.
"""

import numpy as np
from brian2 import (
    Clock,
    Network,
    NeuronGroup,
    SpikeGeneratorGroup,
    SpikeMonitor,
    Subgroup,
    Synapses,
    ms,
    second,
)

CELL = """
dv/dt = (0.04 * v**2 + 5 * v + 140 - u + bias) / ms : 1
du/dt = a * (b * v - u) / ms : 1
a : 1 (constant)
u_jump : 1 (constant)
"""
PLASTIC = """
dw/dt = eligibility * dopamine / tau_learning : 1 (clock-driven)
deligibility/dt = -eligibility / tau_eligibility : 1 (clock-driven)
ddopamine/dt = (tonic - dopamine) / tau_dopamine : 1 (clock-driven)
darrived/dt = -arrived / tau_pair : 1 (event-driven)
dfired/dt = -fired / tau_pair : 1 (event-driven)
"""
RULE = {
    "tau_learning": 10 * ms,
    "tau_eligibility": 1 * second,
    "tau_dopamine": 200 * ms,
    "tau_pair": 20 * ms,
    "tonic": 0.002,
    "potentiation": 0.1,
    "depression": 0.15,
    "w_max": 4.0,
}
SECONDS, DT = 5.0, 0.5 * ms


def build(scale=1.0):
    """The network, and the seconds for which to run it."""
    random, clock = np.random.default_rng(2443), Clock(DT, name="step_clock")
    size = round(1000 * scale)
    edge, outputs = size * 4 // 5, min(100, size // 2)
    cells = NeuronGroup(
        size,
        CELL,
        threshold="v >= v_peak",
        reset="v = v_reset; u += u_jump",
        method="euler",
        namespace={"b": 0.2, "bias": 3.5, "v_peak": 30.0, "v_reset": -65.0},
        clock=clock,
        name="cells",
    )
    is_exc, start = np.arange(size) < edge, random.uniform(-70, -60, size)
    cells.a, cells.u_jump = np.where(is_exc, 0.02, 0.1), np.where(is_exc, 8.0, 2.0)
    cells.v, cells.u = start, 0.2 * start
    exc, inh = (
        Subgroup(cells, 0, edge, name="exc_cells"),
        Subgroup(cells, edge, size, name="inh_cells"),
    )

    def pairs(source, target):
        j = [
            np.sort(random.choice(len(target), outputs, replace=False)) for _ in range(len(source))
        ]
        return {"i": np.repeat(np.arange(len(source)), outputs), "j": np.concatenate(j)}

    plastic = Synapses(
        exc,
        cells,
        PLASTIC,
        delay=1 * ms,
        method="euler",
        namespace=dict(RULE),
        clock=clock,
        name="plastic",
        on_pre="v_post += w; eligibility -= depression * fired; arrived = 1",
        on_post="eligibility += potentiation * arrived; fired = 1",
    )
    plastic.connect(**pairs(exc, cells))
    plastic.w, plastic.dopamine = random.uniform(0.5, 1.5, len(plastic)), RULE["tonic"]
    plastic.run_regularly("w = clip(w, 0, w_max)", when="end", name="weight_limits")
    inhibition = Synapses(
        inh,
        exc,
        on_pre="v_post -= jump",
        delay=1 * ms,
        namespace={"jump": 1.0},
        clock=clock,
        name="inhibition",
    )
    inhibition.connect(**pairs(inh, exc))

    # Each cell is kicked at random at 5 Hz, and at once with the others of a set.
    kicked = random.random((round(SECONDS * second / DT), size), np.float32) < float(
        5 / second * DT
    )
    sets = [random.choice(size, max(2, size // 20), replace=False) for _ in range(10)]
    onsets = np.arange(20, len(kicked), 400)
    for number, onset in enumerate(onsets):
        kicked[onset, sets[random.integers(1, 10) if number % 2 else 0]] = True
    steps, targets = np.nonzero(kicked)
    thalamus = SpikeGeneratorGroup(size, targets, steps * DT, clock=clock, name="thalamus")
    kicks = Synapses(
        thalamus,
        cells,
        on_pre="v_post += jump",
        namespace={"jump": 20.0},
        clock=clock,
        name="kicks",
    )
    kicks.connect(i=np.arange(size), j=np.arange(size))

    rewards = onsets[::2] + random.integers(40, 80, len(onsets[::2]))
    midbrain = SpikeGeneratorGroup(1, 0 * rewards, rewards * DT, clock=clock, name="midbrain")
    release = Synapses(
        midbrain,
        plastic,
        on_pre="dopamine_post += dose",
        namespace={"dose": 0.5},
        clock=clock,
        name="release",
    )
    release.connect(i=np.zeros(len(plastic), int), j=np.arange(len(plastic)))
    objects = (
        cells,
        plastic,
        inhibition,
        thalamus,
        kicks,
        midbrain,
        release,
        SpikeMonitor(cells, name="spikes"),
    )
    return Network(*objects, name="dopamine_network"), SECONDS
