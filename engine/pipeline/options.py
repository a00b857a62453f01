"""The settings that all methods share, beside those for reading."""

# `option` makes a field, not a shared default.
# ruff: noqa: RUF009

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..io.reading.options import ReadOptions
from ..options import option

Source = Any  # a path or several, `Features`, a GeoDataFrame, or an xarray object

_SHORTEST_WINDOW = 10


@dataclass(frozen=True)
class MeshOptions:
    nodes: int | None = option(
        None,
        "integer",
        "Mesh nodes",
        "About how many nodes the mesh has. More show finer detail and take longer. "
        "By default it follows the density of the data.",
    )
    barriers: Source = option(
        None, "lines", "Barriers", "Lines that nothing passes, such as dams and causeways."
    )
    bridges: Source = option(
        None,
        "lines",
        "Bridges",
        "Lines that join parts of the domain, such as bridges and ferries.",
    )


@dataclass(frozen=True)
class StudyOptions:
    mesh: Source = option(
        None, "polygons", "Mesh", "A layer made by the mesh command, to use in place of a new mesh."
    )
    covariate_rasters: tuple[str, ...] = option(
        (),
        "rasters",
        "Covariate rasters",
        "Rasters that help to explain the value, such as elevation or depth. "
        "They are sampled at the observations and at the pixels of the maps.",
    )


@dataclass(frozen=True)
class OutputOptions:
    resolution: float | None = option(
        None,
        "number",
        "Pixel size",
        "The pixel size of the maps in metres, or in the data's units with --crs none. "
        "By default rasters keep their grid, and for points it follows the mesh.",
        expert=False,
    )
    start: str | None = option(
        None, "text", "First map", "The date of the first map, such as 2020-01-31."
    )
    end: str | None = option(None, "text", "Last map", "No map is later than this date.")
    step: str | None = option(
        None,
        "text",
        "Time between maps",
        "Such as '6 hours', '10 days' or '1 month'. By default the maps have the data's dates.",
    )
    fitted: bool = option(
        False,
        "flag",
        "Table of fitted values",
        "Also write fitted.csv: each observation with its estimate, residual and outlier flag.",
    )

    def __post_init__(self) -> None:
        if self.resolution is not None and self.resolution <= 0:
            raise InputError(f"--resolution must be more than 0, not {self.resolution:g}.")


@dataclass(frozen=True)
class WindowOptions:
    window: int | None = option(
        None,
        "integer",
        "Dates in a window",
        "Fit the series in overlapping windows of about so many dates. "
        "By default, only a long or large series is cut into windows.",
    )
    scheduler: Any = option(
        None,
        "address",
        "Dask scheduler",
        "The address of a Dask scheduler, whose workers then fit the windows.",
    )

    def __post_init__(self) -> None:
        if self.window is not None and self.window < _SHORTEST_WINDOW:
            raise InputError(f"--window must be {_SHORTEST_WINDOW} or more, not {self.window}.")


STUDY_OPTIONS: tuple[type[Any], ...] = (ReadOptions, StudyOptions, MeshOptions)
