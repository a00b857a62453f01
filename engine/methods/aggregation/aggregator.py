"""One pass through time that gives all the summaries of a smoothing."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from ...arrays import Floats, Ints, Sparse
from ...feedback import set_progress
from ...fem import models
from ...fem.operator import Equation, Operator
from ...fem.time import TimeBasis
from ...field.mesh_field import FieldVariance
from ...field.noise import Noise
from ...geometry.mesh import Mesh, MeshLocation
from ...observations import Layout
from ...places import Places
from ..smoothing import SmoothFit
from ..windows.fit import WindowedFit
from .errors import Errors, Unsampled
from .periods import Month, Period
from .pixels import PixelSum
from .posterior import PosteriorDraws
from .regions import Patches, RegionDraws
from .trend import Trend

_VALUES = 500_000  # evaluated at once
_TIMES = 32  # evaluated at once, at most
_DRAWS = 200, 1000  # their standard errors are off by 5% and 2%, by chance
_DRAW_BUDGET = 3e7  # draws × times × patches
_NODE_SAMPLES = 1000  # times × draws in a month, for the variances at the nodes


@dataclass(frozen=True, eq=False)
class Estimate:
    value: Floats
    std_error: Floats


@dataclass(frozen=True, eq=False)
class Share:
    """Of each region's area that lies above the threshold, with its 95% interval."""

    value: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def from_draws(cls, value: Floats, draws: Floats) -> Share:
        """The last axis has the draws. The truth is as one more of them."""
        rank = int(0.025 * (draws.shape[-1] + 1)) - 1
        ordered = np.sort(draws, axis=-1).round(6)
        low, high = ordered[..., rank], ordered[..., -1 - rank]
        return cls(value, np.minimum(low, value.round(6)), np.maximum(high, value.round(6)))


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
    """A weighted sum over time at the places, and the (R, draws) errors of its regional means."""

    pixels: PixelSum = field(default_factory=PixelSum)
    errors: Floats | float = 0.0


class Aggregator:
    """Go through `periods()`. After that, `usual`, `dates` and `trends()` are complete.

    `areas` is (R, n): what each place of the `blocks` adds to each region. The `data` lie at
    `sites`, and may be at a sample of the fit's own. They come about a `step` apart.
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
        self._fit, self._blocks, self._months = fit, blocks, months
        self._threshold, self._trend = threshold, trend
        first = fit.window_at(months[0].start) if isinstance(fit, WindowedFit) else fit
        self._transform, known = first.back.transform.name, first.field.sites
        sites = len(data[0].sites if known is None else known.points)
        self._scales = step, float(np.sqrt(fit.mesh.areas.sum() / sites))
        self._unsampled = None
        dates = data[0].times[np.unique(data[0].date)]
        between = not all(np.isin(month.times, dates).all() for month in months)
        if between and first.facts["settings"]["model"] == "adaptive":
            self._unsampled = Unsampled.from_fit(fit, blocks[0], dates, step)
        self._from_nodes = sparse.vstack([b.location.matrix for b in blocks if b.location], "csr")
        self._to_regions = sparse.diags(1 / np.asarray(areas.sum(axis=1)).ravel()) @ areas
        patches = Patches(np.vstack([np.column_stack([b.x, b.y]) for b in blocks]), areas)
        times = sum(len(month.times) for month in months)
        self._draws = int(np.clip(_DRAW_BUDGET / times / len(patches.sizes), *_DRAWS))
        self._field = _posterior(first, fit.time, *data, sites, self._draws)
        self._modes = self._field and self._field.modes
        on_patches = None
        if self._modes is not None:
            on_patches = (patches.from_places @ self._from_nodes @ self._modes).astype(np.float32)
        self._regions = RegionDraws(patches, on_patches, self._draws)

        places = areas.shape[1]
        self.overall = np.zeros(places)  # the mean over all months
        self.usual = np.zeros((12 if self.has_usual(months) else 0, places), np.float32)
        self.dates: list[DateSummary] = []
        self._slope = _Total()
        self._waves = np.zeros((0 if trend is None else len(trend.waves), places), np.float32)

    @staticmethod
    def has_usual(months: Sequence[Month]) -> bool:
        """Whether they span two years, give or take a month at each end."""
        return sum(month.whole for month in months) >= 22

    def periods(self, periods: Sequence[Period]) -> Iterator[PeriodSummary]:
        within = {m: (p, share) for p in periods for m, share in zip(p.months, p.shares)}
        total, counts, shares = _Total(), np.zeros(len(self.overall)), np.zeros(1)
        for number, month in enumerate(self._months):
            period, share = within.get(month, (None, 0.0))
            sums = [(total, share)] if period else []
            if self._trend is not None:
                sums.append((self._slope, self._trend.slope[number]))
            mean, above, drawn = self._add_month(number, sums, counted=period is not None)
            self._remember(number, mean)
            counts, shares = counts + above, shares + drawn
            if period is not None and month is period.months[-1]:
                dates = period.dates or np.nan
                share_above = Share.from_draws(self.regional(counts) / dates, shares / dates)
                yield PeriodSummary(period, *self._finished(total), counts, share_above)
                total, counts, shares = _Total(), np.zeros(len(counts)), np.zeros(1)

    def usual_for(self, period: Period) -> Floats:
        """The usual for the period's time of year or, in a short series, the mean over all."""
        if not len(self.usual):
            return self.overall
        return np.asarray(period.shares @ np.array([m.usual for m in period.months]) @ self.usual)

    def trends(self) -> tuple[Estimate, Estimate]:
        """At the places, and of the regions. The errors are those of the maps and the weather."""
        assert self._trend is not None
        amplitudes = self._waves, np.asarray(self._to_regions @ self._waves.T).T
        at_places, regional = (
            replace(
                each, std_error=np.sqrt(each.std_error**2 + self._trend.weather_variance(waves))
            )
            for each, waves in zip(self._finished(self._slope), amplitudes)
        )
        return at_places, regional

    def regional(self, values: Floats) -> Floats:
        """The regions' means of values whose last axis has the places."""
        return np.asarray(self._to_regions @ values.T).T

    def _add_month(
        self, number: int, sums: Sequence[tuple[_Total, float]], counted: bool
    ) -> tuple[Floats, Floats, Floats]:
        """Its mean and its dates above at the places, and the sum of its dates' drawn shares."""
        month = self._months[number]
        mean, above = np.zeros((2, len(self.overall)))
        drawn = np.zeros((self._to_regions.shape[0], self._draws))
        for rows in self._runs(month):
            set_progress((number + rows[0] / len(month.times)) / len(self._months))
            t, weights, dates = (
                month.times[rows],
                month.weights[rows],
                month.counted[rows] & counted,
            )
            errors = Errors.from_fit(self._fit, self._blocks, t, *self._scales)
            if self._unsampled is not None:
                errors = self._unsampled.added_to(errors, t, self._scales[1])
            of_field, scores = self._field_draws(month, rows), None
            if self._threshold is not None and dates.any():
                scores = errors.standard_scores(self._threshold, self._transform)
            means, shares = self._regions.at(t, errors, of_field and of_field[0], scores)
            mean += weights @ errors.estimate
            for total, share in sums:
                total.pixels.add(t, share * weights, errors, of_field)
                total.errors = total.errors + np.tensordot(share * weights, means, 1)
            if scores is not None:
                chances = ndtr(scores[dates])
                above += chances.sum(axis=0)
                drawn += shares[dates].sum(axis=0)
                for k, chance in zip(np.flatnonzero(dates), chances):
                    regional = Estimate(self.regional(errors.estimate[k]), _rms(means[k]))
                    share_above = Share.from_draws(self.regional(chance), shares[k])
                    self.dates.append(DateSummary(t[k], regional, share_above))
        return mean, above, drawn

    def _runs(self, month: Month) -> Iterator[Ints]:
        """The month's times, a few at once, and never of two windows."""
        size = int(np.clip(_VALUES // len(self.overall), 1, _TIMES))
        windows = self._fit.window_of(month.times) if isinstance(self._fit, WindowedFit) else [0]
        for rows in np.split(np.arange(len(month.times)), 1 + np.flatnonzero(np.diff(windows))):
            yield from np.array_split(rows, -(-len(rows) // size))

    def _field_draws(self, month: Month, rows: Ints) -> tuple[Floats, Floats] | None:
        """The amplitudes at some times, and the variances at the nodes from a few draws each."""
        if self._field is None:
            return None
        amplitudes = np.stack([self._field.at(t) for t in month.times[rows]])
        count = min(-(-_NODE_SAMPLES // len(month.times)), self._draws)
        chosen = (count * rows[:, None] + np.arange(count)) % self._draws
        at_nodes = (self._field.modes @ each[:, some] for each, some in zip(amplitudes, chosen))
        return amplitudes, np.array([_rms(each) ** 2 for each in at_nodes])

    def _remember(self, number: int, mean: Floats) -> None:
        month, months = self._months[number], self._months
        self.overall += month.length / sum(each.length for each in months) * mean
        if len(self.usual) and month.whole:
            years = sum(each.whole for each in months[number % 12 :: 12])
            self.usual[month.number % 12] += mean / years
        if self._trend is not None:
            if not number:
                self._level = mean  # which would swamp the waves in single precision
            for wave, weight in zip(self._waves, self._trend.waves[:, number]):
                wave += weight * (mean - self._level)

    def _finished(self, total: _Total) -> tuple[Estimate, Estimate]:
        value = np.asarray(total.pixels.value)
        error = np.sqrt(total.pixels.variance(self._modes, self._from_nodes))
        return Estimate(value, error), Estimate(
            self.regional(value), _rms(np.asarray(total.errors))
        )


@dataclass(frozen=True, eq=False)
class _Discretised(Operator):
    """An operator of which only the equation on one mesh was saved."""

    equation: Equation | None = None

    def on(self, mesh: Mesh) -> Equation:
        return self.equation or super().on(mesh)


def _rms(draws: Floats) -> Floats:
    return np.asarray(np.sqrt(np.mean(np.square(draws, dtype=float), axis=-1)))


def _posterior(
    fit: SmoothFit, time: TimeBasis, layout: Layout, sites: MeshLocation, of_sites: int, draws: int
) -> PosteriorDraws | None:
    """None if the mesh field adds nothing to the error. The fit had `of_sites` sites in all."""
    variances, settings = fit.field.variances, fit.facts["settings"]
    if not any(isinstance(each, FieldVariance) for each in variances):
        return None
    builders: dict[str, Callable[..., models.FieldModel]] = {
        "adaptive": models.adaptive,
        "classic": partial(models.classic, identity=settings.get("weighting") == "identity"),
        "parabolic": models.parabolic,
    }
    operator = _Discretised(equation=fit.equation)
    model_on = partial(builders[settings["model"]], fit.mesh, operator=operator)
    weight = next((each.usual_weight for each in variances if isinstance(each, Noise)), 1.0)
    weight *= max(of_sites / len(layout.sites), 1)
    return PosteriorDraws(model_on, settings, time, layout, sites, weight, draws)
