"""Measurements in space and time, in the coordinates of the mesh."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import date, datetime, timezone
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats, Ints, Mask, Texts
from .errors import InputError
from .options import checking_keywords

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
    """Values at places and times.

    Parameters
    ----------
    x, y
        Plane coordinates, as those of the mesh.
    t
        Numbers, or dates such as datetime64 or "2020-01-31", which become days since 1970 in UTC.
    value
        NaN marks a missing one.
    covariates
        One row for each value.
    weights
        Relative precisions: a value of weight 2 counts as two measurements.
    station
        Names, which tell apart instruments that share a place.

    Examples
    --------
    >>> days = np.array(["2020-01-01", "2020-01-02", "2020-01-02"], dtype="datetime64[D]")
    >>> Observations([0, 0, 1], [0, 0, 1], days, [4.0, 4.5, 5.1])
    <Observations: 3 values at 2 places and 2 times>
    """

    # Where some values are the expectations of censored ones, all values with a draw for those.
    # Errors are measured against the draws, as expectations would scatter too little.
    drawn: Floats | None = None

    @checking_keywords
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
        self.value = as_numbers("value", value).ravel()
        self.x, self.y = self._column("x", x), self._column("y", y)
        self.t, self.dated = self._column("t", as_times("t", t)), holds_dates(t)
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

    def __repr__(self) -> str:
        sites, times = self.layout.shape
        return (
            f"<{type(self).__name__}: {len(self):,} values at {sites:,} places and {times:,} times>"
        )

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
        data = self.on_layout(
            self.layout.subset(rows), self.value[rows], self.covariates[rows], self.weights[rows]
        )
        data.dated, data.drawn = self.dated, None if self.drawn is None else self.drawn[rows]
        return data

    def with_values(self, value: Floats, drawn: Floats | None = None) -> Observations:
        data = self.on_layout(self.layout, value, self.covariates, self.weights)
        data.dated, data.drawn = self.dated, drawn
        return data

    @property
    def sampled(self) -> Floats:
        """Values that scatter as measurements do."""
        return self.value if self.drawn is None else self.drawn

    def observed(self) -> Observations:
        """The rows that carry information. The layout keeps the dates on which all is missing."""
        present = ~np.isnan(self.value) & (self.weights > 0)
        if not present.any():
            raise InputError("All values are missing, so there is nothing to fit.")
        if not np.isfinite(self.covariates[present]).all():
            raise InputError("Some values lack a covariate. Fill it in, or set the value to NaN.")
        return self if present.all() else self.subset(present)

    def _column(self, name: str, values: ArrayLike) -> Floats:
        column = as_numbers(name, values)
        if column.ndim and column.size != len(self):
            raise InputError(f"There are {len(self)} values but {column.size} entries in {name}.")
        if not np.isfinite(column).all():
            raise InputError(f"{name} holds NaN or infinity. Only values may be missing.")
        return np.broadcast_to(column.ravel(), len(self))

    def _covariate_matrix(self, covariates: ArrayLike | None) -> Floats:
        if covariates is None:
            return np.empty((len(self), 0))
        matrix = as_numbers("covariates", covariates)
        matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        if matrix.ndim != 2 or len(matrix) != len(self):
            raise InputError(
                f"covariates must have one row for each of the {len(self)} values, "
                f"but their shape is {matrix.shape}."
            )
        return matrix


def as_numbers(name: str, values: Any) -> Floats:
    if np.asarray(values).dtype.kind in "mM":
        raise InputError(f"{name} must be plain numbers, not dates or spans of time.")
    try:
        return np.asarray(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}.") from error


def holds_dates(values: Any) -> bool:
    array = np.asarray(values)
    if array.dtype.kind in "OU":
        return any(
            isinstance(item, (date, np.datetime64)) or re.match(r"\d{4}-\d\d", str(item))
            for item in array.flat
        )
    return array.dtype.kind == "M"


def as_times(name: str, values: Any) -> Floats:
    """Numbers as they are, and dates as days since 1970. Those without a zone are in UTC."""
    if not holds_dates(values):
        return as_numbers(name, values)
    moments = np.asarray(values)
    if moments.dtype.kind == "O":
        moments = np.array([_in_utc(item) for item in moments.flat], object).reshape(moments.shape)
    try:
        return from_datetime64(moments)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} mixes dates with other things: {error}.") from error


def from_datetime64(moments: ArrayLike) -> Floats:
    since_1970 = np.asarray(moments, "datetime64[ms]") - np.datetime64(0, "D")
    return np.asarray(since_1970 / np.timedelta64(1, "D"))


def to_datetime64(days: ArrayLike) -> Any:
    return np.round(np.multiply(days, 86_400_000)).astype("datetime64[ms]")


def _in_utc(moment: Any) -> Any:
    if moment != moment:  # pandas' NaT
        return None
    if isinstance(moment, datetime) and moment.tzinfo is not None:
        return moment.astimezone(timezone.utc).replace(tzinfo=None)
    return moment
