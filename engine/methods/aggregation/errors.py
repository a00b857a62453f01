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
        self._latest: float | None = None

    def at(self, t: float) -> Floats:
        """(m, draws). Times must not go back."""
        if self._latest is not None and np.isfinite(self._duration):
            kept = np.exp((self._latest - t) / self._duration)
            new = self._rng.standard_normal(len(self._values), np.float32)
            self._values = np.float32(kept) * self._values + np.float32(np.sqrt(1 - kept**2)) * new
        self._latest = t
        return self._values[self._square]
