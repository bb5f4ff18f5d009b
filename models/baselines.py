"""The paper's three baselines on one data set.

python models/baselines.py [DATA [SIZE]]: a data set or a file, and a cap on neurons and samples.
"""

import sys

import spncn_brian as sp

source = sys.argv[1] if len(sys.argv) > 1 else "mnist"
size = int(sys.argv[2]) if len(sys.argv) > 2 else None
changes = {"hidden": [size], "train": size, "test": size} if size else {}

for preset in ("df-bfa", "df-drtp", "backprop"):
    spiking = preset != "backprop"
    settings = {"source": source, "control": spiking, **changes}
    metrics = sp.experiments.run(preset, settings, progress=True).metrics
    control = f", hidden learning off {metrics['frozen_test_error']:.2%}" if spiking else ""
    print(f"{preset:8} test error {metrics['test_error']:.2%}{control}")
