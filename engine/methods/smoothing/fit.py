"""The result of smoothing: estimates and intervals at any place and time."""

from __future__ import annotations

import json
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Arrays, Floats, Mask
from ...errors import InputError
from ...fem.time import Harmonics, TimeBasis, basis_on
from ...field.covariates import coefficient_table
from ...field.site_ar1 import Drift
from ...field.site_effects import Background, Rhythms
from ...field.surface import KnownSites, Surface
from ...field.transforms import TRANSFORMS, Transform
from ...field.uncertainty import FieldVariance, Uncertainty
from ...geometry.mesh import Mesh
from ...places import Places
from ...selection.scores import Z95
from ...solve.variance import Variances
from .regions import Regions

_INTERVALS = "std_error", "lower", "upper", "obs_lower", "obs_upper"


@dataclass(frozen=True, eq=False)
class Effects:
    """Of the covariates. An error in β moves the field too: by its `echoes`, the fits to them."""

    beta: Floats
    covariance: Floats
    centre: Floats
    echoes: tuple[Surface, ...]


@dataclass(frozen=True, eq=False)
class Scale:
    """How fitted values become the user's."""

    transform: Transform
    bounds: tuple[float, float]
    variance: float  # of the transformed values

    def columns(self, centre: Floats, variance: Floats, noise: Floats) -> dict[str, Floats]:
        mean, reach = self.transform.mean, Z95 * np.sqrt(variance)
        wider = Z95 * np.sqrt(variance + noise)
        # Far from all data, the variance must not lift a back-transformed mean without limit.
        capped = np.minimum(variance, np.minimum(self.variance, 4 * Z95**2))
        values = {
            "estimate": mean(centre, capped + noise),
            "lower": mean(centre - reach, noise),
            "upper": mean(centre + reach, noise),
            "obs_lower": mean(centre - wider, 0.0),
            "obs_upper": mean(centre + wider, 0.0),
        }
        values = {name: np.clip(value, *self.bounds) for name, value in values.items()}
        values["std_error"] = self.transform.spread(centre, variance, noise)
        return {name: values[name] for name in ("estimate", *_INTERVALS)}


@dataclass(frozen=True, eq=False, repr=False)
class SmoothFit:
    """What `Smoother.fit` returns."""

    mesh: Mesh
    time: TimeBasis
    surface: Surface
    effects: Effects
    uncertainty: Uncertainty | None
    scale: Scale
    sites: KnownSites | None
    informed: Mask  # (N,) the nodes on a part of the mesh that has data
    withheld: tuple[Floats, Floats] | None  # values that trial fits did not see, and estimates
    facts: dict[str, Any]
    regions: Regions | None = None  # not saved

    @property
    def beta(self) -> Floats:
        """The coefficients of the covariates."""
        return self.effects.beta

    @property
    def edf(self) -> float:
        """The effective degrees of freedom, those of the covariates included."""
        return float(self.facts["solver"]["edf"])

    @property
    def sigma2(self) -> float:
        """The variance of the noise: the sum of squared residuals over n − edf."""
        return float(self.facts["solver"]["sigma2"])

    def predict(self, x: ArrayLike, y: ArrayLike, t: ArrayLike) -> Floats:
        """The field, without the covariates' part. It is NaN off the mesh and off the dates."""
        east, north, when = np.broadcast_arrays(*(np.asarray(v, dtype=float) for v in (x, y, t)))
        found = self.evaluate(Places(east.ravel(), north.ravel()), when.ravel(), ["estimate"])
        return found["estimate"].reshape(east.shape)

    def evaluate(
        self, places: Places, t: Floats, columns: Collection[str] | None = None
    ) -> dict[str, Floats]:
        """The estimate, its standard error and its intervals, or only the named `columns`."""
        where = places.location or self.mesh.locate(places.x, places.y)
        t = np.asarray(t, dtype=float)
        t = t if t.ndim == 2 else np.broadcast_to(t, len(places))
        known = self.time.covers(t) & where.found
        known &= self.informed[self.mesh.triangles[where.triangle, 0]]
        t = self.time.folded(np.where(np.isfinite(t), t, self.time.knots[0]))
        site = np.full(len(places), -1) if self.sites is None else self.sites.find(places)
        covariates = np.zeros(len(self.beta)) if places.covariates is None else places.covariates
        covariates = covariates - self.effects.centre
        centre = self.surface.at(self.time, where, site, t) + covariates @ self.beta

        plain = self.scale.transform.name == "none"
        values: dict[str, Floats]
        if plain and (self.uncertainty is None or set(columns or _INTERVALS) == {"estimate"}):
            values = {"estimate": np.clip(centre, *self.scale.bounds)}
        elif self.uncertainty is None:
            mean = self.scale.transform.mean(centre, self.sigma2)
            values = {"estimate": np.clip(mean, *self.scale.bounds)}
        else:
            variance, noise = self.uncertainty.at(where, site, t)
            if len(self.beta):
                echoes = [echo.at(self.time, where, site, t) for echo in self.effects.echoes]
                lever = covariates - np.stack(echoes, axis=-1)
                variance += np.sum(lever @ self.effects.covariance * lever, axis=-1)
            values = self.scale.columns(centre, variance, noise)
        return {name: np.where(known, values[name], np.nan) for name in columns or values}

    def region_means(self, t: ArrayLike) -> tuple[Floats, Floats]:
        """The field's mean over the smoother's `regions`, and its standard error: (times, regions).

        It is without the covariates' part, and NaN for a region off the mesh.
        """
        if self.regions is None:
            raise InputError("Means over polygons need `regions` and `intervals` in the smoother.")
        when, means = np.ravel(np.asarray(t, dtype=float)), self.regions.areas.matrix
        nodes = Places(self.mesh.nodes[:, 0], self.mesh.nodes[:, 1])
        maps = self.evaluate(nodes, when[:, None], ["estimate"])["estimate"]
        estimate = np.where(self.regions.areas.found, (means @ maps.T).T, np.nan)
        error = self.regions.std_error(self.time.folded(when))
        return estimate, error * self.scale.transform.slope(estimate)

    def summary(self) -> dict[str, Any]:
        return {**self.facts, "coefficients": coefficient_table(self.beta, self.effects.covariance)}

    def to_arrays(self) -> Arrays:
        surfaces = [self.surface, *self.effects.echoes]
        arrays: dict[str, Any] = {
            "facts": json.dumps(self.facts),
            "knots": self.time.knots,
            "informed": self.informed,
            "means": [surface.mean for surface in surfaces],
            "coefficients": [surface.coefficients for surface in surfaces],
            "beta": self.beta,
            "beta_covariance": self.effects.covariance,
            "covariate_centre": self.effects.centre,
            "transform": self.scale.transform.name,
            "bounds": self.scale.bounds,
            "value_variance": self.scale.variance,
        }
        backgrounds = [s.background for s in surfaces if s.background is not None]
        if backgrounds and self.sites is not None:
            rhythms = backgrounds[0].rhythms
            arrays.update(
                background_maps=[background.maps for background in backgrounds],
                background_local=[background.local for background in backgrounds],
                rhythm_names=rhythms.names,
                rhythm_periods=rhythms.periods,
                level_times=rhythms.times,
                level=rhythms.level,
                sites=self.sites.points,
                stations=self.sites.names,
            )
        if drifts := [b.drift for b in backgrounds if b.drift is not None]:
            arrays.update(drift_times=drifts[0].times, drifts=[drift.values for drift in drifts])
        if self.uncertainty is not None:
            doubt = self.uncertainty
            arrays.update(
                variance_times=doubt.field.times,
                node_variances=doubt.field.variances.nodes,
                edge_variances=doubt.field.variances.edges,
                variance_factors=[doubt.scale, doubt.noise, doubt.of_site],
                map_variances=doubt.of_maps,
            )
            if doubt.of_drift is not None:
                arrays.update(drift_variances=doubt.of_drift.values, drift_scale=doubt.drift_scale)
        if isinstance(self.time, Harmonics):
            arrays["period"] = self.time.period
        if self.withheld is not None:
            arrays["withheld"] = self.withheld
        return {name: np.asarray(value) for name, value in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays, mesh: Mesh) -> SmoothFit:
        backgrounds: list[Background | None] = [None] * len(arrays["means"])
        sites = uncertainty = None
        if "sites" in arrays:
            rhythms = Rhythms(
                tuple(arrays["rhythm_names"].tolist()),
                arrays["rhythm_periods"],
                arrays["level_times"],
                arrays["level"],
            )
            drifts: list[Drift | None] = [None] * len(backgrounds)
            if "drifts" in arrays:
                drifts = [Drift(arrays["drift_times"], values) for values in arrays["drifts"]]
            stored = zip(arrays["background_maps"], arrays["background_local"], drifts)
            backgrounds = [Background(rhythms, *each) for each in stored]
            sites = KnownSites(arrays["sites"], arrays["stations"], mesh.spacing)
        if "variance_times" in arrays:
            variances = Variances(arrays["node_variances"], arrays["edge_variances"])
            field = FieldVariance(arrays["variance_times"], variances)
            factor, noise, of_site = arrays["variance_factors"]
            uncertainty = Uncertainty(field, factor, noise, arrays["map_variances"], of_site)
            if "drift_variances" in arrays:
                of_drift = Drift(arrays["drift_times"], arrays["drift_variances"])
                scale = float(arrays["drift_scale"])
                uncertainty = replace(uncertainty, of_drift=of_drift, drift_scale=scale)
        surface, *echoes = map(Surface, arrays["means"], arrays["coefficients"], backgrounds)
        knots, (low, high) = arrays["knots"], arrays["bounds"]
        return cls(
            mesh,
            Harmonics(float(arrays["period"]), len(knots) - 1)
            if "period" in arrays
            else basis_on(knots),
            surface,
            Effects(
                arrays["beta"], arrays["beta_covariance"], arrays["covariate_centre"], tuple(echoes)
            ),
            uncertainty,
            Scale(
                TRANSFORMS[str(arrays["transform"])], (low, high), float(arrays["value_variance"])
            ),
            sites,
            arrays["informed"],
            (arrays["withheld"][0], arrays["withheld"][1]) if "withheld" in arrays else None,
            json.loads(str(arrays["facts"])),
        )
