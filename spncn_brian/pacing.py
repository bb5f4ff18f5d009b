"""How many samples go to a back end at once, and the progress bar that counts them."""

import io
import sys
from functools import partial

from tqdm import tqdm

_FIRST_SAMPLES = 4
_JOB_SECONDS = 2.0
_JOB_VALUES = 2**21
#: The seconds from one line of progress in a log file to the next.
_LOG_SECONDS = 30.0
_LOG_LINE = "{desc}: {n_fmt} of {total_fmt}{unit} [{elapsed}<{remaining}, {rate_fmt}]"


class Pace:
    """Sizes the jobs: a few samples at first, so that errors come early, then two seconds' work."""

    def __init__(self) -> None:
        self._samples, self._started = _FIRST_SAMPLES, False

    def samples(self, values_per_sample: int, preferred: int | None) -> int:
        """Return the size of the next job. After the first, a back end's ``preferred`` one wins."""
        wanted = self._samples
        if preferred is not None:
            wanted = preferred if self._started else min(wanted, preferred)
        return max(1, min(wanted, _JOB_VALUES // values_per_sample))

    def update(self, samples: int, seconds: float) -> None:
        """Adapt the size of jobs to the time that the last one took."""
        self._started = True
        affordable = int(samples * _JOB_SECONDS / max(seconds, 1e-6))
        self._samples = max(1, min(affordable, max(self._samples, 4 * samples)))


class _LogLines(io.TextIOBase):
    """Writes each drawing of a progress bar to the standard error as a line of its own."""

    def write(self, text: str) -> int:
        if text.strip():
            print(text.strip(), file=sys.stderr, flush=True)
        return len(text)


def progress_bar(
    label: str, total: int | None, enabled: bool, initial: int = 0, unit: str = "samples"
) -> tqdm:
    """Return a bar with the rate and the time left. A log file gets a line now and then instead."""
    bar = partial(tqdm, desc=label, total=total, initial=initial, unit=f" {unit}")
    if not (enabled and sys.stderr):
        return bar(disable=True)
    if "ipykernel" in sys.modules or sys.stderr.isatty():
        return bar()
    seconds = _LOG_SECONDS
    return bar(
        file=_LogLines(), bar_format=_LOG_LINE, delay=seconds, mininterval=seconds, miniters=1
    )
