"""All years, or all days, laid over one another."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...feedback import note, warn
from ...files.datasets import Clock
from ...files.dates import label_times
from ...observations import Observations
from ..timeline import YEAR

PERIODS = {"year": YEAR, "day": 1.0}

_MINUTES = 1440
_FEWEST_PHASES = 3  # a level and one wave
_WIDE_GAP = 0.4  # of a cycle


def typical_times(t: Floats, clock: Clock, cycle: str) -> Floats:
    """The same days of the year, or minutes of the day, in the cycle before the data's first.

    So no map can be mistaken for that of a measured date.
    """
    if clock != "date":
        raise InputError(f"The data have no dates, so they have no typical {cycle}. Omit --cycle.")
    if cycle == "day":
        times: Floats = np.floor(t.min()) - 1 + np.round(t % 1 * _MINUTES) % _MINUTES / _MINUTES
    else:
        times = _in_year_before(t)
    phases = np.unique(times)
    if len(phases) < _FEWEST_PHASES:
        raise InputError(
            f"--cycle {cycle} needs values at {_FEWEST_PHASES} or more times of the {cycle}, and "
            f"the data have {len(phases)}. Leave it out."
        )
    gap = np.diff(phases, append=phases[0] + PERIODS[cycle]).max() / PERIODS[cycle]
    if gap > _WIDE_GAP:
        warn(f"The data miss {gap:.0%} of the {cycle} in one stretch, where the cycle is a guess.")
    date = label_times(np.floor(phases[:1]), clock)[0]
    note(
        f"The maps show a typical {cycle}, which is dated {date[:4] if cycle == 'year' else date}."
    )
    return times


def in_one_cycle(data: Observations, clock: Clock, cycle: str) -> Observations:
    layout = data.layout
    times, date = np.unique(typical_times(layout.times, clock, cycle), return_inverse=True)
    folded = replace(layout, times=times, date=date[layout.date])
    return Observations.on_layout(folded, data.value, data.covariates, data.weights)


def _in_year_before(t: Floats) -> Floats:
    """By the calendar, so that monthly values stay on twelve dates. 29 February may become 28."""
    days = np.floor(t).astype(np.int64).astype("datetime64[D]")
    months, years = days.astype("datetime64[M]"), days.astype("datetime64[Y]")
    month = years.min() - 1 + (months - years)
    last = (month + 1).astype("datetime64[D]") - 1
    return np.asarray(np.minimum(month + (days - months), last).astype(float))
