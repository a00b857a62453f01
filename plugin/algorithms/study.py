"""The algorithms that take data and a domain: one for each method, and their comparison."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingOutputFile,
    QgsProcessingOutputMapLayer,
    QgsProcessingOutputMultipleLayers,
    QgsProcessingOutputRasterLayer,
    QgsProcessingOutputString,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
)

from ...engine.errors import InputError
from ...engine.io.writing.staging import Destination
from ...engine.methods.quantile import CHANCE
from ...engine.pipeline.method import Method
from ...engine.pipeline.methods import METHODS
from ...engine.pipeline.outputs import Result
from ...engine.pipeline.run import run
from ...engine.pipeline.validation import VALIDATE_OPTIONS, VALIDATE_TITLE, run_validation
from .. import sources, versions
from ..features import time_column
from ..parameters import Arguments, read
from ..resources import tr
from ..results import free_output, show_on_completion
from .base import Algorithm, Values


class StudyAlgorithm(Algorithm):
    def add_inputs(self) -> None:
        self.add(
            QgsProcessingParameterFeatureSource(
                "DOMAIN", tr("Domain"), [versions.POLYGONS], optional=True
            ),
            tr("The polygons to map, such as a lake. By default, the area around the data."),
        )
        self.add(
            QgsProcessingParameterFeatureSource(
                "POINTS", tr("Data as points"), [versions.ANY_TABLE], optional=True
            ),
            tr(
                "Points, a table with coordinates or, for smooth, polygons with values. "
                "Give the data in one of the three ways."
            ),
        )
        self.add(
            QgsProcessingParameterRasterLayer("RASTER", tr("Data as one raster"), optional=True),
            tr("A raster with one band for each date."),
        )
        self.add(
            QgsProcessingParameterMultipleLayers(
                "RASTERS", tr("Data as dated rasters"), versions.RASTERS, optional=True
            ),
            tr("One raster for each date, which stands in its temporal settings or file name."),
        )
        self.add_options()

    def take(self, arguments: Arguments) -> None:
        self.domain = arguments.snapshot("DOMAIN")
        self.options = arguments.options(self.declared)
        self.data = self._data(arguments)
        self.gis = arguments.gis

    def _data(self, arguments: Arguments) -> Any:
        given = [n for n in ("POINTS", "RASTER", "RASTERS") if arguments.given(n) is not None]
        if len(given) != 1:
            raise InputError(
                tr("Give the data in exactly one way: as points, one raster, or dated rasters.")
            )
        if given == ["RASTERS"]:
            return arguments.rasters("RASTERS")
        if given == ["RASTER"]:
            layer = self.parameterAsRasterLayer(arguments.values, "RASTER", arguments.context)
            if layer is None or not layer.isValid():
                raise InputError(self.invalidRasterError(arguments.values, "RASTER"))
            return arguments.raster(layer)
        layer, value = arguments.layer("POINTS"), arguments.given("POINTS")
        if column := time_column(layer):
            self.options.setdefault("time", column)
        return sources.plain_table(layer, value) or sources.snapshot(layer, value)


class Fit(StudyAlgorithm):
    def __init__(self, method: Method[Any]) -> None:
        super().__init__(method.name, method.title, method.help, method.options)
        self._method = method

    def createInstance(self) -> Fit:
        return Fit(self._method)

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add_inputs()
        self.add(
            QgsProcessingParameterRasterDestination("OUTPUT", tr("Maps")),
            tr("A GeoTIFF with one band for each date. The other files are written beside it."),
        )
        for name, (kind, title) in _side_outputs(self._method.name).items():
            self.addOutput(kind(_output_name(name), title))
        self.addOutput(QgsProcessingOutputMultipleLayers("OUTPUT_RASTERS", tr("All rasters")))

    def compute(self, parameters: Values, context: QgsProcessingContext) -> Values:
        asked = self.parameterAsOutputLayer(parameters, "OUTPUT", context)
        path, destination = free_output(asked, context)
        inputs = read(self.data), read(self.domain)
        result = run(self._method, *inputs, destination, read(self.options), self.gis)
        show_on_completion(result, path, context)
        rasters = [str(file.path) for file in result.files if file.name.endswith(".tif")]
        return {**_paths(result, self), "OUTPUT": path, "OUTPUT_RASTERS": rasters}


class Validate(StudyAlgorithm):
    def __init__(self) -> None:
        text = tr(
            "Hides some values, predicts them with each method and with simple rules, and ranks "
            "the errors. Use it to see how far the maps of your data can be trusted."
        )
        super().__init__("validate", VALIDATE_TITLE, text, VALIDATE_OPTIONS)

    def createInstance(self) -> Validate:
        return Validate()

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add_inputs()
        self.add(
            QgsProcessingParameterFileDestination("OUTPUT", tr("Ranking"), "CSV (*.csv)"),
            tr("A table of the methods' errors. The report is written beside it."),
        )
        self.addOutput(QgsProcessingOutputFile("OUTPUT_REPORT", tr("Report")))
        self.addOutput(QgsProcessingOutputFile("OUTPUT_SUMMARY", tr("Summary")))
        self.addOutput(QgsProcessingOutputString("BEST_METHOD", tr("Most accurate method")))

    def compute(self, parameters: Values, context: QgsProcessingContext) -> Values:
        path = Path(self.parameterAsFileOutput(parameters, "OUTPUT", context))
        if path.suffix.lower() != ".csv":
            raise InputError(tr("The ranking is a CSV file. End {} in .csv.").format(path.name))
        inputs = read(self.data), read(self.domain)
        destination = Destination(path.parent, path.name)
        result = run_validation(*inputs, destination, read(self.options), self.gis)
        best = result.summary["ranking"][0]["method"]
        return {**_paths(result, self), "OUTPUT": str(path), "BEST_METHOD": best}


def study_algorithms() -> list[StudyAlgorithm]:
    return [*map(Fit, METHODS.values()), Validate()]


def _side_outputs(method: str) -> dict[str, tuple[Any, str]]:
    """The type and title of the files that a model can chain, by their name in a folder."""
    raster, table = QgsProcessingOutputRasterLayer, QgsProcessingOutputVectorLayer
    uncertainty = {"std_error.tif": (raster, tr("Standard error"))}
    own = {
        "smooth": {**uncertainty, "means.csv": (table, tr("Means over the regions"))},
        "sli": uncertainty,
        "quantile": {f"{CHANCE}.tif": (raster, tr("Probability above the threshold"))},
        "fpca": {
            "mean.tif": (raster, tr("Mean")),
            "pc1.tif": (raster, tr("First component")),
            "scores.csv": (table, tr("Scores")),
        },
    }
    return {
        **own.get(method, {}),
        "filled.tif": (raster, tr("Rasters with their gaps filled")),
        "mesh.nc": (QgsProcessingOutputMapLayer, tr("Mesh layer")),
        "fitted.csv": (table, tr("Fitted values")),
        "model.npz": (QgsProcessingOutputFile, tr("Model")),
        "summary.json": (QgsProcessingOutputFile, tr("Summary")),
        # As an HTML output it would break the batch dialog of QGIS 3.22 (its issue 47884).
        "report.html": (QgsProcessingOutputFile, tr("Report")),
    }


def _output_name(file: str) -> str:
    return f"OUTPUT_{Path(file).stem.upper()}"


def _paths(result: Result, algorithm: Algorithm) -> Values:
    named = {_output_name(file.name): str(file.path) for file in result.files}
    return {name: path for name, path in named.items() if algorithm.outputDefinition(name)}
