"""What the dialog fills in before the user has chosen."""

from __future__ import annotations

import re
from contextlib import suppress
from itertools import count
from pathlib import Path

from qgis.core import QgsMapLayer, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import QStandardPaths

from ..engine.errors import InputError
from ..engine.io.reading import guess_columns
from ..plugin import versions
from ..plugin.features import Snapshot, time_column
from .editors import input_rasters

_SAMPLE = 200  # rows


def columns(layer: QgsVectorLayer) -> dict[str, str]:
    """The options `value` and `time`, where they are evident."""
    found = {}
    with suppress(InputError):  # the summary will say what is wrong
        names = guess_columns(Snapshot(layer, limit=_SAMPLE).read())
        found = {"value": names.value or "", "time": ",".join(names.time)}
    return {**found, "time": time_column(layer) or found.get("time", "")}


def other_dates(layer: QgsRasterLayer) -> list[str]:
    """The ids of the rasters that are named like this one, but for their numbers."""
    name = re.sub(r"\d+", "0", layer.name())
    others = (other for other in input_rasters() if other.source() != layer.source())
    return [other.id() for other in others if re.sub(r"\d+", "0", other.name()) == name]


def domain() -> QgsVectorLayer | None:
    """The project's layer of polygons, if it has just one."""
    layers = QgsProject.instance().mapLayers().values()
    areas = [layer for layer in layers if has_areas(layer)]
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
