"""The peak memory of learning from a text file of spikes, and from one ten times as long.

python analysis/recording_memory.py [SPIKES]
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

LEARN = """
import resource, sys, spncn_brian as sp
sp.SpNCN(100, [50], dt="1 ms", input_scale=3).learn(sp.Spikes.load(sys.argv[1]))
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""

shorter = int(sys.argv[1]) if len(sys.argv) > 1 else 500_000
with tempfile.TemporaryDirectory() as folder:
    # The first run is there to compile.
    for count in (1000, shorter, 10 * shorter):
        random, path = np.random.default_rng(0), Path(folder, "spikes.txt")
        with path.open("w") as file:
            file.write("neuron time_ms\n")
            for first in range(0, count, 1000):  # A child's peak is never below its parent's.
                times = (first + np.arange(1000)) / 2
                np.savetxt(file, np.column_stack([random.integers(100, size=1000), times]), "%.9g")
        command = [sys.executable, "-W", "ignore", "-c", LEARN, path]
        peak = subprocess.run(command, check=True, text=True, stdout=subprocess.PIPE).stdout
        if count >= shorter:
            print(f"{count:,} spikes in {count / 2000:,.0f} s: {float(peak):.0f} MB")
