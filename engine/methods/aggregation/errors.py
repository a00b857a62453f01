"""The error of a smoothing as a sum of components, each alike over its own time and distance.

The error is that of the true value at a place. It includes what is peculiar to the place for a
while or for ever, which a mean over time keeps, and not the noise of single measurements.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...field.mesh_field import FieldVariance
from ...field.parts import Correlation
from ...places import Places
from ..smoothing import SmoothFit
from ..windows.fit import WindowedFit

MESH_FIELD = FieldVariance.kind, 0  # whose correlation is that of its posterior

_HELD = 0.2  # of its duration, a slow error is drawn once. That adds under 1% to a mean's variance
_SAMPLED = 40, 1000  # places and dates that show how much happens between two dates

Key = tuple[str, int]  # a kind of variance, and which of its two halves


@dataclass(frozen=True, eq=False)
class Errors:
    """(D, n) estimates and the standard deviations of their errors' components, in their units."""

    estimate: Floats
    deviations: dict[Key, Floats]
    correlations: dict[Key, Correlation]

    @classmethod
    def from_fit(
        cls,
        fit: SmoothFit | WindowedFit,
        blocks: Sequence[Places],
        t: Floats,
        step: float,
        spacing: float,
    ) -> Errors:
        """At times `t` of one window. `step` and `spacing` are those of the dates and the sites.

        The components share out the standard error, whatever scale the fit has put it on. Where the
        fit says nothing, the estimate is NaN and they are zero.
        """
        own = fit.window_at(t[0]) if isinstance(fit, WindowedFit) else fit
        estimates, deviations, correlations = [], [], {}
        for places in blocks:
            values = fit.evaluate(places, t[:, None], ["estimate", "std_error"])
            query, variances = own.field.query(places, t[:, None])[0], {}
            for each in own.field.variances:
                halves = zip(each.at(query), each.correlations(step, spacing))
                for half, (variance, correlation) in enumerate(halves):
                    if correlation is not None:
                        variances[each.kind, half] = own.field.factors[each.kind] * variance
                        correlations[each.kind, half] = correlation
            if len(own.beta):
                centred = own.covariates.centred(places.covariates)
                variances["covariates", 0] = own.covariates.variance(centred, query)
                correlations["covariates", 0] = Correlation(np.inf, np.inf)
            of_estimate = sum(variance for key, variance in variances.items() if key[1] == 0)
            scale = np.nan_to_num(values["std_error"]) / np.sqrt(of_estimate + 1e-300)
            estimates.append(values["estimate"])
            deviations.append({k: (scale * np.sqrt(v)).astype("f4") for k, v in variances.items()})
        joined = {key: np.hstack([each[key] for each in deviations]) for key in correlations}
        return cls(np.hstack(estimates), joined, correlations)

    @property
    def variance(self) -> Floats:
        return np.asarray(sum(np.square(each, dtype=float) for each in self.deviations.values()))

    def standard_scores(self, threshold: float, transform: str) -> Floats:
        """Φ of these is the chance that the true value lies above the threshold.

        The value is normal on the scale of the `transform`, with the mean and variance found here.
        """
        mean, variance = self.estimate, self.variance
        if transform != "none" and threshold <= 0:
            return np.inf + mean
        if transform == "log":
            variance = np.log1p(variance / mean**2)
            mean, threshold = np.log(mean) - variance / 2, np.log(threshold)
        elif transform == "sqrt":
            square = np.sqrt(np.maximum(mean**2 - variance / 2, 0))
            mean, variance, threshold = np.sqrt(square), mean - square, np.sqrt(threshold)
        return np.asarray((mean - threshold) / np.sqrt(variance + 1e-300))


@dataclass(frozen=True, eq=False)
class Unsampled:
    """What happens between two dates, which no withheld value can show: a Brownian bridge.

    A storm between two monthly surveys is in the year's true mean, and not in the maps.
    """

    dates: Floats
    step: float
    shared: float  # the variance of the change in one step, of the part that all places share
    local: float  # and of the rest

    @classmethod
    def from_fit(
        cls, fit: SmoothFit | WindowedFit, places: Places, dates: Floats, step: float
    ) -> Unsampled:
        """From fourth differences of the maps, which hardly see the seasons.

        Those of a Brownian motion have 20 times the variance of its steps.
        """
        some = dates[: _SAMPLED[1]]
        even = np.abs(np.diff(some) - step) < step / 4
        rows = np.flatnonzero(even[:-3] & even[1:-2] & even[2:-1] & even[3:])
        if not len(rows):
            return cls(dates, step, 0.0, 0.0)
        places = places.subset(np.linspace(0, len(places) - 1, _SAMPLED[0]).astype(np.intp))
        changes = np.diff(fit.evaluate(places, some[:, None], ["estimate"])["estimate"], 4, axis=0)
        changes = changes[rows][:, np.isfinite(changes[0])] / np.sqrt(20)
        if not changes.size:
            return cls(dates, step, 0.0, 0.0)
        shared = float(np.mean(changes.mean(axis=1) ** 2))
        return cls(dates, step, shared, float(changes.var(axis=1).mean()))

    def added_to(self, errors: Errors, t: Floats, spacing: float) -> Errors:
        later = np.searchsorted(self.dates, t).clip(max=len(self.dates) - 1)
        apart = np.abs(t - self.dates[[np.maximum(later - 1, 0), later]]).min(axis=0)
        phase = np.minimum(apart / (self.step or 1.0), 0.5)[:, None]
        deviations, correlations = dict(errors.deviations), dict(errors.correlations)
        for half, (variance, reach) in enumerate(
            [(self.shared, np.inf), (self.local, 2 * spacing)]
        ):
            deviation = np.sqrt(variance * phase * (1 - phase)).astype(np.float32)
            deviations["unsampled", half] = np.broadcast_to(deviation, errors.estimate.shape)
            correlations["unsampled", half] = Correlation(self.step / 5, reach)
        return Errors(errors.estimate, deviations, correlations)


class SumVariance:
    """The variance of Σ x_t z_t at each place, where z has the correlation exp(−lag / duration).

    The terms come a few at a time, in order, and only their faded sum is kept.
    """

    def __init__(self, duration: float) -> None:
        self.total: Floats | float = 0.0
        self._duration = max(duration, 1e-300)
        self._faded: Floats | float = 0.0
        self._latest: float | None = None

    def add(self, t: Floats, x: Floats) -> None:
        """x is (D, n)."""
        latest = t[0] if self._latest is None else self._latest
        before = np.exp((latest - t) / self._duration)
        among = np.exp(-np.abs(t[:, None] - t) / self._duration)
        self.total = self.total + np.sum(among @ x * x, axis=0) + 2 * self._faded * (before @ x)
        self._faded, self._latest = self._faded * before[-1] + among[-1] @ x, t[-1]


class MosaicDraws:
    """Standard normal errors at m points, with a given correlation in time and space.

    Each draw lays a grid of squares, as wide as the reach, at random over the points. Those in one
    square share an Ornstein–Uhlenbeck series, so the correlation falls linearly along each axis.
    """

    def __init__(self, points: Floats, correlation: Correlation, draws: int, seed: int) -> None:
        self._rng, self._duration = np.random.default_rng(seed), max(correlation.duration, 1e-300)
        scaled = (points - points.min(axis=0)) / max(correlation.reach, 1e-5 * np.ptp(points) or 1)
        x, y = (scaled.T[:, :, None] + self._rng.random((2, 1, draws))).astype(np.int64)
        squares = (x * (y.max() + 1) + y) * draws + np.arange(draws)
        labels, square = np.unique(squares, return_inverse=True)
        self._square = square.reshape(squares.shape)
        self._values = self._rng.standard_normal(len(labels), np.float32)
        self._at_points: Floats = self._values[self._square]
        self._latest: float | None = None

    def at(self, t: float) -> Floats:
        """(m, draws). Times must not go back."""
        self._latest = t if self._latest is None else self._latest
        if t - self._latest > _HELD * self._duration:
            kept = np.exp((self._latest - t) / self._duration)
            self._values *= np.float32(kept)
            new = self._rng.standard_normal(len(self._values), np.float32)
            self._values += np.float32(np.sqrt(1 - kept**2)) * new
            self._latest, self._at_points = t, self._values[self._square]
        return self._at_points
