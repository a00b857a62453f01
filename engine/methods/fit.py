"""The shape that the estimators of all methods share, and that of their fits."""

from __future__ import annotations

import copy
import inspect
import math
import os
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ... import __version__
from ..arrays import Arrays, Floats
from ..errors import InputError, optional_library
from ..feedback import warn
from ..geometry.mesh import Mesh
from ..io.writing.archive import blaming, read_archive, write_archive
from ..io.writing.staging import staged_file
from ..observations import YEAR, Observations, as_numbers, as_times, holds_dates, to_datetime64
from ..options import checking_keywords
from ..places import Places

FitT = TypeVar("FitT", bound="Fit")
Estimator = TypeVar("Estimator", bound=type)

_SIDE = 100  # pixels along the longer side of a default grid


def estimator(cls: Estimator) -> Estimator:
    """Give a class with a `fit(data, ...)` the manners of all estimators.

    An unknown keyword names the nearest right one, the repr shows what differs from the defaults,
    and data with dates bring the length of their year, if the estimator `has_seasons`.
    """
    members = vars(cls)
    parameters, plain_fit = inspect.signature(cls).parameters, members["fit"]

    @wraps(plain_fit)
    def fit(self: Any, data: Observations, *arguments: Any, **keywords: Any) -> Any:
        if not isinstance(data, Observations):
            raise InputError("fit takes Observations(x, y, t, value).")
        self = copy.copy(self)
        if data.dated and "year" in parameters and self.year is None and self.has_seasons:
            self.year = YEAR
        if holds_dates(getattr(self, "knots", None)):
            self.knots = as_times("knots", self.knots)
        return plain_fit(self, data, *arguments, **keywords)

    def shown(self: Any) -> str:
        texts = {name: repr(getattr(self, name)) for name in parameters}
        given = [f"{n}={text}" for n, text in texts.items() if text != repr(parameters[n].default)]
        return f"{cls.__name__}({', '.join(given)})"

    replaced = {"__init__": checking_keywords(members["__init__"]), "fit": fit, "__repr__": shown}
    for name, member in replaced.items():
        setattr(cls, name, member)
    return cls


class Fit(ABC):
    """A method supplies the four abstract members, and scripts get the rest from those."""

    method: ClassVar[str]  # the name of its command, which a saved file records

    if TYPE_CHECKING:  # a field in some fits, and a property in others

        @property
        def mesh(self) -> Mesh | None: ...

    @abstractmethod
    def evaluate(self, places: Places, t: Floats) -> dict[str, Floats]:
        """The columns that the `predict` command appends. NaN where nothing can be said."""

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """What was chosen and how well it did, as plain numbers, texts, lists and dicts."""

    @abstractmethod
    def to_arrays(self) -> Arrays:
        """All that `evaluate` and `summary` need, but for the mesh. No object arrays."""

    @classmethod
    @abstractmethod
    def from_arrays(cls: type[FitT], arrays: Arrays, mesh: Any) -> FitT:
        """The inverse of `to_arrays`."""

    def predict(
        self,
        x: ArrayLike,
        y: ArrayLike,
        t: ArrayLike,
        covariates: ArrayLike | None = None,
        return_std: bool = False,
        *,
        station: ArrayLike | None = None,
    ) -> Any:
        """The estimate at some places and times. It is NaN off the mesh and off the dates.

        Parameters
        ----------
        x, y, t
            Arrays that broadcast together. t holds numbers, or dates such as datetime64.
        covariates
            A last axis has the covariates, as in the fit. None leaves their part out.
        return_std
            Also give the standard error of the estimate, which leaves out the noise of a new
            measurement.
        station
            Names, which tell apart stations that share a place.

        Returns
        -------
        The estimate, or the estimate and its standard error, in the shape of the arguments.
        """
        places, times, shape = query_points(x, y, t)
        places = replace(places, covariates=self._covariate_rows(covariates, shape))
        if station is not None:
            places = replace(places, station=np.broadcast_to(station, shape).astype(str).ravel())
        return self._predicted(places, times, shape, return_std)

    def score(self, data: Observations, **keywords: Any) -> float:
        """The share of the values' variance that the fit explains (R²): 1 is perfect.

        It is a fair test only on values that were not fitted. The `keywords` go to `predict`.
        """
        keywords = {"station": data.station, **keywords}
        covariates = data.covariates if data.covariates.size else None
        estimate = self.predict(data.x, data.y, data.t, covariates=covariates, **keywords)
        present = ~np.isnan(data.value) & (data.weights > 0)
        rows = present & np.isfinite(np.atleast_2d(estimate)).all(axis=0)
        if not rows.any() or not np.ptp(data.value[rows]):
            raise InputError("A score needs differing values on the mesh and within the dates.")
        if lost := int(np.sum(present & ~rows)):
            warn(f"Values without an estimate are not scored: {lost:,} of {present.sum():,}.")
        return self._skill(data.value[rows], estimate[..., rows], data.weights[rows])

    def grid(
        self,
        t: ArrayLike,
        spacing: float | None = None,
        region: tuple[float, float, float, float] | None = None,
    ) -> Any:
        """Maps of the estimate, its error and its intervals, as an `xarray.Dataset`.

        Parameters
        ----------
        t
            One time, or several, which make the first axis. The other axes are y and x.
        spacing
            The size of a pixel. By default the longer side has 100 pixels.
        region
            West, east, south and north. By default, the bounds of the mesh.
        """
        xarray = optional_library("xarray", "A labelled grid")
        if region is None:
            if self.mesh is None:
                raise InputError("The fit has no mesh. Give the grid a region.")
            region = tuple(np.ravel([self.mesh.nodes.min(0), self.mesh.nodes.max(0)], "F"))
        west, east, south, north = region
        spacing = max(east - west, north - south) / _SIDE if spacing is None else spacing
        if not (west < east and south < north and spacing > 0):
            raise InputError("A grid needs west < east, south < north, and a spacing above zero.")
        x, y = (
            low + spacing * (np.arange(math.ceil((high - low) / spacing - 1e-9)) + 0.5)
            for low, high in ((west, east), (south, north))
        )
        flat_x, flat_y = (axis.ravel() for axis in np.meshgrid(x, y))
        where = None if self.mesh is None else self.mesh.locate(flat_x, flat_y, reach=0)
        times = as_times("t", t).ravel()
        columns = self.evaluate(Places(flat_x, flat_y, where), times[:, None])
        maps = xarray.Dataset(
            {n: (("time", "y", "x"), v.reshape(-1, len(y), len(x))) for n, v in columns.items()},
            {"time": to_datetime64(times) if holds_dates(t) else times, "y": y, "x": x},
        )
        return maps if np.ndim(t) else maps.isel(time=0)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its mesh into an .npz file, which `shorefield.load` opens."""
        groups = {"fit": self.to_arrays()}
        if self.mesh is not None:
            groups["mesh"] = self.mesh.to_arrays()
        with staged_file(Path(path), ()) as staged:
            write_archive(staged, {"shorefield": __version__, "estimator": self.method}, groups)

    @classmethod
    def load(cls: type[FitT], path: str | os.PathLike[str]) -> FitT:
        """Open a file that `save` has written."""
        header, groups = read_archive(Path(path))
        if header.get("estimator") != cls.method:
            raise InputError(f"{path} holds no saved {cls.__name__}. Use shorefield.load.")
        with blaming(Path(path)):
            mesh = Mesh(**groups["mesh"]) if "mesh" in groups else None
            return cls.from_arrays(dict(groups["fit"]), mesh)

    def __repr__(self) -> str:
        facts = [repr(self.mesh)] if self.mesh else []
        if count := self._covariate_count:
            facts.append(f"{count} covariate{'s' * (count > 1)}")
        if (error := self.summary().get("validation", {}).get("rmse")) is not None:
            facts.append(f"RMSE {error:.3g} on withheld values")
        return f"<{type(self).__name__}{': ' * bool(facts)}{', '.join(facts)}>"

    def _estimates(self, places: Places, t: Floats, with_std: bool) -> dict[str, Floats]:
        """`estimate` and, if it is wanted and there is one, `std_error`. Places come last."""
        return self.evaluate(places, t)

    def _predicted(self, places: Places, t: Floats, shape: tuple[int, ...], with_std: bool) -> Any:
        columns = self._estimates(places, t, with_std)
        shape = columns["estimate"].shape[:-1] + shape
        if not with_std:
            return columns["estimate"].reshape(shape)
        if "std_error" not in columns:
            raise InputError(
                f"This {type(self).__name__} has no standard errors. Leave out return_std, or use "
                "a Smoother with intervals."
            )
        return columns["estimate"].reshape(shape), columns["std_error"].reshape(shape)

    def _skill(self, value: Floats, estimate: Floats, weights: Floats) -> float:
        mean = np.average(value, weights=weights)
        return float(1 - weights @ (value - estimate) ** 2 / (weights @ (value - mean) ** 2))

    @property
    def _covariate_count(self) -> int:
        return int(np.shape(getattr(self, "beta", ()))[-1])

    def _covariate_rows(self, given: ArrayLike | None, shape: tuple[int, ...]) -> Floats | None:
        if given is None:
            return None
        values, count = as_numbers("covariates", given), self._covariate_count
        if count == 1 and values.shape != (*shape, 1):
            values = values[..., None]
        if values.shape[-1:] != (count,) or values.shape[:-1] not in (shape, ()):
            raise InputError(
                f"The fit has {count} covariates, so theirs must be of the shape "
                f"{(*shape, count)}, not {np.shape(given)}."
            )
        return np.broadcast_to(values, (*shape, count)).reshape(math.prod(shape), count)


def query_points(
    x: ArrayLike, y: ArrayLike, t: ArrayLike
) -> tuple[Places, Floats, tuple[int, ...]]:
    """Places and times in one row each, and the shape that they were given in."""
    given = as_numbers("x", x), as_numbers("y", y), as_times("t", t)
    try:
        east, north, times = np.broadcast_arrays(*given)
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in given)
        raise InputError(f"x, y and t must have matching shapes, not {shapes}.") from None
    return Places(east.ravel(), north.ravel()), times.ravel(), times.shape
