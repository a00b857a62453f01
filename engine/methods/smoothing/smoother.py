"""The settings of a smoothing, checked and turned into a model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Floats, Geometry, Mask
from ...basis import models
from ...basis.knots import cyclic_basis, time_basis
from ...basis.operator import Operator
from ...errors import InputError
from ...feedback import portion
from ...geometry.areas import Areas
from ...geometry.mesh import Location, Mesh
from ...observations import Observations
from ..problem import Problem, on_mesh
from .background import BackgroundModel
from .estimation import Estimation
from .fit import Scale, SmoothFit
from .regression import check_covariates
from .sitemaps import SiteMaps
from .transforms import TRANSFORMS
from .tuner import Tuner


@dataclass(eq=False)
class Smoother:
    """Fits a smooth field through space and time. What is left out is chosen from the data.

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

    def __post_init__(self) -> None:
        for name, choices in {
            "model": ("adaptive", "classic", "parabolic"),
            "tuning": ("holdout", "gcv"),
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
        for name in "lambda_space", "lambda_time":
            if getattr(self, name) is not None and not 0 < getattr(self, name) < np.inf:
                raise InputError(f"{name} must be above zero. Leave it out to have it chosen.")
        if self.model == "parabolic" and self.lambda_time is not None:
            raise InputError("The parabolic model has one weight. Give it as lambda_space.")
        if self.period is not None and not 0 < self.period < np.inf:
            raise InputError("The period of a cycle must be above zero.")
        if not self._limits[0] < self._limits[1]:
            raise InputError("The lower bound must be less than the upper one.")

    def fit(self, data: Observations, sites: Location | None = None) -> SmoothFit:
        """`sites` says where `data.layout.sites` lie on the mesh, if that is known already."""
        data, sites = on_mesh(data, self.mesh, sites)
        check_covariates(data.covariates)
        transform = TRANSFORMS[self.transform or "none"]
        fitted = data.with_values(transform.forward(data.value))
        if self.period is not None and not isinstance(sites, Areas):
            fitted = _folded(fitted, self.period)
        problem = Problem(self._model(fitted, self.knots), fitted, sites)
        if transform.name != "none" and not problem.model.equation.is_homogeneous:
            raise InputError("Sources and boundary values do not go with --transform. Omit one.")
        with portion(0.0, 0.6, "Tuning"):
            tuner = Tuner(problem, self._background(problem))
            if self.tuning == "gcv":
                tuned = tuner.by_gcv(*self._start(problem))
            else:
                thinnable = self.knots is None and self.period is None
                with_knots = partial(self._model, fitted) if thinnable else None
                tuned = tuner.on_holdout(*self._start(problem), with_knots)
        scale = Scale(transform, self._limits, float(fitted.value.var()))
        settings = {name: getattr(self, name) for name in ("model", "tuning", "intervals")}
        with portion(0.6, 1.0):
            areas = Areas.of(self.mesh, self.regions) if len(self.regions) else None
            return Estimation(tuner, tuned).fit(self.intervals, scale, settings, areas)

    @property
    def _limits(self) -> tuple[float, float]:
        low, high = self.bounds
        return -np.inf if low is None else low, np.inf if high is None else high

    def _model(self, data: Observations, knots: int | ArrayLike | None) -> models.Model:
        operator = self.operator or Operator()
        if self.period is None:
            time = time_basis(data.layout, knots)
        else:
            time = cyclic_basis(data.layout, self.period, knots)
        if self.model == "parabolic":
            return models.parabolic(self.mesh, time, operator)
        if self.model == "classic":
            return models.classic(self.mesh, time, operator, self.weighting == "identity")
        return models.adaptive(self.mesh, time, operator)

    def _background(self, problem: Problem) -> BackgroundModel | None:
        """Only a hold-out can tell how much of one to use. It would break boundary values, and
        the peculiarity of an area has no place on a map.
        """
        layout, model = problem.data.layout, problem.model
        wanted = (self.model, self.tuning) == ("adaptive", "holdout") and model.ignores_level
        if not wanted or isinstance(problem.sites, Areas) or not BackgroundModel.suits(layout):
            return None
        maps = SiteMaps(self.mesh, problem.design.space, model.equation.shape)
        return BackgroundModel(layout, maps, model.time.knots, None if self.period else self.year)

    def _start(self, problem: Problem) -> tuple[Floats, Mask]:
        """θ, and which of them are to be tuned."""
        model = problem.model
        given = {models.SPACE: self.lambda_space, models.TIME: self.lambda_time}
        fixed = np.array([given.get(term.name) for term in model.terms], dtype=float)
        free = np.isnan(fixed)
        return np.where(free, model.start(problem.data.weights), fixed * model.units), free


def _folded(data: Observations, period: float) -> Observations:
    """With each time replaced by its phase in the cycle."""
    layout = data.layout
    phases, phase = np.unique(np.round(layout.times / period % 1, 9) % 1, return_inverse=True)
    folded = replace(layout, times=phases * period, date=phase[layout.date])
    return Observations.on_layout(folded, data.value, data.covariates, data.weights)
