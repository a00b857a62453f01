"""Stochastic Local Interaction interpolation, as the pipeline offers it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial

from ...arrays import Arrays, Floats
from ...geometry.mesh import Mesh
from ...methods.fit import Fit
from ...methods.sli import DISTANCES, KERNELS, METRICS, SLI, SLIFit
from ...options import Settings, option
from ..maps import Layer
from ..method import Method
from ..prepared import PreparedData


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


class Sli(Method[SLIFit]):
    name = "sli"
    title = "Interpolate large or scattered data"
    help = (
        "Makes a complete map for every date from each place's nearest measurements, with standard "
        "errors (Stochastic Local Interaction). It suits millions of values and moving sensors."
    )
    own_options = (SliOptions,)

    def fit(self, prepared: PreparedData, settings: Settings) -> SLIFit:
        return _fit(prepared, settings[SliOptions])

    def load(self, arrays: Arrays, mesh: Mesh) -> SLIFit:
        return SLIFit.from_arrays(arrays, mesh)

    def layers(self, fit: SLIFit) -> Sequence[Layer]:
        return Layer("estimate", "Estimate"), Layer("std_error", "Standard error", "uncertainty")

    def withheld(self, fit: SLIFit) -> tuple[Floats, Floats] | None:
        return fit.withheld

    def candidates(
        self, prepared: PreparedData, settings: Settings
    ) -> Mapping[str, Callable[[PreparedData], Fit]]:
        return {"sli": partial(_fit, options=SliOptions())}


def _fit(prepared: PreparedData, options: SliOptions) -> SLIFit:
    return SLI(prepared.region.mesh, **asdict(options), year=prepared.year).fit(
        prepared.data, prepared.sites
    )
