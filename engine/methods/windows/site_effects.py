"""The site effects and the AR(1) series of a whole series, found in a few passes over it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...arrays import Floats
from ...feedback import raise_if_cancelled
from ...fem.time import nearest_knots
from ...field.backfitting import CrossTable, TwoWayEffects, backfit, cross_table
from ...field.problem import Problem
from ...field.site_ar1 import AR1Process, SiteSeries
from ...field.site_effects import Regressors, SiteCoefficients, SiteEffects
from ...selection.thresholds import AR1_MEMORY
from .series import ChunkedObservations

_TOLERANCE = 0.01  # each sweep reads the series again
_STRETCH = 1000  # knots


class SeriesSiteEffects(SiteEffects):
    """For a problem that is a sample of the series. Its fits lack only what they withhold."""

    def __init__(
        self, problem: Problem, series: ChunkedObservations, knots: Floats, year: float | None
    ) -> None:
        super().__init__(problem, None)
        period, usual = nearest_knots(knots, series.times), float(problem.weights.mean())

        def tables() -> Iterator[CrossTable]:
            return (cross_table(d.layout, d.value, d.weights) for d in series.blocks(period))

        def two_way(regressors: Floats) -> TwoWayEffects:
            return backfit(tables, regressors, period, usual, _TOLERANCE)

        cycles = Regressors.of_cycles(series.times[series.at_date > 0], year)
        self._regressors = cycles.with_level(series.times, period, two_way)
        self._whole = two_way(self._regressors.values(series.times))
        level = self._whole.level[np.searchsorted(series.times, self.layout.times)]
        self._sample = problem.data.value - level[self.layout.date], problem.weights

    def two_way_effects(self, values: Floats, weights: Floats) -> tuple[Regressors, TwoWayEffects]:
        departures, all_weights = self._sample
        withheld = cross_table(self.layout, departures, weights - all_weights)
        regressors = self._regressors.values(self.layout.times)
        return self._regressors, self._whole.with_more(withheld, regressors)


def whole_ar1(
    lasting: SiteCoefficients, process: AR1Process, series: ChunkedObservations, knots: Floats
) -> tuple[SiteSeries, SiteSeries]:
    """The stations' series and their variances at all knots, found a stretch at a time."""
    margin, pieces = round(4 * AR1_MEMORY), []
    for first in range(0, len(knots), _STRETCH):
        raise_if_cancelled()
        start = max(first - margin, 0)
        some = knots[start : first + _STRETCH + margin]
        data = series.between(some[0], some[-1])
        rest = data.value - lasting.columns(data.layout, series.sites).sum(axis=1)
        effect = process.fit(data.layout, some, rest, data.weights)
        variance = process.variance(data.layout, some, data.weights)
        both = np.stack([effect.values, variance.values])
        pieces.append(both[..., first - start :][..., :_STRETCH])
    effects, variances = np.concatenate(pieces, axis=-1)
    return SiteSeries(knots, effects), SiteSeries(knots, variances)
