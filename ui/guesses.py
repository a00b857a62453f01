"""What the dialog fills in before the user has chosen."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from qgis.core import QgsMapLayer, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import QStandardPaths

from ..engine.errors import InputError
from ..engine.io.reading import guess_columns, is_station_list
from ..engine.io.reading.gdal_rasters import file_of, variable_of
from ..engine.io.reading.variables import is_data_variable
from ..plugin import versions
from ..plugin.features import Snapshot, time_column
from ..plugin.map_series import reprojected
from ..plugin.qgis_gis import QgisGis
from ..plugin.results import companion
from ..plugin.sources import SAMPLE, measurements_of, stations_of
from .editors import input_rasters

_STATIONS = 5000  # a longer layer would keep the dialog waiting


def columns(layer: QgsVectorLayer) -> dict[str, str]:
    """The options `value`, `time` and `station_list`, where they are evident."""
    found = {}
    if relation := measurements_of(layer):
        layer = relation.referencingLayer()
    with suppress(InputError):  # the summary will say what is wrong
        sample = Snapshot(layer, limit=SAMPLE).read()
        names = guess_columns(sample)
        found = {"value": names.value or "", "time": ",".join(names.time)}
        if not layer.isSpatial() and stations_of(layer) is None:
            lists = [
                p
                for p in _point_layers()
                if is_station_list(Snapshot(p, limit=_STATIONS).read(), sample)
            ]
            found["station_list"] = lists[0].id() if len(lists) == 1 else ""
    return {**found, "time": time_column(layer) or found.get("time", "")}


def fields(layer: QgsVectorLayer, station_list: str | None) -> list[str]:
    """Of the measurements and of their stations, whichever of the two the layer holds."""
    relation = measurements_of(layer) or stations_of(layer)
    layers = [layer, QgsProject.instance().mapLayer(station_list or "")]
    if relation is not None and not station_list:
        layers = [relation.referencingLayer(), relation.referencedLayer()]
    return list(
        dict.fromkeys(name for each in layers if each is not None for name in each.fields().names())
    )


def _point_layers() -> list[QgsVectorLayer]:
    layers = QgsProject.instance().mapLayers().values()
    vectors = [
        v
        for v in layers
        if isinstance(v, QgsVectorLayer) and v.isSpatial() and not companion(v, "")
    ]
    return [v for v in vectors if not has_areas(v) and 0 < v.featureCount() <= _STATIONS]


def other_dates(layer: QgsRasterLayer) -> list[str]:
    """The ids of the rasters that are named like this one, but for their numbers."""
    name = re.sub(r"\d+", "0", layer.name())
    others = (other for other in input_rasters() if other.source() != layer.source())
    return [other.id() for other in others if re.sub(r"\d+", "0", other.name()) == name]


def likely_data(layers: Sequence[QgsMapLayer]) -> list[QgsMapLayer]:
    """Polygons are more often the domain, and a NetCDF file's mask and flags are no data."""

    def is_side_variable(layer: QgsMapLayer) -> bool:
        source = layer.source()
        if not isinstance(layer, QgsRasterLayer) or file_of(source) == Path(source):
            return False
        with suppress(InputError), QgisGis().open_raster(source) as file:
            flags = any(tag.startswith("flag_") for tag in file.bands[0].tags)
            return flags or not is_data_variable(variable_of(source))
        return True

    return [layer for layer in layers if not has_areas(layer) and not is_side_variable(layer)]


def domain(data: QgsMapLayer | None) -> QgsVectorLayer | None:
    """The project's layer of polygons, if it has just one, or just one that lies at the data."""
    layers = QgsProject.instance().mapLayers().values()
    areas = [a for a in layers if has_areas(a) and a is not data and not companion(a, "")]
    if len(areas) > 1 and data is not None and data.isSpatial():
        at_data = data.extent().intersects
        areas = [a for a in areas if at_data(reprojected(a.extent(), a.crs(), data.crs()))]
    return areas[0] if len(areas) == 1 else None


def has_areas(layer: QgsMapLayer) -> bool:
    return isinstance(layer, QgsVectorLayer) and layer.geometryType() == versions.AREAS


def results_folder() -> Path:
    """Not a temporary one, so that a saved project finds its layers again."""
    documents = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.DocumentsLocation)
    return Path(QgsProject.instance().homePath() or documents) / "shorefield results"


def unused_name(folder: Path, title: str, suffix: str) -> Path:
    """The main file of a run, in a new folder, so that no run replaces another."""
    stem = re.sub(r"[\W_]+", "_", title).strip("_")[-60:]
    names = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
    return next(folder / name for name in names if not (folder / name).exists()) / (stem + suffix)
