"""The vector output of an algorithm."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from qgis.core import QgsFeature, QgsProcessingContext, QgsProcessingException

from ...engine.feedback import raise_if_cancelled
from .base import Algorithm, Values


def write_output(
    algorithm: Algorithm,
    parameters: Values,
    context: QgsProcessingContext,
    layout: tuple[Any, Any, Any],
    rows: Iterable[QgsFeature],
) -> Values:
    """`layout` is the fields, the type of geometry and the CRS."""
    rows = list(rows)
    raise_if_cancelled()  # the last one, so that cancelling leaves no half of a file
    sink, destination = algorithm.parameterAsSink(parameters, "OUTPUT", context, *layout)
    if sink is None:
        raise QgsProcessingException(algorithm.invalidSinkError(parameters, "OUTPUT"))
    if not (sink.addFeatures(rows) and sink.flushBuffer()):
        raise QgsProcessingException(algorithm.writeFeatureError(sink, parameters, "OUTPUT"))
    return {"OUTPUT": destination}
