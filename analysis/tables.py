"""Fills the tables of the README and the manual from figures/*.csv and the package's equations.

python analysis/tables.py

A table stands between the comments `<!-- table: NAME -->` and `<!-- end -->`.
"""

import re
import runpy
import shlex
from pathlib import Path

import pandas as pd

import spncn_brian as sp

ROOT = Path(__file__).parent.parent
PUBLISHED = runpy.run_path(str(ROOT / "analysis" / "published_runs.py"))
RESULTS = pd.read_csv(ROOT / "figures" / "results.csv", keep_default_na=False)
NOT_RUN = "not run"
#: Test errors in % from the paper's tables, for MNIST, Fashion-MNIST, Stanford OCR and Caltech 101.
PAPER_SPNCN = (2.47, 15.61, 42.78, 51.67)


def markdown(header, rows):
    return "\n".join(
        f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows]
    )


def values(preset, variant, metric):
    chosen = (RESULTS["preset"] == preset) & (RESULTS["variant"] == variant)
    return RESULTS[chosen & (RESULTS["metric"] == metric)]["value"]


def cell(preset, variant, metric, scale=1, digits=2):
    """The mean over seeds, with the standard deviation if there are several."""
    found = scale * values(preset, variant, metric)
    if found.empty:
        return NOT_RUN
    return f"{found.mean():.{digits}f}" + f" ± {found.std():.{digits}f}" * (len(found) > 1)


def neurons():
    rows = []
    for name, flags in (PUBLISHED["NEURONS"] | PUBLISHED["RULES"]).items():
        shown = [
            f"`{word}`"
            for word in shlex.split(flags.replace(PUBLISHED["COARSE"], ""))
            if word != "--set"
        ]
        rows.append(
            [
                name,
                *(
                    cell("mnist", name, metric, 100)
                    for metric in ("test_error", "frozen_test_error")
                ),
                *(
                    cell("mnist", name, f"{side}rate_hz.layer1", digits=1)
                    for side in ("", "frozen_")
                ),
                cell("mnist", name, "train_seconds", 1000 / 5000, 1),
                ", ".join(["coarse"] * (PUBLISHED["COARSE"] in flags) + shown),
            ]
        )
    header = ["", "error, %", "control, %", "rate, Hz", "control, Hz", "ms an image", "`--set`"]
    coarse = ", ".join(f"`{word}`" for word in shlex.split(PUBLISHED["COARSE"]) if word != "--set")
    return f"{markdown(header, rows)}\n\nHere *coarse* stands for {coarse}."


def classification():
    runs = zip(("digits", *PUBLISHED["DATA_SETS"]), ("", *PAPER_SPNCN), strict=True)
    metrics = ("test_error", "frozen_test_error")
    rows = [
        [
            f"`{name}`",
            paper,
            *(cell(name, "", m, 100) for m in metrics),
            len(values(name, "", "test_error")),
        ]
        for name, paper in runs
    ]
    return markdown(["test error, %", "the paper", "ours", "learning off", "seeds"], rows)


def benchmark():
    table = pd.read_csv(ROOT / "figures" / "benchmark.csv").dropna(subset="ms_per_image")
    rows = []
    for (case, task), timed in table.groupby(["case", "task"], sort=False):
        fast = timed[timed["contender"] == "fast"]["ms_per_image"].min()
        for row in timed.itertuples():
            measured = row.contender != "limit"
            details = (
                [row.spikes_per_image, f"{row.compile_s:.0f}", f"{row.peak_mb:.0f}"]
                if measured
                else [""] * 3
            )
            ratio = row.ms_per_image / fast
            times = [f"{row.ms_per_image:,.1f}", f"{ratio:,.{0 if ratio > 10 else 2}f}"]
            rows.append([case, task, row.contender, int(row.threads), *times, *details])
    header = [
        "network",
        "task",
        "run by",
        "threads",
        "ms an image",
        "times `fast`",
        "spikes an image",
        "compile, s",
        "peak MB",
    ]
    return markdown(header, rows)


def equations():
    model = sp.SpNCN(2, [2], backend="numpy")
    return model._repr_latex_().replace("$$", "\n$$\n").strip()


TABLES = {table.__name__: table for table in (neurons, classification, benchmark)}


def filled(text, tables=TABLES):
    """The text with its tables made anew."""

    def made(match):
        return f"{match[1]}\n{tables[match[2]]()}\n<!-- end -->" if match[2] in tables else match[0]

    return re.sub(r"(<!-- table: (\w+) -->)\n.*?<!-- end -->", made, text, flags=re.S)


if __name__ == "__main__":
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        # SymPy's versions order terms differently, so only this script renders the equations.
        page.write_text(filled(page.read_text("utf-8"), TABLES | {"equations": equations}), "utf-8")
