"""The manual's tables of continual learning."""

import published_runs
from results import cell, values

from spncn_brian.readout.streaming import Discriminant, Prototypes
from spncn_brian.studies import config

#: The paper's ACC and BWT on Split MNIST, notMNIST and Fashion-MNIST: plain, -buf and -lat.
PAPER_ACC = (0.735, 0.943, 0.972, 0.776, 0.927, 0.948, 0.832, 0.951, 0.985)
PAPER_BWT = (-0.302, -0.020, -0.001, -0.228, -0.008, -0.003, -0.198, -0.028, -0.001)


def split_scores():
    def scores(name, protocol):
        key = f"{protocol}_incremental"
        means = (values(name, "", m).mean() for m in (f"{key}.bwt", f"frozen.{key}.acc"))
        return [cell(name, "", f"{key}.acc", digits=3), *(f"{mean:.3f}" for mean in means)]

    rows = [
        [f"`{name}`", f"{acc:.3f}, {bwt:.3f}", *scores(name, "task"), *scores(name, "class")]
        for name, acc, bwt in zip(published_runs.SPLITS, PAPER_ACC, PAPER_BWT, strict=True)
    ]
    ours = [c for p in ("task", "class") for c in (f"{p}-incremental ACC", "BWT", "learning off")]
    return ["preset", "the paper's ACC, BWT", *ours], rows


def both_heads(preset, variant, side=""):
    keys = (f"{side}{head}class_incremental.acc" for head in ("", "local_head."))
    return [cell(preset, variant, key, digits=3) for key in keys]


def head_sizes(preset):
    """Return the sizes of the discriminant and of the local head, in megabytes."""
    settings = config.completed(config.read_config(preset))
    heads = settings["heads"]
    features = settings["model"]["hidden"][0] * heads["cells"] ** 2
    both = Discriminant.empty(10, features), Prototypes.empty(10, features, heads["prototypes"])
    sizes = [sum(array.nbytes for array in vars(head).values()) for head in both]
    return " / ".join(f"{size / 1e6:.0f}" for size in sizes)


def lifelong():
    sides = {
        "features frozen early": ("", ""),
        "features that keep learning": ("learning on", ""),
        "learning off": ("", "frozen."),
        "raw pixels": ("", "raw."),
    }
    presets = published_runs.LIFELONG
    rows = [
        [name, *(" / ".join(both_heads(preset, variant, side)) for preset in presets)]
        for name, (variant, side) in sides.items()
    ]
    rows.append(["size of the heads, MB", *map(head_sizes, presets)])
    return ["ACC, discriminant / local head", *(f"`{preset}`" for preset in presets)], rows


TABLES = (split_scores, lifelong)
