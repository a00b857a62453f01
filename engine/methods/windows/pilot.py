"""All that the windows share, settled once on a sample of the series."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import TypeVar

import numpy as np

from ...arrays import Arrays, Floats
from ...feedback import progress_range
from ...fem.time import basis_on
from ...field.covariates import CovariateEffects, check_covariates
from ...field.fitted import FittedField, KnownSites
from ...field.mesh_field import FieldVariance
from ...field.model import AdditiveModel, parts_before
from ...field.parts import Effect, PartialFit
from ...field.pixel_detail import PixelDetail
from ...field.pixel_tables import GapVariance, PixelValues
from ...field.problem import Problem
from ...field.roughness import Contrasts
from ...field.scatter import Scatter
from ...field.scene import DetailSettings, Scene, pixel_values
from ...field.site_ar1 import SiteAR1, SiteAR1Variance
from ...field.site_effects import SiteEffects
from ...geometry.mesh import Mesh
from ...observations import Layout, Observations
from ..smoothing import Smoother, SmoothFit
from ..smoothing.smoother import candidates, field_model, smoothed, transform_of
from .schedule import knots_among, typical_stretch, values_before
from .series import ChunkedObservations
from .site_effects import SeriesSiteEffects, whole_ar1
from .window import Window

_T = TypeVar("_T")

_FORGOTTEN = 0.005  # a disturbance, over the field's standard deviation
_LEAST_REACH = 4  # knots: the width of a spline


@dataclass(frozen=True, eq=False)
class Pilot:
    common: SmoothFit  # all but the mesh field
    lambdas: Floats  # the weights of the penalty terms, in the units of the data
    knots: Floats  # of the whole series
    reach: int  # the knots over which the end of a window disturbs the field
    detail: DetailSettings | None = None  # of rasters, if each window has to find its own

    @classmethod
    def from_sample(
        cls,
        smoother: Smoother,
        series: ChunkedObservations,
        knots: Floats,
        stretches: Sequence[Floats],
    ) -> Pilot:
        """Tune and calibrate on some `stretches` of the knots."""
        sampled = sum(map(len, stretches))
        forward = transform_of(smoother).forward
        with progress_range(0.0, 0.2, "Tuning"):
            covariates = _covariate_effects(smoother, series, stretches)
        net = series.with_values(
            lambda data: forward(data.value) - covariates.centred(data.covariates) @ covariates.beta
        )
        problem = _problem(smoother, net, stretches)
        before, after = candidates(smoother, problem)
        is_whole = sampled == len(knots)
        if before and not is_whole:
            site_effects = SeriesSiteEffects(problem, net, knots, smoother.year)
            before = parts_before(problem, None, site_effects)
        with progress_range(0.2, 0.95):
            fit, model = smoothed(smoother, problem, (before, after))
        common = replace(fit, field=_common(fit.field, model, net, knots), covariates=covariates)
        chosen, lambdas = fit.time.knots, model.mesh_field.theta / model.problem.model.scale_factors
        if len(chosen) < sampled:
            knots = knots_among(knots, (len(chosen) - 1) / (sampled - 1))
        pilot, detail = cls(common, lambdas, knots, 0), model.part(PixelDetail)
        reach = pilot._measured_reach(smoother, series, typical_stretch(series, knots, len(chosen)))
        if detail is None:
            return replace(pilot, reach=reach)
        if not is_whole:
            return replace(pilot, reach=reach, detail=detail.settings)
        # It has the detail of all dates already, with patterns that a window could not learn.
        field = replace(
            common.field,
            effects=(*common.field.effects, *_of_kind(PixelValues, fit.field.effects)),
            variances=(*common.field.variances, *_of_kind(GapVariance, fit.field.variances)),
        )
        return replace(pilot, reach=reach, common=replace(common, field=field))

    def window(self, smoother: Smoother, series: ChunkedObservations, knots: Floats) -> Window:
        fit, data = self.common, series.between(knots[0], knots[-1])
        values = fit.back.transform.forward(data.value) - fit.field.mean
        values -= fit.covariates.centred(data.covariates) @ fit.beta
        detail = None
        if self.detail and series.images:
            images = series.images.at_times(data.layout.times)
            table = pixel_values(images, data.layout, values, fit.back.transform.forward)
            detail = Scene(replace(images, read=None), table, fit.field.effects), self.detail
        for effect in fit.field.effects:
            if not isinstance(effect, PixelValues):  # which comes after the field
                values -= effect.columns(data.layout, series.sites).sum(axis=1)
        departures = Observations.on_layout(data.layout, values, None, data.weights)
        window = Window.from_data(smoother, self.lambdas, knots, departures, series.sites)
        return replace(window, detail=detail)

    def to_arrays(self) -> Arrays:
        own = {"lambdas": self.lambdas, "all_knots": self.knots, "reach": np.array(self.reach)}
        if self.detail:
            own["detail"] = np.array(self.detail.to_text())
        return {**self.common.to_arrays(), **own}

    @classmethod
    def from_arrays(cls, arrays: Arrays, mesh: Mesh) -> Pilot:
        common = SmoothFit.from_arrays(arrays, mesh)
        detail = DetailSettings.from_text(str(arrays["detail"])) if "detail" in arrays else None
        return cls(common, arrays["lambdas"], arrays["all_knots"], int(arrays["reach"]), detail)

    def _measured_reach(
        self, smoother: Smoother, series: ChunkedObservations, knots: Floats
    ) -> int:
        """Cut the sample in the middle, and see how far back from there the field changes."""
        counts = values_before(series, knots)
        half = knots[: max(int(np.searchsorted(counts, (counts[0] + counts[-1]) / 2)), 1) + 1]
        fields = []
        for some in knots, half:
            coefficients = self.window(smoother, series, some).solved()[1].coefficients
            fields.append(basis_on(some).values(half) @ coefficients[self.common.field.informed].T)
        change = np.sqrt(np.mean((fields[0] - fields[1]) ** 2, axis=1))[::-1]
        calm = change <= _FORGOTTEN * fields[0].std()
        settled = np.flatnonzero(calm[1:] & calm[:-1])  # one calm knot may be a wave's node
        disturbed = counts[: len(half)][::-1][: 2 + settled[0] if len(settled) else None]
        # Knots without values do not count, as windows reach on through those in any case.
        return max(_LEAST_REACH, int(np.count_nonzero(np.diff(disturbed))))


def _of_kind(kind: type[_T], terms: Iterable[object]) -> list[_T]:
    return [term for term in terms if isinstance(term, kind)]


def _problem(
    smoother: Smoother, series: ChunkedObservations, stretches: Sequence[Floats]
) -> Problem:
    sample = series.within(stretches)
    images = series.images if smoother.model == "adaptive" else None
    model = field_model(smoother, sample.layout, np.concatenate(stretches))
    return Problem(model, sample, series.sites, images and images.at_times(sample.layout.times))


def _covariate_effects(
    smoother: Smoother, series: ChunkedObservations, stretches: Sequence[Floats]
) -> CovariateEffects:
    """Those in the sample."""
    problem = _problem(smoother, series, stretches)
    if not problem.data.covariates.size:
        return CovariateEffects(np.empty(0), np.empty((0, 0)), np.empty(0))
    check_covariates(problem.data.covariates)
    problem = problem.with_values(transform_of(smoother).forward(problem.data.value))
    parts = candidates(smoother, problem)[0], ()
    fit = smoothed(replace(smoother, intervals=None), problem, parts)[0]
    return replace(fit.covariates, smoothed=())


def _common(
    field: FittedField, model: AdditiveModel, series: ChunkedObservations, knots: Floats
) -> FittedField:
    """The sample's fit without its mesh field, and extended to all sites and times."""
    mesh, used, sites = field.mesh, series.at_site > 0, None
    effects: list[Effect] = []
    in_time = FieldVariance, SiteAR1Variance, GapVariance
    variances = [v for v in field.variances if not isinstance(v, in_time)]
    if site_effects := model.part(SiteEffects):
        values = model.problem.data.value
        lasting = site_effects.fit(PartialFit(values, model.problem.weights, values))
        effects.append(lasting.shrunk(site_effects.shrinkage))
        if ar1 := model.part(SiteAR1):
            effect, variance = whole_ar1(lasting, ar1.process, series, knots)
            effects.append(effect.shrunk(ar1.shrinkage))
            variances += [SiteAR1Variance(variance.shrunk(ar1.shrinkage**2))] * bool(variances)
        sites = KnownSites.from_layout(model.problem.data.layout, used, mesh.spacing)
    parts = mesh.parts[mesh.triangles[series.sites.triangle[used], 0]]
    return replace(
        field,
        time=basis_on(knots[:1]),
        mean=_mean(series) if model.problem.model.ignores_level else 0.0,
        effects=tuple(effects),
        sites=sites,
        informed=np.isin(mesh.parts, parts),
        variances=tuple(variances),
        scatter=field.scatter and _on_all_dates(field.scatter, model.problem.data.layout, series),
    )


def _on_all_dates(scatter: Scatter, layout: Layout, series: ChunkedObservations) -> Scatter:
    """With the roughness that each date's and each site's own values show."""
    contrasts = Contrasts(layout.sites, series.times, series.at_site, series.at_date, series.sites)
    table = reduce(np.add, (contrasts.table(data.layout, data.value) for data in series.blocks()))
    return replace(scatter, roughness=contrasts.roughness(table).like(scatter.roughness))


def _mean(series: ChunkedObservations) -> float:
    sums = [(data.weights @ data.value, data.weights.sum()) for data in series.blocks()]
    return float(np.divide(*np.sum(sums, axis=0)))
