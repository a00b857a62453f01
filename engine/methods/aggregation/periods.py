"""Months, seasons and years, and the weights in time that give their means."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from ...arrays import Floats, Mask
from ...errors import InputError
from ...io.datasets import TimeKind
from ...io.dates import label_times
from ...observations import YEAR, Layout

MONTH = YEAR / 12
LENGTHS = {"month": MONTH, "season": 3 * MONTH, "year": YEAR}

_NAMES = "january february march april may june july august september october november december"
_INITIALS = "".join(name[0] for name in _NAMES.split()).upper()
_SLACK = 0.1  # by this share, months and the steps of regular data differ from their usual length
_LONG_GAP = 3  # steps without any value
_MOST_MISSING = 0.1  # of a period that still counts as covered
_NODES_PER_STEP = 3  # the midpoint rule is then within 1% of a spline's swing


@dataclass(frozen=True)
class Season:
    name: str
    months: tuple[int, ...]  # in their order, from 0 for January

    @classmethod
    def parse(cls, text: str) -> Season:
        """
        >>> Season.parse("wet=Nov-Feb"), Season.parse("jjas").months
        (Season(name='wet', months=(10, 11, 0, 1)), (5, 6, 7, 8))
        """
        name, _, months = (part.strip() for part in text.rpartition("="))
        ends = [_month_number(end) for end in re.split(r"\s*[-–]\s*", months)]
        runs = [k for k in range(12) if (2 * _INITIALS)[k:].startswith(months.upper())]
        if len(ends) <= 2 and min(ends) >= 0:
            first, count = ends[0], (ends[-1] - ends[0]) % 12 + 1
        elif len(runs) == 1 and 1 < len(months) <= 12:
            first, count = runs[0], len(months)
        else:
            raise InputError(
                f"'{text}' names no season. Give its first and last month, as in Jun-Sep or 6-9, "
                "or its months' initials, as in JJAS. A name may lead: wet=Nov-Apr,dry=May-Oct."
            )
        return cls(name or months, tuple((first + k) % 12 for k in range(count)))


def seasons_named(texts: Sequence[str]) -> list[Season]:
    seasons = [Season.parse(text) for text in texts or ("DJF", "MAM", "JJA", "SON")]
    counts = np.bincount(np.concatenate([season.months for season in seasons]))
    if counts.max() > 1:
        month = _NAMES.split()[counts.argmax()].title()
        raise InputError(f"{month} lies in two of the --seasons. Give it to one of them.")
    return seasons


def _month_number(text: str) -> int:
    """From 0, or -1 for no month."""
    for number, name in enumerate(_NAMES.split()):
        if text.lstrip("0") == str(number + 1) or (len(text) > 2 and name.startswith(text.lower())):
            return number
    return -1


@dataclass(frozen=True, eq=False)
class Sampling:
    """When the data were taken."""

    times: Floats  # those that have a value
    step: float  # the usual time between two visits to a site; zero for a single date
    clock: TimeKind
    lag: float = 0.0  # by which the `times` lie after the fit's own

    @classmethod
    def from_layout(cls, layout: Layout, clock: TimeKind) -> Sampling:
        times = layout.times[np.unique(layout.date)]
        order = np.lexsort((layout.date, layout.site))
        waits = np.diff(layout.times[layout.date[order]])[np.diff(layout.site[order]) == 0]
        waits = waits[waits > 0]
        if len(waits) < len(order) / 2:  # the sensor moves
            waits = np.diff(times)
        # Gaps lengthen many waits, so the usual one is among the shorter.
        return cls(times, float(np.quantile(waits, 0.25)) if len(waits) else 0.0, clock)

    def centred(self) -> Sampling:
        """For values that stand for the step after their date. Daily ones do so in any case."""
        lag = self.step / 2 if self.step > 1 or self.clock != "date" else 0.0
        return replace(self, times=self.times + lag, lag=lag)

    def resolves(self, length: float) -> bool:
        return self.step <= (1 + _SLACK) * length

    def span(self, start: float | None, end: float | None) -> tuple[float, float]:
        """That of the data. An end within a step of a new year or month moves there."""
        first = self.times[0] if start is None else max(start, self.times[0])
        last = self.times[-1] if end is None else min(end, self.times[-1])
        if first > last:
            ends = label_times(self.times[[0, -1]], self.clock)
            raise InputError(
                f"No data lie from --start to --end. They run from {ends[0]} to {ends[1]}."
            )
        if self.clock != "date" or not self.step:
            return first, last
        month, final = _month_of(first), _month_of(last) + 1
        before = [_start_of(m) for m in (month - month % 12, month)]
        after = [_start_of(m) for m in (final + -final % 12, final)]
        early = [t for t in before if first - t < (1 - _SLACK) * self.step]
        late = [t for t in after if t - last <= (1 + _SLACK) * self.step]
        low, high = [*early, first][0], [*late, last + min(self.step, 1.0)][0]
        if end is not None and end < self.times[-1]:
            high = min(end + min(self.step, 1.0), after[1])
        return low if start is None else max(low, start), high

    def missing(self, start: float, end: float) -> float:
        """How much of this time lies in long gaps, over half a step from any value."""
        long = np.diff(self.times) > _LONG_GAP * self.step
        gaps = self.times[:-1][long] + self.step / 2, self.times[1:][long] - self.step / 2
        return float(np.sum(gaps[1].clip(start, end) - gaps[0].clip(start, end)))


@dataclass(frozen=True, eq=False)
class Month:
    """The part of a calendar month that lies in the span. Without a calendar, it is the span."""

    number: int  # since January 1970
    start: float
    end: float
    times: Floats  # at which the fit is evaluated
    weights: Floats  # of those times in the month's mean
    counted: Mask  # which of them are dates
    whole: bool
    observed: bool  # whether it lies outside long gaps, at least in part

    @property
    def length(self) -> float:
        return self.end - self.start or 1.0

    @property
    def offset(self) -> float:
        """Of its middle from that of the whole month, in months."""
        first, last = _start_of(self.number), _start_of(self.number + 1)
        return (self.start + self.end - first - last) / 2 / (last - first)


@dataclass(frozen=True, eq=False)
class Period:
    name: str
    months: Sequence[Month]
    partial: bool
    opening: float  # when it begins by the calendar, whatever the data cover

    @property
    def start(self) -> float:
        return self.months[0].start

    @property
    def end(self) -> float:
        return self.months[-1].end

    @property
    def label(self) -> str:
        return self.name + " (partial)" * self.partial

    @property
    def shares(self) -> Floats:
        """Of its months."""
        lengths = np.array([month.length for month in self.months])
        return np.asarray(lengths / lengths.sum())

    @property
    def dates(self) -> int:
        return sum(int(month.counted.sum()) for month in self.months)


def months_in(
    span: tuple[float, float], sampling: Sampling, dates: Floats, detail: float, counting: bool
) -> list[Month]:
    """`detail` is the time in which the fit can change. With `counting`, all `dates` are among the
    months' times.

    Means are by the midpoint rule. Where the dates are days or finer and resolve the fit, they are
    its nodes, as a daily value stands for its day.
    """
    numbers, edges = [0], list(span)
    if sampling.clock == "date" and span[0] < span[1]:
        numbers = list(range(_month_of(span[0]), _month_of(span[1] - 1e-6) + 1))
        edges[1:1] = map(_start_of, numbers[1:])
    steps = np.diff(dates)
    dense = sampling.clock == "date" and len(steps) and np.ptp(steps) <= 0.01 * steps[0]
    dense = dense and steps[0] <= 1.01 * min(detail, 1.0)
    groups = np.split(dates, np.searchsorted(dates, np.array(edges[1:-1]) - 1e-7))
    months = []
    for number, start, end, own in zip(numbers, edges, edges[1:], groups):
        nodes = own
        if not (dense and len(own)):
            count = max(math.ceil(_NODES_PER_STEP * (end - start) / (detail or 1.0) - 0.5), 1)
            nodes = start + (end - start) * (np.arange(count) + 0.5) / count
        times = np.union1d(nodes, own) if counting else nodes
        length = _start_of(number + 1) - _start_of(number)
        months.append(
            Month(
                number,
                start,
                end,
                times.clip(*sampling.times[[0, -1]]) - sampling.lag,
                np.isin(times, nodes) / len(nodes),
                np.isin(times, own) & counting,
                sampling.clock == "date" and end - start > length - 1 + _SLACK,
                sampling.missing(start, end) < (1 - _MOST_MISSING) * (end - start),
            )
        )
    return months


def periods_of(
    months: Sequence[Month], by: str, seasons: Sequence[Season], sampling: Sampling
) -> list[Period]:
    """Months that lie in no season are left out."""

    def has_gaps(start: float, end: float) -> bool:
        return bool(sampling.missing(start, end) > _MOST_MISSING * (end - start))

    if by == "all":
        start, end = months[0].start, months[-1].end
        ends = label_times([months[0].start, last_moment(end, sampling)], sampling.clock)
        return [Period(" to ".join(dict.fromkeys(ends)), months, has_gaps(start, end), start)]
    if by != "season":
        size = 12 if by == "year" else 1
        seasons = [Season("", tuple(range(k, k + size))) for k in range(0, 12, size)]
    place = {m: (season, k) for season in seasons for k, m in enumerate(season.months)}
    kept = [month for month in months if month.number % 12 in place]
    periods = []
    for first, group in groupby(kept, lambda month: month.number - place[month.number % 12][1]):
        own, season = list(group), place[first % 12][0]
        final = first + len(season.months) - 1
        cut = max(own[0].start - _start_of(first), _start_of(final + 1) - own[-1].end)
        name = str(np.datetime64(first, "M")) if by == "month" else str(1970 + first // 12)
        if by == "season":
            name += f"/{1970 + final // 12}" * (final // 12 > first // 12) + f" {season.name}"
        partial = bool(cut >= (1 - _SLACK) * max(sampling.step, 1.0))
        partial |= has_gaps(own[0].start, own[-1].end)
        periods.append(Period(name, own, partial, _start_of(first)))
    if not periods:
        raise InputError("No date of the data lies in the --seasons. Name other months.")
    return periods


def last_moment(end: float, sampling: Sampling) -> float:
    """The last day or hour before `end`, as people name the end of a period."""
    if sampling.clock != "date" or not sampling.step:
        return end
    return end - (min(sampling.step, 1.0) if end % 1 else 1.0)


def _month_of(t: float) -> int:
    return int(np.datetime64(math.floor(t + 1e-7), "D").astype("datetime64[M]").astype(int))


def _start_of(month: int) -> float:
    return float(np.datetime64(month, "M").astype("datetime64[D]").astype(int))
