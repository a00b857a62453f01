"""Smoothing, as the pipeline offers it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from ...arrays import Floats
from ...basis.knots import time_basis
from ...errors import InputError
from ...geometry.mesh import Mesh
from ...methods.fit import Arrays, Fit
from ...methods.smoothing import Smoother, SmoothFit
from ...options import option
from ...places import Places
from ..limits import MAX_BYTES
from ..method import Layer, Method, Predictor
from ..settings import Settings
from ..study import Study


@dataclass(frozen=True)
class ValueOptions:
    transform: str = option(
        "none",
        "choice",
        "Transform",
        "Fit the logarithm or the square root of the values, which suits concentrations. "
        "The maps are in the original units.",
        choices=("none", "log", "sqrt"),
    )
    minimum: float | None = option(
        None, "number", "Lowest possible value", "No estimate or interval goes below this."
    )
    maximum: float | None = option(
        None, "number", "Highest possible value", "No estimate or interval goes above this."
    )

    def __post_init__(self) -> None:
        if self.minimum is not None and self.maximum is not None and self.minimum >= self.maximum:
            raise InputError("--minimum must be less than --maximum.")


@dataclass(frozen=True)
class SmoothOptions:
    model: str = option(
        "adaptive",
        "choice",
        "Model",
        "'adaptive' learns from the data how they behave. 'classic' is the published model, "
        "which penalises curvature in space and in time.",
        choices=("adaptive", "classic"),
    )
    tuning: str = option(
        "holdout",
        "choice",
        "Tuning",
        "How the smoothing is chosen: on withheld values shaped like the real gaps, "
        "or by generalised cross-validation.",
        choices=("holdout", "gcv"),
    )
    knots: int | None = option(
        None, "integer", "Knots in time", "Fewer knots give a coarser course in time."
    )
    lambda_space: float | None = option(
        None, "number", "Smoothing in space", "A fixed weight of the penalty in space."
    )
    lambda_time: float | None = option(
        None, "number", "Smoothing in time", "A fixed weight of the penalty in time."
    )
    weighting: str = option(
        "mass",
        "choice",
        "Penalty weighting",
        "'identity' is a published variant of the classic model's penalties.",
        choices=("mass", "identity"),
    )
    intervals: str = option(
        "calibrated",
        "choice",
        "Intervals",
        "'calibrated' on withheld values, or the classic model's published 'wald' intervals.",
        choices=("calibrated", "wald"),
    )


class Smooth(Method[SmoothFit]):
    name = "smooth"
    title = "Fill the gaps and map the values"
    help = (
        "Makes a complete map for every date from measurements with gaps, with standard errors. "
        "Values spread through the domain only, never across its shores."
    )
    own_options = (SmoothOptions, ValueOptions)
    validation_options = (ValueOptions,)

    def fit(self, study: Study, settings: Settings) -> SmoothFit:
        return _fit(study, settings[SmoothOptions], settings[ValueOptions])

    def load(self, arrays: Arrays, mesh: Mesh) -> SmoothFit:
        return SmoothFit.from_arrays(arrays, mesh)

    def layers(self, fit: SmoothFit) -> Sequence[Layer]:
        return Layer("estimate", "Estimate"), Layer("std_error", "Standard error", "uncertainty")

    def for_maps(self, fit: SmoothFit) -> Predictor:
        return _WithoutIntervals(fit)

    def withheld(self, fit: SmoothFit) -> tuple[Floats, Floats] | None:
        return fit.withheld

    def contenders(self, study: Study, settings: Settings) -> Mapping[str, Callable[[Study], Fit]]:
        fit = partial(_fit, values=settings[ValueOptions])
        return {
            "smooth": partial(fit, options=SmoothOptions()),
            "smooth (classic)": partial(fit, options=SmoothOptions(model="classic")),
        }


@dataclass(frozen=True)
class _WithoutIntervals:
    fit: SmoothFit

    def evaluate(self, places: Places, t: Floats) -> dict[str, Floats]:
        return self.fit.evaluate(places, t, ("estimate", "std_error"))


def _fit(study: Study, options: SmoothOptions, values: ValueOptions) -> SmoothFit:
    _check_memory(study, options.knots)
    smoother = Smoother(
        study.region.mesh,
        **asdict(options),
        transform=None if values.transform == "none" else values.transform,
        bounds=(values.minimum, values.maximum),
        year=study.year,
    )
    return smoother.fit(study.data, study.sites)


def _check_memory(study: Study, knots: int | None) -> None:
    """A rough count of the dense spatial modes, the solver's vectors and the observations."""
    nodes, knots = len(study.region.mesh.nodes), len(time_basis(study.data.layout, knots).knots)
    sizes = np.arange(nodes + 1.0)
    needed = 40 * sizes**2 + 200 * sizes * knots + 200 * len(study.data)
    if needed[-1] > MAX_BYTES:
        fitting = 0.8 * np.sum(needed <= MAX_BYTES)  # a mesh may exceed the size that was asked for
        raise InputError(
            f"A fit on {nodes:,} nodes and {knots:,} knots in time needs about "
            f"{needed[-1] / 1e9:,.0f} GB of memory, and the limit is {MAX_BYTES / 1e9:.0f} GB. "
            f"Set --nodes to {round(fitting, -2):.0f} or fewer; 500 to 1,500 suit most data."
        )
