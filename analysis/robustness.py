"""Kills a run at random moments and resumes it, and measures memory against stream length.

python analysis/robustness.py [--kills 20]
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

RUN = [sys.executable, "-m", "spncn_brian", "run", "--hidden", "200", "--test", "40"]
RUN += ["--set", "checkpoint_seconds=0", "--resume", "--out"]
STREAM = """
import itertools, sys, spncn_brian as sp
images = sp.data.load("digits").x_train / 16
sp.SpNCN(64, [300]).learn(itertools.islice(itertools.cycle(images), int(sys.argv[1])))
"""


def started(folder):
    """A run, once it has begun to write."""
    process = subprocess.Popen([*RUN, folder], stdout=subprocess.DEVNULL)
    while process.poll() is None and not folder.exists():
        time.sleep(0.005)
    return process


def result(folder):
    metrics = json.loads((folder / "metrics.json").read_text()) | {"train_seconds": None}
    with np.load(folder / "model.npz") as model:
        return metrics, {name: model[name].tobytes() for name in model.files if name != "meta"}


def kills(count, root):
    for name in ("warm", "unbroken"):  # The first run fills the build cache.
        process, begun = started(root / name), time.monotonic()
        process.wait()
    length, expected, same, done = time.monotonic() - begun, result(root / "unbroken"), 0, 0
    moments = random.Random(0)
    while done < count:
        folder = Path(tempfile.mkdtemp(dir=root)) / "run"
        process = started(folder)
        time.sleep(moments.uniform(0, length))
        process.kill()
        process.wait()
        if not (folder / "metrics.json").exists():
            kept = len(list(folder.glob("checkpoints/*.npz")))
            started(folder).wait()
            done, same = done + 1, same + (result(folder) == expected)
            print(f"killed with {kept} steps kept; {same} of {done} identical", flush=True)


def peak_megabytes(samples):
    process = subprocess.Popen([sys.executable, "-c", STREAM, str(samples)])
    return os.wait4(process.pid, 0)[2].ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    with tempfile.TemporaryDirectory() as root:
        kills(parser.parse_args().kills, Path(root))
    for samples in (5000, 50_000):
        print(f"{samples} samples: {peak_megabytes(samples):.0f} MB at the peak", flush=True)


if __name__ == "__main__":
    main()
