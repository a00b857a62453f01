"""An outline as arrays, on its way from full detail to the boundary of a mesh."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats, Geometry, Ints, Mask
from .polygons import rings
from .search import cross, length, runs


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
    flooded: Floats  # the farthest point of land that the next edge has turned into water, or NaN

    @classmethod
    def of(cls, outline: Geometry) -> Shore:
        lines, parts = [], []
        for part, polygon in enumerate(outline.geoms):
            for k, ring in enumerate(rings(polygon)):
                counter_clockwise = cross(ring[:-1] - ring[0], ring[1:] - ring[0]).sum() > 0
                line = ring if counter_clockwise == (k == 0) else ring[::-1]
                lines.append(line[:-1][np.diff(line, axis=0).any(axis=1)])
                parts.append(part)
        points = np.concatenate(lines)
        number, _ = runs(np.array([len(line) for line in lines]))
        nowhere = np.full_like(points, np.nan)
        return cls(points, number, np.array(parts)[number], points, np.zeros(len(points)), nowhere)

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
            flooded=self.flooded / unit,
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
