"""Defers Ctrl-C and other signals until a block of work has finished."""

import _signal  # The wrappers in `signal` would take longer than a short call of a simulator.
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

#: The signals by which users, timers and job schedulers end a run. Windows has only the first two.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGALRM", "SIGVTALRM", "SIGXCPU", "SIGUSR1", "SIGUSR2")
_SIGNALS = [int(getattr(signal, name)) for name in _NAMES if hasattr(signal, name)]


@contextmanager
def uninterrupted(wanted: bool = True) -> Iterator[None]:
    """Defer SIGTERM, and signals whose handlers may raise, until the block has ended."""
    if not wanted or threading.current_thread() is not threading.main_thread():
        yield
        return
    arrived: list[int] = []
    handlers: dict[int, object] = {}
    is_deferring = True

    def defer(number: int, _: object) -> None:
        arrived.append(number)
        if not is_deferring:  # Another signal raised before this one's handler was restored.
            _signal.signal(number, handlers[number])
            signal.raise_signal(arrived.pop())

    try:
        for number in _SIGNALS:
            handler = _signal.getsignal(number)
            if callable(handler) or (number == signal.SIGTERM and handler is not None):
                handlers[number] = handler
                _signal.signal(number, defer)
        yield
    finally:
        is_deferring = False
        for number, handler in handlers.items():
            _signal.signal(number, handler)
        for number in dict.fromkeys(arrived):
            signal.raise_signal(number)
