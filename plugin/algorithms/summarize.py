"""shorefield:summarize"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingOutputFile,
    QgsProcessingOutputRasterLayer,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterFile,
    QgsProcessingParameterRasterDestination,
)

from ...engine.pipeline.summaries import (
    SUMMARIZE_HELP,
    SUMMARIZE_OPTIONS,
    SUMMARIZE_TITLE,
    run_summary,
)
from .. import overlays
from ..parameters import Arguments, read
from ..resources import tr
from ..results import free_output, show_on_completion
from .base import Algorithm, Values
from .study import output_name, output_paths


class Summarize(Algorithm):
    def __init__(self) -> None:
        super().__init__("summarize", SUMMARIZE_TITLE, SUMMARIZE_HELP, SUMMARIZE_OPTIONS)

    def createInstance(self) -> Summarize:
        return Summarize()

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add(
            QgsProcessingParameterFile("MODEL", tr("Model"), extension="npz"),
            tr("The file ending in model.npz that a smoothing wrote beside its maps."),
        )
        self.add_options()
        self.add(
            QgsProcessingParameterRasterDestination("OUTPUT", tr("Means")),
            tr("A GeoTIFF with one band for each period. The other files are written beside it."),
        )
        raster, table = QgsProcessingOutputRasterLayer, QgsProcessingOutputVectorLayer
        for name, kind, title in (
            ("mean_std_error.tif", raster, tr("Standard error of the mean")),
            ("anomaly.tif", raster, tr("Anomaly")),
            ("dates_above.tif", raster, tr("Dates above the threshold")),
            ("trend.tif", raster, tr("Change per year")),
            ("trend_std_error.tif", raster, tr("Standard error of the trend")),
            ("regions.csv", table, tr("Regions by period")),
            ("dates.csv", table, tr("Regions by date")),
            ("trends.csv", table, tr("Trends of the regions")),
            ("summary.json", QgsProcessingOutputFile, tr("Summary")),
            ("report.html", QgsProcessingOutputFile, tr("Report")),
        ):
            self.addOutput(kind(output_name(name), title))

    def take(self, arguments: Arguments) -> None:
        self._model = Path(self.parameterAsFile(arguments.values, "MODEL", arguments.context))
        self._options, self._gis = arguments.options(self.declared), arguments.gis

    def compute(self, parameters: Values, context: QgsProcessingContext) -> Values:
        asked = self.parameterAsOutputLayer(parameters, "OUTPUT", context)
        path, destination = free_output(asked, context)
        extras = overlays.write_overlays if context.willLoadLayerOnCompletion(path) else None
        result = run_summary(self._model, destination, read(self._options), self._gis, extras)
        show_on_completion(result, path, context)
        own = [file for file in result.files if file.role != overlays.ROLE]  # one is "dates" too
        return {**output_paths(replace(result, files=own), self), "OUTPUT": path}
