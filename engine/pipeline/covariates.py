"""From covariates as users have them to the centred columns that a fit takes.

Each column has mean zero over the observations. So a place where a covariate is unknown gets the
field at that covariate's mean.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Array, Floats, Ints
from ..errors import InputError
from ..field.covariates import check_covariates
from ..geometry.crs import Crs
from ..io.gis import Gis
from ..io.reading import sample_raster

Columns = Mapping[str, Array]

_MOST_CATEGORIES = 50


@dataclass(frozen=True)
class Covariate:
    name: str
    centres: Sequence[float]  # the mean of each of its columns
    categories: Sequence[str] = ()  # the first is the reference; each other has a column
    raster: str | None = None  # the file, if it is sampled from one

    @classmethod
    def from_values(
        cls, name: str, values: Array, raster: str | None = None, repeats: Ints | None = None
    ) -> Covariate:
        if values.dtype.kind != "U":
            return cls(name, [float(np.average(values, weights=repeats))], raster=raster)
        categories, counts = np.unique(values, return_counts=True)
        if len(categories) == 1:
            raise InputError(f"The covariate '{name}' is '{categories[0]}' throughout. Omit it.")
        if len(categories) > _MOST_CATEGORIES:
            raise InputError(
                f"The covariate '{name}' holds text, with {len(categories):,} categories such as "
                f"'{categories[0]}'. Group them into at most {_MOST_CATEGORIES}, or leave it out."
            )
        order = np.argsort(-counts, kind="stable")
        return cls(name, (counts[order][1:] / len(values)).tolist(), categories[order].tolist())

    @property
    def terms(self) -> list[str]:
        """The names of its columns."""
        others = self.categories[1:]
        return [f"{self.name}: {c} against {self.categories[0]}" for c in others] or [self.name]

    def coded(self, values: Array) -> Floats:
        """(n, terms) columns; NaN where the value is missing or its category is unknown."""
        if not self.categories:
            if values.dtype.kind == "U":
                raise InputError(f"The covariate '{self.name}' must hold numbers, as in the fit.")
            return np.asarray(values[:, None] - np.array(self.centres), dtype=float)
        if values.dtype.kind != "U":
            values = np.char.mod("%.15g", values)  # a table that has only the numeric categories
        member = values[:, None] == np.array(self.categories)
        return np.where(member.any(axis=1)[:, None], member[:, 1:] - np.array(self.centres), np.nan)


@dataclass(frozen=True)
class Covariates:
    members: Sequence[Covariate] = ()

    @classmethod
    def from_columns(
        cls, columns: Columns, rasters: Mapping[str, str], repeats: Ints | None = None
    ) -> Covariates:
        """The coding of the observations' covariates. Those in `rasters` come from files.

        `repeats` are the numbers of observations that each row of numbers stands for.
        """
        members = [Covariate.from_values(n, v, rasters.get(n), repeats) for n, v in columns.items()]
        if members:
            matrix = np.hstack([c.coded(columns[c.name]) for c in members])
            check_covariates(matrix, [c.name for c in members for _ in c.terms])
        return cls(members)

    @property
    def terms(self) -> list[str]:
        return [term for covariate in self.members for term in covariate.terms]

    @property
    def fields(self) -> list[str]:
        """The names of those that come from a table."""
        return [covariate.name for covariate in self.members if covariate.raster is None]

    @property
    def rasters(self) -> dict[str, str]:
        return {c.name: c.raster for c in self.members if c.raster is not None}

    def matrix(self, columns: Columns, rows: int) -> Floats:
        """(rows, terms) columns. A covariate that `columns` lacks is at its mean."""
        blocks = [
            c.coded(columns[c.name]) if c.name in columns else np.zeros((rows, len(c.centres)))
            for c in self.members
        ]
        return np.hstack([np.empty((rows, 0)), *blocks])


def name_rasters(paths: Sequence[str], taken: Sequence[str]) -> dict[str, str]:
    """Covariate rasters by name, with paths that hold from any working directory."""
    names = [Path(path).stem for path in paths]
    for name in names:
        if [*names, *taken].count(name) > 1:
            raise InputError(f"Two covariates are called '{name}'. Rename the raster, or drop one.")
    return {n: str(Path(p).resolve()) if Path(p).exists() else p for n, p in zip(names, paths)}


def sampled(
    rasters: Mapping[str, str], x: Floats, y: Floats, crs: Crs | None, gis: Gis
) -> dict[str, Floats]:
    return {name: sample_raster(path, x, y, crs, gis) for name, path in rasters.items()}
