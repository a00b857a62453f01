"""The dates of bands and files, from what they are called or from a start and a step."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ..datasets import Clock
from ..dates import parse_time, to_datetime
from .cf_time import months_after
from .numbers import is_number
from .options import ReadOptions
from .table import Column, Table
from .times import read_times
from .written_dates import read_date

_YEAR = r"(?:1[6-9]|2[01])\d\d"
_CLOCK = r"(?:[T_ -]?(?P<h>[012]\d)[:_h.-]?(?P<m>[0-5]\d)(?:[:_.-]?(?P<s>[0-5]\d))?)"
# From the most telling to the least.
_PATTERNS = [
    re.compile(rf"(?<!\d){pattern}(?!\d)")
    for pattern in (
        rf"(?P<day>{_YEAR}(?P<dash>[-_. ]?)\d\d(?P=dash)\d\d){_CLOCK}",
        rf"(?P<day>{_YEAR}(?P<dash>[-_. ]?)\d\d(?P=dash)\d\d)[T_ -]?(?P<h>[012]\d)",
        rf"(?P<day>{_YEAR}(?:[-_. ]\d\d?[-_. ]\d\d?|\d{{4}}))",
        rf"(?P<day>\d\d?[-_. ]\d\d?[-_. ]{_YEAR})",
        rf"(?P<day>\d\d?[-_. ]?[A-Za-z]{{3,9}}[-_. ]?{_YEAR})",
        rf"(?P<day>{_YEAR}[-_. ]?[A-Za-z]{{3,9}}[-_. ]?\d\d?)",
        rf"(?P<day>{_YEAR}[-_.]?\d{{3}})",
        rf"(?P<day>{_YEAR}\d{{3}})(?P<h>[012]\d)(?P<m>[0-5]\d)(?P<s>[0-5]\d)",
        rf"(?P<day>{_YEAR}(?:[-_. ]\d\d?|\d\d))",
        rf"(?<![A-Za-z])(?P<day>[A-Za-z]{{3,9}}[-_. ]?{_YEAR})",
        rf"(?P<day>{_YEAR}[-_. ]?[A-Za-z]{{3,9}})",
        rf"(?P<day>\d\d[-_. ]{_YEAR})",
        rf"(?P<day>{_YEAR})",
    )
]
_DATE_TAGS = (
    "time date datetime timestamp acquisition_date acquisitiondate acquisitiondatetime "
    "date_acquired start_date start_time time_coverage_start rangebeginningdate system:time_start"
)
_STEP = re.compile(r"(\d+(?:\.\d+)?)?\s*([a-z]+?)s?")
_DAYS = {"second": 1 / 86_400, "minute": 1 / 1440, "min": 1 / 1440, "hour": 1 / 24, "h": 1 / 24}
_DAYS |= {"day": 1, "d": 1, "week": 7}
_MONTHS = {"month": 1, "year": 12}


def dates_in(
    labels: Sequence[str], source: str, options: ReadOptions
) -> tuple[Floats, Clock] | None:
    """The time in each label, if all have one."""
    if options.date_format and "%" in options.date_format:
        candidates = [[_by_pattern(label, options.date_format) for label in labels]]
    elif all(is_number(label) or read_date(label).readings for label in labels):
        candidates = [list(labels)]
    else:
        candidates = _candidates(labels)
    found = []
    for texts in candidates:
        lines = np.arange(1, len(labels) + 1)
        column = Column.of("name", texts, lines, source)
        times = read_times(column, Table(source, [column], lines), options)
        if np.isfinite(times.values).all():
            found.append((times.values, times.clock))
            if len(np.unique(times.values)) == len(labels):
                return found[-1]
    return found[0] if found else None


def has_date(label: str) -> bool:
    return any(_dates(label, pattern) for pattern in _PATTERNS)


def tagged_date(tags: Mapping[str, str]) -> str:
    """The date in a band's or file's metadata. TIFFTAG_DATETIME only says when it was saved."""
    folded = {key.lower().removeprefix("nc_global#"): text for key, text in tags.items()}
    return next((folded[key] for key in _DATE_TAGS.split() if key in folded), "")


def stepped_dates(count: int, options: ReadOptions) -> tuple[Floats, Clock]:
    first, step = options.first_date, (options.date_step or "").strip().lower()
    if first is None or (not step and count > 1):
        raise InputError(
            "--first-date and --date-step go together, as in "
            "--first-date 2020-01-31 --date-step '1 month'."
        )
    if is_number(first) and is_number(step) and float(step) > 0:
        return float(first) + float(step) * np.arange(count), "number"
    start = parse_time(first, "date")
    found = _STEP.fullmatch(step or "day")
    size, unit = (float(found[1] or 1), found[2]) if found else (0.0, "")
    if size > 0 and unit in _DAYS:
        return start + np.arange(count) * size * _DAYS[unit], "date"
    if size > 0 and size.is_integer() and unit in _MONTHS:
        day = to_datetime(start)
        months = range(0, count * int(size) * _MONTHS[unit], int(size) * _MONTHS[unit])
        days = [months_after(day.year, day.month, day.day, month) for month in months]
        return np.array(days) + start % 1, "date"
    raise InputError(
        f"--date-step '{options.date_step}' is not known. Write it as '8 days', '6 hours', "
        "'1 month' or '1 year'."
    )


def _candidates(labels: Sequence[str]) -> list[list[str]]:
    """For each form that every label has: its first occurrence in each, its second, and so on."""
    for pattern in _PATTERNS:
        dates = [_dates(label, pattern) for label in labels]
        if any(dates) and not all(dates):
            break
        if all(dates):
            return [list(texts) for texts in zip(*dates)]
    first = [next((d[0] for p in _PATTERNS[:8] if (d := _dates(x, p))), "") for x in labels]
    return [first] if all(first) else []


def _dates(label: str, pattern: re.Pattern[str]) -> list[str]:
    texts = []
    for found in pattern.finditer(label):
        parts = found.groupdict()
        text = re.sub("[_. ]", "-", parts["day"])
        if parts.get("h"):
            text += f" {parts['h']}:{parts.get('m') or '00'}:{parts.get('s') or '00'}"
        if read_date(text).readings:
            texts.append(text)
    return texts


def _by_pattern(label: str, pattern: str) -> str:
    """The part of a label that has the shape of a pattern such as %d%m%y."""
    fields = {"Y": r"\d{4}", "j": r"\d{3}", "b": "[A-Za-z]{3}", "B": "[A-Za-z]+"}
    shape = re.sub("%(.)", lambda field: fields.get(field[1], r"\d\d"), re.escape(pattern))
    found = re.search(rf"(?<!\d){shape}(?!\d)", label)
    return found[0] if found else label
