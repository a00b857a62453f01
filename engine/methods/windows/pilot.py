"""All that the windows share, settled once on a sample of the series."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Arrays, Floats
from ...feedback import progress_range
from ...fem.time import basis_on
from ...field.covariates import check_covariates
from ...field.surface import KnownSites, Surface
from ...field.uncertainty import FieldVariance
from ...geometry.mesh import Mesh
from ...observations import Observations
from ...solve.variance import Variances
from ..smoothing import Smoother, SmoothFit
from ..smoothing.fit import Effects
from ..smoothing.steps import Steps
from ..smoothing.tuner import Tuned, Tuner
from .background import SeriesBackground, Survey, whole_drift
from .schedule import knots_among, values_before
from .series import ChunkedObservations
from .window import Window

_FORGOTTEN = 0.005  # a disturbance, over the field's standard deviation
_LEAST_REACH = 4  # knots: the width of a spline


@dataclass(frozen=True, eq=False)
class Pilot:
    common: SmoothFit  # the mean, background, covariates and calibration, with no field
    lambdas: Floats  # the weights of the penalty terms, in the units of the data
    knots: Floats  # of the whole series
    reach: int  # the knots over which the end of a window disturbs the field

    @classmethod
    def of(
        cls, smoother: Smoother, series: ChunkedObservations, knots: Floats, stretch: Floats
    ) -> Pilot:
        """Tune and calibrate on the `stretch` of the knots."""
        with progress_range(0.0, 0.2, "Tuning"):
            effects, tuned = _effects(smoother, series, stretch)
        forward = Steps(smoother).transform.forward
        net = series.with_values(
            lambda data: forward(data.value) - (data.covariates - effects.centre) @ effects.beta
        )
        with progress_range(0.2, 0.95, "Tuning"):
            # A longer series than the sample has another background, and so another tuning.
            settled = tuned if len(stretch) == len(knots) else None
            common, lambdas, chosen = _tuned(Steps(smoother), net, knots, stretch, settled)
        if len(chosen) < len(stretch):
            knots = knots_among(knots, (len(chosen) - 1) / (len(stretch) - 1))
        pilot = cls(replace(common, effects=effects), lambdas, knots, 0)
        return replace(pilot, reach=pilot._measured_reach(smoother, series, chosen))

    def window(self, smoother: Smoother, series: ChunkedObservations, knots: Floats) -> Window:
        fit, data = self.common, series.between(knots[0], knots[-1])
        values = fit.scale.transform.forward(data.value) - fit.surface.mean
        values -= (data.covariates - fit.effects.centre) @ fit.beta
        if fit.surface.background is not None:
            values = fit.surface.background.rest(values, series.sites.matrix, data.layout)
        departures = Observations.on_layout(data.layout, values, None, data.weights)
        return Window.of(smoother, self.lambdas, knots, departures, series.sites)

    def to_arrays(self) -> Arrays:
        own = {"lambdas": self.lambdas, "all_knots": self.knots, "reach": np.array(self.reach)}
        return {**self.common.to_arrays(), **own}

    @classmethod
    def from_arrays(cls, arrays: Arrays, mesh: Mesh) -> Pilot:
        common = SmoothFit.from_arrays(arrays, mesh)
        return cls(common, arrays["lambdas"], arrays["all_knots"], int(arrays["reach"]))

    def _measured_reach(
        self, smoother: Smoother, series: ChunkedObservations, knots: Floats
    ) -> int:
        """Cut the sample in the middle, and see how far back from there the field changes."""
        counts = values_before(series, knots)
        half = knots[: max(int(np.searchsorted(counts, (counts[0] + counts[-1]) / 2)), 1) + 1]
        fields = []
        for some in knots, half:
            coefficients = self.window(smoother, series, some).solved()[2]
            fields.append(basis_on(some).values(half) @ coefficients[self.common.informed].T)
        change = np.sqrt(np.mean((fields[0] - fields[1]) ** 2, axis=1))[::-1]
        calm = change <= _FORGOTTEN * fields[0].std()
        settled = np.flatnonzero(calm[1:] & calm[:-1])  # one calm knot may be a wave's node
        disturbed = counts[: len(half)][::-1][: 2 + settled[0] if len(settled) else None]
        # Knots without values do not count, as windows reach on through those in any case.
        return max(_LEAST_REACH, int(np.count_nonzero(np.diff(disturbed))))


def _effects(
    smoother: Smoother, series: ChunkedObservations, stretch: Floats
) -> tuple[Effects, Tuned | None]:
    """Those of the covariates in the sample. Without echoes, their error counts in full."""
    sample = series.between(stretch[0], stretch[-1])
    if not sample.covariates.size:
        return Effects(np.empty(0), np.empty((0, 0)), np.empty(0), ()), None
    check_covariates(sample.covariates)
    steps = Steps(replace(smoother, intervals=None))
    sample = sample.with_values(steps.transform.forward(sample.value))
    problem = steps.problem(sample, series.sites, stretch)
    tuner = Tuner(problem, steps.background(problem))
    tuned = steps.tuned(problem, tuner)
    return replace(steps.fitted(tuner, tuned).effects, echoes=()), tuned


def _tuned(
    steps: Steps, series: ChunkedObservations, knots: Floats, stretch: Floats, settled: Tuned | None
) -> tuple[SmoothFit, Floats, Floats]:
    """What is common to the windows, the lambdas, and the knots that were chosen for the sample."""
    sample = series.between(stretch[0], stretch[-1])
    problem = steps.problem(sample, series.sites, stretch)
    background = steps.background(problem)
    if background is not None and len(stretch) < len(knots):
        survey = Survey.of(series, knots, steps.smoother.year)
        background = SeriesBackground(series, survey, sample, background.maps, stretch)
    with progress_range(0.0, 0.6):
        tuner = Tuner(problem, background)
        if settled is None or len(settled.choice.shares) != tuner.part_count:
            tuned = steps.tuned(problem, tuner)
        else:
            tuned = Tuned(problem.with_model(settled.problem.model), settled.choice)
    with progress_range(0.6, 1.0):
        fit = steps.fitted(tuner, tuned)

    model, mesh, lasting, sites = tuned.problem.model, fit.mesh, None, None
    doubt = fit.uncertainty
    if tuner.background is not None:  # at all sites, also those that the sample lacks
        lasting = tuner.background.fit(sample.value, sample.weights)
        if tuner.background.drift is not None:
            drift, variance = whole_drift(lasting, tuner.background.drift, series, knots)
            lasting, doubt = (
                replace(lasting, drift=drift),
                doubt and replace(doubt, of_drift=variance),
            )
        lasting = lasting.weighted(tuned.choice.shares)
        names = np.empty(0, str) if sample.layout.stations is None else sample.layout.stations
        sites = KnownSites(sample.layout.sites, names, mesh.spacing)
    parts = mesh.parts[mesh.triangles[series.sites.triangle[series.at_site > 0], 0]]
    mean = _mean(series) if model.ignores_level else 0.0
    no_field = FieldVariance(np.empty(0), Variances(np.empty(0), np.empty(0)))
    common = replace(
        fit,
        time=basis_on(knots[:1]),
        surface=Surface(mean, np.zeros((len(mesh.nodes), 1)), lasting),
        uncertainty=doubt and replace(doubt, field=no_field),
        sites=sites,
        informed=np.isin(mesh.parts, parts),
    )
    return common, tuned.choice.theta / model.scale_factors, model.time.knots


def _mean(series: ChunkedObservations) -> float:
    sums = [(data.weights @ data.value, data.weights.sum()) for data in series.blocks()]
    return float(np.divide(*np.sum(sums, axis=0)))
