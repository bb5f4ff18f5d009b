"""Forecast each frame of three bouncing balls before it arrives, from earlier spikes."""

import itertools
import sys

import numpy as np
from brian2 import Hz, ms

import spncn_brian as sp

count = int(sys.argv[1]) if len(sys.argv) > 1 else 20000
frames = np.reshape(list(itertools.islice(sp.data.bouncing_balls(1), count * 21 // 20)), (-1, 256))
cells = {"neuron": sp.LIF(R=0.25, tau_m=3 * ms, refractory=None), "synapse": sp.Current(1 * ms)}
delta = sp.Rule("W += 0.0002 * (err_post - gain * W / 2)", bound=None)
readout = {"gain": 1.0, "weights": "zero", "feedback": False, "rule": delta}
model = sp.Circuit(
    sp.Input("video", (16, 16), code="regular", max_rate=500 * Hz),
    sp.Layer("cortex", 1500, winners=12, **cells),
    sp.Link("cortex", predicts="video", gain=0.2, rule=sp.STLRA(0.0003, alpha_halving=3000)),
    # The layer lags 8 ms behind its input, so these delays reach one and two frames ahead.
    sp.Link("cortex", predicts="video", name="ahead", delay=[22 * ms, 52 * ms], **readout),
    dt=1 * ms,
    stimulus=30 * ms,
    between="silence",
    tau_trace=5 * ms,
)
seen, unseen = frames[:count], frames[count:]
model.learn(seen, progress=True)
control = model.control(seen, probe=seen[-200:])
guesses = {"learning": model.forecast(unseen), "learning off": control.forecast(unseen)}
for name, guess in {**guesses, "previous frame": frames[count - 1 : -1]}.items():
    print(f"{name}: squared error {((guess.clip(0, 1) - unseen) ** 2).sum(axis=1).mean():.2f}")
