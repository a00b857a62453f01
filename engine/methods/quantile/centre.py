"""The median field, and how far withheld values lie from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, Mask
from ...basis.models import SPACE
from ...feedback import portion
from ...parallel import in_threads
from ...solve.system import PRECISE, ROUGH
from ...solve.trace import Trace
from ..problem import Problem
from ..smoothing import SmoothFit
from ..smoothing.background import BackgroundModel
from ..smoothing.regression import regress
from ..smoothing.uncertainty import FieldVariance, Uncertainty, calibrate
from .field import TunedField, centred, tamed
from .pinball import Descent, Pinball, spread_of

LARGEST_NETWORK = 500  # more sites than this are pixels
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
    at_sites: SmoothFit | None  # replaces it at measured sites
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
    is_network = background is not None and len(data.layout.sites) <= LARGEST_NETWORK
    with portion(0.0, 0.45, "Tuning"):
        ties = _against_overshoot(problem) if is_network else None
        field = TunedField(problem, folds, rest, loss, start, background, ties)
    with portion(0.45, 0.6, "Fitting"):
        uncertainty, spread = _uncertainty(problem, folds, field, background)
    errors, at_sites, lasting = np.concatenate(field.errors), None, start * _lasting(problem)
    if is_network and _patterns_last(field, lasting, errors, ~new):
        outages = [known for mask in folds if (known := _at_known_sites(problem, mask)).any()]
        with portion(0.6, 0.9, "Tuning"):
            second = TunedField(problem, outages, rest, loss, lasting, background)
        with portion(0.9, 1.0, "Fitting"):
            doubt, spread[~new] = _uncertainty(problem, outages, second, background)
        errors[~new] = np.concatenate(second.errors)
        at_sites = second.as_fit(mean, model.baseline, doubt)

    kept = np.arange(len(rows))
    if background:
        # The errors at a station that was withheld whole are alike, and would outvote the rest.
        kept = kept[~new | ((data.layout.date + data.layout.site)[rows] % _THINNING == 0)]
    kept = kept[np.unique(rows[kept], return_index=True)[1]]
    heights = (data.value - covariates @ beta)[rows] - errors
    return Centre(
        field.as_fit(mean, model.baseline, uncertainty),
        at_sites,
        field.choice.theta,
        beta,
        variances,
        Withheld(rows[kept], fold[kept], heights[kept], errors[kept], spread[kept]),
    )


def _against_overshoot(problem: Problem) -> Floats:
    """Ties that keep the tension as strong as the penalty on a change of pattern."""
    names = np.array([term.name for term in problem.model.terms])
    return np.outer(names == "tension", names == "change of pattern").astype(float)


def _lasting(problem: Problem) -> Floats:
    """Factors of θ for a rough pattern that changes slowly."""
    factors = {SPACE: 0.03, "tension": 0.1, "change of pattern": 50.0}
    return np.array([factors.get(term.name, 1.0) for term in problem.model.terms])


def _patterns_last(field: TunedField, theta: Floats, errors: Floats, known: Mask) -> bool:
    """Whether such a pattern bridges the gaps at measured sites better than the tuned one.

    It does where a station stays high or low for weeks. Between the stations it overshoots, so it
    serves the measured sites only.
    """
    others = np.concatenate(field.errors_at(theta))
    gain = np.sum((np.abs(errors) - np.abs(others))[known])
    return bool(gain > 0)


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
            @ regress(solver, tamed(values, site), covariates, 0.0, ROUGH, background).beta
        )
    if background:
        rest = rest - background.offsets(tamed(rest, site), weights)[0][site]
    fitted = system.design.values(solver.fit(tamed(rest), None, ROUGH).coefficients)
    spread = spread_of(tamed(rest) - fitted)
    loss = Pinball(0.5, spread, spread)
    if not covariates.size:
        return np.empty(0), np.empty(0), loss
    descent = Descent(system, loss)
    descent.em(start, rest, ROUGH)
    solver = problem.quick_system(descent.working_weights()).at(start)
    cleaned = values - rest + tamed(rest)
    found = regress(solver, cleaned, covariates, Trace(ROUGH)(solver), PRECISE, background)
    return found.beta, np.diag(found.covariance), loss


def _uncertainty(
    problem: Problem,
    folds: Sequence[Mask],
    field: TunedField,
    background: BackgroundModel | None,
) -> tuple[Uncertainty, Floats]:
    """The variance of an error at any place and time, and its root at the withheld values."""
    model, data = problem.model, problem.data
    of_maps: Floats = np.zeros(len(model.mesh.nodes))
    of_site = 0.0
    if background and field.background:
        of_maps, of_site = background.doubts(field.background, field.choice.shares, data.weights)

    def variance(weights: Floats) -> FieldVariance:
        solver = problem.system(weights).at(field.choice.theta)
        return FieldVariance.of(solver, model.mesh, model.time, rough=not weights.all())

    whole, *others = in_threads(variance, [+data.weights, *(data.weights * ~f for f in folds)])

    def sources(rows: Mask, variance: FieldVariance) -> Floats:
        where, new = problem.located(rows), ~_at_known_sites(problem, rows)[rows]
        of_field = variance.at(where, model.time.folded(data.t[rows]))
        of_new = new * (where.matrix @ of_maps + of_site)
        return np.column_stack([of_field, 1 / data.weights[rows], of_new])

    parts = np.vstack([sources(fold, other) for fold, other in zip(folds, others)])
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


def _at_known_sites(problem: Problem, withheld: Mask) -> Mask:
    """(n,) the withheld values of whose sites others are left."""
    site = problem.data.layout.site
    return np.asarray(withheld & (np.bincount(site, ~withheld)[site] > 0))
