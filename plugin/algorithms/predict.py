"""shorefield:predict"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import (
    QgsFields,
    QgsProcessingContext,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFile,
)

from ...engine.feedback import progress_range, warn
from ...engine.pipeline.prediction import PREDICT_OPTIONS, run_prediction
from .. import sources, versions
from ..features import time_column
from ..parameters import Arguments, read
from ..resources import tr
from .base import Algorithm, Values
from .sink import write_output


class Predict(Algorithm):
    def __init__(self) -> None:
        text = tr(
            "Adds the values of an earlier run to a layer of places and times, with their "
            "intervals. Every row stays. Those that cannot be predicted are left empty."
        )
        super().__init__("predict", tr("Predict at places and times"), text, PREDICT_OPTIONS)

    def createInstance(self) -> Predict:
        return Predict()

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add(
            QgsProcessingParameterFile("MODEL", tr("Model"), extension="npz"),
            tr("The file ending in model.npz that an earlier run wrote beside its maps."),
        )
        self.add(
            QgsProcessingParameterFeatureSource(
                "POINTS", tr("Places and times"), [versions.ANY_TABLE]
            ),
            tr("Points, or a table with coordinates."),
        )
        self.add_options()
        self.add(
            QgsProcessingParameterFeatureSink("OUTPUT", tr("Predictions"), versions.ANY_TABLE),
            tr("The same rows, with the model's columns added."),
        )

    def take(self, arguments: Arguments) -> None:
        self._model = Path(self.parameterAsFile(arguments.values, "MODEL", arguments.context))
        layer = arguments.layer("POINTS")
        self._points = sources.snapshot(layer, arguments.given("POINTS"))
        self._options = {"time": time_column(layer), **arguments.options(self.declared)}
        self._gis = arguments.gis

    def compute(self, parameters: Values, context: QgsProcessingContext) -> Values:
        points, rows = self._points, self._points.rows()
        with progress_range(0.0, 0.9, "Predicting"):
            columns = run_prediction(
                self._model, points.read(rows), None, read(self._options), self._gis
            )
        fields = QgsFields(points.fields)
        for name in columns:
            fields.append(versions.new_field(self._free(name, fields), float))
        values = np.column_stack(list(columns.values()))
        for row, added in zip(rows, np.where(np.isnan(values), None, values).tolist()):  # type: ignore[call-overload]
            row.setAttributes(row.attributes() + added)
        return write_output(self, parameters, context, (fields, points.wkb_type, points.crs), rows)

    def _free(self, name: str, fields: QgsFields) -> str:
        taken = {field.lower() for field in fields.names()}
        candidates = (name, *(f"{name}_{number}" for number in range(2, len(taken) + 3)))
        free = next(candidate for candidate in candidates if candidate.lower() not in taken)
        if free != name:
            message = tr("{} already has '{}', so the new column is called '{}'.")
            warn(message.format(self._points.name, name, free))
        return free
