"""A rule that is gated by reward: two groups of cells learn which of two cues is theirs.

Spikes that coincide leave an eligibility trace in a synapse, and a later reward or punishment turns
that into a change of the weight, as in Izhikevich (2007), Cereb. Cortex 17:2443.
"""

import sys

import numpy as np
from brian2 import Hz, ms

import spncn_brian as sp

trials = int(sys.argv[1]) if len(sys.argv) > 1 else 200
noisy = sp.Neuron(
    "dv/dt = (0.7 - v) / tau + 0.2 * xi * tau**-0.5 : 1",
    threshold="v > 1",
    reset="v = 0",
    parameters={"tau": 10 * ms},
)
model = sp.Circuit(
    sp.Input("cue", 40, max_rate=40 * Hz),
    sp.Input("reward", 1, code="graded"),
    sp.Population("motor", 20, neuron=noisy),
    sp.Projection(
        "cue",
        to="motor",
        name="choice",
        model="""dw/dt = eta * eligibility * dopamine : 1 (clock-driven)
                 deligibility/dt = -eligibility / (200*ms) : 1 (clock-driven)
                 darrived/dt = -arrived / (10*ms) : 1 (event-driven)""",
        on_pre="v_post += w; arrived += 1",
        on_post="eligibility += arrived",
        run_regularly="w = clip(w, 0, 0.1)",
        parameters={"eta": 0.1 * Hz},
        initial={"w": 0.03},
        reads={"dopamine": "reward.z"},
        learned=["w"],
        method="euler",
    ),
    seed=1,
)
cues = np.repeat(np.eye(2), 20, axis=1)

for learning in (False, True):
    simulator, right = sp.Simulator(model, learning=learning, spikes=False), []
    for cue in np.random.default_rng(1).integers(2, size=trials):
        spikes = simulator.run(100 * ms, {"cue": cues[cue]})["motor"]
        right.append(spikes.reshape(2, 10).sum(axis=1).argmax() == cue)
        # The reward comes 50 ms after the cue has gone, less what was to be expected.
        simulator.run(50 * ms)
        simulator.run(50 * ms, {"reward": [right[-1] - np.mean(right[-20:])]})
        simulator.end_trial()
    name = "learning" if learning else "learning off"
    print(f"{name}: {np.mean(right[trials // 2 :]):.0%} right in the second half")
