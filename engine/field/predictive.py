"""The distribution of the values at some places and times, and the intervals that follow."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Floats
from ..selection.distribution import Distribution
from ..selection.scores import Z95, coverage_by_level
from .roughness import RoughnessAt
from .scatter import Scatter, TrialErrors
from .transforms import BackTransform

COLUMNS = "estimate", "std_error", "lower", "upper", "obs_lower", "obs_upper"
_FAR_TAIL, _CERTAIN = 0.025, 1e-12


@dataclass(frozen=True, eq=False)
class Predictive:
    """Its arrays broadcast together and are on the scale of the fit. Results are the user's.

    Each question is asked of the true value, or of a new measurement if that is `measured`.
    """

    back: BackTransform
    centre: Floats
    variance: Floats  # of the estimate
    noise: Floats  # what a new measurement adds to it
    errors: Distribution | None = None  # in standard deviations; None for normal ones
    scale: Floats | float = 1.0  # by which the scatter has multiplied the standard deviations
    below: Floats | float = 1.0  # further factors on the errors of each side
    above: Floats | float = 1.0
    odds: Floats | None = None  # of a measurement above the lower bound, if many lie on it

    @classmethod
    def of_trials(
        cls, trials: TrialErrors, scatter: Scatter | None, back: BackTransform
    ) -> Predictive:
        """Of the withheld measurements, from calibrated variances."""
        variance = trials.variances.sum(axis=1)
        found = cls(back, trials.estimates, np.zeros_like(variance), variance)
        return found.scattered(scatter, trials.roughness) if scatter else found

    def scattered(self, scatter: Scatter, roughness: RoughnessAt) -> Predictive:
        centre = np.clip(self.centre, *self.back.limits)
        factors = scatter.at(centre, roughness)
        variance, noise = (factors[0] ** 2 * each for each in (self.variance, self.noise))
        return Predictive(self.back, centre, variance, noise, scatter.errors, *factors)

    def arrays(self) -> dict[str, Floats]:
        """The fields that vary, each in the full shape."""
        varying = {n: v for n, v in vars(self).items() if isinstance(v, np.ndarray)}
        return dict(zip(varying, np.broadcast_arrays(*varying.values())))

    @property
    def estimate(self) -> Floats:
        if self.back.transform.name == "none":
            return self.back.expected(self.centre, 0.0)
        # Far from all data, the variance must not lift a back-transformed mean without limit.
        capped = np.minimum(self.variance, min(self.back.variance, 4 * Z95**2))
        return self.back.expected(self.centre, capped + self.noise)

    @property
    def std_error(self) -> Floats:
        return self.back.transform.spread(self.centre, self.variance, self.noise)

    @property
    def spread(self) -> Floats:
        """The standard deviation of a measurement, on the scale of the fit."""
        return np.sqrt(self.variance + self.noise)

    def quantile(self, level: float, measured: bool = False) -> Floats:
        chance: Floats | float = 1 - level  # of a higher value
        if pile := self._pile(measured):
            chance = _through(chance, pile[1], pile[0]).clip(_CERTAIN, 1 - _CERTAIN)
        error = -ndtri(chance) if self.errors is None else self.errors.quantile(1 - chance)
        reach = error * self._stretched(error, measured)
        found = self.back.expected(self.centre + reach, 0.0 if measured else self.noise)
        return np.where(1 - level >= pile[1], self.back.bounds[0], found) if pile else found

    def probability_above(self, value: float, measured: bool = False) -> Floats:
        lowest, highest = self.back.bounds
        if not lowest <= value < highest:
            return np.asarray(0 * self.centre + (value < lowest))
        centre = self.back.transform.centre(value, 0.0 if measured else self.noise)
        chance, pile = self._survival(centre, measured), self._pile(measured)
        return _through(chance, *pile) if pile else chance

    def columns(self, names: Collection[str] | None = None) -> dict[str, Floats]:
        """The `COLUMNS`, or some of them."""
        tail = (1 - self.back.confidence) / 2
        found = {"estimate": self.estimate}
        for name in names or COLUMNS:
            if name == "std_error":
                found[name] = self.std_error
            elif name != "estimate":
                low, measured = name.endswith("lower"), name.startswith("obs_")
                found[name] = self.quantile(tail if low else 1 - tail, measured)
                if self.errors is not None:  # a narrow one may miss the mean of lopsided errors
                    found[name] = (np.minimum if low else np.maximum)(
                        found[name], found["estimate"]
                    )
        return {name: found[name] for name in names or COLUMNS}

    def _stretched(self, side: Floats, measured: bool) -> Floats:
        sd = np.sqrt(self.variance + measured * self.noise)
        return np.asarray(sd * np.where(side > 0, self.above, self.below))

    def _survival(self, limit: Floats | float, measured: bool) -> Floats:
        error = (limit - self.centre) / (self._stretched(limit - self.centre, measured) + 1e-100)
        return np.asarray(ndtr(-error) if self.errors is None else self.errors.survival(error))

    def _pile(self, measured: bool) -> tuple[Floats, Floats] | None:
        """The chance of a value above the lower bound: by the errors alone, and in truth."""
        if self.odds is None or not measured:
            return None
        return self._survival(self.back.limits[0], measured), self.odds / (1 + self.odds)


def coverage_of(
    trials: TrialErrors | None, scatter: Scatter | None, back: BackTransform
) -> list[dict[str, Any]]:
    """That of the withheld values at low, middle and high estimates."""
    if trials is None:
        return []
    forecast = Predictive.of_trials(trials, scatter, back).columns()
    return coverage_by_level(back.expected(trials.values, 0.0), forecast, back.confidence)


def _through(chance: Floats | float, given: Floats, wanted: Floats) -> Floats:
    """Bends the chances so that `given` becomes `wanted`. Those of the far tail stay."""
    kept = np.minimum(np.minimum(given, wanted) / 2, _FAR_TAIL)
    slope = (wanted - kept) / (given - kept + 1e-100)
    return np.where(chance > kept, kept + (chance - kept) * slope, chance)
