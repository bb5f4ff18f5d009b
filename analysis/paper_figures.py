"""Draws the paper's neuron panel, reconstructions and t-SNE from a model that has learned MNIST.

python analysis/paper_figures.py runs/mnist/model.npz [--out figures] [--prefix paper_]
"""

import argparse
from pathlib import Path

import numpy as np

import spncn_brian as sp
from spncn_brian.analysis.style import COLUMN_AND_A_HALF, PAGE, write_figure

MAPPED = 1500


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("--out", type=Path, default=Path("figures"))
    parser.add_argument("--prefix", default="", help="begins the name of each file")
    options = parser.parse_args()
    model, data = sp.load(options.model), sp.data.load("mnist")
    digits = data.x_test[[np.flatnonzero(data.y_test == digit)[0] for digit in range(10)]]

    def panel(figure):
        # The paper shows an 8 to two neurons drawn at random; most of ours are silent for an image.
        fired = np.flatnonzero(model.encode(digits[8])[0][0])
        units = np.random.default_rng(0).choice(fired, 2, replace=False)
        axes = figure.subplots(3, 2, sharex=True, height_ratios=[3, 3, 1])
        sp.analysis.neuron_panel(
            model.record(digits[8], ["j", "v", "v_thr"], units=units), units, ax=axes
        )

    def reconstructions(figure):
        sp.analysis.reconstructions(digits, model.reconstruct(digits), ax=figure.subplots())

    def tsne(figure):
        # The paper maps its top layer. One that is silent for most images has nothing to map.
        layers = enumerate(model.encode(data.x_test[:MAPPED]), 1)
        number, codes = [(n, codes) for n, codes in layers if codes.any(axis=1).mean() > 0.9][-1]
        ax = sp.analysis.tsne(codes, data.y_test[:MAPPED], ax=figure.subplots())
        ax.set_title(f"layer {number}")

    for name, size, draw in (
        ("spike_trains", (PAGE, 3.4), panel),
        ("reconstructions", (PAGE, 1.9), reconstructions),
        ("tsne", (COLUMN_AND_A_HALF, 3.6), tsne),
    ):
        write_figure(options.out / f"{options.prefix}{name}.png", size, draw)


if __name__ == "__main__":
    main()
