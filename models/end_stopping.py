"""Rao and Ballard's end-stopping: whether a second level quietens the errors for a long bar."""

import sys

import numpy as np
from brian2 import Hz, ms

import spncn_brian as sp

cells = {"neuron": sp.LIF(refractory=None), "synapse": sp.Current(1 * ms), "winners": 1}
cells["homeostasis"] = sp.Homeostasis("v_thr", step=0.001, minimum=0.02)
model = sp.Circuit(
    sp.Input("image", (16, 26), filter=sp.OnOff(gain=5), code="regular", max_rate=127.5 * Hz),
    sp.Layer("v1", 32, **cells),
    sp.Layer("v2", 128, input_scale=3, **cells),
    sp.Link("v1", predicts="image", fields=sp.Patches(16, stride=5), gain=0.7),  # three places
    sp.Link("v2", predicts="v1", name="feedback", gain=1.0, top_down=0.1),
    dt=1 * ms,
    stimulus=100 * ms,
    batch=32,
)
model.learn(sp.data.photo_patches(int(sys.argv[1]) if len(sys.argv) > 1 else 40000, (16, 26)))
lesioned = model.copy()
lesioned["feedback.W"] = 0

# A dark bar grows from the middle of the picture, and each length is shown ten times.
rows, columns = np.indices((16, 26))
bars = [0.5 - 0.3 * (abs(rows - 7.5) < 1) * (abs(columns - 12.5) < half) for half in range(1, 14)]
trials = [sp.Trial(bar, condition=2 * half) for half, bar in enumerate(bars, 1)] * 10
for name, network in {"with feedback": model, "without feedback": lesioned}.items():
    seen = network.record(trials, "feedback.err", units={"v1": range(32, 64)})
    by_length = seen.mean_traces("feedback.err").values()
    tuning = np.abs([error.mean.mean(axis=0) for error in by_length])
    answers = tuning.max(axis=0) > 0.1
    stopped = tuning[-4:].mean(axis=0) < tuning.max(axis=0) / 2
    print(f"{name}: {np.sum(answers & stopped)} of {answers.sum()} error neurons are end-stopped")
