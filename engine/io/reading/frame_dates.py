"""The dates of bands and files, from what they are called or from a start and a step."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ..datasets import TimeKind
from ..dates import MONTHS, SECONDS, months_after, parse_time
from .numbers import is_number
from .options import ReadOptions
from .table import Column, Table
from .times import read_times
from .written_dates import read_date

_YEAR = r"(?:1[6-9]|2[01])\d\d"
_CLOCK = r"(?:[T_ -]?(?P<h>[012]\d)[:_h.-]?(?P<m>[0-5]\d)(?:[:_.-]?(?P<s>[0-5]\d))?)"
_YMD = rf"(?P<day>{_YEAR}(?P<dash>[-_. ]?)\d\d(?P=dash)\d\d)"
_HOURLY = rf"{_YMD}[T_ -]?(?P<h>[012]\d)"
# From the most telling to the least.
_DAYS_IN_NAMES = (
    rf"{_YMD}{_CLOCK}?",
    _HOURLY,
    rf"(?P<day>{_YEAR}[-_. ]\d\d?[-_. ]\d\d?)",
    rf"(?P<day>\d\d?[-_. ]\d\d?[-_. ]{_YEAR})",
    rf"(?P<day>\d\d?[-_. ]?[A-Za-z]{{3,9}}[-_. ]?{_YEAR})",
    rf"(?P<day>{_YEAR}[-_. ]?[A-Za-z]{{3,9}}[-_. ]?\d\d?)",
    rf"(?P<day>{_YEAR}[-_.]?\d{{3}}){_CLOCK}?",
)
_PATTERNS = (
    *_DAYS_IN_NAMES,
    rf"(?P<day>{_YEAR}(?:[-_. ]\d\d?|\d\d))",
    rf"(?<![A-Za-z])(?P<day>[A-Za-z]{{3,9}}[-_. ]?{_YEAR})",
    rf"(?P<day>{_YEAR}[-_. ]?[A-Za-z]{{3,9}})",
    rf"(?P<day>\d\d[-_. ]{_YEAR})",
    rf"(?P<day>{_YEAR})",
)
_DATE_TAGS = (
    "time date datetime timestamp acquisition_date acquisitiondate acquisitiondatetime "
    "date_acquired start_date start_time time_coverage_start rangebeginningdate system:time_start"
)
_STEP = re.compile(r"(\d+(?:\.\d+)?)?\s*([a-z]+?)s?")


def dates_in(
    labels: Sequence[str], source: str, options: ReadOptions
) -> tuple[Floats, TimeKind] | None:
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
        column = Column.from_cells("name", texts, lines, source)
        times = read_times(column, Table(source, [column], lines), options)
        if np.isfinite(times.values).all():
            found.append((times.values, times.clock))
            if len(np.unique(times.values)) == len(labels):
                break
    return max(found, key=lambda dates: len(np.unique(dates[0])), default=None)


def date_texts(labels: Sequence[str]) -> list[str]:
    """The date in each label as it is written, or none unless all have one."""
    return max(_candidates(labels), key=lambda texts: len(set(texts)), default=[])


def has_date(label: str) -> bool:
    return any(_dates(label, pattern) for pattern in _PATTERNS)


def tagged_date(tags: Mapping[str, str]) -> str:
    """The date in a band's or file's metadata. TIFFTAG_DATETIME only says when it was saved."""
    folded = {key.lower().removeprefix("nc_global#"): text for key, text in tags.items()}
    return next((folded[key] for key in _DATE_TAGS.split() if key in folded), "")


def stepped_dates(count: int, options: ReadOptions) -> tuple[Floats, TimeKind]:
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
    if size > 0 and unit in SECONDS:
        return start + np.arange(count) * size * (SECONDS[unit] / 86_400), "date"
    if size > 0 and size.is_integer() and unit in MONTHS:
        months = int(size) * MONTHS[unit]
        return np.array([months_after(start, k * months) for k in range(count)]), "date"
    raise InputError(
        f"--date-step '{options.date_step}' is not known. Write it as '8 days', '6 hours', "
        "'1 month' or '1 year'."
    )


def _candidates(labels: Sequence[str]) -> list[list[str]]:
    """Dates in the best form that every label has. A later date is that of the processing."""
    candidates: list[list[str]] = []
    for pattern in _PATTERNS:
        if candidates and pattern not in _DAYS_IN_NAMES:
            break
        dates = [_dates(label, pattern) for label in labels]
        if any(dates) and not all(dates) and pattern != _HOURLY:
            mixed = [
                next((d[0] for p in _DAYS_IN_NAMES if (d := _dates(x, p))), "") for x in labels
            ]
            return [*candidates, mixed] if all(mixed) else candidates
        places = [list(texts) for texts in zip(*dates)]
        varying = [texts for texts in places if len(set(texts)) > 1]
        candidates += (varying or places)[:1]
        if varying:  # where days repeat, an hour may follow them
            hours = [_dates(label, _HOURLY)[:1] for label in labels]
            hourly = [hour[0] for hour, day in zip(hours, varying[0]) if hour and day in hour[0]]
            return [*candidates, hourly] if len(hourly) == len(labels) else candidates
    return candidates


def _dates(label: str, pattern: str) -> list[str]:
    texts = []
    for found in re.finditer(rf"(?<!\d){pattern}(?!\d)", label):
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
    parts = enumerate(re.split("%(.)", pattern))  # text and fields take turns
    shape = "".join(fields.get(part, r"\d\d") if k % 2 else re.escape(part) for k, part in parts)
    found = re.search(rf"(?<!\d){shape}(?!\d)", label)
    return found[0] if found else label
