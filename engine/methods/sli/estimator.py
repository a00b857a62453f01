"""From observations to a calibrated SLI model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Floats, Mask
from ...errors import InputError
from ...feedback import progress_range, set_progress, warn
from ...field.problem import on_mesh, warn_of_outside
from ...geometry.mesh import Mesh, MeshLocation
from ...observations import Layout, Observations
from ...selection.holdout import HoldOut, gap_shaped
from ...selection.scores import Z95, coverage, mae, rmse
from ..fit import estimator
from .fit import FIELDS, SLIFit, SLIModel
from .geodesic import Geodesics
from .interactions import KernelField
from .mean import shows_seasons
from .neighbours import KERNELS, PointSet
from .variance import ErrorVariance

_MOST_SCORED = 50_000  # withheld values in a fold
_DATE_STRIDE = 8  # one date in so many is withheld at once
_LEAST_PER_DATE = 4  # values, below which the other gaps take whole dates anyway
METRICS = ("auto", *FIELDS)
DISTANCES = "water", "straight"
_TABLE_FILL = 0.1  # the share of a table's cells with values, from which on it is treated as one
_LEAST_FILL = 0.02  # below this a table would take far more memory than the data
_SMALL_TABLE = 50_000  # values; up to here a table is also tried as scattered data
_CLEAR_LEAD = 0.97  # a ratio of errors that is worth slower maps
_FAR_OUT = 50  # times the range of the bulk of the values

_METRIC_SENTENCES = {
    "product": "The values form a table of sites by dates, whose gaps were filled jointly.",
    "separable": "Neighbours are near in space and, separately, near in time.",
    "composite": "Neighbours are near in a distance that combines space and time.",
}


@dataclass(frozen=True, eq=False)
class HoldOutErrors:
    """What a model makes of withheld values."""

    model: SLIModel
    holdout: HoldOut
    value: Floats
    estimate: Floats
    share: Floats  # of the variance, which the model says is left

    @classmethod
    def from_folds(
        cls, model: SLIModel, data: Observations, sites: PointSet, holdout: HoldOut
    ) -> HoldOutErrors:
        results = []
        for done, hidden in enumerate(holdout.folds):
            set_progress(done / len(holdout.folds))
            test = data.subset(np.flatnonzero(hidden)[:: 1 + hidden.sum() // _MOST_SCORED])
            trial = model.on(data.subset(~hidden), sites)
            results.append(
                (test.value, *trial.at(sites[test.layout.site], test.covariates)(test.t))
            )
        return cls(model, holdout, *np.concatenate(results, axis=1))

    @property
    def error(self) -> float:
        return rmse(self.value, self.estimate)

    @cached_property
    def calibration(self) -> ErrorVariance:
        return ErrorVariance.fitted(self.share, self.value - self.estimate, self.model.variance)

    def calibration_for_all_dates(self, data: Observations, sites: PointSet) -> ErrorVariance:
        """A date without values is predicted from other dates alone, which gaps do not test."""
        dates, date = np.unique(data.t, return_inverse=True)
        if len(dates) < _DATE_STRIDE or len(data) < _LEAST_PER_DATE * len(dates):
            return self.calibration
        turns = (2, 4, 6)[: len(self.holdout.folds)]
        holdout = HoldOut("whole dates", tuple(date % _DATE_STRIDE == turn for turn in turns))
        trials = HoldOutErrors.from_folds(self.model, data, sites, holdout)
        factor = self.calibration.shortfall(trials.share, trials.value - trials.estimate)
        return replace(self.calibration, between_dates=factor)

    def scores(self) -> dict[str, Any]:
        half = Z95 * np.sqrt(self.calibration.of_measurement(self.share))
        return {
            "withheld": self.holdout.shape,
            "folds": len(self.holdout.folds),
            "values": len(self.value),
            "rmse": self.error,
            "mae": mae(self.value, self.estimate),
            "coverage": coverage(self.value, self.estimate - half, self.estimate + half),
        }


@estimator
class SLI:
    """Interpolation by local interactions between neighbours in space and time.

    With a `mesh`, distances run through the water, unless `distance` is "straight". `year` is the
    length of a year in the units of t, and lets the trend follow the seasons.

    >>> data = Observations([0, 1, 0, 1], [0, 0, 1, 1], 0, [1, 2, 3, 4])
    >>> float(SLI().fit(data).predict(0.5, 0.5, 0).round(2))
    2.5
    """

    def __init__(
        self,
        mesh: Mesh | None = None,
        *,
        metric: str = "auto",
        kernel: str = "quadratic",
        distance: str = "water",
        year: float | None = None,
    ) -> None:
        for name, choice, choices in (
            ("metric", metric, METRICS),
            ("kernel", kernel, tuple(KERNELS)),
            ("distance", distance, DISTANCES),
        ):
            if choice not in choices:
                raise InputError(
                    f"There is no {name} {choice!r}. Use one of: {', '.join(choices)}."
                )
        if year is not None and not 0 < year < np.inf:
            raise InputError("year must be the length of a year in the units of t, or None.")
        self.mesh, self.metric, self.kernel = mesh, metric, kernel
        self.distance, self.year = distance, year

    def fit(self, data: Observations, sites: MeshLocation | None = None) -> SLIFit:
        """`sites` locates `data.layout.sites` in the mesh, where that is already done."""
        data = data.observed()
        if sites is None and self.mesh is not None:
            sites = self.mesh.locate(*data.layout.sites.T)
            warn_of_outside(sites.found[data.layout.site])
        data = _without_wild_values(data if sites is None else on_mesh(data, sites.mesh, sites)[0])
        if len(data) < 3:
            raise InputError(f"Interpolation needs at least 3 values, but there are {len(data)}.")
        geodesics = (
            Geodesics.from_mesh(self.mesh, self.distance == "straight") if self.mesh else None
        )
        points = PointSet.anchored(data.layout.sites, sites, geodesics)
        year = self.year if self.year and shows_seasons(np.unique(data.t), self.year) else None
        holdout = gap_shaped(data.layout, folds=int(np.clip(100_000 // len(data), 1, 6)))
        metrics = self._metrics(data.layout)

        def tuned(metric: str) -> SLIModel:
            return SLIModel.tuned(data, points, geodesics, metric, self.kernel, year)

        if not holdout.folds:
            warn("There are too few values to withhold any, so the intervals are a rough guide.")
            model = tuned(metrics[0])
            calibration = ErrorVariance.untried(model.variance)
            return SLIFit(self.mesh, model, calibration, self._findings(model, data, {}))
        candidates = []
        for k, metric in enumerate(metrics):
            with progress_range(0.8 * k / len(metrics), 0.8 * (k + 1) / len(metrics), "Tuning"):
                candidates.append(HoldOutErrors.from_folds(tuned(metric), data, points, holdout))
        first, last = candidates[0], candidates[-1]
        best = last if last.error < _CLEAR_LEAD * first.error else first
        findings = self._findings(best.model, data, best.scores())
        with progress_range(0.8, 1.0, "Calibrating the intervals"):
            calibration = best.calibration_for_all_dates(data, points)
        return SLIFit(self.mesh, best.model, calibration, findings, (best.value, best.estimate))

    def _metrics(self, layout: Layout) -> tuple[str, ...]:
        """The one or two that are worth a trial, the one that maps faster first."""
        sites, dates = (np.count_nonzero(np.bincount(i)) for i in (layout.site, layout.date))
        fill = len(layout.site) / (sites * dates)
        if self.metric != "auto":
            if self.metric != "composite" and fill < _LEAST_FILL:
                raise InputError(
                    f"The {self.metric} metric needs sites that are measured on the same dates, "
                    f"but only {fill:.2%} of all sites and dates have a value. Use 'composite'."
                )
            return (self.metric,)
        if fill < _TABLE_FILL:
            return ("composite",)
        return ("product", "composite") if len(layout.site) <= _SMALL_TABLE else ("product",)

    def _findings(
        self, model: SLIModel, data: Observations, scores: dict[str, Any]
    ) -> dict[str, Any]:
        return {
            "settings": self._settings(model),
            "decisions": _decisions(model),
            "validation": scores,
            "coefficients": model.trend.coefficients(data),
        }

    def _settings(self, model: SLIModel) -> dict[str, Any]:
        distance = self.distance if self.mesh else "straight"
        settings: dict[str, Any] = {
            "metric": model.metric,
            "kernel": self.kernel,
            "distance": distance,
        }
        for name, value in model.field.settings().items():
            if isinstance(value, float):
                settings[name] = value
            elif isinstance(value, dict) and "bandwidth" in value:
                settings.update({f"{name}_{k}": value[k] for k in ("bandwidth", "peak", "pull")})
        if isinstance(model.field, KernelField):
            settings["rigidity"], settings["scale"] = model.field.rigidity_and_scale()
        return settings


def _decisions(model: SLIModel) -> list[str]:
    shores = model.geodesics is not None and model.geodesics.shores
    decisions = [
        _METRIC_SENTENCES[model.metric],
        "Distances go round the shores." if shores else "Distances are straight lines.",
    ]
    if model.trend.year:
        decisions.append("The trend has an annual cycle.")
    if model.offsets:
        decisions.append("Each site has an offset of its own, which lasts through its gaps.")
    return decisions


def _without_wild_values(data: Observations) -> Observations:
    """One code such as -9999 would shift the trend, and so every map."""
    distinct = np.unique(data.value)
    if len(distinct) < 8:
        return data
    trimmed = 1 + len(distinct) // 100
    low, high = distinct[trimmed], distinct[-1 - trimmed]
    excess = np.maximum(low - data.value, data.value - high)
    wild: Mask = excess > _FAR_OUT * (high - low)
    if not wild.any():
        return data
    warn(
        f"Values that lie over {_FAR_OUT} times further out than the range of the rest ({low:g} to "
        f"{high:g}) were left out: {wild.sum():,}, such as {data.value[excess.argmax()]:g}. "
        "If they are real, fit the logarithm of the values."
    )
    return data.subset(~wild)
