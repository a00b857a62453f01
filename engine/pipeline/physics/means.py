"""Polygons as results: the mean over each, date by date."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Geometry
from ...errors import InputError
from ...feedback import warn
from ...geometry.domain import Domain
from ...io.datasets import TimeKind
from ...io.dates import label_times
from ...io.gis import Features
from ...io.reading.names import Spellings
from ...io.reading.table import as_text, is_missing, listed
from ...io.writing.text import Column
from ...methods.smoothing import SmoothFit

_NAME = Spellings("name region label id code", "name")


@dataclass(frozen=True, eq=False)
class NamedRegions:
    names: Sequence[str]
    polygons: Sequence[Geometry]

    @classmethod
    def of(cls, layer: Features, domain: Domain) -> NamedRegions:
        """`layer` is in the plane of the domain."""
        for row, polygon in enumerate(layer.geometries, 1):
            if polygon is None or not polygon.area:
                raise InputError(
                    f"Feature {row} of {layer.name} is no polygon. Give --regions polygons only."
                )
        polygons: Sequence[Geometry] = layer.geometries
        if not any(domain.outline.intersects(polygon) for polygon in polygons):
            raise InputError(f"No polygon of {layer.name} lies in the domain. Check its CRS.")
        return cls(_names(layer), polygons)

    def table(self, fit: SmoothFit, times: Floats, clock: TimeKind) -> list[Column]:
        estimate, error = fit.region_means(times)
        if empty := [name for name, e in zip(self.names, estimate.T) if np.isnan(e).all()]:
            warn(f"Regions outside the mapped area have no mean: {listed(empty, 5)}.")
        dates = ("time", label_times(times, clock) * len(self.names))
        return [
            ("region", np.repeat(self.names, len(times))),
            *([] if clock == "none" else [dates]),
            ("estimate", estimate.T.ravel()),
            ("std_error", np.where(np.isnan(estimate), np.nan, error).T.ravel()),
        ]


def _names(layer: Features) -> list[str]:
    """From a column that tells the features apart, or else their numbers."""
    count = len(layer.geometries)
    texts = [name for name, cells in layer.columns.items() if isinstance(cells[0], str)]
    named = sorted(_NAME.among(list(layer.columns)), key=lambda name: name not in texts)
    for name in (*named, *texts):
        names = [as_text(cell) for cell in layer.columns[name] if not is_missing(cell)]
        if len(set(names)) == count:
            return names
    return [str(number + 1) for number in range(count)]
