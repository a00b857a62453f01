"""A fit with all that it takes to use it again: the content of model.npz."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from ... import __version__
from ..arrays import Arrays, Floats, Ints
from ..errors import InputError
from ..field.transforms import UNCHANGED
from ..geometry.crs import Crs
from ..geometry.domain import Domain
from ..geometry.grid import Grid
from ..geometry.mesh import Mesh
from ..geometry.projection import Projection
from ..io.datasets import ColumnNames, TimeKind
from ..io.dates import label_times
from ..io.gis import Gis
from ..io.local_rasters import confined
from ..io.writing.archive import blaming, read_archive, write_archive
from ..io.writing.staging import Destination, restore
from ..methods.fit import Fit
from ..methods.windows.series import ChunkedObservations
from ..observations import Layout
from ..places import Places
from .covariates import Covariate, Covariates
from .maps import Layer
from .method import Method
from .methods import METHODS
from .prepared import PreparedData
from .region import Region
from .screening import as_stated

MODEL = "model.npz"
_MOST_VALUES = 2_000_000  # of more, a model keeps only those at a sample of the sites
_TRACK = 50  # the nearest values that stand for a place which is never visited twice


@dataclass(frozen=True, eq=False)
class Measurements:
    """The observations as a saved model keeps them, to draw beside its series."""

    sites: Floats  # (S, 2), projected
    times: Floats
    site: Ints
    date: Ints
    value: Floats

    @classmethod
    def from_series(cls, series: ChunkedObservations, sites: Floats) -> Measurements:
        chosen = np.random.default_rng(0).random(len(sites)) < _MOST_VALUES / len(series)
        chosen[series.at_site.argmax()] = True
        number = (np.cumsum(chosen) - 1).astype(np.min_scalar_type(len(sites)))
        parts = []
        for data in series.blocks():
            rows = chosen[data.layout.site]
            date = data.layout.date[rows].astype(np.min_scalar_type(len(series.times)))
            parts.append(
                (number[data.layout.site[rows]], date, data.value[rows].astype(np.float32))
            )
        return cls(sites[chosen], series.times, *map(np.concatenate, zip(*parts)))

    @property
    def layout(self) -> Layout:
        return Layout(self.sites, self.times, self.site.astype(np.intp), self.date.astype(np.intp))

    def to_arrays(self) -> Arrays:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def near(self, x: float, y: float) -> tuple[Floats, Floats, Floats]:
        """The times, values and distances of the observations at the nearest site.

        Where sites are seldom visited again, as on a ship's track, they are those of a few.
        """
        distance = np.hypot(*(self.sites - [x, y]).T)[self.site]
        moving = len(self.times) > 1 and len(self.value) < 2 * len(self.sites)
        rank = min(_TRACK, len(distance) - 1) if moving else 0
        rows = distance <= np.partition(distance, rank)[rank]
        return self.times[self.date[rows]], self.value[rows].astype(float), distance[rows]


@dataclass(frozen=True, eq=False)
class PointSeries:
    """The maps at one place, through time, and what was measured nearby."""

    times: Floats
    columns: Mapping[str, Floats]  # as `predict` appends them
    main: str  # the column to draw as a line
    band: tuple[str, str] | None  # the columns to shade between
    observed_times: Floats
    observed_values: Floats
    observed_distances: Floats  # in metres, or the data's Cartesian units


@dataclass(frozen=True, eq=False)
class SavedModel:
    method: Method[Any]
    fit: Fit
    region: Region
    covariates: Covariates
    measurements: Measurements
    times: Floats  # of the run's maps
    clock: TimeKind
    crs: Crs | None  # of the data
    columns: ColumnNames
    units: str
    timezone: str | None  # in which the data's times were read, and so are those of `predict`
    unit_column: str | None = None
    data: Mapping[str, Any] = field(default_factory=dict)  # as summary.json describes them
    grid: Grid | None = None  # of the run's maps. Formats 1 and 2 have neither of these two
    path: Path = Path(MODEL)  # from which it was read

    @classmethod
    def from_fit(
        cls,
        method: Method[Any],
        fit: Fit,
        prepared: PreparedData,
        times: Floats,
        timezone: str | None,
        grid: Grid | None = None,
    ) -> SavedModel:
        return cls(
            method,
            fit,
            prepared.region,
            prepared.covariates,
            Measurements.from_series(as_stated(prepared).series, prepared.data.layout.sites),
            times,
            prepared.clock,
            prepared.crs,
            prepared.columns,
            prepared.source.units,
            timezone,
            prepared.unit_column.heading if prepared.unit_column else None,
            as_stated(prepared).describe(),
            grid,
        )

    @property
    def layers(self) -> Sequence[Layer]:
        return self.method.layers(self.fit)

    @property
    def main(self) -> str:
        return self.layers[0].column

    @property
    def confidence(self) -> float:
        """The level of the fit's intervals, if it has any."""
        return float(getattr(self.fit, "back", UNCHANGED).confidence)

    def predicted_columns(self) -> list[str]:
        somewhere = self.region.places(*self.measurements.sites[:1].T)
        return list(self.fit.evaluate(somewhere, self.times[:1]))

    def confined(self, gis: Gis) -> Gis:
        """For opening the covariates' rasters. The model's author chose those, not its user."""
        return confined(gis, self.covariates.rasters.values(), self.path)

    def series(
        self, x: float, y: float, crs: Crs | None, gis: Gis, times: Floats | None = None
    ) -> PointSeries | None:
        """What the maps show at a point that is given in `crs`; None outside the domain."""
        with blaming(self.path):
            times = self.times if times is None else times
            projection = self.region.projection
            east, north = projection.from_crs(crs, gis)(np.array([x]), np.array([y]))
            location = self.region.locate(east, north)
            if not location.found[0]:
                return None
            place, coding, gis = Places(east, north, location), self.covariates, self.confined(gis)
            if coding.rasters:
                known = coding.sampled(east, north, None, projection.crs, gis)
                place = replace(place, covariates=np.nan_to_num(coding.matrix(known, 1)))
                place = coding.with_dated(place, projection.crs, gis)
            values = self.fit.evaluate(place, times[:, None])
            return PointSeries(
                times,
                {name: column[:, 0] for name, column in values.items()},
                self.main,
                self.method.band(self.fit),
                *self.measurements.near(east[0], north[0]),
            )

    def save(self, path: Path) -> None:
        mesh = self.region.mesh
        header = {
            "shorefield": __version__,
            "method": self.method.name,
            "clock": self.clock,
            "units": self.units,
            "timezone": self.timezone,
            "unit_column": self.unit_column,
            "data": self.data,
            "grid": None if self.grid is None else asdict(self.grid),
            "crs": None if self.crs is None else asdict(self.crs),
            "projection": asdict(self.region.projection),
            "columns": asdict(self.columns),
            "covariates": [asdict(covariate) for covariate in self.covariates.members],
        }
        groups = {
            "mesh": {"nodes": mesh.nodes, "triangles": mesh.triangles.astype(np.int32)},
            "domain": self.region.domain.to_arrays(),
            "maps": {"times": self.times},
            "measurements": self.measurements.to_arrays(),
            "fit": self.fit.to_arrays(),
        }
        write_archive(path, header, groups)

    @classmethod
    def load(cls, path: Path) -> SavedModel:
        """Read a model file, or the one in a run's folder."""
        path = model_file(path)
        header, groups = read_archive(path)
        with blaming(path):
            name = header["method"]
            if name not in METHODS:
                raise InputError(
                    f"{path} holds a model of the method '{name}', which only a newer shorefield "
                    "has. Update shorefield."
                )
            mesh = _mesh(groups["mesh"])
            plane = header["projection"]
            projection = Projection(_crs(plane["crs"]), plane["description"], plane["distortion"])
            model = cls(
                METHODS[name],
                METHODS[name].load(groups["fit"], mesh),
                Region(Domain.from_arrays(groups["domain"]), projection, mesh),
                Covariates([Covariate(**covariate) for covariate in header["covariates"]]),
                Measurements(**groups["measurements"]),
                groups["maps"]["times"],
                header["clock"],
                _crs(header["crs"]),
                ColumnNames(**{**header["columns"], "time": tuple(header["columns"]["time"])}),
                header["units"],
                header["timezone"],
                header.get("unit_column"),
                header.get("data", {}),
                _grid(header.get("grid")),
                path,
            )
            model._try_out()
        return model

    def _try_out(self) -> None:
        """Use every part once, which shows whether the parts fit together."""
        seen, columns = self.measurements, self.columns
        names = [self.timezone, self.unit_column, columns.x, columns.y, columns.value]
        names += [columns.station, *([self.crs.wkt, self.crs.name] if self.crs else [])]
        texts = [self.units, *columns.time, *(c.name for c in self.covariates.members)]
        if not all(isinstance(t, str) for t in [*texts, *(n for n in names if n is not None)]):
            raise TypeError("a name that is no text")
        if self.clock not in get_args(TimeKind) or self.times.ndim != 1:
            raise ValueError("no times")
        for times in self.times, seen.times:
            label_times([times.min(), times.max()], self.clock)
        seen.near(*seen.sites[0])
        if self.main not in self.predicted_columns():
            raise KeyError(self.main)


def model_file(path: Path) -> Path:
    if path.is_dir():
        if not (path / MODEL).exists():
            restore(Destination(path))
        path = path / MODEL
    if not path.is_file():
        raise InputError(f"There is no model at {path}. Give the --out folder of an earlier run.")
    return path


def _mesh(stored: Arrays) -> Mesh:
    nodes, triangles = stored["nodes"], stored["triangles"]
    try:
        return Mesh(nodes, triangles)
    except InputError as error:  # whose advice is for those who made the mesh themselves
        raise ValueError("no mesh") from error


def _crs(stored: Mapping[str, Any] | None) -> Crs | None:
    return None if stored is None else Crs(**stored)


def _grid(stored: Mapping[str, Any] | None) -> Grid | None:
    if stored is None:
        return None
    geotransform = tuple(stored["geotransform"])
    return Grid(stored["rows"], stored["columns"], geotransform, _crs(stored["crs"]))
