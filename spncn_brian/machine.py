"""The memory and the cores that this process may use, and state that its threads share."""

import operator
import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

import psutil
from threadpoolctl import ThreadpoolController

from spncn_brian.errors import InputError, TooLarge

#: The variable of the environment that holds a process's share of the memory, in gigabytes.
MEMORY_SHARE = "SPNCN_MEMORY_GB"

_OWN_CGROUPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def process_lock() -> threading.RLock:
    """Return a lock for the whole process, which a forked child does not inherit locked."""
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
    return lock


_BLAS_LOCK = process_lock()


@lru_cache(maxsize=1)
def _pools(modules: int) -> ThreadpoolController:
    """Find the loaded libraries. That takes milliseconds, and only an import brings new ones."""
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS and OpenMP to one thread, as the last bits of a product depend on their number."""
    with _BLAS_LOCK, _pools(len(sys.modules)).limit(limits=1):
        yield


def _cgroups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control groups and their ancestors, which all apply."""
    lines = ["0::/", f"0:{controller}:/"]
    with suppress(OSError):
        lines += _OWN_CGROUPS.read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            yield from (_CGROUPS / controllers / ancestor for ancestor in (group, *group.parents))


def _numbers(*paths: Path) -> list[int]:
    """Read the numbers in some files; none if a file is missing or sets no limit."""
    try:
        numbers = [int(word) for path in paths for word in path.read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


def _count(name: str) -> list[int]:
    """Read the number that an environment variable begins with, as in "4,2" or "4(x2)"."""
    digits = re.match(r"\s*\d+", os.environ.get(name, ""))
    return [int(digits[0])] if digits and int(digits[0]) else []


def _slurm_memory() -> list[int]:
    """Return the bytes of a SLURM job on this node. It asks for MB by node, by CPU or by GPU."""
    counts = ("SLURM_CPUS_ON_NODE", "SLURM_JOB_CPUS_PER_NODE", "SLURM_CPUS_PER_TASK")
    cpus = next((count for name in counts for count in _count(name)), 1)
    gpus = max(_count("SLURM_GPUS_ON_NODE"), default=1)
    shares = {"SLURM_MEM_PER_NODE": 1, "SLURM_MEM_PER_CPU": cpus, "SLURM_MEM_PER_GPU": gpus}
    return [size * count * 2**20 for name, count in shares.items() for size in _count(name)]


def _memory_share() -> list[float]:
    if not (given := os.environ.get(MEMORY_SHARE)):
        return []
    with suppress(ValueError):
        if float(given) > 0:
            return [float(given) * 1e9]
    raise InputError(f"{MEMORY_SHARE} is {given!r}; give a number of gigabytes, such as 4 or 0.5.")


def _room_under_ulimit() -> Iterator[int]:
    if sys.platform == "win32":
        return
    import resource

    for kind, used in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield max(0, limit - getattr(psutil.Process().memory_info(), used, 0))


def memory_limit() -> int:
    """Return the bytes that this process may use: the least of its machine, job and worker."""
    limits: list[float] = [psutil.virtual_memory().total, *_room_under_ulimit()]
    for folder in _cgroups("memory"):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    return int(min(limits + _slurm_memory() + _memory_share()))


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse, before anything is allocated, what cannot fit in memory."""
    limit = memory_limit()
    if size > 0.8 * limit:
        raise TooLarge(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, and this process may use "
            f"{limit / 1e9:,.1f} GB; {remedy}."
        )


def require_more_memory(size: float, what: str, remedy: str) -> None:
    """Refuse to allocate so many bytes if they do not fit beside what this process has."""
    # Finding the limit takes a millisecond, which is long for a small array.
    if size > 2**24:
        in_use = psutil.Process().memory_info().rss
        require_memory(in_use + size, f"{what}, with the {in_use / 1e9:,.1f} GB in use,", remedy)


@lru_cache(maxsize=1)
def _cpu_quotas(root: Path, second: int) -> list[float]:
    """Read the CPU quotas. That takes as long as a small batch, so it is done once a second."""
    quotas = []
    for folder in _cgroups("cpu"):
        older = folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us"
        if len(quota := _numbers(folder / "cpu.max") or _numbers(*older)) == 2:
            quotas.append(quota[0] / quota[1])
    return quotas


def usable_cores() -> int:
    """Count the cores that this process may use, within its CPU quota and ``OMP_NUM_THREADS``."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits: list[float] = [cores or 1, *_count("OMP_NUM_THREADS")]
    limits += _count("SLURM_CPUS_PER_TASK") + _count("SLURM_CPUS_ON_NODE")
    return max(1, int(min(limits + _cpu_quotas(_CGROUPS, int(time.monotonic())))))


def on_all_cores(tasks: Sequence[Callable[[], object]], cores: int | None = None) -> None:
    """Run independent Python functions side by side, on the usable cores or on so many."""
    threads = min(cores or usable_cores(), len(tasks))
    if threads <= 1:
        for task in tasks:
            task()
        return
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(operator.call, tasks))
