"""How errors grow as the support of the data falls away, learned from errors that were made."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from ...arrays import Floats
from ...selection.calibration import calibrate

_EPSILON = 1e-12
_SAMPLE = 20_000
_MOST_SHARE = 0.9  # above this the data say next to nothing, whatever a few trials suggest


@dataclass(frozen=True)
class VarianceModel:
    """The share of the variance that remains: 1 / (1 + (support / half)^power).

    With power 1 this is the conditional variance (21) of the paper, 1 / J_pp.
    """

    log_half: float = 0.0
    power: float = 1.0

    def __call__(self, support: Floats) -> Floats:
        share: Floats = expit(self.power * (self.log_half - np.log(np.maximum(support, 1e-300))))
        return share

    @classmethod
    def fitted(cls, support: Floats, squares: Floats) -> VarianceModel:
        """By maximum likelihood, from squared errors that are given as shares of the variance."""
        support, squares = _thinned(support[support > 0]), _thinned(squares[support > 0])
        if not len(support):
            return cls()
        centre = float(np.median(np.log(support)))

        def variance_model(guess: Floats) -> VarianceModel:
            return cls(centre + float(guess[0] / guess[1]), float(guess[1]))

        def cost(guess: Floats) -> float:
            prior = float(guess[1] - 1) ** 2 / len(squares)
            return _deviance(squares, variance_model(guess)(support)) + prior

        return variance_model(minimize(cost, [0.0, 1.0], bounds=[(-15, 5), (0.4, 2)]).x)


@dataclass(frozen=True)
class ErrorVariance:
    """From the share of the variance that a model leaves, to the variance of its real errors.

    Withheld values speak only for the shares that they had. Below those the variance stops
    shrinking, and above them it rises to at least that of the data.
    """

    variance_model: VarianceModel
    rise: float  # of the variance, from no share to all
    floor: float  # of the difference between two measurements at one place and time
    total: float  # of the data about their trend
    least_share: float = 0.0
    most_share: float = _MOST_SHARE
    between_dates: float = 1.0  # a factor on the variance of a date without any value

    def of_measurement(self, share: Floats, between: Floats | float = 0.0) -> Floats:
        """`between` runs from 0 on a date with values to 1 well away from any."""
        rise = self.rise * self.variance_model(_odds(np.maximum(share, self.least_share)))
        tried = np.maximum(self.floor, (self.floor + rise) * self.between_dates**between)
        beyond = (share - self.most_share) / (1 - self.most_share)
        return np.asarray(np.maximum(tried, self.total * beyond))

    @property
    def noise(self) -> float:
        """Half the floor is a new measurement's own variance. The other half is in the estimate."""
        return self.floor / 2

    @classmethod
    def uncalibrated(cls, total: float) -> ErrorVariance:
        """The model's own variance."""
        return cls(VarianceModel(), total, 0.0, total)

    @classmethod
    def untried(cls, total: float) -> ErrorVariance:
        return cls(VarianceModel(), total, total / 2, total)

    @classmethod
    def fitted(cls, share: Floats, errors: Floats, total: float) -> ErrorVariance:
        least, most = np.quantile(share, [0.02, 0.98]).tolist()
        components = np.column_stack([np.maximum(share, least), np.ones(len(share))])
        guess = np.mean(errors**2) * np.array([0.8 / (components[:, 0].mean() + _EPSILON), 0.2])
        rise, floor = _factors(errors, components, guess).tolist()
        return cls(VarianceModel(), rise, floor, total, least, min(most, _MOST_SHARE))

    def shortfall(self, share: Floats, errors: Floats) -> float:
        """The factor on the variances with which intervals would cover 95% of some errors."""
        return float(_factors(errors, self.of_measurement(share)[:, None], np.ones(1))[0])


def _factors(errors: Floats, variances: Floats, guess: Floats) -> Floats:
    """Where nearly all errors are zero, as with rain, their quantile says nothing of the rest."""
    if not errors.any() or not variances.any():
        return guess
    factors = calibrate(errors, variances, guess)
    factors = factors if factors.any() else _EPSILON * guess
    fitted = variances @ factors
    return factors * max(float(np.mean(errors**2 / np.where(fitted > 0, fitted, np.inf))) / 4, 1.0)


def _odds(share: Floats) -> Floats:
    return np.asarray((1 - np.minimum(share, 1 - _EPSILON)) / np.maximum(share, _EPSILON))


def _deviance(squares: Floats, variance: Floats) -> float:
    variance = variance + _EPSILON
    return float(np.mean(np.log(variance) + squares / variance))


def _thinned(values: Floats) -> Floats:
    return values[:: 1 + len(values) // _SAMPLE]
