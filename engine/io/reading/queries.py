"""The places and times at which the user wants a model's values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Floats, Texts
from ...errors import InputError
from ...geometry.crs import Crs
from ..datasets import ColumnNames, Queries, TimeKind
from ..gis import Gis
from . import coordinates, roles
from .measurements import categories
from .numbers import is_numeric, read_numbers
from .options import ReadOptions
from .rows import RowFilter
from .sources import Source, read_stations, read_table
from .stations import with_stations
from .table import Table, as_text, listed
from .times import read_times


def read_queries(
    source: Source,
    columns: ColumnNames,
    clock: TimeKind,
    crs: Crs | None,
    covariates: Sequence[str],
    options: ReadOptions,
    gis: Gis,
    only_time: float | None = None,
) -> Queries:
    """Read a table like the one that had these `columns`, this `clock` and this `crs`.

    No row is left out. Those that cannot be used are counted in the result, for the caller to tell.
    If the model has an `only_time`, the table needs no times.
    """
    written = table = read_table(source, options, gis)
    if options.station_list is not None:
        asked = replace(options, covariates=tuple(covariates))
        table = with_stations(table, read_stations(options, gis), asked, keep_unknown=True)
        options = roles.with_known_roles(options, table)
    table = coordinates.with_written_geometries(table, gis)
    usable = RowFilter(table)
    x, y, crs = _places(table, columns, crs, options, gis, usable)
    usable.drop(~np.isfinite(x + y), "no place")
    if crs is not None and crs.geographic:
        usable.drop(coordinates.off_the_globe(x, y), "a place off the globe")
    x, y = (np.where(usable.kept, axis, np.nan) for axis in (x, y))
    t: Floats = np.zeros(len(table))
    if clock != "none":
        t = _times(table, columns, clock, options, usable, only_time)
    values = {name: _covariate(table, name, options, usable) for name in covariates}
    station = roles.station_column(table, options.station or _if_present(table, columns.station))
    cells = (
        np.array([as_text(c) for c in col.cells], object)[col.index] for col in written.columns
    )
    rows = list(zip(*cells)) or [()] * len(table)
    names = station.texts() if station else None
    return Queries(table.name, written.header, rows, x, y, t, crs, names, values, usable.dropped)


def _if_present(table: Table, *names: str | None) -> str | None:
    found = [name for name in names if name and table.find(name)]
    return ",".join(found) if found and len(found) == len(names) else None


def _places(
    table: Table,
    trained: ColumnNames,
    crs: Crs | None,
    options: ReadOptions,
    gis: Gis,
    usable: RowFilter,
) -> tuple[Floats, Floats, Crs | None]:
    if table.geometries is not None and options.x is None and options.y is None:
        east, north, rows = coordinates.from_geometries(table)
        if len(rows) > len(table):
            raise InputError(
                f"{table.name} has multipoints, but a row can hold one result only. "
                "Split them with 'Multipart to singleparts'."
            )
        return (
            east,
            north,
            crs and coordinates.chosen_crs(table.crs or crs, table.name, options, gis),
        )
    alike = _if_present(table, trained.x, trained.y) is not None
    x, y = roles.place_columns(
        table,
        options.x or (trained.x if alike else None),
        options.y or (trained.y if alike else None),
        projected=crs is None,
    )
    east, north, unreadable = coordinates.from_columns(x, y, table, options)
    usable.drop(unreadable, "an unreadable place")
    if crs is not None and options.crs is not None:
        crs = coordinates.chosen_crs(None, table.name, options, gis)
        coordinates.check_given_crs(crs, x, y, east, north)
    elif crs is not None and not crs.geographic and not alike and coordinates.in_degrees(x, y):
        crs = coordinates.assume_wgs84(table.name, gis)
    return east, north, crs


def _times(
    table: Table,
    trained: ColumnNames,
    clock: TimeKind,
    options: ReadOptions,
    usable: RowFilter,
    only: float | None,
) -> Floats:
    found = roles.time_columns(table, options.time or _if_present(table, *trained.time))
    if not found and only is not None:
        return np.full(len(table), only)
    if not found:
        raise InputError(
            f"{table.name} has no column of times, which the model needs. "
            f"Add one, or name it with --time, from {listed(table.header, 30)}."
        )
    times = read_times(roles.joined_time(found), table, options, clock)
    usable.drop(times.unreadable, "an unreadable time")
    usable.drop(np.isnan(times.values), "no time")
    return times.values


def _covariate(table: Table, name: str, options: ReadOptions, usable: RowFilter) -> Floats | Texts:
    column = table.find(name)
    if column is None:
        raise InputError(
            f"The model uses the covariate '{name}', but {table.name} has no such column. Add it."
        )
    if column.sample() and not is_numeric(column):
        texts = categories(column, options)
        usable.drop(texts == "", f"no '{name}'")
        return texts
    numbers = read_numbers(column, table, options)
    usable.drop(numbers.unreadable, f"an unreadable '{name}'")
    usable.drop(np.isnan(numbers.values), f"no '{name}'")
    return numbers.values
