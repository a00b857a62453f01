"""Where the cells of a NetCDF variable lie, by its own coordinates and the CF conventions.

GDAL takes axes for evenly spaced, and a false easting for metres. Neither need be so.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ...arrays import Floats, Ints
from ...errors import InputError
from ...feedback import warn
from ...geometry.crs import Crs, Projector
from ...geometry.grid import Grid
from ..gis import Netcdf, NetcdfVariable
from .bands import UNPLACED, numbers_in, unpacked_variable
from .coordinates import WGS84
from .options import ReadOptions
from .variables import find_variable

_EVEN = 0.25  # pixels. Coordinates are often rounded, and a Gaussian grid is almost even
_METRES = {"m": 1.0, "meter": 1.0, "metre": 1.0, "km": 1e3, "kilometer": 1e3, "kilometre": 1e3}
_METRES |= {"100km": 1e5, "ft": 0.3048, "feet": 0.3048, "us_survey_foot": 1200 / 3937}
_DEFINITIONS = (
    "crs_wkt spatial_ref wkt esri_pe_string srid epsg_code epsg proj_crs_code "
    "proj4text proj4 proj4_params proj4string proj4_string proj_params crs"
)
_DEFINITION = re.compile(r"\s*(\d+$|epsg:|urn:ogc:|\+(proj|init=epsg)|[a-z_]+\[)", re.IGNORECASE)
# Appendix F of the CF conventions, in the words of PROJ.
_PROJECTIONS = {
    "albers_conical_equal_area": "aea",
    "azimuthal_equidistant": "aeqd",
    "geostationary": "geos",
    "lambert_azimuthal_equal_area": "laea",
    "lambert_conformal_conic": "lcc",
    "lambert_cylindrical_equal_area": "cea",
    "mercator": "merc",
    "orthographic": "ortho",
    "polar_stereographic": "stere",
    "rotated_latitude_longitude": "ob_tran +o_proj=longlat",
    "sinusoidal": "sinu",
    "stereographic": "stere",
    "transverse_mercator": "tmerc",
}
_PARAMETERS = {
    "latitude_of_projection_origin": "lat_0",
    "longitude_of_projection_origin": "lon_0",
    "longitude_of_central_meridian": "lon_0",
    "straight_vertical_longitude_from_pole": "lon_0",
    "scale_factor_at_projection_origin": "k_0",
    "scale_factor_at_central_meridian": "k_0",
    "perspective_point_height": "h",
    "grid_north_pole_latitude": "o_lat_p",
    "north_pole_grid_longitude": "o_lon_p",
    "earth_radius": "R",
    "semi_major_axis": "a",
    "semi_minor_axis": "b",
    "inverse_flattening": "rf",
}


@dataclass(frozen=True)
class Georeference:
    dimensions: tuple[str, str]  # of the rows and of the columns
    grid: Grid
    in_degrees: bool
    # The stored rows and columns, from north to south and from west to east.
    order: tuple[Ints, Ints] | None = None
    # The (rows, columns) x and y of cells that lie on no regular grid.
    cells: Callable[[], tuple[Floats, Floats]] | None = field(default=None)


def longitude_and_latitude(file: Netcdf, variable: NetcdfVariable | None) -> tuple[str, str] | None:
    """The names of those that go with a variable, or of any in the file."""
    east = r"(nav_|x)?lon(g|gitude)?(_\w+)?", "longitude", r"degrees?[_ ]?e(ast)?"
    north = r"(nav_|x)?lat(itude)?(_\w+)?", "latitude", r"degrees?[_ ]?n(orth)?"

    def coordinate(name: str, standard_name: str, units: str) -> str | None:
        def fits(short: str, tags: Mapping[str, str]) -> bool:
            if tags.get("standard_name", "").startswith(("grid_", "projection_")):
                return False
            said = tags.get("standard_name") == standard_name
            return bool(said or re.fullmatch(units, _units(tags)) or re.fullmatch(name, short))

        return _coordinate(file, variable, fits)

    lon, lat = coordinate(*east), coordinate(*north)
    return (lon, lat) if lon and lat else None


def georeference(
    file: Netcdf, variable: NetcdfVariable, options: ReadOptions, projector: Projector
) -> Georeference | None:
    """None if the variable has no coordinates that span two of its dimensions."""
    mapping = _grid_mapping(file, variable)
    degrees = longitude_and_latitude(file, variable)
    geographic = degrees and _by_degrees(file, *degrees, _stated_crs(mapping, 1.0, projector))
    axes = _axes(file, variable, options)
    if axes is None or axes == degrees:
        return geographic or None

    across, down = (file.variables[name] for name in axes)
    units = _units(across.tags).removesuffix("s").replace(" ", "")
    height = numbers_in(mapping, "perspective_point_height")
    metres = height[0] if units in ("rad", "radian") and height else _METRES.get(units)
    crs = _stated_crs(mapping, metres or 1.0, projector)
    if crs is not None and crs.geographic and metres:
        crs = None
    target = crs or (
        None if options.crs is None or options.cartesian else projector.crs(options.crs)
    )
    if geographic and target is None and not (options.x or options.cartesian):
        return geographic
    factor = metres / _metres_per_unit(target) if metres and not options.cartesian else 1.0
    x, y = unpacked_variable(across) * factor, unpacked_variable(down) * factor
    dimensions = down.dimensions[0], across.dimensions[0]
    if crs is not None and "rotated" in mapping.get("grid_mapping_name", ""):  # no GeoTIFF is
        to_degrees = projector.transform(crs, projector.crs(WGS84))
        grid = Grid(len(y), len(x), UNPLACED, None)
        return geographic or Georeference(
            dimensions, grid, True, cells=lambda: to_degrees(*np.meshgrid(x, y))
        )
    if (
        geographic
        and degrees
        and crs
        and not _agree(file, degrees, dimensions, x, y, crs, projector)
    ):
        warn(
            f"The CRS that {file.name} states does not put its grid at its own longitudes and "
            "latitudes, so those are used."
        )
        return geographic
    return _on_axes(dimensions, x, y, crs, in_degrees=units.startswith("degree"))


def _coordinate(
    file: Netcdf, variable: NetcdfVariable | None, fits: Callable[[str, Mapping[str, str]], bool]
) -> str | None:
    """Of the variables that fit, one that is declared a coordinate if there is any."""
    found = [
        name
        for name, other in file.variables.items()
        if other is not variable
        and other.dtype != "str"
        and fits(name.rpartition("/")[2].lower(), other.tags)
        and (variable is None or other.sizes.items() <= variable.sizes.items())
    ]
    declared = (
        [*variable.dimensions, *variable.tags.get("coordinates", "").split()] if variable else []
    )
    return max(
        found,
        key=lambda n: (bool(file.variables[n].shape), n.rpartition("/")[2] in declared),
        default=None,
    )


def _axes(file: Netcdf, variable: NetcdfVariable, options: ReadOptions) -> tuple[str, str] | None:
    """The x and y axes, where they are not longitude and latitude."""

    def axis(letter: str, given: str | None, spelled: str, rotated: str) -> str | None:
        def fits(short: str, tags: Mapping[str, str]) -> bool:
            if given:
                return short == given.lower()
            said = (f"projection_{letter}_coordinate", rotated)
            marked = tags.get("axis", "").lower() == letter or tags.get("standard_name") in said
            return marked or re.fullmatch(spelled, short) is not None

        return _coordinate(file, variable, fits)

    x = axis("x", options.x, r"x(c|grid|dim|_?coord\w*)?|east(ing)?|e|rlon", "grid_longitude")
    y = axis("y", options.y, r"y(c|grid|dim|_?coord\w*)?|north(ing)?|n|rlat", "grid_latitude")
    if x is None or y is None:
        return None
    across, down = file.variables[x].dimensions, file.variables[y].dimensions
    return (x, y) if len(across) == len(down) == 1 and across != down else None


def _by_degrees(file: Netcdf, lon: str, lat: str, crs: Crs | None) -> Georeference | None:
    east, north = file.variables[lon], file.variables[lat]
    crs = crs if crs and crs.geographic and not re.search("ob_tran|rotat", crs.wkt, re.I) else None
    if len(east.shape) == len(north.shape) == 1 and east.dimensions != north.dimensions:
        dimensions = north.dimensions[0], east.dimensions[0]
        x, y = unpacked_variable(east), unpacked_variable(north)
        return _on_axes(dimensions, x, y, crs, in_degrees=True)
    if len(east.shape) < 2 or east.dimensions != north.dimensions:
        return None

    def cells() -> tuple[Floats, Floats]:
        first = [slice(0, 1)] * (len(east.shape) - 2)  # WRF repeats them for every time
        x, y = (unpacked_variable(v, *first).reshape(v.shape[-2:]) for v in (east, north))
        return np.where(np.abs(x) <= 360, x, np.nan), np.where(np.abs(y) <= 90, y, np.nan)

    (x, y), (rows, columns) = cells(), east.dimensions[-2:]
    for dimensions, a, b in (((rows, columns), x, y), ((columns, rows), x.T, y.T)):
        if (a == a[:1]).all() and (b == b[:, :1]).all():  # two axes, written out in full
            return _on_axes(dimensions, a[0], b[:, 0], crs, in_degrees=True)
    return Georeference(
        (rows, columns), Grid(x.shape[0], x.shape[1], UNPLACED, crs), True, cells=cells
    )


def _on_axes(
    dimensions: tuple[str, str], x: Floats, y: Floats, crs: Crs | None, *, in_degrees: bool
) -> Georeference:
    if in_degrees or (crs is not None and crs.geographic):
        x = _in_one_piece(x)
    order = np.argsort(-y), np.argsort(x)
    x, y = x[order[1]], y[order[0]]
    width, height = _even_step(x), _even_step(y)
    if width is None or height is None or not (width or height):
        grid = Grid(len(y), len(x), UNPLACED, crs)
        return Georeference(dimensions, grid, in_degrees, order, lambda: _every_pair(x, y))
    width, height = width or -height, height or -width
    place = float(x[0] - width / 2), width, 0.0, float(y[0] - height / 2), 0.0, height
    return Georeference(dimensions, Grid(len(y), len(x), place, crs), in_degrees, order)


def _every_pair(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    across, down = np.meshgrid(x, y)
    return across, down


def _in_one_piece(longitudes: Floats) -> Floats:
    """A cut that crosses 0° or 180° jumps by 360° on its way."""
    ordered = np.sort(longitudes)
    steps = np.diff(ordered)
    if steps.size and steps.max() > 1.5 * (360 - np.ptp(ordered)) > 0:
        longitudes = np.where(longitudes <= ordered[np.argmax(steps)], longitudes + 360, longitudes)
    return longitudes - 360 if longitudes.min() > 180 else longitudes


def _even_step(centres: Floats) -> float | None:
    step = float(centres[-1] - centres[0]) / max(1, len(centres) - 1)
    errors = np.abs(centres - centres[0] - step * np.arange(len(centres)))
    return step if (errors <= _EVEN * abs(step)).all() else None


def _agree(
    file: Netcdf,
    degrees: tuple[str, str],
    dimensions: tuple[str, str],
    x: Floats,
    y: Floats,
    crs: Crs,
    projector: Projector,
) -> bool:
    """Whether the middle cell lies within a pixel of its own longitude and latitude."""
    middle = dict(zip(dimensions, (len(y) // 2, len(x) // 2)))
    lon, lat = (
        unpacked_variable(v, *(slice(middle.get(d, 0), middle.get(d, 0) + 1) for d in v.dimensions))
        for v in (file.variables[name] for name in degrees)
    )
    east, north = projector.transform(projector.crs(WGS84), crs)(lon.ravel(), lat.ravel())
    apart = east[0] - x[len(x) // 2]
    apart = (apart + 180) % 360 - 180 if crs.geographic else apart
    pixel = max(np.ptp(x) / max(1, len(x) - 1), np.ptp(y) / max(1, len(y) - 1))
    return not np.hypot(apart, north[0] - y[len(y) // 2]) > pixel


def _grid_mapping(file: Netcdf, variable: NetcdfVariable) -> dict[str, str]:
    """The attributes that tell the CRS. ERDDAP moves them to the file's own, with a prefix."""
    tags = {key.lower(): text for key, text in {**file.tags, **variable.tags}.items()}
    named = re.split(r"[:\s]", tags.get("grid_mapping", "").strip())[0]
    holders = [find_variable(list(file.variables), name) for name in (named, "spatial_ref", "crs")]
    holders += [name for name, v in file.variables.items() if "grid_mapping_name" in v.tags]
    if holder := next(filter(None, holders), None):
        tags |= {key.lower(): text for key, text in file.variables[holder].tags.items()}
    moved = {key.removeprefix("grid_mapping_").strip("_"): text for key, text in tags.items()}
    return {**moved, **tags}


def _stated_crs(mapping: Mapping[str, str], metres: float, projector: Projector) -> Crs | None:
    """`metres` is the unit of the axes, in which CF gives the false easting and northing."""
    written = [mapping.get(key, "").strip() for key in _DEFINITIONS.split()]
    for definition in [*filter(_DEFINITION.match, written), _proj_string(mapping, metres)]:
        with suppress(InputError):
            if definition:
                return projector.crs(f"EPSG:{definition}" if definition.isdecimal() else definition)
    return None


def _proj_string(mapping: Mapping[str, str], metres: float) -> str:
    projection = _PROJECTIONS.get(mapping.get("grid_mapping_name", "").strip().lower())
    if projection is None:
        return ""
    terms = {term: n for key, term in _PARAMETERS.items() for n in numbers_in(mapping, key)[:1]}
    parallels = ("lat_1", "lat_2") if projection in ("aea", "lcc") else ("lat_ts",)
    terms |= dict(zip(parallels, numbers_in(mapping, "standard_parallel") * 2))
    for key, term in (("false_easting", "x_0"), ("false_northing", "y_0")):
        for offset in numbers_in(mapping, key)[:1]:  # in metres after all, if it outruns the Earth
            terms[term] = offset * metres if abs(offset * metres) < 6e7 else offset
    for pole in numbers_in(mapping, "grid_north_pole_longitude")[:1]:
        terms["lon_0"] = pole + 180
    if "lat_ts" in terms:
        terms.pop("k_0", None)
    if "b" in terms or not terms.get("rf"):
        terms.pop("rf", None)
    words = [f"+{term}={number!r}" for term, number in terms.items()]
    words += ["+sweep=x"] * (mapping.get("sweep_angle_axis") == "x")
    words += ["+datum=WGS84"] * (not {"a", "R"} & set(terms))
    return f"+proj={projection} {' '.join(words)} +no_defs +type=crs"


def _metres_per_unit(crs: Crs | None) -> float:
    """The last unit of length in a WKT is that of the axes."""
    units = re.findall(r'\b(?:LENGTH)?UNIT\["[^"]*",\s*([\d.eE+-]+)', crs.wkt) if crs else []
    return float(units[-1]) if units and crs and not crs.geographic else 1.0


def _units(tags: Mapping[str, str]) -> str:
    return tags.get("units", "").strip().lower()
