"""The sample data: a made-up lake under clouds."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsApplication, QgsFillSymbol, QgsProject, QgsRasterLayer, QgsVectorLayer

from .. import __version__
from ..engine.pipeline.demo import make_demo_data
from ..plugin.breaks import Breaks
from ..plugin.map_series import band_statistics
from ..plugin.qgis_gis import QgisGis
from ..plugin.resources import tr
from ..plugin.styles import colour_raster


def load_sample(project: QgsProject) -> tuple[QgsRasterLayer, QgsVectorLayer]:
    """The files stay in the user's profile, so that a saved project finds them again."""
    folder = Path(QgsApplication.qgisSettingsDirPath()) / "shorefield" / __version__
    raster, domain = folder / "lake_temperature.tif", folder / "lake.gpkg"
    if not (raster.exists() and domain.exists()):
        make_demo_data(folder, QgisGis())
    lake = QgsVectorLayer(str(domain), tr("Sample lake"))
    symbol = QgsFillSymbol.createSimple({"color": "#e8e8e8", "outline_color": "#555555"})
    lake.renderer().setSymbol(symbol)
    temperature = QgsRasterLayer(str(raster), tr("Sample temperature"))
    colour_raster(temperature, "value", Breaks.from_bands([band_statistics(temperature, 1)]))
    project.addMapLayer(lake)
    project.addMapLayer(temperature)
    return temperature, lake
