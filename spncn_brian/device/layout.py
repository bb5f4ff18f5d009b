"""Finds out which neurons the synapses of a ``Synapses`` object join, and if they are a matrix."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from brian2 import Subgroup

from spncn_brian.engine.calls import Buffer
from spncn_brian.engine.loops import POST, PRE, Matrix, Pairs
from spncn_brian.engine.runtime import fingerprint
from spncn_brian.engine.threads import WORK_PER_SYNAPSE

#: Shorter rows gain nothing from vector instructions.
_SHORTEST_ROW = 16


def _matrix(pre: np.ndarray, post: np.ndarray) -> tuple[int, int, int, int] | None:
    """Return the rows, the columns and the first neuron of each side, if the pairs are a matrix."""
    if not len(pre):
        return None
    rows, columns = int(pre[-1] - pre[0]) + 1, int(post[-1] - post[0]) + 1
    if columns < _SHORTEST_ROW or rows * columns != len(pre):
        return None
    sources, targets = pre[0] + np.arange(rows)[:, None], post[0] + np.arange(columns)
    if (pre.reshape(rows, -1) == sources).all() and (post.reshape(rows, -1) == targets).all():
        return rows, columns, int(pre[0]), int(post[0])
    return None


class Layout:
    """The pairs of one ``Synapses`` object, as the engine's loops name them."""

    def __init__(self, synapses: Any) -> None:
        self.pre, self.post = (synapses.variables[f"_synaptic_{side}"] for side in (PRE, POST))
        #: The number of synapses when the run began. Any that a callback adds wait for the next.
        self.count = Buffer(0)
        self._pairs = Pairs(self.count, self.pre, self.post)
        self._shape = [Buffer(0) for _ in range(4)]
        self.synapses: Pairs | Matrix = self._pairs
        #: These change whenever the pairs do, even through a view of their arrays.
        self.fingerprints: tuple[int, int] | None = None
        #: The size of the whole group on each side.
        self.group_sizes: dict[str, int] = {}
        #: The neurons of each side that threads divide among themselves.
        self.tiled: dict[str, range] = {}

    @property
    def ends(self) -> dict[Any, str]:
        """The index of the engine's loops that stands for each of the two arrays."""
        return {self.pre: PRE, self.post: POST}

    def refresh(self, synapses: Any) -> None:
        """Look at the pairs again."""
        pre, post = self.pre.get_value(), self.post.get_value()
        for side, end in ((PRE, synapses.source), (POST, synapses.target)):
            is_subgroup = isinstance(end, Subgroup)
            self.group_sizes[side] = size = len(end.source if is_subgroup else end)
            # A thread usually delivers to the neurons that it updates, which are in its cache. With
            # many synapses onto a subgroup, it matters more that each thread has as many.
            is_busy = is_subgroup and WORK_PER_SYNAPSE * len(pre) > size
            self.tiled[side] = range(end.start, end.stop) if is_busy else range(size)
        fingerprints = fingerprint(pre), fingerprint(post)
        if fingerprints == self.fingerprints:
            return
        self.fingerprints, self.count.value, self.synapses = fingerprints, len(pre), self._pairs
        if shape := _matrix(pre, post):
            for buffer, value in zip(self._shape, shape, strict=True):
                buffer.value = value
            self.synapses = Matrix(*self._shape)


_layouts: WeakKeyDictionary[Any, Layout] = WeakKeyDictionary()


def layout_of(synapses: Any) -> Layout:
    """Return the layout that belongs to a ``Synapses`` object, which may be out of date."""
    # Brian2 hands out weak proxies, which cannot be keys.
    key = synapses.variables["N"]
    if key not in _layouts:
        _layouts[key] = Layout(synapses)
    return _layouts[key]
