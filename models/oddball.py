"""The oddball experiment: after tones that take turns, error neurons answer a repeat."""

import sys

import numpy as np
from brian2 import Hz, ms

import spncn_brian as sp

tones, beat = np.eye(10).repeat(8, axis=1), 150 * ms
cells = {"neuron": sp.LIF(R=0.5, tau_m=5 * ms), "synapse": sp.Current(1 * ms), "homeostasis": False}
ahead = {"gain": 0.3, "weight_scale": 0.2, "rule": sp.STLRA(0.003), "errors": sp.SpikingErrors()}
model = sp.Circuit(
    sp.Input("sound", 80, code="regular", max_rate=200 * Hz),
    sp.Layer("cortex", 100, winners=1, **cells),
    sp.Link("cortex", predicts="sound", gain=0.5, rule=sp.STLRA(0.01)),
    sp.Link("cortex", predicts="sound", name="ahead", delay=beat - 4 * ms, **ahead),
    dt=0.5 * ms,
    stimulus=50 * ms,
    between="silence",
    interval=beat - 50 * ms,
    tau_trace=10 * ms,
)
turns = tones[[0, 1] * (int(sys.argv[1]) if len(sys.argv) > 1 else 150)]
model.learn(turns)

# Tone 0 comes in its turn, or as a repeat. Adaptation would make the repeat the weaker one.
trials = []
for condition, before in {"in turn": [0, 1, 0, 1], "repeat": [1, 0, 1, 0]}.items():
    run = [*map(sp.Trial, tones[before]), sp.Trial(tones[0], condition=condition)]
    trials += 20 * run

for name, network in {"learning": model, "learning off": model.control(turns)}.items():
    seen = network.record(trials)
    plus, minus = (seen.psth(errors, bin=50 * ms) for errors in ("ahead_plus", "ahead_minus"))
    for condition in ("in turn", "repeat"):
        rate = np.mean([plus[condition][0], minus[condition][0]])
        print(f"{name}, {condition}: error neurons at {rate:.1f} Hz")
