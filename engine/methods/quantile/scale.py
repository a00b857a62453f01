"""Whether to fit the square roots of the values, as suits effects that multiply.

The quantile of a root is the root of the quantile, so the maps mean the same on either scale.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats, Mask
from ...field.problem import Problem
from ...field.site_effects import SiteEffects
from ...field.transforms import TRANSFORMS, Transform
from ...parallel import in_threads
from ...selection.distribution import is_point_mass
from ...selection.tuning import effective_sample_size
from ...solve.system import LOOSE_TOL
from .field import winsorized

_NARROW = 0.8  # of the highest value. If the lowest is above that, the root is nearly straight
_WORTHWHILE = 0.01  # of the absolute error


def favours_roots(problem: Problem, folds: Sequence[Mask]) -> bool:
    """Whether untuned fits to the roots predict the withheld values clearly better.

    Never with covariates, sources, decay or boundary values, which refer to the values themselves.
    Nor with a pile such as dry days: the median in it would say nothing about the levels above.
    """
    data, model = problem.data, problem.model
    if data.covariates.size or not model.ignores_level or not model.equation.is_homogeneous:
        return False
    lowest = data.value.min()
    if not 0 <= lowest < _NARROW * data.value.max() or is_point_mass(data.value == lowest):
        return False
    site_effects = SiteEffects(problem, None) if SiteEffects.suit(problem) else None
    plain, of_roots = np.hstack(
        in_threads(lambda fold: _errors(problem, site_effects, fold), folds)
    )
    gain = plain - of_roots
    by_chance = gain.std() / np.sqrt(effective_sample_size(len(gain)))
    return bool(gain.mean() > max(_WORTHWHILE * plain.mean(), by_chance))


def _errors(problem: Problem, site_effects: SiteEffects | None, withheld: Mask) -> Floats:
    """(2, n) absolute errors of fits to the values and to their roots."""
    data, site = problem.data, problem.design.site
    weights = data.weights * ~withheld
    system = problem.quick_system(weights)
    solver = system.at(problem.model.start(data.weights))

    def estimate(transform: Transform) -> Floats:
        values = winsorized(transform.forward(data.value), site if site_effects else None)
        known = np.full(len(values), np.average(values, weights=weights))
        if site_effects:
            offsets, reliability = site_effects.offsets(values, weights)
            known += (reliability * offsets)[site]
        fitted = known + system.design.matvec(
            solver.fit(values - known, None, LOOSE_TOL).coefficients
        )
        # Otherwise the roots would win on any skewed noise, just by lying nearer to its median.
        return transform.mean(fitted + np.median((values - fitted)[withheld]), 0.0)

    estimates = np.array([estimate(TRANSFORMS[name]) for name in ("none", "sqrt")])
    return np.asarray(np.abs(data.value - estimates)[:, withheld])
