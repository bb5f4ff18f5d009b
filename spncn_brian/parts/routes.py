"""The routes along which spikes are relayed: patches of a picture or a sheet, and delay lines."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse


class Grid(NamedTuple):
    """Places in rows and columns, with some neurons at each. Neurons are numbered in this order."""

    rows: int
    columns: int
    depth: int

    @property
    def places(self) -> int:
        """The number of places."""
        return self.rows * self.columns

    def pooled(self, pool: int) -> "Grid":
        """Return the grid of blocks of places. A last, partial block is kept."""
        return Grid(-(-self.rows // pool), -(-self.columns // pool), self.depth)


class Pairs(NamedTuple):
    """The source neuron, the target neuron and the delay line of each route."""

    sources: np.ndarray
    targets: np.ndarray
    lines: np.ndarray


@dataclass(frozen=True)
class Tiling:
    """A grid that is pooled and then cut into patches, each with a copy of its neurons."""

    grid: Grid
    pool: int
    size: tuple[int, int]
    stride: tuple[int, int]

    #: The steps that a spike takes.
    lags = (0,)

    @property
    def places(self) -> Grid:
        """The patches, with the neurons of one as their depth."""
        sides = zip(self.grid.pooled(self.pool)[:2], self.size, self.stride, strict=True)
        rows, columns = ((side - size) // stride + 1 for side, size, stride in sides)
        return Grid(rows, columns, prod(self.size) * self.grid.depth)

    @property
    def targets(self) -> int:
        """The neurons of all patches."""
        return prod(self.places)

    @property
    def merges(self) -> bool:
        """Whether several routes reach one neuron."""
        return self.pool > 1

    @cached_property
    def pairs(self) -> Pairs:
        """The routes, in the order of their targets."""
        pool, (rows, columns, depth) = self.pool, self.grid
        numbers = np.arange(prod(self.grid), dtype=np.int32).reshape(self.grid)
        edges = [(0, -rows % pool), (0, -columns % pool), (0, 0)]
        numbers = np.pad(numbers, edges, constant_values=-1)
        window = (*(side * pool for side in self.size), depth)
        patches = np.lib.stride_tricks.sliding_window_view(numbers, window)
        patches = patches[:: self.stride[0] * pool, :: self.stride[1] * pool]
        blocks = patches.reshape(-1, self.size[0], pool, self.size[1], pool, depth)
        sources = blocks.transpose(0, 1, 3, 5, 2, 4).reshape(self.targets, -1)
        targets = np.nonzero(sources >= 0)[0].astype(np.int32)
        return Pairs(sources[sources >= 0], targets, np.zeros_like(targets))

    @cached_property
    def _matrix(self) -> sparse.csr_matrix:
        sources, targets, _ = self.pairs
        shape = self.targets, prod(self.grid)
        return sparse.csr_matrix((np.ones(len(sources)), (targets, sources)), shape)

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """Copy rows of values from the grid to the patches, summing each pool."""
        return (self._matrix @ values.T).T

    def laid_out(self, patches: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Put (cases, places, depth) values on the grid: spread over each pool, and summed."""
        depth = self.places.depth
        routes = self._matrix[(places[:, None] * depth + np.arange(depth)).ravel()]
        shares = patches.reshape(len(patches), routes.shape[0]) / np.ravel(routes.sum(axis=1))
        return (routes.T @ shares.T).T

    @cached_property
    def _averaging(self) -> sparse.csr_matrix:
        pooled, covering = (np.ravel(self._matrix.sum(axis=axis)) for axis in (1, 0))
        shares = self._matrix.multiply(1 / pooled[:, None]).multiply(1 / np.maximum(covering, 1))
        return shares.T.tocsr()

    def averaged(self, values: np.ndarray) -> np.ndarray:
        """Average rows of values of all patches, to one value for each neuron of the grid."""
        return (self._averaging @ values.T).T


@dataclass(frozen=True)
class DelayLines:
    """A copy of some neurons for each lag. The copies of one place lie side by side."""

    neurons: int
    places: int
    lags: tuple[int, ...]

    merges = False

    @property
    def targets(self) -> int:
        """The neurons of all copies."""
        return self.neurons * len(self.lags)

    @cached_property
    def pairs(self) -> Pairs:
        """The routes, in the order of their targets."""
        width = self.neurons // self.places
        place, line, neuron = np.indices((self.places, len(self.lags), width), np.int32)
        targets = np.arange(self.targets, dtype=np.int32)
        return Pairs((place * width + neuron).ravel(), targets, line.ravel())


Routes = Tiling | DelayLines
