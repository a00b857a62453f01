"""What a run would understand of its inputs, found out before it starts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from qgis.core import QgsGeometry, QgsProcessingContext, QgsProject
from shapely.geometry import MultiPolygon

from ..engine.geometry.crs import Crs
from ..engine.io.units import printed_units
from ..engine.options import Settings
from ..engine.pipeline.filtering import OUTSIDE
from ..engine.pipeline.preparation import prepare
from ..engine.pipeline.prepared import PreparedData
from ..plugin.algorithms.study import StudyAlgorithm
from ..plugin.parameters import Arguments, read
from ..plugin.resources import tr


@dataclass(frozen=True)
class Overview:
    rows: list[tuple[str, str]]  # headings and their texts
    mesh: QgsGeometry
    crs: Crs | None


def overview_job(algorithm: StudyAlgorithm, parameters: dict[str, Any]) -> Callable[[], Overview]:
    """Take the layers now, and give the rest of the work for another thread."""
    context = QgsProcessingContext()
    context.setProject(QgsProject.instance())
    taken = algorithm.createInstance()
    taken.initAlgorithm()
    taken.take(Arguments(taken, parameters, context))

    def work() -> Overview:
        settings = Settings(taken.groups, read(taken.options))
        prepared = prepare(read(taken.data), read(taken.domain), settings, taken.gis)
        triangles = prepared.region.triangles()
        mesh = QgsGeometry()
        mesh.fromWkb(MultiPolygon(triangles.geometries).wkb)
        rows = _rows(prepared.describe())
        if taken.domain is None and "mesh" not in taken.options:
            rows.insert(-1, (tr("Domain"), _without_domain(prepared)))
        return Overview(rows, mesh, triangles.crs)

    return work


def _without_domain(prepared: PreparedData) -> str:
    frames = prepared.frames
    if frames is None:
        return tr("none, so shores are ignored")
    if frames.mask is not None:
        return tr("the file's own mask")
    blank = 1 - prepared.describe()["sites"] / (frames.grid.rows * frames.grid.columns)
    if blank < 0.005:
        return tr("the whole image")
    text = tr(
        "none, so the {:.0%} of the image that never has a value counts as land and stays empty. "
        "If clouds hide it, choose a domain."
    )
    return text.format(blank)


def _rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    if facts["kind"] == "rasters":
        values = tr("{values:,} in {sites:,} pixels, from {minimum:.4g} to {maximum:.4g} {units}")
    else:
        values = tr(
            "{values:,} of '{variable}' at {sites:,} places, "
            "from {minimum:.4g} to {maximum:.4g} {units}"
        )
    if facts["dates"] > 1:
        dates = tr("{dates:,}, from {first_date} to {last_date}")
    else:
        dates = "{first_date}" if facts["first_date"] else tr("none, so there will be one map")
    facts = {**facts, "units": printed_units(facts["units"])}
    outside = facts["dropped"].get(OUTSIDE, 0)
    if facts["kind"] == "rasters":
        missing = tr("{share_missing:.0%} of the domain")
    else:
        missing = tr("{share_missing:.0%} of all places and dates")
    rows = [
        (tr("Values"), values),
        (tr("Dates"), dates),
        (tr("Missing"), missing),
        (tr("Outside"), tr("{:,} values").format(outside) if outside else tr("no values")),
        (tr("Mesh"), tr("{nodes:,} nodes in {projection}")),
    ]
    return [(heading, text.format(**facts).strip()) for heading, text in rows]
