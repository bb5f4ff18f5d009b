"""Sweeps a preset or a config, with a run folder for each point."""

import time
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from spncn_brian.analysis.style import PAGE, colour, literal, write_figure
from spncn_brian.errors import InputError
from spncn_brian.files import PathLike
from spncn_brian.language.values import Settings, plain
from spncn_brian.studies import folder, modules
from spncn_brian.studies.config import Config, changed, completed, read_config
from spncn_brian.studies.results_table import COLUMNS, result_rows, write_table
from spncn_brian.studies.runner import run_config, stored_metrics
from spncn_brian.sweeps.grid import Grid, chosen_seeds, combinations, folder_name
from spncn_brian.sweeps.workers import Point, Results, Workers

#: The seconds that a point waits for its folder's lock.
_LOCK_WAIT = 30


def _points(
    base: Config, settings: Settings, out: Path, seeds: Iterable[int] | None, grid: Grid
) -> list[tuple[str, Point]]:
    """Return each point's variant, and the point, whose arguments are its complete config."""
    study = {"experiment": settings["experiment"]} if "experiment" in settings else {}
    default_seed = completed(changed(base, study)).get("seed")
    needs_seed = default_seed is not None or seeds is not None  # A user's study may have none.
    seeds = chosen_seeds(seeds, settings, default_seed or 0)
    points: dict[Path, tuple[str, Point]] = {}
    for values in combinations(grid, settings):
        changes = {key: plain(value) for key, value in values.items()}
        variant = " ".join(f"{key}={value}" for key, value in changes.items())
        for seed in seeds:
            seeded = {"seed": seed} if needs_seed else {}
            config = completed(changed(base, {**settings, **changes, **seeded}))
            # Stored sweeps have six digits, which two variants of a large grid may share.
            place = out / folder_name(variant, seed, digits=6)
            if place in points and points[place][0] != variant:
                place = out / folder_name(variant, seed)
            points[place] = variant, Point(place, config)
    return list(points.values())


def _is_finished(point: Point) -> bool:
    # Only a worker reads a user's data, and so can check whether they have changed.
    return (
        (point.folder / folder.METRICS).exists()
        and not folder.reads_own_data(point.arguments)
        and not folder.changed_settings(point.folder, point.arguments)
    )


def _run(name: str, point: Point) -> Results:
    deadline = time.monotonic() + _LOCK_WAIT
    while True:
        try:
            return run_config(point.arguments, name, point.folder, resume=True).metrics
        except folder.InUse:  # A lost worker may take a moment to let go.
            if time.monotonic() > deadline:
                raise
            time.sleep(1)


def summary_of(results: pd.DataFrame) -> pd.DataFrame:
    """Return the mean and the standard deviation over seeds of each variant's metrics."""
    groups = results.groupby(["variant", "metric"], sort=False)["value"]
    return groups.agg(mean="mean", std="std", seeds="count").reset_index()


def headline(results: pd.DataFrame) -> list[str]:
    """Return the name of the results' main metric, and that of its control if there is one."""
    present = set(results["metric"])
    wanted = (*results.attrs["headlines"], *results["metric"])
    main = next(name for name in wanted if name in present)
    return [name for name in (main, f"frozen_{main}", f"frozen.{main}") if name in present]


def _draw(results: pd.DataFrame, figure: Figure) -> None:
    variants = list(dict.fromkeys(results["variant"]))
    ax = figure.subplots()
    for index, metric in enumerate(headline(results)):
        rows = results[results["metric"] == metric]
        stats, color = summary_of(rows), colour(index)
        heights = {variant: row + 0.2 * index for row, variant in enumerate(variants)}
        ax.plot(rows["value"], rows["variant"].map(heights), ".", color=color, alpha=0.5)
        y, spread = stats["variant"].map(heights), stats["std"].fillna(0)
        ax.errorbar(stats["mean"], y, xerr=spread, fmt="D", color=color, label=metric)
    ax.set_yticks(range(len(variants)), [literal(name or "as configured") for name in variants])
    ax.set_xlabel("each seed, and their mean ± standard deviation")
    ax.set_ylim(len(variants) - 0.4, -0.5)
    figure.legend(loc="outside upper center", ncols=2)


def sweep_config(
    config: PathLike,
    settings: Settings,
    out: PathLike,
    seeds: Iterable[int] | None,
    grid: Grid,
    workers: Workers,
) -> pd.DataFrame:
    """Run or resume a config at each point, and write the tables and the figure of its metrics."""
    out, name = Path(out).expanduser().absolute(), Path(config).stem
    variants = _points(read_config(config), settings, out, seeds, grid)
    if (out / "results.csv").exists() and not any(out.glob("*seed=*")):
        raise InputError(f"{out} has a results.csv that no sweep wrote; choose another --out.")
    with folder.locked(out):
        points = [point for _, point in variants]
        finished = {p.folder: stored_metrics(p.folder) for p in points if _is_finished(p)}
        metrics, failures = workers.run(partial(_run, name), points, finished)
        rows = []
        for variant, point in variants:
            if point.folder in metrics:
                seed = point.arguments.get("seed", 0)
                rows += result_rows(name, variant, seed, metrics[point.folder])
        results = pd.DataFrame(rows, columns=COLUMNS)
        study = modules.study(points[0].arguments["experiment"])
        results.attrs["headlines"] = getattr(study, "HEADLINES", ())
        if rows:
            write_table(out / "results.csv", results)
            write_table(out / "summary.csv", summary_of(results))
            height = 1.2 + 0.35 * results["variant"].nunique()
            write_figure(out / "sweep.png", (PAGE, height), partial(_draw, results))
    results.attrs["failures"] = failures
    return results
