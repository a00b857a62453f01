"""An outline as arrays, on its way from full detail to the boundary of a mesh."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Geometry, Ints, Mask
from ..feedback import raise_if_cancelled
from .polygons import rings
from .search import cross, length, pairs_within, ring_area, runs
from .topology import EQUILATERAL_AREA

_SLANT = np.array([np.cos(1), np.sin(1)])  # a direction along which no tidy outline has ties
_LONGEST_ISLET = 2.5  # a longer part is a river or a chain of dunes, however thin
_SPECK_AREA = EQUILATERAL_AREA / 4
_SMALLEST_HOLE = 1.001  # across


@dataclass(frozen=True, eq=False)
class Shore:
    """Rings that neither cross nor touch, with the water on their left. One row per vertex.

    "Water" is the inside of the domain and "land" the outside, whatever the domain stands for.
    """

    points: Floats
    ring: Ints  # ascending
    part: Ints  # ascending
    home: Floats  # where the vertex lay before it was moved
    lost: Floats  # the area of the water that was cut off behind the vertex
    submerged: Floats  # the farthest point of land that the next edge has turned into water, or NaN

    @classmethod
    def from_outline(cls, outline: Geometry) -> Shore:
        """Parts, holes and vertices come in one order, whatever their order in the outline."""
        polygons = []
        for shell, *holes in map(rings, outline.geoms):
            islands = sorted((_line(hole, turn=-1) for hole in holes), key=_rank)
            polygons.append([_line(shell, turn=1), *islands])
        polygons.sort(key=lambda polygon: _rank(polygon[0]))
        lines = [line for polygon in polygons for line in polygon]
        points = np.concatenate(lines)
        number, _ = runs(np.array([len(line) for line in lines]))
        parts, _ = runs(np.array([len(polygon) for polygon in polygons]))
        nowhere = np.full_like(points, np.nan)
        return cls(points, number, parts[number], points, np.zeros(len(points)), nowhere)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def starts(self) -> Ints:
        """The first vertex of each ring."""
        return np.flatnonzero(np.diff(self.ring, prepend=-1))

    @cached_property
    def sizes(self) -> Ints:
        """The number of vertices of each ring."""
        return np.diff(self.starts, append=len(self))

    @cached_property
    def after(self) -> Ints:
        after = np.arange(1, len(self) + 1)
        after[self.starts + self.sizes - 1] = self.starts
        return after

    @cached_property
    def before(self) -> Ints:
        before = np.arange(-1, len(self) - 1)
        before[self.starts] = self.starts + self.sizes - 1
        return before

    @cached_property
    def edges(self) -> Floats:
        """The vector from each vertex to the next."""
        return self.points[self.after] - self.points

    @cached_property
    def ring_areas(self) -> Floats:
        """Negative for holes."""
        offsets = self.points - np.repeat(self.points[self.starts], self.sizes, axis=0)
        return np.add.reduceat(cross(offsets, self.edges), self.starts) / 2

    @cached_property
    def ring_extents(self) -> Floats:
        """The diagonal of each ring's bounding box."""
        high = np.maximum.reduceat(self.points, self.starts)
        return length(high - np.minimum.reduceat(self.points, self.starts))

    def select(self, rows: Ints | Mask) -> Shore:
        return Shore(*(getattr(self, field.name)[rows] for field in fields(self)))

    def in_units_of(self, unit: float) -> Shore:
        return replace(
            self,
            points=self.points / unit,
            home=self.home / unit,
            lost=self.lost / unit**2,
            submerged=self.submerged / unit,
        )

    def split(self) -> Shore:
        """Cut edges of over 1.4 into equal pieces of about 1."""
        pieces = np.maximum(np.floor(length(self.edges) + 0.601), 1).astype(np.int64)
        edge, k = runs(pieces)
        share = (k / pieces[edge])[:, None]
        copies = self.select(edge)
        return replace(
            copies,
            points=copies.points + share * self.edges[edge],
            home=copies.home + share * (self.home[self.after[edge]] - copies.home),
            lost=np.where(k == 0, copies.lost, 0.0),
        )


def _line(ring: Floats, turn: int) -> Floats:
    """The distinct vertices of a closed ring, counter-clockwise for a positive `turn`."""
    raise_if_cancelled()
    if turn * ring_area(ring) < 0:
        ring = ring[::-1]
    line = ring[:-1][np.diff(ring, axis=0).any(axis=1)]
    return np.roll(line, -(line @ _SLANT).argmin(), axis=0)


def _rank(line: Floats) -> float:
    return float(line[0] @ _SLANT)


def resolved_parts(shore: Shore, observed: Ints, required: Ints) -> Mask:
    """The parts to mesh: all but islets beside a meshed part, and remote specks without sites."""
    ring_part = shore.part[shore.starts]
    areas = np.bincount(ring_part, shore.ring_areas)
    extents = shore.ring_extents[np.unique(ring_part, return_index=True)[1]]
    meshed: Mask = (areas >= EQUILATERAL_AREA) | (extents > _LONGEST_ISLET)
    meshed[required] = meshed[areas.argmax()] = True

    wanted = ~meshed & (areas >= _SPECK_AREA)
    wanted[observed] = ~meshed[observed]
    # Placement goes by the mesh's longest edge, which is short if all parts are small.
    reach = float(np.clip(np.sqrt(areas.max() / (4 * EQUILATERAL_AREA)), 0.501, 1.001))
    tree = cKDTree(shore.points)
    first = np.searchsorted(shore.part, np.arange(len(areas) + 1))
    for part in np.flatnonzero(wanted)[np.argsort(-np.round(areas[wanted], 9), kind="stable")]:
        raise_if_cancelled()
        _, near = pairs_within(tree, shore.points[first[part] : first[part + 1]], reach)
        meshed[part] = not meshed[shore.part[near]].any()
    return meshed


def without_small_holes(shore: Shore) -> Shore:
    """Fill the holes that are smaller than an element, unless another part may lie in them."""
    small = np.flatnonzero((shore.ring_areas < 0) & (shore.ring_extents < _SMALLEST_HOLE))
    shells = shore.starts[shore.ring_areas > 0]
    holes = shore.starts[small]
    hole, shell = pairs_within(
        cKDTree(shore.points[shells]), shore.points[holes], shore.ring_extents[small]
    )
    occupied = hole[shore.part[shells[shell]] != shore.part[holes[hole]]]
    return shore.select(~np.isin(shore.ring, shore.ring[np.delete(holes, occupied)]))
