"""The places of a circuit's pictures and sheets, and the patches by which links tile them."""

from collections.abc import Iterator, Mapping
from math import prod

from spncn_brian.errors import InputError
from spncn_brian.parts.inputs import Input
from spncn_brian.parts.layers import Layer
from spncn_brian.parts.links import Link
from spncn_brian.parts.ordinary.populations import Population
from spncn_brian.parts.routes import Grid, Tiling


class Geometry:
    """The shapes of all groups. A layer that predicts through `Patches` is a sheet of places."""

    def __init__(
        self, groups: Mapping[str, Input | Layer | Population], links: Mapping[str, Link]
    ) -> None:
        #: The groups that have rows and columns, and the links that have fields or a pool.
        self.grids: dict[str, Grid] = {}
        self.tilings: dict[str, Tiling] = {}
        for name, part in groups.items():
            if isinstance(part, Input) and len(part._neurons) in (2, 3):
                channels = part._neurons[2] if len(part._neurons) == 3 else 1
                self.grids[name] = Grid(part._neurons[0], part._neurons[1], channels)
        waiting = [link for link in links.values() if link.fields or link.pool > 1]
        while waiting:
            # A sheet gets its rows and columns from its own link, so links are taken from below.
            ready = [link for link in waiting if link.predicts in self.grids]
            if not ready:
                link = waiting[0]
                raise InputError(
                    f"The link {link.name!r} has {'fields' if link.fields else 'a pool'}, but "
                    f"{link.predicts!r} has no rows and columns; give an input a shape such as "
                    "(28, 28), and a layer fields of its own."
                )
            waiting.remove(ready[0])
            self._add(ready[0], groups[ready[0].upper])
        self.shapes = {name: self._shape(part) for name, part in groups.items()}
        self.sizes = {name: prod(shape) for name, shape in self.shapes.items()}

    def _add(self, link: Link, upper: Input | Layer | Population) -> None:
        grid = self.grids[link.predicts]
        if not link.fields:
            self.tilings[link.name] = Tiling(grid, link.pool, grid.pooled(link.pool)[:2], (1, 1))
            return
        tiling = self.tilings[link.name] = link.fields._tiling(grid, link.pool, link.predicts)
        rows, columns, _ = tiling.places
        if isinstance(upper, Layer):
            self.grids.setdefault(upper.name, Grid(rows, columns, upper.size))
        found = self.grids.get(upper.name, (1, 1))[:2]
        if found != (rows, columns):
            raise InputError(
                f"The link {link.name!r} has {rows} x {columns} patches, and {upper.name!r} has "
                f"{found[0]} x {found[1]} places; change their size, stride or pool."
            )

    def _shape(self, part: Input | Layer | Population) -> tuple[int, ...]:
        if isinstance(part, Input):
            return part._neurons
        return tuple(self.grids.get(part.name, (part.size,)))

    def places(self, link: Link) -> int:
        """Return the number of a link's places, each of which has a small dense matrix."""
        return self.tilings[link.name].places.places if link.fields else 1

    def widths(self, link: Link) -> tuple[int, int]:
        """Return the numbers of predicting and of predicted neurons at one place of a link."""
        tiling = self.tilings.get(link.name)
        upper = self.sizes[link.upper] // self.places(link) * max(len(link.delay), 1)
        return upper, tiling.places.depth if tiling else self.sizes[link.predicts]

    def unseen(self, link: Link) -> Iterator[str]:
        """Describe the rows and columns that no patch of a link covers."""
        if link.name not in self.tilings:
            return
        tiling = self.tilings[link.name]
        pooled = tiling.grid.pooled(tiling.pool)
        for axis, word in enumerate(("row", "column")):
            size, stride = tiling.size[axis], tiling.stride[axis]
            left = (pooled[axis] - size) % stride
            if stride > size:
                yield f"the {word}s between its patches"
            elif left:
                yield f"the last {left} {word}{'s' if left > 1 else ''}"
