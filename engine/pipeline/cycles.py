"""All years, or all days, laid over one another."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..feedback import note, warn
from ..field.noise import CommonVariance
from ..io.datasets import TimeKind
from ..io.dates import label_times
from ..methods.smoothing import SmoothFit
from ..observations import YEAR, Observations
from ..places import Places

PERIODS = {"year": YEAR, "day": 1.0}

_MINUTES = 1440
_FEWEST_PHASES = 3  # a level and one wave
_WIDE_GAP = 0.4  # of a cycle
_APART = 5  # days; dates so far apart have twins only through leap years
_SAMPLE = 200_000  # values


@dataclass(frozen=True, eq=False)
class Cycle:
    period: float
    times: Floats  # of each observation, before it was moved into the typical cycle

    def widened(self, fit: SmoothFit, data: Observations) -> SmoothFit:
        """The fit with the variance that comes from seeing only a few years or days.

        A warm year is warm everywhere, so it does not average out over places as noise does.
        """
        if not fit.field.variances:
            return fit
        cycles, regions = float(np.ptp(self.times)) / self.period, fit.regions
        extra = self._shared_variance(fit, data) / max(cycles - 1, 1)
        return replace(
            fit,
            field=fit.field.with_variance(CommonVariance(extra)),
            regions=regions and replace(regions, variances=regions.variances + extra),
        )

    def _shared_variance(self, fit: SmoothFit, data: Observations) -> float:
        """The mean product of two residuals of one moment."""
        rows = np.random.default_rng(0).random(len(data)) < _SAMPLE / len(data)
        places = Places(data.x[rows], data.y[rows], None, data.covariates[rows])
        estimate = fit.evaluate(places, data.t[rows], ["estimate"])["estimate"]
        known, forward = np.isfinite(estimate), fit.back.transform.forward
        residuals = forward(data.value[rows][known]) - forward(estimate[known])
        residuals -= residuals.mean()
        moment = np.unique(self.times[rows][known], return_inverse=True)[1]
        sums, counts = np.bincount(moment, residuals), np.bincount(moment)
        products = float(sums @ sums - residuals @ residuals)
        return max(products, 0.0) / max(int(counts @ (counts - 1)), 1)


def typical_times(t: Floats, clock: TimeKind, cycle: str) -> Floats:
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


def in_one_cycle(data: Observations, clock: TimeKind, cycle: str) -> Observations:
    layout = data.layout
    times, date = np.unique(typical_times(layout.times, clock, cycle), return_inverse=True)
    folded = replace(layout, times=times, date=date[layout.date])
    return Observations.on_layout(folded, data.value, data.covariates, data.weights)


def _in_year_before(t: Floats) -> Floats:
    """By the calendar, so that monthly values stay on twelve dates. 29 February may become 28."""
    days = np.floor(t).astype(np.int64).astype("datetime64[D]")
    months, years = days.astype("datetime64[M]"), days.astype("datetime64[Y]")
    month = years.min() - np.timedelta64(1, "Y") + (months - years)
    last = (month + np.timedelta64(1, "M")).astype("datetime64[D]") - np.timedelta64(1, "D")
    times: Floats = np.minimum(month + (days - months), last).astype(float)
    if (np.diff(np.unique(t)) < _APART).any():
        return times
    return times - (np.isin(times - 1, times) & ~np.isin(times - 2, times))
