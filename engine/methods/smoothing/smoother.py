"""The settings of a smoothing, checked and turned into a model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Floats, Geometry
from ...errors import InputError
from ...feedback import progress_range, warn
from ...fem import models
from ...fem.operator import Operator
from ...fem.time import cyclic_basis, time_basis
from ...field.covariates import check_covariates
from ...field.images import Images
from ...field.model import AdditiveModel, Parts, parts_before
from ...field.network import regular_times
from ...field.pixel_detail import PixelDetail
from ...field.predictive import coverage_of
from ...field.problem import Problem, lambdas_by_name, on_mesh
from ...field.transforms import (
    CONFIDENCE,
    TRANSFORMS,
    BackTransform,
    Transform,
    check_confidence,
    checked_bounds,
)
from ...geometry.areas import Areas
from ...geometry.mesh import Mesh, MeshLocation
from ...observations import Layout, Observations
from ...selection.holdout import HoldOut
from ..fit import estimator
from .fit import SmoothFit
from .least_squares import LeastSquares
from .regions import Regions
from .stations import tuned_network
from .summary import decisions, validation


@estimator
@dataclass(eq=False)
class Smoother:
    """Fits a smooth field through space and time. What is left out is chosen from the data.

    Parameters
    ----------
    mesh
        The domain, as `Mesh.from_polygon` gives it.
    model
        "adaptive"; or, of Arnone, Sangalli and Vicini, "classic" for their two penalties and
        "parabolic" for their one, which `lambda_space` weighs.
    knots
        The times of the knots, or their number.
    lambda_space, lambda_time
        Fixed weights of the curvature in space and in time, in the units of the data.
    tuning
        "holdout" for withheld values shaped like the real gaps, or "gcv".
    weighting
        "mass", or "identity" for the classic model's variant of Bernardi and others.
    intervals
        "calibrated" on withheld values, "wald" for the classic model, or None.
    transform
        None, "log" or "sqrt".
    bounds
        The lowest and the highest possible value; None for no limit.
    year
        The length of a year in the units of t. With it, each place may have its own cycles.
    operator
        Replaces the Laplacian.
    period
        Makes time a cycle of this length, for a typical year or day.
    regions
        Shapely polygons, for `SmoothFit.region_means`.
    time_order
        Of the derivative in time that the classic model penalises: 1, 2 or 3.
    confidence
        The level of the intervals.

    Examples
    --------
    >>> from shapely.geometry import box
    >>> mesh = Mesh.from_polygon(box(0, 0, 1, 1), nodes=20)
    >>> x, y, t, noise = np.random.default_rng(0).random((4, 200))
    >>> fit = Smoother(mesh, knots=3).fit(Observations(x, y, t, 4 * x + t + noise / 10))
    >>> mean, std = fit.predict([0.25, 0.75], 0.5, 0.45, return_std=True)
    >>> mean.round(1), bool(std.max() < 0.1)
    (array([1.5, 3.5]), True)
    """

    mesh: Mesh
    model: str = "adaptive"
    knots: int | ArrayLike | None = None
    lambda_space: float | None = None
    lambda_time: float | None = None
    tuning: str = "holdout"
    weighting: str = "mass"
    intervals: str | None = "calibrated"
    transform: str | None = None
    bounds: tuple[float | None, float | None] = (None, None)
    year: float | None = None
    operator: Operator | None = None
    period: float | None = None
    regions: Sequence[Geometry] = ()
    time_order: int = 2
    confidence: float = CONFIDENCE

    def __post_init__(self) -> None:
        for name, choices in {
            "model": ("adaptive", "classic", "parabolic"),
            "tuning": ("holdout", "gcv"),
            "time_order": (1, 2, 3),
            "weighting": ("mass", "identity"),
            "intervals": ("calibrated", "wald", None),
            "transform": (None, *TRANSFORMS),
        }.items():
            if getattr(self, name) not in choices:
                raise InputError(
                    f"The {name} is {getattr(self, name)!r}, but must be in {choices}."
                )
        if self.model != "classic" and (self.weighting == "identity" or self.intervals == "wald"):
            raise InputError(
                "Identity weighting and Wald intervals belong to the published model. "
                "Add --model classic."
            )
        if self.model != "classic" and self.time_order != 2:
            raise InputError(
                "The order in time belongs to the published model. Add --model classic."
            )
        if self.year is not None and not self.has_seasons:
            warn("year has no effect: only the default model gives each place its own seasons.")
        for name in "lambda_space", "lambda_time":
            if getattr(self, name) is not None and not 0 < getattr(self, name) < np.inf:
                raise InputError(f"{name} must be above zero. Leave it out to have it chosen.")
        if self.model == "parabolic" and self.lambda_time is not None:
            raise InputError("The parabolic model has one weight. Give it as lambda_space.")
        if self.period is not None and not 0 < self.period < np.inf:
            raise InputError("The period of a cycle must be above zero.")
        checked_bounds(self.bounds)
        check_confidence(self.confidence)

    @property
    def has_seasons(self) -> bool:
        """Whether the settings leave a use for `year`."""
        return (self.model, self.tuning, self.period) == ("adaptive", "holdout", None)

    def fit(
        self, data: Observations, sites: MeshLocation | None = None, images: Images | None = None
    ) -> SmoothFit:
        """`sites` says where `data.layout.sites` lie on the mesh, if that is known already.

        `images` are the rasters whose pixels they are, which give the model its fine field.
        """
        data, sites = on_mesh(data, self.mesh, sites)
        check_covariates(data.covariates)
        forward, drawn = transform_of(self).forward, data.drawn
        data = data.with_values(forward(data.value), None if drawn is None else forward(drawn))
        if self.period is not None and not isinstance(sites, Areas):
            data, images = _folded(data, self.period), None
        if self.model != "adaptive":
            images = None
        times = None if images else network_times(self, data, sites)
        knots = self.knots if times is None else times
        problem = Problem(field_model(self, data.layout, knots), data, sites, images)
        return smoothed(self, problem, candidates(self, problem) if times is None else None)[0]


def network_times(smoother: Smoother, data: Observations, sites: MeshLocation) -> Floats | None:
    """Its dates, if the data are a network and no setting asks for a penalty on the mesh."""
    given = smoother.knots, smoother.lambda_space, smoother.lambda_time, smoother.period
    if any(each is not None for each in (*given, smoother.operator)) or len(smoother.regions):
        return None
    if (smoother.model, smoother.tuning, smoother.time_order) != ("adaptive", "holdout", 2):
        return None
    if isinstance(sites, Areas) or np.nanmin(data.value) == np.nanmax(data.value):
        return None
    return regular_times(data.layout, len(smoother.mesh.nodes))


def transform_of(smoother: Smoother) -> Transform:
    return TRANSFORMS[smoother.transform or "none"]


def field_model(
    smoother: Smoother, layout: Layout, knots: int | ArrayLike | None
) -> models.FieldModel:
    mesh, operator = smoother.mesh, smoother.operator or Operator()
    if smoother.period is None:
        time = time_basis(layout, knots)
    else:
        time = cyclic_basis(layout, smoother.period, knots)
    if smoother.model == "parabolic":
        return models.parabolic(mesh, time, operator)
    if smoother.model == "classic":
        return models.classic(
            mesh, time, operator, smoother.weighting == "identity", int(smoother.time_order)
        )
    return models.adaptive(mesh, time, operator)


def candidates(smoother: Smoother, problem: Problem) -> tuple[Parts, Parts]:
    """The parts before and after the mesh field. Only a hold-out can tell how much to use."""
    if (smoother.model, smoother.tuning) != ("adaptive", "holdout"):
        return [], []
    after = (
        [PixelDetail(problem, transform_of(smoother).forward)] if PixelDetail.suits(problem) else []
    )
    return parts_before(problem, None if smoother.period else smoother.year), after


def smoothed(
    smoother: Smoother, problem: Problem, parts: tuple[Parts, Parts] | None
) -> tuple[SmoothFit, AdditiveModel]:
    """Tune and fit the model, for values that are transformed already.

    Without `parts`, it is that of a network.
    """
    transform, by_gcv = transform_of(smoother), smoother.tuning == "gcv"
    transform.check(problem.model.equation)
    with progress_range(0.0, 0.6, "Tuning"):
        if parts is None:
            estimator, holdout = tuned_network(problem, smoother.year)
        else:
            estimator, holdout = _tuned(smoother, problem, parts)
    bounds, variance = checked_bounds(smoother.bounds), float(problem.data.value.var())
    back = BackTransform(transform, bounds, variance, smoother.confidence)
    with progress_range(0.6, 1.0):
        limits = None if smoother.model == "classic" else back.limits
        field, covariates, figures = estimator.fit(smoother.intervals, limits)

    scores, withheld = validation(estimator, holdout.shape, back)
    model = estimator.model
    lambdas = estimator.choice.theta / model.problem.model.scale_factors
    facts = {
        "settings": {
            **{name: getattr(smoother, name) for name in ("model", "tuning", "intervals")},
            **({"weighting": "identity"} if smoother.weighting == "identity" else {}),
            "transform": transform.name,
            "knots": len(field.time.knots),
            **{
                name: None if np.isnan(weight) else weight
                for name, weight in lambdas_by_name(problem.model, lambdas).items()
            },
        },
        "decisions": decisions(estimator, holdout.shape, by_gcv),
        "validation": scores,
        "coverage": coverage_of(estimator.errors, field.scatter, back),
        "solver": figures,
    }
    regions, equation = None, problem.model.equation if smoother.operator else None
    if len(smoother.regions) and field.variances:
        regions = Regions.from_fit(
            Areas.from_polygons(smoother.mesh, smoother.regions), model, field
        )
    return SmoothFit(field, covariates, back, withheld, facts, regions, equation), model


def _tuned(
    smoother: Smoother, problem: Problem, parts: tuple[Parts, Parts]
) -> tuple[LeastSquares, HoldOut]:
    fixed = problem.model.fixed(smoother.lambda_space, smoother.lambda_time)
    free, holdout = np.isnan(fixed), problem.holdout(pooled=True)
    start = np.where(free, problem.model.start(problem.weights), fixed)
    estimator = LeastSquares(AdditiveModel(problem, holdout.folds, *parts))
    if smoother.tuning == "gcv":
        estimator.tune_by_gcv(start, free)
    elif smoother.knots is None and smoother.period is None:
        estimator.tune_on_holdout(start, free, partial(field_model, smoother, problem.data.layout))
    else:
        estimator.tune_on_holdout(start, free)
    return estimator, holdout


def _folded(data: Observations, period: float) -> Observations:
    """With each time replaced by its phase in the cycle."""
    layout = data.layout
    phases, phase = np.unique(np.round(layout.times / period % 1, 9) % 1, return_inverse=True)
    folded = replace(layout, times=phases * period, date=phase[layout.date])
    return Observations.on_layout(folded, data.value, data.covariates, data.weights)
