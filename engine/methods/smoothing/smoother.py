"""The settings of a smoothing, checked and turned into a model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Geometry
from ...errors import InputError
from ...feedback import progress_range
from ...fem.operator import Operator
from ...field.covariates import check_covariates
from ...field.problem import on_mesh
from ...field.transforms import TRANSFORMS
from ...geometry.areas import Areas
from ...geometry.mesh import Mesh, MeshLocation
from ...observations import Observations
from .fit import SmoothFit
from .steps import Steps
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
        low, high = Steps(self).limits
        if not low < high:
            raise InputError("The lower bound must be less than the upper one.")

    def fit(self, data: Observations, sites: MeshLocation | None = None) -> SmoothFit:
        """`sites` says where `data.layout.sites` lie on the mesh, if that is known already."""
        data, sites = on_mesh(data, self.mesh, sites)
        check_covariates(data.covariates)
        steps = Steps(self)
        fitted = data.with_values(steps.transform.forward(data.value))
        if self.period is not None and not isinstance(sites, Areas):
            fitted = _folded(fitted, self.period)
        problem = steps.problem(fitted, sites, self.knots)
        with progress_range(0.0, 0.6, "Tuning"):
            tuner = Tuner(problem, steps.background(problem))
            tuned = steps.tuned(problem, tuner)
        with progress_range(0.6, 1.0):
            return steps.fitted(tuner, tuned)


def _folded(data: Observations, period: float) -> Observations:
    """With each time replaced by its phase in the cycle."""
    layout = data.layout
    phases, phase = np.unique(np.round(layout.times / period % 1, 9) % 1, return_inverse=True)
    folded = replace(layout, times=phases * period, date=phase[layout.date])
    return Observations.on_layout(folded, data.value, data.covariates, data.weights)
