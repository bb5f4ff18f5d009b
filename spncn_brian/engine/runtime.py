"""Loads ``runtime.cpp``, the part of the engine that is the same for every network."""

import ctypes
from functools import cache

import numpy as np

from spncn_brian.engine.compiler import load_library
from spncn_brian.engine.memory import address
from spncn_brian.engine.render import source_of

#: The headers that any program with a schedule needs, in order.
HEADERS = ("functions.h", "events.h", "queues.h", "threads.h", "schedule.h")


@cache
def runtime() -> ctypes.CDLL:
    """Return the library, which is compiled unless the cache has it."""
    source = source_of(__package__, *HEADERS, "runtime.cpp")
    library, pointer, integer = load_library(source), ctypes.c_void_p, ctypes.c_int64
    for function, result, arguments in (
        (library.run, integer, [pointer]),
        (library.run_task, None, [pointer, pointer]),
        (library.add_arrivals, None, [pointer, integer, pointer, integer]),
        (library.list_arrivals, integer, [pointer, integer, pointer]),
        (library.allocate, None, [pointer]),
        (library.release, None, [pointer]),
        (library.serve, None, [pointer]),
        (library.dismiss, None, [pointer]),
        (library.fingerprint, ctypes.c_uint64, [pointer, integer]),
    ):
        function.restype, function.argtypes = result, arguments  # type: ignore[assignment]
    return library


def fingerprint(array: np.ndarray) -> int:
    """Hash a contiguous array, to notice changes that were made through a view."""
    return runtime().fingerprint(address(array), array.nbytes)
