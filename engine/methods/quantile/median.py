"""The median field, and how far withheld values lie from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, Mask
from ...feedback import progress_range
from ...field.covariates import regress
from ...field.problem import Problem
from ...field.site_effects import BackgroundModel
from ...field.uncertainty import FieldVariance, Sources, Uncertainty, calibrate
from ...parallel import in_threads
from ...solve.system import LOOSE_TOL, TIGHT_TOL
from ...solve.variance import EffectiveDof
from ..smoothing import SmoothFit
from .field import TunedField, centred, tamed
from .pinball import Descent, Pinball, spread_of

_THINNING = 5


@dataclass(frozen=True, eq=False)
class Withheld:
    """Each value that a trial fit did not see, once."""

    rows: Ints
    fold: Ints
    centre: Floats  # the trial's field, without the covariates' part
    errors: Floats
    spread: Floats  # of the error, by the distance from data alone


@dataclass(frozen=True, eq=False)
class Centre:
    fit: SmoothFit
    theta: Floats
    beta: Floats
    variances: Floats  # of β
    withheld: Withheld


def fit_centre(
    problem: Problem, folds: Sequence[Mask], covariates: Floats, background: BackgroundModel | None
) -> Centre:
    data, model = problem.data, problem.model
    values, mean = centred(problem)
    start = model.start(data.weights)
    beta, variances, loss = _pilot(problem, values, covariates, start, background)
    rest, (fold, rows) = values - covariates @ beta, np.argwhere(folds).T
    new = np.concatenate([~_at_known_sites(problem, withheld)[withheld] for withheld in folds])
    with progress_range(0.0, 0.75, "Tuning"):
        field = TunedField(problem, folds, rest, loss, start, background, may_drift=True)
    with progress_range(0.75, 1.0, "Fitting"):
        uncertainty, spread = _uncertainty(problem, folds, field, background)
    errors = np.concatenate(field.errors)

    kept = np.arange(len(rows))
    if background:
        # The errors at a station that was withheld whole are alike, and would outvote the rest.
        kept = kept[~new | ((data.layout.date + data.layout.site)[rows] % _THINNING == 0)]
    kept = kept[np.unique(rows[kept], return_index=True)[1]]
    heights = (data.value - covariates @ beta)[rows] - errors
    return Centre(
        field.as_fit(mean, model.lifting, uncertainty),
        field.choice.theta,
        beta,
        variances,
        Withheld(rows[kept], fold[kept], heights[kept], errors[kept], spread[kept]),
    )


def _pilot(
    problem: Problem,
    values: Floats,
    covariates: Floats,
    start: Floats,
    background: BackgroundModel | None,
) -> tuple[Floats, Floats, Pinball]:
    """β, its variances, and a loss whose corner is as wide as the residuals of a first fit."""
    weights = np.ascontiguousarray(problem.data.weights)
    system, rest = problem.quick_system(weights), values
    solver, site = system.at(start), system.design.site if background else None
    if covariates.size:
        rest = (
            values
            - covariates
            @ regress(solver, tamed(values, site), covariates, 0.0, LOOSE_TOL, background).beta
        )
    if background:
        rest = rest - background.offsets(tamed(rest, site), weights)[0][site]
    fitted = system.design.matvec(solver.fit(tamed(rest), None, LOOSE_TOL).coefficients)
    spread = spread_of(tamed(rest) - fitted)
    loss = Pinball(0.5, spread, spread)
    if not covariates.size:
        return np.empty(0), np.empty(0), loss
    descent = Descent(system, loss)
    descent.em(start, rest, LOOSE_TOL)
    solver = problem.quick_system(descent.working_weights()).at(start)
    cleaned = values - rest + tamed(rest)
    found = regress(
        solver, cleaned, covariates, EffectiveDof(LOOSE_TOL)(solver), TIGHT_TOL, background
    )
    return found.beta, np.diag(found.covariance), loss


def _uncertainty(
    problem: Problem,
    folds: Sequence[Mask],
    field: TunedField,
    background: BackgroundModel | None,
) -> tuple[Uncertainty, Floats]:
    """The variance of an error at any place and time, and its root at the withheld values."""
    model, data = problem.model, problem.data
    shares = field.choice.shares
    found = field.background and field.background.weighted(shares)
    sources = Sources(problem, background, found, shares)

    def variance(weights: Floats) -> FieldVariance:
        solver = problem.system(weights).at(field.choice.theta)
        return FieldVariance.of(solver, model.mesh, model.time, rough=not weights.all())

    whole, *others = in_threads(variance, [+data.weights, *(data.weights * ~f for f in folds)])
    parts = np.vstack([sources.at(fold, other) for fold, other in zip(folds, others)])
    errors = np.concatenate(field.errors)
    guess = spread_of(errors) ** 2 / float(np.median(parts[:, :2].sum(axis=1)))
    factors = sources.guess(guess)
    if np.mean(errors != 0) > 0.1:
        factors = calibrate(errors, parts, factors)
    return sources.scaled(whole, factors), np.sqrt(parts @ factors)


def _at_known_sites(problem: Problem, withheld: Mask) -> Mask:
    """(n,) the withheld values of whose sites others are left."""
    site = problem.data.layout.site
    return np.asarray(withheld & (np.bincount(site, ~withheld)[site] > 0))
