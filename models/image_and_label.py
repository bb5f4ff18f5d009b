"""One layer predicts an image and its label, so it both names digits and draws them.

python models/image_and_label.py [DATA [SIZE]]: a data set, and a cap on neurons and samples.
"""

import sys

import numpy as np
from brian2 import Hz, ms

import spncn_brian as sp

source = sys.argv[1] if len(sys.argv) > 1 else "mnist"
size = int(sys.argv[2]) if len(sys.argv) > 2 else None
data = sp.data.load(source).capped(train=size or 24_000, test=size)
images, digits = data.x_train, np.eye(10)

model = sp.Circuit(
    sp.Input("image", images.shape[1:], max_rate=127.5 * Hz, input_range=(0, images.max())),
    sp.Input("digit", 10, max_rate=400 * Hz),
    sp.Layer("cortex", size or 3000, neuron=sp.LIF(R=0.2)),
    sp.Link("cortex", predicts="image", gain=0.3),
    sp.Link(
        "cortex",
        predicts="digit",
        gain=1,
        weights="zero",
        # A label that is predicted below zero is no error.
        prediction=sp.Prediction("dmu/dt = -mu / tau_trace : 1", error="z - clip(mu, 0, inf)"),
        # The label's feedback is weak, or the layer would lean on it and neglect the image.
        rule=sp.STLRA(0.0004, beta=0.005, alpha_halving=5000),
    ),
    dt=0.5 * ms,
    stimulus=100 * ms,
    batch=64,
)
stream = {"image": images, "digit": digits[data.y_train]}
model.learn(stream, progress=True)

# Naming: only the image is presented.
for name, network in {"learning": model.copy(), "learning off": model.control(stream)}.items():
    network.set(stimulus=300 * ms)  # A longer look has less noise.
    named = network.reconstruct({"image": data.x_test}, of="digit").argmax(axis=1)
    print(f"{name}: test error {np.mean(named != data.y_test):.2%}")

# Drawing: only the label is presented, and must now drive the layer alone.
model.set(input_scale=300)
drawn = model.reconstruct({"digit": digits}, of="image")
drawn *= images.max() / drawn.max(axis=1, keepdims=True).clip(1e-9)  # Each is faint by itself.
means = [images[data.y_train == digit].mean(axis=0) for digit in range(10)]
sp.analysis.reconstructions(means, drawn).figure.savefig("drawn_digits.png")
