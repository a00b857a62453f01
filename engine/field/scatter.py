"""Errors that grow with the estimate, on rough dates and at rough places, and are lopsided.

    error = sd · exp(xᵀγ) · exp(xᵀδ±) · z

The sd is that of the model's variance components, x holds the logarithms of the level and of the
roughness, δ₋ and δ₊ stretch the two sides, and z has the distribution of the withheld errors.
Where values pile up at the lower bound, as on dry days, the log odds of the rest are linear in x.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Arrays, Floats
from ..selection.calibration import calibrate, log_odds, stretch
from ..selection.distribution import Distribution, is_point_mass
from ..selection.thresholds import FEWEST_FOR_SCATTER, LOPSIDED_BY_CHANCE, LOWEST_LEVEL, OPTIMISM
from ..selection.tuning import effective_sample_size
from .roughness import Roughness, RoughnessAt

_MOST_ERRORS = 20_000


@dataclass(frozen=True, eq=False)
class TrialErrors:
    """Withheld values, and what their trial fits knew. All is on the scale of the fit."""

    values: Floats
    estimates: Floats
    variances: Floats  # (n, k) the components
    roughness: RoughnessAt = ()  # where it is needed

    def thinned(self) -> TrialErrors:
        kept = slice(None, None, 1 + len(self.values) // _MOST_ERRORS)
        roughness = tuple(each[kept] for each in self.roughness)
        return TrialErrors(self.values[kept], self.estimates[kept], self.variances[kept], roughness)


@dataclass(frozen=True, eq=False)
class Scatter:
    levels: Floats  # the lowest value, the mean and the standard deviation
    roughness: Roughness
    slopes: Floats  # (3 or 4, 1 + p): γ, δ₋, δ₊ and those of the odds, each after its intercept
    errors: Distribution

    @staticmethod
    def suits(trials: TrialErrors) -> bool:
        """Whether there are enough errors, beyond those of rounding."""
        sizes = np.abs(trials.values - trials.estimates)
        if len(sizes) < FEWEST_FOR_SCATTER or not np.ptp(trials.values):
            return False
        return bool(np.mean(sizes > 1e-6 * trials.values.std()) > 0.1)

    @classmethod
    def fitted(
        cls,
        trials: TrialErrors,
        guess: Floats,
        values: Floats,
        roughness: Roughness,
        bounds: tuple[float, float],
    ) -> tuple[Scatter, Floats]:
        """And the factors of the variance components, which start from a `guess`."""
        trials, levels = trials.thinned(), np.array([values.min(), values.mean(), values.std()])
        estimates = np.clip(trials.estimates, *bounds)
        errors = trials.values - estimates
        features = np.column_stack(_features(levels, estimates, trials.roughness))
        features -= (usual := features.mean(axis=0))
        factors, common = np.split(
            calibrate(errors, trials.variances, guess, features), [len(guess)]
        )
        scale = np.sqrt(trials.variances @ factors + 1e-300) * np.exp(features @ common)

        sizes, (lowest, highest) = errors / scale, bounds
        below = stretch(-sizes, (estimates - lowest) / scale, features)
        above = stretch(sizes, (highest - estimates) / scale, features)
        sizes *= np.exp(-np.where(sizes > 0, features @ above, features @ below))
        slopes = [np.r_[0.0, each] for each in (common, below, above)]
        if is_point_mass(piled := trials.values <= lowest):
            slopes.append(log_odds(~piled, features))
        table = np.array(slopes)
        table[:, 0] -= table[:, 1:] @ usual
        return cls(levels, roughness, table, _steadied(sizes)), factors

    def at(self, estimate: Floats, roughness: RoughnessAt) -> Floats:
        """The factor on the standard deviation, the further ones below and above, and, where values
        pile up at the lower bound, the odds of one above it. They make a new first axis.
        """
        # Maps are stored in single precision, in which logarithms cost a fraction.
        kind = np.float32 if np.ndim(estimate) == 2 else np.float64
        features = _features(self.levels, estimate, roughness, kind)
        factors = np.empty((len(self.slopes), *np.shape(estimate)), kind)
        for logarithm, (intercept, *slopes) in zip(factors, self.slopes.tolist()):
            logarithm[...] = intercept
            for slope, feature in zip(slopes, features):
                logarithm += slope * feature
        return np.asarray(np.exp(factors, out=factors))

    def times(self, factor: float) -> Scatter:
        """With all its standard deviations multiplied."""
        slopes = self.slopes.copy()
        slopes[0, 0] += np.log(factor)
        return replace(self, slopes=slopes)

    def to_arrays(self) -> dict[str, Any]:
        arrays = {
            "levels": self.levels,
            "slopes": self.slopes,
            "errors": [self.errors.odds, self.errors.quantiles],
            **self.roughness.to_arrays(),
        }
        return {f"scatter.{name}": np.asarray(array) for name, array in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Scatter | None:
        own = {n.removeprefix("scatter."): arrays[n] for n in arrays if n.startswith("scatter.")}
        if not own:
            return None
        roughness = Roughness.from_arrays(own)
        return cls(own["levels"], roughness, own["slopes"], Distribution(*own["errors"]))


def _features(
    levels: Floats, estimate: Floats, roughness: RoughnessAt, kind: Any = float
) -> list[Floats]:
    """A power of the height above the lowest value, which may bend on either side of the mean."""
    lowest, mean, spread = levels.tolist()
    anomaly = np.asarray(estimate - mean, kind) * (1 / spread)
    height = np.log(np.clip(anomaly * (spread / (mean - lowest)), -1, np.inf) + (1 + LOWEST_LEVEL))
    size = np.abs(anomaly)
    size = np.log(size + np.sqrt(size * size + 1))  # arcsinh, which NumPy computes one by one
    fall = np.clip(np.copysign(size, anomaly), -np.inf, 0)
    return [height, fall, size + fall, *(np.asarray(each, kind) for each in roughness)]


def _steadied(errors: Floats) -> Distribution:
    """Less the lopsidedness that chance explains, and wider for having been fitted to."""
    found, count = Distribution.from_errors(errors), effective_sample_size(len(errors))
    even = Distribution.from_errors(np.r_[errors, -errors])
    mirrored = np.interp(found.odds, even.odds, even.quantiles)
    low, high = found.quantile(np.array([0.025, 0.975]))
    evidence = count * ((high + low) / (high - low + 1e-300)) ** 2
    share = evidence / (evidence + LOPSIDED_BY_CHANCE)
    quantiles = share * found.quantiles + (1 - share) * mirrored
    return replace(found, quantiles=(1 + OPTIMISM / count) * quantiles)
