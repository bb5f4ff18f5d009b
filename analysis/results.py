"""The published runs' metrics, as the cells of the manual's tables."""

from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parent.parent
RESULTS = pd.read_csv(ROOT / "figures" / "results.csv", keep_default_na=False)
#: The rows that each call of `values` has returned. `tables.py` clears this before each table.
ROWS_READ = []


def values(preset, variant, metric):
    """Return a metric's value for each seed of a run."""
    chosen = (RESULTS["preset"] == preset) & (RESULTS["variant"] == variant)
    rows = RESULTS[chosen & (RESULTS["metric"] == metric)]
    if not rows.empty:
        ROWS_READ.append(rows)
    return rows["value"]


def provenance():
    """Return a sentence that names the versions and the number of seeds behind `ROWS_READ`."""
    *earlier, latest = sorted({version for rows in ROWS_READ for version in rows["version"]})
    versions = f"versions {', '.join(earlier)} and {latest}" if earlier else f"version {latest}"
    counts = {len(rows) for rows in ROWS_READ}
    if counts == {1}:
        seeds = "one seed"
    elif len(counts) == 1:
        seeds = f"{max(counts)} seeds"
    else:
        seeds = f"up to {max(counts)} seeds"
    return f"*Made by {versions}, with {seeds}.*"


def cell(preset, variant, metric, scale=1, digits=2):
    """The mean over seeds, with the standard deviation if there are several."""
    found = scale * values(preset, variant, metric)
    if found.empty:
        raise LookupError(f"results.csv has no {metric} for {preset} {variant}; run reproduce.py.")
    return f"{found.mean():,.{digits}f}" + f" ± {found.std():,.{digits}f}" * (len(found) > 1)


def errors(preset, variant):
    return [cell(preset, variant, metric, 100) for metric in ("test_error", "frozen_test_error")]


def both_sides(preset, metric, variant="", scale=1, digits=2):
    return [cell(preset, variant, side + metric, scale, digits) for side in ("", "frozen_")]
