"""Scaling a model's variances to its errors on withheld values."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from ..arrays import Floats, Mask
from .scores import Z95
from .thresholds import (
    FACTOR_PRIOR_SD,
    FEWEST_TO_NARROW,
    ODDS_PRIOR_SD,
    SLOPE_PRIOR_SD,
    STRETCH_PRIOR_SD,
    TAIL_FREEDOM,
)
from .tuning import effective_sample_size

_TAIL = 0.025
_CORNER = 0.05  # the width over which the pinball loss is rounded, as a share of the quantile
_RESOLUTION = 0.03  # of the mean error. Exact hits, as on dry days, must not shrink a scale to zero


def calibrate(
    errors: Floats, variances: Floats, guess: Floats, features: Floats | None = None
) -> Floats:
    """Factors for the columns of (n, k) `variances`, so that their sum fits the errors.

    They are the likeliest near `guess`, widened or narrowed together until 95% of the errors lie
    within their interval. Given (n, p) centred `features`, the standard deviation is also
    multiplied by exp(features · slopes), and the p slopes follow the factors.
    """
    count, (apart, together) = effective_sample_size(len(errors)), FACTOR_PRIOR_SD
    x = np.empty((len(errors), 0)) if features is None else features
    squares = errors**2 + bool(x.size) * (_RESOLUTION * np.abs(errors).mean()) ** 2

    def objective(unknowns: Floats) -> tuple[float, Floats]:
        z, slopes = np.split(unknowns, [len(guess)])
        components = variances * guess * np.exp(z)
        total = components.sum(axis=1) + 1e-300
        logarithm = np.log(total) + 2 * x @ slopes
        ratio = squares * np.exp(-logarithm) / (TAIL_FREEDOM - 2)
        value = np.mean(logarithm + (TAIL_FREEDOM + 1) * np.log1p(ratio))
        pull = (1 - (TAIL_FREEDOM + 1) * ratio / (1 + ratio)) / len(errors)
        gradient = np.r_[pull / total @ components, 2 * pull @ x]
        of_factors = (z - z.mean()) / apart**2 + z.mean() / together**2
        of_prior = np.r_[of_factors, slopes / SLOPE_PRIOR_SD**2]
        return count * value + unknowns @ of_prior, count * gradient + 2 * of_prior

    bounds = [(-10, 10)] * len(guess) + [(-2, 2)] * x.shape[1]
    best = minimize(objective, np.zeros(len(bounds)), jac=True, method="L-BFGS-B", bounds=bounds)
    z, slopes = np.split(best.x, [len(guess)])
    factors = guess * np.exp(z)
    ratios = errors**2 / (variances @ factors * np.exp(2 * x @ slopes) + 1e-300)
    level = min(0.95 * (1 + 1 / len(errors)), 1.0)  # as conformal prediction has it
    widening = np.quantile(ratios, level) / Z95**2
    widening = widening if len(errors) >= FEWEST_TO_NARROW else max(widening, 1)
    return np.asarray(np.r_[factors * widening, slopes])


def stretch(sizes: Floats, room: Floats, features: Floats) -> Floats:
    """The slopes, on (n, p) centred features, of the logarithm of the sizes' 97.5% quantile.

    This is Powell's censored quantile regression: no size can exceed its `room`.
    """
    typical, count = np.quantile(sizes, 1 - _TAIL), effective_sample_size(len(sizes))
    if typical <= 0:
        return np.zeros(features.shape[1])
    sizes, room, x = sizes / typical, room / typical, np.insert(features, 0, 1.0, axis=1)
    precision = np.r_[0.0, np.full(features.shape[1], STRETCH_PRIOR_SD**-2)]
    # Over the density at the quantile, the pinball loss acts as a negative log likelihood.
    weight = count / len(sizes) / 6

    def objective(slopes: Floats) -> tuple[float, Floats]:
        quantile = np.exp(x @ slopes)
        reach = np.minimum(quantile, room)
        miss = (sizes - reach) / _CORNER
        loss = reach + _CORNER * np.logaddexp(0, miss) / _TAIL
        pull = (1 - expit(miss) / _TAIL) * quantile * (quantile < room)
        of_prior = precision * slopes
        return weight * loss.sum() + slopes @ of_prior / 2, weight * pull @ x + of_prior

    start, bounds = np.zeros(x.shape[1]), [(-2, 2)] * x.shape[1]
    best = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-6)
    return np.asarray(best.x[1:])


def log_odds(events: Mask, features: Floats) -> Floats:
    """The intercept and the slopes of a logistic regression on (n, p) features."""
    x = np.insert(features, 0, 1.0, axis=1)
    weight, precision = effective_sample_size(len(x)) / len(x), ODDS_PRIOR_SD**-2

    def objective(slopes: Floats) -> tuple[float, Floats]:
        odds, of_prior = x @ slopes, precision * slopes
        loss, pull = np.logaddexp(0, odds) - events * odds, expit(odds) - events
        return weight * loss.sum() + slopes @ of_prior / 2, weight * pull @ x + of_prior

    return np.asarray(minimize(objective, np.zeros(x.shape[1]), jac=True, method="L-BFGS-B").x)


def robust_scale(residuals: Floats) -> float:
    """Near the standard deviation of normal residuals. It bears a few wild ones, and many zeros."""
    size = np.abs(residuals)
    ranked = np.sort(size[size > 0])
    usual = ranked[int(0.98 * (len(ranked) - 1))] if len(ranked) else 1.0
    return max(float(1.25 * np.minimum(size, usual).mean()), 1e-100)
