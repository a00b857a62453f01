"""A column of times. How they are written is decided for the column as a whole."""

from __future__ import annotations

import calendar
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from ...arrays import Floats, Mask
from ...errors import InputError
from ...feedback import note, raise_if_cancelled, warn
from ..datasets import TimeKind
from ..dates import from_datetime, from_datetime64, label_times, to_datetime
from .names import YEAR, words
from .numbers import (
    Nodata,
    check_sentinels,
    for_places_and_times,
    is_number,
    read_numbers,
    readings,
)
from .options import ReadOptions
from .table import Cell, Column, Table, as_text, is_missing
from .written_dates import ORDERS, WrittenDate, compact_date, read_date

_SERIAL_1970 = 25_569  # a spreadsheet's number for 1970-01-01
_DAYS_TO_1904 = 1462  # from which old workbooks of the Mac count
_SERIALS = (18_264, 54_789)  # 1950 to 2050
_FIRST, _LAST = from_datetime(date(1, 1, 3)), from_datetime(date(9999, 12, 29))
_ISO = r"[12][0-9]{3}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?)?"
_COUNTS = ("excel", "unix", "number")


@dataclass(frozen=True)
class Times:
    values: Floats  # NaN where there is none
    clock: TimeKind
    unreadable: Mask
    # The other moment that a local time may mean, in the hour that the clocks repeat.
    repeated: Floats | None = None


def read_times(
    column: Column, table: Table, options: ReadOptions, clock: TimeKind | None = None
) -> Times:
    """`clock` is the kind of time that the column must hold, if that is known."""
    style = _style(options.date_format, clock)
    if style is None and options.timezone is None and (iso := _iso_days(column)) is not None:
        return Times(iso[column.index], "date", np.zeros(len(column.index), bool))
    options = for_places_and_times(options)
    nodata = Nodata(options.nodata)
    present = np.array([not is_missing(c) and not nodata.names(c) for c in column.cells], bool)
    written = [cell for cell, there in zip(column.cells, present) if there]
    if not written:
        return Times(np.full(len(column.index), np.nan), "none", present[column.index])

    moments: list[datetime | None] | None = None
    epoch = _SERIAL_1970 - _DAYS_TO_1904 * table.from_1904
    sample = written[:: 1 + len(written) // 1000]
    if style in _COUNTS or (style is None and 2 * sum(map(is_number, sample)) > len(sample)):
        numbers = np.empty(len(column.cells))
        numbers[column.index] = read_numbers(column, table, options).values
        days = None if style == "number" else _counted_days(numbers, column, style, clock, epoch)
        if days is None:
            if clock is None:
                check_sentinels(np.minimum(numbers, 0)[column.index], column, options)
            unreadable = present & np.isnan(numbers)
            return Times(numbers[column.index], "number", unreadable[column.index])
        moments = [to_datetime(t) if _FIRST < t < _LAST else None for t in days]
    if moments is None or not all(m for m, there in zip(moments, present) if there):
        texts = _written_moments(column, present, None if style in _COUNTS else style, epoch)
        moments = [a or b for a, b in zip(moments, texts)] if moments else texts

    zone = None if style == "unix" else _zone(options.timezone)
    if zone is None and len({moment.tzinfo is None for moment in moments if moment}) > 1:
        warn(
            f"Only some times in '{column.name}' state their zone. The others count as UTC, "
            "unless --timezone names theirs."
        )
    first, second = (_to_days(moments, zone, fold)[column.index] for fold in (0, 1))
    unreadable = present[column.index] & np.isnan(first)
    return Times(first, "date", unreadable, second if (second > first).any() else None)


def refuse_unreadable(column: Column, clock: TimeKind, rows: Mask) -> None:
    if rows.any():
        kind = "a number, as the other times are" if clock == "number" else "a date"
        raise InputError(
            f"{column.cite(int(np.argmax(rows)))} cannot be read as {kind} (rows like it: "
            f"{rows.sum():,}). Write it as 2020-01-31 or 2020-01-31 14:00, "
            "or give its pattern with --date-format, such as %d/%m/%Y."
        )


def is_date(cell: Cell) -> bool:
    """Whether a cell is a date, and could not be taken for a number."""
    if isinstance(cell, str):
        return not is_number(cell) and bool(read_date(cell).readings)
    return isinstance(cell, date)


def _counted_days(
    numbers: Floats, column: Column, style: str | None, clock: TimeKind | None, epoch: int
) -> Floats | None:
    """The dates that numbers stand for, or None if they are just numbers."""
    known = numbers[np.isfinite(numbers)]

    def mostly(low: float, high: float) -> bool:
        """A few slips must not turn a column of dates into one of plain numbers."""
        return bool(np.mean((low <= known) & (known <= high)) > 0.75)

    if style is None and known.size:
        dated = clock == "date" or YEAR.match(column.name) or "date" in words(column.name)
        whole = not (known % 1).any()
        if mostly(1000, 2500) if dated else whole and mostly(1800, 2100):
            return _years(numbers, column.name)
        if whole and mostly(150_001, 22_001_231_235_959):
            dates = [compact_date(f"{n:.0f}") if n > 9999 else None for n in numbers]
            if sum(day is not None for day in dates) > 0.75 * known.size:
                return _to_days(dates, None, 0)
        if mostly(*_SERIALS) or (dated and mostly(3000, 80_000)):
            style = "excel"
        elif mostly(3e8, 4e9):
            style = "unix"
        elif mostly(3e11, 4e12):
            style, numbers = "unix", numbers / 1000
        else:
            # 200105 is a date, but in an order that only the user knows.
            undecided = clock == "date" or (dated and mostly(10_000, math.inf))
            return np.full(len(numbers), np.nan) if undecided else None
        days = numbers - epoch if style == "excel" else numbers / 86_400
        first = int(np.argmax((days > _FIRST) & (days < _LAST)))
        warn(
            f"{column.cite_cell(first)} is read as {label_times([days[first]], 'date')[0]} "
            f"(--date-format {style}). If the times are no dates, use --date-format number."
        )
    return numbers / 86_400 if style == "unix" else _from_serial(numbers, epoch)


def _from_serial(numbers: Floats, epoch: int) -> Floats:
    # Ten decimals of a day fall a few microseconds short of the hour that they mean.
    return np.round((numbers - epoch) * 86_400) / 86_400


def _years(numbers: Floats, name: str) -> Floats:
    """2016.01 to 2016.12 are months. Other decimals are parts of a year."""
    known = numbers[np.isfinite(numbers)]
    if np.isin(np.round(known % 1 * 100, 6), range(1, 13)).all():
        note(f"The numbers in '{name}' are read as year.month.")
        return _to_days(
            [compact_date(f"{100 * n:.0f}") if n > 0 else None for n in numbers], None, 0
        )
    note(f"The numbers in '{name}' are read as years.")
    return np.array([_year_start(year) for year in numbers])


def _year_start(year: float) -> float:
    """The moment of a year with decimals."""
    if not 1 <= year < 9999:
        return math.nan
    return from_datetime(date(int(year), 1, 1)) + year % 1 * (365 + calendar.isleap(int(year)))


def _to_days(moments: Sequence[datetime | None], zone: tzinfo | None, fold: int) -> Floats:
    local = (m if not m or m.tzinfo else m.replace(tzinfo=zone, fold=fold) for m in moments)
    days = np.array([from_datetime(moment) if moment else np.nan for moment in local])
    return np.where((days > _FIRST) & (days < _LAST), days, np.nan)


def _iso_days(column: Column) -> Floats | None:
    """The quick way, for a column that holds nothing but ISO dates in one zone."""
    texts = [as_text(cell) or "NaT" for cell in column.cells]
    zone = "Z" if any(text.endswith("Z") for text in texts[:2]) else ""
    if set(texts) <= {"NaT"} or not all(map(re.compile(f"{_ISO}{zone}|NaT").fullmatch, texts)):
        return None
    try:
        return from_datetime64([text.removesuffix("Z") for text in texts])
    except ValueError:
        return None


def _style(date_format: str | None, clock: TimeKind | None) -> str | None:
    if clock == "number":
        return "number"
    if date_format is None or "%" in date_format:
        return date_format
    style = date_format.strip().lower()
    if style in (*ORDERS, *_COUNTS):
        return style
    # DD/MM/YYYY, as spreadsheets put it
    order = "".join(dict.fromkeys(c for c in style if c in "dmy"))
    if order in ORDERS and not set(style) - set("dmyhs:/.- "):
        return order
    raise InputError(
        f"--date-format '{date_format}' is not known. Give dmy, mdy, ymd, excel, unix, number "
        "or a pattern such as %d/%m/%Y."
    )


def _written_moments(
    column: Column, present: Mask, style: str | None, epoch: int
) -> list[datetime | None]:
    serials = epoch if any(map(is_date, column.sample())) else None
    dates = []
    for cell, there in zip(column.cells, present):
        raise_if_cancelled()
        dates.append(_written(cell, style, serials) if there else WrittenDate({}))
    order = style if style in ORDERS else _order(dates, column)
    if any(day.short_year and day.readings for day in dates):
        note(f"The two-digit years in '{column.name}' are read as 1950 to 2049.")
    return [day.readings.get(order) for day in dates]


def _written(cell: Cell, style: str | None, epoch: int | None = None) -> WrittenDate:
    """With the serial number of 1970 as the `epoch`, a number may be a spreadsheet's date."""
    if isinstance(cell, date):
        moment = cell if isinstance(cell, datetime) else datetime(cell.year, cell.month, cell.day)
        return WrittenDate(dict.fromkeys(ORDERS, moment))
    text = as_text(cell).strip()
    if style is not None and "%" in style:
        try:
            return WrittenDate(dict.fromkeys(ORDERS, datetime.strptime(text, style)))
        except (ValueError, re.error):
            return WrittenDate({})
    number = readings(cell)[0]
    if epoch and _SERIALS[0] <= number <= _SERIALS[1]:  # a cell that lost its date format
        return _written(to_datetime(float(_from_serial(np.array(number), epoch))), style)
    if style in ORDERS and text.isdecimal() and 5 <= len(text) <= 8:
        text = text.zfill(len(text) + len(text) % 2)  # a spreadsheet drops the leading zero
        year = len(text) - 4
        a, b = (year, year + 2) if style == "ymd" else (2, 4)
        text = f"{text[:a]}-{text[a:b]}-{text[b:]}"
    return read_date(text)


def _order(dates: Sequence[WrittenDate], column: Column) -> str:
    """The one order of day, month and year that fits every date."""
    legible = {i: day.readings for i, day in enumerate(dates) if day.readings}
    fitting = [order for order in ORDERS if all(order in day for day in legible.values())]
    if not legible:
        return ORDERS[0]
    if not fitting:
        one, other = (next(i for i in legible if o not in legible[i]) for o in ("mdy", "dmy"))
        raise InputError(
            f"{column.cite_cell(one)} and {column.cite_cell(other)} put day and month in "
            "different orders. Write all dates in one way, best as 2020-01-31."
        )
    days = {order: _to_days([day[order] for day in legible.values()], None, 0) for order in fitting}
    # 15/01/20 could be in 2015, but people rarely mean that unless it draws the dates together.
    if len(fitting) > 1 and "ymd" in fitting and np.ptp(days["ymd"]) >= np.ptp(days[fitting[0]]):
        fitting.remove("ymd")
    for rival in fitting[1:]:
        differing = np.flatnonzero(days[rival] != days[fitting[0]])
        if differing.size:
            cell = list(legible)[differing[0]]
            choices = (
                f"{legible[cell][order].date()} (--date-format {order})"
                for order in (fitting[0], rival)
            )
            raise InputError(f"{column.cite_cell(cell)} may be {' or '.join(choices)}. Say which.")
    return fitting[0]


def _zone(name: str | None) -> tzinfo | None:
    if name is None:
        return None
    offset = read_date(f"2000-01-01 00:00 {name}").readings.get("ymd")
    if offset and offset.tzinfo and re.search(r"\d|^utc$", name, re.IGNORECASE):
        return offset.tzinfo
    try:
        return ZoneInfo(name.strip())
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"The time zone '{name}' is not known here. "
            "Give --timezone a name such as Europe/Rome, or an offset such as +01:00."
        ) from None
