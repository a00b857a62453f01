"""What the engine needs from a GIS library.

The command line has fiona, rasterio and pyproj; QGIS has `osgeo` and must not load those. Each
supplies one thin `Gis`, which reports raw facts. The rules about their meaning live in the engine.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from numpy.typing import DTypeLike, NDArray

from ..arrays import Floats, Geometry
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

    def read(self, band: int | Sequence[int]) -> NDArray[Any]:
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

    def open_raster(self, source: str) -> AbstractContextManager[RasterFile]: ...

    def create_raster(
        self, path: Path, grid: Grid, descriptions: Sequence[str], dtype: DTypeLike
    ) -> AbstractContextManager[Callable[[int, Floats], None]]:
        """Start a GeoTIFF with NaN as nodata, and give a function that writes one band."""
