"""shorefield:mesh"""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
)

from ...engine.pipeline.region import MESH_OPTIONS, mesh_domain
from .. import versions
from ..features import fields_of, qgis_crs, rows_of
from ..parameters import Arguments, read
from ..resources import tr
from .base import Algorithm, Values
from .sink import write_output


class Mesh(Algorithm):
    def __init__(self) -> None:
        text = tr(
            "Cuts a domain into triangles. The methods make their own mesh, so you need this only "
            "to inspect one, or to give the same one to several runs as their 'Mesh'."
        )
        super().__init__("mesh", tr("Make the mesh of a domain"), text, MESH_OPTIONS)

    def createInstance(self) -> Mesh:
        return Mesh()

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add(
            QgsProcessingParameterFeatureSource("DOMAIN", tr("Domain"), [versions.POLYGONS]),
            tr("The polygons to cut, such as a lake with its islands."),
        )
        self.add_options()
        self.add(
            QgsProcessingParameterFeatureSink("OUTPUT", tr("Mesh"), versions.POLYGONS),
            tr("One polygon for each triangle."),
        )

    def take(self, arguments: Arguments) -> None:
        self._domain = arguments.snapshot("DOMAIN")
        self._options = arguments.options(self.declared)
        self._gis = arguments.gis

    def compute(self, parameters: Values, context: QgsProcessingContext) -> Values:
        mesh = mesh_domain(read(self._domain), read(self._options), self._gis).triangles()
        layout = fields_of(mesh), versions.POLYGON, qgis_crs(mesh.crs)
        return write_output(self, parameters, context, layout, rows_of(mesh))
