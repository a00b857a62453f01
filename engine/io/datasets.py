"""What the readers hand to the pipeline: clean numbers, still in the file's own CRS."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from ..arrays import Floats, Geometry, Ints, Mask, Texts
from ..geometry.crs import Crs
from ..geometry.grid import Grid

# "date": times are days since 1970-01-01 00:00 UTC. "number": as written. "none": all zero.
TimeKind = Literal["date", "number", "none"]


@dataclass(frozen=True)
class ColumnNames:
    """How a table named its columns, so that `predict` can read another like it."""

    x: str | None = None
    y: str | None = None
    time: tuple[str, ...] = ()  # several where year, month and day stand apart
    value: str | None = None
    station: str | None = None


@dataclass(frozen=True)
class Points:
    """One entry for each measurement that has a place, a time and a value."""

    name: str
    x: Floats
    y: Floats
    t: Floats
    value: Floats
    crs: Crs | None
    clock: TimeKind
    columns: ColumnNames = field(default_factory=ColumnNames)
    station: Texts | None = None
    weights: Floats | None = None
    covariates: Mapping[str, Floats | Texts] = field(default_factory=dict)  # texts are categories
    dropped: Mapping[str, int] = field(default_factory=dict)  # rows left out, by cause
    units: str = ""
    pixels: tuple[Grid, Mask] | None = None  # the area covered, if they are the cells of a grid
    censored: Ints | None = None  # -1 where the truth lies below the value, 1 above it, or else 0

    def subset(self, rows: Mask) -> Points:
        arrays: dict[str, Any] = {
            k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        return replace(self, covariates={k: v[rows] for k, v in self.covariates.items()}, **arrays)


@dataclass(frozen=True)
class Frames:
    """Rasters on one grid, in order of time, read one at a time."""

    name: str
    grid: Grid
    times: Floats  # strictly increasing
    clock: TimeKind
    # Frame number -> values, scaled, NaN where missing. float32 where that holds them exactly.
    read: Callable[[int], Floats]
    mask: Mask | None = None  # the pixels that the file itself marks as inside the domain
    units: str = ""
    variable: str | None = None  # what the file, or the names of all files, call the values


@dataclass(frozen=True)
class Polygons(Points):
    """Measurements that hold for polygons, at a time or over a period. x and y lie in each."""

    polygons: Sequence[Geometry] = ()
    t_end: Floats | None = None


@dataclass(frozen=True)
class Queries:
    """Every row of a table of places and times at which values are wanted."""

    name: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]  # the cells as they were written
    x: Floats  # NaN where absent or unreadable, as are y, t and the covariates
    y: Floats
    t: Floats
    crs: Crs | None
    station: Texts | None = None
    covariates: Mapping[str, Floats | Texts] = field(default_factory=dict)  # "" is missing text
    unusable: Mapping[str, int] = field(default_factory=dict)  # rows, by their first fault
