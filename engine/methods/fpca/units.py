"""The units that are compared, such as years, and the phase: the time within a unit."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Union

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, Arrays, Floats, Ints, Mask, Texts
from ...errors import InputError
from ...feedback import note, warn
from ...observations import Layout, Observations

CALENDAR = {"year": "Y", "month": "M", "day": "D"}
KINDS = (*CALENDAR, "date")

_MS = 86_400_000  # in a day
_LEAP_DAY = 59  # days from 1 January
_LISTED = 5


@dataclass(frozen=True, eq=False)
class Periods:
    """Years, months or days of the calendar. Times are days since 1970, and phases are days."""

    kind: str
    first_month: int
    numbers: Ints  # (L,) increasing, counted from 1970

    @classmethod
    def spanning(cls, kind: str, first_month: int, t: Floats) -> Periods:
        """Every period from the first time to the last."""
        first, last = cls(kind, first_month, np.empty(0, int))._number(np.array([t.min(), t.max()]))
        return cls(kind, first_month, np.arange(first, last + 1))

    @property
    def names(self) -> Texts:
        names: Texts = self.numbers.astype(f"datetime64[{CALENDAR[self.kind]}]").astype(str)
        if self.first_month == 1:
            return names
        return np.char.add(names, np.char.mod("/%d", self.numbers + 1971))

    @property
    def starts(self) -> Floats:
        return self._start(self.numbers)

    def only(self, kept: Ints) -> Periods:
        return Periods(self.kind, self.first_month, self.numbers[kept])

    def find(self, t: Floats, names: Texts | None) -> tuple[Ints, Floats]:
        """The unit of each time, or -1, and its phase. Beyond all units the phase is NaN."""
        number = self._number(t)
        phase = np.round((t - self._start(number)) * _MS) / _MS
        if self.kind == "year":
            phase -= self._leap(number, phase)
        within = (number >= self.numbers[0]) & (number <= self.numbers[-1])
        return _index(self.numbers, number), np.where(within, phase, np.nan)

    def phase_names(self, phases: Floats) -> list[str]:
        start = self._start(np.array([31]))[0]  # such a year has no leap day, and such a month 31
        moments = _moments(start + phases).astype(str).tolist()
        end = 19 if (phases * 1440 % 1).round(6).any() else 16 if (phases % 1).any() else 10
        if self.kind == "day":
            return [moment[11 : max(end, 16)] for moment in moments]
        prefix, begin = ("day ", 8) if self.kind == "month" else ("", 5)
        return [prefix + moment[begin:end].replace("T", " ") for moment in moments]

    def _number(self, t: Floats) -> Ints:
        if self.kind == "year":
            months: Ints = _moments(t).astype("datetime64[M]").astype(int)
            return (months - self.first_month + 1) // 12
        return _moments(t).astype(f"datetime64[{CALENDAR[self.kind]}]").astype(int)

    def _start(self, number: Ints) -> Floats:
        if self.kind == "day":
            return number.astype(float)
        return _first_day(12 * number + self.first_month - 1 if self.kind == "year" else number)

    def _leap(self, number: Ints, phase: Floats) -> Floats:
        """28 and 29 February share one day, so that a date has the same phase in every year."""
        january = 12 * (number + (self.first_month > 2))
        extra = _first_day(january + 2) - _first_day(january) - _LEAP_DAY
        since_28th = phase - (_first_day(january) + _LEAP_DAY - 1 - self._start(number))
        return np.asarray(extra * np.clip(since_28th / 2, 0, 1))


@dataclass(frozen=True, eq=False)
class Dates:
    """Each date is a unit: a single map."""

    starts: Floats  # (L,) increasing
    kind = "date"

    @property
    def names(self) -> Texts:
        return np.char.mod("%.15g", self.starts)

    def only(self, kept: Ints) -> Dates:
        return Dates(self.starts[kept])

    def find(self, t: Floats, names: Texts | None) -> tuple[Ints, Floats]:
        reach = np.median(np.diff(self.starts)) if len(self.starts) > 1 else 0.0
        within = (t >= self.starts[0] - reach) & (t <= self.starts[-1] + reach)
        return _index(self.starts, t), np.where(within, 0.0, np.nan)


@dataclass(frozen=True, eq=False)
class Groups:
    """Units that the user names. Where they follow one another, each has its own clock."""

    names: Texts  # (L,)
    starts: Floats  # the first time of each
    ends: Floats
    kind = "unit"

    @classmethod
    def from_names(cls, names: Texts, t: Floats) -> Groups:
        """In the order of their starts and then of their names, with 2 before 10."""
        distinct, unit = np.unique(names, return_inverse=True)
        starts, ends = np.full(len(distinct), np.inf), np.full(len(distinct), -np.inf)
        np.minimum.at(starts, unit, t)
        np.maximum.at(ends, unit, t)
        groups = cls(distinct, starts, ends)
        by_time = groups.only(np.argsort(starts))
        if by_time.consecutive:
            return by_time
        digits = np.char.isdigit(distinct).all()
        return groups.only(np.argsort(digits * np.char.str_len(distinct), kind="stable"))

    @property
    def consecutive(self) -> bool:
        return bool((self.starts[1:] > self.ends[:-1]).all())

    def only(self, kept: Ints) -> Groups:
        return Groups(self.names[kept], self.starts[kept], self.ends[kept])

    def find(self, t: Floats, names: Texts | None) -> tuple[Ints, Floats]:
        """Without names, the time tells the unit if it can."""
        if names is not None:
            unit = np.broadcast_to(_index(self.names, names), t.shape)
        elif self.consecutive:
            unit = np.searchsorted((self.ends[:-1] + self.starts[1:]) / 2, t)
        else:
            return np.full(t.shape, -1), t
        phase = np.round(t - self.starts[unit], 9) if self.consecutive else t
        return unit, np.where(unit >= 0, phase, np.nan)


Units = Union[Periods, Dates, Groups]


def unit_names(given: ArrayLike) -> Texts:
    """As text, in which the number 7.0 is the unit 7."""
    names = np.asarray(given).ravel()
    if names.dtype.kind == "f":
        if np.isnan(names).any():
            raise InputError("Some units are NaN. Give every value a unit, or leave the value out.")
        return np.char.mod("%.15g", names)
    return names.astype(str)


def units_to_arrays(units: Units) -> Arrays:
    named = {f"unit_{field.name}": getattr(units, field.name) for field in fields(units)}
    return {name: np.asarray(value) for name, value in {**named, "unit_kind": units.kind}.items()}


def units_from_arrays(arrays: Arrays) -> Units:
    kind = str(arrays["unit_kind"])
    if kind == Dates.kind:
        return Dates(arrays["unit_starts"])
    if kind == Groups.kind:
        return Groups(arrays["unit_names"], arrays["unit_starts"], arrays["unit_ends"])
    return Periods(kind, int(arrays["unit_first_month"]), arrays["unit_numbers"])


def _index(known: Array, wanted: Array) -> Ints:
    order = np.argsort(known)
    nearest = order[np.searchsorted(known[order], wanted).clip(max=len(known) - 1)]
    return np.where(known[nearest] == wanted, nearest, -1)


def _moments(t: Floats) -> Array:
    return np.round(t * _MS).astype(np.int64).astype("datetime64[ms]")


def _first_day(month: Ints) -> Floats:
    return month.astype("datetime64[M]").astype("datetime64[D]").astype(float)


def divide(
    data: Observations, kept: Mask, by: str | ArrayLike, first_month: int
) -> tuple[Units, Ints, Floats]:
    """The units that have some of the `kept` values, and the unit and phase of each such value."""
    names = None if isinstance(by, str) else unit_names(by)
    units = _all_units(data, by, names, first_month)
    t, names = data.t[kept], None if names is None else names[kept]
    counts = np.bincount(units.find(t, names)[0], minlength=len(units.starts))
    if np.count_nonzero(counts) < 2:
        remedy = "a shorter --unit, such as date" if np.ptp(t) else "a column as --unit"
        raise InputError(
            f"All values lie in one {units.kind}, and components need at least two to compare. "
            f"Give more data, or {remedy}."
        )
    if np.median(counts[counts > 0]) < 2:
        raise InputError(
            f"Most {units.kind}s have a single value, which shows no pattern. "
            "Give a longer --unit, such as month or year."
        )
    if not counts.all():
        _warn_of_empty(units, counts == 0)
    units = units.only(np.flatnonzero(counts))
    unit, phase = units.find(t, names)
    if isinstance(units, Periods) and len(dates := np.unique(t)) == len(units.starts):
        note(f"Each {units.kind} has one date, so the components are single maps.")
        return Dates(dates), unit, np.zeros(len(t))
    if isinstance(units, Groups) and units.consecutive and phase.any():
        note("The units follow one another, so time counts from the first date of each.")
    return units, unit, phase


def phase_layout(data: Observations, by: str | ArrayLike, first_month: int) -> Layout:
    """That of the observations, with their phases for times."""
    names = None if isinstance(by, str) else unit_names(by)
    phase = _all_units(data, by, names, first_month).find(data.t, names)[1]
    phases, step = np.unique(phase, return_inverse=True)
    return Layout(data.layout.sites, phases, data.layout.site, step)


def _all_units(
    data: Observations, by: str | ArrayLike, names: Texts | None, first_month: int
) -> Units:
    if first_month != 1 and (names is not None or by != "year"):
        raise InputError("--first-month applies to years only. Add --unit year, or leave it out.")
    if names is not None:
        if len(names) != len(data):
            raise InputError(f"There are {len(data)} values but {len(names)} names of units.")
        return Groups.from_names(names, data.t)
    if by not in KINDS:
        raise InputError(f"The units are {by!r}, but must be in {KINDS}, or one name per value.")
    times = data.layout.times
    return Periods.spanning(str(by), first_month, times) if by in CALENDAR else Dates(times)


def _warn_of_empty(units: Units, empty: Mask) -> None:
    start = f"{units.kind.capitalize()}s without any value are dropped"
    if isinstance(units, Dates):
        warn(f"{start}: {empty.sum():,}. Their maps lie between those of their neighbours.")
        return
    listed = ", ".join(units.names[empty][:_LISTED])
    more = f" and {empty.sum() - _LISTED:,} more" * int(empty.sum() > _LISTED)
    maps = " No value informs their maps." * isinstance(units, Periods)
    warn(f"{start}: {listed}{more}.{maps}")
