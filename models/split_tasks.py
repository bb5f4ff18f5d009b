"""Five tasks of two digits, one after another, with and without replay.

python models/split_tasks.py [SIZE]: the number of neurons, and a cap on the samples.

This calls the study of the preset split-mnist-buf. To change its protocol, run a copy:
spncn show split-mnist-buf --code > mine.py
spncn run split-mnist-buf --study mine.py
"""

import sys

import spncn_brian as sp

size = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
# These digits have few pixels, so each must fire faster than MNIST's.
settings = {"source": "digits", "max_rate": "500 Hz", "hidden": [size], "train": size, "test": size}

for method, change in {"plain": {"buffer": 0}, "replay": {"buffer": 1000}}.items():
    result = sp.studies.run("split-mnist-buf", settings | change)
    scores = result.metrics["filtered_head"]
    given, unknown = scores["task_incremental"]["acc"], scores["class_incremental"]["acc"]
    print(f"{method}: accuracy {given:.3f} if told the task, and {unknown:.3f} if not")
