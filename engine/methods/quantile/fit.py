"""The result of a quantile regression: rising quantiles at any place and time."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Arrays, Floats, Mask
from ...errors import InputError
from ...fem.time import TimeBasis, basis_on
from ...field.covariates import coefficient_table
from ...field.horizon import Horizon
from ...field.mesh_field import FieldVariance, field_at
from ...field.parts import Query
from ...field.transforms import TRANSFORMS, Transform
from ...geometry.mesh import Mesh
from ...places import Places
from ...selection.distribution import Distribution
from ...selection.scores import Z95
from ..fit import Fit, query_points
from .location_scale import LocationScale

CHANCE, STD_ERROR = "exceedance", "_std_error"


def column_of(level: float) -> str:
    return "q" + np.format_float_positional(level, 12, trim="-")


@dataclass(frozen=True, eq=False)
class LevelFields:
    """At each level, the quantile is centre + spread · field + (x − x̄)ᵀβ.

    Without a frame, the centre is zero and the spread is one.
    """

    time: TimeBasis
    fields: Floats  # (levels, N, M)
    beta: Floats  # (levels, q)
    variances: Floats  # of β
    covariate_centre: Floats
    errors: Distribution  # in units of the spread
    location_scale: LocationScale | None = None
    field_variances: tuple[FieldVariance, ...] = ()  # of each level, in the classic model


@dataclass(frozen=True, eq=False, repr=False)
class QuantileFit(Fit):
    """What `QuantileRegression.fit` returns. `predict` has a first axis for the levels.

    `score` is the share of the pinball loss of constant quantiles that the fit saves.
    """

    method = "quantile"

    mesh: Mesh
    levels: tuple[float, ...]  # rising
    parts: LevelFields
    informed: Mask  # (N,) the nodes on a part of the mesh that has data
    transform: Transform
    bounds: tuple[float, float]
    threshold: float | None
    facts: dict[str, Any]
    horizon: Horizon | None = None

    @property
    def beta(self) -> Floats:
        """The coefficients of the covariates, with a row for each level."""
        return self.parts.beta

    @property
    def std_error(self) -> Floats:
        """Of `beta`."""
        return np.sqrt(self.parts.variances)

    def exceedance(self, x: ArrayLike, y: ArrayLike, t: ArrayLike, threshold: float) -> Floats:
        """The probability of a value above `threshold`, without the covariates' part."""
        places, when, shape = query_points(x, y, t)
        return self._probability(threshold, *self._quantiles(places, when)).reshape(shape)

    def evaluate(self, places: Places, t: Floats) -> dict[str, Floats]:
        """`q0.1` and so on and, with a threshold, `exceedance`.

        The classic model adds `q0.1_std_error` and so on.
        """
        maps, spread = self._quantiles(places, t)
        columns = dict(zip(map(column_of, self.levels), self._restored(maps)))
        errors = self._std_errors(places, t, self._restored(maps))
        columns.update({column_of(a) + STD_ERROR: error for a, error in zip(self.levels, errors)})
        if self.threshold is not None:
            columns[CHANCE] = self._probability(self.threshold, maps, spread)
        return columns

    def extended(self, first: float, last: float) -> QuantileFit:
        """With maps from `first` to `last`, also where those lie beyond the data's dates."""
        nodes, frame = Places(*self.mesh.nodes.T), self.parts.location_scale
        knots = (self.parts.time if frame is None else frame.centre.time).knots

        def middle(t: Floats) -> Floats:
            maps: Floats = self._within(nodes, t[:, None])[0][len(self.levels) // 2]
            return np.nan_to_num(maps)

        return replace(self, horizon=Horizon.reaching(first, last, knots, middle))

    def summary(self) -> dict[str, Any]:
        coefficients = [
            {"level": level, **row}
            for level, beta, variances in zip(self.levels, self.beta, self.parts.variances)
            for row in coefficient_table(beta, np.diag(variances))
        ]
        return {**self.facts, "coefficients": coefficients}

    def _estimates(self, places: Places, t: Floats, with_std: bool) -> dict[str, Floats]:
        maps = self._restored(self._quantiles(places, t)[0])
        errors = self._std_errors(places, t, maps) if with_std else []
        return {"estimate": maps, **({"std_error": np.array(errors)} if errors else {})}

    def _std_errors(self, places: Places, t: Floats, maps: Floats) -> list[Floats]:
        """Of the fields, without the covariates' part. A transform scales them by its slope."""
        if not self.parts.field_variances:
            return []
        where = places.location or self.mesh.locate(places.x, places.y)
        query = Query(places.x, places.y, where, np.full(len(places), -1), np.nan_to_num(t))
        return [
            np.sqrt(variance.at(query)[0]) * self.transform.slope(quantile)
            for variance, quantile in zip(self.parts.field_variances, maps)
        ]

    def _skill(self, value: Floats, estimate: Floats, weights: Floats) -> float:
        levels, order = np.array(self.levels)[:, None], np.argsort(value)
        constant = value[order[np.searchsorted(np.cumsum(weights[order]), levels * weights.sum())]]
        own, plain = (
            np.sum((value - q) * (levels - (value < q)) @ weights) for q in (estimate, constant)
        )
        return float(1 - own / plain)

    def _quantiles(self, places: Places, t: Floats) -> tuple[Floats, Floats]:
        """On the fitted scale, and the spread."""
        if self.horizon is None:
            return self._within(places, t)
        where, errors = places.location or self.mesh.locate(places.x, places.y), self.parts.errors
        maps, spread = self._within(replace(places, location=where), self.horizon.origin(t))
        sd = np.ptp(errors.quantile(np.array([0.025, 0.975]))) / (2 * Z95) + 1e-100
        wider = np.sqrt(self.horizon.widened((sd * spread) ** 2, where, t)) / sd
        apart = errors.quantile(np.array(self.levels)) - errors.quantile(0.5)
        return maps + self.horizon.shift(where, t) + np.multiply.outer(apart, wider - spread), wider

    def _within(self, places: Places, t: Floats) -> tuple[Floats, Floats]:
        """Those at the data's dates.

        Sorting rules out crossing, and never takes the maps further from the true quantiles.
        """
        parts, where = self.parts, places.location or self.mesh.locate(places.x, places.y)
        t = np.asarray(t, dtype=float)
        t = t if t.ndim == 2 else np.broadcast_to(t, len(places))
        known = where.found & self.informed[self.mesh.triangles[where.triangle, 0]]
        when = np.where(np.isfinite(t), t, parts.time.knots[0])
        maps = np.array([field_at(field, parts.time, where, when) for field in parts.fields])
        if parts.location_scale is None:
            spread = np.where(parts.time.covers(t), np.ones(len(places)), np.nan)
            maps *= spread
        else:
            centre, spread = parts.location_scale.at(
                Places(places.x, places.y, where, None, places.station), t
            )
            maps = centre + spread * maps
        given = places.covariates_at(t)
        covariates = np.zeros(self.beta.shape[1]) if given is None else given
        for quantile, beta in zip(maps, self.beta):
            quantile += (covariates - parts.covariate_centre) @ beta
        return np.where(known, np.sort(maps, axis=0), np.nan), spread

    def _restored(self, maps: Floats) -> Floats:
        return np.clip(self.transform.mean(maps, 0.0), *self.bounds)

    def _probability(self, threshold: float, maps: Floats, spread: Floats) -> Floats:
        if not np.isfinite(threshold):
            raise InputError(f"The threshold must be a number, not {threshold}.")
        lowest, highest = self._restored(np.array([-np.inf, np.inf]))
        if not lowest <= threshold < highest:
            return np.where(np.isnan(maps[0]), np.nan, float(threshold < lowest))
        # The logarithm of zero is out of reach, and so is any value below it.
        least = 1e-300 if self.transform.name == "log" else -np.inf
        limit = self.transform.forward(np.array([max(threshold, least)]))[0]
        return self.parts.errors.probability_above(limit, np.array(self.levels), maps, spread)

    def to_arrays(self) -> Arrays:
        parts = self.parts
        arrays: dict[str, Any] = {
            "facts": json.dumps(self.facts),
            "levels": self.levels,
            "knots": parts.time.knots,
            "fields": parts.fields,
            "beta": parts.beta,
            "beta_variances": parts.variances,
            "covariate_centre": parts.covariate_centre,
            "errors": [parts.errors.odds, parts.errors.quantiles],
            "informed": self.informed,
            "transform": self.transform.name,
            "bounds": self.bounds,
        }
        if self.horizon is not None:
            arrays.update(self.horizon.to_arrays())
        if self.threshold is not None:
            arrays["threshold"] = self.threshold
        for k, variance in enumerate(parts.field_variances):
            arrays.update({f"level{k}_{name}": a for name, a in variance.to_arrays().items()})
        if parts.location_scale is not None:
            arrays.update(parts.location_scale.to_arrays())
        return {name: np.asarray(value) for name, value in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays, mesh: Mesh) -> QuantileFit:
        by_level = (
            {n.partition("_")[2]: a for n, a in arrays.items() if n.startswith(f"level{k}_")}
            for k in range(len(arrays["levels"]))
        )
        parts = LevelFields(
            basis_on(arrays["knots"]),
            arrays["fields"],
            arrays["beta"],
            arrays["beta_variances"],
            arrays["covariate_centre"],
            Distribution(*arrays["errors"]),
            LocationScale.from_arrays(arrays, mesh),
            tuple(FieldVariance.from_arrays(own) for own in by_level if own),
        )
        low, high = arrays["bounds"].tolist()
        return cls(
            mesh,
            tuple(arrays["levels"].tolist()),
            parts,
            arrays["informed"],
            TRANSFORMS[str(arrays["transform"])],
            (low, high),
            float(arrays["threshold"]) if "threshold" in arrays else None,
            json.loads(str(arrays["facts"])),
            Horizon.from_arrays(arrays),
        )
