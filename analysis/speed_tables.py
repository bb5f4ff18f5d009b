"""The manual's tables of the benchmarks' times, which `tables.py` puts in place."""

from pathlib import Path

import pandas as pd

FIGURES = Path(__file__).parent.parent / "figures"
TIMES = pd.read_csv(FIGURES / "benchmark.csv", dtype={"spikes_per_image": str})


def best_learning_times(case):
    """The least ms an image, by contender and by whether it had a batch."""
    timed = TIMES[(TIMES["case"] == case) & (TIMES["task"] == "learning")]
    return timed.groupby(["contender", timed["batch"].notna()])["ms_per_image"].min()


def benchmark():
    rows = []
    for (case, task), timed in TIMES.dropna(subset="ms_per_image").groupby(
        ["case", "task"], sort=False
    ):
        fast = timed[timed["contender"] == "fast"]["ms_per_image"].min()
        for row in timed.itertuples():
            spikes = "" if pd.isna(row.spikes_per_image) else row.spikes_per_image
            details = [spikes, f"{row.compile_s:.0f}", f"{row.peak_mb:.0f}"]
            if row.contender.startswith("limit"):
                details = [""] * 3
            ratio = row.ms_per_image / fast
            times = [f"{row.ms_per_image:,.1f}", f"{ratio:,.{0 if ratio > 10 else 2}f}"]
            batch = "" if pd.isna(row.batch) else int(row.batch)
            rows.append([case, task, row.contender, batch, int(row.threads), *times, *details])
    header = ["network", "task", "run by", "batch", "threads", "ms an image", "times best `fast`"]
    return [*header, "spikes an image", "compile, s", "peak MB"], rows


def speed_summary():
    names = {
        "784-1000": "1,000 neurons",
        "784-3000": "3,000 neurons",
        "784-3000-3000-3000": "three layers of 3,000",
        "own-rule 784-1000": "1,000 neurons with a rule of your own",
        "stdp 784-1000": "1,000 neurons with the STDP mix",
    }
    rows = []
    for case, name in names.items():
        best = best_learning_times(case)
        stock, peers = best["cpp_standalone", False], best.filter(regex="numpy|snntorch")
        ours = (best["fast", batched] for batched in (False, True))
        rows.append(
            [
                name,
                f"{stock:,.0f}",
                "" if peers.empty else f"{peers.min():.0f}",
                *(f"{ms:.1f} ({stock / ms:,.0f} times)" for ms in ours),
            ]
        )
    return ["ms an image", "stock Brian2", "peer", "`fast`", "`fast` in batches"], rows


def sheet_benchmark():
    times = pd.read_csv(FIGURES / "sheet_benchmark.csv")
    rows = [
        ["" if pd.isna(one) else f"{one:,g}" if isinstance(one, float) else one for one in row]
        for row in times.itertuples(index=False)
    ]
    header = ["pictures", "run by", "threads", "batch", "ms an image", "spikes an image", "MB"]
    return header, rows


def sparse_benchmark():
    rows = []
    for case, timed in pd.read_csv(FIGURES / "sparse_benchmark.csv").groupby("case", sort=False):
        best = timed.sort_values("seconds").groupby("contender").first()
        ours, stock = best.loc["fast"], best.loc["cpp_standalone"]
        name, _, scale = case.partition(":")
        rows.append(
            [
                f"`{name}`" + (f", {scale} times as large" if scale else ""),
                f"{ours.synapses:,.0f}",
                f"{stock.seconds:.3g}",
                f"{ours.seconds:.3g} ({stock.seconds / ours.seconds:.1f} times)",
                f"{ours.rate_hz:.1f}, {stock.rate_hz:.1f}",
                f"{ours.cv:.2f}, {stock.cv:.2f}",
                f"{ours.build_s:.0f} s, {ours.peak_mb:,.0f} MB",
            ]
        )
    header = ["network", "synapses", "`cpp_standalone`, s", "`fast`, s"]
    return [*header, "rate, Hz", "irregularity", "building"], rows


TABLES = (benchmark, speed_summary, sheet_benchmark, sparse_benchmark)
