"""Which column is which: as the user said, or as is evident from names and contents."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...arrays import Ints
from ...errors import InputError
from ...feedback import note
from ..datasets import ColumnNames
from ..gis import Features
from . import names
from .names import Spellings
from .numbers import is_number, is_numeric, readings
from .options import ReadOptions, is_none
from .table import FILE, Cell, Column, Table, as_text, is_missing, listed
from .times import is_date
from .written_dates import month_number, read_date


def guess_columns(features: Features) -> ColumnNames:
    """The columns that a run would choose, as far as they are evident. A few rows are enough."""
    table = Table.from_features(features)
    table = replace(table, columns=[c for c in table.columns if c.name != "system:index"])
    found = ColumnNames()
    if table.geometries is None:
        with suppress(InputError):
            x, y = place_columns(table, None, None)
            found = ColumnNames(x.name, y.name)
    with suppress(InputError):
        found = replace(found, time=tuple(c.name for c in time_columns(table, None)))
    station = station_column(table, None)
    with suppress(InputError):
        taken = [found.x or "", found.y or "", *found.time]
        found = replace(found, value=value_column(table, None, taken).name)
    return replace(found, station=station.name if station else None)


def with_known_roles(options: ReadOptions, table: Table) -> ReadOptions:
    """The options, completed by what the table's layout tells of its columns."""
    known = table.roles
    return replace(
        options,
        x=options.x or known.x,
        y=options.y or known.y,
        time=options.time or ",".join(known.time) or None,
        value=known.value or options.value,
        station=known.station
        if not is_none(options.station) and known.station
        else options.station,
    )


def place_columns(
    table: Table, x: str | None, y: str | None, *, projected: bool = False
) -> tuple[Column, Column]:
    """Of a table that has both degrees and eastings, `projected` asks for the eastings."""
    if x and x == y:
        raise InputError(f"--x and --y both name '{x}'. Give each its own column.")
    pairs = [(names.LONGITUDE, names.LATITUDE), (names.EASTING, names.NORTHING)]
    if projected or (x and names.EASTING.match(x)) or (y and names.NORTHING.match(y)):
        pairs.reverse()
    for across, up in pairs:
        xs = [x] if x else across.among(table.header)
        ys = [y] if y else up.among(table.header)
        if xs and ys and xs != ys:
            first = _only(xs, table, "x coordinate", "--x")
            return first, _only(ys, table, "y coordinate", "--y")
    raise InputError(
        f"{table.name} has no columns called lon and lat, or x and y. "
        f"Name its coordinates with --x and --y, from {listed(table.header, 30)}. If it only "
        "names its stations, give a table or layer of their places with --station-list."
    )


def time_columns(table: Table, given: str | None, taken: Sequence[str] = ()) -> list[Column]:
    """No column, one, or several that make one time, the largest unit first."""
    if is_none(given):
        return []
    if given is not None:
        parts = [given] if table.find(given) else given.split(",")
        return [table.column(part, "--time") for part in parts]
    free = [column for column in table.columns if column.name not in taken and column.sample()]

    def called(spellings: Spellings) -> list[Column]:
        found = spellings.among([column.name for column in free])
        return [column for column in free if column.name in found]

    hours = [column for column in called(names.TIME_OF_DAY) if _is_time_of_day(column)]
    named = [column for column in called(names.DATE) if column not in hours]
    dated = [column for column in free if _holds_dates(column)]
    dates = [column for column in named if column in dated] or dated
    year, month, day = called(names.YEAR), called(names.MONTH), called(names.DAY)
    # With no day to belong to, a column of numbers that is called time is the time itself.
    counted = [c for c in hours if names.words(c.name) == ("time",) and is_numeric(c)]
    if not dates and len(year) == 1:
        days = month[:1] + day[:1] if month else (called(names.DAY_OF_YEAR) or day)[:1]
        if not days and len(weeks := called(names.WEEK)) == 1:
            return year + weeks
        whole = len(days) == 2 or (days and not month)
        if whole or (not counted and (days or not named)):
            return year + days + (hours[:1] + called(names.MINUTE)[:1] if whole and hours else [])
    # 'T' is a temperature and 'data' are values, unless another column is the value.
    valued = bool(names.VALUE.among(table.header))
    sure = [column for column in named if column.name not in ("T", "data", "Data")]
    days = day or called(names.DAY_OF_YEAR)
    counts = (days + hours if days else counted) or month or called(names.STEP) or hours
    found = dates or sure or counts or [c for c in named if c.name == "T" and valued]
    if not found:
        return []
    column = _only([column.name for column in found], table, "time", "--time")
    if hours and column not in hours and (dates or sure) and not _has_clock(column):
        own = set(names.words(column.name))
        hours.sort(key=lambda hour: -len(own & set(names.words(hour.name))))
        return [column, hours[0], *called(names.MINUTE)[:1]]
    return [column]


def with_hours(time: list[Column], site: Ints, table: Table, taken: Sequence[str]) -> list[Column]:
    """The columns of a day, and that of its hours if it tells the rows of one day apart."""
    if (
        not time
        or len(time) > 3
        or any(_has_clock(c) or names.HOUR.match(c.name) for c in time[1:])
    ):
        return time
    hours = [
        column
        for column in table.columns
        if column.name not in taken and column not in time and 1 < len(column.cells) <= 86_400
        if column.sample() and _is_time_of_day(column)
        if names.HOUR.match(column.name)
        or names.TIME_OF_DAY.match(column.name)
        or _has_clock(column)
    ]
    whole = len(time) == 3 or (len(time) == 1 and all(map(_is_day, time[0].sample(20))))
    if not hours or not whole:
        return time
    own = set(names.words(time[0].name))  # 'Date GMT' goes with 'Time GMT'
    hour = max(hours, key=lambda column: len(own & set(names.words(column.name))))
    days = np.column_stack([site, *(column.index for column in time)])
    if len(np.unique(np.column_stack([days, hour.index]), axis=0)) < 1.5 * len(
        np.unique(days, axis=0)
    ):
        return time
    note(f"The hours of {table.name} are read from '{hour.name}'. --as-is keeps to whole days.")
    minutes = [c for c in table.columns if names.MINUTE.match(c.name) and not _has_clock(hour)]
    return [*time, hour, *minutes[:1]]


def joined_time(columns: Sequence[Column]) -> Column:
    """One column of times from a date and a time of day, or from year, month, day and so on."""
    if len(columns) == 1:
        return columns[0]
    index = np.zeros_like(columns[0].index)
    for column in columns:
        key = index * len(column.cells) + column.index
        _, rows, index = np.unique(key, return_index=True, return_inverse=True)
    apart = all(len(_part(cell)) <= 4 for cell in columns[0].sample())
    by_day = apart and (
        names.DAY_OF_YEAR.match(columns[1].name) or names.DAY.match(columns[1].name)
    )
    size = 1 if not apart else 2 if by_day else 3

    def joined(cells: list[Cell]) -> str | None:
        if any(map(is_missing, cells)):
            return None
        day, clock = [_part(c) for c in cells[:size]], [_part(c) for c in cells[size:]]
        if apart and names.WEEK.match(columns[1].name):
            day[1] = f"W{day[1]}"
        elif by_day:
            day[1] = day[1].zfill(3)
        if len(clock) == 1 and clock[0].isdecimal() and military:
            clock = [clock[0].zfill(4)]
        elif len(clock) == 1 and clock[0].isdecimal():
            clock.append("0")
        text = "-".join(day).removesuffix("T00:00:00")
        return f"{text} {':'.join(part.zfill(2) for part in clock)}".strip()

    military = any(readings(cell)[0] > 24 for cell in columns[-1].cells)  # 1430 for 14:30
    cells = [joined([c.cells[c.index[row]] for c in columns]) for row in rows]
    name = ",".join(column.name for column in columns)
    return Column(name, cells, index, columns[0].lines, columns[0].source)


def station_column(table: Table, given: str | None, taken: Sequence[str] = ()) -> Column | None:
    if given is not None:
        return None if is_none(given) else table.column(given, "--station")
    found = names.STATION.among([name for name in table.header if name not in taken])
    columns = [column for column in table.columns if column.name in found and column.sample()]
    return max(columns, key=lambda column: len(column.cells), default=None)


def value_column(table: Table, given: str | None, taken: Sequence[str]) -> Column:
    if given is not None:
        return table.column(given, "--value")
    taken = [*taken, FILE] if table.files else taken
    free = [column for column in table.columns if column.name not in taken]
    numeric = [column.name for column in free if column.name and _may_be_measured(column)]
    plain = Spellings(names.VALUE.whole).among([column.name for column in free])
    found = plain or numeric
    shapes = (table.geometries or ())[:1000]
    if len({g.z for g in shapes if g is not None and g.geom_type == "Point" and g.has_z}) > 1:
        if not plain and all(_is_serial(table.column(name, "--value")) for name in found):
            raise InputError(
                f"The points of {table.name} have a Z, but no column that looks measured. Map "
                f"their Z with --value Z, or name one of {listed(table.header, 30)}."
            )
        note(f"The points of {table.name} also have a Z, which --value Z maps.")
    if not found:
        raise InputError(
            f"{table.name} has no column of numbers to map. Name it with --value, from "
            f"{listed(table.header, 30)}. If it lists stations, give their measurements as the "
            "data, and this as --station-list."
        )
    return _only(found, table, "value", "--value")


def claimed(table: Table, options: ReadOptions) -> list[str]:
    """The columns to which the user gave a role, which are then no guess for another."""
    given = [options.value, options.x, options.y, options.station, options.weights]
    found = (table.find(name) for name in [*given, *options.covariates] if name)
    return [column.name for column in found if column]


_NO_VALUE = (
    names.ROW_NUMBER,
    names.STATION,
    *(
        Spellings(spellings.whole)
        for spellings in (names.LONGITUDE, names.LATITUDE, names.EASTING, names.NORTHING)
    ),
    Spellings("year month day doy hour minute"),
)


def _may_be_measured(column: Column) -> bool:
    """One number is enough, or a column of mostly 'ND' would lose to the altitude beside it."""
    numbers = is_numeric(column) or any(map(is_number, column.sample()))
    return numbers and not any(spellings.match(column.name) for spellings in _NO_VALUE)


def _is_serial(column: Column) -> bool:
    numbers = np.sort([readings(cell)[0] for cell in column.cells])
    return len(numbers) == len(column.index) and bool(np.median(np.diff(numbers)) == 1)


def _only(found: Sequence[str], table: Table, role: str, flag: str) -> Column:
    if len(set(found)) > 1:
        raise InputError(
            f"The {role} in {table.name} could be any of {listed(found)}. Choose with {flag}."
        )
    return table.column(found[0], flag)


def _holds_dates(column: Column) -> bool:
    sample = column.sample(20)
    return 2 * sum(map(is_date, sample)) > len(sample)


def _is_day(cell: Cell) -> bool:
    moments = read_date(as_text(cell)).readings.values()
    return len(as_text(cell)) > 7 and any(not (m.hour or m.minute or m.second) for m in moments)


def _is_time_of_day(column: Column) -> bool:
    return not _holds_dates(column) and all(
        ":" in as_text(cell) or 0 <= readings(cell)[0] <= 2400 for cell in column.sample(20)
    )


def _has_clock(column: Column) -> bool:
    return any(":" in as_text(cell).removesuffix("T00:00:00") for cell in column.sample())


def _part(cell: Cell) -> str:
    text = as_text(cell).strip()
    if is_number(cell):
        return text.removesuffix(".0")
    return str(month_number(text) or text)
