"""Times as NetCDF files count them: 'days since 1970-01-01', in one of several calendars."""

from __future__ import annotations

import calendar
import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...feedback import note
from ..dates import MONTHS, SECONDS, from_datetime, months_after

_UNITS = re.compile(
    r"\s*([a-z]+?)s?\s+since\s+(\d{1,4})(?:-(\d\d?)(?:-(\d\d?))?)?"
    r"(?:[t\s]+(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?"
    r"\s*(?:z|utc|gmt)?\s*(?:([+-]?)(\d\d?):?(\d\d)?)?\s*"
)
_COMMON_YEAR = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_LEAP_YEAR = (31, 29, *_COMMON_YEAR[2:])
_MODEL_CALENDARS = {
    "360_day": (30,) * 12,
    "noleap": _COMMON_YEAR,
    "no_leap": _COMMON_YEAR,
    "365_day": _COMMON_YEAR,
    "all_leap": _LEAP_YEAR,
    "366_day": _LEAP_YEAR,
}


def decode_times(counts: Floats, units: str, calendar_name: str) -> Floats:
    """Days since 1970 in the real calendar."""
    found = _UNITS.fullmatch(units.lower())
    kind = calendar_name.strip().lower() or "standard"
    known = kind in (*_MODEL_CALENDARS, "standard", "gregorian", "proleptic_gregorian", "julian")
    try:
        if not found or not known:
            raise ValueError
        return _decoded(counts, found, kind)
    except (ValueError, LookupError, OverflowError):
        raise InputError(
            f"Times in '{units}' of the {kind} calendar cannot be read. "
            "Give the dates with --first-date and --date-step."
        ) from None


def real_dates(moments: Sequence[tuple[int, int, float]], calendar_name: str) -> Floats:
    """Real dates for a model's (year, month, days into the month).

    Dates stay as they are, unless one is a day such as 30 February. Then the model's year is
    stretched over the real one, which keeps the steps even.
    """
    if all(day < calendar.monthrange(year, month)[1] for year, month, day in moments):
        return np.array([from_datetime(date(year, month, 1)) + day for year, month, day in moments])
    note(f"Each year of the {calendar_name} calendar is spread evenly over the real year.")
    starts = np.cumsum([0, *_MODEL_CALENDARS[calendar_name]])
    return np.array(
        [
            from_datetime(date(year, 1, 1))
            + (starts[month - 1] + day) / starts[-1] * (365 + calendar.isleap(year))
            for year, month, day in moments
        ]
    )


def _decoded(counts: Floats, units: re.Match[str], kind: str) -> Floats:
    year, month, day = (int(units[i] or 1) for i in (2, 3, 4))
    hour, minute, second, zone_hour, zone_minute = (float(units[i] or 0) for i in (5, 6, 7, 9, 10))
    zone = (60 * zone_hour + zone_minute) * (-1 if units[8] == "-" else 1)
    clock = (3600 * hour + 60 * (minute - zone) + second) / 86_400
    if units[1] in MONTHS:
        whole, part = np.divmod(counts * MONTHS[units[1]] + 1e-9, 1)
        first = from_datetime(date(year, month, day))
        start, end = (np.array([months_after(first, int(n) + k) for n in whole]) for k in (0, 1))
        return _checked(start + np.floor(part * (end - start)) + clock)
    days = counts * SECONDS[units[1]] / 86_400 + clock
    if kind in _MODEL_CALENDARS:
        starts = np.cumsum([0, *_MODEL_CALENDARS[kind]])
        years, into_year = np.divmod(starts[month - 1] + day - 1 + days, starts[-1])
        months = np.digitize(into_year, starts)
        moments = zip(years, months, into_year - starts[months - 1])
        return _checked(real_dates([(year + int(y), int(m), d) for y, m, d in moments], kind))
    origin = from_datetime(date(year, month, day))
    if kind == "julian" or (kind != "proleptic_gregorian" and (year, month, day) < (1582, 10, 15)):
        century = (year - (month < 3)) // 100
        origin += century - century // 4 - 2  # the leap days that only the Julian calendar has
    return _checked(origin + days)


def _checked(days: Floats) -> Floats:
    if not ((days >= from_datetime(date.min)) & (days < from_datetime(date.max))).all():
        raise ValueError
    return np.round(days * 86_400_000) / 86_400_000
