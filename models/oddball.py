"""The oddball experiment: error neurons answer a tone more when another one was expected."""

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
standards = tones[[0] * (int(sys.argv[1]) if len(sys.argv) > 1 else 300)]
model.learn(standards)

# Every fifth tone is tone 1: as a deviant among the standards, or as one of many.
deviant, control = np.zeros((20, 5), int), np.random.default_rng(0).choice(np.r_[0, 2:10], (20, 5))
deviant[:, -1] = control[:, -1] = 1
for name, network in {"learning": model, "learning off": model.control(standards)}.items():
    counts = ["ahead_plus.count", "ahead_minus.count"]
    seen = (
        network.record(tones[runs.ravel()], counts, every="sample") for runs in (deviant, control)
    )
    odd, usual = (sum(one[count][4::5].sum() for count in counts) for one in seen)
    print(f"{name}: deviance index {(odd - usual) / (odd + usual):+.2f}")
