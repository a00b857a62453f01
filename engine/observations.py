"""Measurements in space and time, in the coordinates of the mesh."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats, Ints, Mask, Texts
from .errors import InputError

YEAR = 365.2425  # days, in which dates are counted


@dataclass(frozen=True, eq=False)
class Layout:
    """Observations as cells of a table whose rows are sites and whose columns are times."""

    sites: Floats  # (S, 2) places; two stations may share one
    times: Floats  # (D,) increasing
    site: Ints  # (n,) row of each observation
    date: Ints  # (n,) column of each observation
    stations: Texts | None = None  # (S,) names

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sites), len(self.times)

    @property
    def fill(self) -> float:
        """Observations per cell: near 1 for frames, near 0 for a moving sensor."""
        return len(self.site) / (len(self.sites) * len(self.times))

    def subset(self, rows: Mask | Ints) -> Layout:
        """The same table with fewer observations, so that sites and dates keep their numbers."""
        return Layout(self.sites, self.times, self.site[rows], self.date[rows], self.stations)

    def table(self, values: Floats | None = None) -> Floats:
        """(S, D) sums of `values` by cell, or counts."""
        cell = self.site.astype(np.intp) * len(self.times) + self.date
        sums = np.bincount(cell, values, len(self.sites) * len(self.times))
        return sums.reshape(self.shape).astype(float, copy=False)


class Observations:
    """Values at places (x, y) and times t. A value of NaN is missing.

    `covariates` has one row per value. `weights` are relative precisions: a value of weight 2
    counts as two measurements. `station` names tell apart instruments that share a place.
    """

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        t: ArrayLike,
        value: ArrayLike,
        covariates: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        *,
        station: ArrayLike | None = None,
    ) -> None:
        self.value = _numbers("value", value).ravel()
        self.x, self.y, self.t = (self._column(n, v) for n, v in zip("xyt", (x, y, t)))
        self.weights = self._column("weights", 1.0 if weights is None else weights)
        self.covariates = self._covariate_matrix(covariates)
        self.station = None if station is None else np.asarray(station, dtype=str).ravel()
        if np.isinf(self.value).any():
            raise InputError("Some values are infinite. Set them to NaN to mark them as missing.")
        if (self.weights < 0).any():
            raise InputError("Some weights are negative. Weights must be zero or more.")
        if self.station is not None and len(self.station) != len(self):
            raise InputError(f"There are {len(self)} values but {len(self.station)} station names.")

    def __len__(self) -> int:
        return len(self.value)

    @cached_property
    def layout(self) -> Layout:
        places, site = np.unique(self.x + 1j * self.y, return_inverse=True)
        stations = None
        if self.station is not None:
            names, name = np.unique(self.station, return_inverse=True)
            pairs, site = np.unique(site * len(names) + name, return_inverse=True)
            places, stations = places[pairs // len(names)], names[pairs % len(names)]
        times, date = np.unique(self.t, return_inverse=True)
        return Layout(np.column_stack([places.real, places.imag]), times, site, date, stations)

    @staticmethod
    def on_layout(
        layout: Layout,
        value: Floats,
        covariates: Floats | None = None,
        weights: Floats | None = None,
    ) -> Observations:
        """Observations whose sites and dates are known, which saves sorting them out again."""
        x, y = layout.sites.T
        station = None if layout.stations is None else layout.stations[layout.site]
        t = layout.times[layout.date]
        data = Observations(
            x[layout.site], y[layout.site], t, value, covariates, weights, station=station
        )
        data.__dict__["layout"] = layout
        return data

    def subset(self, rows: Mask | Ints) -> Observations:
        return self.on_layout(
            self.layout.subset(rows), self.value[rows], self.covariates[rows], self.weights[rows]
        )

    def with_values(self, value: Floats) -> Observations:
        return self.on_layout(self.layout, value, self.covariates, self.weights)

    def observed(self) -> Observations:
        """The rows that carry information. The layout keeps the dates on which all is missing."""
        present = ~np.isnan(self.value) & (self.weights > 0)
        if not present.any():
            raise InputError("All values are missing, so there is nothing to fit.")
        if not np.isfinite(self.covariates[present]).all():
            raise InputError("Some values lack a covariate. Fill it in, or set the value to NaN.")
        return self if present.all() else self.subset(present)

    def _column(self, name: str, values: ArrayLike) -> Floats:
        column = _numbers(name, values)
        if column.ndim and column.size != len(self):
            raise InputError(f"There are {len(self)} values but {column.size} entries in {name}.")
        if not np.isfinite(column).all():
            raise InputError(f"{name} holds NaN or infinity. Only values may be missing.")
        return np.broadcast_to(column.ravel(), len(self))

    def _covariate_matrix(self, covariates: ArrayLike | None) -> Floats:
        if covariates is None:
            return np.empty((len(self), 0))
        matrix = _numbers("covariates", covariates)
        matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        if matrix.ndim != 2 or len(matrix) != len(self):
            raise InputError(
                f"covariates must have one row for each of the {len(self)} values, "
                f"but their shape is {matrix.shape}."
            )
        return matrix


def _numbers(name: str, values: Any) -> Floats:
    if np.asarray(values).dtype.kind in "mM":
        raise InputError(f"{name} must be plain numbers, such as days since the first date.")
    try:
        return np.asarray(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}.") from error
