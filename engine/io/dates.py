"""Times as the engine counts them (see `TimeKind`), and as people write them.

The arithmetic never goes through the operating system, whose clock may begin in 1970.
"""

from __future__ import annotations

import calendar
import math
from collections.abc import Iterable
from datetime import date, datetime, timedelta, timezone

from ..errors import InputError
from ..observations import from_datetime64 as from_datetime64
from .datasets import TimeKind

_EPOCH = datetime(1970, 1, 1)
_DAY = timedelta(days=1)

# The units of time, in the singular.
SECONDS: dict[str, float] = {"week": 604_800, "day": 86_400, "d": 86_400, "hour": 3600, "hr": 3600}
SECONDS |= {"h": 3600, "minute": 60, "min": 60, "second": 1, "sec": 1, "s": 1}
SECONDS |= {"millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9}
MONTHS = {"month": 1, "year": 12}


def to_datetime(t: float) -> datetime:
    """The moment in UTC, without a zone. A float holds it to the millisecond in any year."""
    return _EPOCH + timedelta(milliseconds=round(float(t) * 86_400_000))


def from_datetime(moment: date) -> float:
    """Days since 1970. A date counts from its midnight, and a time without a zone is UTC."""
    if not isinstance(moment, datetime):
        return float(moment.toordinal() - _EPOCH.toordinal())
    epoch = _EPOCH if moment.utcoffset() is None else _EPOCH.replace(tzinfo=timezone.utc)
    return (moment - epoch) / _DAY


def months_after(t: float, months: int) -> float:
    """The same day and hour of a later month, or of its last day. Infinite after the year 9999."""
    moment = to_datetime(t)
    year, month = divmod(12 * moment.year + moment.month - 1 + months, 12)
    if year > 9999:
        return math.inf
    day = min(moment.day, calendar.monthrange(year, month + 1)[1])
    return from_datetime(moment.replace(year=year, month=month + 1, day=day))


def label_times(t: Iterable[float], clock: TimeKind) -> list[str]:
    """Names for times, all in the shortest form that loses nothing of any of them."""
    if clock == "none":
        return ["" for _ in t]
    if clock == "number":
        return [f"{time + 0.0:.15g}" for time in t]
    moments = [to_datetime(time) for time in t]
    if any(moment.microsecond for moment in moments):
        return [moment.isoformat(timespec="milliseconds") for moment in moments]
    if any(moment.hour or moment.minute or moment.second for moment in moments):
        return [moment.isoformat() for moment in moments]
    return [moment.date().isoformat() for moment in moments]


def parse_time(text: str, clock: TimeKind) -> float:
    """Read a time that was typed as an option: a number, or an ISO date or the start of one."""
    text = text.strip()
    if clock == "none":
        raise InputError(f"The data have no time, so '{text}' cannot apply. Leave it out.")
    if clock == "number":
        try:
            time = float(text)
        except ValueError:
            time = math.nan
        if not math.isfinite(time):
            raise InputError(f"'{text}' is not a number, as the data's times are. Give a number.")
        return time
    padded = text + {4: "-01-01", 7: "-01"}.get(len(text), "")
    try:
        return from_datetime(datetime.fromisoformat(padded.replace("Z", "+00:00")))
    except ValueError:
        raise InputError(
            f"'{text}' is not a date. Write it as 2020-01-31 or 2020-01-31T14:00."
        ) from None
