"""A fit with all that it takes to use it again: the content of model.npz."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ..arrays import Floats
from ..errors import InputError
from ..geometry.crs import Crs
from ..geometry.domain import Domain
from ..geometry.mesh import Mesh
from ..geometry.projection import Projection
from ..io.datasets import ColumnNames, TimeKind
from ..io.gis import Gis
from ..io.writing.archive import damaged, read_archive, write_archive
from ..io.writing.staging import Destination, restore
from ..methods.fit import Fit
from ..places import Places
from .covariates import Covariate, Covariates, sampled
from .measurements import Measurements
from .method import Method
from .methods import METHODS
from .region import Region
from .study import Study

MODEL = "model.npz"


@dataclass(frozen=True, eq=False)
class Series:
    """The maps at one place, through time, and what was measured nearby."""

    times: Floats
    columns: Mapping[str, Floats]  # as `predict` appends them
    main: str  # the column to draw as a line
    band: tuple[str, str] | None  # the columns to shade between
    observed_times: Floats
    observed_values: Floats
    observed_distances: Floats  # in metres, or the data's Cartesian units


@dataclass(frozen=True, eq=False)
class Model:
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

    @classmethod
    def of(
        cls, method: Method[Any], fit: Fit, study: Study, times: Floats, timezone: str | None
    ) -> Model:
        return cls(
            method,
            fit,
            study.region,
            study.covariates,
            Measurements.of(study.series, study.data.layout.sites),
            times,
            study.clock,
            study.crs,
            study.columns,
            study.source.units,
            timezone,
            study.units.heading if study.units else None,
        )

    @property
    def main(self) -> str:
        return self.method.layers(self.fit)[0].column

    def predicted_columns(self) -> list[str]:
        somewhere = self.region.places(*self.measurements.sites[:1].T)
        return list(self.fit.evaluate(somewhere, self.times[:1]))

    def series(
        self, x: float, y: float, crs: Crs | None, gis: Gis, times: Floats | None = None
    ) -> Series | None:
        """What the maps show at a point that is given in `crs`; None outside the domain."""
        times = self.times if times is None else times
        projection = self.region.projection
        east, north = projection.from_crs(crs, gis)(np.array([x]), np.array([y]))
        location = self.region.locate(east, north)
        if not location.found[0]:
            return None
        known = sampled(self.covariates.rasters, east, north, projection.crs, gis)
        covariates = np.nan_to_num(self.covariates.matrix(known, 1)) if known else None
        values = self.fit.evaluate(Places(east, north, location, covariates), times[:, None])
        return Series(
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
    def load(cls, path: Path) -> Model:
        """Read a model file, or the one in a run's folder."""
        path = model_file(path)
        header, groups = read_archive(path)
        try:
            name = header["method"]
            if name not in METHODS:
                raise InputError(
                    f"{path} holds a model of the method '{name}', which only a newer shorefield "
                    "has. Update shorefield."
                )
            mesh = Mesh(groups["mesh"]["nodes"], groups["mesh"]["triangles"])
            plane = header["projection"]
            projection = Projection(_crs(plane["crs"]), plane["description"], plane["distortion"])
            return cls(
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
            )
        except InputError:
            raise
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise damaged(path) from error


def model_file(path: Path) -> Path:
    if path.is_dir():
        if not (path / MODEL).exists():
            restore(Destination(path))
        path = path / MODEL
    if not path.is_file():
        raise InputError(f"There is no model at {path}. Give the --out folder of an earlier run.")
    return path


def _crs(stored: Mapping[str, Any] | None) -> Crs | None:
    return None if stored is None else Crs(**stored)
