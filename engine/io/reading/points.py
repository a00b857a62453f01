"""Measurements at points, from a table or a layer."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...feedback import note
from ...geometry.crs import Projector
from ..datasets import ColumnNames, Points
from ..gis import Features
from . import coordinates, roles
from .options import ReadOptions
from .records import read_records
from .rows import Sieve, selected
from .table import Table
from .wide import lengthened


def read_points(table: Table, options: ReadOptions, projector: Projector) -> Points:
    table = coordinates.with_written_geometries(table.without_blank_rows())
    if not len(table):
        raise InputError(f"{table.name} has no rows. Check the file, and any filter or selection.")
    table, options = long_form(selected(table, options), options)
    names = ColumnNames()
    if table.geometries is not None and options.x is None and options.y is None:
        crs = coordinates.chosen_crs(table.crs, table.name, options, projector)
        place, rows = coordinates.of_geometries(table)
        if len(rows) > len(table):
            note(f"Each point of a multipoint in {table.name} is given the value of its row.")
            table = table.take(rows)
    else:
        crs = coordinates.chosen_crs(None, table.name, options, projector)
        projected = options.cartesian or (crs is not None and not crs.geographic)
        x, y = roles.place_columns(table, options.x, options.y, projected=projected)
        names = ColumnNames(x.name, y.name)
        if options.x is None or options.y is None:
            note(f"Coordinates of {table.name}: '{x.name}' and '{y.name}'.")
        place = coordinates.of_columns(x, y, table, options)
        if place.unreadable.any():
            row = int(np.argmax(place.unreadable))
            raise InputError(
                f"{(x if np.isnan(place.x[row]) else y).cite(row)} is not a coordinate. "
                "Correct it, or name it with --nodata to leave such rows out."
            )
        if options.crs is None:
            degrees = coordinates.in_degrees(x, y)
            crs = coordinates.assume_wgs84(table.name, projector) if degrees else table.crs
        else:
            coordinates.check_given_crs(crs, x, y, place)

    sieve = Sieve(table)
    sieve.drop(~np.isfinite(place.x + place.y), "no place")
    if crs is not None and crs.geographic:
        coordinates.check_degrees(place.x, place.y, table.name)
        sieve.drop(coordinates.off_the_globe(place.x, place.y), "a place off the globe")
        sieve.drop(coordinates.at_null_island(place.x, place.y), "the place 0, 0")
    site = np.unique(np.nan_to_num(place.x + 1j * place.y), return_inverse=True)[1]
    records = read_records(table, site, [n for n in (names.x, names.y) if n], options, sieve)
    sieve.report()

    kept = sieve.kept
    return Points(
        table.name,
        place.x[kept],
        place.y[kept],
        records.t[kept],
        records.value[kept],
        crs,
        records.clock,
        replace(records.columns, x=names.x, y=names.y),
        None if records.station is None else records.station[kept],
        None if records.weights is None else records.weights[kept],
        {name: values[kept] for name, values in records.covariates.items()},
        sieve.dropped,
        records.units,
    )


def long_form(table: Table, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """The table with one value in each row, and the options that name its columns."""
    long = lengthened(table, options) if options.time is None else None
    if long is None:
        return table, options
    return long, replace(options, time=long.header[-2], value=long.header[-1])


def guess_columns(features: Features) -> ColumnNames:
    """The columns that a run would choose, as far as they are evident. A few rows are enough."""
    table = Table.of_features(features)
    found = ColumnNames()
    if table.geometries is None:
        with suppress(InputError):
            x, y = roles.place_columns(table, None, None)
            found = ColumnNames(x.name, y.name)
    with suppress(InputError):
        found = replace(found, time=tuple(c.name for c in roles.time_columns(table, None)))
    station = roles.station_column(table, None)
    with suppress(InputError):
        taken = [found.x or "", found.y or "", *found.time]
        found = replace(found, value=roles.value_column(table, None, taken).name)
    return replace(found, station=station.name if station else None)
