"""The paper's X-O task: a few patterns with labels, then its test sequence without them."""

import sys

import numpy as np
from brian2 import Hz, ms

import spncn_brian as sp

patterns = sp.data.xo_patterns()
train, test = "XO" * (int(sys.argv[1]) // 2 if len(sys.argv) > 1 else 10), "OOXXOXXXXOOXO"

model = sp.Circuit(
    sp.Input("image", patterns["X"].shape),
    sp.Input("label", 2, max_rate=400 * Hz),
    sp.Layer("cortex", 100),
    sp.Link("cortex", predicts="image"),
    # With no feedback, this link only reads the layer out.
    sp.Link("cortex", predicts="label", gain=1, weights="zero", feedback=False),
    stimulus=60 * ms,
    between="clamp",
    interval=30 * ms,
)
stream = {
    "image": np.array([patterns[letter] for letter in train]),
    "label": np.array([[letter == "X", letter == "O"] for letter in train]),
}
model.learn(stream)

images = np.array([patterns[letter] for letter in test])
for name, network in {"learning": model, "learning off": model.control(stream)}.items():
    answers = network.reconstruct({"image": images}, of="label").argmax(axis=1)
    print(f"{name}: accuracy {np.mean(np.array(['X', 'O'])[answers] == list(test)):.0%}")
