"""The result of smoothing: estimates and intervals at any place and time."""

from __future__ import annotations

import json
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Arrays, Floats
from ...errors import InputError
from ...fem.operator import Equation
from ...fem.time import Splines, TimeBasis
from ...field.covariates import CovariateEffects, coefficient_table
from ...field.fitted import FittedField, under
from ...field.horizon import Horizon
from ...field.migration import migrated
from ...field.parts import Query
from ...field.predictive import COLUMNS, Predictive
from ...field.transforms import BackTransform
from ...geometry.mesh import Mesh
from ...observations import as_times
from ...places import Places
from ..fit import Fit
from .regions import Regions

_AT_ONCE = 2_000_000  # values

_TERMS = "diffusion", "velocity", "reaction", "load", "fixed"


@dataclass(frozen=True, eq=False, repr=False)
class SmoothFit(Fit):
    """What `Smoother.fit` returns."""

    method = "smooth"

    field: FittedField
    covariates: CovariateEffects
    back: BackTransform
    withheld: tuple[Floats, Floats] | None  # values that trial fits did not see, and estimates
    facts: dict[str, Any]
    regions: Regions | None = None  # not saved
    equation: Equation | None = None  # of an operator, with which the system can be built again
    horizon: Horizon | None = None

    @property
    def mesh(self) -> Mesh:
        return self.field.mesh

    @property
    def time(self) -> TimeBasis:
        return self.field.time

    @property
    def beta(self) -> Floats:
        """The coefficients of the covariates."""
        return self.covariates.beta

    @property
    def edf(self) -> float:
        """The effective degrees of freedom, those of the covariates included."""
        return float(self.facts["solver"]["edf"])

    @property
    def sigma2(self) -> float:
        """The variance of the noise: the sum of squared residuals over n − edf."""
        return float(self.facts["solver"]["sigma2"])

    def evaluate(
        self, places: Places, t: Floats, columns: Collection[str] | None = None
    ) -> dict[str, Floats]:
        """The estimate, its standard error and its intervals, or only the named `columns`."""
        plain = self.back.transform.name == "none" and set(columns or COLUMNS) == {"estimate"}
        if self.field.variances and not plain:
            moments = set(columns or COLUMNS) <= {"estimate", "std_error"}
            fit = replace(self, field=self.field.without_sides()) if moments else self
            return fit.predictive(places, t).columns(columns)
        values = {"estimate": self.back.expected(self._centre(places, t)[1], self.sigma2)}
        return {name: values[name] for name in columns or values}

    def predictive(self, places: Places, t: Floats) -> Predictive:
        """The whole distribution, for any quantile or probability. It needs `intervals`."""
        query, centre = self._centre(places, t)
        variance, noise = self.field.variance(query)
        variance += self.covariates.variance(self.covariates.centred(query.covariates), query)
        variance[np.isnan(centre)] = np.nan
        found = self.field.scattered(Predictive(self.back, centre, variance, noise), query)
        if self.horizon is None:
            return found
        return replace(found, variance=self.horizon.widened(found.variance, query.where, t))

    def extended(self, first: float, last: float) -> SmoothFit:
        """With maps from `first` to `last`, also where those lie beyond the data's dates."""
        if not isinstance(self.time, Splines):
            return self
        return replace(self, horizon=Horizon.reaching(first, last, self.time.knots, self.at_nodes))

    def at_nodes(self, t: Floats) -> Floats:
        """(D, N) the field on the scale of the fit, and zero where it is unknown."""
        query, known = self.field.query(Places(*self.mesh.nodes.T), t[:, None])
        return np.where(known, self.field.estimate(replace(query, site=0 * query.site - 1)), 0.0)

    def _centre(self, places: Places, t: Floats) -> tuple[Query, Floats]:
        query, known = self.field.query(places, self.horizon.origin(t) if self.horizon else t)
        query = replace(query, covariates=places.covariates_at(t))
        centre = self.field.estimate(query) + self.covariates.centred(query.covariates) @ self.beta
        if self.horizon is not None:
            centre += self.horizon.shift(query.where, t)
        return query, np.where(known, centre, np.nan)

    def _estimates(self, places: Places, t: Floats, with_std: bool) -> dict[str, Floats]:
        return self.evaluate(places, t, None if with_std else ["estimate"])

    def region_means(self, t: ArrayLike) -> tuple[Floats, Floats]:
        """The field's mean over the smoother's `regions`, and its standard error: (times, regions).

        It is without the covariates' part, and NaN for a region off the mesh.
        """
        if self.regions is None:
            raise InputError("Means over polygons need `regions` and `intervals` in the smoother.")
        when, regions = as_times("t", t).ravel(), self.regions
        found = []
        for some in np.array_split(when, 1 + len(when) * len(regions.places) // _AT_ONCE):
            maps = self.predictive(regions.places, some[:, None])
            scales = np.broadcast_to(maps.scale, maps.centre.shape)
            found.append([(regions.means @ each.T).T for each in (maps.estimate, scales)])
        estimate, scale = np.concatenate(found, axis=1)
        estimate = np.where(regions.areas.found, estimate, np.nan)
        error = scale * self.regions.std_error(self.time.folded(when))
        if self.horizon is not None:  # what is still to come may be the same everywhere
            where = self.mesh.locate(*self.mesh.nodes.T)
            unknown = self.horizon.widened(np.zeros(len(self.mesh.nodes)), where, when[:, None])
            error = np.sqrt(error**2 + (regions.areas.matrix @ unknown.T).T)
        return estimate, error * self.back.transform.slope(estimate)

    def summary(self) -> dict[str, Any]:
        table = coefficient_table(self.beta, self.covariates.covariance)
        return {**self.facts, "coefficients": table}

    def to_arrays(self) -> Arrays:
        arrays = {
            **self.field.to_arrays(),
            **self.covariates.to_arrays(),
            "facts": json.dumps(self.facts),
            **self.back.to_arrays(),
            **(self.horizon.to_arrays() if self.horizon else {}),
        }
        if self.equation is not None:
            arrays.update({f"equation.{name}": getattr(self.equation, name) for name in _TERMS})
        if self.withheld is not None:
            arrays["withheld"] = self.withheld
        return {name: np.asarray(value) for name, value in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays, mesh: Mesh) -> SmoothFit:
        arrays = migrated(arrays)
        terms = under("equation.", arrays)
        return cls(
            FittedField.from_arrays(arrays, mesh),
            CovariateEffects.from_arrays(arrays),
            BackTransform.from_arrays(arrays),
            (arrays["withheld"][0], arrays["withheld"][1]) if "withheld" in arrays else None,
            json.loads(str(arrays["facts"])),
            equation=Equation(mesh, **terms) if terms else None,
            horizon=Horizon.from_arrays(arrays),
        )
