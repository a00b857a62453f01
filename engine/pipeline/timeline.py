"""The dates of the maps."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..feedback import note
from ..io.datasets import TimeKind
from ..io.dates import from_datetime, label_times, months_after, parse_time, to_datetime
from ..observations import YEAR, Layout
from .options import MAX_MAPS, OutputOptions

_DAYS = {"second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1.0, "week": 7.0}
_MONTHS = {"month": 1, "year": 12}
_ROUND_STEPS = {
    "second": (1, 10),
    "minute": (1, 10, 30),
    "hour": (1, 3, 6, 12),
    "day": (1, 2),
    "week": (1, 2),
    "month": (1, 3),
    "year": (1, 5, 10, 50),
}
_MONTH_SLACK = 2.5  # days by which some months differ from as many of the mean length
_FEW_DATES = 50  # so few are mapped as they are, however irregular
_MANY_MAPS = 500  # about the most that are made unasked from irregular dates
_SHARED_DATES = 0.25  # the least share of sites at a date that makes it a survey of the network


@dataclass(frozen=True)
class Step:
    count: float
    unit: str = ""  # none where times are plain numbers

    @classmethod
    def parse(cls, text: str, clock: TimeKind) -> Step:
        if clock != "date":
            step = cls(parse_time(text, clock))
        else:
            parts = re.fullmatch(r"(\d+\.?\d*|\.\d+)?\s*([a-z]*?)s?", text.strip().lower())
            units = [u for u in _ROUND_STEPS if parts and parts[2] and u.startswith(parts[2])]
            if parts is None or len(units) != 1:
                raise InputError(
                    f"--step '{text}' is no span of time. Write it as '6 hours', '10 days' or "
                    "'1 month'."
                )
            step = cls(float(parts[1] or 1), units[0])
        if step.count <= 0 or (step.unit in _MONTHS and not step.count.is_integer()):
            raise InputError(
                f"--step must be more than 0, and whole months or years, not '{text}'."
            )
        return step

    def __str__(self) -> str:
        plural = "s" if self.unit and self.count != 1 else ""
        return f"{self.count:g} {self.unit}{plural}".strip()

    @property
    def length(self) -> float:
        """On average, in the units of time."""
        if self.unit in _MONTHS:
            return self.count * _MONTHS[self.unit] * YEAR / 12
        return self.count * _DAYS.get(self.unit, 1.0)

    def series(self, start: float, end: float) -> Floats:
        count = math.floor((end - start) / self.length + 1e-6) + 1
        if count > MAX_MAPS:
            raise InputError(
                f"A step of {self} makes {count:,} maps, and a file holds at most {MAX_MAPS:,}. "
                f"Set --step to {math.ceil(self.count * count / MAX_MAPS):g} {self.unit}".rstrip()
                + f"{'s' * bool(self.unit)} or more, or shorten the period with --start and --end."
            )
        if self.unit not in _MONTHS:
            return start + self.length * np.arange(count, dtype=float)
        months = int(self.count) * _MONTHS[self.unit]
        times = np.array([months_after(start, months * k) for k in range(count + 1)])
        return times[times <= end]

    def first_after(self, time: float) -> float:
        """The first round time from `time` on: a midnight, say, or the first of a month."""
        if self.unit not in _MONTHS:
            unit = min(self.length, 1.0) if self.unit else self.length
            return math.ceil(time / unit - 1e-6) * unit
        day = to_datetime(time).date().replace(day=1)
        first = from_datetime(day.replace(month=1) if self.unit == "year" else day)
        return first if first >= time else months_after(first, _MONTHS[self.unit])


def choose_times(
    layout: Layout, clock: TimeKind, options: OutputOptions, *, frames: bool
) -> Floats:
    """The data's own dates where they are few or shared, and otherwise a regular series."""
    own = layout.times
    start = own[0] if options.start is None else parse_time(options.start, clock)
    end = own[-1] if options.end is None else parse_time(options.end, clock)
    if start > end:
        first = "The data's first date" if options.start is None else "--start"
        last = "the data's last date" if options.end is None else "--end"
        raise InputError(f"{first} is later than {last}. {_span(own, clock)}")
    if start > own[-1] + np.ptp(own) or end < own[0] - np.ptp(own):
        raise InputError(f"--start and --end lie too far from the data. {_span(own, clock)}")
    if len(own) > 1 and (start < own[0] or end > own[-1]):
        note(f"{_span(own, clock)} Maps beyond those dates are extrapolated, and less certain.")
    if options.step is not None:
        note(
            "Each map shows one moment, such as the start of a month, and not the mean over its "
            "step. `summarize` gives a smoothing's means by month, season or year."
        )
        return Step.parse(options.step, clock).series(start, end)

    shared = frames or layout.fill >= _SHARED_DATES or len(own) <= _FEW_DATES
    if shared and len(own) <= MAX_MAPS:
        times = own if frames else _with_absent_dates(own, clock)
        times = _continued(times, start, end, clock)
        times = times[(times >= start) & (times <= end)]
        if len(times):
            return times
        if start == end:
            return np.array([start])
        raise InputError(
            f"The data have no date from --start to --end. {_span(own, clock)} "
            "Give --step as well, to make maps between the data's dates."
        )
    step = _fitting_step(layout, clock)
    rounded = step.first_after(start) if options.start is None else start
    times = step.series(rounded if rounded <= end else start, end)
    note(
        f"The data have {len(own):,} irregular dates, so there are {len(times):,} maps, "
        f"{step} apart. --start, --end and --step choose others."
    )
    return times


def _continued(times: Floats, start: float, end: float, clock: TimeKind) -> Floats:
    """At their usual step toward `start` and `end`, for no longer than they last themselves."""
    if len(times) < 2:
        return times
    gaps, span = np.diff(times), float(np.ptp(times))
    usual = float(np.sort(gaps)[(len(gaps) - 1) // 2])
    months = round(usual * 12 / YEAR) * (clock == "date")
    monthly = months > 0 and abs(usual - months * YEAR / 12) < _MONTH_SLACK
    counts = np.arange(1, min(round(span / usual), MAX_MAPS) + 1)
    added = []
    for edge, way, wanted in (times[0], -1, start), (times[-1], 1, end):
        some = counts[counts <= way * (wanted - edge) / usual + 2]
        found = edge + way * usual * some
        if monthly:
            found = np.array([months_after(edge, way * months * k) for k in some.tolist()])
        found = np.where(np.abs(found - wanted) < 1e-3 * usual, wanted, found)
        added.append(found[way * found <= way * wanted][::way])
    return np.concatenate([added[0], times, added[1]])


def _with_absent_dates(times: Floats, clock: TimeKind) -> Floats:
    """A regular series with the dates on which a table has no row at all."""
    if len(times) < 3:
        return times
    shortest = float(np.diff(times).min())
    steps = [Step(shortest)]
    if clock == "date" and shortest >= 28:
        steps.insert(0, Step(round(shortest * 12 / YEAR), "month"))
    for step in steps:
        if np.ptp(times) / step.length >= min(1.5 * len(times), MAX_MAPS - 1):
            continue
        tolerance = 1e-3 * shortest
        complete = step.series(times[0], times[-1] + tolerance)
        slot = np.minimum(np.searchsorted(complete, times - tolerance), len(complete) - 1)
        if len(complete) > len(times) and np.abs(complete[slot] - times).max() <= tolerance:
            if not step.unit:  # rounding adds up over thousands of steps
                complete = np.interp(np.arange(len(complete)), slot, times)
            complete[slot] = times
            note(f"Dates without any value are mapped too: {len(complete) - len(times):,}.")
            return complete
    return times


def _fitting_step(layout: Layout, clock: TimeKind) -> Step:
    """A round step near the usual time between two visits to a site."""
    order = np.lexsort((layout.date, layout.site))
    waits = np.diff(layout.times[layout.date[order]])[np.diff(layout.site[order]) == 0]
    waits, span = waits[waits > 0], float(np.ptp(layout.times))
    revisited = len(waits) > len(order) / 2
    wanted = max(float(np.median(waits)), span / _MANY_MAPS) if revisited else span / _FEW_DATES
    return round_step(wanted, clock)


def round_step(wanted: float, clock: TimeKind) -> Step:
    if clock == "date":
        steps = [Step(count, unit) for unit, counts in _ROUND_STEPS.items() for count in counts]
    else:
        steps = [Step(lead * 10.0 ** math.floor(math.log10(wanted))) for lead in (1, 2, 5, 10)]
    return min(steps, key=lambda step: abs(math.log(step.length / wanted)))


def _span(times: Floats, clock: TimeKind) -> str:
    first, last = label_times(times[[0, -1]], clock)
    return f"The data run from {first} to {last}."
