"""Five tasks in turn, with no sample stored: a sheet, and heads that keep only sums.

python models/nothing_stored.py [DATA [SIZE]]: a data set of pictures, and a cap on its samples.

This calls the study of the preset split-mnist-conv. To change its protocol, run a copy:
spncn show split-mnist-conv --code > mine.py
spncn run split-mnist-conv --study mine.py
"""

import sys

import spncn_brian as sp

source = sys.argv[1] if len(sys.argv) > 1 else "mnist"
size = int(sys.argv[2]) if len(sys.argv) > 2 else 10000
side = sp.data.load(source).image_shape[0]
settings = {
    "source": source,
    "train": size,
    "test": size,
    "fields.size": min(10, side // 2),
    "settling": size // 10,  # The features learn from half of the first task, and are then frozen.
    "control": True,
}
result = sp.studies.run("split-mnist-conv", settings, progress=True)
print(result.report)

print("each task's accuracy (across) after each task (down):")
print(result.arrays["accuracy/discriminant/class_incremental"].round(2))
