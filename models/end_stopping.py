"""Rao and Ballard's end-stopping: whether a second level quietens the errors for a long bar.

python models/end_stopping.py [PATCHES]
"""

import sys

import numpy as np
from brian2 import Hz, ms

import spncn_brian as sp

count = int(sys.argv[1]) if len(sys.argv) > 1 else 40000
shape = (16, 26)

cells = {
    "neuron": sp.LIF(refractory=None),
    "synapse": sp.Current(1 * ms),
    "homeostasis": sp.Homeostasis("v_thr", step=0.001, minimum=0.02),
    "winners": 1,
}
model = sp.Circuit(
    sp.Input("image", shape, filter=sp.OnOff(gain=5), code="regular", max_rate=127.5 * Hz),
    sp.Layer("v1", 32, **cells),
    sp.Layer("v2", 128, input_scale=3, **cells),
    sp.Link("v1", predicts="image", fields=sp.Patches(16, stride=5), gain=0.7),  # three places
    sp.Link("v2", predicts="v1", name="feedback", gain=1.0, top_down=0.1),
    dt=1 * ms,
    stimulus=100 * ms,
    batch=32,
)
model.learn(sp.data.photo_patches(count, shape))

lesioned = model.copy()
lesioned["feedback.W"] = 0


def bar(length):
    """A dark, level bar in the middle of a grey picture."""
    rows, columns = np.indices(shape)
    is_inside = (abs(rows - 7.5) < 1) & (abs(columns - 12.5) < length / 2)
    return np.where(is_inside, 0.2, 0.5)


trials = [sp.Trial(bar(length), condition=length) for length in range(2, 27, 2)] * 10
middle_place = range(32, 64)

for name, network in {"with feedback": model, "without feedback": lesioned}.items():
    recording = network.record(trials, "feedback.err", units={"v1": middle_place})
    by_length = recording.mean_traces("feedback.err").values()
    tuning = np.abs([error.mean.mean(axis=0) for error in by_length])  # (lengths, neurons)
    peak, plateau = tuning.max(axis=0), tuning[-4:].mean(axis=0)
    answers = peak > 0.1
    stopped = answers & (plateau < peak / 2)
    print(f"{name}: {stopped.sum()} of {answers.sum()} error neurons are end-stopped")
