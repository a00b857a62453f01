"""Polygons, as data (means or totals over an area and a period) and as regions to average over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..areal import ArealObservations
from ..arrays import Floats, Geometry, Ints
from ..errors import InputError
from ..feedback import note, warn
from ..geometry.domain import Domain
from ..io.datasets import Polygons, TimeKind
from ..io.dates import label_times
from ..io.gis import Features
from ..io.reading.names import Spellings
from ..io.reading.table import as_text, is_missing, listed
from ..io.writing.text import Column
from ..methods.smoothing import SmoothFit
from .cycles import typical_times
from .options import SpanOptions

_KM2 = 1e6
_MOSTLY = 0.9
_NAME = Spellings("name region label id code", "name")


@dataclass(frozen=True, eq=False)
class Zones:
    """The distinct polygons of some data, and which of them each value belongs to."""

    polygons: Sequence[Geometry]
    number: Ints

    @classmethod
    def from_polygons(cls, areas: Polygons) -> Zones:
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


def as_points(areas: Polygons, x: Floats, y: Floats, totals: str) -> Polygons:
    """The rows, each at a point that stands for its polygon, and with the units of the maps."""
    per = ["km²" if areas.crs else "unit of area"] * (totals in ("area", "both"))
    per += ["day" if areas.clock == "date" else "unit of time"] * (totals in ("time", "both"))
    if per:
        note(f"The values are totals, so the maps show them per {' and '.join(per)}.")
    else:
        note("Each value is taken as the mean over its polygon. --totals declares totals.")
    return replace(areas, x=x, y=y, units=" per ".join([areas.units, *per]).strip())


def areal_observations(
    areas: Polygons, zones: Zones, rows: Ints, covariates: Floats, options: SpanOptions
) -> ArealObservations:
    """Of some `rows`. The `zones` are in the plane of the mesh."""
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
        [zones.polygons[k] for k in zones.number[rows]],
        start,
        start + duration,
        value,
        covariates,
        None if areas.weights is None else areas.weights[rows],
        summed_over="area" if by_area else None,
    )


def _ends(areas: Polygons) -> Floats:
    """A period from 1 to 31 January lasts 31 days, and so does one that ends on 1 February."""
    start, end = areas.t, areas.t_end
    if end is None:
        return start
    whole = not (start % 1).any() and not (end % 1).any()
    if whole and np.isin(end + 1, start).sum() > np.isin(end[end > start], start).sum():
        note("Each period includes its end, since the next one starts a step later.")
        return end + 1
    return end


@dataclass(frozen=True, eq=False)
class NamedRegions:
    names: Sequence[str]
    polygons: Sequence[Geometry]

    @classmethod
    def from_layer(cls, layer: Features, domain: Domain) -> NamedRegions:
        """`layer` is in the plane of the domain."""
        for row, polygon in enumerate(layer.geometries, 1):
            if polygon is None or not polygon.area:
                raise InputError(
                    f"Feature {row} of {layer.name} is no polygon. Give --regions polygons only."
                )
        polygons: Sequence[Geometry] = layer.geometries
        if not any(domain.outline.intersects(polygon) for polygon in polygons):
            raise InputError(f"No polygon of {layer.name} lies in the domain. Check its CRS.")
        return cls(_names(layer), polygons)

    def table(self, fit: SmoothFit, times: Floats, clock: TimeKind) -> list[Column]:
        estimate, error = fit.region_means(times)
        if empty := [name for name, e in zip(self.names, estimate.T) if np.isnan(e).all()]:
            warn(f"Regions outside the mapped area have no mean: {listed(empty, 5)}.")
        dates = ("time", label_times(times, clock) * len(self.names))
        return [
            ("region", np.repeat(self.names, len(times))),
            *([] if clock == "none" else [dates]),
            ("estimate", estimate.T.ravel()),
            ("std_error", np.where(np.isnan(estimate), np.nan, error).T.ravel()),
        ]


def _names(layer: Features) -> list[str]:
    """From a column that tells the features apart, or else their numbers."""
    count = len(layer.geometries)
    texts = [name for name, cells in layer.columns.items() if isinstance(cells[0], str)]
    named = sorted(_NAME.among(list(layer.columns)), key=lambda name: name not in texts)
    for name in (*named, *texts):
        names = [as_text(cell) for cell in layer.columns[name] if not is_missing(cell)]
        if len(set(names)) == count:
            return names
    return [str(number + 1) for number in range(count)]
