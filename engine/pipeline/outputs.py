"""The files of a run, while they are written and once they are in place."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ..errors import InputError
from ..feedback import RunLog
from ..io.datasets import TimeKind
from ..io.gis import Features, Gis
from ..io.writing.cube import Cube, is_rotated
from ..io.writing.netcdf import Variable
from ..io.writing.staging import SUMMARY, Stage
from ..io.writing.text import Column, plain, to_json, write_table
from ..options import Settings
from .prepared import PreparedData
from .screening import as_stated
from .statistics import BandStatistics

_RECORDED = "name", "title", "role", "units"


@dataclass(frozen=True)
class OutputFile:
    """`role` tells a front end how to show the file.

    Rasters are a "value" in the data's units, an "uncertainty", a "component" that diverges from
    zero, a "probability", a "count", or a "veil" to lay over the next raster. The rest are "mesh",
    "cube", "table", "model", "summary" and "report".
    """

    name: str  # as in an output folder, such as estimate.tif
    path: Path
    title: str
    role: str
    times: tuple[float, ...] = ()  # of the bands; empty if they are no times
    value_range: tuple[float, float] | None = None  # holds at least 96% of each band's values
    units: str = ""
    labels: tuple[str, ...] = field(default=(), repr=False)  # of the bands
    statistics: tuple[BandStatistics | None, ...] = field(default=(), repr=False)  # of the bands
    # Where the bands are phases, such as the months of a year: that of each of the run's maps.
    recurring: tuple[int, ...] = field(default=(), repr=False)


@dataclass(frozen=True)
class Result:
    """What a run has written. `result["model.npz"]` is the path of that file."""

    files: Sequence[OutputFile]  # the main one first
    clock: TimeKind
    summary: dict[str, Any] = field(repr=False)

    def __getitem__(self, name: str) -> Path:
        return {file.name: file.path for file in self.files}[name]

    def cube(self, gis: Gis, chosen: Sequence[OutputFile] = ()) -> Cube:
        """Of the `chosen` rasters, or of all that share the main one's grid and dates."""
        rasters = chosen or [file for file in self.files if file.name.endswith(".tif")]
        if not rasters:
            raise InputError("This result has no maps. See its `files`.")
        grid, axes, variables, paths = None, dict[str, Any](), {}, {}
        for file in rasters:
            with gis.open_raster(str(file.path)) as raster:
                own, kind = raster.grid, np.dtype(raster.bands[0].dtype).char
            grid, axis = grid or own, self._band_axis(file)
            if own != grid or any(not np.array_equal(axes.get(a, v), v) for a, v in axis.items()):
                if chosen:
                    raise InputError(f"{file.name} has other pixels or dates. Ask for it alone.")
                continue
            axes |= axis
            units = file.units or "1" * (file.role in ("probability", "count"))
            tags = {"long_name": file.title, **({"units": units} if units else {})}
            tags |= {"grid_mapping": "crs"} if grid.crs else {}
            tags |= {"coordinates": "yc xc"} if is_rotated(grid) else {}
            name = file.name.removesuffix(".tif")
            variables[name], paths[name] = Variable(kind, (*axis, "y", "x"), tags), file.path
        data = self.summary.get("data", {})
        about = {
            "Conventions": "CF-1.8",
            "title": f"Maps of {data.get('variable') or data.get('name', 'values')}",
            "source": f"shorefield {self.summary['shorefield']}",
            "history": f"shorefield {self.summary['method']} {data.get('name', '')}".strip(),
        }
        return Cube(grid or own, self.clock, axes, variables, paths, about, gis)

    def _band_axis(self, file: OutputFile) -> dict[str, Any]:
        if file.times:
            return {"time": np.array(file.times)}
        in_unit = self.summary["method"] == "fpca" and file.name != "estimate.tif"
        return {"phase" if in_unit else "band": np.array(file.labels)} if file.labels[1:] else {}


class Outputs:
    """Writes files into the staging folder, and lists them under their final paths."""

    def __init__(self, stage: Stage, log: RunLog) -> None:
        self._stage, self.log = stage, log
        self.summary: dict[str, Any] = {"shorefield": __version__}
        self._files: dict[str, OutputFile] = {}

    @property
    def files(self) -> list[OutputFile]:
        """Rasters of values share one range, so that their colours can be compared."""
        files = list(self._files.values())
        ends = [end for file in files if file.role == "value" for end in file.value_range or ()]
        shared = (min(ends), max(ends)) if ends else None
        return [replace(f, value_range=shared) if f.role == "value" else f for f in files]

    def add(self, name: str, title: str, role: str, times: Iterable[float] = ()) -> Path:
        """List a file, and give the path at which to write it. The first is the main one."""
        staged, path = self._stage.add(name)
        self._files[name] = OutputFile(name, path, title, role, tuple(map(float, times)))
        return staged

    def staged(self, name: str) -> Path:
        """Where a file lies until the run ends."""
        return self._stage.scratch / name

    def table(self, name: str, title: str, columns: Iterable[Column]) -> None:
        write_table(self.add(name, title, "table"), columns)

    def describe_inputs(self, command: str, prepared: PreparedData, settings: Settings) -> None:
        self.describe(command, as_stated(prepared).describe(), settings)

    def describe(self, command: str, data: Mapping[str, Any], settings: Settings) -> None:
        given = {name: _label(value) for name, value in settings.given.items()}
        self.summary |= {"method": command, "data": dict(data), "options": given}

    def write_cube(self, clock: TimeKind, gis: Gis) -> None:
        """Copy the rasters so far into maps.nc."""
        staged = [replace(file, path=self.staged(file.name)) for file in self.files]
        cube = Result(staged, clock, self.summary).cube(gis)
        cube.write_netcdf(self.add("maps.nc", "The maps as NetCDF", "cube"))

    def close(self, clock: TimeKind) -> Result:
        """Write the summary, which is the last file of every run."""
        path, log = self.add(SUMMARY, "Summary", "summary"), self.log
        self.summary |= {"notes": log.notes, "warnings": log.warnings, "seconds": log.seconds}
        facts = [{key: getattr(file, key) for key in _RECORDED} for file in self.files]
        names = [file.path.name for file in self.files]
        self.summary |= {"clock": clock, "files": names, "outputs": facts}
        whole = plain({**self.summary, "fingerprints": self._stage.fingerprints()})
        path.write_text(to_json(whole), encoding="utf-8")
        return Result(self.files, clock, whole)

    def note_recurring(self, name: str, bands: Iterable[int]) -> None:
        self._files[name] = replace(self._files[name], recurring=tuple(map(int, bands)))

    def note_bands(
        self,
        name: str,
        labels: Sequence[str],
        statistics: Sequence[BandStatistics | None],
        units: str,
    ) -> None:
        """Record what a raster holds, once it is written."""
        known = [band for band in statistics if band is not None]
        ends = (min(b.low for b in known), max(b.high for b in known)) if known else None
        self._files[name] = replace(
            self._files[name],
            value_range=ends,
            units=units,
            labels=tuple(labels),
            statistics=tuple(statistics),
        )


def _label(value: Any) -> Any:
    """An option as the summary records it: a layer by its name."""
    if isinstance(value, Features):
        return value.name
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    value = plain(value)
    return value if isinstance(value, (str, int, float, list)) else type(value).__name__
