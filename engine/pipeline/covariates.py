"""From covariates as users have them to the centred columns that a fit takes.

Each column has mean zero over the observations. So a place where a covariate is unknown gets the
field at that covariate's mean.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..arrays import Array, Floats, Ints
from ..errors import InputError
from ..feedback import note
from ..field.covariates import check_covariates
from ..geometry.crs import Crs
from ..io.datasets import TimeKind
from ..io.gis import Gis
from ..io.reading import read_dated, sample_raster
from ..io.reading.frame_sampler import FrameSampler
from ..places import Places

Columns = Mapping[str, Array]

_MOST_CATEGORIES = 50


@dataclass(frozen=True)
class Covariate:
    name: str
    centres: Sequence[float]  # the mean of each of its columns
    categories: Sequence[str] = ()  # the first is the reference; each other has a column
    raster: str | None = None  # the file, if it is sampled from one
    dated: bool = False  # whether that is a series of dates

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
    _series: dict[str, FrameSampler] = field(default_factory=dict)  # opened once

    @classmethod
    def from_columns(
        cls,
        columns: Columns,
        rasters: Mapping[str, str],
        repeats: Ints | None = None,
        series: Mapping[str, FrameSampler] | None = None,
    ) -> Covariates:
        """The coding of the observations' covariates. Those in `rasters` come from files.

        `repeats` are the numbers of observations that each row of numbers stands for.
        """
        members = [Covariate.from_values(n, v, rasters.get(n), repeats) for n, v in columns.items()]
        members = [replace(each, dated=each.name in (series or ())) for each in members]
        if checked := [each for each in members if repeats is None or not each.dated]:
            matrix = np.hstack([c.coded(columns[c.name]) for c in checked])
            check_covariates(matrix, [c.name for c in checked for _ in c.terms])
        return cls(members, dict(series or {}))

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

    def sampled(
        self, x: Floats, y: Floats, t: Floats | None, crs: Crs | None, gis: Gis
    ) -> dict[str, Floats]:
        """Those from rasters. Without `t`, those that have dates are left out."""
        steady = {c.name: c.raster for c in self.members if c.raster and not c.dated}
        columns = sampled(steady, x, y, crs, gis)
        if t is not None:
            columns.update({n: s.sample(x, y, t, crs)[0] for n, s in self._opened(gis).items()})
        return columns

    def with_dated(self, places: Places, crs: Crs | None, gis: Gis) -> Places:
        """The places, able to sample the series at any time. Beyond one, it is at its mean."""
        if not (series := self._opened(gis)):
            return places
        ends = np.cumsum([len(each.centres) for each in self.members])

        def dated(x: Floats, y: Floats, t: Floats) -> Floats:
            columns = np.zeros((*np.broadcast_shapes(t.shape, x.shape), ends[-1]))
            for each, end in zip(self.members, ends):
                if each.dated:
                    values = series[each.name].sample(x, y, t, crs)[0]
                    columns[..., end - 1] = np.nan_to_num(values - each.centres[0])
            return columns

        return replace(places, dated=dated)

    def _opened(self, gis: Gis) -> dict[str, FrameSampler]:
        for each in self.members:
            if each.dated and each.name not in self._series:
                if (found := read_dated(each.raster, gis)) is None:
                    raise InputError(f"The covariate {each.raster} has lost its dates. Restore it.")
                self._series[each.name] = found
        return self._series


def dated_among(rasters: Mapping[str, str], clock: TimeKind, gis: Gis) -> dict[str, FrameSampler]:
    """The covariate rasters that are series of dates."""
    found = {name: series for name, path in rasters.items() if (series := read_dated(path, gis))}
    if found and clock != "date":
        raise InputError(
            f"The covariate '{next(iter(found))}' has dates, and the data have none. Give the "
            "raster of one date, or the data's dates with --time or --first-date."
        )
    return found


def at_observations(
    series: Mapping[str, FrameSampler], x: Floats, y: Floats, t: Floats, crs: Crs | None
) -> dict[str, Floats]:
    """The series at the observations. Their gaps there are counted."""
    columns = {}
    for name, each in series.items():
        columns[name], in_gap = each.sample(x, y, t, crs)
        if in_gap.any():
            note(
                f"The covariate '{name}' has a gap at {in_gap.sum():,} of {in_gap.size:,} places "
                "and times. There, and in the maps, its gaps are filled from its own values nearby."
            )
    return columns


def name_rasters(paths: Sequence[str], taken: Sequence[str]) -> dict[str, str]:
    """Covariate rasters by name, with paths that hold from any working directory."""
    names = [Path(path).stem.strip("*?_- ") or Path(path).parent.name for path in paths]
    for name in names:
        if [*names, *taken].count(name) > 1:
            raise InputError(f"Two covariates are called '{name}'. Rename the raster, or drop one.")
    local = [Path(path).exists() or ("*" in path and Path(path).parent.is_dir()) for path in paths]
    return {n: str(Path(p).resolve()) if here else p for n, p, here in zip(names, paths, local)}


def sampled(
    rasters: Mapping[str, str], x: Floats, y: Floats, crs: Crs | None, gis: Gis
) -> dict[str, Floats]:
    return {name: sample_raster(path, x, y, crs, gis) for name, path in rasters.items()}
