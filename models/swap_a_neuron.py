"""An SpNCN of quadratic integrate-and-fire neurons, beside its learning-off control."""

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
rate = 5 * Hz
for name, alpha in (("learning", 0.0002), ("learning off", 0.0)):
    model = sp.SpNCN(
        64, [size], neuron=qif, rule=sp.STLRA(alpha), max_rate=250 * Hz, input_range=(0, 16)
    )
    model.calibrate(data.x_train[:50], rate)
    model.learn(data.x_train, progress=True)
    if not alpha:  # Homeostasis has moved the control's rate since it was set.
        model.calibrate(data.x_train[:50], rate)
    rate = float(model.encode(data.x_train[:50])[0].mean()) / (0.25 * ms)
    model.fit_readout(data.x_train, data.y_train)
    error = np.mean(model.predict(data.x_test) != data.y_test)
    print(f"{name}: test error {error:.1%} at {rate / Hz:.1f} Hz")
