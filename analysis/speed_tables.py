"""The manual's tables of the benchmarks' times, which `tables.py` puts in place."""

from pathlib import Path

import pandas as pd

FIGURES = Path(__file__).parent.parent / "figures"
TIMES = pd.read_csv(FIGURES / "benchmark.csv", dtype={"spikes_per_image": str})
SHEETS = pd.read_csv(FIGURES / "sheet_benchmark.csv")
SPARSE = pd.read_csv(FIGURES / "sparse_benchmark.csv")
DEVICE = pd.read_csv(FIGURES / "device_benchmark.csv", index_col=["case", "contender"])
MICROCIRCUIT = pd.read_csv(FIGURES / "microcircuit_benchmark.csv", index_col=["case", "contender"])
TRIALS = pd.read_csv(FIGURES / "trial_times.csv")
CALLS = pd.read_csv(FIGURES / "short_calls.csv", index_col="task")


def best_learning_times(case):
    """The least ms an image, by contender and by whether it had a batch."""
    timed = TIMES[(TIMES["case"] == case) & (TIMES["task"] == "learning")]
    return timed.groupby(["contender", timed["batch"].notna()])["ms_per_image"].min()


def made_by(*tables):
    return f"*Made by version {' and '.join(pd.concat(tables)['version'].unique())}.*"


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
        "linear-rule 784-1000": "1,000 neurons, with a linear rule of your own",
        "own-rule 784-1000": "the same, with `tanh` of the error",
    }
    rows = []
    for case, name in names.items():
        best = best_learning_times(case)
        peer = min(best.filter(regex="numpy|torch"), default=None)
        ours = best["fast", False], best.get(("fast", True))
        rows.append(_row(name, best["cpp_standalone", False], peer, *ours))
    sheet = SHEETS[SHEETS["case"] == "mnist-conv"].groupby("contender")["ms_per_image"].min()
    stock, peer = sheet["cpp_standalone"], sheet.filter(like="torch").min()
    rows.append(_row("the sheet of `mnist-conv`", stock, peer, batched=sheet["fast"]))
    header = ["ms for an image", "Brian2", "best peer", "`fast`", "`fast` in batches"]
    return header, rows, made_by(TIMES, SHEETS)


def sparse_speed_ups():
    """Return how many times as long cpp_standalone takes as the device, for each network."""
    best = SPARSE.groupby(["contender", "case"])["seconds"].min()
    return best["cpp_standalone"] / best["spncn"]


def sparse_benchmark():
    rows = []
    for case, timed in SPARSE.groupby("case"):
        best = timed.sort_values("seconds").groupby("contender").first()
        device, stock = best.loc["spncn"], best.loc["cpp_standalone"]
        ours = [
            f"{seconds:.3g} ({stock.seconds / seconds:.1f} times)"
            for seconds in best.seconds[["spncn", "fast"]]
        ]
        rates = f"{stock.rate_hz:.2f}, {device.rate_hz:.2f}"
        rows.append([f"`{case}`", f"{device.synapses:,.0f}", f"{stock.seconds:.3g}", *ours, rates])
    header = ["seconds for 1 s of", "synapses", "`cpp_standalone`", "the device", "as a circuit"]
    return [*header, "rates, Hz"], rows, made_by(SPARSE)


def microcircuit_speed_up():
    """Return how many times as long NEST takes as the device, at full scale."""
    return MICROCIRCUIT.seconds[1.0, "NEST"] / MICROCIRCUIT.seconds[1.0, "spncn"]


def microcircuit():
    rows = [
        [
            "NEST" if contender == "NEST" else "the device",
            f"{scale:g}",
            f"{row.synapses / 1e6:.0f}",
            f"{row.seconds:.3g}",
            f"{row.build_s:.0f}" + ("" if contender == "NEST" else f" ({row.script_s:.0f})"),
            f"{row.peak_mb * 2**20 / 1e9:.1f}",
        ]
        for (scale, contender), row in MICROCIRCUIT.iterrows()
    ]
    header = ["", "scale", "million synapses", "seconds for 1 s", "seconds to build", "GB"]
    summary = f"At full scale the device is **{microcircuit_speed_up():.0f} times faster**."
    return header, rows, made_by(MICROCIRCUIT), summary


def microcircuit_activity():
    full, rows = MICROCIRCUIT.loc[1.0], []
    for measure, label in (("rate_", "rate, Hz"), ("cv_", "CV of intervals")):
        for contender, name in (("spncn", "the device"), ("NEST", "NEST")):
            means = full.filter(regex=f"^{measure}").loc[contender]
            rows.append([f"{label}: {name}", *means.map("{:.2f}".format)])
    return ["", *means.index.str.removeprefix("cv_")], rows, made_by(MICROCIRCUIT)


def microcircuit_threads():
    full = MICROCIRCUIT.loc[1.0, "spncn"]
    unshared = full.serial_s + full.barrier_s
    seconds = {
        "one thread": full.one_thread_s,
        "two threads: work that they share": full.shared_s,
        "two threads: waiting at the end of a stage": full.barrier_s,
        "two threads: work that only one can do": full.serial_s,
        "16 threads, if the shared work grew no further": unshared + full.shared_s / 8,
        "16 threads, from the longest of 16 shares that ran in turn": full.many_threads_s,
    }
    rows = [[name, f"{value:.2f}"] for name, value in seconds.items()]
    return ["", "seconds for 1 s"], rows, made_by(MICROCIRCUIT)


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
    return ["", "`fast`"], list(rows.items()), made_by(TIMES, SHEETS)


def trial_times():
    rows = []
    for row in TRIALS.itertuples():
        task = row.task if pd.isna(row.batch) else f"{row.task} in batches"
        rows.append([f"{row.neurons:,}", task, f"{row.trial_ms / row.sample_ms:.2f}"])
    header = ["neurons", "task", "the time of a trial, over that of a sample"]
    return header, rows, made_by(TRIALS)


def short_calls():
    header = ["µs for 5 ms", "a call of its own", "within one long call", "Brian2"]
    by_task = CALLS.filter(like="_us").iterrows()
    rows = [[task, *(f"{us:,.0f}" for us in times)] for task, times in by_task]
    return header, rows, made_by(CALLS)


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
        "start": "building and starting `coba`, with an empty cache",
    }
    rows = []
    for case, name in names.items():
        (peer, ratio), timed = device_speed_up(case), DEVICE.loc[case]
        times = (f"{timed.seconds[contender]:.3g}" for contender in (peer, "spncn"))
        rates = timed.rate_hz[[peer, "spncn"]].dropna().map("{:.1f}".format)
        rows.append([name, f"`{peer}`", *times, f"{ratio:.1f}", ", ".join(rates)])
    header = ["", "peer", "its seconds", "the device's", "times faster", "rates, Hz"]
    return header, rows, made_by(DEVICE)


TABLES = (
    microcircuit,
    microcircuit_activity,
    microcircuit_threads,
    sparse_benchmark,
    device_benchmark,
    speed_summary,
    speed_ratios,
    trial_times,
    short_calls,
)
