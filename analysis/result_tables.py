"""The manual's tables of the published runs, which `tables.py` puts in place."""

import shlex

import published_runs
from results import both_sides, cell, errors, values

#: Test errors in % from the paper's tables, for MNIST, Fashion-MNIST, Stanford OCR and Caltech 101.
PAPER_ERRORS = {
    "SpNCN": (2.47, 15.61, 42.78, 51.67),
    "df-bfa": (9.38, 25.65, 84.11, 63.68),
    "df-drtp": (40.13, 45.27, 82.19, 77.75),
    "backprop": ("", 12.98, 37.01, 44.77),
}


def settings(flags):
    words = shlex.split(flags.replace("--hidden ", "hidden="))
    return [f"`{word}`" for word in words if word != "--set"]


def rates(preset, variant, digits=1, side=""):
    found = (values(preset, variant, f"{side}rate_hz.layer{n}") for n in (1, 2, 3))
    return ", ".join(f"{layer.mean():.{digits}f}" for layer in found if not layer.empty)


def seeds_of(preset, variant=""):
    learned, control = (
        len(values(preset, variant, f"{side}test_error")) for side in ("", "frozen_")
    )
    return str(learned) if learned == control else f"{learned}, control {control}"


def neurons():
    rows = []
    for name, flags in (
        published_runs.NEURONS | published_runs.PARTS | published_runs.RULES
    ).items():
        shown = settings(flags.replace(published_runs.COARSE, ""))
        if published_runs.COARSE in flags:
            shown.insert(0, "coarse")
        rows.append([name, *errors("mnist", name), rates("mnist", name), ", ".join(shown)])
    header = ["", "error, %", "learning off", "rate, Hz", "`--set`"]
    coarse = ", ".join(settings(published_runs.COARSE))
    return header, rows, f"Here *coarse* stands for {coarse}."


def batches():
    rows = [["none", *errors("mnist", "LIF"), rates("mnist", "LIF")]]
    rows += [
        [f"{n:,}", *errors("mnist", f"batch {n}"), rates("mnist", f"batch {n}")]
        for n in published_runs.BATCHES
    ]
    full = "all, batch 128"
    rows.append(["128, the whole preset", *errors("mnist", full), rates("mnist", full)])
    return ["batch", "error, %", "learning off", "rate, Hz"], rows


def classification():
    paper = dict(zip(published_runs.DATA_SETS, PAPER_ERRORS["SpNCN"], strict=True))
    rows = [
        [
            f"`{name}`",
            paper.get(name, ""),
            *errors(name, ""),
            cell(name, "", "raw_test_error", 100),
            seeds_of(name),
        ]
        for name in (*paper, "digits")
    ]
    header = ["test error, %", "the paper", "ours", "learning off", "raw inputs", "seeds"]
    return header, rows


def paper_beside_presets():
    """The README's table: the paper's score, its model here, and our own preset."""
    rows = [
        [
            f"`{data}`",
            theirs,
            *errors(f"{data}-paper", ""),
            *errors(data, ""),
            cell(data, "", "raw_test_error", 100),
        ]
        for data, theirs in zip(published_runs.DATA_SETS, PAPER_ERRORS["SpNCN"], strict=True)
    ]
    ours = ["its model here", "learning off", "our preset", "learning off"]
    return ["test error, %", "the paper", *ours, "raw inputs"], rows


def baselines():
    rows = []
    for method in ("df-bfa", "df-drtp", "backprop"):
        for data, paper in zip(published_runs.DATA_SETS, PAPER_ERRORS[method], strict=True):
            ours = cell(method, data, "test_error", 100)
            control = "" if method == "backprop" else cell(method, data, "frozen_test_error", 100)
            rows.append([f"`{method}`", data, paper, ours, control])
    return ["test error, %", "data", "the paper", "ours", "hidden learning off"], rows


def depth():
    metrics = ["test_error", "frozen_test_error"]
    metrics += [f"layer_test_error.layer{n}" for n in (1, 2, 3)]
    rows = [
        [f"`{name}`", *(cell(name, "3x3000", m, 100) for m in metrics), rates(name, "3x3000")]
        for name in published_runs.DATA_SETS
    ]
    header = ["test error, %", "all layers", "learning off", "layer 1", "layer 2", "layer 3"]
    return [*header, "rates, Hz"], rows


def ablations():
    rows = [
        [
            name if flags else f"**`{data}`**",
            *errors(data, name),
            rates(data, name),
            ", ".join(settings(flags)),
        ]
        for data, variants in published_runs.ABLATIONS.items()
        for name, flags in variants.items()
    ]
    return ["change", "error, %", "learning off", "rate, Hz", "`--set`"], rows


def readouts():
    rows = [
        [f"`{preset} {size}`", *errors(preset, "roots false"), *errors(preset, "roots true")]
        for preset, size in published_runs.READOUTS.items()
    ]
    return ["validation error, %", "counts", "learning off", "roots", "learning off"], rows


def each_layer(preset, variant, side=""):
    metrics = [f"{side}layer_test_error.layer{n}" for n in (1, 2, 3)]
    return ", ".join(cell(preset, variant, metric, 100, 1) for metric in metrics)


def three_layers(preset, variant, side=""):
    """The error of all layers, that of each, and the rates; with ``frozen_`` the control's."""
    error = cell(preset, variant, f"{side}test_error", 100)
    return [error, each_layer(preset, variant, side), rates(preset, variant, 2, side)]


def paper_as_written():
    rows = []
    for data, theirs in zip(published_runs.DATA_SETS, PAPER_ERRORS["SpNCN"], strict=True):
        preset = f"{data}-paper"
        raw = cell(data, "", "raw_test_error", 100)
        rows.append([f"`{preset}`", theirs, *three_layers(preset, ""), raw])
        rows.append(["learning off", "", *three_layers(preset, "", "frozen_"), ""])
    header = ["test error, %", "the paper", "all layers", "each layer alone", "rates, Hz"]
    return [*header, "raw inputs"], rows


def paper_quick_look():
    rows = [
        [name, *three_layers("mnist-paper", "quick look", side)]
        for name, side in (("learning", ""), ("learning off", "frozen_"))
    ]
    return ["test error, %", "all layers", "each layer alone", "rates, Hz"], rows


def paper_changes():
    rows = [
        [name, *three_layers("mnist-paper", name), ", ".join(settings(flags))]
        for name, flags in published_runs.PAPER_CHANGES.items()
    ]
    rows.insert(1, ["learning off", *three_layers("mnist-paper", "the preset", "frozen_"), ""])
    return ["validation error, %", "all layers", "each layer alone", "rates, Hz", "`--set`"], rows


def paper_streams():
    scores = {
        "X-O, accuracy": ("xo", "accuracy", "frozen_accuracy"),
        "bouncing balls, pSE": ("bouncing-balls", "pse", "frozen_pse"),
        "Split MNIST, task-incremental ACC": (
            "split-mnist",
            "task_incremental.acc",
            "frozen.task_incremental.acc",
        ),
    }
    variants = ("small, the paper's model", "small")
    rows = [
        [name, *(cell(preset, variant, metric) for variant in variants for metric in metrics)]
        for name, (preset, *metrics) in scores.items()
    ]
    return ["", "this reading", "learning off", "the preset's model", "learning off"], rows


def xo():
    rows = [
        [head, *(cell("xo", "", f"{side}{metric}", 100, 0) for side in ("", "frozen_"))]
        for head, metric in (("the paper's", "accuracy"), ("filtered", "filtered_accuracy"))
    ]
    return ["head", "accuracy, %", "learning off, %"], rows


def balls():
    def of_runs(metric, digits=2):
        return cell("bouncing-balls", "", metric, digits=digits)

    names = {
        "pse": ("SpNCN, averaged while the frame is shown", 6.672),
        "baseline_pse": ("the previous frame", 10.225),
        "pse_before_frame": ("SpNCN, just before the frame arrives", ""),
        "mean_frame_pse": ("the mean frame", ""),
        "frozen_pse": ("learning off", ""),
    }
    rows = [[*labels, of_runs(name)] for name, labels in names.items()]
    first, second = (of_runs(f"updates.level{level}", 0) for level in (1, 2))
    return (
        ["mean pSE", "the paper", "ours"],
        rows,
        f"Of the 300,000 steps of learning, {first} changed level 1 and {second} level 2. The"
        " paper counts 46,393 and 28,998.",
    )


def vision():
    metrics = {
        "median R² of a Gabor fit": ("gabor_r2", 1, 2),
        "oriented, %": ("oriented", 100, 0),
        "population sparseness": ("population_sparseness", 1, 2),
        "spikes per patch": ("spikes_per_sample", 1, 0),
    }
    rows = [
        [name, *both_sides("natural-images", m, "", *form)] for name, (m, *form) in metrics.items()
    ]
    return ["", "learned", "learning off"], rows


def sheets():
    rows = []
    for run in {
        (run.preset, run.variant): run
        for run in published_runs.RUNS["sheets"] + published_runs.RUNS["more-sheets"]
    }.values():
        name = run.preset, run.variant
        alone = (cell(*name, f"layer_test_error.layer{n}", 100) for n in (1, 2))
        rows.append(
            [
                f"`{run.preset}`" + f", {run.variant}" * bool(run.variant),
                *errors(*name),
                " and ".join(alone) if "two" in run.variant else "",
                f"{values(*name, 'spikes_per_sample').mean():,.0f}",
                seeds_of(*name),
            ]
        )
    header = ["test error, %", "learned", "learning off", "each sheet alone", "spikes per image"]
    return [*header, "seeds"], rows


def sheet_ablations():
    rows = [
        [
            name,
            *errors("mnist-conv", name),
            cell("mnist-conv", name, "spikes_per_sample", digits=0),
        ]
        for name in published_runs.SHEET_ABLATIONS
    ]
    return ["change", "error, %", "learning off", "spikes per image"], rows


def small_tables():
    rows = [
        [
            name,
            *(
                cell("SpNCNClassifier", name, f"{side}test_error", 100, 1)
                for side in ("", "frozen_", "raw_")
            ),
        ]
        for name in ("iris", "wine", "breast cancer", "two rings")
    ]
    header = ["five-fold error, %", "ours", "learning off", "standardised logistic regression"]
    return header, rows


TABLES = (
    neurons,
    batches,
    classification,
    depth,
    ablations,
    readouts,
    paper_quick_look,
    paper_changes,
    paper_streams,
    paper_as_written,
    baselines,
    xo,
    balls,
    vision,
    sheets,
    sheet_ablations,
    small_tables,
)
