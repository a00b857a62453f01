"""All that the windows share, settled once on a sample of the series."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Floats
from ..basis.time import basis_on
from ..feedback import portion
from ..geometry.mesh import Mesh
from ..methods.fit import Arrays
from ..methods.problem import Problem
from ..methods.smoothing import Smoother, SmoothFit
from ..methods.smoothing.estimation import Estimation
from ..methods.smoothing.fit import Effects, Scale
from ..methods.smoothing.surface import KnownSites, Surface
from ..methods.smoothing.transforms import TRANSFORMS
from ..methods.smoothing.tuner import Tuner
from ..methods.smoothing.uncertainty import FieldVariance
from ..observations import Observations
from ..solve.variance import Variances
from .background import SeriesBackground, Survey
from .schedule import knots_among, values_before
from .series import Series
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
    def of(cls, smoother: Smoother, series: Series, knots: Floats, stretch: Floats) -> Pilot:
        """Tune and calibrate on the `stretch` of the knots."""
        with portion(0.0, 0.3, "Tuning"):
            effects = _effects(smoother, series, stretch)
            transform = TRANSFORMS[smoother.transform or "none"]
            net = series.with_values(
                lambda data: (
                    transform.forward(data.value)
                    - (data.covariates - effects.centre) @ effects.beta
                )
            )
            sample = net.between(stretch[0], stretch[-1])
            problem = Problem(smoother._model(sample, stretch), sample, series.sites)
            background = smoother._background(problem)
            if background is not None and len(stretch) < len(knots):
                survey = Survey.of(net, knots, smoother.year)
                background = SeriesBackground(net, survey, sample, background.maps, stretch)
        with portion(0.3, 0.7, "Tuning"):
            tuner = Tuner(problem, background)
            if smoother.tuning == "gcv":
                tuned = tuner.by_gcv(*smoother._start(problem))
            else:
                with_knots = partial(smoother._model, sample) if smoother.knots is None else None
                tuned = tuner.on_holdout(*smoother._start(problem), with_knots)
        with portion(0.7, 0.95):
            scale = Scale(transform, smoother._limits, float(sample.value.var()))
            settings = {name: getattr(smoother, name) for name in ("model", "tuning", "intervals")}
            fit = Estimation(tuner, tuned).fit(smoother.intervals, scale, settings)
        model, choice = tuned.problem.model, tuned.choice
        share = (len(model.time.knots) - 1) / (len(stretch) - 1)
        whole, sites = None, None
        if tuner.background is not None:
            whole = tuner.background.fit(sample.value, sample.weights).weighted(choice.shares)
            names = sample.layout.stations
            names = np.empty(0, str) if names is None else names
            sites = KnownSites(sample.layout.sites, names, fit.mesh.spacing)
        mean = model.ignores_level * _mean(net)
        del tuner, tuned, problem, background  # the trial fits hold most of the memory

        mesh = fit.mesh
        parts = mesh.parts[mesh.triangles[series.sites.triangle[series.at_site > 0], 0]]
        common = replace(
            _without_field(fit, Surface(mean, np.zeros((len(mesh.nodes), 1)), whole)),
            effects=effects,
            sites=sites,
            informed=np.isin(mesh.parts, parts),
        )
        pilot = cls(common, choice.theta / model.units, knots_among(knots, share), 0)
        return replace(pilot, reach=pilot._measured_reach(smoother, series, model.time.knots))

    def window(self, smoother: Smoother, series: Series, knots: Floats) -> Window:
        fit, data = self.common, series.between(knots[0], knots[-1])
        values = fit.scale.transform.forward(data.value) - fit.surface.mean
        values -= (data.covariates - fit.effects.centre) @ fit.beta
        if fit.surface.background is not None:
            values -= fit.surface.background.parts(series.sites.matrix, data.layout).sum(axis=1)
        departures = Observations.on_layout(data.layout, values, None, data.weights)
        return Window.of(smoother, self.lambdas, knots, departures, series.sites)

    def to_arrays(self) -> Arrays:
        own = {"lambdas": self.lambdas, "all_knots": self.knots, "reach": np.array(self.reach)}
        return {**self.common.to_arrays(), **own}

    @classmethod
    def from_arrays(cls, arrays: Arrays, mesh: Mesh) -> Pilot:
        common = SmoothFit.from_arrays(arrays, mesh)
        return cls(common, arrays["lambdas"], arrays["all_knots"], int(arrays["reach"]))

    def _measured_reach(self, smoother: Smoother, series: Series, knots: Floats) -> int:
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


def _effects(smoother: Smoother, series: Series, stretch: Floats) -> Effects:
    """Those of the covariates in the sample. Without echoes, their error counts in full."""
    sample = series.between(stretch[0], stretch[-1])
    if not sample.covariates.size:
        return Effects(np.empty(0), np.empty((0, 0)), np.empty(0), ())
    effects = replace(smoother, knots=stretch, intervals=None).fit(sample, series.sites).effects
    return replace(effects, echoes=())


def _mean(series: Series) -> float:
    sums = [(data.weights @ data.value, data.weights.sum()) for data in series.blocks()]
    return float(np.divide(*np.sum(sums, axis=0)))


def _without_field(fit: SmoothFit, surface: Surface) -> SmoothFit:
    doubt = fit.uncertainty
    none = FieldVariance(np.empty(0), Variances(np.empty(0), np.empty(0)))
    return replace(
        fit,
        time=basis_on(fit.time.knots[:1]),
        surface=surface,
        uncertainty=doubt and replace(doubt, field=none),
    )
