"""A layer that learns from spoken digits as the sound arrives. Takes [SIZE].

It reads the Free Spoken Digit Dataset from $SPNCN_DATA/fsdd.
"""

import sys

import numpy as np
from brian2 import Hz, ms
from sklearn.linear_model import LogisticRegression

import spncn_brian as sp

size = int(sys.argv[1]) if len(sys.argv) > 1 else None
data = sp.data.load("fsdd").capped(train=size, test=size)


def heard(sound):
    """Every 20 ms, the last five frames less their mean, as on and off channels."""
    levels = sound.inputs.values[::2]
    last_five = (np.arange(len(levels))[:, None] + np.arange(-4, 1)).clip(0)
    recent = levels[last_five].reshape(len(levels), -1)
    contrast = 4 * (recent - recent.mean(axis=1, keepdims=True))
    return sp.Trial(sp.Frames(np.hstack([contrast, -contrast]).clip(0, 1), every=20 * ms))


model = sp.Circuit(
    sp.Input("sound", 2 * 5 * 32, code="regular", max_rate=500 * Hz),
    sp.Layer(
        "a1",
        512,
        neuron=sp.LIF(R=0.15, tau_m=3 * ms, refractory=None),
        synapse=sp.Current(1 * ms),
        winners=4,
    ),
    sp.Link("a1", predicts="sound", gain=1.0, rule=sp.STLRA(0.0005)),
    dt=1 * ms,
    tau_trace=5 * ms,
    batch=16,
)
train, test = (list(map(heard, part)) for part in (data.x_train, data.x_test))
model.calibrate(train[:100], 5 * Hz)
model.learn(train, progress=True)


def features(network, trials):
    """The roots of each neuron's spike counts in the four quarters of a word."""
    return np.sqrt(network.record(trials).counts("a1", parts=4).reshape(len(trials), -1))


for name, network in {"learning": model, "learning off": model.control(train)}.items():
    readout = LogisticRegression(C=0.1, max_iter=300).fit(features(network, train), data.y_train)
    print(f"{name}: test error {1 - readout.score(features(network, test), data.y_test):.2%}")
