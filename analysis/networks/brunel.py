"""Brunel (2000), J. Comput. Neurosci. 8:183, model A with g = 5 and a drive of twice the threshold.

There are 12,500 cells, each with inputs from a tenth of them. A smaller network has fewer and
stronger synapses, so that the mean input stays. With noise=True the drive is Poisson, and only
statistics can be compared; otherwise it is a constant of the same mean.
Brian2 features: delta synapses onto a variable that is (unless refractory), so that input is lost
while a cell is refractory; subgroups; one delay for a pathway; the exact method; PoissonInput.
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


def _fixed_indegree(random, sources, targets, inputs):
    """Pairs in which each target has so many different sources, in the order of the sources."""
    i = np.concatenate(
        [random.choice(sources, inputs, replace=False).astype(np.int32) for _ in range(targets)]
    )
    order = np.argsort(i, kind="stable")
    return {"i": i[order], "j": (order // inputs).astype(np.int32)}


def build(scale=1.0, noise=False):
    """The network, and the seconds for which to run it."""
    random, clock = np.random.default_rng(2000), Clock(0.1 * ms, name="step_clock")
    edge, size = round(10000 * scale), round(12500 * scale)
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
    network = Network(cells, SpikeMonitor(cells, name="spikes"), name="brunel")
    for kind, first, last, jump in (
        ("exc", 0, edge, J / scale),
        ("inh", edge, size, -G * J / scale),
    ):
        source = Subgroup(cells, first, last, name=f"{kind}_cells")
        synapses = Synapses(
            source,
            cells,
            on_pre="v_post += jump",
            delay=1.5 * ms,
            namespace={"jump": jump},
            clock=clock,
            name=f"{kind}_synapses",
        )
        synapses.connect(**_fixed_indegree(random, len(source), size, max(1, len(source) // 10)))
        network.add(synapses)
    if noise:  # PoissonInput takes no name.
        network.add(PoissonInput(cells, "v", EXTERNAL_INPUTS, EXTERNAL_RATE, J))
    return network, 1.0
