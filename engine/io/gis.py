"""What the engine needs from a GIS library.

The command line has fiona, rasterio, pyproj and netCDF4; QGIS has `osgeo` and must not load those.
Each supplies one thin `Gis`, which reports raw facts. The rules of their meaning are the engine's.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, Floats, Geometry
from ..errors import InputError
from ..geometry.crs import Crs, Projector
from ..geometry.grid import Grid


@dataclass(frozen=True)
class Features:
    """A vector layer in memory: from a file, a QGIS layer or a GeoDataFrame."""

    name: str  # for messages
    geometries: Sequence[Geometry | None]
    columns: Mapping[str, Sequence[Any]]  # None, str, int, float, date or datetime cells
    crs: Crs | None
    layers: Sequence[str] = ()  # all those with geometries in the file, unless one was named


@dataclass(frozen=True)
class Band:
    description: str
    tags: Mapping[str, str]
    dtype: str
    nodata: float | None
    scale: float
    offset: float
    units: str = ""


@dataclass(frozen=True)
class LayerSettings:
    """What the user has set on a raster layer, which counts for more than what its file says."""

    crs: str = ""  # WKT
    dates: Sequence[str] = ()  # one for each band
    nodata: Sequence[tuple[float, float]] = ()  # closed ranges


@dataclass(frozen=True, eq=False)
class NetcdfVariable:
    dimensions: tuple[str, ...]  # of a text, without that of its characters
    shape: tuple[int, ...]
    dtype: str  # NumPy's name for it, or "str"
    tags: Mapping[str, str]
    read: Callable[[Sequence[slice]], Array]  # as stored, by one span for each dimension

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dimensions, self.shape))


@dataclass(frozen=True)
class Netcdf:
    """What is known of a NetCDF file once it is closed again."""

    name: str
    variables: Mapping[str, NetcdfVariable]  # those in groups as group/name
    tags: Mapping[str, str]


def as_tags(attributes: Mapping[Any, Any]) -> dict[str, str]:
    """Attributes as text, with commas between their elements."""
    return {
        str(key): ",".join(
            map(
                str, np.ravel(np.array(value, object if isinstance(value, list) else None)).tolist()
            )
        )
        for key, value in attributes.items()
    }


def unreadable(source: object, kind: str) -> InputError:
    """A library's own words would only puzzle the user."""
    if ".zarr" in str(source).lower():
        return InputError(
            f"{source} is damaged, or a kind of Zarr that this GDAL does not read. Open it with "
            "xarray, and pass that object or save it as NetCDF."
        )
    return InputError(
        f"{source} cannot be read as {kind}. Check that it is whole, and that it opens in QGIS."
    )


class RasterFile(Protocol):
    """An open raster, as GDAL sees it."""

    @property
    def grid(self) -> Grid: ...

    @property
    def bands(self) -> Sequence[Band]: ...

    @property
    def tags(self) -> Mapping[str, str]: ...

    @property
    def subdatasets(self) -> Sequence[str]: ...

    @property
    def overview_file(self) -> str:
        """What the metadata name as such, and GDAL opens unasked. Usually it is empty."""

    def read(self, band: int | Sequence[int]) -> Array:
        """The stored values of a band, counted from 0: unscaled, with nodata as it is.

        Several bands of one data type give a stack, which is far quicker than one by one.
        Where the file has a mask or an alpha band, this is a masked array.
        """


class Gis(Projector, Protocol):
    """Files that cannot be read raise `InputError`; those that cannot be written, `OSError`."""

    def read_features(self, path: Path) -> Features:
        """Read the first layer, or the one that a path such as `a.gpkg|layername=b` names."""

    def write_features(self, path: Path, features: Features) -> None:
        """Write a GeoPackage of one layer."""

    def open_raster(
        self, source: str, driver: str | None = None
    ) -> AbstractContextManager[RasterFile]:
        """With that one of GDAL's drivers, or with whichever takes the source."""

    def layer_settings(self, source: str) -> LayerSettings: ...

    def read_netcdf(self, path: Path) -> Netcdf:
        """GDAL's rasters lack a file's single times, its texts and the order of its dimensions.

        It may read a Zarr store too.
        """

    def create_raster(
        self, path: Path, grid: Grid, descriptions: Sequence[str], dtype: DTypeLike, units: str = ""
    ) -> AbstractContextManager[Callable[[int, Floats], None]]:
        """Start a GeoTIFF with NaN as nodata, and give a function that writes from a band on."""


def geotiff_layout(grid: Grid) -> dict[str, str]:
    """GDAL's creation options: deflate, which every reader has, on all cores."""
    return {
        "INTERLEAVE": "BAND",
        "BLOCKYSIZE": str(min(grid.rows, max(1, 65_536 // grid.columns))),
        "COMPRESS": "DEFLATE",
        "ZLEVEL": "1",
        "PREDICTOR": "3",
        "NUM_THREADS": "ALL_CPUS",
        "BIGTIFF": "IF_SAFER",
    }
