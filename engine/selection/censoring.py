"""Values that are only known to lie beyond a limit, as "<0.5" does.

Under squared loss, such a value counts as its expectation given that limit: this is the EM
algorithm for Tobin's regression. Each value is regressed on its site's mean, on its neighbours in
space and in time, and on the covariates.
"""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ..arrays import Floats, Ints
from ..feedback import raise_if_cancelled
from ..observations import Observations
from .neighbours import gathered, neighbours

_SWEEPS = 20
_FURTHEST = 3.0  # standard deviations by which an expectation may lie beyond all that was stated


def imputed(data: Observations, side: Ints) -> Observations:
    """With an expectation and a draw for each limit. `side` is -1 below it, 1 above, or else 0.

    Values that cannot be negative are taken for log-normal, and others for normal.
    """
    values, censored = data.value, side != 0
    multiply = values.min() >= 0 and values[censored].all()
    stated = (
        np.log(np.where(values > 0, values, values[values > 0].min() / 2)) if multiply else values
    )
    mean, spread = _regressed(data, stated, side)
    beyond = side * (mean - stated) / spread
    chance = np.random.default_rng(0).random(len(data)) * ndtr(beyond)
    drawn = np.where(chance > 1e-300, mean - side * spread * ndtri(chance.clip(1e-300)), stated)
    if multiply:
        share = log_ndtr(beyond + side * spread) - log_ndtr(beyond)
        expected, drawn = np.exp(mean + spread**2 / 2 + share), np.exp(drawn)
    else:
        expected = _truncated(mean, spread, stated, side)[0]
    return data.with_values(np.where(censored, expected, values), np.where(censored, drawn, values))


def _regressed(data: Observations, stated: Floats, side: Ints) -> tuple[Floats, float]:
    """The mean of each value given the others, and the standard deviation about it."""
    site, near = data.layout.site, neighbours(data.layout)
    visits, filled, doubt = np.bincount(site), stated, np.zeros(len(stated))
    scale = float(stated.std()) or 1.0
    reach = stated.min() - _FURTHEST * scale, stated.max() + _FURTHEST * scale
    for _ in range(_SWEEPS):
        raise_if_cancelled()
        centred = filled - filled.mean()
        of_site = (np.bincount(site, centred)[site] - centred) / visits[site]
        around = [_mean(gathered(centred - of_site, rows)) for rows in near]
        design = np.column_stack([np.ones(len(site)), of_site, *around, data.covariates])
        mean = (design @ np.linalg.lstsq(design, filled, rcond=None)[0]).clip(*reach)
        spread = max(float(np.sqrt(np.mean((filled - mean) ** 2 + doubt))), 0.05 * scale)
        filled, doubt = np.where(
            side != 0, _truncated(mean, spread, stated, side), [stated, 0 * mean]
        )
    return mean, spread


def _truncated(mean: Floats, spread: float, limit: Floats, side: Ints) -> tuple[Floats, Floats]:
    """The mean and the variance of a normal value on one side of a limit."""
    beyond = side * (mean - limit) / spread
    mills = np.exp(-(beyond**2) / 2 - log_ndtr(beyond)) / np.sqrt(2 * np.pi)
    return mean + side * spread * mills, spread**2 * np.maximum(1 - mills * (mills + beyond), 0)


def _mean(table: Floats) -> Floats:
    """Of each row, drawn toward zero where it has few numbers."""
    return np.asarray(np.nansum(table, axis=1) / (np.isfinite(table).sum(axis=1) + 1))
