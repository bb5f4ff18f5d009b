"""Five tasks in turn, with no sample stored: a sheet, and a head of sums. Takes [DATA [SIZE]]."""

import sys

import numpy as np
from brian2 import Hz, ms

import spncn_brian as sp

size = int(sys.argv[2]) if len(sys.argv) > 2 else 10000
data = sp.data.load(sys.argv[1] if len(sys.argv) > 1 else "mnist").capped(train=size, test=size)
in_turn, shape = np.argsort(data.y_train // 2, kind="stable"), data.image_shape
early, later = np.split(in_turn, [len(in_turn) // 10])  # The features learn from half a task.
model = sp.Circuit(
    sp.Input("image", shape, code="regular", max_rate=150 * Hz, input_range=data.input_range),
    sp.Layer("v1", 64, neuron=sp.LIF(refractory=None), synapse=sp.Current(1 * ms), winners=1),
    sp.Link("v1", predicts="image", fields=sp.Patches(min(8, shape[0] // 2), 2), gain=0.8),
    dt=1 * ms,
    stimulus=60 * ms,
    batch=8,
)
model.set(rule=sp.STLRA(0.0002))
model.learn(data.x_train[early])

for name, network in {
    "learning": model,
    "learning off": model.control(data.x_train[early]),
}.items():
    counts, sums, products = 0, 0, 0  # This is all that the head keeps.
    for rows in np.array_split(later, 20):
        codes, members = network.features(data.x_train[rows]), np.eye(10)[data.y_train[rows]]
        counts, sums = counts + members.sum(axis=0), sums + members.T @ codes
        products = products + codes.T.astype(float) @ codes
    means = sums / np.maximum(counts, 1)[:, None]
    covariance = (products - means.T @ sums) / counts.sum()
    ridge = 0.03 * covariance.diagonal().mean() * np.eye(len(covariance))
    weights = np.linalg.solve(covariance + ridge, means.T)
    scores = network.features(data.x_test) @ weights - np.sum(means.T * weights, axis=0) / 2
    print(f"{name}: accuracy {np.mean(scores.argmax(axis=1) == data.y_test):.3f}")
