"""Many runs, over seeds and a grid of settings, on Dask."""

import hashlib
import itertools
import logging
import math
import os
import re
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from spncn_brian.analysis.style import PAGE, colour, literal, write_figure
from spncn_brian.errors import InputError, SpncnError, SpncnWarning, TooLarge, note
from spncn_brian.experiments import folder
from spncn_brian.experiments.config import changed, completed, read_config
from spncn_brian.experiments.experiment import Config
from spncn_brian.experiments.registry import experiments
from spncn_brian.experiments.results_table import COLUMNS, result_rows, write_table
from spncn_brian.experiments.runner import run_config, stored_metrics
from spncn_brian.files import PathLike
from spncn_brian.language.values import Settings, plain, whole_number
from spncn_brian.machine import MEMORY_SHARE, memory_limit, usable_cores

_LOCK_WAIT = 30
#: The seconds after which a scheduler with no workers is told of.
_PATIENCE = 10
# Brian2 is not thread-safe, so a worker with several threads gives them all to one point.
_ONE_AT_A_TIME = threading.Lock()
# The environment is disturbed while a local cluster starts, so only one starts at a time.
_STARTING = threading.Lock()


@dataclass(frozen=True)
class _Point:
    variant: str
    config: Config
    folder: Path


def _points(
    base: Config,
    settings: Settings,
    out: Path,
    seeds: Sequence[int] | None,
    grid: Mapping[str, Sequence[object]],
) -> list[_Point]:
    for key, values in grid.items():
        if isinstance(values, str) or not len(values) or key == "seed":
            raise InputError(
                f"The grid's {key!r} must be a list of values; seeds have their own option."
            )
    for key in sorted(settings.keys() & {*grid, *(["seed"] if seeds else [])}):
        note(f"The setting {key} has no effect, as the sweep gives it values of its own.")
    points = {}
    for values in itertools.product(*grid.values()):
        changes = dict(zip(grid, map(plain, values), strict=True))
        variant = " ".join(f"{key}={value}" for key, value in changes.items())
        name = re.sub(r"[^A-Za-z0-9_.=-]+", "_", variant)[:60]
        if name != variant or name != name.lower():  # Two variants must never share a folder.
            name += "-" + hashlib.sha256(variant.encode()).hexdigest()[:6]
        for seed in seeds or [settings.get("seed", completed(base)["seed"])]:
            config = completed(changed(base, {**settings, **changes, "seed": plain(seed)}))
            place = out / f"{name}{'_' * bool(name)}seed={seed}"
            points[place] = _Point(variant, config, place)
    return list(points.values())


@dataclass(frozen=True)
class _Report:
    """A point's metrics or why it failed, and the notes that it gave on the way."""

    outcome: dict[str, Any] | str
    notes: tuple[str, ...] = ()
    is_too_large: bool = False


def _attempt(point: _Point) -> dict[str, Any]:
    deadline = time.monotonic() + _LOCK_WAIT
    while True:
        try:
            with threadpool_limits(usable_cores()):
                return run_config(point.config, "", point.folder, resume=True).metrics
        except folder.InUse:  # A lost worker may take a moment to let go.
            if time.monotonic() > deadline:
                raise
            time.sleep(1)


def _set_environment(values: Mapping[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


def _run_point(point: _Point, threads: int | None, memory: float | None) -> _Report:
    """Run a point on a worker's share of its machine: the given one, or that which Dask gave it."""
    from distributed import get_worker

    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as said, ExitStack() as stack:
        warnings.simplefilter("always", SpncnWarning)
        worker = get_worker()
        memory = min(memory or worker.memory_manager.memory_limit or math.inf, memory_limit())
        share = {
            "OMP_NUM_THREADS": str(threads or worker.state.nthreads),
            MEMORY_SHARE: str(memory / 1e9),
        }
        # A worker may outlive the sweep, or be a thread of the caller's own process.
        stack.callback(_set_environment, {name: os.environ.get(name) for name in share})
        _set_environment(share)
        try:
            outcome = _attempt(point)
        except Exception as error:
            name = "" if isinstance(error, SpncnError) else f"{type(error).__name__}: "
            return _Report(f"{name}{error}", is_too_large=isinstance(error, TooLarge))
    return _Report(
        outcome, tuple(str(message.message) for message in said if message.category is SpncnWarning)
    )


@contextmanager
def _local_cluster(workers: int) -> Iterator[Any]:
    """Start workers on this machine, and leave the caller's environment as it was.

    Dask hands variables such as ``OMP_NUM_THREADS=1`` to a worker by setting them in this process,
    each time that it starts or restarts one.
    """
    import dask
    import distributed

    names = ["PYTHONHASHSEED", "__DASK_PARENT_PID"]
    names += dask.config.get("distributed.nanny.pre-spawn-environ")
    with ExitStack() as stack:
        with _STARTING:
            before = {name: os.environ.get(name) for name in names}
            stack.callback(_set_environment, before)
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=0,
                host="127.0.0.1",
                dashboard_address=None,
                # It serves HTTP even so, and two sweeps would want the same port.
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.CRITICAL,
            )
            _set_environment(before)
        yield stack.enter_context(cluster)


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
            cluster = scheduler or stack.enter_context(_local_cluster(workers))
            client = stack.enter_context(
                distributed.Client(cluster, timeout=10, set_as_default=False)
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {scheduler or 'this machine'} ({error}); start "
                "one with 'dask scheduler', and give its address as tcp://HOST:PORT."
            ) from None
        yield client


def _reports(
    points: list[_Point], workers: int, scheduler: str | None
) -> Iterator[tuple[_Point, _Report]]:
    share = (
        (None, None) if scheduler else (max(1, usable_cores() // workers), memory_limit() / workers)
    )
    with _client(workers, scheduler) as client:
        futures = {client.submit(_run_point, point, *share, pure=False): point for point in points}
        next_look = time.monotonic() + _PATIENCE
        while futures:
            time.sleep(0.05)
            if time.monotonic() > next_look:
                has_workers = bool(client.nthreads())
                next_look = time.monotonic() + (_PATIENCE if has_workers else math.inf)
                if not has_workers:
                    note(
                        f"The scheduler at {scheduler} has no workers, so the sweep waits; start "
                        f"some with 'dask worker {scheduler}', or stop it with Ctrl-C."
                    )
            for future in [future for future in futures if future.done()]:
                try:
                    report = future.result()
                except Exception as error:  # Dask gives up on a point that kills its workers.
                    report = _Report(f"{type(error).__name__}: {error}")
                yield futures.pop(future), report


def _outcomes(
    points: list[_Point], workers: int | None, scheduler: str | None
) -> Iterator[tuple[_Point, Any]]:
    waiting = []
    for point in points:
        # Only a worker reads a user's data, and so can tell whether they have changed.
        is_known = (point.folder / folder.METRICS).exists() and not folder.reads_own_data(
            point.config
        )
        if is_known and not folder.changes(point.folder, point.config):
            yield point, stored_metrics(point.folder)
        else:
            waiting.append(point)
    workers, told = workers or usable_cores(), set()
    while waiting:
        workers, running, waiting = min(workers, len(waiting)), waiting, []
        for point, report in _reports(running, workers, scheduler):
            for line in (message for message in report.notes if message not in told):
                told.add(line)
                note(line)
            if report.is_too_large and workers > 1 and not scheduler:
                waiting.append(point)  # It gets another turn, with fewer workers to share with.
            else:
                yield point, report.outcome
        workers //= 2


def summary_of(results: pd.DataFrame) -> pd.DataFrame:
    """The mean and standard deviation over seeds of each variant's metrics."""
    groups = results.groupby(["variant", "metric"], sort=False)["value"]
    return groups.agg(mean="mean", std="std", seeds="count").reset_index()


def headline(results: pd.DataFrame) -> list[str]:
    """The main metric of these results, and its control's if they have one."""
    present = set(results["metric"])
    headlines = [name for kind in experiments().values() for name in kind.HEADLINES]
    main = next((name for name in headlines if name in present), "")
    return [name for name in (main, f"frozen_{main}", f"frozen.{main}") if name in present]


def _plot(results: pd.DataFrame, path: Path) -> None:
    height = 1.2 + 0.35 * results["variant"].nunique()
    write_figure(path, (PAGE, height), lambda figure: _draw(figure, results))


def _draw(figure: Figure, results: pd.DataFrame) -> None:
    variants = list(dict.fromkeys(results["variant"]))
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
    figure.legend(loc="outside upper center", ncols=2)


def sweep_config(
    config: PathLike,
    settings: Settings,
    out: PathLike,
    seeds: Sequence[int] | None,
    grid: Mapping[str, Sequence[object]],
    workers: int | None,
    scheduler: str | None,
    say: Callable[[str], None],
) -> pd.DataFrame:
    """Run a sweep, and tell of each point as it ends."""
    if workers is not None and scheduler is not None:
        raise InputError("Give either a number of local workers or a scheduler, not both.")
    out = Path(out).expanduser().absolute()
    points, name = _points(read_config(config), settings, out, seeds, grid), Path(config).stem
    workers = None if workers is None else whole_number("workers", workers)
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
    settings: Settings | None = None,
    *,
    out: PathLike,
    seeds: Sequence[int] | None = None,
    grid: Mapping[str, Sequence[object]] | None = None,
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
    seeds = None if seeds is None else list(seeds)
    results = sweep_config(
        config, settings or {}, out, seeds, grid or {}, workers, scheduler, lambda _: None
    )
    for point, reason in results.attrs["failures"].items():
        note(f"{point} failed: {reason}")
    return results
