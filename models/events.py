"""A sheet that learns from an event camera's recordings of digits. Takes [SIZE].

It reads N-MNIST from $SPNCN_DATA/n-mnist.
"""

import sys

import numpy as np
from brian2 import ms

import spncn_brian as sp

size = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
data = sp.data.load("n-mnist").capped(train=size, test=size)
model = sp.Circuit(
    sp.Input("camera", (34, 34, 2)),  # a channel for each polarity
    sp.Layer("v1", 64, neuron=sp.LIF(refractory=None), synapse=sp.Current(1 * ms), winners=1),
    sp.Link("v1", predicts="camera", fields=sp.Patches(10, 4), gain=1.0, rule=sp.STLRA(0.0002)),
    dt=1 * ms,
    batch=4,
)
# As a trial, each recording is shown for as long as it lasts.
train, test = ([sp.Trial(events) for events in part] for part in (data.x_train, data.x_test))
model.learn(train, progress=True)

for name, network in {"learning": model, "learning off": model.control(train)}.items():
    network.fit_readout(train, data.y_train)
    print(f"{name}: test error {np.mean(network.predict(test) != data.y_test):.2%}")
