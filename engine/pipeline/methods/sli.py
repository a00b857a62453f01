"""Stochastic Local Interaction interpolation, as the pipeline offers it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import partial

from ...arrays import Arrays
from ...geometry.mesh import Mesh
from ...methods.sli import DISTANCES, KERNELS, METRICS, MODELS, SLI, SLIFit
from ...options import Settings, option
from ..grid import Predictor
from ..memory import check_sli
from ..method import Candidate, Method
from ..prepared import PreparedData
from ..values import BoundOptions, IntervalOptions


@dataclass(frozen=True)
class SliOptions:
    distance: str = option(
        "water",
        "choice",
        "Distances",
        "'water' goes round the shores of the domain. 'straight' ignores them, which suits air.",
        choices=DISTANCES,
        expert=False,
    )
    metric: str = option(
        "auto",
        "choice",
        "Space and time",
        "'auto' takes 'product' for sites that are measured on the same dates, and 'composite' for "
        "scattered data. 'separable' and 'composite' are the published models.",
        choices=METRICS,
    )
    kernel: str = option(
        "quadratic",
        "choice",
        "Kernel",
        "How the weight of a neighbour falls with its distance.",
        choices=tuple(KERNELS),
    )
    model: str = option(
        "adaptive",
        "choice",
        "Model",
        "'adaptive' adds seasons and each site's offset, and calibrates the intervals. 'classic' "
        "is the published model: one mean, and its own variance.",
        choices=MODELS,
    )
    k_space: int | None = option(
        None,
        "integer",
        "Order K in space",
        "A bandwidth scales with the distance to the K-th neighbour. Default: 3.",
    )
    k_time: int | None = option(None, "integer", "Order K in time", "The same for dates.")
    mu_space: float | None = option(
        None, "number", "Bandwidth in space", "Fixes the multiple of that distance, the paper's mu."
    )
    mu_time: float | None = option(
        None, "number", "Bandwidth in time", "The same for dates, in the separable metric."
    )
    c1: float | None = option(
        None, "number", "Rigidity", "Fixes the paper's c1: the neighbours' weight against the mean."
    )
    alpha: float | None = option(
        None,
        "number",
        "Distance per unit of time",
        "Fixes what a day counts for in the composite metric, in metres if the data have a CRS.",
    )


class Sli(Method[SLIFit]):
    name = "sli"
    title = "Interpolate large or scattered data"
    help = (
        "Makes a complete map for every date from each place's nearest measurements, with standard "
        "errors (Stochastic Local Interaction). It suits millions of values and moving sensors."
    )
    own_options = (SliOptions, BoundOptions, IntervalOptions)

    def fit(self, prepared: PreparedData, settings: Settings) -> SLIFit:
        options = settings[SliOptions]
        year = None if options.model == "classic" else prepared.year
        estimator = SLI(
            prepared.region.mesh,
            **asdict(options),
            year=year,
            bounds=settings[BoundOptions].of(prepared, options.model),
            confidence=settings[IntervalOptions].confidence,
        )
        check_sli(prepared.data.layout, estimator)
        return estimator.fit(prepared.data, prepared.sites)

    def load(self, arrays: Arrays, mesh: Mesh) -> SLIFit:
        return SLIFit.from_arrays(arrays, mesh)

    def for_maps(self, fit: SLIFit) -> Predictor:
        return partial(fit.evaluate, columns=("estimate", "std_error"))

    def candidates(self, prepared: PreparedData, settings: Settings) -> Mapping[str, Candidate]:
        return {"sli": lambda rest: self.fit(rest, settings).evaluate}
