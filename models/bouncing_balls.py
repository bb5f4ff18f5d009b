"""Signal chasing: predict a video of three balls, with learning and then without."""

import sys

import spncn_brian as sp

frames = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
video = sp.data.bouncing_balls(seed=1)
metrics = sp.experiments.signal_chasing(video, learn=frames, test=frames, control=True).metrics
print(f"prequential squared error {metrics['pse']:.2f}")
print(f"previous frame {metrics['baseline_pse']:.2f}")
print(f"learning off {metrics['frozen_pse']:.2f}")
