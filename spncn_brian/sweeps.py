"""Many runs, over seeds and a grid of settings, on Dask."""

import hashlib
import itertools
import logging
import os
import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from spncn_brian.analysis.style import colour, literal
from spncn_brian.errors import InputError, SpncnError, note
from spncn_brian.experiments import folder
from spncn_brian.experiments.config import Config, changed, completed, read_config
from spncn_brian.experiments.results_table import COLUMNS, result_rows, write_table
from spncn_brian.experiments.runner import run_config, stored_metrics
from spncn_brian.files import PathLike, atomic
from spncn_brian.machine import usable_cores
from spncn_brian.network.values import plain, whole

_HEADLINES = ("test_error", "accuracy", "pse", "task_incremental.acc", "reconstruction_error")
_LOCK_WAIT = 30
# Brian2 is not thread-safe, so a worker with several threads gives them all to one point.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class _Point:
    variant: str
    config: Config
    folder: Path


def _points(
    base: Config, out: Path, seeds: Sequence[int] | None, grid: Mapping[str, Sequence[Any]]
) -> list[_Point]:
    for key, values in grid.items():
        if isinstance(values, str) or not len(values) or key == "seed":
            raise InputError(
                f"The grid's {key!r} must be a list of values; seeds have their own option."
            )
    points = {}
    for values in itertools.product(*grid.values()):
        changes = dict(zip(grid, map(plain, values), strict=True))
        variant = " ".join(f"{key}={value}" for key, value in changes.items())
        name = re.sub(r"[^A-Za-z0-9_.=-]+", "_", variant)[:60]
        if name != variant or name != name.lower():  # Two variants must never share a folder.
            name += "-" + hashlib.sha256(variant.encode()).hexdigest()[:6]
        for seed in seeds or [completed(base)["seed"]]:
            config = completed(changed(base, changes | {"seed": plain(seed)}))
            place = out / f"{name}{'_' * bool(name)}seed={seed}"
            points[place] = _Point(variant, config, place)
    return list(points.values())


def _run_point(point: _Point, threads: int | None) -> dict[str, Any] | str:
    """A point's metrics, or why it failed."""
    from distributed import get_worker

    with _ONE_AT_A_TIME:
        os.environ["OMP_NUM_THREADS"] = str(threads or get_worker().state.nthreads)
        deadline = time.monotonic() + _LOCK_WAIT
        while True:
            try:
                with threadpool_limits(usable_cores()):
                    return run_config(point.config, "", point.folder, resume=True).metrics
            except folder.InUse as error:  # A lost worker may take a moment to let go.
                if time.monotonic() > deadline:
                    return str(error)
                time.sleep(1)
            except Exception as error:
                return (
                    str(error)
                    if isinstance(error, SpncnError)
                    else f"{type(error).__name__}: {error}"
                )


@contextmanager
def _client(workers: int, scheduler: str | None) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "Sweeps need Dask, the sweep extra: pip install 'dask[distributed]'"
        ) from None
    with ExitStack() as stack:
        try:
            cluster = scheduler or stack.enter_context(
                distributed.LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    memory_limit=0,
                    host="127.0.0.1",
                    dashboard_address=None,
                    silence_logs=logging.CRITICAL,
                )
            )
            client = stack.enter_context(
                distributed.Client(cluster, timeout=10, set_as_default=False)
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {scheduler or 'this machine'} ({error}); start "
                "one with 'dask scheduler', and give its address as tcp://HOST:PORT."
            ) from None
        yield client


def _outcomes(
    points: list[_Point], workers: int | None, scheduler: str | None
) -> Iterator[tuple[_Point, Any]]:
    waiting = []
    for point in points:
        if (point.folder / folder.METRICS).exists() and not folder.changes(
            point.folder, point.config
        ):
            yield point, stored_metrics(point.folder)
        else:
            waiting.append(point)
    if not waiting:
        return
    workers = min(workers or usable_cores(), len(waiting))
    threads = None if scheduler else max(1, usable_cores() // workers)
    with _client(workers, scheduler) as client:
        from distributed import as_completed

        futures = {
            client.submit(_run_point, point, threads, pure=False): point for point in waiting
        }
        for future in as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except Exception as error:  # Dask gives up on a point that kills its workers.
                yield futures[future], f"{type(error).__name__}: {error}"


def summary_of(results: pd.DataFrame) -> pd.DataFrame:
    """The mean and standard deviation over seeds of each variant's metrics."""
    groups = results.groupby(["variant", "metric"], sort=False)["value"]
    return groups.agg(mean="mean", std="std", seeds="count").reset_index()


def headline(results: pd.DataFrame) -> list[str]:
    """The main metric of these results, and its control's if they have one."""
    present = set(results["metric"])
    main = next((name for name in _HEADLINES if name in present), "")
    return [name for name in (main, f"frozen_{main}", f"frozen.{main}") if name in present]


def _plot(results: pd.DataFrame, path: Path) -> None:
    variants = list(dict.fromkeys(results["variant"]))
    figure = Figure(figsize=(7, 1.6 + 0.5 * len(variants)), layout="constrained")
    ax = figure.subplots()
    for index, metric in enumerate(headline(results)):
        rows = results[results["metric"] == metric]
        stats, shift = summary_of(rows), 0.2 * index
        ax.plot(
            rows["value"],
            rows["variant"].map(variants.index) + shift,
            ".",
            color=colour(index),
            alpha=0.5,
        )
        heights = stats["variant"].map(variants.index) + shift
        ax.errorbar(
            stats["mean"],
            heights,
            xerr=stats["std"].fillna(0),
            fmt="D",
            color=colour(index),
            label=metric,
        )
    ax.set_yticks(range(len(variants)), [literal(name or "as configured") for name in variants])
    ax.set(
        xlabel="each seed, and their mean ± standard deviation", ylim=(len(variants) - 0.4, -0.5)
    )
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    with atomic(path) as file:
        figure.savefig(file, format="png", dpi=110)


def sweep_config(
    base: Config,
    name: str,
    out: PathLike,
    seeds: Sequence[int] | None,
    grid: Mapping[str, Sequence[Any]],
    workers: int | None,
    scheduler: str | None,
    say: Callable[[str], None],
) -> pd.DataFrame:
    """Run a sweep, and tell of each point as it ends."""
    if workers is not None and scheduler is not None:
        raise InputError("Give either a number of local workers or a scheduler, not both.")
    out = Path(out).expanduser().absolute()
    points = _points(base, out, seeds, grid)
    workers = None if workers is None else whole("workers", workers)
    if (out / "results.csv").exists() and not any(out.glob("*seed=*")):
        raise InputError(f"{out} has a results.csv that no sweep wrote; choose another --out.")
    rows, failures = {}, {}
    with folder.held(out):
        for point, outcome in _outcomes(points, workers, scheduler):
            if isinstance(outcome, str):
                failures[point.folder.name] = outcome
            else:
                rows[point.folder] = result_rows(name, point.variant, point.config["seed"], outcome)
            ending = f"failed: {outcome}" if isinstance(outcome, str) else "is done"
            say(f"[{len(rows) + len(failures)}/{len(points)}] {point.folder.name} {ending}")
        results = pd.DataFrame(
            [row for p in points for row in rows.get(p.folder, ())], columns=COLUMNS
        )
        if rows:
            write_table(out / "results.csv", results)
            write_table(out / "summary.csv", summary_of(results))
            _plot(results, out / "sweep.png")
    results.attrs["failures"] = failures
    return results


def sweep(
    config: PathLike,
    settings: Mapping[str, Any] | None = None,
    *,
    out: PathLike,
    seeds: Sequence[int] | None = None,
    grid: Mapping[str, Sequence[Any]] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Do what ``spncn sweep`` does. In a script, call it under ``if __name__ == "__main__":``.

    Parameters
    ----------
    config, settings
        As for `spncn_brian.experiments.run`.
    out : str or Path
        Gets a run folder for each point. Finished ones are skipped, and others resumed.
    seeds : list of int, optional
    grid : dict, optional
        A list of values for each setting; every combination is run with every seed.
    workers : int, optional
        Local processes; by default one for each core.
    scheduler : str, optional
        The address of a Dask scheduler whose workers see the same files.

    Returns
    -------
    pandas.DataFrame
        What ``results.csv`` holds. Its ``attrs["failures"]`` says why any point failed.
    """
    base = changed(read_config(config), settings or {})
    seeds = None if seeds is None else list(seeds)
    results = sweep_config(
        base, Path(config).stem, out, seeds, grid or {}, workers, scheduler, lambda _: None
    )
    for point, reason in results.attrs["failures"].items():
        note(f"{point} failed: {reason}")
    return results
