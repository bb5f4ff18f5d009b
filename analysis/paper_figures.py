"""Draws the paper's spike-train and reconstruction figures from a model trained on MNIST.

python analysis/paper_figures.py runs/mnist/model.npz [--out figures]
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import spncn_brian as sp


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("--out", type=Path, default=Path("figures"))
    options = parser.parse_args()
    model, data = sp.load(options.model), sp.data.load("mnist")
    digits = data.x_test[[np.flatnonzero(data.y_test == digit)[0] for digit in range(10)]]

    # The paper shows an 8 to two neurons drawn at random; most of ours are silent for an image.
    fired = np.flatnonzero(model.encode(digits[8])[0][0])
    units = np.random.default_rng(0).choice(fired, 2, replace=False)
    figure, axes = pyplot.subplots(
        3, 2, figsize=(9, 4.5), sharex=True, height_ratios=[3, 3, 1], layout="constrained"
    )
    sp.analysis.neuron_panel(model.record(digits[8], ["j", "v"], units=units), units, ax=axes)
    thresholds = model.record(digits[8], "v_thr", units=units)["layer1.v_thr"][0]
    for ax, threshold in zip(axes[1], thresholds, strict=True):
        ax.axhline(threshold, color="0.5", linestyle="--", linewidth=1, label="threshold")
    axes[1, 0].legend()
    figure.savefig(options.out / "spike_trains.png", dpi=100, bbox_inches="tight")

    figure, ax = pyplot.subplots(figsize=(9, 2.3), layout="constrained")
    sp.analysis.reconstructions(digits, model.reconstruct(digits), ax=ax)
    figure.savefig(options.out / "reconstructions.png", dpi=100, bbox_inches="tight")


if __name__ == "__main__":
    main()
