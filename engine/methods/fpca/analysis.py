"""The estimator: components are added one at a time, and all are refitted each time (§4.2)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...areal import ArealObservations
from ...arrays import Floats, Mask
from ...errors import InputError
from ...feedback import progress_range, warn
from ...fem import models
from ...fem.operator import Operator
from ...fem.time import nearest_knots, time_basis
from ...field.problem import Problem, on_mesh
from ...geometry.mesh import Mesh, MeshLocation
from ...observations import Observations
from ...solve.system import LOOSE_TOL
from ..fit import estimator
from .components import SCREE, elbow, is_exhausted, principal_axes
from .factors import DataMatrix, Factors
from .fit import FpcaFit
from .smoothness import CrossValidation, common_smoothing, folds_of
from .units import divide

_ROUGH_ROUNDS = 4
_SETTLED, _MOST_ROUNDS = 3e-3, 200
_MOST_COMPONENTS = 50
_FOLDS, _ROUGH_FOLDS = 10, 3


def nested_fits(
    factors: Factors, validation: CrossValidation, least: int, most: int
) -> list[Factors]:
    """Rough fits of the mean with no component, with one, and so on. Each starts the next."""
    fits = []
    for k in range(most + 1):
        with progress_range(k / (most + 1), (k + 1) / (most + 1)):
            scores = factors.next_scores()
            factors = factors.extended(scores, validation.first_choice(factors.residuals(), scores))
            factors.alternate(LOOSE_TOL, _ROUGH_ROUNDS)
            if k == 1:  # the mean was tuned with all variation as noise, and so is too smooth
                factors.smooth(0, validation.second_choice(factors, 0).theta)
                factors.alternate(LOOSE_TOL / 3, _MOST_ROUNDS)
        fits.append(factors)
        if k >= least and is_exhausted(factors):
            break
    return fits


def refine(factors: Factors, validation: CrossValidation) -> None:
    """Tune each factor in the company of the others, and fit them all together."""
    gains = np.ones(len(factors))
    for k in range(len(factors)):
        with progress_range(k / (len(factors) + 1), (k + 1) / (len(factors) + 1)):
            choice = validation.second_choice(factors, k)
            factors.smooth(k, choice.theta)
            gains[k] = choice.gain
    if not factors.alternate(_SETTLED, _MOST_ROUNDS):
        warn("The last components are uncertain, for others fit as well. Ask for fewer.")
    factors.rescale(gains)


def refine_as_published(factors: Factors, fixed: Floats, folds: Sequence[Mask]) -> float | None:
    """With one pair of λ, and by the paper's iteration. Returns the error (13), if it has folds."""
    settle = partial(Factors.alternate, tolerance=_SETTLED, most=_MOST_ROUNDS)
    theta, error = (
        common_smoothing(factors, fixed, folds, settle) if folds else (factors.thetas[0], None)
    )
    for k in range(len(factors)):
        factors.smooth(k, theta)
    settle(factors)
    factors.majorise(_SETTLED / 10, _MOST_ROUNDS)
    return error


@estimator
@dataclass(eq=False)
class FunctionalPCA:
    """Finds the few smooth patterns by which units, such as years, differ from their mean.

    Parameters
    ----------
    mesh
        The domain, as `Mesh.from_polygon` gives it.
    components
        How many to keep. By default, those before the elbow of the explained variance.
    first_month
        The month, from 1 to 12, with which a year begins.
    model
        "adaptive", or "classic" for the paper's estimator, with one pair of weights for all fields.
    knots
        The phases of the knots, or their number. A phase is a time within a unit.
    lambda_space, lambda_time
        Fixed weights of the curvature, for all components. By default each has its own, tuned.
    operator
        Replaces the Laplacian.
    tuning, folds
        "holdout" for withheld values shaped like the real gaps, or "kfold" for the paper's random
        folds, of which there are ten by default.

    Examples
    --------
    >>> from shapely.geometry import box
    >>> mesh = Mesh.from_polygon(box(0, 0, 1, 1), nodes=20)
    >>> x, y, t, noise = np.random.default_rng(0).random((4, 200))
    >>> day = np.floor(5 * t)
    >>> data = Observations(x, y, day, (day - 2) * x + noise / 100)
    >>> fit = FunctionalPCA(mesh, components=1).fit(data, "date")
    >>> fit.scores.shape, bool(fit.explained[0] > 0.95)
    ((5, 1), True)
    """

    mesh: Mesh
    components: int | None = None
    first_month: int = 1
    model: str = "adaptive"
    knots: int | ArrayLike | None = None
    lambda_space: float | None = None
    lambda_time: float | None = None
    operator: Operator | None = None
    tuning: str = "holdout"
    folds: int | None = None

    def __post_init__(self) -> None:
        if self.components is not None and self.components not in range(1, _MOST_COMPONENTS + 1):
            raise InputError(
                f"--components must be from 1 to {_MOST_COMPONENTS}, not {self.components}."
            )
        if self.first_month not in range(1, 13):
            raise InputError(f"--first-month must be from 1 to 12, not {self.first_month}.")
        if self.model not in ("adaptive", "classic"):
            raise InputError(f"The model is {self.model!r}, but must be 'adaptive' or 'classic'.")
        if self.tuning not in ("holdout", "kfold"):
            raise InputError(f"The tuning is {self.tuning!r}, but must be 'holdout' or 'kfold'.")
        if self.folds is not None and (self.tuning != "kfold" or self.folds not in range(2, 101)):
            raise InputError("--folds is a number from 2 to 100, and needs --tuning kfold.")
        lambdas = self.lambda_space, self.lambda_time
        if any(weight is not None and not 0 < weight < np.inf for weight in lambdas):
            raise InputError("A lambda must be above zero. Leave it out to have it chosen.")

    def fit(
        self, data: Observations, units: str | ArrayLike = "date", sites: MeshLocation | None = None
    ) -> FpcaFit:
        """`units` is "date", or "year", "month" or "day" for times in days since 1970, or the name
        of each value's unit. `sites` says where `data.layout.sites` lie, if that is known already.
        """
        if data.covariates.size:
            raise InputError("Principal components take no covariates. Leave them out.")
        if isinstance(data, ArealObservations):
            raise InputError("Principal components need values at points or pixels, not areas.")
        used, sites = on_mesh(data, self.mesh, sites)
        kept = ~np.isnan(data.value) & (data.weights > 0) & sites.found[data.layout.site]
        found, unit, phase = divide(data, kept, units, self.first_month)
        table = DataMatrix.from_layout(used.layout, unit, phase, used.value, np.array(used.weights))
        problem = self._problem(table, sites)
        values = table.values - problem.lifting[table.cell]
        level = problem.model.ignores_level * float(np.average(values, weights=table.weights))
        empty = Factors(replace(table, values=values - level), problem)
        fixed = problem.model.fixed(self.lambda_space, self.lambda_time)
        classic, random = self.model == "classic", self.tuning == "kfold"
        holdout = folds_of(table, int(self.folds or _FOLDS) if random else None)
        folds = holdout.folds if random or np.isnan(fixed).any() else ()
        validation = CrossValidation(empty, fixed, folds[:_ROUGH_FOLDS] if classic else folds)
        with progress_range(0.0, 0.6, "Finding components"):
            fits = nested_fits(empty, validation, *self._range(table, found.kind))
        scree = principal_axes(fits[-1]).explained
        count = int(self.components or elbow(scree))
        factors = fits[count]
        with progress_range(0.6, 1.0, "Fitting"):
            if classic:
                error = refine_as_published(factors, fixed, folds)
            else:
                refine(factors, validation)

        axes = principal_axes(factors, orthogonal=not classic)
        tuned = holdout.shape if folds and np.isnan(fixed).any() else None
        facts = self._facts(factors, found.kind, axes.explained, tuned)
        if classic and folds:
            facts["cross_validation"] = {"folds": len(folds), "mean_squared_error": error}
        time = problem.model.time
        mean = level + problem.model.lifting + factors.coefficients[0] * factors.scores[0, 0]
        return FpcaFit(
            self.mesh,
            time,
            found,
            np.concatenate([[mean], axes.components]),
            axes.scores,
            np.bincount(unit),
            np.concatenate([axes.explained, scree[count:]]),
            np.unique(table.cells.times[nearest_knots(table.cells.times, time.knots)]),
            problem.informed(),
            facts,
        )

    def _problem(self, table: DataMatrix, sites: MeshLocation) -> Problem:
        """That of one field, with a row for each cell."""
        build = models.classic if self.model == "classic" else models.adaptive
        model = build(self.mesh, time_basis(table.cells, self.knots), self.operator or Operator())
        weights = table.by_cell(table.weights)
        means = table.by_cell(table.weights * table.values) / weights
        return Problem(model, Observations.on_layout(table.cells, means, None, weights), sites)

    def _range(self, table: DataMatrix, kind: str) -> tuple[int, int]:
        """The least and the most components to extract."""
        units, cells = table.shape
        if not table.varies:
            raise InputError(
                f"The {kind}s do not differ, so they have no components. Check --value and --unit."
            )
        possible = min(units - 1, cells)
        if (self.components or 0) > possible:
            raise InputError(
                f"{units:,} {kind}s with values at {cells:,} places and times give at most "
                f"{possible} component{'s' * (possible > 1)}. Set --components to that or fewer."
            )
        return int(self.components or 1), int(self.components or min(possible, SCREE))

    def _facts(
        self, factors: Factors, kind: str, explained: Floats, tuned: str | None
    ) -> dict[str, Any]:
        model, count = factors.problem.model, len(explained)
        how = "as was asked" if self.components else "up to the elbow of the scree plot"
        decisions = [
            f"{len(factors.scores):,} {kind}s are compared. Components kept: {count}, {how}. "
            f"They explain {explained.sum():.0%} of the variance about the mean.",
            f"The smoothing was chosen by predicting withheld values: {tuned}."
            if tuned
            else "The smoothing was not tuned: it was given, or there are too few values.",
        ]
        names = [term.name for term in model.terms]
        return {
            "settings": {
                "unit": kind,
                "components": count,
                "model": self.model,
                "tuning": self.tuning,
                "knots": len(model.time.knots),
            },
            "residual_rmse": float(np.sqrt(np.mean(factors.residuals() ** 2))),
            "smoothing": [
                dict(zip(names, map(float, t / model.scale_factors))) for t in factors.thetas
            ],
            "decisions": decisions,
        }
