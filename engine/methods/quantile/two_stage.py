"""The default: levels that are fitted to the errors of the median field on withheld values.

A field that follows the data closely leaves residuals far smaller than its errors in gaps. Levels
that were fitted to the values themselves would lie too close together there.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ...arrays import Floats, Mask
from ...feedback import progress_range
from ...field.fitted import FittedField
from ...field.mesh_field import FieldCoefficients
from ...field.model import AdditiveModel, Parts
from ...field.problem import Problem
from ...field.site_effects import SiteEffects
from ...observations import Layout
from ...selection.calibration import robust_scale
from ...selection.distribution import Distribution
from ...selection.scores import Z95
from ...selection.thresholds import LARGEST_NETWORK
from ...selection.tuning import effective_sample_size
from ...solve.system import LOOSE_TOL
from .coefficients import sandwich_variances
from .field import quantile_field
from .fit import LevelFields
from .location_scale import LocationScale
from .median import Median, Withheld
from .pinball import Pinball, QuantileSolver

_CENTRAL = 0.1, 0.9  # levels beyond these borrow their patterns
_OF_SIZE = 0.75  # the quantile of the errors' sizes that measures the spread
_STIFFNESS = 20.0


@dataclass(frozen=True, eq=False)
class _Pattern:
    """How one quantile of the errors varies, less any constant."""

    field: Floats
    beta: Floats
    variances: Floats
    unseen: Floats  # at each error, by a fit that did not see it


def fit_levels(
    centre: Median,
    problem: Problem,
    year: float | None,
    covariate_centre: Floats,
    levels: Sequence[float],
) -> tuple[LevelFields, Floats]:
    """`problem` holds the withheld observations. Also gives their (levels, n) unseen quantiles."""
    withheld = centre.withheld
    folds = _folds(withheld, problem.data.layout)
    with progress_range(0.0, 0.3):
        location_scale, spread = _location_scale(centre, problem, folds, year)
    errors = withheld.errors / spread
    accident = _accidental_bias(errors, problem.data.layout)
    errors -= accident
    covariates = (problem.data.covariates - covariate_centre) / spread[:, None]

    anchors = np.clip(levels, *_CENTRAL)
    patterns = {}
    for k, anchor in enumerate(np.unique(anchors)):
        with progress_range(*0.3 + 0.7 * np.array([k, k + 1]) / len(np.unique(anchors))):
            patterns[anchor] = _pattern(problem, folds, errors, covariates, anchor)

    fields, beta, variances, unseen = [], [], [], []
    for level, anchor in zip(levels, anchors):
        pattern, stretch = (
            patterns[anchor],
            1.0 if level == anchor else ndtri(level) / ndtri(anchor),
        )
        rest = errors - stretch * pattern.unseen
        fields.append(Distribution.from_errors(rest).quantile(level) + stretch * pattern.field)
        beta.append(centre.beta + stretch * pattern.beta)
        variances.append(centre.variances + stretch**2 * pattern.variances)
        beyond = [
            rest[fold] - Distribution.from_errors(rest[~fold]).quantile(level) for fold in folds
        ]
        unseen.append(problem.data.value - spread * (_joined(folds, beyond) + accident))
    parts = np.array(fields), np.array(beta), np.array(variances)
    found = LevelFields(
        problem.model.time,
        *parts,
        covariate_centre,
        Distribution.from_errors(errors),
        location_scale,
    )
    return found, np.sort(unseen, axis=0)


def _folds(withheld: Withheld, layout: Layout) -> list[Mask]:
    """Up to three. On a frame of pixels, all errors share one accident, so it stays whole."""
    by_date = len(layout.sites) > LARGEST_NETWORK and len(np.unique(layout.date)) >= 3
    third = np.unique(layout.date if by_date else withheld.fold, return_inverse=True)[1] % 3
    return [third == fold for fold in np.unique(third)]


def _stiff_theta(problem: Problem) -> Floats:
    """A stiff θ: patterns in the errors are faint, and errors in one gap repeat each other."""
    count = len(problem.data)
    return _STIFFNESS * count / effective_sample_size(count) * problem.model.prior_median


def _location_scale(
    centre: Median, problem: Problem, folds: Sequence[Mask], year: float | None
) -> tuple[LocationScale, Floats]:
    """And the spread of each withheld value, by fits that did not see it."""
    withheld = centre.withheld
    # The floor keeps errors that happen to be tiny from deciding.
    sizes = np.log(np.hypot(withheld.errors / withheld.spread, 0.2))
    mean = float(np.quantile(sizes, _OF_SIZE))
    parts = [SiteEffects(problem, year)] if SiteEffects.suit(problem) else []
    local, errors = _stiff_field(problem, folds, sizes - mean, _OF_SIZE, parts)
    spread = withheld.spread * np.exp(sizes - errors)
    return LocationScale(centre.field, replace(local, mean=mean)), spread


def _pattern(
    problem: Problem, folds: Sequence[Mask], errors: Floats, covariates: Floats, level: float
) -> _Pattern:
    errors = errors - np.quantile(errors, level)
    beta: Floats = np.zeros(covariates.shape[1])
    variances = beta
    if len(beta):
        solver = QuantileSolver(
            problem.quick_system(np.ones(len(errors))), _loss(errors, level), covariates
        )
        solver.em(_stiff_theta(problem), errors, LOOSE_TOL / 6)
        site = problem.data.layout.site
        variances = sandwich_variances(solver, solver.residuals, site)
        # An effect departs from that on the median only as far as the evidence is clear.
        beta = solver.beta * _garrote(solver.beta, variances)
    found, left = _stiff_field(problem, folds, errors - covariates @ beta, level)
    [field] = (effect for effect in found.effects if isinstance(effect, FieldCoefficients))
    return _Pattern(field.coefficients, beta, variances, errors - left)


def _accidental_bias(errors: Floats, layout: Layout) -> float:
    """The part of the errors' median that a few clouds or stations may have caused by chance."""
    median = float(np.median(errors))
    signs = np.sign(errors - median) * np.ptp(np.quantile(errors, [0.4, 0.6])) / 0.4 / len(errors)
    variance = sum(np.sum(np.bincount(group, signs) ** 2) for group in (layout.site, layout.date))
    return float(median * (1 - _garrote(median, float(variance))))


def _garrote(estimate: Floats | float, variance: Floats | float) -> Floats:
    """Zero for an estimate within its 95% interval about zero, and one for one far beyond it."""
    return np.asarray(np.maximum(1 - Z95**2 * variance / (estimate**2 + 1e-300), 0))


def _stiff_field(
    problem: Problem, folds: Sequence[Mask], values: Floats, level: float, parts: Parts = ()
) -> tuple[FittedField, Floats]:
    """And the error at each value of the trial fit that did not see it."""
    model = AdditiveModel(problem, folds, parts)
    field, trials = quantile_field(model, values, 0.0, _loss(values, level), _stiff_theta(problem))
    # Errors know nothing of sources and boundary values.
    lifting = problem.model.lifting
    effects = (e.plus(-lifting) if isinstance(e, FieldCoefficients) else e for e in field.effects)
    return replace(field, effects=tuple(effects)), _joined(
        folds, [trial.errors for trial in trials]
    )


def _loss(values: Floats, level: float) -> Pinball:
    width = robust_scale(values - np.median(values)) / 2
    return Pinball(level, width, width)


def _joined(folds: Sequence[Mask], errors: Sequence[Floats]) -> Floats:
    whole = np.empty(len(folds[0]))
    for fold, part in zip(folds, errors):
        whole[fold] = part
    return whole
