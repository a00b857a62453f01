"""Observations divided into units, with a word on those that are empty."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Floats, Ints, Mask, Texts
from ...errors import InputError
from ...feedback import note, warn
from ...observations import Observations
from .units import CALENDAR, KINDS, Dates, Groups, Periods, Units, unit_names

_LISTED = 5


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


def _all_units(
    data: Observations, by: str | ArrayLike, names: Texts | None, first_month: int
) -> Units:
    if first_month != 1 and (names is not None or by != "year"):
        raise InputError("--first-month applies to years only. Add --unit year, or leave it out.")
    if names is not None:
        if len(names) != len(data):
            raise InputError(f"There are {len(data)} values but {len(names)} names of units.")
        return Groups.of(names, data.t)
    if by not in KINDS:
        raise InputError(f"The units are {by!r}, but must be in {KINDS}, or one name per value.")
    times = data.layout.times
    return Periods.of(str(by), first_month, times) if by in CALENDAR else Dates(times)


def _warn_of_empty(units: Units, empty: Mask) -> None:
    start = f"{units.kind.capitalize()}s without any value are dropped"
    if isinstance(units, Dates):
        warn(f"{start}: {empty.sum():,}. Their maps lie between those of their neighbours.")
        return
    listed = ", ".join(units.names[empty][:_LISTED])
    more = f" and {empty.sum() - _LISTED:,} more" * int(empty.sum() > _LISTED)
    maps = " No value informs their maps." * isinstance(units, Periods)
    warn(f"{start}: {listed}{more}.{maps}")
