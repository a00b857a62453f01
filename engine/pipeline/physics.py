"""What users know of the water or the air, as an operator in the units of mesh and time."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Union

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats
from ..errors import InputError
from ..feedback import note, progress_range, warn
from ..fem.operator import FixedFlux, FixedValue, Operator, edges_along, stretched
from ..fem.time import time_basis
from ..geometry.mesh import Mesh, MeshLocation
from ..geometry.polygons import members, vertices
from ..geometry.search import length
from ..io.datasets import TimeKind
from ..io.gis import Features, Gis
from ..io.reading import sample_raster
from ..io.reading.table import is_missing
from ..methods.anisotropy import estimate_anisotropy
from ..observations import Observations
from ..options import flag
from .options import PhysicsOptions
from .region import Region, RegionBuilder

Condition = Union[FixedValue, FixedFlux]

_DAY = 86_400.0  # seconds
_PECLET = 20.0  # of an element, under a current whose diffusivity is not given
_SPREAD = 0.1  # elements that a pattern spreads over between knots, with neither given
_FASTEST = 150.0  # m/s: more is a fill value, or another unit
_COAST = 0.1  # the share of the domain that a raster may miss: models of the sea mask the coast


@dataclass(frozen=True, eq=False)
class PdeCoefficients:
    """The water or the air. Arrays have one entry for each triangle."""

    north: Floats  # see `_true_north`
    stretch: tuple[float, float] | None  # from true north; None is to be estimated
    velocity: Floats
    diffusivity: Floats | None
    decay: Floats
    source: Floats
    conditions: Sequence[Condition]
    seconds: float  # in a unit of time

    @classmethod
    def from_options(
        cls, options: PhysicsOptions, region: Region, clock: TimeKind, builder: RegionBuilder
    ) -> PdeCoefficients:
        seconds = 1.0 if clock == "number" else _DAY
        quantity = partial(_on_triangles, options, region, builder.gis)
        conditions = []
        if options.boundaries is not None:
            layer = builder.projected(options.boundaries, region.projection)
            conditions = _boundary_conditions(layer, region.mesh, seconds)
        _check_rates(options, conditions, clock)

        north = _true_north(region, builder.gis)
        current = quantity("current_east").astype(complex)
        current += 1j * quantity("current_north")
        if clock != "number" and np.abs(current).max() > _FASTEST:
            raise InputError(
                f"The current reaches {np.abs(current).max():g} m/s. Check its units, and the "
                "nodata value of its rasters."
            )
        current *= seconds * np.exp(-1j * np.radians(north))
        diffusivity = None
        if options.diffusivity is not None:
            diffusivity = quantity("diffusivity")
            if diffusivity.min() <= 0:
                raise InputError(f"--diffusivity must be above zero, not {diffusivity.min():g}.")
        decay = quantity("decay")
        if decay.min() < 0:
            raise InputError(f"--decay must be zero or more, not {decay.min():g}.")
        return cls(
            north,
            _stretch(options.anisotropy),
            np.column_stack([current.real, current.imag]),
            None if diffusivity is None else diffusivity * seconds,
            decay,
            quantity("source"),
            conditions,
            seconds,
        )

    def operator(self, data: Observations, sites: MeshLocation, evolving: bool) -> Operator:
        """`evolving` says that the diffusivity sets a pace in time, not only a shape in space."""
        direction, ratio = self.stretch or self._estimated(data, sites)
        size = self.diffusivity
        if size is None:
            size = np.full(len(self.north), self._usual_diffusivity(data, sites, evolving))
        diffusion = size[:, None, None] * stretched(direction + self.north, ratio)
        return Operator(diffusion, self.velocity, self.decay, self.source, self.conditions)

    def _estimated(self, data: Observations, sites: MeshLocation) -> tuple[float, float]:
        with progress_range(0.0, 0.0):
            direction, ratio = estimate_anisotropy(sites.mesh, data, sites)
        direction = (direction - np.angle(np.exp(1j * np.radians(self.north)).sum(), True)) % 180
        note(
            f"Patterns reach {ratio:.1f} times as far along the direction {direction:.0f}° as "
            f"across it. --anisotropy {direction:.0f},{ratio:.1f} saves estimating that again."
        )
        return float(direction), ratio

    def _usual_diffusivity(self, data: Observations, sites: MeshLocation, evolving: bool) -> float:
        spacing, speed = sites.mesh.spacing, float(length(self.velocity).mean())
        if not speed and not evolving:
            return 1.0
        size = speed * spacing / _PECLET or _SPREAD * spacing**2 / time_basis(data.layout).step
        unit = " m²/s" if self.seconds == _DAY else ""
        note(f"The diffusivity is taken as {size / self.seconds:.2g}{unit}. --diffusivity sets it.")
        return size


def _stretch(words: Sequence[str]) -> tuple[float, float] | None:
    if [word.lower() for word in words] == ["estimate"]:
        return None
    try:
        direction, ratio = map(float, words or ("0", "1"))
    except ValueError:
        direction = ratio = np.nan
    if not (np.isfinite(direction) and 1 <= ratio <= 1000):
        raise InputError(
            "--anisotropy is 'estimate', or a direction in degrees and a ratio from 1 to 1000, "
            f"such as 45,3, not '{','.join(words)}'."
        )
    return direction, ratio


def _check_rates(options: PhysicsOptions, conditions: Sequence[Condition], clock: TimeKind) -> None:
    needy = {
        "--decay": options.decay is not None,
        "--source": options.source is not None,
        "a flux in --boundaries": any(isinstance(c, FixedFlux) and c.flux for c in conditions),
    }
    for name, given in needy.items():
        if given and options.diffusivity is None:
            raise InputError(
                f"How far {name} acts depends on the mixing. Add --diffusivity, in m²/s."
            )
    rates = options.current_east, options.current_north, options.diffusivity
    if clock == "number" and any(rate is not None for rate in rates):
        warn(
            "The times are plain numbers, so the current and all rates count per unit of those "
            "times, not per second or day."
        )


def _boundary_conditions(layer: Features, mesh: Mesh, seconds: float) -> list[Condition]:
    """`layer` is in the plane of the mesh. A unit of time has so many `seconds`."""
    if not layer.geometries:
        raise InputError(f"{layer.name} holds no lines. Draw the boundaries along the shore.")
    conditions: list[Condition] = []
    for row, geometry in enumerate(layer.geometries):
        where = f"Feature {row + 1} of {layer.name}"
        lines = [vertices(line) for line in members(geometry, "LineString")]
        if not lines:
            raise InputError(f"{where} is no line. Draw the boundaries as lines along the shore.")
        value, flux = (_number(layer, field, row, where) for field in ("value", "flux"))
        if value is not None and flux is None:
            conditions += [FixedValue(line, value) for line in lines]
        elif flux is not None and value is None:
            conditions += [FixedFlux(line, flux * seconds) for line in lines]
        else:
            raise InputError(f"{where} needs a number in one field, either 'value' or 'flux'.")
        try:
            for line in lines:
                edges_along(line, mesh)
        except InputError as error:
            raise InputError(f"{where}: {error}") from error
    return conditions


def _number(layer: Features, field: str, row: int, where: str) -> float | None:
    cells = [column[row] for name, column in layer.columns.items() if name.lower() == field]
    if not cells or is_missing(cells[0]):
        return None
    try:
        number = float(cells[0])
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{where} has the {field} '{cells[0]}'. Write it as a number, like 2.5.")
    return number


def _on_triangles(options: PhysicsOptions, region: Region, gis: Gis, name: str) -> Floats:
    """An option that is one number or a raster. It is zero if it is not given."""
    given, centres, areas = getattr(options, name), _centres(region.mesh), region.mesh.areas
    try:
        number = float(0 if given is None else given)
    except (TypeError, ValueError):
        number = None
    if number is not None and math.isfinite(number):
        return np.full(len(areas), number)
    if number is not None or not isinstance(given, (str, os.PathLike)):
        raise InputError(f"{flag(name)} must be a finite number or a raster, not '{given}'.")
    try:
        values = sample_raster(given, centres[:, 0], centres[:, 1], region.projection.crs, gis)
    except InputError as error:
        raise InputError(
            f"{flag(name)} must be a number, such as 0.5, or a raster: {error}"
        ) from error
    lacking = ~np.isfinite(values)
    share = areas[lacking].sum() / areas.sum()
    gap = f"{Path(given).name} ({flag(name)}) does not cover {share:.1%} of the domain."
    if share > _COAST:
        raise InputError(f"{gap} Check its CRS, fill its gaps, or give a smaller --domain.")
    if lacking.any():
        warn(f"{gap} The nearest values stand in there.")
        values[lacking] = values[~lacking][cKDTree(centres[~lacking]).query(centres[lacking])[1]]
    return values


def _true_north(region: Region, gis: Gis) -> Floats:
    """Its direction at each triangle, in degrees clockwise from the projection's north."""
    projection, (x, y) = region.projection, _centres(region.mesh).T
    if projection.crs is None:
        return np.zeros(len(x))
    globe = gis.crs("EPSG:4326")
    lon, lat = projection.to_crs(globe, gis)(x, y)
    way = np.where(lat > 0, -1.0, 1.0)  # toward the equator, so as not to step over a pole
    east, north = projection.from_crs(globe, gis)(lon, lat + 1e-3 * way)
    return np.asarray(np.degrees(np.arctan2(way * (east - x), way * (north - y))))


def _centres(mesh: Mesh) -> Floats:
    return np.asarray(mesh.nodes[mesh.triangles].mean(axis=1))
