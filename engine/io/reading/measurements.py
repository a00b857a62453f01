"""Measurements from a table or a layer: at points, or over polygons."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints, Mask, Texts
from ...errors import InputError
from ...feedback import note, warn
from ...geometry.crs import Crs, Projector
from ..datasets import ColumnNames, Points, Polygons, TimeKind
from . import coordinates, layouts, mixtures, names, quality, roles
from .conditions import parse_conditions
from .fill_values import fill_value_error, find_fill_values
from .limits import sides_beside, without_signs
from .numbers import Nodata, is_numeric, read_strictly
from .options import ReadOptions, is_none
from .rows import RowFilter, drop_copies, numbered, seen_before, selected, stray_dates
from .table import Column, Table, is_missing, listed
from .times import read_times, refuse_unreadable

_POLYGONS = ("Polygon", "MultiPolygon")
_FLAG_CLASSES = 64


def read_measurements(table: Table, options: ReadOptions, projector: Projector) -> Points:
    """`Polygons` if the rows' geometries are polygons, and no columns of places are named."""
    table = coordinates.with_written_geometries(table, projector)
    if not len(table):
        raise InputError(f"{table.name} has no rows. Check the file, and any filter or selection.")
    table = selected(layouts.with_heights(table, options), options)
    table = layouts.with_dates_in_rows(table, roles.with_known_roles(options, table))
    options = roles.with_known_roles(options, table)
    if table.geometries is None or options.x is not None or options.y is not None:
        x, y, crs, columns = _written_places(table, options, projector)
        return _at_points(table, x, y, crs, columns, options)
    crs = coordinates.chosen_crs(table.crs, table.name, options, projector)
    first = next((g for g in table.geometries if g is not None and not g.is_empty), None)
    if first is not None and first.geom_type in _POLYGONS:
        return _over_polygons(table, crs, options)
    x, y, rows = coordinates.from_geometries(table)
    if len(rows) > len(table):
        note(f"Each point of a multipoint in {table.name} is given the value of its row.")
        table = table.take(rows)
    return _at_points(table, x, y, crs, ColumnNames(), options)


def _written_places(
    table: Table, options: ReadOptions, projector: Projector
) -> tuple[Floats, Floats, Crs | None, ColumnNames]:
    crs = coordinates.chosen_crs(None, table.name, options, projector)
    projected = options.cartesian or (crs is not None and not crs.geographic)
    x, y = roles.place_columns(table, options.x, options.y, projected=projected)
    if options.x is None or options.y is None:
        note(f"Coordinates of {table.name}: '{x.name}' and '{y.name}'.")
    east, north, unreadable = coordinates.from_columns(x, y, table, options)
    if unreadable.any():
        row = int(np.argmax(unreadable))
        raise InputError(
            f"{(x if np.isnan(east[row]) else y).cite(row)} is not a coordinate. "
            "Correct it, or name it with --nodata to leave such rows out."
        )
    if options.crs is None:
        degrees = coordinates.in_degrees(x, y)
        crs = coordinates.assume_wgs84(table.name, projector) if degrees else table.crs
    else:
        coordinates.check_given_crs(crs, x, y, east, north)
    return east, north, crs, ColumnNames(x.name, y.name)


def _at_points(
    table: Table, x: Floats, y: Floats, crs: Crs | None, columns: ColumnNames, options: ReadOptions
) -> Points:
    usable = RowFilter(table)
    usable.drop(~np.isfinite(x + y), "no place")
    if crs is not None and crs.geographic:
        coordinates.check_degrees(x, y, table.name)
        usable.drop(coordinates.off_the_globe(x, y), "a place off the globe")
        usable.drop(coordinates.at_null_island(x, y), "the place 0, 0")
    site = np.unique(np.nan_to_num(x + 1j * y), return_inverse=True)[1]
    taken = [name for name in (columns.x, columns.y) if name]
    rows = _every_row(table, x, y, crs, site, taken, options, usable)
    usable.report()
    columns = replace(rows.columns, x=columns.x, y=columns.y)
    return replace(rows.subset(usable.kept), columns=columns, dropped=usable.dropped)


def _over_polygons(table: Table, crs: Crs | None, options: ReadOptions) -> Polygons:
    shapes = [None if g is None or g.is_empty else g for g in table.geometries or ()]
    if any(shape is not None and shape.geom_type not in _POLYGONS for shape in shapes):
        raise InputError(f"{table.name} is not a layer of polygons. Give one polygon for each row.")
    usable = RowFilter(table)
    usable.drop(np.array([shape is None for shape in shapes]), "no place")
    site = Column.from_cells("", (g and g.wkb for g in shapes), table.lines, table.name).index
    distinct = (shapes[row] for row in np.unique(site, return_index=True)[1])
    inner = [g.representative_point().coords[0][:2] if g else (np.nan, np.nan) for g in distinct]
    x, y = np.array(inner)[site].T

    starts = names.START.among(table.header)
    ends = names.END.among([column.name for column in table.columns if column.sample()])
    end = table.find(ends[0]) if len(ends) == 1 else None
    if end is not None and len(starts) == 1:
        options = replace(options, time=options.time or starts[0])
    rows = _every_row(table, x, y, crs, site, [end.name] if end else [], options, usable)
    t_end = None
    if end is not None and rows.clock != "none":
        times = read_times(end, table, options, rows.clock)
        refuse_unreadable(end, times.clock, times.unreadable)
        if (early := times.values < rows.t).any():
            raise InputError(
                f"{end.cite(int(np.argmax(early)))} ends a period before it starts. "
                "Correct the row."
            )
        usable.drop(np.isnan(times.values), "no end time")
        t_end = times.values[usable.kept]
    usable.report()
    kept = replace(rows.subset(usable.kept), station=None, dropped=usable.dropped)
    polygons = [shapes[row] for row in np.flatnonzero(usable.kept)]
    return Polygons(**vars(kept), polygons=polygons, t_end=t_end)


def _every_row(
    table: Table,
    x: Floats,
    y: Floats,
    crs: Crs | None,
    site: Ints,
    taken: Sequence[str],
    options: ReadOptions,
    usable: RowFilter,
) -> Points:
    """Kept or not. `site` numbers the distinct places. The columns in `taken` have a role."""
    taken = [*taken, *roles.claimed(table, options)]
    time = roles.time_columns(table, options.time, taken)
    if not options.as_is:
        time = roles.with_hours(time, site, table, taken)
    taken += [column.name for column in time]
    station = roles.station_column(table, options.station, taken)
    value = roles.value_column(table, options.value, [*taken, station.name if station else ""])
    if value in time:
        raise InputError(
            f"'{value.name}' cannot be both the value and the time. Correct --value or --time."
        )
    columns = ColumnNames(
        time=tuple(column.name for column in time),
        value=value.name,
        station=station.name if station else None,
    )
    _note_guesses(table, columns, options)

    bare, censored = without_signs(value, options)
    values = _measured(bare, table, options, usable, "no value")
    named = [table.column(name, "--covariates") for name in options.covariates]
    taken += [value.name, *(column.name for column in named)]
    others = [c for c in table.columns if c.name not in taken or c is station]
    beside = None if censored.any() else sides_beside(value, table.columns, others)
    censored = censored if beside is None else beside
    stated, units, place = values, value.units, site
    if not options.as_is:
        mixtures.check_named_quantities(others, usable.kept)
    if station is not None:
        station = station.stripped()
        _check_stations(station.take(usable.kept), site[usable.kept])
        site = site * len(station.cells) + station.index
    stations = station.texts() if station else None
    t, clock = _times(time, site, table, options, usable)
    weights = None
    if options.weights is not None:
        weights = _weights(table.column(options.weights, "--weights"), table, options, usable)
    covariates = {}
    for column in named:
        if column is value:
            raise InputError(f"'{column.name}' is the value itself. Take it out of --covariates.")
        covariates[column.name] = _covariate(column, table, options, usable)
    if not options.as_is:
        _check_repeats(table, values, place, station, t, clock, named, others, options, usable)
        values, unit = mixtures.in_one_unit(values, others, usable.kept)
        units = unit or units
    if not Nodata(options.nodata).literal and (codes := find_fill_values(stated[usable.kept])):
        raise fill_value_error(f"column '{value.name}' of {table.name}", codes, stated[usable.kept])
    _warn_of_flags(table, value, others, options, usable.kept)
    quality.warn_of_directions(value.name, values[usable.kept])
    if clock == "none":
        columns = ColumnNames(value=columns.value, station=columns.station)
    return Points(
        table.name,
        x,
        y,
        t,
        values,
        crs,
        clock,
        columns,
        stations,
        weights,
        covariates,
        units=units,
        censored=censored if censored.any() else None,
    )


def categories(column: Column, options: ReadOptions) -> Texts:
    """The cells as names of categories, "" where missing. 'None' may well be a category."""
    nodata = Nodata(options.nodata)
    missing = [
        nodata.names(cell) or (is_missing(cell) and str(cell).strip().lower() != "none")
        for cell in column.cells
    ]
    return np.where(np.array(missing, bool)[column.index], "", column.texts())


def _note_guesses(table: Table, columns: ColumnNames, options: ReadOptions) -> None:
    guesses = [
        f"{role} '{name}'"
        for role, name, given in (
            ("value", columns.value, options.value),
            ("time", ",".join(columns.time), options.time),
            ("station", columns.station, options.station),
        )
        if name and given is None
    ]
    if guesses:
        note(f"Columns of {table.name}: {', '.join(guesses)}.")
    if not columns.time and options.time is None:
        note(f"No times were found in {table.name}, so it gives one map. --time names them.")


def _check_repeats(
    table: Table,
    values: Floats,
    place: Ints,
    station: Column | None,
    t: Floats,
    clock: TimeKind,
    covariates: Sequence[Column],
    others: Sequence[Column],
    options: ReadOptions,
    usable: RowFilter,
) -> None:
    """Rows that differ in a covariate, such as their depth or their unit, are no repeats."""
    if not seen_before(place, np.where(usable.kept, t, np.nan)).any():
        return
    site = place if station is None else place * len(station.cells) + station.index
    drop_copies(table, site, t, usable)
    keys = [np.where(usable.kept, t, np.nan), *(column.index for column in covariates)]
    splitting = None
    if not is_none(options.time):  # which asks for all times in one map
        occasion = np.where(usable.kept, numbered(place, *keys), -1)
        splitting = mixtures.splitting_column(
            values, place, occasion, station, others, timed=clock != "none"
        )
    again = seen_before(site, *keys)
    if not again.any():
        return
    advice = " If they differ in depth or the like, choose one with --select."
    if splitting is not None:
        advice = (
            f" They differ in '{splitting.name}': {listed(splitting.cells, 5)}. To map one, add "
            f'--select "{splitting.name}={splitting.cells[0]}".'
        )
    elif clock == "date" and options.timezone is None and (t[again] % 1).all():
        advice = " If the clocks went back then, give the zone with --timezone."
    if clock == "none":
        advice = (
            f"{advice if splitting else ''} If they differ in time, name its column with --time."
        )
    warn(
        f"Rows of {table.name} with the place and time of an earlier one: {again.sum():,} "
        f"(first in {table.first_row(again)}). All count as measurements.{advice}"
    )


def _warn_of_flags(
    table: Table, value: Column, others: Sequence[Column], options: ReadOptions, kept: Mask
) -> None:
    """Of those that vary among the rows in use, the ones nearest to the value."""
    tested = [table.find(c.name) for c in parse_conditions(options.select, table.find)]
    flags = [c for c in others if quality.is_flag(c.name) and c not in tested]
    position = {column: i for i, column in enumerate(table.columns)}
    flags.sort(key=lambda flag: abs(position[flag] - position[value] - 0.4))
    used = (flag.take(kept).stripped() for flag in flags)
    for flag in [flag for flag in used if 1 < len(flag.cells) <= _FLAG_CLASSES][:2]:
        counts = np.bincount(flag.index)
        classes = [f"'{flag.cells[i]}' in {counts[i]:,} rows" for i in np.argsort(-counts)[:6]]
        quality.warn_of_flag(flag.name, table.name, {}, ", ".join(classes))


def _check_stations(station: Column, site: Ints) -> None:
    count = max(1, len(station.cells))
    places = np.bincount(np.unique(site * count + station.index) % count)
    if moved := [name for name, n in zip(station.cells, places) if name and n > 1]:
        warn(
            f"Stations in {station.source} with more than one place: {listed(moved, 5)}. Each "
            "place counts as a station of its own. If they did not move, correct their coordinates."
        )


def _measured(
    column: Column, table: Table, options: ReadOptions, usable: RowFilter, cause: str
) -> Floats:
    numbers = read_strictly(column, table, options)
    usable.drop(numbers.named, f"'{column.name}' named by --nodata")
    usable.drop(np.isnan(numbers.values), cause)
    return numbers.values


def _weights(column: Column, table: Table, options: ReadOptions, usable: RowFilter) -> Floats:
    weights = _measured(column, table, options, usable, "no weight")
    if (weights < 0).any():
        raise InputError(
            f"The weight {column.cite(int(np.argmax(weights < 0)))} is negative. "
            "Weights must be zero or more."
        )
    usable.drop(weights == 0, "a weight of zero")
    return weights


def _covariate(
    column: Column, table: Table, options: ReadOptions, usable: RowFilter
) -> Floats | Texts:
    cause = f"no '{column.name}'"
    if is_numeric(column):
        return _measured(column, table, options, usable, cause)
    texts = categories(column, options)
    usable.drop(texts == "", cause)
    return texts


def _times(
    columns: Sequence[Column], site: Ints, table: Table, options: ReadOptions, usable: RowFilter
) -> tuple[Floats, TimeKind]:
    if not columns:
        return np.zeros(len(table)), "none"
    column = roles.joined_time(columns)
    times = read_times(column, table, options)
    if times.clock == "none":
        note(f"The column '{column.name}' is empty, so {table.name} gives one map.")
        return np.zeros(len(table)), "none"
    refuse_unreadable(column, times.clock, times.unreadable & usable.kept)
    t = times.values
    if times.repeated is not None:
        # The order of the rows tells the two apart, and a logger may list the newest first.
        way = -1 if np.nansum(np.sign(np.diff(t))) < 0 else 1
        t = np.where(seen_before(site[::way], t[::way])[::way], times.repeated, t)
    usable.drop(np.isnan(t), "no time")
    if times.clock == "date" and not options.as_is:
        stray = stray_dates(np.where(usable.kept, t, np.nan))
        advice = f"Is {column.cite(int(np.argmax(stray)))} mistyped? --as-is keeps it."
        usable.drop(stray, "a date far from all others", advice)
    return t, times.clock
