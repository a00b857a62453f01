"""The settings of a smoothing, checked and turned into a model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Floats, Mask
from ...basis import models
from ...basis.knots import time_basis
from ...basis.operator import Operator
from ...errors import InputError
from ...feedback import portion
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
        "adaptive", or "classic" for the two penalties of Arnone, Sangalli and Vicini.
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

    def __post_init__(self) -> None:
        for name, choices in {
            "model": ("adaptive", "classic"),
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
        if not self._limits[0] < self._limits[1]:
            raise InputError("The lower bound must be less than the upper one.")

    def fit(self, data: Observations, sites: Location | None = None) -> SmoothFit:
        """`sites` says where `data.layout.sites` lie on the mesh, if that is known already."""
        data, sites = on_mesh(data, self.mesh, sites)
        check_covariates(data.covariates)
        transform = TRANSFORMS[self.transform or "none"]
        fitted = data.with_values(transform.forward(data.value))
        problem = Problem(self._model(fitted, self.knots), fitted, sites)
        with portion(0.0, 0.6, "Tuning"):
            tuner = Tuner(problem, self._background(problem))
            if self.tuning == "gcv":
                tuned = tuner.by_gcv(*self._start(problem))
            else:
                with_knots = partial(self._model, fitted) if self.knots is None else None
                tuned = tuner.on_holdout(*self._start(problem), with_knots)
        scale = Scale(transform, self._limits, float(fitted.value.var()))
        settings = {name: getattr(self, name) for name in ("model", "tuning", "intervals")}
        with portion(0.6, 1.0):
            return Estimation(tuner, tuned).fit(self.intervals, scale, settings)

    @property
    def _limits(self) -> tuple[float, float]:
        low, high = self.bounds
        return -np.inf if low is None else low, np.inf if high is None else high

    def _model(self, data: Observations, knots: int | ArrayLike | None) -> models.Model:
        time, operator = time_basis(data.layout, knots), self.operator or Operator()
        if self.model == "classic":
            return models.classic(self.mesh, time, operator, self.weighting == "identity")
        return models.adaptive(self.mesh, time, operator)

    def _background(self, problem: Problem) -> BackgroundModel | None:
        """Only a hold-out can tell how much of a background to use."""
        layout = problem.data.layout
        if (self.model, self.tuning) != ("adaptive", "holdout") or not BackgroundModel.suits(
            layout
        ):
            return None
        maps = SiteMaps(self.mesh, problem.design.space, (self.operator or Operator()).diffusion)
        return BackgroundModel(layout, maps, problem.model.time.knots, self.year)

    def _start(self, problem: Problem) -> tuple[Floats, Mask]:
        """θ, and which of them are to be tuned."""
        model = problem.model
        given = {models.SPACE: self.lambda_space, models.TIME: self.lambda_time}
        fixed = np.array([given.get(term.name) for term in model.terms], dtype=float)
        free = np.isnan(fixed)
        return np.where(free, model.start(problem.data.weights), fixed * model.units), free
