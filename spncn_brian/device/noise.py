"""Ties the engine's random numbers to NumPy's global generator, which ``brian2.seed`` seeds."""

from typing import Any

import numpy as np

from spncn_brian.engine.calls import Buffer


def _numpy_state() -> tuple[bytes, int]:
    _, words, position, *_ = np.random.get_state()
    return np.asarray(words).tobytes(), int(position)


class Noise:
    """A key, and a count of steps that ``restore`` does not turn back.

    The key is drawn from NumPy's generator whenever that has been seeded or used since the last
    key. A run that is cut in two thus has the same noise, and ``numpy.random.seed`` counts too.
    """

    def __init__(self) -> None:
        self._values = np.zeros(3, np.int64)
        self._numpy_state: tuple[bytes, int] | None = None
        #: The two halves of the key, and the count, each as an array of one value.
        self.seed, self.seed_high, self.ticks = (Buffer(self._values[n : n + 1]) for n in range(3))

    def follow_numpy(self) -> None:
        """Draw a new key unless NumPy's generator is as the last key left it."""
        if _numpy_state() != self._numpy_state:
            self._values[:] = *np.random.randint(2**32, size=2, dtype=np.int64), 0
            self._numpy_state = _numpy_state()

    def forget(self) -> None:
        """Have the next run draw a new key."""
        self._numpy_state = None

    def state(self) -> tuple[list[int], Any]:
        """Return what ``store`` keeps."""
        return self._values.tolist(), self._numpy_state

    def restore(self, state: tuple[list[int], Any]) -> None:
        """Go back to a stored state."""
        self._values[:], self._numpy_state = state
