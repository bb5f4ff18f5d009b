"""Five tasks of two digits, one after another: plain, with replay, and with a task context."""

import sys

import numpy as np

import spncn_brian as sp

size = int(sys.argv[1]) if len(sys.argv) > 1 else 1000  # neurons, and training samples
data = sp.data.load("digits").capped(train=size, test=size)
tasks = []
for pair in data.classes.reshape(5, 2):
    train, test = np.isin(data.y_train, pair), np.isin(data.y_test, pair)
    tasks.append((data.x_train[train], data.y_train[train], data.x_test[test], data.y_test[test]))

for name, options in {"plain": {}, "buf": {"buffer": 200}, "lat": {"context": True}}.items():
    metrics = sp.experiments.continual_learning(
        tasks, [size], control=True, input_range=(0, 16), max_rate="250 Hz", **options
    ).metrics
    for protocol in ("task_incremental", "class_incremental"):
        ours, frozen = metrics[protocol]["acc"], metrics["frozen"][protocol]["acc"]
        print(f"{name:5} {protocol}: ACC {ours:.3f}, learning off {frozen:.3f}")
