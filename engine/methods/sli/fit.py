"""A fitted SLI model: its estimates and intervals, and its form in a file."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Union
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Arrays, Floats, Ints, Sparse
from ...errors import InputError
from ...field.fitted import KnownSites, under
from ...field.predictive import Predictive
from ...field.scatter import Scatter
from ...field.transforms import UNCHANGED, BackTransform
from ...geometry.mesh import Mesh
from ...observations import Observations
from ...places import Places
from ..fit import Fit, query_points
from .cells import CellData, Neighbourhood
from .composite import Composite
from .geodesic import Geodesics
from .interactions import Evaluator, KernelField, Parameters, from_stored, to_stored
from .mean import SiteOffsets, Trend
from .neighbours import PointSet
from .product import KroneckerFactor, Product
from .separable import Separable
from .variance import ErrorVariance

_BATCH = 20_000  # places whose neighbours are held at once
_MOST_REMEMBERED = 1_000_000  # places
InteractionField = Union[Product, Separable, Composite]
FIELDS: dict[str, type[InteractionField]] = {
    "product": Product,
    "separable": Separable,
    "composite": Composite,
}
_OF_SITES = "points", "names", "rows", "spacing"
_VISITS = 4  # values per site, from which on a site has an offset of its own


@dataclass(frozen=True, eq=False)
class SLIModel:
    """The sum of a trend, the sites' offsets, and a field of local interactions."""

    metric: str
    trend: Trend
    offsets: SiteOffsets | None
    field: InteractionField
    shift: float = 0.0  # of the trend, from that of least squares

    @classmethod
    def tuned(
        cls,
        data: Observations,
        sites: PointSet,
        neighbourhood: Neighbourhood,
        metric: str,
        given: Parameters,
        year: float | None,
    ) -> SLIModel:
        trend, cells = _detrended(data, sites, neighbourhood, year)
        offsets = None
        if len(cells) >= _VISITS * len(cells.sites) > _VISITS and not given.classic:
            offsets = SiteOffsets.tuned(cells, given.kernel, year)
            cells = offsets.removed_from(cells)
        field = FIELDS[metric].tuned(cells, given)
        if given.classic and isinstance(field, KernelField):
            return cls(metric, trend, None, field, field.best_mean()).on(data, sites)
        return cls(metric, trend, offsets, field)

    def on(self, data: Observations, sites: PointSet) -> SLIModel:
        """The same interactions, with other data."""
        neighbourhood = self.field.cells.neighbourhood
        trend, cells = _detrended(data, sites, neighbourhood, self.trend.year, self.shift)
        offsets = self.offsets and self.offsets.on(cells)
        cells = offsets.removed_from(cells) if offsets else cells
        return replace(self, trend=trend, offsets=offsets, field=self.field.on(cells))

    @property
    def geodesics(self) -> Geodesics | None:
        return self.field.cells.sites.geodesics

    @property
    def variance(self) -> float:
        """Of an estimate far from all data."""
        return self.field.variance + (self.offsets.variance if self.offsets else 0.0)

    def mean_at(self, points: PointSet, covariates: Floats | None) -> Evaluator:
        """The trend and the offsets."""
        if self.offsets is None:
            return lambda t: (self.trend(t, covariates), np.zeros(()))
        cells = self.field.cells
        offsets = self.offsets.at(cells, cells.sites.around(points))

        def evaluate(t: Floats) -> tuple[Floats, Floats]:
            offset, variance = offsets(t)
            return self.trend(t, covariates) + offset, variance

        return evaluate

    def at(self, points: PointSet, covariates: Floats | None) -> Evaluator:
        """The estimate, and the share of the variance that it leaves."""
        mean_at, field_at = self.mean_at(points, covariates), self.field.at(points)

        def evaluate(t: Floats) -> tuple[Floats, Floats]:
            (mean, mean_variance), (departure, variance) = mean_at(t), field_at(t)
            return mean + departure, (mean_variance + variance) / (self.variance or 1.0)

        return evaluate

    def settings(self) -> dict[str, Any]:
        return {
            "metric": self.metric,
            "year": self.trend.year,
            "offsets": self.offsets and to_stored(self.offsets.axis),
            "field": self.field.settings(),
        }

    def to_arrays(self) -> Arrays:
        return {
            "cycle": self.trend.cycle,
            "beta": self.trend.beta,
            **({"offsets": self.offsets.coefficients} if self.offsets else {}),
            **self.field.cells.to_arrays(),
            **self.field.to_arrays(),
        }

    @classmethod
    def restored(
        cls, settings: Mapping[str, Any], arrays: Arrays, geodesics: Geodesics | None
    ) -> SLIModel:
        metric, year, axis = settings["metric"], settings["year"], settings["offsets"]
        return cls(
            metric,
            Trend(year, arrays["cycle"], arrays["beta"]),
            axis and SiteOffsets(year, KroneckerFactor(**from_stored(axis)), arrays["offsets"]),
            FIELDS[metric].restored(
                CellData.from_arrays(arrays, geodesics), settings["field"], arrays
            ),
        )


def _detrended(
    data: Observations,
    sites: PointSet,
    neighbourhood: Neighbourhood,
    year: float | None,
    shift: float = 0.0,
) -> tuple[Trend, CellData]:
    trend = Trend.fitted(data, year)
    trend.cycle[0] += shift
    departures = data.value - trend(data.t, data.covariates)
    return trend, CellData.from_points(
        sites[data.layout.site], data.t, departures, data.weights, neighbourhood
    )


@dataclass(frozen=True, eq=False, repr=False)
class SLIFit(Fit):
    """What `SLI.fit` returns."""

    method = "sli"

    mesh: Mesh | None
    model: SLIModel
    calibration: ErrorVariance
    findings: dict[str, Any]
    withheld: tuple[Floats, Floats] | None = None  # values, and what trial fits made of them
    back: BackTransform = UNCHANGED
    scatter: Scatter | None = None
    sites: KnownSites | None = None  # those that have a scatter of their own
    # Maps are drawn a few dates at a time, and the search for neighbours is most of their cost.
    _maps: WeakKeyDictionary[Places, list[tuple[Ints, Evaluator]]] = field(
        default_factory=WeakKeyDictionary, init=False, repr=False
    )

    @property
    def beta(self) -> Floats:
        return self.model.trend.beta

    def predict_jointly(self, x: ArrayLike, y: ArrayLike, t: ArrayLike) -> tuple[Floats, Floats]:
        """The published estimate and conditional variance, of points that interact.

        Each result depends on which other points are asked for, and the variance is not calibrated.
        """
        local = self._published()
        places, times, shape = query_points(x, y, t)
        rows, points = self._located(places)
        rows, points = rows[np.isfinite(times[rows])], points[np.isfinite(times[rows])]
        estimate, variance = np.full((2, len(places)), np.nan)
        if len(rows):
            estimate[rows], variance[rows] = local.jointly(points, times[rows])
            estimate[rows] += self.model.mean_at(points, None)(times[rows])[0]
        return estimate.reshape(shape), variance.reshape(shape)

    def precision(self) -> Sparse:
        """The published matrix J, of the distinct observed points ordered by x, y and then t."""
        return self._published().precision()

    def evaluate(
        self, places: Places, t: Floats, columns: Collection[str] | None = None
    ) -> dict[str, Floats]:
        return self.predictive(places, t).columns(columns)

    def predictive(self, places: Places, t: Floats) -> Predictive:
        """The whole distribution, for any quantile or probability."""
        t = np.asarray(t, dtype=float)
        t = t if t.ndim == 2 else np.broadcast_to(t, len(places))
        dated = np.isfinite(t)
        t = np.where(dated, t, self.model.field.cells.times[0])
        estimate, share = np.full((2, *np.broadcast_shapes(t.shape, (len(places),))), np.nan)
        if estimate.size:
            for rows, evaluate in (
                self._remembered(places) if t.ndim == 2 else self._evaluators(places)
            ):
                estimate[..., rows], share[..., rows] = evaluate(t if t.ndim == 2 else t[rows])
        if places.dated is not None:
            estimate += places.dated(places.x, places.y, t) @ self.beta
        estimate = np.where(dated, estimate, np.nan)
        variance = self.calibration.of_measurement(share, self.model.field.cells.between_dates(t))
        variance = np.where(np.isnan(estimate), np.nan, variance)
        noise = np.array(self.calibration.noise)
        found = Predictive(self.back, estimate, variance - noise, noise)
        if self.scatter is None:
            return found
        site = np.full(len(places), -1) if self.sites is None else self.sites.find(places)
        where = places.location or (self.mesh.locate(places.x, places.y) if self.mesh else None)
        return found.scattered(self.scatter, self.scatter.roughness.at(site, where, t))

    def summary(self) -> dict[str, Any]:
        return dict(self.findings)

    def to_arrays(self) -> Arrays:
        state = {
            "model": self.model.settings(),
            "calibration": to_stored(self.calibration),
            "findings": self.findings,
        }
        arrays = {"state": np.array(json.dumps(state)), **self.model.to_arrays()}
        arrays.update(self.back.to_arrays())
        if self.scatter is not None:
            arrays.update(self.scatter.to_arrays())
        if self.sites is not None:
            arrays.update({f"known.{name}": getattr(self.sites, name) for name in _OF_SITES})
        if (geodesics := self.model.geodesics) is not None:
            arrays.update(nodes=geodesics.mesh.nodes, triangles=geodesics.mesh.triangles)
            arrays.update(shores=np.array(geodesics.shores))
        return {name: np.asarray(array) for name, array in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays, mesh: Mesh | None) -> SLIFit:
        state = json.loads(str(arrays["state"]))
        geodesics = None
        if "nodes" in arrays:
            geodesics = Geodesics(
                Mesh(arrays["nodes"], arrays["triangles"]), bool(arrays["shores"])
            )
        known: Mapping[str, Any] = under("known.", arrays)
        calibration = ErrorVariance(**from_stored(state["calibration"]))
        return cls(
            mesh,
            SLIModel.restored(state["model"], arrays, geodesics),
            calibration,
            state["findings"],
            back=BackTransform.from_arrays(arrays) if "bounds" in arrays else UNCHANGED,
            scatter=Scatter.from_arrays(arrays),
            sites=KnownSites(**known) if known else None,
        )

    def _published(self) -> KernelField:
        if not isinstance(self.model.field, KernelField):
            raise InputError(
                "This belongs to the published model. Fit with metric='separable' or 'composite'."
            )
        return self.model.field

    def _located(self, places: Places) -> tuple[Ints, PointSet]:
        location = places.location
        if location is None and self.mesh is not None:
            location = self.mesh.locate(places.x, places.y)
        xy = np.column_stack([places.x, places.y])
        found = np.isfinite(xy).all(axis=1) if location is None else location.found
        return np.flatnonzero(found), PointSet.anchored(xy, location, self.model.geodesics)[found]

    def _evaluators(self, places: Places) -> Iterator[tuple[Ints, Evaluator]]:
        rows, points = self._located(places)
        for start in range(0, len(rows), _BATCH):
            batch = slice(start, start + _BATCH)
            covariates = None if places.covariates is None else places.covariates[rows[batch]]
            yield rows[batch], self.model.at(points[batch], covariates)

    def _remembered(self, places: Places) -> Iterator[tuple[Ints, Evaluator]]:
        if places not in self._maps:
            if len(places) + sum(map(len, self._maps)) > _MOST_REMEMBERED:
                return self._evaluators(places)
            self._maps[places] = list(self._evaluators(places))
        return iter(self._maps[places])
