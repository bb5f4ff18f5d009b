"""A closed loop: an eye moves to where its prediction is worst, and so finds a flaw."""

import sys

import numpy as np
from brian2 import Hz, ms
from scipy.ndimage import uniform_filter

import spncn_brian as sp

WORLD, RETINA = 24, 13
random = np.random.default_rng(0)
stripes = (np.indices((WORLD, WORLD))[0] % 4 < 2).astype(float)


def seen(world, gaze):
    """Return what falls on the retina. The world wraps around."""
    return np.roll(world, RETINA // 2 - gaze, axis=(0, 1))[:RETINA, :RETINA]


model = sp.Circuit(
    sp.Input("retina", (RETINA, RETINA), code="regular", max_rate=400 * Hz),
    sp.Layer("cortex", 40, neuron=sp.LIF(tau_m=5 * ms), winners=1),
    sp.Link("cortex", predicts="retina", name="sight", gain=1.0, rule=sp.STLRA(0.002)),
    dt=0.5 * ms,
    stimulus=60 * ms,
    tau_trace=10 * ms,
    seed=1,
)
count = int(sys.argv[1]) if len(sys.argv) > 1 else 400
glances = [seen(stripes, gaze) for gaze in random.integers(WORLD, size=(count, 2))]
model.learn(glances)


def finds(network, flaw, gaze):
    """Return whether the eye rests on a flaw after three saccades."""
    world = stripes.copy()
    patch = np.ix_(*(flaw[:, None] + [-1, 0, 1]) % WORLD)
    world[patch] = 1 - world[patch]
    simulator = sp.Simulator(network)
    for _ in range(3):
        simulator.run(60 * ms, seen(world, gaze))
        error = uniform_filter(np.abs(simulator["sight.err"]).reshape(RETINA, RETINA), 3)
        gaze = gaze + np.unravel_index(error.argmax(), error.shape) - RETINA // 2
        simulator.end_trial()
    return np.abs((gaze - flaw + WORLD // 2) % WORLD - WORLD // 2).max() <= 1


flaws = random.integers(WORLD, size=(40, 2))
starts = flaws + random.choice([-4, -3, 3, 4], size=flaws.shape)
for name, network in {"learning": model, "learning off": model.control(glances)}.items():
    found = sum(finds(network, flaw, start) for flaw, start in zip(flaws, starts, strict=True))
    print(f"{name}: the eye rests on {found} of {len(flaws)} flaws")
