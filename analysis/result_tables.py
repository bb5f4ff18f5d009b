"""The manual's tables of the published runs, which `tables.py` puts in place."""

import runpy
import shlex
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parent.parent
PUBLISHED = runpy.run_path(str(ROOT / "analysis" / "published_runs.py"))
RESULTS = pd.read_csv(ROOT / "figures" / "results.csv", keep_default_na=False)
NOT_RUN = "not run"
#: Test errors in % from the paper's tables, for MNIST, Fashion-MNIST, Stanford OCR and Caltech 101.
PAPER_ERRORS = {
    "SpNCN": (2.47, 15.61, 42.78, 51.67),
    "df-bfa": (9.38, 25.65, 84.11, 63.68),
    "df-drtp": (40.13, 45.27, 82.19, 77.75),
    "backprop": ("", 12.98, 37.01, 44.77),
}
#: Its ACC and BWT on Split MNIST, notMNIST and Fashion-MNIST: plain, -buf and -lat.
PAPER_ACC = (0.735, 0.943, 0.972, 0.776, 0.927, 0.948, 0.832, 0.951, 0.985)
PAPER_BWT = (-0.302, -0.020, -0.001, -0.228, -0.008, -0.003, -0.198, -0.028, -0.001)


def values(preset, variant, metric):
    chosen = (RESULTS["preset"] == preset) & (RESULTS["variant"] == variant)
    return RESULTS[chosen & (RESULTS["metric"] == metric)]["value"]


def cell(preset, variant, metric, scale=1, digits=2):
    """The mean over seeds, with the standard deviation if there are several."""
    found = scale * values(preset, variant, metric)
    if found.empty:
        return NOT_RUN
    return f"{found.mean():,.{digits}f}" + f" ± {found.std():,.{digits}f}" * (len(found) > 1)


def settings(flags):
    words = shlex.split(flags.replace("--hidden ", "hidden="))
    return [f"`{word}`" for word in words if word != "--set"]


def errors(preset, variant):
    return [cell(preset, variant, metric, 100) for metric in ("test_error", "frozen_test_error")]


def rates(preset, variant, digits=1):
    found = (values(preset, variant, f"rate_hz.layer{n}") for n in (1, 2, 3))
    return ", ".join(f"{layer.mean():.{digits}f}" for layer in found if not layer.empty)


def neurons():
    rows = []
    for name, flags in (PUBLISHED["NEURONS"] | PUBLISHED["PARTS"] | PUBLISHED["RULES"]).items():
        shown = settings(flags.replace(PUBLISHED["COARSE"], ""))
        rows.append(
            [
                name,
                *errors("mnist", name),
                *(
                    cell("mnist", name, f"{side}rate_hz.layer1", digits=1)
                    for side in ("", "frozen_")
                ),
                cell("mnist", name, "train_seconds", 1000 / 5000, 1),
                ", ".join(["coarse"] * (PUBLISHED["COARSE"] in flags) + shown),
            ]
        )
    header = ["", "error, %", "control, %", "rate, Hz", "control, Hz", "ms an image", "`--set`"]
    coarse = ", ".join(settings(PUBLISHED["COARSE"]))
    return header, rows, f"Here *coarse* stands for {coarse}."


def batches():
    rows = [["none", *errors("mnist", "LIF"), rates("mnist", "LIF")]]
    rows += [
        [f"{n:,}", *errors("mnist", f"batch {n}"), rates("mnist", f"batch {n}")]
        for n in PUBLISHED["BATCHES"]
    ]
    return ["batch", "error, %", "learning off, %", "rate, Hz"], rows


def classification(others=("digits",)):
    paper = dict(zip(PUBLISHED["DATA_SETS"], PAPER_ERRORS["SpNCN"], strict=True))
    metrics = ("test_error", "frozen_test_error")
    rows = [
        [
            f"`{name}`",
            paper.get(name, ""),
            *(cell(name, "", m, 100) for m in metrics),
            cell(name.removesuffix("-conv"), "", "raw_test_error", 100),
            len(values(name, "", "test_error")),
        ]
        for name in (*paper, *others)
    ]
    header = ["test error, %", "the paper", "ours", "learning off", "raw inputs", "seeds"]
    return header, rows


def baselines():
    rows = []
    for method in ("df-bfa", "df-drtp", "backprop"):
        for data, paper in zip(PUBLISHED["DATA_SETS"], PAPER_ERRORS[method], strict=True):
            ours = cell(method, data, "test_error", 100)
            control = "" if method == "backprop" else cell(method, data, "frozen_test_error", 100)
            rows.append([f"`{method}`", data, paper, ours, control])
    return ["test error, %", "data", "the paper", "ours", "hidden learning off"], rows


def depth():
    metrics = ["test_error", "frozen_test_error"]
    metrics += [f"layer_test_error.layer{n}" for n in (1, 2, 3)]
    rows = [
        [f"`{name}`", *(cell(name, "3x3000", m, 100) for m in metrics), rates(name, "3x3000")]
        for name in PUBLISHED["DATA_SETS"]
    ]
    header = ["test error, %", "all layers", "learning off", "layer 1", "layer 2", "layer 3"]
    return [*header, "rates, Hz"], rows


def ablations():
    rows = [
        [f"`{data}`", name, *errors(data, name), rates(data, name), ", ".join(settings(flags))]
        for data, variants in PUBLISHED["ABLATIONS"].items()
        for name, flags in variants.items()
    ]
    rows.insert(1, ["`mnist`", "plain counts", *errors("mnist", "plain counts"), "", ""])
    return ["preset", "change", "error, %", "learning off", "rate, Hz", "`--set`"], rows


def paper_as_written():
    rows = []
    for data, theirs in zip(PUBLISHED["DATA_SETS"], PAPER_ERRORS["SpNCN"], strict=True):
        preset = f"{data}-paper"
        alone = (values(preset, "", f"layer_test_error.layer{n}") for n in (1, 2, 3))
        rows.append(
            [
                f"`{preset}`",
                theirs,
                *errors(preset, ""),
                cell(data, "", "raw_test_error", 100),
                ", ".join(f"{100 * error.mean():.1f}" for error in alone if not error.empty),
                rates(preset, "", digits=2),
            ]
        )
    header = ["test error, %", "the paper", "ours", "learning off", "raw inputs"]
    return [*header, "each layer alone", "rates, Hz"], rows


def paper_changes():
    rows = [
        [name, *errors("mnist-paper", name), rates("mnist-paper", name), ", ".join(settings(flags))]
        for name, flags in PUBLISHED["PAPER_CHANGES"].items()
    ]
    return ["validation error, %", "learning", "learning off", "rate, Hz", "`--set`"], rows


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


def split_scores(head=""):
    def scores(name, protocol):
        key = f"{head}{protocol}_incremental"
        means = (values(name, "", m).mean() for m in (f"{key}.bwt", f"frozen.{key}.acc"))
        return [cell(name, "", f"{key}.acc", digits=3), *(f"{mean:.3f}" for mean in means)]

    rows = [
        [f"`{name}`", f"{acc:.3f}, {bwt:.3f}", *scores(name, "task"), *scores(name, "class")]
        for name, acc, bwt in zip(PUBLISHED["SPLITS"], PAPER_ACC, PAPER_BWT, strict=True)
    ]
    ours = [c for p in ("task", "class") for c in (f"{p}-incremental ACC", "BWT", "learning off")]
    return ["preset", "the paper's ACC, BWT", *ours], rows


def filtered_split_scores():
    return split_scores("filtered_head.")


def split_sizes():
    metrics = {"n_train": 0, "n_test": 0, "replays": 0, "rate_hz.layer1": 1}
    metrics["frozen_rate_hz.layer1"] = 1
    rows = [
        [f"`{name}`", *(f"{values(name, '', m).mean():,.{d}f}" for m, d in metrics.items())]
        for name in PUBLISHED["SPLITS"]
    ]
    header = ["preset", "learned", "scored", "replays", "rate, Hz", "learning off, Hz"]
    return header, rows


def whole_stream():
    rows = [
        [
            f"{values('split-mnist-buf', variant, 'n_train').mean():,.0f}",
            *(
                cell("split-mnist-buf", variant, f"{side}{head}class_incremental.acc", digits=3)
                for head in ("", "filtered_head.")
                for side in ("", "frozen.")
            ),
            len(values("split-mnist-buf", variant, "n_train")),
        ]
        for variant in ("", "all images")
    ]
    heads = ["the paper's head", "learning off", "our head", "learning off"]
    return ["images learned", *heads, "seeds"], rows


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
        "zero_pse": ("all zero", ""),
    }
    rows = [
        [*labels, *(of_runs(half + name) for half in ("", "learning.", "not_learning."))]
        for name, labels in names.items()
    ]
    ours, baseline = (values("bouncing-balls", "", m).to_numpy() for m in ("pse", "baseline_pse"))
    ratios = ", ".join(f"{ratio:.3f}" for ratio in ours / baseline)
    first, second = (of_runs(f"updates.level{level}", 0) for level in (1, 2))
    return (
        ["mean pSE", "the paper", "all frames", "first half", "second half"],
        rows,
        f"The SpNCN has {(ours / baseline).mean():.3f} of the previous frame's error (by"
        f" seed, {ratios}); the paper has 0.653. Of the 300,000 steps of learning, {first} changed"
        f" level 1 and {second} level 2; the paper counts 46,393 and 28,998.",
    )


def both_heads(preset, variant, side=""):
    keys = (f"{side}{head}class_incremental.acc" for head in ("", "local_head."))
    return [cell(preset, variant, key, digits=3) for key in keys]


def lifelong():
    sides = {
        "features that settle early": ("", ""),
        "features that go on learning": ("learning on", ""),
        "learning off": ("", "frozen."),
        "raw pixels": ("", "raw."),
    }
    rows = [
        [
            f"`{preset}`" * (not variant and not side),
            name,
            *both_heads(preset, variant, side),
            len(values(preset, variant, f"{side}class_incremental.acc")),
        ]
        for preset in PUBLISHED["LIFELONG"]
        for name, (variant, side) in sides.items()
    ]
    return ["class-incremental ACC", "", "discriminant", "local head", "seeds"], rows


def drift():
    preset, variants = PUBLISHED["LIFELONG"][0], list(PUBLISHED["DRIFT"])
    rows = [[name, *both_heads(preset, name)] for name in variants]
    rows.append(["learning off", *both_heads(preset, variants[0], "frozen.")])
    return ["validation ACC", "discriminant", "local head"], rows


def full_batch():
    rows = [
        ["none, three seeds", *errors("mnist", "")],
        ["128", *errors("mnist", "all, batch 128")],
    ]
    return ["batch", "error, %", "learning off, %"], rows


def both_sides(preset, metric, variant="", scale=1, digits=2):
    return [cell(preset, variant, side + metric, scale, digits) for side in ("", "frozen_")]


def of_seeds(preset, metric, header, rows):
    return [f"{len(values(preset, '', metric))} seeds", *header], rows


def vision():
    metrics = {
        "median R² of a Gabor fit": ("gabor_r2", 1, 2),
        "oriented, %": ("oriented", 100, 0),
        "population sparseness": ("population_sparseness", 1, 2),
        "spikes a patch": ("spikes_per_sample", 1, 0),
    }
    rows = [
        [name, *both_sides("natural-images", m, "", *form)] for name, (m, *form) in metrics.items()
    ]
    return of_seeds("natural-images", "gabor_r2", ["learned", "learning off"], rows)


def sheets():
    rows = []
    for run in {
        (one.preset, one.variant): one
        for one in PUBLISHED["RUNS"]["sheets"] + PUBLISHED["RUNS"]["more-sheets"]
    }.values():
        name = run.preset, run.variant
        alone = (cell(*name, f"layer_test_error.layer{n}", 100) for n in (1, 2))
        rows.append(
            [
                f"`{run.preset}`" + f", {run.variant}" * bool(run.variant),
                *errors(*name),
                " and ".join(alone) if "two" in run.variant else "",
                f"{values(*name, 'spikes_per_sample').mean():,.0f}",
                " and ".join(
                    str(len(values(*name, side + "test_error"))) for side in ("", "frozen_")
                ),
            ]
        )
    header = ["test error, %", "learned", "learning off", "each sheet alone", "spikes an image"]
    return [*header, "seeds, and controls"], rows


def sheet_ablations():
    rows = [
        [
            name,
            *errors("mnist-conv", name),
            cell("mnist-conv", name, "spikes_per_sample", digits=0),
            ", ".join(settings(flags)),
        ]
        for name, (_, flags) in PUBLISHED["SHEET_ABLATIONS"].items()
    ]
    return ["change", "error, %", "learning off", "spikes an image", "`--set`"], rows


def forecast():
    names = {
        "the forecast": "forecast_pse",
        "the layer's learning off": "frozen_forecast_pse",
        "the previous frame": "baseline_pse",
        "the mean frame": "mean_frame_pse",
    }
    baseline = values("balls-forecast", "", "baseline_pse").to_numpy()
    rows = [
        [
            name,
            cell("balls-forecast", "", metric),
            ", ".join(f"{one:.2f}" for one in values("balls-forecast", "", metric) / baseline),
        ]
        for name, metric in names.items()
    ]
    return of_seeds(
        "balls-forecast", "baseline_pse", ["error", "share of the previous frame's, by seed"], rows
    )


def oddball():
    rows = [
        [f"{name} index", *both_sides("oddball", f"{name}_index")]
        for name in ("deviance", "omission", "regularity", "timing", "repetition")
    ]
    for sound in ("standard", "deviant", "control", "omission", "control_omission"):
        found = [
            both_sides("oddball", f"error_spikes.{sound}.{sign}", digits=0)
            for sign in ("plus", "minus")
        ]
        rows.append(
            [
                f"{sound.replace('_', ' ')}: positive and negative spikes",
                *map(" and ".join, zip(*found, strict=True)),
            ]
        )
    return of_seeds("oddball", "deviance_index", ["learned", "learning off"], rows)


def end_stopping():
    metrics = {
        "with feedback": "end_stopped",
        "without feedback": "end_stopped_without_feedback",
        "of those that answer a bar": "responsive",
    }
    rows = [
        [
            name,
            *(
                ", ".join(f"{n:.0f}" for n in values("end-stopping", "", side + metric))
                for side in ("", "frozen_")
            ),
        ]
        for name, metric in metrics.items()
    ]
    return ["end-stopped neurons, by seed", "learned", "learning off"], rows


def events():
    row = [*errors("n-mnist", ""), cell("n-mnist", "", "raw_test_error", 100)]
    return ["error, %", "learning off, %", "a readout of event counts, %"], [row]


def spoken_digits():
    sides = {
        "the layer's spikes": "",
        "learning off": "frozen_",
        "the cochleagram": "raw_",
        "the layer's input": "input_",
    }
    rows = [
        [
            name,
            *(
                cell("spoken-digits", "", f"{at}{side}test_error", 100, 1)
                for at in ("", "unheard.")
            ),
        ]
        for name, side in sides.items()
    ]
    return of_seeds("spoken-digits", "test_error", ["test error, %", "on unheard speakers"], rows)


def small_tables():
    rows = [
        [
            name,
            *(
                cell("SpNCNClassifier", name, f"{side}test_error", 100, 1)
                for side in ("", "frozen_", "raw_")
            ),
            cell("SpNCNClassifier", name, "longest_fit_seconds", digits=1),
        ]
        for name in ("iris", "wine", "breast cancer", "two rings")
    ]
    header = ["five-fold error, %", "ours", "learning off", "standardised logistic regression"]
    return [*header, "longest fit, s"], rows


TABLES = (
    neurons,
    batches,
    classification,
    depth,
    ablations,
    paper_changes,
    paper_streams,
    paper_as_written,
    baselines,
    split_scores,
    filtered_split_scores,
    split_sizes,
    whole_stream,
    xo,
    balls,
    full_batch,
    vision,
    sheets,
    sheet_ablations,
    forecast,
    oddball,
    end_stopping,
    events,
    spoken_digits,
    small_tables,
    lifelong,
    drift,
)
