"""One pass through time that gives all the summaries of a smoothing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ...arrays import Floats, Ints, Sparse
from ...feedback import set_progress
from ...geometry.mesh import MeshLocation
from ...observations import Layout
from ...places import Places
from ..smoothing import SmoothFit
from ..windows.fit import WindowedFit
from .climatology import Climatology
from .errors import ErrorModel
from .periods import Month, Period
from .pixels import PixelSum
from .posterior import PosteriorDraws
from .regions import Patches, RegionDraws
from .trend import Trend

_VALUES, _TIMES = 500_000, 32  # evaluated at once, at most
_DRAWS = 200, 600  # their standard errors are off by 5% and 3%, by chance
_DRAW_BUDGET = 3e7  # draws × times × patches
_NODE_SAMPLES = 1000  # times × draws in a month, for the variances at the nodes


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


@dataclass(eq=False)
class _Total:
    """Sums over time: at the places, and (R, draws) for the regions."""

    pixels: PixelSum = field(default_factory=PixelSum)
    errors: Floats | float = 0.0  # of the regions' means
    chances: Floats | float = 0.0  # of lying above the threshold
    shares: Floats | float = 0.0  # of the regions' areas above it


class Aggregator:
    """Go through `periods()`. After that, `climatology`, `dates` and `trends()` are complete.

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
        self._from_nodes = sparse.vstack([b.location.matrix for b in blocks if b.location], "csr")
        self._to_regions = sparse.diags(1 / np.asarray(areas.sum(axis=1)).ravel()) @ areas
        patches = Patches(np.vstack([np.column_stack([b.x, b.y]) for b in blocks]), areas)
        self._draws = int(np.clip(_DRAW_BUDGET / len(times) / len(patches.sizes), *_DRAWS))
        self._field = PosteriorDraws.from_fit(self._errors.common, fit.time, *data, self._draws)
        self._modes = on_patches = None if self._field is None else self._field.modes
        if self._modes is not None:
            on_patches = (patches.from_places @ self._from_nodes @ self._modes).astype(np.float32)
        self._regions = RegionDraws(patches, on_patches, self._draws)

        self.climatology = Climatology(months, self._places)
        self.dates: list[DateSummary] = []
        self._slope = _Total()
        self._waves = np.zeros((0 if trend is None else len(trend.waves), self._places), np.float32)

    def periods(self, periods: Sequence[Period]) -> Iterator[PeriodSummary]:
        within = {m: (p, share) for p in periods for m, share in zip(p.months, p.shares)}
        total, level = _Total(), None
        for number, month in enumerate(self._months):
            period, share = within.get(month, (None, 0.0))
            sums = [(total, share)] if period else []
            if self._trend is not None:
                sums.append((self._slope, self._trend.slope[number]))
            mean = self._add_month(number, sums, total if period else None)
            self.climatology.add(month, mean)
            if self._trend is not None:
                level = mean if level is None else level  # it would swamp single precision
                for wave, weight in zip(self._waves, self._trend.waves[:, number]):
                    wave += weight * (mean - level)
            if period is not None and month is period.months[-1]:
                counts, dates = total.chances + np.zeros(self._places), period.dates or np.nan
                shares = total.shares / dates + np.zeros(np.shape(total.errors))
                above = Share.from_draws(self.regional(counts) / dates, shares, self.confidence)
                yield PeriodSummary(period, *self._finished(total), counts, above)
                total = _Total()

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

    def _add_month(
        self, number: int, sums: Sequence[tuple[_Total, float]], counting: _Total | None
    ) -> Floats:
        """Add it to the `sums` by their weights, count its dates, and give its mean."""
        month, mean = self._months[number], np.zeros(self._places)
        for rows in self._runs(month):
            set_progress((number + rows[0] / len(month.times)) / len(self._months))
            t, weights = month.times[rows], month.weights[rows]
            dates = month.counted[rows] & (counting is not None)
            errors, drawn = self._errors.at(t, dates), self._field_draws(month, rows)
            means, shares = self._regions.at(t, errors, drawn and drawn[0], dates)
            mean += weights @ errors.estimate
            for total, share in sums:
                total.pixels.add(t, share * weights, errors, drawn)
                total.errors = total.errors + np.tensordot(share * weights, means, 1)
            if counting is not None:
                counting.chances = counting.chances + errors.chance.sum(axis=0)
                counting.shares = counting.shares + shares.sum(axis=0)
            for k, chance, own in zip(np.flatnonzero(dates), errors.chance, shares):
                regional = Estimate(self.regional(errors.estimate[k]), _rms(means[k]))
                above = Share.from_draws(self.regional(chance), own, self.confidence)
                self.dates.append(DateSummary(t[k], regional, above))
        return mean

    def _runs(self, month: Month) -> Iterator[Ints]:
        """The month's times, a few at once, and never of two windows."""
        size = int(np.clip(_VALUES // self._places, 1, _TIMES))
        for rows in self._errors.by_window(month.times):
            yield from np.array_split(rows, -(-len(rows) // size))

    def _field_draws(self, month: Month, rows: Ints) -> tuple[Floats, Floats] | None:
        """The amplitudes at some times, and the variances at the nodes from a few draws each."""
        if self._field is None:
            return None
        amplitudes = self._field.at(month.times[rows])
        count = min(-(-_NODE_SAMPLES // len(month.times)), self._draws)
        chosen = (count * rows[:, None] + np.arange(count)) % self._draws
        at_nodes = (self._field.modes @ each[:, some] for each, some in zip(amplitudes, chosen))
        return amplitudes, np.array([_rms(each) ** 2 for each in at_nodes])

    def _finished(self, total: _Total) -> tuple[Estimate, Estimate]:
        value = np.asarray(total.pixels.value)
        at_places = Estimate(value, np.sqrt(total.pixels.variance(self._modes, self._from_nodes)))
        return at_places, Estimate(self.regional(value), _rms(np.asarray(total.errors)))


def _rms(draws: Floats) -> Floats:
    return np.asarray(np.sqrt(np.mean(np.square(draws, dtype=float), axis=-1)))
