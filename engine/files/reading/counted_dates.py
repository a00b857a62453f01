"""Dates that are written as bare numbers: years, 20200131, serial numbers and Unix seconds."""

from __future__ import annotations

import calendar
import math
from collections.abc import Sequence
from datetime import date, datetime, tzinfo

import numpy as np

from ...arrays import Floats
from ...feedback import note, warn
from ..datasets import Clock
from ..dates import from_datetime, label_times
from .names import YEAR, words
from .table import Column
from .written_dates import compact_date

_SERIAL_1970 = 25_569  # a spreadsheet's number for 1970-01-01
SERIALS = (18_264, 54_789)  # 1950 to 2050
FIRST, LAST = from_datetime(date(1, 1, 3)), from_datetime(date(9999, 12, 29))


def counted_days(
    numbers: Floats, column: Column, style: str | None, clock: Clock | None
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
                return to_days(dates, None, 0)
        if mostly(*SERIALS) or (dated and mostly(3000, 80_000)):
            style = "excel"
        elif mostly(3e8, 4e9):
            style = "unix"
        elif mostly(3e11, 4e12):
            style, numbers = "unix", numbers / 1000
        else:
            # 200105 is a date, but in an order that only the user knows.
            undecided = clock == "date" or (dated and mostly(10_000, math.inf))
            return np.full(len(numbers), np.nan) if undecided else None
        days = numbers - _SERIAL_1970 if style == "excel" else numbers / 86_400
        first = int(np.argmax((days > FIRST) & (days < LAST)))
        warn(
            f"{column.cite_cell(first)} is read as {label_times([days[first]], 'date')[0]} "
            f"(--date-format {style}). If the times are no dates, use --date-format number."
        )
    return numbers / 86_400 if style == "unix" else from_serial(numbers)


def from_serial(numbers: Floats) -> Floats:
    # Ten decimals of a day fall a few microseconds short of the hour that they mean.
    return np.round((numbers - _SERIAL_1970) * 86_400) / 86_400


def _years(numbers: Floats, name: str) -> Floats:
    """2016.01 to 2016.12 are months. Other decimals are parts of a year."""
    known = numbers[np.isfinite(numbers)]
    if np.isin(np.round(known % 1 * 100, 6), range(1, 13)).all():
        note(f"The numbers in '{name}' are read as year.month.")
        return to_days(
            [compact_date(f"{100 * n:.0f}") if n > 0 else None for n in numbers], None, 0
        )
    note(f"The numbers in '{name}' are read as years.")
    return np.array([_year_start(year) for year in numbers])


def _year_start(year: float) -> float:
    """The moment of a year with decimals."""
    if not 1 <= year < 9999:
        return math.nan
    return from_datetime(date(int(year), 1, 1)) + year % 1 * (365 + calendar.isleap(int(year)))


def to_days(moments: Sequence[datetime | None], zone: tzinfo | None, fold: int) -> Floats:
    local = (m if not m or m.tzinfo else m.replace(tzinfo=zone, fold=fold) for m in moments)
    days = np.array([from_datetime(moment) if moment else np.nan for moment in local])
    return np.where((days > FIRST) & (days < LAST), days, np.nan)
