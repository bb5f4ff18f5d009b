"""Signal chasing: two layers predict a video of three balls, with learning and then without."""

import itertools
import sys

import numpy as np
from brian2 import Hz, ms

import spncn_brian as sp

count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
video = itertools.islice(sp.data.bouncing_balls(seed=1), 2 * count)
frames = np.array([frame.ravel() for frame in video])

cells = {
    "neuron": sp.LIF(R=1.0, tau_m=14.5 * ms, gamma_m=0.25, refractory=0 * ms),
    "synapse": sp.Current(tau_j=0.7 * ms),
    "homeostasis": sp.Homeostasis("v_thr", step=0.0015, minimum=0.02),
}
rule = sp.STLRA(0.0057, alpha_halving=170)
model = sp.Circuit(
    sp.Input("video", (16, 16), max_rate=64 * Hz),
    sp.Layer("lower", 400, input_scale=32, **cells),
    sp.Layer("upper", 100, input_scale=7, **cells),
    sp.Link("lower", predicts="video", gain=0.055, weight_scale=0.1, rule=rule),
    sp.Link("upper", predicts="lower", gain=0.3, weight_scale=0.8, top_down=0.025, rule=rule),
    dt=0.1 * ms,
    stimulus=30 * ms,
    between="silence",  # One frame follows another, and nothing is reset.
    tau_trace=8.5 * ms,
    trace="set",
    rate_limit=500 * Hz,
)
seen, unseen = frames[:count], frames[count:]
model.learn(seen, progress=True)
control = model.control(seen, probe=seen[-200:])

guesses = {
    "learning": model.reconstruct(unseen),
    "learning off": control.reconstruct(unseen),
    "previous frame": frames[count - 1 : -1],
}
for name, guess in guesses.items():
    errors = np.sum((guess.clip(0, 1) - unseen) ** 2, axis=1)
    print(f"{name}: squared error {errors.mean():.2f}")
