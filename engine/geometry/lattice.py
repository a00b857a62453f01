"""The pixels of a raster as a graph: a second, finer mesh."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ..arrays import Arrays, Floats, Ints, Mask, Sparse
from .search import length, runs

STEPS = (0, 1), (1, 0), (1, 1), (1, -1)  # in rows and columns, from a pixel to its neighbours
Box = tuple[slice, slice]

_ACCURACY = 0.02  # pixels, to which positions are found
_HAIR = np.array([1e-6, 2.3e-6])
_PIECE = 4.0  # pixels, over which a projected line stays straight


@dataclass(frozen=True, eq=False)
class Lattice:
    """The pixels that are `inside`, numbered row after row, and the links between neighbours."""

    inside: Mask  # (rows, columns), as are the others
    east: Mask  # whether a pixel is linked with the one in the next column
    south: Mask  # and with the one in the next row

    @classmethod
    def from_shores(cls, inside: Mask, start: Floats, end: Floats) -> Lattice:
        """No link crosses a segment. Their (n, 2) ends are in rows and columns, from a centre."""
        padded = np.pad(inside, ((0, 1), (0, 1)))
        east, south = inside & padded[:-1, 1:], inside & padded[1:, :-1]
        # A hair's shift decides on which side a centre lies that is on a line.
        start, end = start + _HAIR, end + _HAIR
        _cut(east, start, end)
        _cut(south.T, start[:, ::-1], end[:, ::-1])
        return cls(inside, east, south)

    @cached_property
    def number(self) -> Ints:
        """(rows, columns), -1 outside."""
        return _numbered(self.inside)

    @cached_property
    def cells(self) -> Ints:
        """(2, S) the row and the column of each pixel."""
        return np.array(np.nonzero(self.inside), dtype=np.int32)

    @cached_property
    def parts(self) -> Ints:
        """The connected part of each pixel."""
        return np.asarray(connected_components(self.laplacian(), directed=False)[1])

    def __len__(self) -> int:
        return int(np.count_nonzero(self.inside))

    def links(self, step: tuple[int, int]) -> tuple[Ints, Ints]:
        """The pairs of pixels that one of the `STEPS` joins. A diagonal needs an open square."""
        number, east, south = self.number, self.east, self.south
        if step == (0, 1):
            return number[:, :-1][east[:, :-1]], number[:, 1:][east[:, :-1]]
        if step == (1, 0):
            return number[:-1][south[:-1]], number[1:][south[:-1]]
        square = east[:-1, :-1] & east[1:, :-1] & south[:-1, :-1] & south[:-1, 1:]
        if step == (1, 1):
            return number[:-1, :-1][square], number[1:, 1:][square]
        return number[:-1, 1:][square], number[1:, :-1][square]

    def laplacian(self, conductances: tuple[float, ...] = (1.0, 1.0)) -> Sparse:
        """That of the graph, with a conductance for each of the first `STEPS`."""
        used = [(self.links(step), c) for step, c in zip(STEPS, conductances) if c]
        first, second = (np.concatenate([pair[k] for pair, _ in used]) for k in (0, 1))
        entries = np.repeat([c for _, c in used], [len(pair[0]) for pair, _ in used])
        upper = sparse.csr_matrix((entries, (first, second)), (len(self), len(self)))
        both = upper + upper.T
        return (sparse.diags(both @ np.ones(len(self))) - both).tocsr()

    def within(self, box: Box) -> tuple[Lattice, Ints]:
        """A rectangle of it, and the numbers that its pixels have here."""
        part = Lattice(self.inside[box], self.east[box], self.south[box])
        return part, self.number[box][part.inside]

    def tiles(self, side: int) -> Iterator[tuple[Box, Floats]]:
        """Overlapping rectangles, each with a share of its pixels. A pixel's shares sum to one."""
        spans = (_spans(size, side) for size in self.inside.shape)
        for (rows, down), (columns, across) in product(*spans):
            if (inside := self.inside[rows, columns]).any():
                yield (rows, columns), np.outer(down, across)[inside]


@dataclass(frozen=True, eq=False)
class PixelIndex:
    """Finds the pixel at projected coordinates, from a net of points that are known in both."""

    inside: Mask  # (rows, columns)
    net: Floats  # (m, n, 2) the x and y at even steps from one outer corner to the opposite one

    @classmethod
    def from_projection(
        cls, inside: Mask, project: Callable[[Floats, Floats], tuple[Floats, Floats]]
    ) -> PixelIndex:
        """`project` gives the x and y of rows and columns that count from the first centre."""
        cells = np.flatnonzero(inside)
        probes = np.column_stack(np.divmod(cells[:: 1 + len(cells) // 2000], inside.shape[1]))
        x, y = project(*probes.T.astype(float))
        steps = 1
        while True:
            axes = (np.linspace(-0.5, n - 0.5, min(steps, 2 * n) + 1) for n in inside.shape)
            row, column = np.meshgrid(*axes, indexing="ij")
            net = np.column_stack(project(row.ravel(), column.ravel())).reshape(*row.shape, 2)
            index = cls(inside, net)
            exact = np.abs(index.positions(x, y) - probes).max() < _ACCURACY
            if exact or steps >= min(2 * max(inside.shape), 1024):
                return index
            steps *= 2

    @property
    def pixel_size(self) -> float:
        """The side of a square as large as the usual pixel."""
        return float(np.median(np.abs(np.linalg.det(self._facets[2]))) ** -0.5)

    def positions(self, x: Floats, y: Floats) -> Floats:
        """(n, 2) rows and columns, from the first pixel's centre. NaN where there is none."""
        centres, cells, inverses = self._facets
        points = np.column_stack([x, y])
        if len(centres) < 2:
            return (
                (points - centres[0]) @ inverses[0].T + cells[0] if len(cells) else points * np.nan
            )
        facet = self._tree.query(np.nan_to_num(points, posinf=0.0, neginf=0.0))[1]
        return np.asarray(
            cells[facet] + np.einsum("nij,nj->ni", inverses[facet], points - centres[facet])
        )

    def find(self, x: Floats, y: Floats) -> Ints:
        """The number of the pixel at each point, or -1."""
        cells = np.floor(self.positions(x, y) + 0.5)
        on_grid = ((cells >= 0) & (cells < self.inside.shape)).all(axis=1)
        row, column = np.where(on_grid[:, None], cells, 0).astype(np.intp).T
        return np.where(on_grid, self._number[row, column], np.int32(-1))

    def segments(self, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        """Projected segments as shorter ones in rows and columns."""
        counts = np.ceil(length(end - start) / (_PIECE * self.pixel_size))
        counts = counts.clip(1, sum(self.inside.shape))
        owner, k = runs(counts.astype(np.intp))
        shares = (k / counts[owner])[:, None], ((k + 1) / counts[owner])[:, None]
        first, last = (self.positions(*((1 - s) * start[owner] + s * end[owner]).T) for s in shares)
        # A line across the antimeridian, or by a pole, leaps from one side to the other.
        sound = length(last - first) < max(self.inside.shape) / 2 + 2 * _PIECE
        return first[sound], last[sound]

    def to_arrays(self) -> dict[str, Any]:
        return {"inside": np.packbits(self.inside), "shape": self.inside.shape, "net": self.net}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> PixelIndex:
        rows, columns = arrays["shape"]
        inside = np.unpackbits(arrays["inside"], count=rows * columns).view(bool)
        return cls(inside.reshape(rows, columns), arrays["net"])

    @cached_property
    def _facets(self) -> tuple[Floats, Floats, Floats]:
        """The net's meshes: their centres in both systems, and the (n, 2, 2) inverse Jacobians."""
        net = np.where(np.isfinite(self.net), self.net, np.nan)
        a, b, c, d = net[:-1, :-1], net[:-1, 1:], net[1:, :-1], net[1:, 1:]
        size = np.divide(self.inside.shape, a.shape[:2])
        jacobians = np.stack([c + d - a - b, b + d - a - c], axis=-1) / (2 * size)
        sound = np.abs(np.linalg.det(np.nan_to_num(jacobians))) > 0
        cells = (np.argwhere(sound) + 0.5) * size - 0.5
        return (a + b + c + d)[sound] / 4, cells, np.linalg.inv(jacobians[sound])

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self._facets[0])

    @cached_property
    def _number(self) -> Ints:
        return _numbered(self.inside)


def _numbered(inside: Mask) -> Ints:
    number = np.cumsum(inside, dtype=np.int32).reshape(inside.shape) - 1
    number[~inside] = -1
    return number


def _cut(links: Mask, start: Floats, end: Floats) -> None:
    """Close the links along the rows that the segments cross."""
    low, high = (np.ceil(f(start[:, 0], end[:, 0])) for f in (np.minimum, np.maximum))
    low, high = (np.clip(row, 0, len(links)).astype(np.intp) for row in (low, high))
    segment, k = runs(high - low)
    row, start, along = low[segment] + k, start[segment], (end - start)[segment]
    column = np.floor(start[:, 1] + (row - start[:, 0]) / along[:, 0] * along[:, 1])
    on_grid = (column >= 0) & (column < links.shape[1])
    links[row[on_grid], column[on_grid].astype(np.intp)] = False


def _spans(size: int, side: int) -> list[tuple[slice, Floats]]:
    """Stretches of about `side`, which fade into one another."""
    cuts, margin = np.linspace(0, size, -(-size // side) + 1).astype(int), max(side // 20, 1)
    spans = []
    for first, last in zip(cuts, cuts[1:]):
        start, stop = max(first - margin, 0), min(last + margin, size)
        at = np.arange(start, stop) + 0.5
        rise, fall = (np.clip((at - cut) / (2 * margin) + 0.5, 0, 1) for cut in (first, last))
        rise, fall = (3 * t**2 - 2 * t**3 for t in (rise, fall))
        spans.append((slice(start, stop), (rise if first else 1 + 0 * at) - fall * (last < size)))
    return spans
