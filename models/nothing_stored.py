"""Five tasks in turn, with no sample stored: a sheet, and a head that keeps only sums.

python models/nothing_stored.py [DATA [SIZE]]: a data set of pictures, and a cap on its samples.
"""

import sys

import numpy as np
from brian2 import Hz, ms

import spncn_brian as sp

source = sys.argv[1] if len(sys.argv) > 1 else "mnist"
size = int(sys.argv[2]) if len(sys.argv) > 2 else 10000
data = sp.data.load(source).capped(train=size, test=size)

# Each task has two digits. The features learn from half of the first one, and then stand still.
in_turn = np.argsort(data.y_train // 2, kind="stable")
early, later = np.split(in_turn, [len(in_turn) // 10])

patches = sp.Patches(size=min(8, data.image_shape[0] // 2), stride=2)
model = sp.Circuit(
    sp.Input(
        "image", data.image_shape, code="regular", max_rate=150 * Hz, input_range=data.input_range
    ),
    sp.Layer("v1", 64, neuron=sp.LIF(refractory=None), synapse=sp.Current(1 * ms), winners=1),
    sp.Link("v1", predicts="image", fields=patches, gain=0.8, rule=sp.STLRA(0.0002)),
    dt=1 * ms,
    stimulus=60 * ms,
    batch=8,
)
model.learn(data.x_train[early])
control = model.control(data.x_train[early])


def discriminant(network):
    """The weights and offsets of a linear discriminant, from one pass over the later samples."""
    counts, sums, products = 0, 0, 0  # This is all that the head keeps.
    for rows in np.array_split(later, 20):
        codes = network.features(data.x_train[rows]).astype(float)
        members = np.eye(10)[data.y_train[rows]]
        counts += members.sum(axis=0)
        sums += members.T @ codes
        products += codes.T @ codes

    means = sums / np.maximum(counts, 1)[:, None]
    covariance = (products - means.T @ sums) / counts.sum()
    ridge = 0.03 * covariance.diagonal().mean() * np.eye(len(covariance))
    weights = np.linalg.solve(covariance + ridge, means.T)
    return weights, -np.sum(means.T * weights, axis=0) / 2


for name, network in {"learning": model, "learning off": control}.items():
    weights, offsets = discriminant(network)
    answers = (network.features(data.x_test) @ weights + offsets).argmax(axis=1)
    print(f"{name}: accuracy {np.mean(answers == data.y_test):.3f}")
