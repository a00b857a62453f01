"""A fitted SLI model: its estimates and intervals, and its form in a file."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Arrays, Floats, Ints, Sparse
from ...errors import InputError
from ...geometry.mesh import Mesh
from ...places import Places
from ...selection.scores import Z95
from .field import Course
from .geodesic import Water
from .local import Local
from .model import Model
from .neighbours import Spots
from .spread import Calibration, Spread

_BATCH = 20_000  # places whose neighbours are held at once
_MOST_REMEMBERED = 1_000_000  # places


@dataclass(frozen=True, eq=False)
class SLIFit:
    mesh: Mesh | None
    model: Model
    calibration: Calibration
    findings: dict[str, Any]
    withheld: tuple[Floats, Floats] | None = None  # values, and what trial fits made of them
    # Maps are drawn a few dates at a time, and the search for neighbours is most of their cost.
    _maps: WeakKeyDictionary[Places, list[tuple[Ints, Course]]] = field(
        default_factory=WeakKeyDictionary, init=False, repr=False
    )

    @property
    def beta(self) -> Floats:
        return self.model.trend.beta

    def predict(self, x: ArrayLike, y: ArrayLike, t: ArrayLike) -> Floats:
        """The field, without the covariates' part. NaN outside the mesh, if there is one."""
        places, times, shape = _flattened(x, y, t)
        return self.evaluate(places, times)["estimate"].reshape(shape)

    def predict_jointly(self, x: ArrayLike, y: ArrayLike, t: ArrayLike) -> tuple[Floats, Floats]:
        """The published estimate and conditional variance, of points that interact.

        Each result depends on which other points are asked for, and the variance is not calibrated.
        """
        local = self._published()
        places, times, shape = _flattened(x, y, t)
        rows, spots = self._located(places)
        rows, spots = rows[np.isfinite(times[rows])], spots[np.isfinite(times[rows])]
        estimate, variance = np.full((2, len(places)), np.nan)
        if len(rows):
            estimate[rows], variance[rows] = local.jointly(spots, times[rows])
            estimate[rows] += self.model.mean_at(spots, None)(times[rows])[0]
        return estimate.reshape(shape), variance.reshape(shape)

    def precision(self) -> Sparse:
        """The published matrix J, of the distinct observed points ordered by x, y and then t."""
        return self._published().precision()

    def evaluate(self, places: Places, t: Floats) -> dict[str, Floats]:
        t = np.asarray(t, dtype=float)
        t = t if t.ndim == 2 else np.broadcast_to(t, len(places))
        dated = np.isfinite(t)
        t = np.where(dated, t, self.model.field.survey.times[0])
        estimate, share = np.full((2, *np.broadcast_shapes(t.shape, (len(places),))), np.nan)
        if estimate.size:
            for rows, course in self._remembered(places) if t.ndim == 2 else self._courses(places):
                estimate[..., rows], share[..., rows] = course(t if t.ndim == 2 else t[rows])
        estimate = np.where(dated, estimate, np.nan)
        variance = self.calibration.of_measurement(share, self.model.field.survey.between_dates(t))
        variance = np.where(np.isnan(estimate), np.nan, variance)
        error, half = np.sqrt(variance - self.calibration.noise), Z95 * np.sqrt(variance)
        return {
            "estimate": estimate,
            "std_error": error,
            "lower": estimate - Z95 * error,
            "upper": estimate + Z95 * error,
            "obs_lower": estimate - half,
            "obs_upper": estimate + half,
        }

    def summary(self) -> dict[str, Any]:
        return dict(self.findings)

    def to_arrays(self) -> Arrays:
        state = {
            "model": self.model.settings(),
            "calibration": asdict(self.calibration),
            "findings": self.findings,
        }
        arrays = {"state": np.array(json.dumps(state)), **self.model.to_arrays()}
        if (water := self.model.water) is not None:
            arrays.update(nodes=water.mesh.nodes, triangles=water.mesh.triangles)
            arrays.update(shores=np.array(water.shores))
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays, mesh: Mesh | None) -> SLIFit:
        state = json.loads(str(arrays["state"]))
        water = None
        if "nodes" in arrays:
            water = Water(Mesh(arrays["nodes"], arrays["triangles"]), bool(arrays["shores"]))
        sizes = state["calibration"]
        calibration = Calibration(**{**sizes, "spread": Spread(**sizes["spread"])})
        return cls(
            mesh, Model.restored(state["model"], arrays, water), calibration, state["findings"]
        )

    def _published(self) -> Local:
        if not isinstance(self.model.field, Local):
            raise InputError(
                "This belongs to the published model. Fit with metric='separable' or 'composite'."
            )
        return self.model.field

    def _located(self, places: Places) -> tuple[Ints, Spots]:
        location = places.location
        if location is None and self.mesh is not None:
            location = self.mesh.locate(places.x, places.y)
        points = np.column_stack([places.x, places.y])
        found = np.isfinite(points).all(axis=1) if location is None else location.found
        return np.flatnonzero(found), Spots.anchored(points, location, self.model.water)[found]

    def _courses(self, places: Places) -> Iterator[tuple[Ints, Course]]:
        rows, spots = self._located(places)
        for start in range(0, len(rows), _BATCH):
            batch = slice(start, start + _BATCH)
            covariates = None if places.covariates is None else places.covariates[rows[batch]]
            yield rows[batch], self.model.at(spots[batch], covariates)

    def _remembered(self, places: Places) -> Iterator[tuple[Ints, Course]]:
        if places not in self._maps:
            if len(places) + sum(map(len, self._maps)) > _MOST_REMEMBERED:
                return self._courses(places)
            self._maps[places] = list(self._courses(places))
        return iter(self._maps[places])


def _flattened(x: ArrayLike, y: ArrayLike, t: ArrayLike) -> tuple[Places, Floats, tuple[int, ...]]:
    try:
        east, north, times = np.broadcast_arrays(*(np.asarray(v, dtype=float) for v in (x, y, t)))
    except (TypeError, ValueError) as error:
        raise InputError(f"x, y and t must be numbers, in matching shapes: {error}") from error
    return Places(east.ravel(), north.ravel()), times.ravel(), times.shape
