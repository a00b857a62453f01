"""A finished run, as scripts use it."""

from __future__ import annotations

import csv
import json
import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import __version__
from ..arrays import Floats
from ..errors import InputError, MissingLibrary, optional_library
from ..io.datasets import TimeKind
from ..io.dates import label_times, parse_time
from ..io.headless_gis import HeadlessGis
from ..io.writing.staging import SUMMARY, Destination, restore, staged_results
from ..io.writing.text import to_json
from ..observations import as_times, to_datetime64
from .model import MODEL, PointSeries, SavedModel
from .options import Source
from .outputs import OutputFile, Result
from .prediction import predict_rows

_ROLES = {".tif": "value", ".nc": "mesh", ".csv": "table", ".npz": "model"}
_ROLES |= {".json": "summary", ".html": "report"}
_COLOURS = {"uncertainty": "YlOrBr", "component": "RdBu_r", "probability": "magma_r"}
_GIS = HeadlessGis()
_NAMES = (
    "station",
    "region",
    "period",
    "unit",
    "method",
)  # columns of text, though it may look like numbers


class Run(Result):
    """The maps, the model and the facts of a run. `run["model.npz"]` is the path of that file.

    Tables are DataFrames where pandas is installed, and otherwise dicts of arrays.
    """

    def __repr__(self) -> str:
        lines = [f"<Run of {self.summary['method']} in {self.files[0].path.parent}>"]
        if data := self.summary.get("data"):
            text = "  data:  {values:,} values at {sites:,} places on {dates:,} dates, from {name}"
            lines.append(text.format(**data))
        if maps := self.summary.get("maps"):
            lines.append(
                f"  maps:  {len(maps['dates']):,} of {maps['columns']} × {maps['rows']} pixels"
            )
        if (error := self.summary.get("validation", {}).get("rmse")) is not None:
            lines.append(f"  error: {error:.3g} (RMSE on withheld values)")
        return "\n".join([*lines, f"  files: {', '.join(file.name for file in self.files)}"])

    def to_xarray(self, *names: str) -> Any:
        """The maps as an `xarray.Dataset` by time, y and x, with their CRS and units.

        `names` are those of rasters, such as "estimate". By default they are all that share the
        grid and the dates of the main one. A large run is read only as its values are asked for.
        """
        optional_library("xarray", "to_xarray")
        from ..io.writing.xarray import to_dataset

        return to_dataset(self.cube(_GIS, [self._named(name, ".tif") for name in names]), self)

    def table(self, name: str) -> Any:
        """One of the run's tables: "fitted", "means", "scores", "validation" or "regions"."""
        path = self._named(name, ".csv").path
        with path.open(encoding="utf-8", newline="") as file:
            header, *rows = csv.reader(file)
        columns: dict[str, Any] = {h: np.array([r[k] for r in rows]) for k, h in enumerate(header)}
        for heading, cells in columns.items():
            if heading == "time" and self.clock == "date":
                columns[heading] = to_datetime64(as_times("time", cells))
            elif heading not in _NAMES:
                with suppress(ValueError):
                    columns[heading] = np.where(cells == "", "nan", cells).astype(float)
        return _table(columns)

    def predict(self, points: Source, **options: Any) -> Any:
        """A table of the model's columns at every row of `points`, as `shorefield.predict` has."""
        table = _table(predict_rows(self._model, points, options, _GIS)[1])
        if hasattr(points, "iloc") and len(points) == len(table):
            table.index = points.index
        return table

    def series(self, x: float, y: float) -> Any:
        """A table of the estimate and its intervals through time, at a place in the data's CRS."""
        series = self._series(x, y)
        return _table({"time": self._on_axis(series.times), **series.columns})

    def plot(
        self,
        time: ArrayLike | None = None,
        *,
        at: tuple[float, float] | None = None,
        name: str | None = None,
        ax: Any = None,
        **style: Any,
    ) -> Any:
        """Draw a map or a series, and return the matplotlib axes.

        Parameters
        ----------
        time
            The map nearest to this date is drawn, under its own date. By default, the first.
        at
            x and y in the data's CRS: draw the series there, with the nearest observations.
        name
            The raster, such as "std_error". By default, the main one.
        ax
            The axes to draw into. By default, those of a new figure.
        style
            Keywords of `pcolormesh` for a map, or of `plot` for a series.
        """
        if at is not None and time is not None:
            raise InputError("Give a time for a map, or a place for a series, but not both.")
        pyplot = optional_library("matplotlib.pyplot", "plot")
        if at is None:
            return self._plot_map(time, name, ax or pyplot.subplots()[1], style)
        return self._plot_series(self._series(*at), name, ax or pyplot.subplots()[1], style)

    def save(self, out: str | os.PathLike[str]) -> Run:
        """Copy all files into the folder `out`, and return the result that lies there."""
        files = [replace(file, path=Path(out) / file.name) for file in self.files]
        with staged_results(Destination(Path(out)), ()) as stage:
            for file in self.files:
                shutil.copyfile(file.path, stage.add(file.name)[0])
            listed = {"files": [file.name for file in files], "fingerprints": stage.fingerprints()}
            summary = {"shorefield": __version__, **self.summary, **listed}
            stage.add(SUMMARY)[0].write_text(to_json(summary), encoding="utf-8")
        return replace(self, files=files, summary=summary)

    @classmethod
    def load(cls, path: Path) -> Run:
        """The run in a folder, or the one that a file belongs to."""
        summary_file = _summary_of(path)
        if not summary_file.is_file():
            model = SavedModel.load(path)  # which may have been shared without its maps
            file = OutputFile(MODEL, path / MODEL if path.is_dir() else path, "Model", "model")
            return cls([file], model.clock, {"method": model.method.name, **model.fit.summary()})
        try:
            summary = json.loads(summary_file.read_text(encoding="utf-8"))
            if not path.is_dir() and path.name not in summary["files"]:
                raise InputError(f"{path} is no file of the run in its folder.")
            clock = summary.get("clock") or _clock_of(summary["data"]["first_date"])
            files = [_with_bands(f, summary, clock) for f in _listed_files(summary, summary_file)]
        except (KeyError, IndexError, TypeError, json.JSONDecodeError, UnicodeError) as error:
            raise InputError(f"{summary_file} is damaged, or is no summary of a run.") from error
        return cls(files, clock, summary)

    @cached_property
    def _model(self) -> SavedModel:
        return SavedModel.load(self._named("model", ".npz").path)

    def _named(self, name: str, suffix: str) -> OutputFile:
        files = {f.name.removesuffix(suffix): f for f in self.files if f.name.endswith(suffix)}
        if name.removesuffix(suffix) not in files:
            advice = " Run with fitted=True." * (name == "fitted")
            listed = ", ".join(files) or "none"
            raise InputError(f"The result has no {name}{suffix}. It has: {listed}.{advice}")
        return files[name.removesuffix(suffix)]

    def _series(self, x: float, y: float) -> PointSeries:
        series = self._model.series(x, y, self._model.crs, _GIS)
        if series is None:
            crs = f" Give them in {self._model.crs.name}." if self._model.crs else ""
            raise InputError(f"x = {x:g} and y = {y:g} lie outside the domain.{crs}")
        return series

    def _on_axis(self, times: Floats) -> Any:
        return to_datetime64(times) if self.clock == "date" else times

    def _plot_map(self, time: Any, name: str | None, ax: Any, style: Mapping[str, Any]) -> Any:
        file = self._named(name or self.files[0].name, ".tif")
        cube = self.cube(_GIS, [file])
        [name], band, label = cube.variables, 0, ""
        if "time" in cube.axes:
            times = cube.axes["time"]
            band = 0 if time is None else _nearest(times, time, self.clock)
            label = label_times(times, self.clock)[band]
        elif cube.axes:
            [labels] = cube.axes.values()
            if time is not None and time not in labels:
                raise InputError(f"The maps of {name} are: {', '.join(labels)}. Give one of those.")
            band = 0 if time is None else list(labels).index(time)
            label = labels[band]
        grid = cube.grid
        x, y = grid.coordinates(*np.indices((grid.rows + 1, grid.columns + 1)))
        style = {"cmap": _COLOURS.get(file.role, "viridis"), **style}
        pixels = ax.pcolormesh(x, y, cube.read(name, [band])[0], **style)
        ax.locator_params(nbins=4)
        geographic = grid.crs is not None and grid.crs.geographic
        ax.set_aspect(1 / np.cos(np.radians(y.mean())) if geographic else 1)
        ax.set_title(_literal(f"{file.title}  {label}".strip()))
        ax.figure.colorbar(pixels, ax=ax).set_label(_literal(file.units))
        return ax

    def _plot_series(
        self, series: PointSeries, name: str | None, ax: Any, style: Mapping[str, Any]
    ) -> Any:
        name, times = name or series.main, self._on_axis(series.times)
        if name not in series.columns:
            raise InputError(f"A series has no {name}. It has: {', '.join(series.columns)}.")
        [line] = ax.plot(times, series.columns[name], **{"label": name, **style})
        if name == series.main:
            if series.band is not None:
                low, high = (series.columns[end] for end in series.band)
                label = " to ".join(series.band)
                ax.fill_between(times, low, high, color=line.get_color(), alpha=0.2, label=label)
            observed = self._on_axis(series.observed_times), series.observed_values
            ax.plot(*observed, ".", markersize=4, label="nearest observations")
        ax.set_ylabel(_literal(self._model.units))
        if self.clock == "date":
            dates = optional_library("matplotlib.dates", "plot")
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
        ax.legend()
        return ax


def _literal(text: str) -> str:
    """matplotlib reads text between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def _nearest(times: Floats, time: Any, clock: TimeKind) -> int:
    wanted = parse_time(time, clock) if isinstance(time, str) else float(as_times("time", time))
    if not np.abs(times - wanted).min() <= np.diff(times).max(initial=0):
        first, last = label_times(times[[0, -1]], clock)
        raise InputError(f"There is no map near {time}. The maps run from {first} to {last}.")
    return int(np.abs(times - wanted).argmin())


def _table(columns: dict[str, Any]) -> Any:
    try:
        return optional_library("pandas", "A DataFrame").DataFrame(columns)
    except MissingLibrary:
        return columns


def _summary_of(path: Path) -> Path:
    """Processing names a run's files after its main one: lake.tif has lake_summary.json."""
    if path.is_dir():
        if not (path / SUMMARY).exists():
            restore(Destination(path))
        return path / SUMMARY
    if path.name.endswith((SUMMARY, MODEL)):
        return path.with_name(path.name.removesuffix(MODEL).removesuffix(SUMMARY) + SUMMARY)
    beside = Destination(path.parent, path.name).path(SUMMARY)
    in_folder = path.is_file() and path.suffix == ".tif" and not beside.exists()
    return path.with_name(SUMMARY) if in_folder else beside


def _listed_files(summary: Mapping[str, Any], path: Path) -> list[OutputFile]:
    """Those that still exist. The summaries of version 0.1 list only their names."""
    paths = [path.with_name(Path(name).name) for name in summary["files"]]
    facts = summary.get("outputs")
    if facts is None:
        prefix = path.name.removesuffix(SUMMARY)
        names, layers = [file.name.removeprefix(prefix) for file in paths], {}
        if MODEL in names and paths[names.index(MODEL)].is_file():
            model = SavedModel.load(paths[names.index(MODEL)])
            layers = {f"{x.column}.tif": {"title": x.title, "role": x.role} for x in model.layers}
        names[0] = "validation.csv" if "ranking" in summary else next(iter(layers), names[0])
        facts = [{"name": name, **layers.get(name, {})} for name in names]
    files = []
    for fact, file in zip(facts, paths):
        title, role = Path(fact["name"]).stem, _ROLES.get(file.suffix, "value")
        of_values = file.suffix == ".tif" and title not in ("exceedance", "dates_above")
        units = fact.get("units", summary.get("data", {}).get("units", "") * of_values)
        title, role = fact.get("title", title), fact.get("role", role)
        files.append(OutputFile(fact["name"], file, title, role, units=units))
    return [file for file in files if file.path.is_file()]


def _clock_of(first_date: str) -> TimeKind:
    with suppress(ValueError):
        float(first_date)
        return "number"
    return "date" if first_date else "none"


def _with_bands(file: OutputFile, summary: Mapping[str, Any], clock: TimeKind) -> OutputFile:
    if not file.name.endswith(".tif"):
        return file
    with _GIS.open_raster(str(file.path)) as raster:
        labels = [band.description for band in raster.bands]
    dated = file.name == "filled.tif" or labels == summary.get("maps", {}).get("dates")
    times = [parse_time(label, clock) for label in labels] if dated and clock != "none" else []
    return replace(file, labels=tuple(labels), times=tuple(times))
