"""The error of a smoothing as a sum of components, each alike over its own time and distance.

The error is that of the true value at a place. It includes what is peculiar to the place for a
while or for ever, which a mean over time keeps, and not the noise of single measurements.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, Ints, Mask
from ...field.mesh_field import FieldVariance
from ...field.parts import Correlation
from ...observations import Layout
from ...places import Places
from ..smoothing import SmoothFit
from ..windows.fit import WindowedFit

Key = tuple[str, int]  # a kind of variance, and 0 for the estimate's or 1 for the place's own

MESH_FIELD = FieldVariance.kind, 0  # whose correlation is that of its posterior
_SAMPLED = 40, 1000  # places and dates that show how much happens between two dates


@dataclass(frozen=True, eq=False)
class Errors:
    """At D times and n places, in the user's units."""

    estimate: Floats  # (D, n); NaN where the fit says nothing
    deviations: dict[Key, Floats]  # (D, n) standard deviations of the components; zero there
    correlations: dict[Key, Correlation]
    dates: Mask  # (D,) the times that are held against the threshold
    chance: Floats  # (D, n) of a true value above it, if any are
    threshold: float

    def subset(self, times: slice) -> Errors:
        return replace(
            self,
            estimate=self.estimate[times],
            deviations={key: each[times] for key, each in self.deviations.items()},
            dates=self.dates[times],
            chance=self.chance[times],
        )


class ErrorModel:
    """Of a fit at the places of the `blocks`, which will be asked about the `times`.

    The `data` come a `step` apart, and may be those at a sample of the fit's sites.
    """

    def __init__(
        self,
        fit: SmoothFit | WindowedFit,
        blocks: Sequence[Places],
        data: Layout,
        step: float,
        times: Floats,
        threshold: float | None,
    ) -> None:
        self._fit, self._blocks, self._step, self._threshold = fit, blocks, step, threshold or 0.0
        self.common = self._window(times[0])  # for all that the windows share
        known = self.common.field.sites
        sites = len(data.sites if known is None else known.points)
        self._spacing = float(np.sqrt(fit.mesh.areas.sum() / sites))
        self._dates = data.times[np.unique(data.date)]
        # The papers' models have their own account of what lies between two dates.
        adaptive = self.common.facts["settings"]["model"] == "adaptive"
        between = adaptive and not np.isin(times, self._dates).all()
        self._steps = self._variances_of_steps() if between else []

    def by_window(self, t: Floats) -> list[Ints]:
        windows = self._fit.window_of(t) if isinstance(self._fit, WindowedFit) else [0]
        return np.split(np.arange(len(t)), 1 + np.flatnonzero(np.diff(windows)))

    def at(self, t: Floats, dates: Mask) -> Errors:
        """At times of one window, of which the `dates` are held against the threshold."""
        each = [self._on_block(places, t, dates) for places in self._blocks]
        estimate, correlations = np.hstack([e.estimate for e in each]), each[0].correlations
        deviations = {key: np.hstack([e.deviations[key] for e in each]) for key in correlations}
        for number, (variance, reach) in enumerate(self._steps):
            deviation = np.sqrt(variance * self._bridge(t), dtype=np.float32)[:, None]
            deviations["between dates", number] = np.broadcast_to(deviation, estimate.shape)
            correlations["between dates", number] = Correlation(self._step / 5, reach)
        chance = np.hstack([e.chance for e in each])
        return Errors(estimate, deviations, correlations, dates, chance, self._threshold)

    def _on_block(self, places: Places, t: Floats, dates: Mask) -> Errors:
        """The components share out the fit's standard error, whatever scale it is put on."""
        fit, found = self._window(t[0]), self._fit.predictive(places, t[:, None])
        query, variances, correlations = fit.field.query(places, t[:, None])[0], {}, {}
        for component in fit.field.variances:
            halves = zip(component.at(query), component.correlations(self._step, self._spacing))
            for half, (variance, correlation) in enumerate(halves):
                if correlation is not None:
                    factor = fit.field.factors[component.kind] * correlation.share
                    variances[component.kind, half] = factor * variance
                    correlations[component.kind, half] = correlation
        if len(fit.beta):
            centred = fit.covariates.centred(places.covariates_at(t[:, None]))
            variances["covariates", 0] = fit.covariates.variance(centred, query)
            correlations["covariates", 0] = Correlation(np.inf, np.inf)
        of_estimate, local = (sum(v for k, v in variances.items() if k[1] == h) for h in (0, 1))
        scale = np.nan_to_num(found.std_error) / np.sqrt(of_estimate + 1e-300)
        deviations = {}
        for key, variance in variances.items():
            # A lasting error is withheld at only a few stations: too few to narrow it by.
            factor = fit.field.factors.get(key[0], 1.0)
            narrowed = min(factor, 1.0) if np.isinf(correlations[key].duration) else 1.0
            deviations[key] = (scale * np.sqrt(variance / narrowed)).astype(np.float32)

        estimate = found.estimate
        chance = estimate[:0]
        if dates.any():
            local = np.minimum(local * found.scale**2, found.noise)
            true = replace(found, variance=found.variance + local, noise=found.noise - local)
            chance = true.probability_above(self._threshold)
        return Errors(estimate, deviations, correlations, dates, chance, self._threshold)

    def _window(self, t: float) -> SmoothFit:
        return self._fit.window_at(t) if isinstance(self._fit, WindowedFit) else self._fit

    def _variances_of_steps(self) -> list[tuple[float, float]]:
        """Of the change in one step that all places share, and of the rest, each with its reach.

        A storm between two surveys is in the year's true mean, and no withheld value can show it.
        Fourth differences hardly see the seasons. Those of a Brownian motion have 20 times the
        variance of its steps.
        """
        dates, places = self._dates[: _SAMPLED[1]], self._blocks[0]
        even = np.abs(np.diff(dates) - self._step) < self._step / 4
        rows = np.flatnonzero(even[:-3] & even[1:-2] & even[2:-1] & even[3:])
        places = places.subset(np.linspace(0, len(places) - 1, _SAMPLED[0]).astype(np.intp))
        maps = self._fit.evaluate(places, dates[:, None], ["estimate"])["estimate"]
        changes = np.diff(maps[:, np.isfinite(maps[0])], 4, axis=0)[rows] / np.sqrt(20)
        if not changes.size:
            return []
        shared, rest = np.mean(changes.mean(axis=1) ** 2), changes.var(axis=1).mean()
        return [(float(shared), np.inf), (float(rest), 2 * self._spacing)]

    def _bridge(self, t: Floats) -> Floats:
        """The variance of a Brownian bridge between the dates, over that of one step."""
        later = np.searchsorted(self._dates, t).clip(max=len(self._dates) - 1)
        apart = np.abs(t - self._dates[np.array([np.maximum(later - 1, 0), later])]).min(axis=0)
        phase = np.minimum(apart / self._step, 0.5)
        return np.asarray(phase * (1 - phase))
