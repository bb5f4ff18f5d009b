"""How many samples go to a back end at once, and keeping an interrupt out of the middle of them."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from tqdm import tqdm

from spncn_brian.backends.base import Outcome

Ran = TypeVar("Ran", bound=Outcome)

_FIRST_SAMPLES = 4
_JOB_SECONDS = 2.0
_JOB_VALUES = 2**21


class Pace:
    """Starts with a few samples, so that trouble shows early, and grows to two seconds' worth."""

    def __init__(self) -> None:
        self._samples, self._started = _FIRST_SAMPLES, False

    def samples(self, values_per_sample: int, preferred: int | None) -> int:
        """The size of the next job."""
        wanted = self._samples if preferred is None or not self._started else preferred
        return max(1, min(wanted, preferred or wanted, _JOB_VALUES // values_per_sample))

    def note(self, samples: int, seconds: float) -> None:
        """Learn from a job that has run."""
        self._started = True
        affordable = int(samples * _JOB_SECONDS / max(seconds, 1e-6))
        self._samples = max(1, min(affordable, max(self._samples, 4 * samples)))


@contextmanager
def uninterrupted(wanted: bool = True) -> Iterator[None]:
    """Hold back Ctrl-C and SIGTERM until the block has ended."""
    if not wanted or threading.current_thread() is not threading.main_thread():
        yield
        return
    arrived: list[int] = []
    handlers: dict[int, Any] = {
        number: signal.signal(number, lambda number, _: arrived.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in arrived[:1]:
            signal.raise_signal(number)


def progress_bar(label: str, total: int | None, shown: bool, initial: int = 0) -> tqdm:
    """A bar with rate and time left, which stays out of output that goes to a file."""
    in_notebook = "ipykernel" in sys.modules
    hidden = not (shown and (in_notebook or (sys.stderr and sys.stderr.isatty())))
    return tqdm(desc=label, total=total, initial=initial, unit=" samples", disable=hidden)


def shown(outcomes: Iterator[Ran], total: int | None, label: str, wanted: bool) -> Iterator[Ran]:
    """The outcomes, counted by a progress bar as they arrive."""
    with progress_bar(label, total, wanted) as bar:
        for outcome in outcomes:
            bar.update(outcome.samples)
            yield outcome
