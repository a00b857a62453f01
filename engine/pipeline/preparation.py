"""The first half of every run: read, project, mesh."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints, Mask
from ..errors import InputError
from ..feedback import advance, note, portion, warn
from ..files.datasets import Frames, Points
from ..files.gis import Gis
from ..files.reading import ReadOptions, swap_hint
from ..geometry.domain import Domain, domain_around_points, domain_of_pixels
from ..geometry.projection import Projection
from ..observations import Layout, Observations
from .canvas import check_resolution
from .covariates import Covariates, name_rasters, sampled
from .extremes import warn_of_extremes
from .limits import MAX_PIXELS, MAX_VALUES
from .options import MeshOptions, Source, StudyOptions
from .region import Outline, Surveyor
from .settings import Settings
from .study import Study, located_rows
from .unit_column import read_with_units

OUTSIDE = "outside the domain"


def prepare(data: Source, domain: Source, settings: Settings, gis: Gis) -> Study:
    """Everything short of the fit, which is quick enough for a dialog to show beforehand.

    `settings` must hold the groups of `STUDY_OPTIONS`.
    """
    surveyor = Surveyor(settings[ReadOptions], settings[MeshOptions], gis)
    with portion(0.0, 0.3, "Reading"):
        # The outline comes first, so that an absurd pixel size is refused before any long work.
        outline = surveyor.given_outline(domain, settings[StudyOptions].mesh)
        if outline is not None and "resolution" in settings.given:
            check_resolution(*outline, settings.given["resolution"])
        source, units = read_with_units(
            data, settings.given.get("unit"), settings[ReadOptions], gis
        )
    with portion(0.3, 1.0):
        if isinstance(source, Frames):
            study = _study_of_frames(source, outline, settings[StudyOptions], surveyor)
        else:
            study = _study_of_points(source, outline, settings[StudyOptions], surveyor)
    study = replace(study, units=units and units.subset(study.rows))
    warn_of_extremes(study.data, study.clock)
    facts = study.describe()
    dates = f" on {facts['dates']:,} dates" if facts["dates"] > 1 else ""
    note(
        f"Using {facts['values']:,} values at {facts['sites']:,} places{dates}, "
        f"on a mesh of {facts['nodes']:,} nodes in {facts['projection']}."
    )
    return study


def _study_of_points(
    points: Points, outline: Outline | None, options: StudyOptions, surveyor: Surveyor
) -> Study:
    gis = surveyor.gis
    _check_count(len(points.value), points.name)
    domain, projection = outline or domain_around_points(points.x, points.y, points.crs, gis)
    distinct, place = np.unique(points.x + 1j * points.y, return_inverse=True)
    x, y = projection.from_crs(points.crs, gis)(distinct.real, distinct.imag)
    with portion(0.0, 1.0, "Meshing"):
        region = surveyor.region(domain, projection, _near(domain, x, y), options.mesh)
    located = region.locate(x, y)
    if located.found.mean() < 0.5:
        _refuse_if_swapped(points, domain, projection, gis)
    if not located.found.any():
        raise _nothing_inside(points.name, x, y, domain, projection)

    rasters = name_rasters(options.covariate_rasters, list(points.covariates))
    at_places = sampled(rasters, distinct.real, distinct.imag, points.crs, gis)
    columns = {**points.covariates, **{name: v[place] for name, v in at_places.items()}}
    kept, dropped = _usable(located.found[place], columns, points.dropped)

    # One order for any order of the rows gives the same sums, and so the very same result.
    keys = [points.value, points.station, points.y, points.x, points.t]
    rows = np.flatnonzero(kept)
    rows = rows[np.lexsort([key[rows] for key in keys if key is not None])]
    columns = {name: values[rows] for name, values in columns.items()}
    coding = Covariates.of(columns, rasters)
    data = Observations(
        x[place[rows]],
        y[place[rows]],
        points.t[rows],
        points.value[rows],
        coding.matrix(columns, len(rows)),
        None if points.weights is None else points.weights[rows],
        station=None if points.station is None else points.station[rows],
    )
    sites = region.locate(*data.layout.sites.T)
    _note_snapped(domain, data.layout.sites[sites.snapped])
    return Study(points, region, data, sites, rows, coding, dropped)


def _study_of_frames(
    frames: Frames, outline: Outline | None, options: StudyOptions, surveyor: Surveyor
) -> Study:
    gis, grid = surveyor.gis, frames.grid
    if grid.rows * grid.columns > MAX_PIXELS:
        raise InputError(
            f"{frames.name} has {grid.columns:,} × {grid.rows:,} pixels, and the limit is "
            f"{MAX_PIXELS:,}. Clip it to the domain, or resample it to larger pixels."
        )
    with portion(0.0, 0.5, "Reading"):
        domain, projection = outline or domain_of_pixels(grid, _ever_observed(frames), gis)
        x, y = projection.from_crs(grid.crs, gis)(*grid.centres())
        # A pixel just beyond the shore measures the land, so pixels do not snap as stations do.
        inside = domain.contains(x, y)
        if frames.mask is not None and outline is None:
            inside &= frames.mask.ravel()
        pixel, date, value, beyond = _gathered(frames, inside)
    if not len(value):
        raise _nothing_inside(frames.name, x, y, domain, projection)
    pixels = np.flatnonzero(np.bincount(pixel))
    with portion(0.5, 1.0, "Meshing"):
        sites = np.column_stack([x[pixels], y[pixels]])
        region = surveyor.region(domain, projection, sites, options.mesh)
    located = region.locate(*sites.T)

    rasters = name_rasters(options.covariate_rasters, [])
    site = np.searchsorted(pixels, pixel)
    at_sites = sampled(rasters, sites[:, 0], sites[:, 1], projection.crs, gis)
    columns = {name: values[site] for name, values in at_sites.items()}
    kept, dropped = _usable(located.found[site], columns, {}, beyond)
    columns = {name: values[kept] for name, values in columns.items()}
    coding = Covariates.of(columns, rasters)
    used = np.bincount(site[kept], minlength=len(sites)) > 0
    layout = Layout(sites[used], frames.times, (np.cumsum(used) - 1)[site[kept]], date[kept])
    data = Observations.on_layout(layout, value[kept], coding.matrix(columns, int(kept.sum())))
    return Study(frames, region, data, located_rows(located, used), pixel[kept], coding, dropped)


def _ever_observed(frames: Frames) -> Mask:
    if frames.mask is not None:
        return frames.mask
    seen = np.zeros(frames.grid.shape, dtype=bool)
    for frame in range(len(frames.times)):
        advance(0.0)
        seen |= ~np.isnan(frames.read(frame))
    return seen


def _gathered(frames: Frames, inside: Mask) -> tuple[Ints, Ints, Floats, int]:
    """The pixel, date and value of the observations inside, and the count of the others."""
    pixels, values, count, beyond = [], [], 0, 0
    for frame in range(len(frames.times)):
        advance(frame / len(frames.times))
        picture = frames.read(frame).ravel()
        seen = ~np.isnan(picture)
        pixels.append(np.flatnonzero(seen & inside))
        values.append(picture[pixels[-1]])
        count += len(pixels[-1])
        beyond += int(seen.sum()) - len(pixels[-1])
        _check_count(count, frames.name)
    date = np.repeat(np.arange(len(pixels)), [len(p) for p in pixels])
    return np.concatenate(pixels), date, np.concatenate(values), beyond


def _usable(
    found: Mask, covariates: Mapping[str, NDArray[Any]], dropped: Mapping[str, int], beyond: int = 0
) -> tuple[Mask, dict[str, int]]:
    """Which values can be fitted, and the counts of all others by cause."""
    kept = found.copy()
    causes = {OUTSIDE: beyond + int(np.sum(~found))}
    for name, values in covariates.items():
        lacking = kept & (values == "" if values.dtype.kind == "U" else np.isnan(values))
        causes[f"without the covariate '{name}'"] = int(lacking.sum())
        kept &= ~lacking
        if not kept.any():
            raise InputError(
                f"The covariate '{name}' has no value at any observation. "
                "Check that it covers the data, or leave it out."
            )
    causes = {cause: count for cause, count in causes.items() if count}
    for cause, count in causes.items():
        warn(f"Values {cause} are left out: {count:,} of {len(found) + beyond:,}.")
    return kept, {**dropped, **causes}


def _near(domain: Domain, x: Floats, y: Floats) -> Floats:
    """The points that may come to lie on the mesh."""
    west, south, east, north = domain.outline.bounds
    near = domain.contains(x, y, margin=0.02 * max(east - west, north - south))
    return np.column_stack([x[near], y[near]])


def _note_snapped(domain: Domain, sites: Floats) -> None:
    outside = np.sum(~domain.contains(sites[:, 0], sites[:, 1]))
    if outside:
        note(f"Places just outside the outline count as on it: {outside:,}.")


def _refuse_if_swapped(points: Points, domain: Domain, projection: Projection, gis: Gis) -> None:
    project = projection.from_crs(points.crs, gis)
    if hint := swap_hint(points.x, points.y, lambda x, y: domain.contains(*project(x, y))):
        raise InputError(f"Most points of {points.name} lie outside the domain. {hint}")


def _nothing_inside(
    name: str, x: Floats, y: Floats, domain: Domain, projection: Projection
) -> InputError:
    centre = domain.outline.centroid
    distances = np.hypot(x - centre.x, y - centre.y)
    distances = distances[np.isfinite(distances)]
    where = ""
    if len(distances) and projection.crs is not None:
        where = f" (the data lie about {np.median(distances) / 1000:,.0f} km from its centre)"
    return InputError(
        f"No value of {name} lies inside the domain{where}. Check that --domain is the right "
        "layer, and that both files, or --crs, state the right CRS."
    )


def _check_count(count: int, name: str) -> None:
    if count > MAX_VALUES:
        raise InputError(
            f"{name} has more than {MAX_VALUES:,} values, which is the limit of one fit. "
            "Split it into shorter periods, or resample it to larger pixels."
        )
