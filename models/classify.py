"""The paper's main experiment: one unsupervised pass, then a linear readout.

python models/classify.py [DATA [SIZE]]: a data set or a file, and a cap on neurons and samples.
"""

import sys

import numpy as np
from brian2 import Hz, ms

import spncn_brian as sp

data = sp.data.load(sys.argv[1] if len(sys.argv) > 1 else "mnist")
size = int(sys.argv[2]) if len(sys.argv) > 2 else None
data = data.capped(train=size, test=size)
x = data.x_train

model = sp.Circuit(
    sp.Input("image", x.shape[1:], max_rate=63.75 * Hz, input_range=(x.min(), x.max())),
    sp.Layer("cortex", size or 3000, neuron=sp.LIF(tau_m=10 * ms, R=0.3), synapse=sp.Current()),
    sp.Link("cortex", predicts="image", gain=0.15, rule=sp.STLRA(alpha=0.001, bound=1)),
    dt=0.25 * ms,
    stimulus=200 * ms,
)
model.learn(x, progress=True)

for name, network in {"learning": model, "learning off": model.control(x)}.items():
    network.fit_readout(x, data.y_train)
    print(f"{name}: test error {np.mean(network.predict(data.x_test) != data.y_test):.2%}")
