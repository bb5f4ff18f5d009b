"""A rule that saturates for large errors: as synaptic code, and as a Python hook."""

import sys

import numpy as np

import spncn_brian as sp

as_code = sp.Rule(
    on_pre="W += eta * tanh(err_post)",
    feedback_on_post="E += eta * tanh(err_pre)",
    parameters={"eta": 0.002},
)


def as_function(level):
    change = 0.002 * np.tanh(level.err)
    level.W[:, level.spikes] += change[:, None]
    level.E[level.spikes] += change


images = sp.data.load("digits").x_train[: int(sys.argv[1]) if len(sys.argv) > 1 else 30]
compiled = sp.Circuit(
    sp.Input("image", (8, 8), input_range=(0, 16)),
    sp.Layer("cortex", 50),
    sp.Link("cortex", predicts="image", rule=as_code),
    dtype="float64",
)
hooked = compiled.copy()
hooked.set(rule=sp.Hook(as_function), backend="numpy")

print(f"squared error before: {np.mean((compiled.reconstruct(images) - images) ** 2):.1f}")
compiled.learn(images)
hooked.learn(images, progress=True)
print(f"squared error after: {np.mean((compiled.reconstruct(images) - images) ** 2):.1f}")
print(f"the two forms differ by {np.abs(compiled.W[0] - hooked.W[0]).max():.0e}")
