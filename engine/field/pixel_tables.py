"""Terms that are kept as they are, for every pixel and date."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import Arrays, Floats, Ints
from ..geometry.lattice import PixelIndex
from ..geometry.mesh import MeshLocation
from ..observations import Layout
from .parts import Correlation, Effect, Query, Variance

_LARGEST = 3e4  # of the numbers that half precision holds

# Maps ask for the same places date after date.
_found: WeakKeyDictionary[MeshLocation, tuple[Floats, Ints]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class PixelTable:
    """A pixel's number holds for all its area, and changes linearly from date to date."""

    index: PixelIndex
    times: Floats
    values: Floats  # (D, S) in half precision: three digits are more than the error justifies
    unit: float

    @classmethod
    def from_values(cls, index: PixelIndex, times: Floats, values: Floats) -> PixelTable:
        unit = float(max(values.max(), -values.min())) / _LARGEST or 1.0
        return cls(index, times, np.divide(values, unit, np.empty(values.shape, np.float16)), unit)

    def pixels(self, query: Query) -> Ints:
        """The pixel at each place, or -1."""
        known = _found.get(query.where)
        if known is None or not np.array_equal(known[0], self.index.net):
            known = _found[query.where] = self.index.net, self.index.find(query.x, query.y)
        return known[1]

    def at(self, pixel: Ints, t: Floats, elsewhere: float = 0.0) -> Floats:
        position = np.interp(t, self.times, np.arange(len(self.times)))
        earlier = np.floor(position + 1e-9).astype(np.intp)
        beyond, values = position - earlier, self._taken(earlier, pixel)
        if (beyond > 1e-9).any():
            later = np.minimum(earlier + 1, len(self.times) - 1)
            values += beyond * (self._taken(later, pixel) - values)
        values[..., pixel < 0] = elsewhere
        return values

    def between(self, first: float, last: float) -> PixelTable:
        """With no more dates than this period needs."""
        start, end = np.searchsorted(self.times, (first, last))
        kept = slice(max(start - 1, 0), end + 1)
        return replace(self, times=self.times[kept], values=self.values[kept])

    def to_arrays(self) -> dict[str, Any]:
        own = {"times": self.times, "values": self.values, "unit": self.unit}
        return {**self.index.to_arrays(), **own}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> PixelTable:
        index = PixelIndex.from_arrays(arrays)
        return cls(index, arrays["times"], arrays["values"], float(arrays["unit"]))

    def _taken(self, date: Ints, pixel: Ints) -> Floats:
        if date.ndim == 2 and len(pixel) > 100:
            taken = np.array([self.values[d].take(pixel) for d in date[:, 0]])
        else:
            taken = self.values[date, pixel]
        return np.asarray(taken.astype(float).reshape(np.broadcast(date, pixel).shape) * self.unit)


@dataclass(frozen=True, eq=False)
class PixelValues(Effect):
    """The sum of the learned patterns and the fine field."""

    table: PixelTable
    kind = "pixel_detail"

    def at(self, query: Query) -> Floats:
        return self.table.at(self.table.pixels(query), query.t)

    def columns(self, layout: Layout, sites: MeshLocation) -> Floats:
        pixel = self.table.index.find(*layout.sites.T)
        return self.table.at(pixel[layout.site], layout.times[layout.date])[:, None]

    def shrunk(self, shrinkage: Floats) -> PixelValues:
        return PixelValues(replace(self.table, unit=self.table.unit * shrinkage[0]))

    def between(self, first: float, last: float) -> PixelValues:
        return PixelValues(self.table.between(first, last))

    def to_arrays(self) -> dict[str, Any]:
        return self.table.to_arrays()

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> PixelValues:
        return cls(PixelTable.from_arrays(arrays))


@dataclass(frozen=True, eq=False)
class GapVariance(Variance):
    """That of the detail in a gap. It is zero at an observed pixel, and grows with the depth."""

    table: PixelTable
    deepest: float  # which also holds off the pixels, and a step away from any date
    noise: Floats  # (S,) what a measurement adds at each pixel
    reach: float  # of the errors, as `Correlation` has it
    kind = "gap_variance"

    def at(self, query: Query) -> tuple[Floats, Floats]:
        pixel, times = self.table.pixels(query), self.table.times
        variance = self.table.at(pixel, query.t, self.deepest)
        if len(times) > 1:
            after = np.searchsorted(times, query.t).clip(1, len(times) - 1)
            apart = np.minimum(np.abs(query.t - times[after - 1]), np.abs(query.t - times[after]))
            if (away := np.minimum(2 * apart / np.median(np.diff(times)), 1)).any():
                variance += away * np.maximum(self.deepest - variance, 0)
        return variance, np.where(pixel < 0, np.median(self.noise[::97]), self.noise[pixel])

    def correlations(self, step: float, spacing: float) -> tuple[Correlation, None]:
        return Correlation(step, self.reach), None

    def between(self, first: float, last: float) -> GapVariance:
        return replace(self, table=self.table.between(first, last))

    def to_arrays(self) -> dict[str, Any]:
        own = {"deepest": self.deepest, "noise": self.noise, "reach": self.reach}
        return {**self.table.to_arrays(), **own}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> GapVariance:
        table = PixelTable.from_arrays(arrays)
        return cls(table, float(arrays["deepest"]), arrays["noise"], float(arrays["reach"]))
