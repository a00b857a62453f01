"""The settings that methods share, beside those for reading, and the limits of a run."""

# `option` makes a field, not a shared default.
# ruff: noqa: RUF009

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..io.reading.options import ReadOptions
from ..options import option

# Above these sizes a run is refused before it starts. docs/commands.md lists them.
MAX_PIXELS = 25_000_000  # in one map
MAX_MAPS = 65_535  # the bands that a GeoTIFF can hold
MAX_CELLS = 4_000_000_000  # pixels × maps
MAX_NODE_VALUES = 1_000_000_000  # nodes × maps: the 4 GB of a variable in mesh.nc
MAX_BYTES = 16_000_000_000  # that a fit is expected to need
MAX_VALUES = 60_000_000  # observations held at once; `smooth` streams rasters, and takes more
Source = Any  # a path or several, `Features`, a GeoDataFrame, or an xarray object

_SHORTEST_WINDOW = 10


@dataclass(frozen=True)
class MeshOptions:
    topic = "Mesh and domain"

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
class DataOptions:
    topic = MeshOptions.topic

    mesh: Source = option(
        None, "polygons", "Mesh", "A layer made by the mesh command, to use in place of a new mesh."
    )
    covariate_rasters: tuple[str, ...] = option(
        (),
        "rasters",
        "Covariate rasters",
        "Rasters that help to explain the value, such as elevation or depth. "
        "They are sampled at the observations and at the pixels of the maps. One may be a series "
        "of dates, such as a satellite product or a weather model, in a file or a folder.",
    )


@dataclass(frozen=True)
class OutputOptions:
    topic = "Dates and files"

    units: str | None = option(
        None,
        "text",
        "Unit of the values",
        "Such as °C or µg/m³, where the data state none. It labels maps, charts and files, and "
        "converts nothing.",
        expert=False,
    )
    resolution: float | None = option(
        None,
        "length",
        "Pixel size",
        "Such as 500 m or 1 km. A plain number is metres, or the data's units with --crs none. "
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
    format: str = option(
        "geotiff",
        "choice",
        "Format",
        "'netcdf' also writes the maps into maps.nc, a grid by the CF conventions.",
        choices=("geotiff", "netcdf"),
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
    topic = "Long series"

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


DATA_OPTIONS: tuple[type[Any], ...] = (ReadOptions, DataOptions, MeshOptions)


@dataclass(frozen=True)
class PhysicsOptions:
    topic = "Currents and mixing"

    anisotropy: tuple[str, ...] = option(
        (),
        "texts",
        "Anisotropy",
        "A direction in degrees clockwise from north, and how many times as far patterns reach "
        "along it as across it, such as 45,3. 'estimate' finds both from the data.",
    )
    current_east: Source = option(
        None,
        "number|raster",
        "Current toward east",
        "The eastward part of a steady current or wind, in m/s.",
    )
    current_north: Source = option(
        None,
        "number|raster",
        "Current toward north",
        "The northward part of a steady current or wind, in m/s.",
    )
    diffusivity: Source = option(
        None,
        "number|raster",
        "Diffusivity",
        "How fast the water or the air mixes, in m²/s. Patterns reach further where it is high.",
    )
    decay: Source = option(
        None,
        "number|raster",
        "Decay",
        "The rate at which the value fades, per day. It needs a diffusivity.",
    )
    source: Source = option(
        None,
        "number|raster",
        "Source",
        "What is added to the value, per day. It needs a diffusivity.",
    )
    boundaries: Source = option(
        None,
        "lines",
        "Boundary conditions",
        "Lines along the outline. Each has a field 'value', which the maps take there, or 'flux', "
        "which flows in there, in the value's units times m/s.",
    )


@dataclass(frozen=True)
class SpanOptions:
    """Values and results that span more than a point and a moment."""

    topic = "Cycles and regions"

    cycle: str = option(
        "none",
        "choice",
        "Cycle",
        "Map one typical year or day, from all the years or days of the data.",
        choices=("none", "year", "day"),
    )
    totals: str = option(
        "none",
        "choice",
        "Values are totals over",
        "Values of polygons are means, unless they are totals over their area, over their period, "
        "or both. The maps then show them per km², per day, or both.",
        choices=("none", "area", "time", "both"),
    )
    regions: Source = option(
        None,
        "polygons",
        "Regions",
        "Also write means.csv: the mean over each of these polygons on each date, with its "
        "standard error.",
    )
