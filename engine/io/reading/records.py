"""What each row of a table says apart from its place."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, Mask, Texts
from ...errors import InputError
from ...feedback import note, warn
from ..datasets import ColumnNames, TimeKind
from . import names, roles
from .numbers import Nodata, is_numeric, read_measurements
from .options import ReadOptions
from .rows import Sieve, seen_before, sift_repeats, stray_dates
from .table import Column, Table, is_missing, listed
from .times import Times, read_times, unreadable_time


@dataclass(frozen=True)
class Records:
    """One entry for each row of the table, kept or not."""

    t: Floats
    clock: TimeKind
    value: Floats
    units: str
    columns: ColumnNames
    station: Texts | None
    weights: Floats | None
    covariates: dict[str, Floats | Texts]


def read_records(
    table: Table, site: Ints, taken: Sequence[str], options: ReadOptions, sieve: Sieve
) -> Records:
    """`site` numbers the distinct places. The columns in `taken` have a role already."""
    taken = [*taken, *roles.claimed(table, options)]
    time = roles.time_columns(table, options.time, taken)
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

    values = _measured(value, table, options, sieve, "no value")
    named = [table.column(name, "--covariates") for name in options.covariates]
    if not options.as_is:
        _check_one_quantity(table, [*taken, value.name, *(c.name for c in named)], sieve.kept)
    if station is not None:
        station = station.stripped()
        _check_stations(station.take(sieve.kept), site[sieve.kept])
        site = site * len(station.cells) + station.index
    stations = station.texts() if station else None
    t, clock = _times(time, site, table, options, sieve)
    weights = None
    if options.weights is not None:
        weights = _weights(table.column(options.weights, "--weights"), table, options, sieve)
    covariates = {}
    for column in named:
        if column is value:
            raise InputError(f"'{column.name}' is the value itself. Take it out of --covariates.")
        covariates[column.name] = _covariate(column, table, options, sieve)
    sift_repeats(table, site, t, clock, named, options, sieve)
    if clock == "none":
        columns = ColumnNames(value=columns.value, station=columns.station)
    return Records(t, clock, values, value.units, columns, stations, weights, covariates)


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


def _check_one_quantity(table: Table, taken: Sequence[str], kept: Mask) -> None:
    """Agencies export all their parameters in one column of values, told apart by another."""
    for column in table.columns:
        quantity = names.QUANTITY.match(column.name)
        if column.name in taken or not (quantity or names.UNIT.match(column.name)):
            continue
        kinds = {cell.casefold(): cell for cell in column.take(kept).stripped().cells if cell}
        mixture = f"{table.name} mixes rows whose '{column.name}' is {listed(kinds.values(), 5)}."
        if len(kinds) > 1 and quantity:
            raise InputError(
                f'{mixture} Choose one, as in --select "{column.name}={min(kinds.values())}", '
                "or add --as-is to map them as one."
            )
        if len(kinds) > 1:
            warn(f"{mixture} If these are units of measurement, convert the values to one.")


def _check_stations(station: Column, site: Ints) -> None:
    count = max(1, len(station.cells))
    places = np.bincount(np.unique(site * count + station.index) % count)
    if moved := [name for name, n in zip(station.cells, places) if name and n > 1]:
        warn(
            f"Stations in {station.source} with more than one place: {listed(moved, 5)}. Each "
            "place counts as a station of its own. If they did not move, correct their coordinates."
        )


def _measured(
    column: Column, table: Table, options: ReadOptions, sieve: Sieve, cause: str
) -> Floats:
    numbers = read_measurements(column, table, options)
    sieve.drop(numbers.named, f"'{column.name}' named by --nodata")
    sieve.drop(np.isnan(numbers.values), cause)
    return numbers.values


def _weights(column: Column, table: Table, options: ReadOptions, sieve: Sieve) -> Floats:
    weights = _measured(column, table, options, sieve, "no weight")
    if (weights < 0).any():
        raise InputError(
            f"The weight {column.cite(int(np.argmax(weights < 0)))} is negative. "
            "Weights must be zero or more."
        )
    sieve.drop(weights == 0, "a weight of zero")
    return weights


def _covariate(column: Column, table: Table, options: ReadOptions, sieve: Sieve) -> Floats | Texts:
    cause = f"no '{column.name}'"
    if is_numeric(column):
        return _measured(column, table, options, sieve, cause)
    texts = categories(column, options)
    sieve.drop(texts == "", cause)
    return texts


def _times(
    columns: Sequence[Column], site: Ints, table: Table, options: ReadOptions, sieve: Sieve
) -> tuple[Floats, TimeKind]:
    if not columns:
        return np.zeros(len(table)), "none"
    column = roles.joined_time(columns)
    times = read_times(column, table, options)
    if times.clock == "none":
        note(f"The column '{column.name}' is empty, so {table.name} gives one map.")
        return np.zeros(len(table)), "none"
    if (times.unreadable & sieve.kept).any():
        raise unreadable_time(
            column, Times(times.values, times.clock, times.unreadable & sieve.kept)
        )
    t = times.values
    if times.repeated is not None:
        # The order of the rows tells the two apart, and a logger may list the newest first.
        way = -1 if np.nansum(np.sign(np.diff(t))) < 0 else 1
        t = np.where(seen_before(site[::way], t[::way])[::way], times.repeated, t)
    sieve.drop(np.isnan(t), "no time")
    if times.clock == "date" and not options.as_is:
        stray = stray_dates(np.where(sieve.kept, t, np.nan))
        advice = f"Is {column.cite(int(np.argmax(stray)))} mistyped? --as-is keeps it."
        sieve.drop(stray, "a date far from all others", advice)
    return t, times.clock
