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
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsVectorLayer,
)

from ...engine.errors import InputError
from ...engine.io.writing.staging import Destination
from ...engine.methods.quantile import CHANCE
from ...engine.pipeline.method import Method
from ...engine.pipeline.methods import METHODS, method_label
from ...engine.pipeline.outputs import Result
from ...engine.pipeline.run import run
from ...engine.pipeline.validation import VALIDATE_OPTIONS, VALIDATE_TITLE, run_validation
from .. import sources, versions
from ..features import time_column
from ..overlays import write_overlays
from ..parameters import Arguments, read
from ..resources import tr
from ..results import free_output, show_on_completion
from .base import Algorithm, Values

_DATA = "POINTS", "RASTER", "RASTERS", "FOLDER"


class StudyAlgorithm(Algorithm):
    def add_inputs(self) -> None:
        self.add(
            QgsProcessingParameterFeatureSource(
                "DOMAIN", tr("Domain"), [versions.POLYGONS, versions.LINES], optional=True
            ),
            tr("The polygons to map, such as a lake. By default, the area around the data."),
        )
        self.add(
            QgsProcessingParameterFeatureSource(
                "POINTS", tr("Data as points"), [versions.ANY_TABLE], optional=True
            ),
            tr(
                "Points, a table with coordinates or, for smooth, polygons with values. "
                "Give the data in one of the four ways."
            ),
        )
        self.add(
            QgsProcessingParameterRasterLayer("RASTER", tr("Data as one raster"), optional=True),
            tr("A raster with one band for each date, or a NetCDF file."),
        )
        self.add(
            QgsProcessingParameterMultipleLayers(
                "RASTERS", tr("Data as dated rasters"), versions.RASTERS, optional=True
            ),
            tr("One raster for each date, which stands in its temporal settings or file name."),
        )
        self.add(
            QgsProcessingParameterFile(
                "FOLDER", tr("Data as a folder"), versions.FOLDER, optional=True
            ),
            tr("A folder of dated rasters or of tables, which need not be loaded as layers."),
        )
        self.add_options()

    def take(self, arguments: Arguments) -> None:
        self.domain = arguments.snapshot("DOMAIN")
        self.options = arguments.options(self.declared)
        self.data = self._data(arguments)
        self.gis = arguments.gis

    def checkParameterValues(self, parameters: Values, context: QgsProcessingContext) -> Any:
        """QGIS would refuse the files that only the engine can open."""
        own = [
            n
            for n in (*_DATA, "STATION_LIST")
            if sources.file_for_engine(parameters.get(n), context)
        ]
        return super().checkParameterValues({**parameters, **dict.fromkeys(own)}, context)

    def _data(self, arguments: Arguments) -> Any:
        given = [name for name in _DATA if arguments.given(name) is not None]
        if len(given) != 1:
            raise InputError(
                tr(
                    "Give the data in exactly one way: as points, one raster, dated rasters, or a "
                    "folder."
                )
            )
        if file := sources.file_for_engine(arguments.given(given[0]), arguments.context):
            return file
        if given == ["FOLDER"]:
            return self.parameterAsFile(arguments.values, "FOLDER", arguments.context)
        if given == ["RASTERS"]:
            return arguments.rasters("RASTERS")
        if given == ["RASTER"]:
            layer = self.parameterAsRasterLayer(arguments.values, "RASTER", arguments.context)
            if layer is None or not layer.isValid():
                raise InputError(self.invalidRasterError(arguments.values, "RASTER"))
            return arguments.raster(layer)
        return self._table(arguments.layer("POINTS"), arguments.given("POINTS"))

    def _table(self, layer: QgsVectorLayer, value: Any) -> Any:
        """A relation of the project joins stations and measurements, whichever of them is given."""
        listed = self.options.get("station_list")
        relation = None if listed else sources.measurements_of(layer, self.options.get("value"))
        if relation is not None:
            self.options["station_list"] = sources.snapshot(layer, value)
            layer, value = relation.referencingLayer(), None
        elif not listed and (relation := sources.stations_of(layer)):
            self.options["station_list"] = sources.snapshot(relation.referencedLayer(), None)
        if relation is not None and len(relation.fieldPairs()) == 1:
            ((station, key),) = relation.fieldPairs().items()
            self.options = {"station": station, "station_key": key, **self.options}
        if column := time_column(layer):
            self.options.setdefault("time", column)
        return sources.table_source(layer, value)


class Fit(StudyAlgorithm):
    def __init__(self, method: Method[Any]) -> None:
        super().__init__(method.name, method_label(method.name), method.help, method.options)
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
            self.addOutput(kind(output_name(name), title))
        self.addOutput(QgsProcessingOutputMultipleLayers("OUTPUT_RASTERS", tr("All rasters")))

    def compute(self, parameters: Values, context: QgsProcessingContext) -> Values:
        asked = self.parameterAsOutputLayer(parameters, "OUTPUT", context)
        path, destination = free_output(asked, context)
        inputs = read(self.data), read(self.domain)
        extras = write_overlays if context.willLoadLayerOnCompletion(path) else None
        result = run(self._method, *inputs, destination, read(self.options), self.gis, extras)
        show_on_completion(result, path, context, parameters)
        rasters = [str(file.path) for file in result.files if file.name.endswith(".tif")]
        return {**output_paths(result, self), "OUTPUT": path, "OUTPUT_RASTERS": rasters}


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
        return {**output_paths(result, self), "OUTPUT": str(path), "BEST_METHOD": best}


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
        "maps.nc": (QgsProcessingOutputFile, tr("Maps as NetCDF")),
        "fitted.csv": (table, tr("Fitted values")),
        "model.npz": (QgsProcessingOutputFile, tr("Model")),
        "summary.json": (QgsProcessingOutputFile, tr("Summary")),
        # As an HTML output it would break the batch dialog of QGIS 3.22 (its issue 47884).
        "report.html": (QgsProcessingOutputFile, tr("Report")),
    }


def output_name(file: str) -> str:
    return f"OUTPUT_{Path(file).stem.upper()}"


def output_paths(result: Result, algorithm: Algorithm) -> Values:
    named = {output_name(file.name): str(file.path) for file in result.files}
    return {name: path for name, path in named.items() if algorithm.outputDefinition(name)}
