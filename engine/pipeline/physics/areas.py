"""Polygons as data: values that are means or totals over an area and a period."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...areal import ArealObservations
from ...arrays import Floats, Geometry, Ints
from ...errors import InputError
from ...feedback import note, warn
from ...geometry.domain import Domain
from ...geometry.polygons import members
from ...io import datasets
from ...io.gis import Gis
from ...io.reading import ReadOptions, read_features
from ...io.reading.coordinates import with_written_geometries
from ...io.reading.sources import TEXT_SUFFIXES, is_path, read_table
from ..options import Source
from .cycles import typical_times
from .options import SpanOptions

_LAYER_SUFFIXES = ".shp", ".gpkg", ".geojson", ".json", ".fgb", ".gml", ".kml", ".sqlite", ".gdb"
_PEEK = 1 << 16  # bytes
_KM2 = 1e6
_MOSTLY = 0.9


def opened(data: Source, options: ReadOptions, gis: Gis) -> tuple[Source, bool]:
    """The data, in memory if they are a layer, and whether their places are polygons."""
    if options.x is not None or options.y is not None:
        return data, False
    if is_path(data):
        path = Path(str(data).partition("|layername=")[0]).expanduser()
        if path.suffix.lower() in TEXT_SUFFIXES and _mentions_polygons(path):
            table = with_written_geometries(read_table(data, options, gis))
            return data, _are_polygons(table.geometries or ())
        if path.suffix.lower() not in _LAYER_SUFFIXES:
            return data, False
    elif not hasattr(data, "geometries") and not hasattr(type(data), "geometry"):
        return data, False
    try:
        layer = read_features(data, gis)
    except InputError:  # it may be a raster, and otherwise the reader of data says what is wrong
        return data, False
    return layer, _are_polygons(layer.geometries)


@dataclass(frozen=True, eq=False)
class Parcels:
    """The distinct polygons of some data, and which of them each value belongs to."""

    polygons: Sequence[Geometry]
    number: Ints

    @classmethod
    def of(cls, areas: datasets.Areas) -> Parcels:
        distinct: dict[bytes, tuple[int, Geometry]] = {}
        numbers = [distinct.setdefault(p.wkb, (len(distinct), p))[0] for p in areas.polygons]
        return cls([polygon for _, polygon in distinct.values()], np.array(numbers))

    @property
    def middles(self) -> Floats:
        """(n, 2) points, one inside each polygon."""
        return np.array([p.representative_point().coords[0][:2] for p in self.polygons])

    def warn_of_overhang(self, domain: Domain, used: Ints) -> None:
        polygons = [self.polygons[k] for k in np.unique(self.number[used])]
        if cut := sum(p.intersection(domain.outline).area < _MOSTLY * p.area for p in polygons):
            warn(
                f"Polygons that lie partly outside the domain: {cut:,}. Their means or densities "
                "are taken to hold for the part inside."
            )


def as_points(areas: datasets.Areas, x: Floats, y: Floats, totals: str) -> datasets.Points:
    """The rows, each at a point that stands for its polygon, and with the units of the maps."""
    per = ["km²" if areas.crs else "unit of area"] * (totals in ("area", "both"))
    per += ["day" if areas.clock == "date" else "unit of time"] * (totals in ("time", "both"))
    if per:
        note(f"The values are totals, so the maps show them per {' and '.join(per)}.")
    else:
        note("Each value is taken as the mean over its polygon. --totals declares totals.")
    return datasets.Points(
        areas.name,
        x,
        y,
        areas.t,
        areas.value,
        areas.crs,
        areas.clock,
        areas.columns,
        None,
        areas.weights,
        areas.covariates,
        areas.dropped,
        " per ".join([areas.units, *per]).strip(),
    )


def areal_observations(
    areas: datasets.Areas, parcels: Parcels, rows: Ints, covariates: Floats, options: SpanOptions
) -> ArealObservations:
    """Of some `rows`. The `parcels` are in the plane of the mesh."""
    start, value, duration = areas.t[rows], areas.value[rows], (_ends(areas) - areas.t)[rows]
    by_area = options.totals in ("area", "both")
    if by_area and areas.crs is not None:
        value = value * _KM2
    if options.totals in ("time", "both"):
        if not duration.all():
            raise InputError(
                f"Totals over time need periods. Give each row of {areas.name} a 'start' and a "
                "later 'end'."
            )
        value = value / duration
    if options.cycle != "none":
        middle = typical_times(start + duration / 2, areas.clock, options.cycle)
        _, first, twin = np.unique(middle, return_index=True, return_inverse=True)
        usual = duration[first][twin]  # so that all Februaries are one period
        duration = np.where(np.isclose(duration, usual, rtol=0.05), usual, duration)
        start = middle - duration / 2
    return ArealObservations(
        [parcels.polygons[k] for k in parcels.number[rows]],
        start,
        start + duration,
        value,
        covariates,
        None if areas.weights is None else areas.weights[rows],
        summed_over="area" if by_area else None,
    )


def _ends(areas: datasets.Areas) -> Floats:
    """A period from 1 to 31 January lasts 31 days, and so does one that ends on 1 February."""
    start, end = areas.t, areas.t_end
    if end is None:
        return start
    whole = not (start % 1).any() and not (end % 1).any()
    if whole and np.isin(end + 1, start).sum() > np.isin(end[end > start], start).sum():
        note("Each period includes its end, since the next one starts a step later.")
        return end + 1
    return end


def _are_polygons(geometries: Sequence[Geometry | None]) -> bool:
    first = next((g for g in geometries if g is not None and not g.is_empty), None)
    return any(members(first, "Polygon"))


def _mentions_polygons(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return b"POLYGON" in file.read(_PEEK).upper()
    except OSError:
        return False
