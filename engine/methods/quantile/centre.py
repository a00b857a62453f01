"""The median field, and how far withheld values lie from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, Mask
from ...feedback import portion
from ...parallel import in_threads
from ...solve.system import PRECISE, ROUGH
from ...solve.trace import Trace
from ...validation.tuning import Choice
from ..problem import Problem
from ..smoothing import SmoothFit
from ..smoothing.background import BackgroundModel
from ..smoothing.regression import Regression, regress
from ..smoothing.uncertainty import FieldVariance, Uncertainty, calibrate
from .field import TunedField, tamed
from .pinball import Descent, Pinball, spread_of

WIDTH = 1.0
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
    choice: Choice
    beta: Floats
    variances: Floats  # of β
    withheld: Withheld


def fit_centre(
    problem: Problem,
    folds: Sequence[Mask],
    covariates: Floats,
    start: Floats,
    background: BackgroundModel | None,
) -> Centre:
    data = problem.data
    beta, variances, loss = _pilot(problem, covariates, start, background)
    values = data.value - covariates @ beta
    with portion(0.0, 0.75, "Tuning"):
        free = np.ones(len(start), dtype=bool)
        field = TunedField(problem, folds, values, loss, (start, free), background)
    with portion(0.75, 1.0, "Fitting"):
        uncertainty, spread = _uncertainty(problem, field, background)
    fold, rows = np.nonzero(folds)
    kept = np.arange(len(rows))
    if background:
        # The errors at a station that was withheld whole are much alike, and would outvote the rest.
        new = np.concatenate([_at_new_sites(problem, withheld) for withheld in folds])
        date = data.layout.date[rows] + data.layout.site[rows]
        kept = kept[~new | (date % _THINNING == 0)]
    kept = kept[np.unique(rows[kept], return_index=True)[1]]
    errors = np.concatenate(field.errors)[kept]
    withheld = Withheld(rows[kept], fold[kept], values[rows[kept]] - errors, errors, spread[kept])
    return Centre(field.as_fit(uncertainty), field.choice, beta, variances, withheld)


def _pilot(
    problem: Problem, covariates: Floats, start: Floats, background: BackgroundModel | None
) -> tuple[Floats, Floats, Pinball]:
    """β, its variances, and a loss whose corner is as wide as the residuals of a first fit."""
    weights = np.ascontiguousarray(problem.data.weights)
    values = problem.data.value - problem.model.ignores_level * np.median(problem.data.value)
    solver, rest = problem.system(weights).at(start), tamed(values)
    found = Regression(np.empty(0), np.empty((0, 0)), 0.0, 0.0)
    if covariates.size:
        found = regress(solver, rest, covariates, 0.0, ROUGH, background)
        values = values - covariates @ found.beta
    if background:
        values = values - background.offsets(tamed(values), weights)[0][problem.design.site]
    rest = tamed(values)
    spread = WIDTH * spread_of(
        rest - problem.design.values(solver.fit(rest, None, ROUGH).coefficients)
    )
    loss = Pinball(0.5, spread, spread)
    if covariates.size:
        descent = Descent(problem, weights, loss)
        descent.em(start, values, ROUGH)
        solver = problem.system(descent.working_weights()).at(start)
        whole = problem.data.value - problem.model.ignores_level * np.median(problem.data.value)
        found = regress(solver, whole, covariates, Trace(ROUGH)(solver), PRECISE, background)
    return found.beta, np.diag(found.covariance), loss


def _uncertainty(
    problem: Problem, field: TunedField, background: BackgroundModel | None
) -> tuple[Uncertainty, Floats]:
    """The variance of an error at any place and time, and its root at the withheld values."""
    model, data = problem.model, problem.data
    of_maps: Floats = np.zeros(len(model.mesh.nodes))
    of_site = 0.0
    if background and field.background:
        rhythms = field.background.rhythms
        of_maps, of_site = background.doubts(rhythms, field.choice.shares, data.weights)
    whole, *others = in_threads(
        lambda descent: FieldVariance.of(descent.solver, model.mesh, model.time),
        [field.descent, *(trial.descent for trial in field.trials)],
    )

    def sources(rows: Mask, variance: FieldVariance) -> Floats:
        where, new = problem.located(rows), _at_new_sites(problem, rows)
        of_field = variance.at(where, model.time.folded(data.t[rows]))
        of_new = new * (where.matrix @ of_maps + of_site)
        return np.column_stack([of_field, 1 / data.weights[rows], of_new])

    parts = np.vstack([sources(t.withheld, other) for t, other in zip(field.trials, others)])
    errors = np.concatenate(field.errors)
    guess = spread_of(errors) ** 2 / np.median(parts[:, :2].sum(axis=1))
    factors = np.array([guess, guess, 1.0])
    if np.mean(errors != 0) > 0.1:
        factors = calibrate(errors, parts, factors)
    scale, noise, new = factors
    uncertainty = Uncertainty(
        whole, scale, noise / data.weights.mean(), new * of_maps, new * of_site
    )
    return uncertainty, np.sqrt(parts @ factors)


def _at_new_sites(problem: Problem, withheld: Mask) -> Mask:
    """The withheld values of whose sites nothing is left."""
    site = problem.data.layout.site
    return np.asarray(np.bincount(site, ~withheld)[site[withheld]] == 0)
