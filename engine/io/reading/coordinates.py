"""Where the rows of a table are, and in which CRS."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import shapely.errors
import shapely.geometry
import shapely.wkt

from ...arrays import Floats, Ints, Mask
from ...errors import InputError
from ...feedback import note, raise_if_cancelled, warn
from ...geometry.crs import Crs, Projector
from . import names
from .numbers import for_places_and_times, read_numbers
from .options import ReadOptions
from .table import Cell, Column, Table, as_text, is_missing

WGS84 = "EPSG:4326"

_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW+-]?)\s*{_PART}(?:[°º:d\s]\s*(?:{_PART}(?:['′’:\s]\s*(?:{_PART}\s*(?:[\"″”]|'')?)?)?)?)?"
    r"\s*([NSEW]?)"
)


def from_columns(
    x: Column, y: Column, table: Table, options: ReadOptions
) -> tuple[Floats, Floats, Mask]:
    """x and y, NaN where a row has no place, and the rows where one is written but unreadable."""
    east, north = _axis(x, "EW", table, options), _axis(y, "NS", table, options)
    return east[0], north[0], east[1] | north[1]


def from_geometries(table: Table) -> tuple[Floats, Floats, Ints]:
    """The points of a layer without Z and M, and the row of each: a multipoint has several."""
    points: list[tuple[int, float, float]] = []
    known: dict[int, list[tuple[float, float]]] = {}  # by identity: a station recurs in many rows
    for row, geometry in enumerate(table.geometries or ()):
        if id(geometry) not in known:
            raise_if_cancelled()
            parts = [] if geometry is None else getattr(geometry, "geoms", [geometry])
            parts = [part for part in parts if not part.is_empty]
            if others := [part.geom_type for part in parts if part.geom_type != "Point"]:
                raise InputError(
                    f"Row {table.lines[row]} of {table.name} is a {others[0]}, not a point. "
                    "Give a layer of points, or name columns of coordinates with --x and --y."
                )
            known[id(geometry)] = [(part.x, part.y) for part in parts] or [(math.nan, math.nan)]
        points += [(row, *point) for point in known[id(geometry)]]
    rows, x, y = np.array(points, float).reshape(-1, 3).T
    return x, y, rows.astype(np.intp)


def with_written_geometries(table: Table, projector: Projector | None = None) -> Table:
    """The table as a layer, if it has geometries as WKT or GeoJSON and no columns of coordinates.

    GeoJSON is in degrees, which takes a `projector` to state.
    """
    found = names.GEOMETRY.among(table.header)
    others = [name for name in table.header if name not in found]
    if table.geometries is not None or not found or names.names_a_place(others) or table.roles.x:
        return table
    column = table.column(found[0], "--x")
    shapes, crs = [], table.crs
    for i, cell in enumerate(column.cells):
        text = as_text(cell).strip()
        try:
            if text.startswith("{"):
                shapes.append(shapely.geometry.shape(json.loads(text)))
                crs = crs or (projector.crs(WGS84) if projector else None)
            else:
                shapes.append(None if is_missing(cell) else shapely.wkt.loads(text))
        except (shapely.errors.ShapelyError, AttributeError, LookupError, TypeError, ValueError):
            raise InputError(
                f"{column.cite_cell(i)} is no geometry. Write it as POINT (12.3 45.6)."
            ) from None
    return replace(table, geometries=[shapes[i] for i in column.index], crs=crs)


def chosen_crs(
    stated: Crs | None, name: str, options: ReadOptions, projector: Projector
) -> Crs | None:
    """The CRS that the user gave, or else the one that the file states."""
    if options.crs is None or options.cartesian:
        return None if options.cartesian else stated
    given = projector.crs(options.crs)
    if stated and stated.wkt != given.wkt and (given.epsg is None or stated.epsg != given.epsg):
        warn(f"{name} states the CRS {stated.name}, but is read in {given.name} as --crs says.")
    return given


def in_degrees(*columns: Column) -> bool:
    return all(names.LONGITUDE.match(c.name) or names.LATITUDE.match(c.name) for c in columns)


def check_given_crs(crs: Crs | None, x: Column, y: Column, east: Floats, north: Floats) -> None:
    """--crs is easily taken for that of the maps, which would turn degrees into metres."""
    if crs is None or crs.geographic or not in_degrees(x, y):
        return
    if not off_the_globe(east, north).any() and np.isfinite(east + north).any():
        raise InputError(
            f"'{x.name}' and '{y.name}' in {x.source} hold degrees, but --crs says that they are "
            f"in {crs.name}. Leave --crs out: it describes the data, not the maps."
        )


def assume_wgs84(name: str, projector: Projector) -> Crs:
    note(f"The coordinates of {name} are read as degrees on WGS 84. --crs changes that.")
    return projector.crs(WGS84)


def off_the_globe(x: Floats, y: Floats) -> Mask:
    return (np.abs(x) > 360) | (np.abs(y) > 90)


def at_null_island(x: Floats, y: Floats) -> Mask:
    """Receivers and databases write 0, 0 for no place. It is one only if others are near."""
    null: Mask = (x == 0) & (y == 0)
    distances = np.hypot(x, y)[~null & np.isfinite(x + y)]
    return null & (distances.size > 0 and bool(distances.min() > 10))


def check_degrees(x: Floats, y: Floats, name: str) -> None:
    """Refuse coordinates of which many are no longitude and latitude."""
    off = off_the_globe(x, y)
    if off.sum() <= 0.25 * np.isfinite(x + y).sum():
        return
    example = f"x = {x[off][0]:.10g}, y = {y[off][0]:.10g}"
    if not off_the_globe(y, x).any():
        raise InputError(
            f"Longitude and latitude look swapped in {name}: at {example}, the latitude is "
            "beyond 90. Exchange them, for example with --x and --y."
        )
    raise InputError(
        f"The coordinates of {name}, such as {example}, are not degrees. "
        "Give their CRS with --crs, such as EPSG:32632, or --crs none."
    )


def swap_hint(x: Floats, y: Floats, inside: Callable[[Floats, Floats], Mask]) -> str | None:
    """A sentence for points that miss the domain, but would hit it with x and y exchanged.

    `inside` tells which points, in the data's own CRS, lie in the domain.
    """
    step = max(1, len(x) // 2000)
    x, y = x[::step], y[::step]
    swapped = np.count_nonzero(inside(y, x))
    if swapped <= max(2 * float(inside(x, y).sum()), len(x) / 4):
        return None
    return (
        f"Longitude and latitude look swapped: {swapped / len(x):.0%} of the points would then "
        "lie in the domain. Exchange them, for example with --x and --y."
    )


def _axis(column: Column, sides: str, table: Table, options: ReadOptions) -> tuple[Floats, Mask]:
    if options.decimal is None and in_degrees(column):  # these have no thousands to set apart
        marks = set("".join(map(as_text, column.sample()))) & set(".,")
        if len(marks) == 1:
            options = replace(options, decimal="point" if "." in marks else "comma")
    numbers = read_numbers(column, table, for_places_and_times(options))
    if not numbers.unreadable.any():
        return numbers.values, numbers.unreadable
    angles = np.array([_angle(cell, sides) for cell in column.cells])[column.index]
    values = np.where(numbers.unreadable, angles, numbers.values)
    return values, numbers.unreadable & np.isnan(angles)


def _angle(cell: Cell, sides: str) -> float:
    """Degrees from 45°30'15"N or 12.5 W. `sides` are the letters for plus and minus."""
    found = _ANGLE.fullmatch(as_text(cell).strip().replace("−", "-"))
    if not found:
        return math.nan
    side = found[1] + found[5]
    degrees, minutes, seconds = (float((found[i] or "0").replace(",", ".")) for i in (2, 3, 4))
    if side not in ("", "+", "-", *sides) or max(minutes, seconds) >= 60:
        return math.nan
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if side in ("-", sides[1]) else 1)
