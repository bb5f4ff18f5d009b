"""A sheet of competing features that learns pictures without labels, and a linear readout.

python models/sheet.py [DATA [SIZE]]: a data set of pictures, and a cap on its samples.
"""

import sys

import numpy as np
from brian2 import Hz, ms

import spncn_brian as sp

source = sys.argv[1] if len(sys.argv) > 1 else "mnist"
size = int(sys.argv[2]) if len(sys.argv) > 2 else 5000
data = sp.data.load(source, colour=True).capped(train=size, test=size)
x, shape = data.x_train, data.image_shape

patches = sp.Patches(size=min(8, shape[0] // 2), stride=2)
model = sp.Circuit(
    sp.Input("image", shape, code="regular", max_rate=150 * Hz, input_range=data.input_range),
    sp.Layer("v1", 64, neuron=sp.LIF(refractory=None), synapse=sp.Current(1 * ms), winners=1),
    sp.Link("v1", predicts="image", fields=patches, rule=sp.STLRA(0.0002)),
    dt=1 * ms,
    stimulus=60 * ms,
    batch=8,
)
model.calibrate(x[:50])  # It finds the link's gain and the layer's scale.
model.learn(x, progress=True)

for name, network in {"learning": model, "learning off": model.control(x)}.items():
    network.fit_readout(x, data.y_train, cells=3)
    print(f"{name}: test error {np.mean(network.predict(data.x_test) != data.y_test):.2%}")
