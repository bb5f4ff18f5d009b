"""Connects to Dask, and starts workers on this machine if no scheduler is given."""

import logging
import os
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from typing import Any

from spncn_brian.errors import InputError
from spncn_brian.files import from_extra

# The environment is disturbed while a local cluster starts, so only one starts at a time.
_STARTING = threading.Lock()


def set_environment(values: Mapping[str, str | None]) -> None:
    """Set variables of the environment, and remove those whose value is None."""
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


@contextmanager
def _without_main_script() -> Iterator[None]:
    """Keep new processes from running the user's script again, as they are sent all they need.

    ``multiprocessing`` does not import a main module whose own name is ``__main__``.
    """
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    if spec and spec.name == "__main__":  # as it is while another thread runs a sweep
        yield
        return
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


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
            stack.enter_context(_without_main_script())
            # Dask would give up on a crashed worker that is slow to restart, and then wait forever.
            stack.enter_context(dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}))
            before = {name: os.environ.get(name) for name in names}
            stack.callback(set_environment, before)
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=0,
                host="127.0.0.1",
                dashboard_address=None,
                # It serves HTTP even so, and two sweeps would want the same port.
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "allowed_failures": 0},
                silence_logs=logging.CRITICAL,
            )
            set_environment(before)
        yield stack.enter_context(cluster)


@contextmanager
def connected(workers: int, scheduler: str | None) -> Iterator[Any]:
    """Yield a Dask client of the scheduler at this address, or else of new local workers."""
    distributed = from_extra("distributed", "sweep", "A sweep")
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
