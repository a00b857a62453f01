"""The `Gis` of scripts and the command line, on fiona, netCDF4, pyproj and rasterio.

Each library is imported when it is first needed, because together they take a second to load.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime
from functools import cached_property, lru_cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from shapely.geometry import mapping, shape

from ..arrays import Array, Floats
from ..errors import InputError
from ..feedback import raise_if_cancelled
from ..geometry.crs import Crs, Transform
from ..geometry.grid import Grid
from .gis import (
    Band,
    Features,
    LayerSettings,
    Netcdf,
    NetcdfVariable,
    RasterFile,
    as_tags,
    geotiff_layout,
    unreadable,
)

_NETCDF_LOCK = threading.Lock()  # the library is not safe in threads


class HeadlessGis:
    def crs(self, definition: str) -> Crs:
        return _parse_crs(definition)

    def transform(self, source: Crs, target: Crs) -> Transform:
        import pyproj

        try:
            transformer = pyproj.Transformer.from_crs(source.wkt, target.wkt, always_xy=True)
        except pyproj.exceptions.ProjError as error:
            raise InputError(
                f"Coordinates cannot be converted from {source.name} to {target.name}. "
                "Give the data and the domain a CRS of the Earth, or use --crs none."
            ) from error

        def convert(x: Floats, y: Floats) -> tuple[Floats, Floats]:
            # pyproj takes an array of one element for a scalar, which NumPy objects to.
            xs, ys = (np.ravel(c).tolist() if np.size(c) == 1 else np.ravel(c) for c in (x, y))
            east, north = (np.reshape(c, np.shape(x)) for c in transformer.transform(xs, ys))
            found = np.isfinite(east) & np.isfinite(north)
            return np.where(found, east, np.nan), np.where(found, north, np.nan)

        return convert

    def read_features(self, path: Path) -> Features:
        import fiona

        file, _, chosen = str(path).partition("|layername=")
        try:
            layers = [] if chosen else _spatial_layers(file)
            opened = partial(_open_layer, file, layer=chosen or next(iter(layers), None))
            with opened() as layer:  # fiona 1.9 fails on the shapes of a layer that has none
                plain = layer.schema["geometry"] in (None, "None")
            with opened(ignore_geometry=plain) as layer:
                columns: dict[str, list[Any]] = {name: [] for name in layer.schema["properties"]}
                geometries = []
                for feature in layer:
                    raise_if_cancelled()
                    geometries.append(shape(feature.geometry) if feature.geometry else None)
                    for name, cells in columns.items():
                        cells.append(feature.properties.get(name))
                wkt = layer.crs_wkt
        except (fiona.errors.FionaError, fiona._err.CPLE_BaseError, OSError, ValueError) as error:
            raise unreadable(path, "a vector layer") from error
        return Features(path.name, geometries, columns, _parse_crs(wkt) if wkt else None, layers)

    def write_features(self, path: Path, features: Features) -> None:
        import fiona

        kinds = {g.geom_type for g in features.geometries if g is not None}
        types = {name: _field_type(cells) for name, cells in features.columns.items()}
        schema = {"geometry": kinds.pop() if len(kinds) == 1 else "Unknown", "properties": types}
        records = (
            fiona.Feature.from_dict(
                geometry=None if geometry is None else mapping(geometry),
                properties={name: _plain(cells[i]) for name, cells in features.columns.items()},
            )
            for i, geometry in enumerate(features.geometries)
        )
        wkt = features.crs.wkt if features.crs else None
        path.unlink(missing_ok=True)  # or the layer would join those of the old file
        try:
            with fiona.open(
                path, "w", driver="GPKG", schema=schema, crs_wkt=wkt, layer=features.name
            ) as layer:
                layer.writerecords(records)
        except (fiona.errors.FionaError, fiona._err.CPLE_BaseError, RuntimeError) as error:
            raise OSError(f"{path} could not be written: {error}") from error

    @contextmanager
    def open_raster(self, source: str, driver: str | None = None) -> Iterator[RasterFile]:
        import rasterio

        try:
            dataset = _open_quietly(source, driver=driver)
        except (rasterio.errors.RasterioError, OSError) as error:
            raise unreadable(source, "a raster") from error
        try:
            yield _Raster(dataset)
        finally:
            dataset.close()

    def layer_settings(self, source: str) -> LayerSettings:
        return LayerSettings()

    def read_netcdf(self, path: Path) -> Netcdf:
        with _open_netcdf(path) as file:
            return Netcdf(path.name, dict(_variables(file, path)), as_tags(vars(file)))

    @contextmanager
    def create_raster(
        self, path: Path, grid: Grid, descriptions: Sequence[str], dtype: DTypeLike, units: str = ""
    ) -> Iterator[Callable[[int, Floats], None]]:
        import rasterio

        with _writing(path):
            dataset = _open_quietly(
                path,
                "w",
                driver="GTiff",
                height=grid.rows,
                width=grid.columns,
                count=len(descriptions),
                dtype=np.dtype(dtype).name,
                crs=grid.crs.wkt if grid.crs else None,
                transform=rasterio.Affine.from_gdal(*grid.geotransform),
                nodata=np.nan,
                **geotiff_layout(grid),
            )
            dataset.descriptions = tuple(descriptions)
            # rasterio would list all bands anew for each one that it writes.
            numbered = {"indexes": range(1, len(descriptions) + 1)}
            dataset.__class__ = type("DatasetWriter", (type(dataset),), numbered)
            if units:
                dataset.units = (units,) * len(descriptions)

        def write(band: int, values: Floats) -> None:
            stack = np.asarray(values, dtype).reshape(-1, *grid.shape)
            with _writing(path):
                dataset.write(stack, list(range(band + 1, band + 1 + len(stack))))

        try:
            yield write
        finally:
            with _writing(path):
                dataset.close()
        # GDAL writes its last blocks on closing, when rasterio only logs a full disk.
        with _writing(path), _open_quietly(path) as written:
            strips, size = range(-(-grid.rows // written.block_shapes[0][0])), path.stat().st_size
            for band, strip in product(written.indexes, strips):
                start, length = (
                    int(written.get_tag_item(f"BLOCK_{item}_0_{strip}", "TIFF", band) or 0)
                    for item in ("OFFSET", "SIZE")
                )
                if not length or start + length > size:
                    raise OSError(f"{path} could not be written whole. Is the disk full?")


class _Raster:
    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset

    @cached_property
    def grid(self) -> Grid:
        dataset = self._dataset
        crs = _parse_crs(dataset.crs.to_wkt()) if dataset.crs else None
        return Grid(dataset.height, dataset.width, dataset.transform.to_gdal(), crs)

    @cached_property
    def bands(self) -> list[Band]:
        d = self._dataset
        facts = zip(d.indexes, d.descriptions, d.dtypes, d.nodatavals, d.scales, d.offsets, d.units)
        return [
            Band(description or "", d.tags(index), dtype, nodata, scale, offset, units or "")
            for index, description, dtype, nodata, scale, offset, units in facts
        ]

    @property
    def tags(self) -> dict[str, str]:
        return dict(self._dataset.tags())

    @property
    def subdatasets(self) -> list[str]:
        # rasterio's own list drops the quotes that a path with a colon needs.
        listed = self._dataset.tags(ns="SUBDATASETS")
        return [source for key, source in listed.items() if key.endswith("_NAME")]

    @property
    def overview_file(self) -> str:
        return str(self._dataset.get_tag_item("OVERVIEW_FILE", "OVERVIEWS") or "")

    @cached_property
    def _masked(self) -> bool:
        from rasterio.enums import MaskFlags

        return any(MaskFlags.per_dataset in flags for flags in self._dataset.mask_flag_enums)

    def read(self, band: int | Sequence[int]) -> Array:
        import rasterio

        try:
            values: Array = self._dataset.read(np.add(band, 1).tolist(), masked=self._masked)
        except (rasterio.errors.RasterioError, OSError) as error:
            raise InputError(
                f"{self._dataset.name} is damaged. Fetch or export it again."
            ) from error
        return values


@lru_cache(maxsize=32)  # finding a code searches PROJ's database, and a stack asks for each file
def _parse_crs(definition: str) -> Crs:
    import pyproj

    try:
        crs = pyproj.CRS.from_user_input(definition)
    except pyproj.exceptions.CRSError as error:
        raise InputError(
            f"'{definition}' is not a known CRS. Give a code such as EPSG:4326, or WKT."
        ) from error
    return Crs(crs.to_wkt(), crs.name, crs.is_geographic, crs.to_epsg())


@contextmanager
def _open_netcdf(path: Path) -> Iterator[Any]:
    import netCDF4

    try:
        # A whole path cannot be taken for the address of a server.
        with _NETCDF_LOCK, netCDF4.Dataset(path.resolve()) as file:
            file.set_auto_maskandscale(False)
            file.set_auto_chartostring(False)
            yield file
    except (OSError, RuntimeError, UnicodeError) as error:
        raise unreadable(path, "NetCDF") from error


def _variables(group: Any, path: Path, prefix: str = "") -> Iterator[tuple[str, NetcdfVariable]]:
    for name, variable in group.variables.items():
        kind = np.dtype(variable.dtype).kind
        if kind in "SU" or isinstance(variable.datatype, np.dtype):
            axes = slice(-1 if kind == "S" else None)
            yield (
                prefix + name,
                NetcdfVariable(
                    variable.dimensions[axes],
                    variable.shape[axes],
                    "str" if kind in "SU" else variable.dtype.name,
                    as_tags(vars(variable)),
                    partial(_read_variable, path, prefix + name),
                ),
            )
    for name, inner in group.groups.items():
        yield from _variables(inner, path, f"{prefix}{name}/")


def _read_variable(path: Path, name: str, spans: Sequence[slice]) -> Array:
    with _open_netcdf(path) as file:
        stored = np.asarray(file[name][(*spans, ...)])
    if stored.dtype.kind == "S":
        letters = np.ascontiguousarray(np.atleast_1d(stored))
        return np.char.decode(letters.view(f"S{letters.shape[-1]}")[..., 0], "utf-8", "replace")
    return stored.astype(str if stored.dtype.kind in "OU" else stored.dtype.name, copy=False)


def _open_layer(file: str, **keywords: Any) -> Any:
    """fiona leaves KML out of its drivers only because it cannot write all of it."""
    import fiona

    kml = {"allow_unsupported_drivers": True} if file.lower().endswith(".kml") else {}
    return fiona.open(file, **kml, **keywords)


def _spatial_layers(file: str) -> list[str]:
    import fiona

    def spatial(name: str) -> bool:
        with _open_layer(file, layer=name) as layer:
            return layer.schema["geometry"] not in (None, "None")

    names = list(fiona.listlayers(file))
    return names if len(names) == 1 else [name for name in names if spatial(name)]


def _open_quietly(*arguments: Any, **keywords: Any) -> Any:
    """Open a dataset. Whether it needs a place on Earth is for the engine to say."""
    import rasterio

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        return rasterio.open(*arguments, **keywords)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    import rasterio

    errors = rasterio.errors
    try:
        with rasterio.Env(GDAL_PAM_ENABLED="NO"):
            yield
    except (errors.RasterioError, errors.RasterioIOError, rasterio._err.CPLE_BaseError) as error:
        raise OSError(f"{path} could not be written. Is the disk full? ({error})") from error


def _plain(cell: Any) -> Any:
    if isinstance(cell, date):
        return cell.isoformat()
    return cell.item() if isinstance(cell, np.generic) else cell


def _field_type(cells: Sequence[Any]) -> str:
    kinds = {type(cell) for cell in cells if cell is not None}
    for field, allowed in (
        ("int", (int, np.integer)),
        ("float", (int, float, np.number)),
        ("datetime", datetime),
        ("date", date),
    ):
        if kinds and all(issubclass(kind, allowed) for kind in kinds):
            return field
    return "str"
