"""The manual's tables of the benchmarks' times, which `tables.py` puts in place."""

from pathlib import Path

import pandas as pd

FIGURES = Path(__file__).parent.parent / "figures"
TIMES = pd.read_csv(FIGURES / "benchmark.csv", dtype={"spikes_per_image": str})
SHEETS = pd.read_csv(FIGURES / "sheet_benchmark.csv")
SPARSE = pd.read_csv(FIGURES / "sparse_benchmark.csv")
DEVICE = pd.read_csv(FIGURES / "device_benchmark.csv", index_col=["case", "contender"])
CALLS = pd.read_csv(FIGURES / "short_calls.csv", index_col="task")


def best_learning_times(case):
    """The least ms an image, by contender and by whether it had a batch."""
    timed = TIMES[(TIMES["case"] == case) & (TIMES["task"] == "learning")]
    return timed.groupby(["contender", timed["batch"].notna()])["ms_per_image"].min()


def _milliseconds(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _row(name, stock, peer=None, exact=None, batched=None):
    ours = [
        f"{_milliseconds(ms)} ({stock / ms:,.{0 if stock > 10 * ms else 1}f} times)" if ms else ""
        for ms in (exact, batched)
    ]
    return [name, _milliseconds(stock), _milliseconds(peer) if peer else "", *ours]


def speed_summary():
    names = {
        "mnist-paper 784-3000-3000-3000": "the paper's model",
        "784-3000": "3,000 neurons",
        "784-3000-3000-3000": "three layers of 3,000",
        "own-rule 784-1000": "1,000 neurons with a rule of your own",
    }
    rows = []
    for case, name in names.items():
        best = best_learning_times(case)
        peer = min(best.filter(regex="numpy|torch"), default=None)
        ours = best["fast", False], best.get(("fast", True))
        rows.append(_row(f"an image, {name}", best["cpp_standalone", False], peer, *ours))
    sheet = SHEETS[SHEETS["case"] == "mnist-conv"].groupby("contender")["ms_per_image"].min()
    stock, peer = sheet["cpp_standalone"], sheet.filter(like="torch").min()
    rows.append(_row("an image, the sheet of `mnist-conv`", stock, peer, batched=sheet["fast"]))
    for case in ("coba", "brunel", "brunel_plastic"):
        best = 1000 * SPARSE[SPARSE["case"] == case].groupby("contender")["seconds"].min()
        rows.append(_row(f"a second of `{case}`", best["cpp_standalone"], exact=best["fast"]))
    loop = CALLS.loc["learning on"] / 1000
    rows.append(_row("5 ms of a closed loop", loop["brian2_us"], exact=loop["short_call_us"]))
    return ["ms for", "Brian2", "best peer", "`fast`", "`fast` in batches"], rows


def sparse_benchmark():
    rows = []
    for case, timed in SPARSE.groupby("case", sort=False):
        best = timed.sort_values("seconds").groupby("contender").first()
        ours, stock = best.loc["fast"], best.loc["cpp_standalone"]
        name, _, scale = case.partition(":")
        rows.append(
            [
                f"`{name}`" + (f", {scale} times as large" if scale else ""),
                f"{ours.synapses:,.0f}",
                f"{ours.seconds:.3g}",
                f"{ours.rate_hz:.1f}, {stock.rate_hz:.1f}",
                f"{ours.cv:.2f}, {stock.cv:.2f}",
                f"{ours.build_s:.0f} s, {ours.peak_mb:,.0f} MB",
            ]
        )
    header = ["network", "synapses", "`fast`, s"]
    return [*header, "rate, Hz", "irregularity", "building"], rows


def speed_ratios():
    dense = TIMES[TIMES["case"] == "784-3000"]
    alone = dense[dense["batch"].notna() & (dense["task"] == "learning") & (dense["threads"] == 1)]
    one_core = alone.set_index("contender")["ms_per_image"]
    best = best_learning_times("784-3000")
    sheet = SHEETS[SHEETS["case"] == "mnist-conv"].groupby("contender")["ms_per_image"].min()
    compiling = dense[dense["task"].str.startswith("compiling")]["compile_s"]
    rows = {
        "3,000 neurons in batches, against the best peer": (
            f"{best.filter(regex='numpy|torch').min() / best['fast', True]:.0f} times faster"
        ),
        "the same on one core, against the machine's limit": (
            f"{one_core['fast'] / one_core['limit']:.1f} times slower"
        ),
        "the sheet, against the best peer": (
            f"{sheet.filter(like='torch').min() / sheet['fast']:.1f} times faster"
        ),
        "compiling 1, 3 and 10 layers with an empty cache": (
            ", ".join(f"{seconds:.1f}" for seconds in compiling) + " s"
        ),
    }
    return ["", "`fast`"], list(rows.items())


def trial_times():
    rows = [
        [f"{row.neurons:,}", row.task + ("" if pd.isna(row.batch) else " in batches"), *row[-2:]]
        for row in pd.read_csv(FIGURES / "trial_times.csv").itertuples()
    ]
    return ["neurons", "task", "ms a sample", "ms a trial"], rows


def short_calls():
    header = ["µs for 5 ms", "a call of its own", "within one long call", "Brian2"]
    return header, [[task, *(f"{us:,.0f}" for us in times)] for task, times in CALLS.iterrows()]


def device_speed_up(case):
    """The name of a case's peer, and how many times as long it takes as the device."""
    seconds = DEVICE.loc[case, "seconds"]
    (peer,) = seconds.index.drop("spncn")
    return peer, seconds[peer] / seconds["spncn"]


def device_benchmark():
    names = {
        "short_runs": "100 runs of 10 ms of `coba`, with 1,000 neurons",
        "empty_callback": "1 s of `coba`, with an empty callback in every step",
        "all_to_all_active": "0.2 s of 784 x 1,000 synapses, with every input active",
        "all_to_all_digit": "the same, with a fifth of the inputs active",
        "paper_with_hook": "0.5 s of the paper's model with its hook, 64-40-20",
        **{name: f"1 s of `{name}`" for name in ("coba", "brunel", "brunel_plastic")},
        "start": "building and starting `coba`, with an empty cache",
    }
    rows = []
    for case, name in names.items():
        (peer, ratio), timed = device_speed_up(case), DEVICE.loc[case]
        times = (f"{timed.seconds[contender]:.3g}" for contender in (peer, "spncn"))
        rates = timed.rate_hz[[peer, "spncn"]].dropna().map("{:.1f}".format)
        rows.append([name, f"`{peer}`", *times, f"{ratio:.1f}", ", ".join(rates)])
    return ["", "peer", "its seconds", "the device's", "times faster", "rates, Hz"], rows


TABLES = (device_benchmark, speed_summary, speed_ratios, sparse_benchmark, trial_times, short_calls)
