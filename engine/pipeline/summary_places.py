"""Where a summary is evaluated, and the area that each place adds to each region."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Floats, Geometry, Sparse
from ..errors import InputError
from ..feedback import raise_if_cancelled, warn
from ..geometry.domain import Domain
from ..geometry.grid import Grid
from ..geometry.polygons import as_multipolygon
from ..io.gis import Gis
from ..io.reading import ReadOptions
from ..io.reading.table import listed
from ..places import Places
from .covariates import Covariates
from .grid import OutputGrid, with_covariates
from .model import SavedModel
from .options import MeshOptions, Source
from .region import Region, RegionBuilder
from .zones import NamedRegions

DOMAIN = "domain"
_FEWEST_PIXELS = 25  # a region with fewer is averaged over points of its own
_KM2 = 1e6


@dataclass(frozen=True)
class _Setting:
    region: Region
    covariates: Covariates
    gis: Gis


@dataclass(frozen=True, eq=False)
class SummaryPlaces:
    """The pixels of the maps, and after them the points of small regions."""

    target: OutputGrid
    blocks: Sequence[Places]
    names: Sequence[str]  # of the regions; the first is the whole domain
    areas: Sparse  # (R, n), in the plane's units
    unit: float  # in which areas are told: a km², unless the plane has no CRS

    @classmethod
    def from_model(cls, model: SavedModel, grid: Grid, regions: Source, gis: Gis) -> SummaryPlaces:
        region, setting = (
            model.region,
            _Setting(model.region, model.covariates, model.confined(gis)),
        )
        target = OutputGrid.from_grid(grid, setting)
        x, y = np.hstack([[block.x, block.y] for block in target.blocks])
        sizes = _pixel_areas(target, x, y, region, gis)
        names, members, points = [DOMAIN], [np.arange(len(x))], np.empty((2, 0))
        for name, polygon in _polygons(regions, model, gis):
            raise_if_cancelled()
            inside = np.flatnonzero(Domain(polygon).contains(x, y))
            if len(inside) < _FEWEST_PIXELS:
                part = polygon.intersection(region.domain.outline)
                own = _points_in(as_multipolygon(part)) if part.area else np.empty((2, 0))
                inside, points = len(sizes) + np.arange(own.shape[1]), np.hstack([points, own])
                sizes = np.r_[sizes, np.full(len(inside), part.area / max(len(inside), 1))]
            names.append(name)
            members.append(inside)
        blocks = list(target.blocks)
        if points.size:
            blocks.append(with_covariates(region.places(*points), setting))

        when = model.measurements.times[model.measurements.date[:1]][:, None]
        known = np.hstack([np.isfinite(model.fit.evaluate(b, when)["estimate"][0]) for b in blocks])
        members = [inside[known[inside]] for inside in members]
        if not len(members[0]):
            raise InputError("No pixel lies where the model has data. Set a smaller --resolution.")
        if empty := [name for name, inside in zip(names, members) if not len(inside)]:
            warn(f"Regions outside the mapped area are left out: {listed(empty, 5)}.")
        names, members = map(list, zip(*((n, m) for n, m in zip(names, members) if len(m))))
        columns, ends = np.concatenate(members), np.cumsum([0, *map(len, members)])
        areas = sparse.csr_matrix((sizes[columns], columns, ends), (len(names), len(sizes)))
        return cls(target, blocks, names, areas, _KM2 if region.projection.crs else 1.0)

    @property
    def region_areas(self) -> Floats:
        return np.asarray(self.areas.sum(axis=1) / self.unit).ravel()

    def to_raster(self, values: Floats) -> Floats:
        return self.target.to_raster(values[: len(self.target.pixels)].astype(np.float32))


def _polygons(source: Source, model: SavedModel, gis: Gis) -> list[tuple[str, Geometry]]:
    if source is None:
        return []
    region = model.region
    reading = ReadOptions(crs="none" if region.projection.crs is None else None)
    layer = RegionBuilder(reading, MeshOptions(), gis).projected(source, region.projection)
    named = NamedRegions.from_layer(layer, region.domain)
    names = [f"{name} (region)" if name == DOMAIN else name for name in named.names]
    return list(zip(names, named.polygons))


def _pixel_areas(target: OutputGrid, x: Floats, y: Floats, region: Region, gis: Gis) -> Floats:
    """In the plane, where the centres are x and y. Pixels in degrees shrink toward the poles."""
    grid, project = target.grid, region.projection.from_crs(target.grid.crs, gis)
    row, column = np.array(np.divmod(target.pixels, grid.columns)) + 0.5
    across = np.array(project(*grid.coordinates(row, column + 0.25))) - [x, y]
    down = np.array(project(*grid.coordinates(row + 0.25, column))) - [x, y]
    return np.asarray(16 * np.abs(across[0] * down[1] - across[1] * down[0]))


def _points_in(polygon: Geometry) -> Floats:
    """(2, n) points spread evenly over it."""
    west, south, east, north = polygon.bounds
    side = max(np.sqrt(polygon.area / 2 / _FEWEST_PIXELS), max(east - west, north - south) / 300)
    axes = (np.arange(low + side / 2, high, side) for low, high in ((west, east), (south, north)))
    points = np.reshape(np.meshgrid(*axes), (2, -1))
    inside = points[:, Domain(polygon).contains(*points)]
    return inside if inside.size else np.array(polygon.representative_point().coords)[:, :2].T
