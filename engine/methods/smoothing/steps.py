"""The steps from a smoother's settings to its fit. Fits in windows take them one by one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Floats, Mask
from ...fem import models
from ...fem.operator import Operator
from ...fem.time import cyclic_basis, time_basis
from ...field.problem import Problem
from ...field.site_effects import BackgroundModel
from ...field.transforms import TRANSFORMS, Transform
from ...geometry.areas import Areas
from ...geometry.mesh import MeshLocation
from ...observations import Observations
from .estimation import Estimation
from .fit import Scale, SmoothFit
from .tuner import Tuned, Tuner

if TYPE_CHECKING:
    from .smoother import Smoother


@dataclass(frozen=True, eq=False)
class Steps:
    smoother: Smoother

    @property
    def transform(self) -> Transform:
        return TRANSFORMS[self.smoother.transform or "none"]

    @property
    def limits(self) -> tuple[float, float]:
        low, high = self.smoother.bounds
        return -np.inf if low is None else low, np.inf if high is None else high

    def problem(
        self, data: Observations, sites: MeshLocation, knots: int | ArrayLike | None
    ) -> Problem:
        """For values that are transformed already."""
        model = self._model(data, knots)
        self.transform.check(model.equation)
        return Problem(model, data, sites)

    def background(self, problem: Problem) -> BackgroundModel | None:
        """Only a hold-out can tell how much of one to use."""
        smoother = self.smoother
        if smoother.model != "adaptive" or smoother.tuning != "holdout":
            return None
        return BackgroundModel.of(problem, None if smoother.period else smoother.year)

    def tuned(self, problem: Problem, tuner: Tuner) -> Tuned:
        if self.smoother.tuning == "gcv":
            return tuner.by_gcv(*self._start(problem))
        thinnable = self.smoother.knots is None and self.smoother.period is None
        with_knots = partial(self._model, problem.data) if thinnable else None
        return tuner.on_holdout(*self._start(problem), with_knots)

    def fitted(self, tuner: Tuner, tuned: Tuned) -> SmoothFit:
        smoother = self.smoother
        scale = Scale(self.transform, self.limits, float(tuned.problem.data.value.var()))
        settings = {name: getattr(smoother, name) for name in ("model", "tuning", "intervals")}
        areas = Areas.of(smoother.mesh, smoother.regions) if len(smoother.regions) else None
        return Estimation(tuner, tuned).fit(smoother.intervals, scale, settings, areas)

    def _model(self, data: Observations, knots: int | ArrayLike | None) -> models.FieldModel:
        operator = self.smoother.operator or Operator()
        if self.smoother.period is None:
            time = time_basis(data.layout, knots)
        else:
            time = cyclic_basis(data.layout, self.smoother.period, knots)
        if self.smoother.model == "parabolic":
            return models.parabolic(self.smoother.mesh, time, operator)
        if self.smoother.model == "classic":
            return models.classic(
                self.smoother.mesh, time, operator, self.smoother.weighting == "identity"
            )
        return models.adaptive(self.smoother.mesh, time, operator)

    def _start(self, problem: Problem) -> tuple[Floats, Mask]:
        """θ, and which of them are to be tuned."""
        model = problem.model
        fixed = model.fixed(self.smoother.lambda_space, self.smoother.lambda_time)
        free = np.isnan(fixed)
        return np.where(free, model.start(problem.data.weights), fixed), free
