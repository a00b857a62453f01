"""From observations to a calibrated SLI model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Floats, Ints, Mask
from ...errors import InputError
from ...feedback import progress_range, set_progress, warn
from ...field.fitted import KnownSites
from ...field.predictive import coverage_of
from ...field.problem import on_mesh, warn_of_outside
from ...field.roughness import roughness_in_folds
from ...field.scatter import Scatter, TrialErrors
from ...field.transforms import CONFIDENCE, UNCHANGED, check_confidence, checked_bounds
from ...geometry.mesh import Mesh, MeshLocation
from ...observations import Layout, Observations
from ...selection.holdout import HoldOut, gap_shaped
from ...selection.scores import Z95, coverage, mae, rmse
from ..fit import estimator
from .cells import CellData, Neighbourhood
from .fit import FIELDS, SLIFit, SLIModel
from .geodesic import Geodesics
from .interactions import KernelField, Parameters
from .mean import shows_seasons
from .neighbours import KERNELS, ORDER, PointSet
from .variance import ErrorVariance

_MOST_SCORED = 50_000  # withheld values in a fold
_DATE_STRIDE = 8  # one date in so many is withheld at once
_LEAST_PER_DATE = 4  # values, below which the other gaps take whole dates anyway
METRICS = ("auto", *FIELDS)
MODELS = "adaptive", "classic"
DISTANCES = "water", "straight"
_METRICS_WITH = {  # those that have a parameter
    "k_time": ("product", "separable"),
    "mu_space": ("separable", "composite"),
    "mu_time": ("separable",),
    "c1": ("separable", "composite"),
    "alpha": ("composite",),
}
_HIGHEST_ORDER = 10
_CLASSIC_NEIGHBOURS = 120, 30, 120  # sites, dates and cells: the paper's networks are listed whole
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
    rows: Sequence[Ints]  # those of each fold that are scored
    value: Floats
    estimate: Floats
    share: Floats  # of the variance, which the model says is left

    @classmethod
    def from_folds(
        cls, model: SLIModel, data: Observations, sites: PointSet, holdout: HoldOut
    ) -> HoldOutErrors:
        results = []
        rows = [np.flatnonzero(fold)[:: 1 + fold.sum() // _MOST_SCORED] for fold in holdout.folds]
        for done, hidden in enumerate(holdout.folds):
            set_progress(done / len(holdout.folds))
            test = data.subset(rows[done])
            trial = model.on(data.subset(~hidden), sites)
            results.append(
                (test.value, *trial.at(sites[test.layout.site], test.covariates)(test.t))
            )
        return cls(model, holdout, rows, *np.concatenate(results, axis=1))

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

    def scattered(self, fit: SLIFit, data: Observations, where: MeshLocation | None) -> SLIFit:
        """The fit with a scatter that follows the data, if these errors can show one."""
        variances = self.calibration.of_measurement(self.share)[:, None]
        trials, layout = (
            TrialErrors(data.sampled[np.concatenate(self.rows)], self.estimate, variances),
            data.layout,
        )
        if Scatter.suits(trials):
            values, revisited = data.value - data.covariates @ fit.beta, bool(self.model.offsets)
            folds = self.holdout.folds
            roughness, at_errors = roughness_in_folds(layout, values, where, folds, revisited)
            scored = np.concatenate(
                [np.isin(np.flatnonzero(f), r) for f, r in zip(folds, self.rows)]
            )
            trials = replace(trials, roughness=tuple(each[scored] for each in at_errors))
            scatter, [factor] = Scatter.fitted(
                trials, np.ones(1), data.sampled, roughness, fit.back.limits
            )
            spacing = (
                where.mesh.spacing if where else float(np.ptp(layout.sites)) / len(layout.sites)
            )
            used = np.bincount(layout.site, minlength=len(layout.sites)) > 0
            sites = KnownSites.from_layout(layout, used, spacing) if revisited else None
            fit = replace(fit, scatter=scatter.times(np.sqrt(factor)), sites=sites)
        groups, findings = coverage_of(trials, fit.scatter, fit.back), fit.findings
        if groups:
            low, middle, high = (group["coverage"] for group in groups)
            findings["validation"]["coverage"] = (low + 3 * middle + high) / 5
        return replace(fit, findings={**findings, "coverage": groups})

    def scores(self, calibration: ErrorVariance) -> dict[str, Any]:
        half = Z95 * np.sqrt(calibration.of_measurement(self.share))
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

    Parameters
    ----------
    mesh
        The domain, if there is one. Outside it, the fit gives NaN.
    metric
        How space and time combine: "product", "separable", "composite", or "auto" for the best.
    kernel
        How the weight of a neighbour falls with its distance.
    distance
        "water" runs through the mesh, and "straight" ignores its shores.
    year
        The length of a year in the units of t, which lets the trend follow the seasons.
    model
        "classic" is that of Hristopulos and Agou: one mean, and the conditional variance.
    k_space, k_time
        Their K, the orders of the neighbours that set the bandwidths.
    mu_space, mu_time, c1, alpha
        Fix their μ, c₁ and α, which are otherwise tuned.
    bounds, confidence
        As for `Smoother`.

    Examples
    --------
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
        model: str = "adaptive",
        k_space: int | None = None,
        k_time: int | None = None,
        mu_space: float | None = None,
        mu_time: float | None = None,
        c1: float | None = None,
        alpha: float | None = None,
        bounds: tuple[float | None, float | None] = (None, None),
        confidence: float = CONFIDENCE,
    ) -> None:
        for name, choice, choices in (
            ("model", model, MODELS),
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
        self.distance, self.year, self.model = distance, year, model
        self.k_space, self.k_time, self.c1, self.alpha = k_space, k_time, c1, alpha
        self.mu_space, self.mu_time = mu_space, mu_time
        self.bounds, self.confidence = bounds, confidence
        checked_bounds(bounds)
        check_confidence(confidence)
        for name in "k_space", "k_time":
            if getattr(self, name) not in (None, *range(1, _HIGHEST_ORDER + 1)):
                raise InputError(f"{name} must be a whole number from 1 to {_HIGHEST_ORDER}.")
        for name in "mu_space", "mu_time", "c1", "alpha":
            if getattr(self, name) is not None and not 0 < getattr(self, name) < np.inf:
                raise InputError(f"{name} must be above zero. Leave it out to have it chosen.")
        self._allowed_metrics()

    @property
    def has_seasons(self) -> bool:
        """Unasked. The classic model has them only if `year` is given."""
        return self.model != "classic"

    def fit(self, data: Observations, sites: MeshLocation | None = None) -> SLIFit:
        """`sites` locates `data.layout.sites` in the mesh, where that is already done."""
        data = data.observed()
        if sites is None and self.mesh is not None:
            sites = self.mesh.locate(*data.layout.sites.T)
            warn_of_outside(sites.found[data.layout.site])
        classic = self.model == "classic"
        data = data if sites is None else on_mesh(data, sites.mesh, sites)[0]
        data = data if classic else _without_wild_values(data)
        if len(data) < 3:
            raise InputError(f"Interpolation needs at least 3 values, but there are {len(data)}.")
        geodesics = (
            Geodesics.from_mesh(self.mesh, self.distance == "straight") if self.mesh else None
        )
        points = PointSet.anchored(data.layout.sites, sites, geodesics)
        year = self.year if self.year and shows_seasons(np.unique(data.t), self.year) else None
        holdout = gap_shaped(data.layout, folds=int(np.clip(100_000 // len(data), 1, 6)))
        metrics = self.metrics_for(data.layout)

        orders = int(self.k_space or ORDER), int(self.k_time or ORDER)
        neighbourhood = Neighbourhood(geodesics, *orders, *(_CLASSIC_NEIGHBOURS if classic else ()))
        given = Parameters(self.kernel, classic, self.mu_space, self.mu_time, self.c1, self.alpha)

        def tuned(metric: str) -> SLIModel:
            return SLIModel.tuned(data, points, neighbourhood, metric, given, year)

        back = replace(UNCHANGED, bounds=checked_bounds(self.bounds), confidence=self.confidence)
        if classic:
            return replace(self._classic_fit(tuned(metrics[0]), data, points, holdout), back=back)

        if not holdout.folds:
            warn("There are too few values to withhold any, so the intervals are a rough guide.")
            model = tuned(metrics[0])
            calibration = ErrorVariance.untried(model.variance)
            return SLIFit(self.mesh, model, calibration, self._findings(model, data, {}), back=back)
        candidates = []
        for k, metric in enumerate(metrics):
            with progress_range(0.8 * k / len(metrics), 0.8 * (k + 1) / len(metrics), "Tuning"):
                candidates.append(HoldOutErrors.from_folds(tuned(metric), data, points, holdout))
        first, last = candidates[0], candidates[-1]
        best = last if last.error < _CLEAR_LEAD * first.error else first
        findings = self._findings(best.model, data, best.scores(best.calibration))
        with progress_range(0.8, 1.0, "Calibrating the intervals"):
            calibration = best.calibration_for_all_dates(data, points)
            withheld = best.value, np.clip(best.estimate, *back.bounds)
            fit = SLIFit(self.mesh, best.model, calibration, findings, withheld, back)
            return best.scattered(fit, data, sites)

    def _classic_fit(
        self, model: SLIModel, data: Observations, points: PointSet, holdout: HoldOut
    ) -> SLIFit:
        """The hold-out only scores it."""
        field, variance = model.field, ErrorVariance.uncalibrated(model.variance)
        assert isinstance(field, KernelField)
        if (share := field.share_cut_short()) > 0.01:
            warn(
                f"{share:.0%} of the bandwidths were cut short, unlike the paper's, as they reach "
                f"over {_CLASSIC_NEIGHBOURS[0]} neighbours or {_CLASSIC_NEIGHBOURS[1]} dates. "
                "A smaller --mu-space or --mu-time avoids that."
            )
        trials = HoldOutErrors.from_folds(model, data, points, holdout) if holdout.folds else None
        findings = self._findings(model, data, trials.scores(variance) if trials else {})
        findings["settings"]["mean"] = float(model.trend.cycle[0])
        if len(field.cells) > field.rows_at_once:
            warn("There are too many values to predict each date from all the others.")
        elif len(field.cells.times) > 1:
            where = points[data.layout.site], data.t
            value = CellData.from_points(*where, data.value, data.weights, Neighbourhood()).value
            scores = _published_scores(value, field.slices_left_out() - field.cells.value)
            findings["leave_one_slice_out"] = scores
            findings["decisions"].append(
                f"Each date, predicted from all the others, has an RMSE of {scores['rmse']:.4g}."
            )
        withheld = (trials.value, trials.estimate) if trials else None
        return SLIFit(self.mesh, model, variance, findings, withheld)

    def _allowed_metrics(self) -> list[str]:
        """Those that the options leave, in the order in which they suit a table."""
        needs = {n: with_it for n, with_it in _METRICS_WITH.items() if getattr(self, n) is not None}
        if self.model == "classic":
            needs["the classic model"] = "separable", "composite"
        if self.metric != "auto":
            needs[f"the {self.metric} metric"] = (self.metric,)
        allowed = [metric for metric in FIELDS if all(metric in n for n in needs.values())]
        if not allowed:
            wants = (f"{name} needs {' or '.join(metrics)}" for name, metrics in needs.items())
            raise InputError(f"No metric suits all the options: {'; '.join(wants)}. Leave one out.")
        return allowed

    def metrics_for(self, layout: Layout) -> tuple[str, ...]:
        """The one or two that are worth a trial, the one that maps faster first."""
        sites, dates = (np.count_nonzero(np.bincount(i)) for i in (layout.site, layout.date))
        fill, allowed = len(layout.site) / (sites * dates), self._allowed_metrics()
        if "composite" not in allowed and fill < _LEAST_FILL:
            raise InputError(
                f"The {allowed[0]} metric needs sites that are measured on the same dates, "
                f"but only {fill:.2%} of all sites and dates have a value. Use 'composite'."
            )
        if "composite" in allowed and fill < _TABLE_FILL:
            return ("composite",)
        both = len(allowed) == len(FIELDS) and len(layout.site) <= _SMALL_TABLE
        return ("product", "composite") if both else (allowed[0],)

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
            "model": self.model,
            "metric": model.metric,
            "kernel": self.kernel,
            "distance": distance,
        }
        settings["k_space"] = model.field.cells.sites.order
        if model.metric != "composite":
            settings["k_time"] = model.field.cells.dates.order
        for name, value in model.field.settings().items():
            if isinstance(value, float):
                settings[name] = value
            elif isinstance(value, dict) and "bandwidth" in value:
                settings.update({f"{name}_{k}": value[k] for k in ("bandwidth", "peak", "pull")})
        if isinstance(model.field, KernelField):
            settings["rigidity"], settings["scale"] = model.field.rigidity_and_scale()
        return settings


def _published_scores(value: Floats, error: Floats) -> dict[str, float | None]:
    """Those of the paper's tables. None where a value of zero, or a constant, leaves one open."""

    def ranks(values: Floats) -> Floats:
        _, group, counts = np.unique(values, return_inverse=True, return_counts=True)
        return np.asarray((np.cumsum(counts) - counts / 2)[group])

    with np.errstate(all="ignore"):
        scores = {
            "me": error.mean(),
            "mae": np.abs(error).mean(),
            "mare": np.abs(error / value).mean(),
            "rmse": np.sqrt(np.mean(error**2)),
            "rmsre": np.sqrt(np.mean((error / value) ** 2)),
            "r": np.corrcoef(value, value + error)[0, 1],
            "spearman": np.corrcoef(ranks(value), ranks(value + error))[0, 1],
        }
    return {name: float(score) if np.isfinite(score) else None for name, score in scores.items()}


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
