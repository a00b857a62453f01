"""One date as a person wrote it, with each way in which it can be read."""

from __future__ import annotations

import calendar
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

from .names import words

ORDERS = ("dmy", "mdy", "ymd")
_LONGEST = 100  # characters. The patterns take quadratic time on long texts

_MONTHS = (
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz mrz marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
)
_FILLER = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|of|de|at)\b"
    r"|(?<=\d)(?:st|nd|rd|th|er)\b",
    re.IGNORECASE,
)
# Hours east of UTC. CST, IST, BST and the like mean different zones in different countries.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1}
_ZONES |= {"mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "pst": -8, "pdt": -7, "jst": 9}
_CLOCK = re.compile(
    r"(?:(?<=\d)t|[\s,_]+)(?P<hour>\d\d?)"
    r"(?:[:h.]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    rf"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>{'|'.join(_ZONES)})?"
    r"\s*(?:(?P<sign>[+-])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?$"
)


@dataclass(frozen=True)
class WrittenDate:
    readings: dict[str, datetime]  # by order of day, month and year; empty if it is no date
    short_year: bool = False


def read_date(text: str) -> WrittenDate:
    if len(text.strip()) > _LONGEST:
        return WrittenDate({})
    text = _FILLER.sub(" ", text.strip().lower()).strip(" ,'")
    clock = _CLOCK.search(text)
    if clock:
        day = _read_day(text[: clock.start()], whole=True)
        if day.readings:
            try:
                moments = {order: _at(start, clock) for order, start in day.readings.items()}
            except (ValueError, OverflowError):
                moments = {}
            return WrittenDate(moments, day.short_year)
    return WrittenDate({}) if ":" in text else _read_day(text, whole=False)


def month_number(name: str) -> int | None:
    """The month that a name, or at least three letters of one, stands for."""
    start = "".join(words(name))
    months = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if len(start) >= 3 and any(name.startswith(start) for name in names.split())
    ]
    return months[0] if len(months) == 1 else None


def day_of_year(year: int, day: int) -> datetime:
    if not 1 <= day <= 365 + calendar.isleap(year):
        raise ValueError(f"{year} has no day {day}")
    return datetime(year, 1, 1) + timedelta(days=day - 1)


def compact_date(digits: str) -> datetime | None:
    """2016, 201601, 2016017, 20160117, and the last followed by hours, minutes and seconds."""
    if len(digits) not in (4, 6, 7, 8, 10, 12, 14) or not 1500 <= int(digits[:4]) <= 2200:
        return None
    try:
        if len(digits) == 7:
            return day_of_year(int(digits[:4]), int(digits[4:]))
        full = digits + "00000101000000"[len(digits) :]
        month, day, hour, minute, second = (int(full[i : i + 2]) for i in range(4, 14, 2))
        return datetime(int(full[:4]), month, day, hour, minute, second)
    except ValueError:
        return None


def _read_day(text: str, *, whole: bool) -> WrittenDate:
    """A date without a time of day. Unless it must be `whole`, a month or a year will do."""
    parts = re.findall(r"[0-9]+|[^\W\d_]+", re.sub("[年月日]", " ", text))
    if not parts or re.search(r"^-|[^\w\s/.,'–-]", text) or max(map(len, parts)) > 14:
        return WrittenDate({})
    shape = "".join("M" if not p.isdecimal() else "n" if len(p) < 3 else str(len(p)) for p in parts)
    numbers = [int(part) if part.isdecimal() else month_number(part) or 0 for part in parts]
    moment = None
    if len(parts) == 1 and parts[0].isdecimal() and (not whole or shape in "78"):
        moment = compact_date(parts[0])
    elif shape == "43" and numbers[0] >= 1 and 1 <= numbers[1] <= 365 + calendar.isleap(numbers[0]):
        moment = day_of_year(*numbers)
    elif shape == "4Mn" and parts[1] == "w":
        with suppress(ValueError):
            moment = datetime.fromisocalendar(numbers[0], numbers[2], 1)
    if moment is not None:
        return WrittenDate(dict.fromkeys(ORDERS, moment))

    layouts = _LAYOUTS.get(shape, {})
    readings = {}
    for order, layout in layouts.items():
        field = dict(zip(layout, numbers))
        year = field["y"] if "4" in shape else 1950 + (field["y"] - 50) % 100
        if "d" in field or not whole:
            try:
                readings[order] = datetime(year, field["m"], field.get("d", 1))
            except ValueError:
                continue
    return WrittenDate(readings, "4" not in shape)


# Shape (n: one or two digits, 4: four, M: a name) -> what its parts are in a column of each order.
_LAYOUTS = {
    "4nn": dict.fromkeys(ORDERS, "ymd"),
    "4Mn": dict.fromkeys(ORDERS, "ymd"),
    "nM4": dict.fromkeys(ORDERS, "dmy"),
    "Mn4": dict.fromkeys(ORDERS, "mdy"),
    "Mnn": dict.fromkeys(ORDERS, "mdy"),
    "4n": dict.fromkeys(ORDERS, "ym"),
    "4M": dict.fromkeys(ORDERS, "ym"),
    "n4": dict.fromkeys(ORDERS, "my"),
    "M4": dict.fromkeys(ORDERS, "my"),
    "nn4": {"dmy": "dmy", "mdy": "mdy"},
    "nnn": {"dmy": "dmy", "mdy": "mdy", "ymd": "ymd"},
    "nMn": {"dmy": "dmy", "mdy": "dmy", "ymd": "ymd"},
}


def _at(day: datetime, clock: re.Match[str]) -> datetime:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if clock["half"]:
        if hour > 12:
            raise ValueError("no hour of a half day")
        hour = hour % 12 + 12 * (clock["half"] == "p")
    since_midnight = timedelta(hours=hour, minutes=minute, seconds=second)
    if minute > 59 or second >= 61 or since_midnight > timedelta(days=1):
        raise ValueError("no time of day")
    if not clock["zone"] and not clock["sign"]:
        return day + since_midnight
    offset = timedelta(hours=int(clock["zone_hours"] or 0), minutes=int(clock["zone_minutes"] or 0))
    offset = timedelta(hours=_ZONES.get(clock["zone"], 0)) + (
        -offset if clock["sign"] == "-" else offset
    )
    return (day + since_midnight).replace(tzinfo=timezone(offset))
