"""Rasters on one grid as a data cube with the names and attributes of the CF conventions."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...feedback import set_progress
from ...geometry.crs import Crs
from ...geometry.grid import Grid
from ..datasets import TimeKind
from ..gis import Gis
from .netcdf import TIME_TAGS, Variable, create_netcdf

_BLOCK = 4_000_000  # values copied at once

# CF's names of projections and of their parameters, by those of WKT 1 and WKT 2.
_PROJECTIONS = {
    "transverse_mercator": "transverse_mercator",
    "lambert_azimuthal_equal_area": "lambert_azimuthal_equal_area",
    "(modified_)?azimuthal_equidistant": "azimuthal_equidistant",
    "lambert_(conformal_conic|conic_conformal)_2sp": "lambert_conformal_conic",
    "albers_(conic_)?equal_area": "albers_conical_equal_area",
    "sinusoidal": "sinusoidal",
    "polar_stereographic(_variant_[ab])?": "polar_stereographic",
}
_PARAMETERS = {
    "latitude": "latitude_of_(natural_origin|false_origin|origin|center|standard_parallel)",
    "longitude": "longitude_of_(natural_origin|false_origin|origin|center)|central_meridian",
    "scale": "scale_factor.*",
    "parallels": r"standard_parallel_\d|latitude_of_(1st|2nd)_standard_parallel",
    "false_easting": "false_easting|easting_at_false_origin",
    "false_northing": "false_northing|northing_at_false_origin",
}
_NUMBER = r",\s*([-+.\deE]+)"


@dataclass(frozen=True, eq=False)
class Cube:
    grid: Grid
    clock: TimeKind
    axes: Mapping[str, Array]  # along the bands: "time", or others that hold labels
    variables: Mapping[str, Variable]  # of the rasters
    paths: Mapping[str, Path]
    tags: Mapping[str, str]
    gis: Gis

    def coordinates(self) -> dict[str, tuple[Variable, Any]]:
        """The place of the pixels, and their CRS."""
        grid, crs = self.grid, self.grid.crs
        row, column = np.arange(grid.rows) + 0.5, np.arange(grid.columns) + 0.5
        x_tags, y_tags = _axis_tags(crs)
        if is_rotated(grid):
            x, y = grid.coordinates(row[:, None], column)
            found = {
                "xc": (Variable("d", ("y", "x"), x_tags), x),
                "yc": (Variable("d", ("y", "x"), y_tags), y),
            }
        else:
            x, y = grid.coordinates(0 * column, column)[0], grid.coordinates(row, 0 * row)[1]
            found = {
                "x": (Variable("d", ("x",), {**x_tags, "axis": "X"}), x),
                "y": (Variable("d", ("y",), {**y_tags, "axis": "Y"}), y),
            }
        if crs is None:
            return found
        for_gdal = {"spatial_ref": crs.wkt, "GeoTransform": " ".join(map(str, grid.geotransform))}
        return {**found, "crs": (Variable("i", (), {**grid_mapping(crs), **for_gdal}), 0)}

    def shape(self, name: str) -> tuple[int, ...]:
        return (
            *(len(self.axes[axis]) for axis in self.variables[name].axes[:-2]),
            *self.grid.shape,
        )

    def read(self, name: str, bands: Sequence[int]) -> Array:
        if not len(bands):
            return np.empty((0, *self.grid.shape), self.variables[name].kind)
        with self.gis.open_raster(str(self.paths[name])) as raster:
            return raster.read(bands)

    def write_netcdf(self, path: Path) -> None:
        fixed = self.coordinates()
        for axis, labels in self.axes.items():
            if axis == "time":
                fixed[axis] = Variable("d", (axis,), {**TIME_TAGS[self.clock], "axis": "T"}), labels
            else:
                tags = {"long_name": axis, "units": "1", "comment": ", ".join(labels)}
                fixed[axis] = Variable("i", (axis,), tags), 1 + np.arange(len(labels))
        stored = {name: name.replace(".", "_") for name in self.variables}
        variables = {name: variable for name, (variable, _) in fixed.items()}
        for name, v in self.variables.items():
            variables[stored[name]] = Variable(v.kind, v.axes, {**v.tags, "_FillValue": np.nan})
        lengths = {axis: len(labels) for axis, labels in self.axes.items()}
        lengths |= {"y": self.grid.rows, "x": self.grid.columns}
        step = max(1, _BLOCK // (self.grid.rows * self.grid.columns))
        with create_netcdf(path, lengths, variables, self.tags, unlimited="time") as append:
            for name, (_, values) in fixed.items():
                append(name, values)
            for done, name in enumerate(self.variables):
                bands = range(self.shape(name)[0] if len(self.shape(name)) > 2 else 1)
                for first in bands[::step]:
                    set_progress((done + first / len(bands)) / len(self.variables))
                    append(stored[name], self.read(name, bands[first : first + step]))


def is_rotated(grid: Grid) -> bool:
    return bool(grid.geotransform[2] or grid.geotransform[4])


def grid_mapping(crs: Crs) -> dict[str, Any]:
    """The CRS as WKT and, if CF has a name for its projection, in the terms of CF's appendix F."""
    tags: dict[str, Any] = {"crs_wkt": crs.wkt}
    ellipsoid = re.search(rf'(?:ELLIPSOID|SPHEROID)\["[^"]*"{_NUMBER}{_NUMBER}', crs.wkt)
    meridian = re.search(rf'PRIMEM\["[^"]*"{_NUMBER}', crs.wkt)
    if ellipsoid is None or (meridian and float(meridian[1])) or '"grad"' in crs.wkt:
        return tags
    radius, flattening = map(float, ellipsoid.groups())
    shape = {"semi_major_axis": radius, "inverse_flattening": flattening}
    tags |= shape if flattening else {"earth_radius": radius}
    method = re.search(r'(?:METHOD|PROJECTION)\["([^"]+)"', crs.wkt)
    if crs.geographic:
        rotated = "DERIVINGCONVERSION" in crs.wkt
        return tags if rotated else {**tags, "grid_mapping_name": "latitude_longitude"}
    names = [
        cf for wkt, cf in _PROJECTIONS.items() if method and re.fullmatch(wkt, _key(method[1]))
    ]
    if not names:
        return tags

    written = re.findall(rf'PARAMETER\["([^"]+)"{_NUMBER}', crs.wkt)
    given = {
        role: [float(number) for name, number in written if re.fullmatch(pattern, _key(name))]
        for role, pattern in _PARAMETERS.items()
    }
    first = {role: next(iter(numbers), 0.0) for role, numbers in given.items()}
    tags |= {"grid_mapping_name": names[0]}
    tags |= {offset: first[offset] for offset in ("false_easting", "false_northing")}
    latitude, longitude = "latitude_of_projection_origin", "longitude_of_projection_origin"
    if names[0] == "polar_stereographic":
        tags |= {latitude: float(np.copysign(90, first["latitude"]))}
        tags |= {"straight_vertical_longitude_from_pole": first["longitude"]}
        if abs(first["latitude"]) < 90:
            return {**tags, "standard_parallel": first["latitude"]}
        return {**tags, "scale_factor_at_projection_origin": first["scale"] or 1.0}
    if names[0] == "sinusoidal":
        return {**tags, longitude: first["longitude"]}
    if names[0] == "transverse_mercator":
        tags["scale_factor_at_central_meridian"] = first["scale"]
    elif given["parallels"]:
        tags["standard_parallel"] = given["parallels"]
    longitude = longitude if "azimuthal" in names[0] else "longitude_of_central_meridian"
    return {**tags, latitude: first["latitude"], longitude: first["longitude"]}


def _key(name: str) -> str:
    return "_".join(re.findall(r"[a-z\d]+", name.lower()))


def _axis_tags(crs: Crs | None) -> tuple[dict[str, str], dict[str, str]]:
    if crs is None:
        return {"long_name": "x", "units": "1"}, {"long_name": "y", "units": "1"}
    if crs.geographic:
        east = {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"}
        return east, {
            "standard_name": "latitude",
            "long_name": "latitude",
            "units": "degrees_north",
        }
    # The unit of the axes is the last one before any datum shift or height.
    plane = re.split(r"TARGETCRS|VERT_CS|VERTCRS", crs.wkt)[0]
    metres = float(["1", *re.findall(rf'UNIT\["[^"]*"{_NUMBER}', plane)][-1])
    units = "m" if metres == 1 else f"{metres:.15g} m"
    x, y = (
        {"standard_name": f"projection_{axis}_coordinate", "long_name": axis, "units": units}
        for axis in "xy"
    )
    return x, y
