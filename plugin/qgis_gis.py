"""The engine's `Gis` inside QGIS, where fiona, rasterio and pyproj must not be loaded."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from qgis.core import (
    QgsCoordinateTransformContext,
    QgsProviderRegistry,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ..engine.io.gis import Features, LayerSettings, RasterFile, unreadable
from . import projector, versions
from .features import Snapshot, fields_of, qgis_crs, rows_of
from .raster_files import GdalRaster, create_raster, read_netcdf


@dataclass(frozen=True)
class QgisGis:
    layers: Mapping[str, LayerSettings] = field(default_factory=dict)  # of rasters, by source

    crs = staticmethod(projector.parse_crs)
    transform = staticmethod(projector.transform)
    create_raster = staticmethod(create_raster)
    read_netcdf = staticmethod(read_netcdf)

    def read_features(self, path: Path) -> Features:
        file, _, chosen = str(path).partition("|layername=")
        names = [] if chosen else _spatial_layers(file)
        source = f"{file}|layername={names[0]}" if len(names) > 1 else str(path)
        layer = QgsVectorLayer(source, path.name, "ogr")
        if not layer.isValid():
            raise unreadable(path, "a vector layer")
        features = Snapshot(layer).read()
        keys = [layer.fields()[i].name() for i in layer.primaryKeyAttributes()]
        columns = {name: cells for name, cells in features.columns.items() if name not in keys}
        return replace(features, columns=columns, layers=names)

    def write_features(self, path: Path, features: Features) -> None:
        kinds = {g.geom_type for g in features.geometries if g is not None}
        shape = QgsWkbTypes.parseType(kinds.pop()) if len(kinds) == 1 else versions.UNKNOWN_SHAPE
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName = "FlatGeobuf" if path.suffix == ".fgb" else "GPKG"
        options.layerName = features.name
        layout = fields_of(features), shape, qgis_crs(features.crs)
        writer = QgsVectorFileWriter.create(
            str(path), *layout, QgsCoordinateTransformContext(), options
        )
        try:
            if writer.errorMessage() or not writer.addFeatures(list(rows_of(features))):
                raise OSError(f"{path} could not be written: {writer.errorMessage()}")
        finally:
            del writer  # which closes the file

    @contextmanager
    def open_raster(self, source: str, driver: str | None = None) -> Iterator[RasterFile]:
        with closing(GdalRaster(source, driver)) as raster:
            yield raster

    def layer_settings(self, source: str) -> LayerSettings:
        return self.layers.get(source, LayerSettings())


def _spatial_layers(file: str) -> list[str]:
    parts = QgsProviderRegistry.instance().providerMetadata("ogr").querySublayers(file)
    spatial = [p for p in parts if QgsWkbTypes.displayString(p.wkbType()) != "NoGeometry"]
    return list(dict.fromkeys(part.name() for part in (parts if len(parts) == 1 else spatial)))
