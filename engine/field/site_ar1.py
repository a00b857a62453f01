"""How a station strays from its neighbours for weeks on end, as with a fouled sensor or roadworks.

Left to the mesh field, such spells would dent the map around each station.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from ..arrays import Arrays, Floats, Ints, compact
from ..fem.time import nearest_knots
from ..geometry.mesh import MeshLocation
from ..observations import Layout
from ..selection.thresholds import (
    AR1_MEMORY,
    CLEAR_GAIN,
    LARGEST_NETWORK,
    NEGLIGIBLE,
    SHORTEST_SERIES,
)
from ..solve.system import conjugate_gradients
from .parts import Correlation, Effect, Part, PartialFit, Query, Variance
from .problem import Problem
from .site_effects import NewSiteVariance, SiteEffects

_STIFFNESSES = 4.0 ** np.arange(-1, 6)
_RIGID = 1e9
_TOLERANCE = 5e-3


@dataclass(frozen=True, eq=False)
class SiteSeries(Effect):
    """A series for each site, which is zero elsewhere."""

    times: Floats  # (M,)
    values: Floats  # (S, M), linear between the times
    kind = "site_ar1"

    def at(self, query: Query) -> Floats:
        found = np.zeros(np.broadcast_shapes(query.t.shape, query.site.shape))
        known = np.flatnonzero(query.site >= 0)  # few of a map's pixels
        t = query.t if query.t.ndim == 2 else query.t[known]
        found[..., known] = self._at(query.site[known], t)
        return found

    def columns(self, layout: Layout, sites: MeshLocation) -> Floats:
        return self._at(layout.site, layout.times[layout.date])[:, None]

    def shrunk(self, shrinkage: Floats) -> SiteSeries:
        return replace(self, values=shrinkage[0] * self.values)

    def to_arrays(self) -> dict[str, Any]:
        return {"times": self.times, "values": compact(self.values)}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> SiteSeries:
        return cls(arrays["times"], arrays["values"])

    def _at(self, site: Ints, t: Floats) -> Floats:
        position = np.interp(t, self.times, np.arange(len(self.times)))
        earlier = np.minimum(position.astype(np.intp), len(self.times) - 2)
        before, after = self.values[site, earlier], self.values[site, earlier + 1]
        return np.asarray(before + (position - earlier) * (after - before))


@dataclass(frozen=True, eq=False)
class SiteAR1Variance(Variance):
    series: SiteSeries
    kind = "site_ar1_variance"

    def at(self, query: Query) -> tuple[Floats, float]:
        return self.series.at(query), 0.0

    def correlations(self, step: float, spacing: float) -> tuple[Correlation, None]:
        """The station's own values keep its errors shorter than its spells."""
        return Correlation(AR1_MEMORY / 4 * step, spacing / 4), None

    def to_arrays(self) -> dict[str, Any]:
        return self.series.to_arrays()

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> SiteAR1Variance:
        return cls(SiteSeries.from_arrays(arrays))


class NewSiteAR1Variance(NewSiteVariance):
    kind = "new_site_ar1_variance"
    memory = AR1_MEMORY


class SiteAR1(Part[SiteSeries]):
    process: AR1Process  # set by `tune`

    def __init__(self, problem: Problem, site_effects: SiteEffects) -> None:
        self._layout, self._knots = problem.data.layout, problem.model.time.knots
        self._weights, self._site_effects = problem.weights, site_effects

    @staticmethod
    def suits(problem: Problem) -> bool:
        sites, knots = len(problem.data.layout.sites), len(problem.model.time.knots)
        return sites <= LARGEST_NETWORK and knots >= SHORTEST_SERIES

    def tune(self, trials: Sequence[PartialFit]) -> bool:
        """The stiffness that best predicts the withheld values at stations that have others."""
        layout, knots, site = self._layout, self._knots, self._layout.site
        measured = [np.bincount(site, trial.weights)[site] > 0 for trial in trials]
        # Only stations that are withheld whole can show that this part robs the maps.
        if min(each.mean() for each in measured) >= 0.99:
            return False
        knot = nearest_knots(knots, layout.times)[layout.date]

        def squares(process: AR1Process, residuals: Sequence[Floats]) -> float:
            total = 0.0
            for trial, known, values in zip(trials, measured, residuals):
                rows = trial.withheld & known
                filled = process.solved(_Cells.from_values(layout, knots, values, trial.weights))[1]
                errors = values[rows] - filled[site[rows], knot[rows]]
                total += float(self._weights[rows] @ errors**2)
            return total

        # The site effects' smoothing also had to hold off the offsets and these series.
        site_effects, left = self._site_effects, [trial.residuals for trial in trials]
        precision = site_effects.matern.precision(site_effects.smoothings[0] / 2)
        rigid = AR1Process(precision, float(np.median(np.diff(knots))))
        tried = [replace(rigid, stiffness=stiffness) for stiffness in _STIFFNESSES]
        errors = [squares(process, left) for process in tried]
        if not min(errors) < (1 - CLEAR_GAIN) * squares(rigid, left):
            return False
        cells = _Cells.from_values(layout, knots, left[0], trials[0].weights)
        self.process = tried[int(np.argmin(errors))].with_noise_of(cells)
        # A slow series and a slow common level can agree by chance, and pass for a loading.
        unloaded = [trial.residuals + site_effects.loading_in(trial) for trial in trials]
        site_effects.has_loading = squares(self.process, unloaded) >= min(errors)
        return True

    def fit(self, so_far: PartialFit) -> SiteSeries:
        return self.process.fit(self._layout, self._knots, so_far.residuals, so_far.weights)

    def variances(self, effect: SiteSeries, weights: Floats) -> list[Variance]:
        reliable = self._site_effects.reliability(weights)
        local = float(np.average(np.mean(effect.values**2, axis=1), weights=reliable))
        # The mean of all series cannot be told from the level, and so is in the maps.
        of_maps = self._site_effects.map_variance(weights) + 1 / reliable.sum()
        at_sites = self.process.variance(self._layout, self._knots, weights)
        return [
            NewSiteAR1Variance(local * of_maps, local),
            SiteAR1Variance(at_sites.shrunk(self.shrinkage**2)),
        ]

    def edf(self, effect: SiteSeries) -> float:
        layout, knots = self._layout, self._knots
        cells = layout.site * len(knots) + nearest_knots(knots, layout.times)[layout.date]
        return float(self.shrinkage[0] * self.process.leverage * len(np.unique(cells)))

    def describe(self, effect: SiteSeries) -> list[str]:
        said = (
            f"Stations stray from their neighbours for a while: {self.shrinkage[0]:.0%} of "
            "that drift is kept out of the maps, and used at the stations themselves."
        )
        return [said] if self.shrinkage[0] >= NEGLIGIBLE else []


@dataclass(frozen=True, eq=False)
class AR1Process:
    """A value is its site's autoregressive series, plus a noisy map that is new at every knot."""

    precision: Floats  # (S, S) of that map at the sites. It ignores their common level
    step: float  # the usual time between two knots
    stiffness: float = _RIGID  # the noise's variance over that of one step of the series
    noise: float = 1.0  # the variance that the `precision` is relative to

    @property
    def leverage(self) -> float:
        """About how much of a cell's value goes into the series at its own knot."""
        return float((1 + 4 * self.stiffness) ** -0.5)

    def with_noise_of(self, cells: _Cells) -> AR1Process:
        series, filled = self.solved(cells)
        seen, whitened = cells.weights > 0, self.precision @ (filled - series)
        freedom = max(int(seen.sum() - seen.any(axis=0).sum()), 1)
        return replace(self, noise=abs(float(cells.departures[seen] @ whitened[seen])) / freedom)

    def fit(self, layout: Layout, knots: Floats, values: Floats, weights: Floats) -> SiteSeries:
        return SiteSeries(knots, self.solved(_Cells.from_values(layout, knots, values, weights))[0])

    def variance(self, layout: Layout, knots: Floats, weights: Floats) -> SiteSeries:
        """Of the series, each as if its neighbours' were known. It swells in an outage."""
        cells = _Cells.from_values(layout, knots, 0 * weights, weights)
        diagonal, beside = self._prior(knots)
        diagonal = diagonal + np.diag(self.precision)[:, None] * cells.weights
        # A tridiagonal inverse's diagonal follows from the pivots from both ends.
        forward, backward = (
            _factor(diagonal[:, ::way], beside[::way])[1].reshape(diagonal.shape)[:, ::way] ** 2
            for way in (1, -1)
        )
        return SiteSeries(knots, self.noise / (forward + backward - diagonal))

    def _prior(self, knots: Floats) -> tuple[Floats, Floats]:
        """The bands of the precision of one series, an Ornstein–Uhlenbeck process."""
        scale = self.stiffness * np.diag(self.precision).mean() * 2 / AR1_MEMORY
        kept = np.exp(-np.diff(knots) / self.step / AR1_MEMORY)
        of_change = scale / (1 - kept**2)
        return np.r_[scale, of_change] + np.r_[kept**2 * of_change, 0], -kept * of_change

    def solved(self, cells: _Cells) -> tuple[Floats, Floats]:
        """The (S, M) series, and the cells with their gaps filled.

        The fillings are unknowns beside the series, so one precision matrix serves all knots.
        A cell of little weight is partly a gap: its filling is held back by that weight.
        """
        own, weights = np.diag(self.precision)[:, None], cells.weights
        seen, missing = weights > 0, np.sqrt(1 - weights)
        diagonal, beside = self._prior(cells.knots)

        def spread(misfit: Floats) -> Floats:
            whitened = self.precision @ misfit
            return np.stack([seen * whitened, missing * whitened])

        def apply(unknowns: Floats) -> Floats:
            series, filling = unknowns
            product = spread(seen * series + missing * filling)
            product[0] += diagonal * series
            product[0, :, 1:] += beside * series[:, :-1]
            product[0, :, :-1] += beside * series[:, 1:]
            product[1] += weights * filling
            return product

        factor, of_filling = _factor(own * seen + diagonal, beside), own * (1 - weights) + weights

        def precondition(residual: Floats) -> Floats:
            series = cho_solve_banded((factor, False), residual[0].ravel(), check_finite=False)
            return np.stack([series.reshape(seen.shape), residual[1] / of_filling])

        right = spread(seen * cells.departures)
        series, filling = conjugate_gradients(
            apply, precondition, right, None, _TOLERANCE
        ).coefficients
        misfit = seen * (cells.departures - series) - missing * filling
        return series, cells.level + series + misfit


@dataclass(frozen=True, eq=False)
class _Cells:
    """The mean of the values at each site and knot."""

    knots: Floats
    level: Floats  # (M,)
    departures: Floats  # (S, M) from it
    weights: Floats  # (S, M) from 0 in a gap to 1 for a value of usual weight

    @classmethod
    def from_values(cls, layout: Layout, knots: Floats, values: Floats, weights: Floats) -> _Cells:
        shape = len(layout.sites), len(knots)
        cell = np.ravel_multi_index(
            (layout.site, nearest_knots(knots, layout.times)[layout.date]), shape
        )
        total, sums = (
            np.bincount(cell, v, np.prod(shape)).reshape(shape) for v in (weights, weights * values)
        )
        level = sums.sum(axis=0) / (total.sum(axis=0) + 1e-300)
        relative = np.minimum(total / (np.median(weights[weights > 0]) if weights.any() else 1), 1)
        return cls(knots, level, sums / (total + 1e-300) - level, relative)


def _factor(diagonals: Floats, beside: Floats) -> Floats:
    """The Cholesky factor of the sites' tridiagonal matrices, laid end to end."""
    bands = [np.tile(np.r_[0.0, beside], len(diagonals)), diagonals.ravel()]
    return np.asarray(cholesky_banded(bands))
