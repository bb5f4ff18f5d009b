"""Draws the gallery's figures that come from figures/results.csv or from one run's folder.

python analysis/result_figures.py [--runs runs/published] [--out figures]

A figure whose run is not in that folder is left as it is.
"""

import argparse
import shutil
from pathlib import Path

import pandas as pd
from published_runs import DATA_SETS, folder_name
from results import values

from spncn_brian.analysis.style import PAGE, write_figure

COPIED = {
    "natural_fields.png": ("natural-images", "receptive_fields.png"),
    "natural_tuning.png": ("natural-images", "tuning.png"),
    "sheet_fields.png": ("mnist-conv", "receptive_fields.png"),
    "event_fields.png": ("n-mnist", "receptive_fields.png"),
    "hearing.png": ("spoken-digits", "hearing.png"),
    "filling_in.png": ("filling-in", "filling_in.png"),
    "mismatch.png": ("mismatch", "mismatch.png"),
    "oddball.png": ("oddball", "responses.png"),
    "end_stopping.png": ("end-stopping", "length_tuning.png"),
    "balls_forecast.png": ("balls-forecast", "forecast.png"),
    "lifelong.png": ("split-mnist-conv", "tasks.png"),
}


def baselines(figure):
    errors = {
        "SpNCN": [values(data, "", "test_error").mean() for data in DATA_SETS],
        "SpNCN, learning off": [values(data, "", "frozen_test_error").mean() for data in DATA_SETS],
    }
    for method in ("df-bfa", "df-drtp", "backprop"):
        errors[method] = [values(method, data, "test_error").mean() for data in DATA_SETS]
    ax = figure.subplots()
    (100 * pd.DataFrame(errors, DATA_SETS)).plot.bar(ax=ax, rot=0, ylabel="test error (%)")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs/published"))
    parser.add_argument("--out", type=Path, default=Path("figures"))
    options = parser.parse_args()
    write_figure(options.out / "baselines.png", (PAGE, 3), baselines)
    for name, (preset, source) in COPIED.items():
        if (folder := options.runs / folder_name(preset, "", 1)).exists():
            shutil.copyfile(folder / source, options.out / name)
        else:
            print(f"{name} stays, as {folder} is missing")


if __name__ == "__main__":
    main()
