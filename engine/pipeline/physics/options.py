"""The settings that describe the water or the air."""

# `option` makes a field, not a shared default.
# ruff: noqa: RUF009

from __future__ import annotations

from dataclasses import dataclass

from ...options import option
from ..options import Source


@dataclass(frozen=True)
class PhysicsOptions:
    anisotropy: tuple[str, ...] = option(
        (),
        "texts",
        "Anisotropy",
        "A direction in degrees clockwise from north, and how many times as far patterns reach "
        "along it as across it, such as 45,3. 'estimate' finds both from the data.",
    )
    current_east: Source = option(
        None,
        "number|raster",
        "Current toward east",
        "The eastward part of a steady current or wind, in m/s.",
    )
    current_north: Source = option(
        None,
        "number|raster",
        "Current toward north",
        "The northward part of a steady current or wind, in m/s.",
    )
    diffusivity: Source = option(
        None,
        "number|raster",
        "Diffusivity",
        "How fast the water or the air mixes, in m²/s. Patterns reach further where it is high.",
    )
    decay: Source = option(
        None,
        "number|raster",
        "Decay",
        "The rate at which the value fades, per day. It needs a diffusivity.",
    )
    source: Source = option(
        None,
        "number|raster",
        "Source",
        "What is added to the value, per day. It needs a diffusivity.",
    )
    boundaries: Source = option(
        None,
        "lines",
        "Boundary conditions",
        "Lines along the outline. Each has a field 'value', which the maps take there, or 'flux', "
        "which flows in there, in the value's units times m/s.",
    )


@dataclass(frozen=True)
class SpanOptions:
    """Values and results that span more than a point and a moment."""

    cycle: str = option(
        "none",
        "choice",
        "Cycle",
        "Map one typical year or day, from all the years or days of the data.",
        choices=("none", "year", "day"),
    )
    totals: str = option(
        "none",
        "choice",
        "Values are totals over",
        "Values of polygons are means, unless they are totals over their area, over their period, "
        "or both. The maps then show them per km², per day, or both.",
        choices=("none", "area", "time", "both"),
    )
    regions: Source = option(
        None,
        "polygons",
        "Regions",
        "Also write means.csv: the mean over each of these polygons on each date, with its "
        "standard error.",
    )
