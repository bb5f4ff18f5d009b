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
    """A layer that predicts through `Patches` is a sheet, with a place for each patch."""

    def __init__(
        self, populations: Mapping[str, Input | Layer | Population], links: Mapping[str, Link]
    ) -> None:
        #: The populations that have rows and columns, and the links that have fields or a pool.
        self.grids: dict[str, Grid] = {}
        self.tilings: dict[str, Tiling] = {}
        for name, part in populations.items():
            if isinstance(part, Input) and len(part._neurons) in (2, 3):
                self.grids[name] = Grid(*(*part._neurons, 1)[:3])
        waiting = [link for link in links.values() if link.fields or link.pool > 1]
        while link := next(
            (candidate for candidate in waiting if candidate.predicts in self.grids), None
        ):
            waiting.remove(link)
            self._add(link, populations[link.upper])
        if waiting:
            link = waiting[0]
            raise InputError(
                f"The link {link.name!r} has {'fields' if link.fields else 'a pool'}, but "
                f"{link.predicts!r} has no rows and columns; give an input a shape such as "
                "(28, 28), and a layer fields of its own."
            )
        self.shapes = {name: self._shape(part) for name, part in populations.items()}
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
        if (found := self.grids.get(upper.name, (1, 1))[:2]) != (rows, columns):
            raise InputError(
                f"The link {link.name!r} has {rows} x {columns} patches, and {upper.name!r} has "
                f"{found[0]} x {found[1]} places; change their size, stride or pool."
            )

    def _shape(self, part: Input | Layer | Population) -> tuple[int, ...]:
        if isinstance(part, Input):
            return part._neurons
        return tuple(self.grids.get(part.name, (part.size,)))

    def places(self, link: Link) -> int:
        """The places of a link, each of which is a small dense level."""
        return self.tilings[link.name].places.places if link.fields else 1

    def widths(self, link: Link) -> tuple[int, int]:
        """The neurons that predict at one place of a link, and those that they predict."""
        tiling = self.tilings.get(link.name)
        upper = self.sizes[link.upper] // self.places(link) * max(len(link.delay), 1)
        return upper, tiling.places.depth if tiling else self.sizes[link.predicts]

    def unseen(self, link: Link) -> Iterator[str]:
        """What no patch of a link covers."""
        if tiling := self.tilings.get(link.name):
            sides = tiling.grid.pooled(tiling.pool), tiling.size, tiling.stride, ("row", "column")
            for side, size, stride, word in zip(*sides, strict=False):
                if stride > size:
                    yield f"the {word}s between its patches"
                elif left := (side - size) % stride:
                    yield f"the last {left} {word}{'s' * (left > 1)}"
