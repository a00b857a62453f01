"""The median field, and how far withheld values lie from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, Mask
from ...feedback import progress_range
from ...field.covariates import regress
from ...field.fitted import FittedField
from ...field.model import AdditiveModel
from ...field.predictive import Predictive
from ...field.problem import Problem
from ...field.site_effects import SiteEffects
from ...field.transforms import UNBOUNDED, UNCHANGED
from ...selection.calibration import robust_scale
from ...solve.system import LOOSE_TOL, TIGHT_TOL
from ...solve.variance import EffectiveDof
from .field import centred, quantile_field, winsorized
from .pinball import Pinball, QuantileSolver

_THINNING = 5


@dataclass(frozen=True, eq=False)
class Withheld:
    """Each value that a trial fit did not see, once."""

    rows: Ints
    fold: Ints
    errors: Floats
    spread: Floats  # of the error, by the distance from data and the scatter


@dataclass(frozen=True, eq=False)
class Median:
    field: FittedField
    theta: Floats
    beta: Floats
    variances: Floats  # of β
    withheld: Withheld


def fit_median(model: AdditiveModel, covariates: Floats) -> Median:
    problem, folds, site_effects = model.problem, model.folds, model.part(SiteEffects)
    data, (values, mean) = problem.data, centred(problem)
    start = problem.model.start(data.weights)
    beta, variances, loss = _pilot(problem, values, covariates, start, site_effects)
    rest, (fold, rows) = values - covariates @ beta, np.argwhere(folds).T
    new = np.concatenate([~_at_known_sites(problem, withheld)[withheld] for withheld in folds])
    with progress_range(0.0, 0.75, "Tuning"):
        field, trials = quantile_field(model, rest, mean, loss, start)
    with progress_range(0.75, 1.0, "Fitting"):
        # The scatter follows the field alone, so that covariates shift each level as they are.
        model.problem = problem.with_values(data.value - covariates @ beta)
        field, found = model.calibrated(field, trials, every_trial=True, limits=UNBOUNDED)
    errors = np.concatenate([trial.errors for trial in trials])
    spread = Predictive.of_trials(found, field.scatter, UNCHANGED).spread

    kept = np.arange(len(rows))
    if site_effects:
        # The errors at a station that was withheld whole are alike, and would outvote the rest.
        kept = kept[~new | ((data.layout.date + data.layout.site)[rows] % _THINNING == 0)]
    kept = kept[np.unique(rows[kept], return_index=True)[1]]
    return Median(
        field,
        model.mesh_field.theta,
        beta,
        variances,
        Withheld(rows[kept], fold[kept], errors[kept], spread[kept]),
    )


def _pilot(
    problem: Problem,
    values: Floats,
    covariates: Floats,
    start: Floats,
    site_effects: SiteEffects | None,
) -> tuple[Floats, Floats, Pinball]:
    """β, its variances, and a loss whose corner is as wide as the residuals of a first fit."""
    weights = problem.weights
    system, rest = problem.quick_system(weights), values
    solver, site = system.at(start), system.design.site if site_effects else None
    if covariates.size:
        first = regress(solver, winsorized(values, site), covariates, 0.0, LOOSE_TOL, site_effects)
        rest = values - covariates @ first.beta
    if site_effects:
        rest = rest - site_effects.offsets(winsorized(rest, site), weights)[0][site]
    fitted = system.design.matvec(solver.fit(winsorized(rest), None, LOOSE_TOL).coefficients)
    spread = robust_scale(winsorized(rest) - fitted)
    loss = Pinball(0.5, spread, spread)
    if not covariates.size:
        return np.empty(0), np.empty(0), loss
    median = QuantileSolver(system, loss)
    median.em(start, rest, LOOSE_TOL)
    solver = problem.quick_system(median.working_weights()).at(start)
    cleaned = values - rest + winsorized(rest)
    found = regress(
        solver, cleaned, covariates, EffectiveDof(LOOSE_TOL)(solver), TIGHT_TOL, site_effects
    )
    return found.beta, np.diag(found.covariance), loss


def _at_known_sites(problem: Problem, withheld: Mask) -> Mask:
    """(n,) the withheld values of whose sites others are left."""
    site = problem.data.layout.site
    return np.asarray(withheld & (np.bincount(site, ~withheld)[site] > 0))
