"""Five tasks of two digits, one after another, with a label that is read out online.

python models/split_tasks.py [SIZE]: the number of neurons, and a cap on the samples.
"""

import sys

import numpy as np
from brian2 import Hz

import spncn_brian as sp

size = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
data = sp.data.load("digits").capped(train=size, test=size)
untrained = sp.Circuit(
    sp.Input("image", (8, 8), max_rate=250 * Hz, input_range=(0, 16)),
    sp.Input("digit", 10, max_rate=400 * Hz),
    sp.Layer("cortex", size, neuron=sp.LIF(R=0.15)),
    sp.Link("cortex", predicts="image", rule=sp.STLRA(0.0001)),
    sp.Link("cortex", predicts="digit", weights="zero", feedback=False, rule=sp.STLRA(0.0001)),
)

task_of_digit = np.arange(10) // 2
in_turn = np.argsort(task_of_digit[data.y_train], kind="stable")

# With replay, each sample is followed by one of those seen so far.
seen_so_far = 1 + np.arange(len(in_turn))
replayed = in_turn[np.random.default_rng(0).integers(seen_so_far)]
with_replay = np.column_stack([in_turn, replayed]).ravel()


def accuracies(network):
    """When it chooses between the two digits of the true task, and when among all ten."""
    scores = network.reconstruct({"image": data.x_test}, of="digit")
    is_of_task = task_of_digit == task_of_digit[data.y_test, None]
    told = np.where(is_of_task, scores, -np.inf).argmax(axis=1)
    untold = scores.argmax(axis=1)
    return np.mean(told == data.y_test), np.mean(untold == data.y_test)


for method, order in {"plain": in_turn, "replay": with_replay}.items():
    stream = {"image": data.x_train[order], "digit": np.eye(10)[data.y_train[order]]}
    model = untrained.copy()
    model.learn(stream)
    for name, network in {"learning": model, "learning off": model.control(stream)}.items():
        told, untold = accuracies(network)
        print(f"{method}, {name}: accuracy {told:.3f} if told the task, and {untold:.3f} if not")
