"""Unusual schedules and shared events, in which work could run a step late on one back end."""

import numpy as np
import pytest
from brian2 import Network, NeuronGroup, StateMonitor, Synapses, ms
from helpers import SMALL

import spncn_brian as sp

CELL = "dv/dt = (1.5 + 0.2 * i - v) / (2*ms) : 1"
SYNAPSES = {
    "model": "dx/dt = -x / (3*ms) : 1 (event-driven)",
    "on_pre": "v_post -= 0.1 * x; x += 0.3",
}


@pytest.mark.parametrize("backend", ["numpy", "fast"])
@pytest.mark.parametrize(
    "schedule",
    [
        ["synapses", "start", "groups", "thresholds", "resets", "end"],
        ["start", "groups", "thresholds", "resets", "end", "synapses"],
    ],
    ids=["synapses first", "synapses last"],
)
def test_synapses_outside_start_and_end_act_as_in_brian2(backend, schedule):
    cells = NeuronGroup(3, CELL, threshold="v > 1", reset="v = 0", method="euler", dt=0.25 * ms)
    synapses = Synapses(cells, cells, **SYNAPSES, dt=0.25 * ms)
    synapses.connect()
    synapses.x = 1
    monitor = StateMonitor(cells, "v", True, when=f"after_{schedule[-1]}")
    network = Network(cells, synapses, monitor)
    network.schedule = schedule
    network.run(10 * ms, namespace={})

    model = sp.Circuit(
        sp.Population("cells", 3, neuron=sp.Neuron(CELL, "v > 1", "v = 0", method="euler")),
        sp.Projection("cells", **SYNAPSES, initial={"x": 1}),
        stimulus="10 ms",
        schedule=schedule,
        backend=backend,
        dtype="float64",
    )
    np.testing.assert_allclose(model.record([sp.Trial()], "v")["cells.v"], monitor.v.T, atol=1e-9)


def test_a_task_context_inhibits_every_layer_in_the_same_step(images):
    def record(backend):
        model = sp.experiments.LabelledSpNCN(12, [6, 4], 3, contexts=2, backend=backend, **SMALL)
        return model.record({"input": images[:2], "context": [0, 1]}, "inhibition")

    stock_seen, fast_seen = record("numpy"), record("fast")
    for address in ("layer1.inhibition", "layer2.inhibition"):
        assert fast_seen[address].any()
        np.testing.assert_array_equal(stock_seen[address], fast_seen[address])


@pytest.mark.parametrize("backend", ["numpy", "fast"])
def test_a_delayed_link_does_not_depend_on_the_order_of_its_populations_threshold(backend, images):
    def learned(order):
        model = sp.Circuit(
            sp.Input("input", 12, max_rate="400 Hz"),
            sp.Population(
                "cells",
                3,
                neuron=sp.Neuron(CELL, "v > 1", "v = 0"),
                when={"thresholder": ("thresholds", order)},
            ),
            sp.Link("cells", predicts="input", name="link", delay="1 ms", feedback=False),
            stimulus="10 ms",
            backend=backend,
            dtype="float64",
        )
        model.learn(images[:2])
        return model["link.W"]

    np.testing.assert_array_equal(learned(order=2), learned(order=0))
