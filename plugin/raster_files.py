"""Rasters through GDAL. Pixels travel as bytes, since `gdal_array` breaks when NumPy is updated."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from osgeo import gdal

from ..engine.arrays import Floats
from ..engine.errors import InputError
from ..engine.feedback import raise_if_cancelled
from ..engine.geometry.grid import Grid
from ..engine.io.gis import Band
from .projector import parse_crs, quietly


@dataclass(frozen=True)
class LayerSettings:
    """What the user has set on a raster layer, which counts for more than what its file says."""

    crs: str = ""  # WKT
    dates: Sequence[str] = ()  # one for each band
    nodata: Sequence[tuple[float, float]] = ()  # closed ranges


class GdalRaster:
    def __init__(self, source: str, settings: LayerSettings) -> None:
        self._source, self._settings = source, settings
        try:
            with quietly():
                self._dataset = gdal.OpenEx(source, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR)
                _require(self._dataset is not None)
        except RuntimeError as error:
            raise InputError(
                f"{source} cannot be read as a raster ({error}). Check that it opens in QGIS."
            ) from error

    def close(self) -> None:
        self._dataset = None

    @cached_property
    def grid(self) -> Grid:
        dataset = self._dataset
        wkt = self._settings.crs or dataset.GetProjection()
        crs = parse_crs(wkt) if wkt else None
        return Grid(dataset.RasterYSize, dataset.RasterXSize, dataset.GetGeoTransform(), crs)

    @cached_property
    def bands(self) -> list[Band]:
        dates = self._settings.dates
        bands = map(self._dataset.GetRasterBand, range(1, self._dataset.RasterCount + 1))
        return [
            Band(
                dates[index] if dates else band.GetDescription(),
                band.GetMetadata(),
                _dtype(band),
                band.GetNoDataValue(),
                1.0 if band.GetScale() is None else band.GetScale(),
                band.GetOffset() or 0.0,
                band.GetUnitType(),
            )
            for index, band in enumerate(bands)
        ]

    @property
    def tags(self) -> dict[str, str]:
        return dict(self._dataset.GetMetadata())

    @property
    def subdatasets(self) -> list[str]:
        return [source for source, _ in self._dataset.GetSubDatasets()]

    def read(self, band: int | Sequence[int]) -> NDArray[Any]:
        numbers = np.add(np.ravel(band), 1).tolist()
        first = self._dataset.GetRasterBand(numbers[0])
        shape = self._dataset.RasterYSize, self._dataset.RasterXSize
        dtype = _dtype(first)
        stored = gdal.GDT_CFloat64 if dtype == "complex128" else first.DataType
        try:
            with quietly():
                pixels = self._dataset.ReadRaster(band_list=numbers, buf_type=stored)
                masked = first.GetMaskFlags() & gdal.GMF_PER_DATASET
                valid = first.GetMaskBand().ReadRaster(buf_type=gdal.GDT_Byte) if masked else b""
                _require(pixels is not None and valid is not None)
        except RuntimeError as error:
            raise InputError(f"{self._source} is damaged. Fetch or export it again.") from error
        values = np.frombuffer(pixels, dtype).reshape(np.shape(band) + shape)
        if not masked and not self._settings.nodata:
            return values
        missing = np.zeros(values.shape, dtype=bool)
        if masked:
            missing |= np.frombuffer(valid, np.uint8).reshape(shape) == 0
        for low, high in self._settings.nodata:
            missing |= (values >= low) & (values <= high)
        return np.ma.MaskedArray(values, missing)


@contextmanager
def create_raster(
    path: Path, grid: Grid, descriptions: Sequence[str], dtype: DTypeLike
) -> Iterator[Callable[[int, Floats], None]]:
    strip = min(grid.rows, max(1, 65_536 // grid.columns))
    layout = f"INTERLEAVE=BAND BLOCKYSIZE={strip} COMPRESS=DEFLATE ZLEVEL=1 PREDICTOR=3"
    stored = gdal.GetDataTypeByName(np.dtype(dtype).name)
    dataset: Any = None

    def write(band: int, values: Floats) -> None:
        pixels = np.asarray(values, dtype).tobytes()
        with _writing(path):
            dataset.GetRasterBand(band + 1).WriteRaster(0, 0, grid.columns, grid.rows, pixels)
            dataset.GetRasterBand(band + 1).FlushCache()  # or the cache that QGIS draws from fills

    try:
        with _writing(path):
            size = grid.columns, grid.rows, len(descriptions)
            options = [*layout.split(), "BIGTIFF=IF_SAFER", "SPARSE_OK=TRUE"]  # quick to cancel
            dataset = gdal.GetDriverByName("GTiff").Create(str(path), *size, stored, options)
            _require(dataset is not None)
            dataset.SetGeoTransform(grid.geotransform)
            if grid.crs is not None:
                dataset.SetProjection(grid.crs.wkt)
            for number, description in enumerate(descriptions, 1):
                dataset.GetRasterBand(number).SetDescription(description)
                dataset.GetRasterBand(number).SetNoDataValue(np.nan)
        yield write
        raise_if_cancelled()
        with _writing(path):
            dataset.FlushCache()
            dataset = None
    finally:
        with quietly():
            dataset = None


def _dtype(band: Any) -> str:
    if gdal.DataTypeIsComplex(band.DataType):
        return "complex128"
    if band.DataType != gdal.GDT_Byte:
        return str(gdal.GetDataTypeName(band.DataType).lower())
    with quietly():
        signed = band.GetMetadataItem("PIXELTYPE", "IMAGE_STRUCTURE") == "SIGNEDBYTE"
    return "int8" if signed else "uint8"


def _require(success: bool) -> None:
    if not success:
        raise RuntimeError(gdal.GetLastErrorMsg())


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        with quietly():
            yield
            _require(gdal.GetLastErrorType() < gdal.CE_Failure)
    except RuntimeError as error:
        raise OSError(f"{path} could not be written. Is the disk full? ({error})") from error
