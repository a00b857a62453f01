"""The result of the analysis: a mean, components, and each unit's scores."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Arrays, Floats, Ints, Mask, Texts
from ...errors import InputError
from ...fem.time import TimeBasis, basis_on
from ...field.mesh_field import field_at
from ...field.transforms import UNBOUNDED
from ...geometry.mesh import Mesh, MeshLocation
from ...places import Places
from ..fit import Fit, query_points
from .units import Dates, Groups, Units, unit_names, units_from_arrays, units_to_arrays

_ARRAYS = "fields", "scores", "counts", "scree", "phases", "informed"


@dataclass(frozen=True, eq=False, repr=False)
class FpcaFit(Fit):
    """What `FunctionalPCA.fit` returns. A unit is the mean plus its scores times the components."""

    method = "fpca"

    mesh: Mesh
    time: TimeBasis  # of the phase
    units: Units
    fields: Floats  # (1 + K, N, M) coefficients of the mean and the components
    scores: Floats  # (L, K), in the units of the values
    counts: Ints  # (L,) values in each unit
    scree: Floats  # the share of the variance of every extracted component, kept or not
    phases: Floats  # observed ones, which between them show all of a field
    informed: Mask  # (N,) the nodes on a part of the mesh that has data
    facts: dict[str, Any]
    bounds: tuple[float, float] = UNBOUNDED  # of the reconstruction

    @property
    def names(self) -> Texts:
        """Of the units, in the order of the scores."""
        return self.units.names

    @property
    def explained(self) -> Floats:
        """Each component's share of the variance about the mean."""
        return self.scree[: self.scores.shape[1]]

    @property
    def needs_names(self) -> bool:
        """Whether units share their times, so that a time does not tell its unit."""
        return isinstance(self.units, Groups) and not self.units.consecutive

    def predict(  # type: ignore[override]
        self,
        x: ArrayLike,
        y: ArrayLike,
        t: ArrayLike,
        unit: ArrayLike | None = None,
        *,
        covariates: ArrayLike | None = None,
        return_std: bool = False,
        station: ArrayLike | None = None,
    ) -> Any:
        """The reconstruction, as `Fit.predict` has it. `unit` names the unit of each point."""
        if unit is None and self.needs_names:
            raise InputError("The units share their times. Say which one to predict, with `unit`.")
        x, y, t, name = np.broadcast_arrays(x, y, np.asarray(t), 0 if unit is None else unit)
        places, times, shape = query_points(x, y, t)
        names, rows = (
            None if unit is None else unit_names(name),
            self._covariate_rows(covariates, shape),
        )
        return self._predicted(
            replace(places, covariates=rows, unit=names), times, shape, return_std
        )

    def mean(self, x: ArrayLike, y: ArrayLike, phase: ArrayLike = 0.0) -> Floats:
        """The mean of the units, at a time within them."""
        return np.asarray(self._at_points(self.fields[:1], x, y, phase)[0])

    def components(self, x: ArrayLike, y: ArrayLike, phase: ArrayLike = 0.0) -> Floats:
        """One row for each component."""
        return self._at_points(self.fields[1:], x, y, phase)

    def evaluate(self, places: Places, t: Floats) -> dict[str, Floats]:
        """Where there is no unit, or an empty one, the estimate is the mean."""
        places = replace(places, location=self._located(places))
        t = np.asarray(t, dtype=float)
        t = t if t.ndim == 2 else np.broadcast_to(t, len(places))
        timed = np.isfinite(t)
        t = np.where(timed, t, 0.0)
        unit, phase = self.units.find(t, places.unit)
        if isinstance(self.units, Dates):
            scores = [np.interp(t, self.units.starts, series) for series in self.scores.T]
        else:
            scores = [np.where(unit >= 0, series[unit], 0.0) for series in self.scores.T]
        phase = np.where(timed, phase, np.nan)
        terms = (
            s * self.field(field, places, phase) for s, field in zip([1.0, *scores], self.fields)
        )
        return {"estimate": np.clip(np.asarray(sum(terms)), *self.bounds)}

    def field(self, coefficients: Floats, places: Places, phase: Floats) -> Floats:
        """One of `fields`. `phase` is (n,), or (D, 1) for D maps."""
        where = self._located(places)
        known = self.time.covers(phase) & where.found
        known &= self.informed[self.mesh.triangles[where.triangle, 0]]
        phase = np.where(np.isfinite(phase), phase, self.time.knots[0])
        return np.where(known, field_at(coefficients, self.time, where, phase), np.nan)

    def map(self, coefficients: Floats, phase: float, places: Places) -> Floats:
        return np.asarray(self.field(coefficients, places, np.array([[phase]]))[0])

    def summary(self) -> dict[str, Any]:
        return {**self.facts, "explained_variance": self.explained.tolist()}

    def to_arrays(self) -> Arrays:
        own = {name: getattr(self, name) for name in _ARRAYS}
        own["bounds"] = np.array(self.bounds)
        facts = np.asarray(json.dumps(self.facts))
        return {**own, **units_to_arrays(self.units), "knots": self.time.knots, "facts": facts}

    @classmethod
    def from_arrays(cls, arrays: Arrays, mesh: Mesh) -> FpcaFit:
        low, high = arrays.get("bounds", UNBOUNDED)
        return cls(
            mesh,
            basis_on(arrays["knots"]),
            units_from_arrays(arrays),
            facts=json.loads(str(arrays["facts"])),
            bounds=(float(low), float(high)),
            **{name: arrays[name] for name in _ARRAYS},
        )

    def _located(self, places: Places) -> MeshLocation:
        return places.location or self.mesh.locate(places.x, places.y)

    def _at_points(self, fields: Floats, x: ArrayLike, y: ArrayLike, phase: ArrayLike) -> Floats:
        east, north, when = np.broadcast_arrays(x, y, np.asarray(phase, dtype=float))
        places = Places(east.ravel(), north.ravel(), self.mesh.locate(east, north))
        return np.array([self.field(f, places, when.ravel()).reshape(east.shape) for f in fields])
