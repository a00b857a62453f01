"""Data that are read, projected and placed on a mesh: all that a method needs for a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, Mask, Texts
from ..errors import InputError
from ..feedback import warn
from ..fem.operator import Operator
from ..field.images import Images
from ..geometry.areas import Areas
from ..geometry.crs import Crs
from ..geometry.mesh import MeshLocation
from ..io.datasets import ColumnNames, Frames, Points, TimeKind
from ..io.dates import label_times
from ..io.gis import Gis
from ..io.reading import ReadOptions, read_data
from ..io.reading.measurements import categories
from ..io.reading.mixtures import MixedQuantities
from ..io.reading.sources import joined, read_table
from ..io.reading.table import listed
from ..methods.fpca.units import CALENDAR, KINDS, unit_names
from ..methods.windows.series import ChunkedObservations
from ..observations import YEAR, Observations
from ..places import Places
from ..selection.blunders import Blunders
from .covariates import Covariates
from .cycles import Cycle
from .options import Source
from .physics import PdeCoefficients
from .region import Region
from .zones import NamedRegions


@dataclass(frozen=True, eq=False)
class UnitColumn:
    heading: str
    names: Texts

    def subset(self, rows: Mask | Ints) -> UnitColumn:
        return UnitColumn(self.heading, self.names[rows])


def read_with_units(
    data: Source, unit: str | None, options: ReadOptions, gis: Gis
) -> tuple[Points | Frames, UnitColumn | None]:
    """'year' and the like mean the calendar's, unless the times are no dates."""
    if not unit or unit.isspace():
        return read_data(data, options, gis), None
    if unit.lower() in KINDS:
        try:
            source = read_data(data, options, gis)
        except MixedQuantities as error:  # unless they are the units, in a column of that name
            if error.column.lower() != unit.lower():
                raise
        else:
            by_calendar = unit.lower() not in CALENDAR or source.clock == "date"
            if by_calendar or isinstance(source, Frames):
                return source, None
    try:
        source = read_data(data, replace(options, covariates=(*options.covariates, unit)), gis)
    except InputError as error:
        if options.covariates or "--covariates" not in str(error):
            raise
        advice = " --unit can also be date or, if the times are dates, year, month or day."
        raise InputError(str(error).replace("--covariates", "--unit") + advice) from error
    if isinstance(source, Frames):
        raise InputError(f"Rasters have no column '{unit}'. Set --unit to {', '.join(KINDS)}.")
    *others, (heading, cells) = source.covariates.items()
    column = UnitColumn(heading, unit_names(cells))
    if source.dropped:
        asked = replace(options, covariates=(unit,))
        table = joined(read_table(data, asked, gis), asked, gis)
        _warn_of_empty(column, categories(table.column(heading, "--unit"), options))
    return replace(source, covariates=dict(others)), column


def _warn_of_empty(column: UnitColumn, written: Texts) -> None:
    """Of units all of whose rows the reader has left out."""
    used, named = np.unique(column.names), np.unique(written[written != ""])
    if len(named) > len(used):
        warn(f"Units without any value are dropped: {listed(np.setdiff1d(named, used), 5)}.")


@dataclass(frozen=True, eq=False)
class PreparedData:
    source: Points | Frames  # as it was read
    region: Region
    data: Observations  # those on the mesh, in its coordinates, as a rule by time and then by site
    sites: MeshLocation  # of `data.layout.sites`
    rows: Ints  # of each observation, its entry in `Points` or its pixel in `Frames`
    covariates: Covariates
    dropped: Mapping[str, int]  # values left out, by cause
    gis: Gis
    unit_column: UnitColumn | None = None  # of each observation
    pixels: Ints | None = None  # of each site, in `Frames`
    stream: ChunkedObservations | None = None  # all values, if `data` has only a few dates
    cache_dir: Path | None = None  # a folder for work that outlasts an interrupted run
    pde: PdeCoefficients | None = None
    regions: NamedRegions | None = None
    cycle: Cycle | None = None  # into which the times of `data` are folded
    unseen: int = 0  # pixels of the domain that have no value on any date
    images: Images | None = None  # all pixels of the domain
    unsampled: tuple[int, int] = (0, 0)  # the pixels and the values that only `images` has
    blunders: Blunders | None = None  # which `data` holds tempered. See `screening.py`

    @cached_property
    def series(self) -> ChunkedObservations:
        """All the values, a few dates at a time."""
        series = self.stream or ChunkedObservations.of(self.data, self.sites)
        return replace(series, images=self.images)

    @property
    def frames(self) -> Frames | None:
        return self.source if isinstance(self.source, Frames) else None

    @property
    def clock(self) -> TimeKind:
        return self.source.clock

    @property
    def year(self) -> float | None:
        """The length of a year in the units of time, where those are dates."""
        return YEAR if self.clock == "date" else None

    @property
    def crs(self) -> Crs | None:
        """Of the data as they were read."""
        return self.source.grid.crs if isinstance(self.source, Frames) else self.source.crs

    @property
    def columns(self) -> ColumnNames:
        return ColumnNames() if isinstance(self.source, Frames) else self.source.columns

    def operator(self, *, evolving: bool = False) -> Operator | None:
        """What is left to be estimated comes from these data alone, never from withheld ones."""
        return self.pde.operator(self.data, self.sites, evolving) if self.pde else None

    def subset(self, rows: Mask | Ints) -> PreparedData:
        units = self.unit_column and self.unit_column.subset(rows)
        return replace(self, data=self.data.subset(rows), rows=self.rows[rows], unit_column=units)

    def places(self, rows: Mask | Ints | slice) -> Places:
        """Where some observations lie, with their covariates and stations."""
        data = self.data
        return Places(
            data.x[rows],
            data.y[rows],
            self.sites.subset(data.layout.site[rows]),
            data.covariates[rows] if self.covariates.members else None,
            None if data.station is None else data.station[rows],
            unit=None if self.unit_column is None else self.unit_column.names[rows],
        )

    def source_coordinates(self) -> tuple[Floats, Floats]:
        """The observations' x and y in the data's own CRS."""
        source = self.source
        x, y = source.grid.centres() if isinstance(source, Frames) else (source.x, source.y)
        return x[self.rows], y[self.rows]

    def describe(self) -> dict[str, Any]:
        """What was understood, in plain types, for a dialog and for the summary."""
        layout, region = self.data.layout, self.region
        first, last = label_times(layout.times[[0, -1]], self.clock)
        kind = "polygons" if isinstance(self.sites, Areas) else "points"
        cells = (len(layout.sites) + self.unsampled[0] + self.unseen) * len(layout.times)
        return {
            "name": self.source.name,
            "kind": kind if self.frames is None else "rasters",
            "variable": self.frames.variable if self.frames else self.columns.value,
            "units": self.source.units,
            "values": len(self.series) + self.unsampled[1],
            "sites": len(layout.sites) + self.unsampled[0],
            "dates": len(layout.times),
            "first_date": first,
            "last_date": last,
            "share_missing": 1 - self._filled_cells() / cells,
            "minimum": float(self.data.value.min()),
            "maximum": float(self.data.value.max()),
            "dropped": dict(self.dropped),
            "covariates": [covariate.name for covariate in self.covariates.members],
            "crs": None if self.crs is None else self.crs.name,
            "projection": region.projection.description,
            "distortion": region.projection.distortion,
            "nodes": len(region.mesh.nodes),
            "triangles": len(region.mesh.triangles),
        }

    def _filled_cells(self) -> int:
        layout = self.data.layout
        if self.cycle is not None or isinstance(self.sites, Areas):  # in no order
            return len(np.unique(layout.site * len(layout.times) + layout.date))
        if self.frames is not None:
            return len(self.series) + self.unsampled[1]
        return 1 + int(np.count_nonzero((np.diff(layout.site) != 0) | (np.diff(layout.date) != 0)))
