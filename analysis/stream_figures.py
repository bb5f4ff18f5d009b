"""Draws the figures of the stream experiments from the run folders of `reproduce.py`.

python analysis/stream_figures.py [--runs runs/published] [--out figures]
"""

import argparse
import shutil
from functools import partial
from pathlib import Path

import numpy as np
from published_runs import UNSEEN_SEEDS, folder_name

import spncn_brian as sp
from spncn_brian.analysis.style import PAGE, write_figure

COPIED = {
    "xo_raster.png": ("xo", "raster.png"),
    "balls_error.png": ("bouncing-balls", "pse.png"),
    "balls.gif": ("bouncing-balls", "prediction.gif"),
}


def codes(arrays, figure):
    panels = {
        "all classes at once": arrays("split-mnist-buf", "joint"),
        "split-mnist-buf": arrays("split-mnist-buf"),
        "split-mnist-lat, told its task": arrays("split-mnist-lat"),
    }
    axes = figure.subplots(1, 3)
    for ax, (title, stored) in zip(axes, panels.items(), strict=True):
        sp.analysis.tsne(stored["codes"], stored["labels"], ax=ax).set_title(title)
        ax.get_legend().set_visible(ax is axes[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs/published"))
    parser.add_argument("--out", type=Path, default=Path("figures"))
    options = parser.parse_args()

    def stored(preset, name, variant=""):
        seed = UNSEEN_SEEDS[0] if preset == "bouncing-balls" else 1
        path = options.runs / folder_name(preset, variant, seed) / name
        if not path.exists():
            parser.error(f"{path} is missing; run analysis/reproduce.py continual streams")
        return path

    def arrays(preset, variant=""):
        return np.load(stored(preset, "plots.npz", variant))

    write_figure(options.out / "split_tsne.png", (PAGE, 2.6), partial(codes, arrays))
    for name, source in COPIED.items():
        shutil.copyfile(stored(*source), options.out / name)


if __name__ == "__main__":
    main()
