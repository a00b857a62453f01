"""Options that are one number for the whole domain, or a raster."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Floats
from ...errors import InputError
from ...feedback import warn
from ...io.gis import Gis
from ...io.reading import sample_raster
from ..options import Source
from ..region import Region
from ..settings import flag

_COAST = 0.1  # the share of the domain that a raster may miss: models of the sea mask the coast


@dataclass(frozen=True)
class Sampler:
    """Gives one value for each triangle of a region."""

    region: Region
    gis: Gis

    @property
    def centres(self) -> Floats:
        mesh = self.region.mesh
        return np.asarray(mesh.nodes[mesh.triangles].mean(axis=1))

    def quantity(self, name: str, given: Source) -> Floats:
        """Zero where the option is not given."""
        try:
            number = float(0 if given is None else given)
        except (TypeError, ValueError):
            return self._raster(name, given)
        if not np.isfinite(number):
            raise InputError(f"{flag(name)} must be a finite number or a raster, not '{given}'.")
        return np.full(len(self.region.mesh.triangles), number)

    def north(self) -> Floats:
        """The direction of true north, in degrees clockwise from the projection's."""
        projection, (x, y) = self.region.projection, self.centres.T
        if projection.crs is None:
            return np.zeros(len(x))
        globe = self.gis.crs("EPSG:4326")
        lon, lat = projection.to_crs(globe, self.gis)(x, y)
        way = np.where(lat > 0, -1.0, 1.0)  # toward the equator, so as not to step over a pole
        east, north = projection.from_crs(globe, self.gis)(lon, lat + 1e-3 * way)
        return np.asarray(np.degrees(np.arctan2(way * (east - x), way * (north - y))))

    def _raster(self, name: str, path: Source) -> Floats:
        if not isinstance(path, (str, os.PathLike)):
            raise InputError(f"{flag(name)} must be a number or the path of a raster.")
        centres, areas = self.centres, self.region.mesh.areas
        try:
            values = sample_raster(
                path, centres[:, 0], centres[:, 1], self.region.projection.crs, self.gis
            )
        except InputError as error:
            raise InputError(
                f"{flag(name)} must be a number, such as 0.5, or a raster: {error}"
            ) from error
        lacking = ~np.isfinite(values)
        share = areas[lacking].sum() / areas.sum()
        gap = f"{Path(path).name} ({flag(name)}) does not cover {share:.1%} of the domain."
        if share > _COAST:
            raise InputError(f"{gap} Check its CRS, fill its gaps, or give a smaller --domain.")
        if lacking.any():
            warn(f"{gap} The nearest values stand in there.")
            values[lacking] = values[~lacking][
                cKDTree(centres[~lacking]).query(centres[lacking])[1]
            ]
        return values
