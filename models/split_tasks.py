"""Five tasks of two digits, one after another, with a label that is read out online."""

import sys

import numpy as np
from brian2 import Hz

import spncn_brian as sp

size = int(sys.argv[1]) if len(sys.argv) > 1 else 1000  # neurons, and training samples
data = sp.data.load("digits").capped(train=size, test=size)
fresh = sp.Circuit(
    sp.Input("image", (8, 8), max_rate=250 * Hz, input_range=(0, 16)),
    sp.Input("digit", 10, max_rate=400 * Hz),
    sp.Layer("cortex", size, neuron=sp.LIF(R=0.15)),
    sp.Link("cortex", predicts="image", rule=sp.STLRA(0.0001)),
    sp.Link("cortex", predicts="digit", weights="zero", feedback=False, rule=sp.STLRA(0.0001)),
)

in_turn = np.argsort(data.y_train // 2, kind="stable")
# With replay, each sample is followed by one of those seen so far.
earlier = in_turn[np.random.default_rng(0).integers(1 + np.arange(len(in_turn)))]
for method, order in {"plain": in_turn, "replay": np.c_[in_turn, earlier].ravel()}.items():
    stream = {"image": data.x_train[order], "digit": np.eye(10)[data.y_train[order]]}
    model = fresh.copy()
    model.learn(stream)
    for name, network in {"learning": model, "learning off": model.control(stream)}.items():
        scores = network.reconstruct({"image": data.x_test}, of="digit")
        of_task = np.arange(10) // 2 == data.y_test[:, None] // 2
        told = np.mean(np.where(of_task, scores, -np.inf).argmax(axis=1) == data.y_test)
        untold = np.mean(scores.argmax(axis=1) == data.y_test)
        print(f"{method}, {name}: accuracy {told:.3f} if told the task, and {untold:.3f} if not")
