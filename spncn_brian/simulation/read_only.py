"""Gives other code read-only views of a simulation's arrays."""

from collections.abc import Iterator, Mapping

import numpy as np

from spncn_brian.plan.state import State


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a view of an array that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


class ReadOnlyArrays(Mapping[str, np.ndarray]):
    """Makes a view only when an array is asked for, which keeps a simulator's short calls quick."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._arrays = arrays

    def __getitem__(self, key: str) -> np.ndarray:
        return read_only(self._arrays[key])

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)


def read_only_state(state: State) -> State:
    """Return a state with read-only views of all of another's arrays."""
    return State(
        dict(ReadOnlyArrays(state.arrays)),
        {key: read_only(array) for key, array in state.derived.items()},
        None if state.progress is None else read_only(state.progress),
    )
