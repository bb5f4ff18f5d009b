"""A layer of quadratic integrate-and-fire neurons, beside its learning-off control."""

import sys

import numpy as np
from brian2 import Hz, ms

import spncn_brian as sp

qif = sp.Neuron(
    "dv/dt = (v * (v - v_c) + R * j) / tau : 1",
    threshold="v > 1",
    reset="v = 0",
    parameters={"tau": 10 * ms, "v_c": 0.4, "R": 0.3},
)

size = int(sys.argv[1]) if len(sys.argv) > 1 else 1000  # neurons, and training samples
data = sp.data.load("digits").capped(train=size, test=size)
model = sp.Circuit(
    sp.Input("image", (8, 8), max_rate=250 * Hz, input_range=(0, 16)),
    sp.Layer("cortex", size, neuron=qif),
    sp.Link("cortex", predicts="image", rule=sp.STLRA(0.0002)),
)
model.calibrate(data.x_train[:50], 5 * Hz)
model.learn(data.x_train, progress=True)

for name, network in {"learning": model, "learning off": model.control(data.x_train)}.items():
    network.fit_readout(data.x_train, data.y_train)
    error = np.mean(network.predict(data.x_test) != data.y_test)
    print(f"{name}: test error {error:.1%} at {network.rates(data.x_test)['cortex']:.1f} Hz")
