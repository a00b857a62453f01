"""The settings of a quantile regression, checked and carried out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Floats, Mask
from ...errors import InputError
from ...feedback import progress_range, warn
from ...fem import models
from ...fem.operator import Operator
from ...fem.time import TimeBasis, basis_on, time_basis
from ...field.covariates import check_covariates
from ...field.model import AdditiveModel, parts_before
from ...field.problem import Problem, lambdas_by_name, on_mesh
from ...field.transforms import TRANSFORMS, Transform
from ...geometry.areas import Areas
from ...geometry.mesh import Mesh, MeshLocation
from ...observations import Observations
from ..fit import estimator
from ..smoothing import Smoother
from .censoring import censored
from .direct import DirectEstimator
from .fit import LevelFields, QuantileFit
from .median import fit_median
from .scale import favours_roots
from .summary import checks, warn_of_thin_tails
from .two_stage import fit_levels

_MOST_LEVELS = 25
_FEWEST_WITHHELD = 20
_SLOW_KNOTS = 12  # of the patterns in the errors
_ROOTS = "Square roots were fitted, as they predict withheld values better. No map is negative."


@dataclass(frozen=True, eq=False)
class _Outcome:
    parts: LevelFields
    values: Floats  # withheld
    quantiles: Floats  # (levels, n) of those
    support: int  # how many values say where the levels lie
    lambdas: Floats
    decision: str
    gcv: Sequence[dict[str, float]] = ()


@estimator
@dataclass(eq=False)
class QuantileRegression:
    """Fits the values that are undercut with given probabilities, through space and time.

    Parameters
    ----------
    mesh
        The domain, as `Mesh.from_polygon` gives it.
    levels
        The probabilities, between 0 and 1.
    threshold
        With it, `evaluate` also gives the probability of a value above it.
    model, tuning, lambda_space, lambda_time
        "classic" is the estimator of Di Battista and others, who tune it by "gcv". Only the
        defaults fit in two stages: any other choice fits each level by itself, under the penalty
        that `model` names for a `Smoother`.
    transform
        None, "log" or "sqrt". "auto" takes the square root where that predicts better.
    knots, bounds, year, operator
        As for `Smoother`.

    Examples
    --------
    >>> from shapely.geometry import box
    >>> mesh = Mesh.from_polygon(box(0, 0, 1, 1), nodes=20)
    >>> x, y, t, noise = np.random.default_rng(0).random((4, 200))
    >>> data = Observations(x, y, 0, 10 * x + 8 * noise)
    >>> fit = QuantileRegression(mesh, levels=(0.25, 0.75)).fit(data)
    >>> np.allclose(fit.predict(0.5, 0.5, 0), [7, 11], atol=1)
    True
    """

    mesh: Mesh
    levels: float | Sequence[float] = (0.1, 0.5, 0.9)
    threshold: float | None = None
    model: str = "adaptive"
    knots: int | ArrayLike | None = None
    lambda_space: float | None = None
    lambda_time: float | None = None
    tuning: str = "holdout"
    transform: str | None = "auto"
    bounds: tuple[float | None, float | None] = (None, None)
    year: float | None = None
    operator: Operator | None = None

    def __post_init__(self) -> None:
        checked_levels(self.levels)
        if self.threshold is not None and not np.isfinite(self.threshold):
            raise InputError(f"The threshold must be a number, not {self.threshold}.")
        shared = ["model", "lambda_space", "lambda_time", "tuning", "bounds"]
        if self.transform != "auto":
            shared.append("transform")
        Smoother(self.mesh, **{name: getattr(self, name) for name in shared})  # checks them
        if self.year is not None and not self.has_seasons:
            warn("year has no effect: only the default model gives each place its own seasons.")

    def fit(self, data: Observations, sites: MeshLocation | None = None) -> QuantileFit:
        """`sites` says where `data.layout.sites` lie on the mesh, if that is known already."""
        data, sites = on_mesh(data, self.mesh, sites)
        if isinstance(sites, Areas):
            raise InputError("Means over areas hide the peaks that quantiles map. Use smooth.")
        check_covariates(data.covariates)
        data = data if data.drawn is None else data.with_values(data.drawn)
        levels = checked_levels(self.levels)
        model = self._model(time_basis(data.layout, self.knots))
        problem = Problem(model, data, sites)
        holdout = problem.holdout()
        transform, of_scale = self._transform(problem, holdout.folds)
        transform.check(model.equation)
        with_limits = self.model != "classic" or not np.ptp(data.value)  # a constant stays exact
        values, bounds, said = censored(data.value, transform, self.bounds, with_limits)
        outcome = self._estimate(problem.with_values(values), holdout.folds, levels)
        warn_of_thin_tails(levels, outcome.support)

        values, quantiles = (
            np.clip(transform.mean(v, 0.0), *bounds) for v in (outcome.values, outcome.quantiles)
        )
        settings = {"model": self.model, "tuning": self.tuning, "transform": transform.name}
        lambdas = lambdas_by_name(model, outcome.lambdas)
        facts = {
            "settings": {**settings, "knots": len(model.time.knots), **lambdas},
            "decisions": [outcome.decision, *of_scale, *said],
            "validation": {"withheld": holdout.shape, "values": len(values)} if len(values) else {},
            "levels": checks(levels, values, quantiles),
            **({"gcv": outcome.gcv} if outcome.gcv else {}),
        }
        informed = problem.informed()
        return QuantileFit(
            self.mesh, levels, outcome.parts, informed, transform, bounds, self.threshold, facts
        )

    def _transform(self, problem: Problem, folds: Sequence[Mask]) -> tuple[Transform, list[str]]:
        """And what to tell the user of it."""
        if self.transform != "auto":
            return TRANSFORMS[self.transform or "none"], []
        if self._is_staged(folds) and favours_roots(problem, folds):
            return TRANSFORMS["sqrt"], [_ROOTS]
        return TRANSFORMS["none"], []

    @property
    def has_seasons(self) -> bool:
        """Whether the settings allow two stages, which alone use `year`."""
        lambdas = self.lambda_space, self.lambda_time
        return (self.model, self.tuning, lambdas) == ("adaptive", "holdout", (None, None))

    def _is_staged(self, folds: Sequence[Mask]) -> bool:
        if not folds or not self.has_seasons:
            return False
        withheld = np.any(folds, axis=0)
        rounds = len(np.unique(np.argmax(folds, axis=0)[withheld]))
        return bool(rounds > 1 and withheld.sum() >= _FEWEST_WITHHELD)

    def _estimate(
        self, problem: Problem, folds: Sequence[Mask], levels: Sequence[float]
    ) -> _Outcome:
        data, lambdas = problem.data, (self.lambda_space, self.lambda_time)
        centre = problem.model.ignores_level * np.average(data.covariates, 0, data.weights)
        if self._is_staged(folds):
            return self._staged(problem, folds, centre, levels)
        direct = DirectEstimator(problem, folds, centre, lambdas)
        parts = direct.fit(levels, self.tuning == "gcv", std_errors=self.model == "classic")
        decision = "Each level was fitted by itself, so it may be too near the median in gaps."
        return _Outcome(
            parts, *direct.withheld(), len(data), direct.lambdas(), decision, direct.gcv
        )

    def _staged(
        self, problem: Problem, folds: Sequence[Mask], mean: Floats, levels: Sequence[float]
    ) -> _Outcome:
        model, data = problem.model, problem.data
        with progress_range(0.0, 0.75):
            additive = AdditiveModel(problem, folds, parts_before(problem, self.year))
            centre = fit_median(additive, data.covariates - mean)
        with progress_range(0.75, 1.0, "Fitting the levels"):
            rows, knots = centre.withheld.rows, model.time.knots
            few = np.linspace(0, len(knots) - 1, min(len(knots), _SLOW_KNOTS)).round().astype(int)
            seen = data.layout.subset(rows)
            withheld = Observations.on_layout(seen, data.value[rows], data.covariates[rows])
            errors = replace(problem, model=self._model(basis_on(knots[few])), data=withheld)
            parts, quantiles = fit_levels(centre, errors, self.year, mean, levels)
        decision = (
            "The median was tuned by predicting withheld values, and the levels were fitted to "
            "its errors on them."
        )
        lambdas = centre.theta / model.scale_factors
        return _Outcome(parts, withheld.value, quantiles, len(rows), lambdas, decision)

    def _model(self, time: TimeBasis) -> models.FieldModel:
        build = {"classic": models.classic, "parabolic": models.parabolic}.get(
            self.model, models.adaptive
        )
        return build(self.mesh, time, self.operator or Operator())


def checked_levels(levels: float | Sequence[float]) -> tuple[float, ...]:
    """Rising, and each once."""
    try:
        given = np.asarray(levels, dtype=float).ravel().round(12)
    except (TypeError, ValueError):
        raise InputError(f"The levels must be numbers, such as 0.9, not {levels!r}.") from None
    for level in given:
        if not 0 < level < 1:
            hint = (
                f"For {level:g}%, write {level / 100:g}."
                if 1 < level < 100
                else "0.5 is the median."
            )
            raise InputError(
                f"The level {level:g} must lie between 0 and 1, and be neither. {hint}"
            )
    rising = tuple(np.unique(given).tolist())
    if not 1 <= len(rising) <= _MOST_LEVELS:
        raise InputError(
            f"Give 1 to {_MOST_LEVELS} levels, such as 0.1,0.5,0.9, not {len(rising)}."
        )
    return rising
