"""Scaling a model's variances to its errors on withheld values."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from ..arrays import Floats
from .scores import Z95
from .thresholds import FACTOR_PRIOR_SD, FEWEST_TO_NARROW, TAIL_FREEDOM
from .tuning import effective_sample_size


def calibrate(errors: Floats, variances: Floats, guess: Floats) -> Floats:
    """Factors for the columns of (n, k) `variances`, so that their sum fits the errors.

    They are the likeliest near `guess`, widened or narrowed together until 95% of the errors lie
    within their interval.
    """
    count, (apart, together) = effective_sample_size(len(errors)), FACTOR_PRIOR_SD

    def objective(z: Floats) -> tuple[float, Floats]:
        components = variances * guess * np.exp(z)
        total = components.sum(axis=1) + 1e-300
        ratio = errors**2 / total / (TAIL_FREEDOM - 2)
        value = np.mean(np.log(total) + (TAIL_FREEDOM + 1) * np.log1p(ratio))
        gradient = (1 - (TAIL_FREEDOM + 1) * ratio / (1 + ratio)) / total @ components / len(errors)
        of_prior = (z - z.mean()) / apart**2 + z.mean() / together**2
        return count * value + z @ of_prior, count * gradient + 2 * of_prior

    bounds = [(-10, 10)] * len(guess)
    best = minimize(objective, np.zeros(len(guess)), jac=True, method="L-BFGS-B", bounds=bounds)
    factors = guess * np.exp(best.x)
    ratios = errors**2 / (variances @ factors + 1e-300)
    level = min(0.95 * (1 + 1 / len(errors)), 1.0)  # as conformal prediction has it
    widening = np.quantile(ratios, level) / Z95**2
    return np.asarray(factors * (widening if len(errors) >= FEWEST_TO_NARROW else max(widening, 1)))


def robust_scale(residuals: Floats) -> float:
    """Near the standard deviation of normal residuals. It bears a few wild ones, and many zeros."""
    size = np.abs(residuals)
    usual = np.quantile(size[size > 0], 0.98, method="lower") if size.any() else 1.0
    return max(float(1.25 * np.minimum(size, usual).mean()), 1e-100)
