"""The choice of the plane in which distances are measured."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..feedback import warn
from .crs import Crs, Projector, Transform

_UTM_SCALE = 0.9996  # on the central meridian
_UTM_LATITUDES = -80.0, 84.0
_UTM_DISTORTION = 0.005  # admits a domain that reaches well into the neighbouring zones
_WIDEST_ANGLE = np.radians(100.0)  # from the centre; a hemisphere and a little more
_SAMPLE = 20_000
_ON_WGS84 = "+datum=WGS84 +units=m +no_defs +type=crs"


@dataclass(frozen=True)
class Projection:
    crs: Crs | None  # in metres; None: the user's own Cartesian coordinates
    description: str
    distortion: float  # the largest relative error of a length within the domain

    def from_crs(self, source: Crs | None, projector: Projector) -> Transform:
        return _between(source, self.crs, projector)

    def to_crs(self, target: Crs | None, projector: Projector) -> Transform:
        return _between(self.crs, target, projector)


CARTESIAN = Projection(None, "plain Cartesian coordinates", 0.0)


def choose_projection(x: Floats, y: Floats, crs: Crs | None, projector: Projector) -> Projection:
    """The UTM zone of the points or, with a warning, a projection that fits them better."""
    if crs is None:
        return CARTESIAN
    lon, lat = _degrees(x, y, crs, projector)
    directions = _directions(lon, lat)
    centre = _enclosing_centre(directions)
    centre_lon = round(float(np.degrees(np.arctan2(centre[1], centre[0]))), 2)
    centre_lat = round(float(np.degrees(np.arctan2(centre[2], np.hypot(*centre[:2])))), 2)
    angle = float(np.arccos(np.clip((directions @ centre).min(), -1.0, 1.0)))
    if angle > _WIDEST_ANGLE:
        if not crs.geographic:
            raise InputError(
                f"The domain covers more than half of the globe in {crs.name}. Give a smaller "
                "--domain, or give it in longitude and latitude."
            )
        return _world_map(round(float(x.min() + x.max()) / 2, 10), lat, projector)

    zone = int((centre_lon + 180) // 6) % 60 + 1
    distortion = _utm_distortion(lon - (6 * zone - 183), lat)
    polar = lat.min() < _UTM_LATITUDES[0] or lat.max() > _UTM_LATITUDES[1]
    if distortion <= _UTM_DISTORTION and not polar:
        half, code = ("N", 32600) if centre_lat >= 0 else ("S", 32700)
        return Projection(
            projector.crs(f"EPSG:{code + zone}"), f"UTM zone {zone}{half}", distortion
        )
    projection = _stereographic(centre_lon, centre_lat, angle, projector)
    warn(
        f"The domain is too {'near a pole' if polar else 'wide'} for a UTM zone, so distances are "
        f"measured in {projection.description}. They are off by up to {projection.distortion:.2%}."
    )
    return projection


def _utm_distortion(from_meridian: Floats, lat: Floats) -> float:
    """Transverse Mercator stretches by 1 / cos of the angle from its meridian."""
    sine = np.cos(np.radians(lat)) * np.sin(np.radians(from_meridian))
    scale = _UTM_SCALE / np.sqrt(np.maximum(1 - sine**2, 1e-12))
    return float(np.abs(scale - 1).max())


def _stereographic(lon: float, lat: float, angle: float, projector: Projector) -> Projection:
    """It keeps angles, so smoothing stays the same in every direction."""
    # It stretches by 1 / cos²(angle / 2); the factor shares that between the centre and the rim.
    factor = round(float(2 / (1 + 1 / np.cos(angle / 2) ** 2)), 6)
    return Projection(
        projector.crs(f"+proj=stere +lat_0={lat} +lon_0={lon} +k_0={factor} {_ON_WGS84}"),
        f"a stereographic projection around longitude {lon:g}, latitude {lat:g}",
        1 - factor,
    )


def _world_map(middle: float, lat: Floats, projector: Projector) -> Projection:
    """Even meridians and parallels, true to scale halfway between the extreme latitudes."""
    extremes = np.minimum([np.abs(lat).min(), np.abs(lat).max()], 89.0)  # a pole has no scale
    true = round(float(extremes.mean()))
    distortion = float(np.abs(np.cos(np.radians(true)) / np.cos(np.radians(extremes)) - 1).max())
    warn(
        "The domain covers more than half of the globe, so distances are measured on a flat world "
        f"map, whose edge at longitude {middle % 360 - 180:g} acts as a shore. East-west distances "
        f"are true at latitude ±{true}, and off by up to {distortion:.0%} elsewhere. Regions that "
        "are run on their own with --domain have truer distances."
    )
    crs = projector.crs(f"+proj=eqc +lat_ts={true} +lon_0={middle} {_ON_WGS84}")
    return Projection(crs, "an equirectangular world map", distortion)


def _degrees(x: Floats, y: Floats, crs: Crs, projector: Projector) -> tuple[Floats, Floats]:
    """The longitudes and latitudes of a sample of the points, with the outermost among them."""
    extremes = [x.argmin(), x.argmax(), y.argmin(), y.argmax()]
    sample = np.union1d(np.arange(0, len(x), 1 + len(x) // _SAMPLE), extremes)
    lon, lat = _between(crs, projector.crs("EPSG:4326"), projector)(x[sample], y[sample])
    wrong = ~(np.isfinite(lon) & (np.abs(lat) <= 90))
    if crs.geographic:
        wrong |= np.abs(x[sample]) > 540
    if wrong.any():
        first = sample[wrong.argmax()]
        raise InputError(
            f"x = {x[first]:.10g}, y = {y[first]:.10g} is no place on Earth in {crs.name}. "
            "Check that x and y are not swapped, and that the file or --crs names the right CRS."
        )
    return lon, lat


def _directions(lon: Floats, lat: Floats) -> Floats:
    """Unit vectors, which know no antimeridian and no pole."""
    lon, lat = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _enclosing_centre(directions: Floats) -> Floats:
    """About the centre of the smallest cap that holds them: ever shorter steps to the farthest."""
    centre: Floats = directions.mean(axis=0)
    for step in range(2, 1000):
        centre = centre / max(float(np.linalg.norm(centre)), 1e-12)
        centre = centre + (directions[(directions @ centre).argmin()] - centre) / step
    return centre / float(np.linalg.norm(centre))


def _between(source: Crs | None, target: Crs | None, projector: Projector) -> Transform:
    if source is None or target is None or source == target:
        return lambda x, y: (np.asarray(x, dtype=float), np.asarray(y, dtype=float))
    return projector.transform(source, target)
