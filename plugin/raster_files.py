"""Rasters through GDAL. Pixels travel as bytes, since `gdal_array` breaks when NumPy is updated."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from osgeo import gdal

from ..engine.arrays import Array, Floats
from ..engine.errors import InputError
from ..engine.feedback import raise_if_cancelled
from ..engine.geometry.grid import Grid
from ..engine.io.gis import Band, Netcdf, NetcdfVariable, as_tags, geotiff_layout, unreadable
from .projector import parse_crs, quietly


class GdalRaster:
    def __init__(self, source: str, driver: str | None = None) -> None:
        self._source = source
        try:
            with quietly():
                flags = gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR
                self._dataset = gdal.OpenEx(source, flags, [driver] if driver else [])
                _require(self._dataset is not None)
        except RuntimeError as error:
            raise unreadable(source, "a raster") from error

    def close(self) -> None:
        self._dataset = None

    @cached_property
    def grid(self) -> Grid:
        dataset = self._dataset
        wkt = dataset.GetProjection()
        crs = parse_crs(wkt) if wkt else None
        return Grid(dataset.RasterYSize, dataset.RasterXSize, dataset.GetGeoTransform(), crs)

    @cached_property
    def bands(self) -> list[Band]:
        bands = map(self._dataset.GetRasterBand, range(1, self._dataset.RasterCount + 1))
        return [
            Band(
                band.GetDescription(),
                band.GetMetadata(),
                _dtype(band),
                band.GetNoDataValue(),
                1.0 if band.GetScale() is None else band.GetScale(),
                band.GetOffset() or 0.0,
                band.GetUnitType(),
            )
            for band in bands
        ]

    @property
    def tags(self) -> dict[str, str]:
        return dict(self._dataset.GetMetadata())

    @property
    def subdatasets(self) -> list[str]:
        return [source for source, _ in self._dataset.GetSubDatasets()]

    @property
    def overview_file(self) -> str:
        return str(self._dataset.GetMetadataItem("OVERVIEW_FILE", "OVERVIEWS") or "")

    def read(self, band: int | Sequence[int]) -> Array:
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
        if not masked:
            return values
        missing = np.frombuffer(valid, np.uint8).reshape(shape) == 0
        return np.ma.MaskedArray(values, np.broadcast_to(missing, values.shape))


def read_netcdf(path: Path) -> Netcdf:
    with _root_group(path) as root:
        return Netcdf(path.name, dict(_variables(root, path)), _attributes(root))


@contextmanager
def _root_group(path: Path) -> Iterator[Any]:
    try:
        with quietly():
            # The prefix keeps the HDF5 driver from taking the file.
            source = str(path) if path.is_dir() else f'NETCDF:"{path.resolve()}"'
            dataset = gdal.OpenEx(source, gdal.OF_MULTIDIM_RASTER)
            _require(dataset is not None)
            yield dataset.GetRootGroup()
    except RuntimeError as error:
        raise unreadable(path, "NetCDF") from error


def _variables(group: Any, path: Path, prefix: str = "") -> Iterator[tuple[str, NetcdfVariable]]:
    for name in group.GetMDArrayNames(["SHOW_ALL=YES"]) or ():
        array = group.OpenMDArray(name)
        if array is not None and (dtype := _array_dtype(array)):
            axes = array.GetDimensions()
            yield (
                prefix + name,
                NetcdfVariable(
                    tuple(axis.GetName() for axis in axes),
                    tuple(axis.GetSize() for axis in axes),
                    dtype,
                    {**_packing(array), **_attributes(array)},
                    partial(_read_variable, path, prefix + name),
                ),
            )
    for name in group.GetGroupNames() or ():
        yield from _variables(group.OpenGroup(name), path, f"{prefix}{name}/")


def _read_variable(path: Path, name: str, spans: Sequence[slice]) -> Array:
    with _root_group(path) as root:
        array = root.OpenMDArrayFromFullname(f"/{name}")
        _require(array is not None)
        ranges = [range(axis.GetSize())[span] for axis, span in zip(array.GetDimensions(), spans)]
        shape, dtype = [len(r) for r in ranges], _array_dtype(array)
        stored = array.Read([r.start for r in ranges], shape)
        _require(stored is not None)
    if dtype == "str":
        return np.array([text or "" for text in stored], str).reshape(shape)
    return np.frombuffer(stored, dtype).reshape(shape)


def _array_dtype(array: Any) -> str:
    """Blank for a compound type."""
    kind = array.GetDataType()
    if kind.GetClass() != gdal.GEDTC_NUMERIC:
        return "str" if kind.GetClass() == gdal.GEDTC_STRING else ""
    name = str(gdal.GetDataTypeName(kind.GetNumericDataType()).lower())
    return "" if name.startswith("c") else name.replace("byte", "uint8")


def _packing(array: Any) -> dict[str, str]:
    """The attributes that the Zarr driver keeps to itself."""
    facts = {"units": array.GetUnit() or None, "scale_factor": array.GetScale()}
    facts |= {"add_offset": array.GetOffset()}
    if array.GetDimensionCount() > 1 and _array_dtype(array) != "str":  # 0 is a good coordinate
        facts["_FillValue"] = array.GetNoDataValueAsDouble()
    return as_tags({name: fact for name, fact in facts.items() if fact is not None})


def _attributes(holder: Any) -> dict[str, str]:
    return as_tags({a.GetName(): a.Read() for a in holder.GetAttributes(["SHOW_ALL=YES"]) or ()})


@contextmanager
def create_raster(
    path: Path, grid: Grid, descriptions: Sequence[str], dtype: DTypeLike, units: str = ""
) -> Iterator[Callable[[int, Floats], None]]:
    stored = gdal.GetDataTypeByName(np.dtype(dtype).name)
    dataset: Any = None

    def write(band: int, values: Floats) -> None:
        stack = np.asarray(values, dtype).reshape(-1, *grid.shape)
        with _writing(path):
            for number, pixels in enumerate(stack, band + 1):
                target = dataset.GetRasterBand(number)
                target.WriteRaster(0, 0, grid.columns, grid.rows, pixels.tobytes())
                target.FlushCache()  # or the cache that QGIS draws from fills

    try:
        with _writing(path):
            size = grid.columns, grid.rows, len(descriptions)
            options = [f"{key}={value}" for key, value in geotiff_layout(grid).items()]
            options.append("SPARSE_OK=TRUE")  # quick to cancel
            dataset = gdal.GetDriverByName("GTiff").Create(str(path), *size, stored, options)
            _require(dataset is not None)
            dataset.SetGeoTransform(grid.geotransform)
            if grid.crs is not None:
                dataset.SetProjection(grid.crs.wkt)
            for number, description in enumerate(descriptions, 1):
                dataset.GetRasterBand(number).SetDescription(description)
                dataset.GetRasterBand(number).SetNoDataValue(np.nan)
                dataset.GetRasterBand(number).SetUnitType(units)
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
