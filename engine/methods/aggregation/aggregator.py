"""One pass through time that gives all the summaries of a smoothing."""

from __future__ import annotations

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ...arrays import Floats, Sparse
from ...feedback import set_progress
from ...geometry.mesh import MeshLocation
from ...observations import Layout
from ...places import Places
from ..smoothing import SmoothFit
from ..windows.fit import WindowedFit
from .climatology import Climatology
from .errors import ErrorModel, Errors
from .periods import Month, Period
from .pixels import PixelSum
from .posterior import FieldDraws, PosteriorDraws
from .regions import Patches, RegionDraws
from .trend import Trend

_VALUES, _DRAWN, _TIMES = 500_000, 5_000_000, 32  # at once, at most
_DRAWS = 200, 600  # their standard errors are off by 5% and 3%, by chance
_DRAW_BUDGET = 3e7  # draws × times × patches


@dataclass(frozen=True, eq=False)
class Estimate:
    value: Floats
    std_error: Floats

    def reach(self, confidence: float) -> Floats:
        """Of its interval, to either side."""
        return np.asarray(ndtri((1 + confidence) / 2) * self.std_error)


@dataclass(frozen=True, eq=False)
class Share:
    """Of each region's area that lies above the threshold, with its interval."""

    value: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def from_draws(cls, value: Floats, draws: Floats, confidence: float) -> Share:
        """`draws` is (R, draws). The truth is as one more of them."""
        rank = max(round((1 - confidence) / 2 * (draws.shape[1] + 1)) - 1, 0)
        # Rounded, so that what is as good as certain is none or all.
        value, ordered = value.round(5), np.sort(draws, axis=1).round(5).clip(0, 1)
        low, high = ordered[:, rank], ordered[:, -1 - rank]
        return cls(value, np.minimum(low, value), np.maximum(high, value))


@dataclass(frozen=True, eq=False)
class PeriodSummary:
    period: Period
    mean: Estimate  # at the places
    regional: Estimate
    dates_above: Floats  # at the places
    above: Share  # on average over the period's dates


@dataclass(frozen=True, eq=False)
class DateSummary:
    time: float
    regional: Estimate
    above: Share


@dataclass(frozen=True, eq=False)
class _Moments:
    """The fit and its drawn errors at D times of one month."""

    month: int
    t: Floats
    weights: Floats  # in the month's mean
    errors: Errors
    mesh_field: FieldDraws | None
    means: Floats  # (D, R, draws) errors of the regions' means
    shares: Floats  # (D, R, draws) of their areas above the threshold


@dataclass(eq=False)
class _Total:
    """Sums over time: at the places, and (R, draws) for the regions."""

    pixels: PixelSum = field(default_factory=PixelSum)
    errors: Floats | float = 0.0  # of the regions' means
    chances: Floats | float = 0.0  # of lying above the threshold
    shares: Floats | float = 0.0  # of the regions' areas above it

    def add(self, some: _Moments, weight: float) -> None:
        self.pixels.add(some.t, weight * some.weights, some.errors, some.mesh_field)
        self.errors = self.errors + np.tensordot(weight * some.weights, some.means, 1)


class Aggregator:
    """Go through `periods()`. After that, `dates`, `anomalies()` and `trends()` are complete.

    `areas` is (R, n): what each place of the `blocks` adds to each region. The `data`, with their
    places on the mesh, may be those at a sample of the fit's sites. They come a `step` apart.
    """

    def __init__(
        self,
        fit: SmoothFit | WindowedFit,
        data: tuple[Layout, MeshLocation],
        step: float,
        blocks: Sequence[Places],
        areas: Sparse,
        months: Sequence[Month],
        threshold: float | None = None,
        trend: Trend | None = None,
    ) -> None:
        self._months, self._trend, self._places = months, trend, areas.shape[1]
        times = np.concatenate([month.times for month in months])
        self._errors = ErrorModel(fit, blocks, data[0], step, times, threshold)
        self.confidence = self._errors.common.back.confidence
        self._located = [block.location for block in blocks if block.location]
        self._to_regions = sparse.diags(1 / np.asarray(areas.sum(axis=1)).ravel()) @ areas
        patches = Patches(np.vstack([np.column_stack([b.x, b.y]) for b in blocks]), areas)
        self._draws = int(np.clip(_DRAW_BUDGET / len(times) / len(patches.sizes), *_DRAWS))
        fitting = min(_VALUES // self._places, _DRAWN // (len(patches.sizes) * self._draws))
        self._times_at_once = int(np.clip(fitting, 1, _TIMES))
        self._field = PosteriorDraws.from_fit(self._errors.common, fit.time, *data, self._draws)
        self._modes = None if self._field is None else self._field.modes
        self._regions = RegionDraws(patches, self._modes, self._located, self._draws)

        self.climatology = Climatology(months, self._places)
        self._usual_errors = Climatology(months, areas.shape[0] * self._draws)
        self._period_errors: dict[Period, Floats] = {}
        self.dates: list[DateSummary] = []
        self._slope = _Total()
        self._waves = np.zeros((0 if trend is None else len(trend.waves), self._places), np.float32)

    def periods(self, periods: Sequence[Period]) -> Iterator[PeriodSummary]:
        within = {m: (p, share) for p in periods for m, share in zip(p.months, p.shares)}
        total, level = _Total(), None
        for number, moments in groupby(self._moments(within), lambda moment: moment.month):
            month, mean = self._months[number], np.zeros(self._places)
            errors = np.zeros(self._to_regions.shape[0] * self._draws)
            period, share = within.get(month, (None, 0.0))
            for some in moments:
                mean += some.weights @ some.errors.estimate
                errors += np.tensordot(some.weights, some.means, 1).ravel()
                if period is not None:
                    total.add(some, share)
                    self._count(some, total)
                if self._trend is not None:
                    self._slope.add(some, self._trend.slope[number])
            self.climatology.add(month, mean)
            self._usual_errors.add(month, errors)
            if self._trend is not None:
                level = mean if level is None else level  # it would swamp single precision
                for wave, weight in zip(self._waves, self._trend.waves[:, number]):
                    wave += weight * (mean - level)
            if period is not None and month is period.months[-1]:
                counts, dates = total.chances + np.zeros(self._places), period.dates or np.nan
                shares = total.shares / dates + np.zeros(np.shape(total.errors))
                above = Share.from_draws(self.regional(counts) / dates, shares, self.confidence)
                self._period_errors[period] = np.asarray(total.errors, np.float32)
                yield PeriodSummary(period, *self._finished(total), counts, above)
                total = _Total()

    def anomalies(self, period: Period, mean: Floats) -> tuple[Floats, Estimate]:
        """Of its `mean` at the places, and of the regions, whose lasting errors cancel in them."""
        values, errors = mean - self.climatology.usual(period), self._period_errors[period]
        usual = self._usual_errors.usual(period).reshape(errors.shape)
        return values, Estimate(self.regional(values), _rms(errors - usual))

    def trends(self) -> tuple[Estimate, Estimate]:
        """At the places, and of the regions. The errors are those of the maps and the weather."""

        def with_weather(slope: Estimate, waves: Floats) -> Estimate:
            assert self._trend is not None
            variance = slope.std_error**2 + self._trend.weather_variance(waves)
            return Estimate(slope.value, np.sqrt(variance))

        at_places, regional = self._finished(self._slope)
        of_regions = self.regional(self._waves)
        return with_weather(at_places, self._waves), with_weather(regional, of_regions)

    def regional(self, values: Floats) -> Floats:
        """The regions' means of values whose last axis has the places."""
        return np.asarray(self._to_regions @ values.T).T

    def _moments(self, counted: Container[Month]) -> Iterator[_Moments]:
        """All times in their order. A piece lies in one month, but more is evaluated at once."""
        months, size = self._months, self._times_at_once
        number = np.repeat(np.arange(len(months)), [len(month.times) for month in months])
        t, weights = np.hstack([[month.times, month.weights] for month in months])
        dates = np.concatenate([month.counted & (month in counted) for month in months])
        for window in self._errors.by_window(t):
            for run in np.array_split(window, -(-len(window) // size)):
                set_progress(run[0] / len(t))
                errors = self._errors.at(t[run], dates[run])
                of_field = None if self._field is None else self._field.at(t[run])
                means, shares = self._regions.at(t[run], errors, of_field)
                for rows in np.split(np.arange(len(run)), 1 + np.flatnonzero(np.diff(number[run]))):
                    own, part = run[rows], slice(rows[0], rows[-1] + 1)
                    drawn = None if of_field is None else of_field.subset(part)
                    found = errors.subset(part), drawn, means[part], shares[part]
                    yield _Moments(int(number[own[0]]), t[own], weights[own], *found)

    def _count(self, some: _Moments, total: _Total) -> None:
        for k in np.flatnonzero(some.errors.dates):
            chance, shares = some.errors.chance[k], some.shares[k]
            total.chances, total.shares = total.chances + chance, total.shares + shares
            regional = Estimate(self.regional(some.errors.estimate[k]), _rms(some.means[k]))
            above = Share.from_draws(self.regional(chance), shares, self.confidence)
            self.dates.append(DateSummary(some.t[k], regional, above))

    def _finished(self, total: _Total) -> tuple[Estimate, Estimate]:
        value = np.asarray(total.pixels.value)
        at_places = Estimate(value, np.sqrt(total.pixels.variance(self._modes, self._located)))
        return at_places, Estimate(self.regional(value), _rms(np.asarray(total.errors)))


def _rms(draws: Floats) -> Floats:
    return np.asarray(np.sqrt(np.mean(np.square(draws, dtype=float), axis=-1)))
