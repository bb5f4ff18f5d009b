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
#: Its ACC on Split MNIST, notMNIST and Fashion-MNIST: plain, with a buffer, and with a context.
PAPER_ACC = (0.735, 0.943, 0.972, 0.776, 0.927, 0.948, 0.832, 0.951, 0.985)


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


def continual():
    rows = [
        [
            f"`{name}`",
            paper,
            head or "the paper's",
            *(
                cell(
                    name,
                    "",
                    f"{side}{head and 'filtered_head.'}{protocol}_incremental.{score}",
                    digits=3,
                ).split(" ±")[0]
                for protocol in ("task", "class")
                for side, score in (("", "acc"), ("", "bwt"), ("frozen.", "acc"))
            ),
            len(values(name, "", "n_train")),
        ]
        for name, paper in zip(PUBLISHED["SPLITS"], PAPER_ACC, strict=True)
        for head in ("", "filtered")
        if len(values(name, "", "n_train"))
    ]
    scores = [
        f"{protocol} {score}"
        for protocol in ("task", "class")
        for score in ("ACC", "BWT", "control")
    ]
    return markdown(["preset", "the paper's ACC", "head", *scores, "seeds"], rows)


def xo():
    rows = [
        [head, *(cell("xo", "", f"{side}{metric}", 100, 0) for side in ("", "frozen_"))]
        for head, metric in (("the paper's", "accuracy"), ("filtered", "filtered_accuracy"))
    ]
    return markdown(["head", "accuracy, %", "learning off, %"], rows)


def balls():
    names = {
        "pse": "SpNCN, averaged while the frame is shown",
        "baseline_pse": "the previous frame",
        "pse_before_frame": "SpNCN, just before the frame arrives",
        "frozen_pse": "learning off",
        "mean_frame_pse": "the mean frame",
        "zero_pse": "all zero",
    }
    halves = ("", "learning.", "not_learning.")
    rows = [
        [label, *(cell("bouncing-balls", "", h + name) for h in halves)]
        for name, label in names.items()
    ]
    updates = [cell("bouncing-balls", "", f"updates.level{level}", digits=0) for level in (1, 2)]
    table = markdown(["mean pSE", "all frames", "first half", "second half"], rows)
    return f"{table}\n\nOf the 300,000 steps of learning, {updates[0]} changed level 1 and {updates[1]} level 2."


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
        "× `fast`",
        "spikes an image",
        "compile, s",
        "peak MB",
    ]
    return markdown(header, rows)


def equations():
    model = sp.SpNCN(2, [2], backend="numpy")
    return model._repr_latex_().replace("$$", "\n$$\n").strip()


TABLES = {
    table.__name__: table for table in (neurons, classification, continual, xo, balls, benchmark)
}


def filled(text, tables=TABLES):
    """The text with its tables made anew."""

    def made(match):
        return f"{match[1]}\n{tables[match[2]]()}\n<!-- end -->" if match[2] in tables else match[0]

    return re.sub(r"(<!-- table: (\w+) -->)\n.*?<!-- end -->", made, text, flags=re.S)


if __name__ == "__main__":
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        # SymPy's versions order terms differently, so only this script renders the equations.
        page.write_text(filled(page.read_text("utf-8"), TABLES | {"equations": equations}), "utf-8")
