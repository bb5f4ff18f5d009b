"""The paper's main experiment: one unsupervised pass, then a linear readout.

python models/classify.py [PRESET [SIZE]]: a preset, and a cap on neurons and samples. The presets
are mnist, fashion-mnist, stanford-ocr, caltech101, mnist-paper and digits.
"""

import sys

import spncn_brian as sp

preset = sys.argv[1] if len(sys.argv) > 1 else "mnist"
size = int(sys.argv[2]) if len(sys.argv) > 2 else None
changes = {"hidden": [size], "train": size, "test": size} if size else {}

result = sp.experiments.run(preset, {"control": True, **changes}, progress=True)
print(f"test error {result.metrics['test_error']:.2%}")
print(f"learning off {result.metrics['frozen_test_error']:.2%}")
print(f"figures are in {result.folder}")
