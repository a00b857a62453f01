"""A NetCDF variable: a raster if it lies on a grid, and a table if at stations or on tracks."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array, Floats, Ints
from ...errors import InputError
from ...geometry.crs import Projector
from ..datasets import ColumnNames, TimeKind
from ..dates import to_datetime
from ..gis import Netcdf, NetcdfVariable
from . import coordinates, names
from .bands import Raster, band_of, stored_values, unpacked_variable
from .conditions import parse_conditions
from .frame_dates import dates_in
from .georeference import Georeference, georeference, longitude_and_latitude
from .options import ReadOptions, is_none
from .quality import is_flag
from .table import Column, Table
from .variables import (
    choose_variable,
    counted_times,
    cuts,
    find_variable,
    is_dated,
    mask_variable,
    time_dimension,
)

# The discrete sampling geometries of the CF conventions, chapter 9.
_SAMPLED = (
    "point",
    "timeseries",
    "trajectory",
    "profile",
    "timeseriesprofile",
    "trajectoryprofile",
)
_MOST_ROWS = 30_000_000


def read_netcdf(file: Netcdf, options: ReadOptions, projector: Projector) -> Raster | Table | None:
    """None if the file does not say where its values are."""
    numeric = [name for name, v in file.variables.items() if v.dtype != "str" and v.shape]
    if not numeric:
        return None
    chosen = choose_variable(numeric, _unlikely(file), options.value, file.name)
    variable = file.variables[chosen]
    if not all(variable.shape):
        raise InputError(f"'{chosen}' in {file.name} is empty. Check the request that made it.")
    sampled = file.tags.get("featureType", "").lower() in _SAMPLED
    place = None if sampled else georeference(file, variable, options, projector)
    if place is not None:
        return _raster(file, chosen, place, options)
    by_station = any(names.STATION.match(name.rstrip("s")) for name in variable.dimensions)
    timed = time_dimension(dict.fromkeys(variable.dimensions[-2:], ""), None)
    if sampled or by_station or timed or longitude_and_latitude(file, variable):
        return _table(file, chosen, options, projector)
    return None


def _unlikely(file: Netcdf) -> list[str]:
    """The variables that describe others, or that lack a dimension of the data."""
    variables = file.variables
    described = {
        name
        for variable in variables.values()
        for key in ("coordinates", "bounds", "grid_mapping", "ancillary_variables")
        for name in variable.tags.get(key, "").split()
    }
    described |= {dimension for variable in variables.values() for dimension in variable.dimensions}
    described |= set(longitude_and_latitude(file, None) or ())
    data = {
        name: variable
        for name, variable in variables.items()
        if not {name, name.rpartition("/")[2]} & described
        and variable.dtype != "str"
        and not {"cf_role", "sample_dimension", "instance_dimension"} & set(variable.tags)
        and not is_dated(variable.tags.get("units", ""))
        and not is_flag(name, variable.tags)
    }
    placed = [
        name for name, v in data.items() if len(v.shape) > 1 and longitude_and_latitude(file, v)
    ]
    timed = [
        name for name, v in data.items() if v.shape and _time_variable(file, v.dimensions, None)
    ]
    likely = placed or [name for name, v in data.items() if len(v.shape) > 1] or timed or data
    return [name for name in variables if name not in likely]


def _raster(file: Netcdf, name: str, place: Georeference, options: ReadOptions) -> Raster:
    variable = file.variables[name]
    others = [dimension for dimension in variable.dimensions if dimension not in place.dimensions]
    axes = {d: _axis(file, d, variable.sizes[d]) for d in others}
    stamps = _time_variable(file, others, options.time)
    time = next(iter(file.variables[stamps].dimensions), None) if stamps else None
    if stamps is None:
        time = time_dimension(dict.fromkeys(others, ""), options.time)
    if time is None and options.first_date is not None and len(others) == 1:
        time = others[0]
    levels = {d: _levels(axis, variable.sizes[d]) for d, axis in axes.items() if d != time}
    cut = cuts(levels, parse_conditions(options.select), file.name)

    def read(bands: Sequence[int]) -> Array:
        spans = {dimension: slice(i, i + 1) for dimension, i in cut.items()}
        spans[time or ""] = slice(min(bands), max(bands) + 1)
        stored = stored_values(variable, *(spans.get(d, slice(None)) for d in variable.dimensions))
        stack = stored.transpose([*map(variable.dimensions.index, (*others, *place.dimensions))])
        stack = stack.reshape(-1, *stack.shape[-2:])[np.subtract(bands, min(bands))]
        return stack if place.order is None else stack[:, place.order[0]][:, :, place.order[1]]

    times: tuple[Floats | None, TimeKind] = None, "none"
    if options.first_date is None:
        if source := file.variables[stamps] if stamps else axes.get(time or ""):
            times = _times(source, file.name, options)
        elif time is not None and variable.sizes[time] > 1:
            times = np.arange(1.0, variable.sizes[time] + 1), "number"
    beside = [
        other
        for other, v in file.variables.items()
        if v.dtype != "str"
        and set(place.dimensions) <= set(v.dimensions) <= set(variable.dimensions)
    ]
    return Raster(
        file.name,
        place.grid,
        [band_of(variable, name)] * (variable.sizes[time] if time else 1),
        file.tags,
        read,
        *times,
        place.in_degrees,
        place.cells,
        {other: partial(_raster, file, other, place, options) for other in beside},
        {
            n: file.variables[n].tags
            for n in beside
            if n != name and is_flag(n, file.variables[n].tags)
        },
        mask_variable(beside, name),
        list(levels),
    )


def _axis(file: Netcdf, dimension: str, size: int) -> NetcdfVariable | None:
    axis = file.variables.get(find_variable(list(file.variables), dimension) or "")
    return axis if axis is not None and axis.shape == (size,) else None


def _levels(axis: NetcdfVariable | None, size: int) -> Array:
    if axis is None:
        return np.arange(1.0, size + 1)
    return stored_values(axis) if axis.dtype == "str" else unpacked_variable(axis)


def _time_variable(file: Netcdf, dimensions: Sequence[str], wanted: str | None) -> str | None:
    """The variable of times that spans some of these dimensions, or is one time for all."""

    def merit(name: str) -> tuple[bool, ...]:
        variable, short = file.variables[name], name.rpartition("/")[2].lower()
        valid = short == "valid_time" or variable.tags.get("standard_name") == "time"
        return name == wanted, math.prod(variable.shape) > 1, valid, short == "time"

    found = [
        name
        for name, v in file.variables.items()
        if set(v.dimensions) <= set(dimensions) or math.prod(v.shape) == 1
        if name == wanted or is_dated(v.tags.get("units", "")) or name in ("Times", "time")
    ]
    return max(found, key=merit, default=None)


def _times(variable: NetcdfVariable, file: str, options: ReadOptions) -> tuple[Floats, TimeKind]:
    """One for each element, and NaN for those that pad the array."""
    if variable.dtype == "str":
        dates = dates_in([*map(str, stored_values(variable).ravel())], file, options)
        if dates is None:
            raise InputError(
                f"The times of {file} are no dates or numbers. Give their pattern with "
                "--date-format, or give --first-date and --date-step."
            )
        return dates
    counts = unpacked_variable(variable).ravel()
    known, facts = (
        np.isfinite(counts),
        (variable.tags.get(key, "") for key in ("units", "calendar")),
    )
    counts[known], clock = counted_times(counts[known], *facts)
    return counts, clock


def _table(file: Netcdf, name: str, options: ReadOptions, projector: Projector) -> Table:
    """A row for each value, with its place and time, its flags and the columns asked for."""
    variable = file.variables[name]
    if math.prod(variable.shape) > _MOST_ROWS:
        raise InputError(
            f"'{name}' in {file.name} has {math.prod(variable.shape):,} values at scattered "
            f"places, and the limit is {_MOST_ROWS:,}. Cut it to a shorter period or less area."
        )
    index = _instances(file, variable)
    lines = np.arange(1, len(index[variable.dimensions[0]]) + 1)
    fitting = {
        other: v
        for other, v in file.variables.items()
        if set(v.dimensions) <= set(index) or math.prod(v.shape) == 1
    }
    own = replace(file, variables=fitting)
    x, y = longitude_and_latitude(own, None) or (None, None)
    time = None if is_none(options.time) else _time_variable(own, list(index), options.time)
    station = next(
        (n for n, v in fitting.items() if v.tags.get("cf_role") == "timeseries_id"), None
    )
    asked = [*options.covariates, options.weights, options.station, options.x, options.y]
    asked += [condition.name for condition in parse_conditions(options.select)]
    wanted = [name, x, y, time, *(find_variable(list(fitting), text) for text in asked if text)]

    columns = []
    for other, v in fitting.items():
        describes = math.prod(v.shape) < math.prod(variable.shape) or v.dtype == "str"
        if other in wanted or describes or names.VERTICAL.match(other) or is_flag(other, v.tags):
            position = tuple(index.get(dimension, 0) for dimension in v.dimensions)
            flat = np.ravel_multi_index(position, v.shape) if v.shape else 0
            cells, codes = _cells(v, file.name, options, timed=other == time)
            rows = np.broadcast_to(codes[flat], lines.shape)
            column = Column(other, cells, rows, lines, file.name, v.tags.get("units", ""))
            columns.append(column.take(lines - 1))
    crs = None
    if (
        x
        and options.crs is None
        and not coordinates.in_degrees(*(c for c in columns if c.name in (x, y)))
    ):
        crs = coordinates.assume_wgs84(file.name, projector)
    roles = ColumnNames(x, y, (time,) if time else (), name, station)
    return Table(file.name, columns, lines, crs=crs, roles=roles)


def _instances(file: Netcdf, variable: NetcdfVariable) -> Mapping[str, Ints]:
    """For each value that is there, its position along each dimension that it belongs to."""
    index = dict(zip(variable.dimensions, np.nonzero(np.isfinite(unpacked_variable(variable)))))
    for _ in range(2):  # a profile may in turn belong to a station
        for name, link in file.variables.items():
            own = link.dimensions[0] if len(link.shape) == 1 else None
            try:
                if own and (samples := link.tags.get("sample_dimension", "")) in index:
                    ends = np.cumsum(np.nan_to_num(unpacked_variable(link)))
                    index[own] = np.arange(len(ends))[
                        np.searchsorted(ends, index[samples], "right")
                    ]
                elif own and own in index and (instances := link.tags.get("instance_dimension")):
                    size = next(
                        v.sizes[instances] for v in file.variables.values() if instances in v.sizes
                    )
                    index[instances] = np.arange(size)[stored_values(link).astype(int)[index[own]]]
            except (IndexError, StopIteration):
                raise InputError(
                    f"'{name}' in {file.name} does not give every value its station or track. "
                    "Fetch or export the file again."
                ) from None
    return index


def _cells(
    variable: NetcdfVariable, file: str, options: ReadOptions, *, timed: bool
) -> tuple[list[Any], Ints]:
    """The distinct cells of a variable, and which of them each element is."""
    if variable.dtype == "str":
        texts, codes = np.unique(stored_values(variable).ravel(), return_inverse=True)
        return texts.tolist(), codes
    values, clock = _times(variable, file, options) if timed else (unpacked_variable(variable), "")
    distinct, codes = np.unique(
        np.where(np.isnan(values), np.inf, values).ravel(), return_inverse=True
    )
    cell = to_datetime if clock == "date" else float
    return [cell(number) if math.isfinite(number) else None for number in distinct.tolist()], codes
