"""The first half of every run: read, project, mesh."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..feedback import note, progress_range
from ..geometry.areas import Areas as AreasOnMesh
from ..geometry.domain import Domain, domain_around_points, domain_of_pixels
from ..geometry.projection import Projection
from ..io.datasets import Frames, Points, Polygons
from ..io.gis import Features, Gis
from ..io.reading import ReadOptions
from ..observations import Observations
from .admission import (
    check_count,
    near_domain,
    note_snapped,
    nothing_inside,
    refuse_if_swapped,
    usable,
)
from .canvas import check_resolution
from .covariates import Covariates, name_rasters, sampled
from .extremes import warn_of_extremes
from .frames import PixelTable, spread_dates, values_at_pixels
from .limits import MAX_PIXELS
from .options import MeshOptions, OutputOptions, Source, StudyOptions, WindowOptions
from .physics.areas import Parcels, areal_observations, as_points
from .physics.cycles import PERIODS, Cycle, in_one_cycle
from .physics.means import NamedRegions
from .physics.medium import Medium
from .physics.options import PhysicsOptions, SpanOptions
from .region import Outline, Surveyor
from .settings import Settings
from .study import Study
from .unit_column import UnitColumn, read_with_units

_HELD = 1_000_000  # values of rasters; more are read as they are needed, if the method can


def prepare(data: Source, domain: Source, settings: Settings, gis: Gis) -> Study:
    """Everything short of the fit, which is quick enough for a dialog to show beforehand.

    `settings` must hold the groups of `STUDY_OPTIONS`.
    """
    surveyor = Surveyor(settings[ReadOptions], settings[MeshOptions], gis)
    with progress_range(0.0, 0.3, "Reading"):
        # The outline comes first, so that an absurd pixel size is refused before any long work.
        outline = surveyor.given_outline(domain, settings[StudyOptions].mesh)
        if outline is not None:
            _check_pixels(*outline, settings)
        source, units = _read(data, settings, gis)
        if type(source) is Points and source.crs is None:
            layer = settings[StudyOptions].mesh if domain is None else domain
            source = surveyor.with_domains_crs(source, layer)
    with progress_range(0.3, 1.0):
        if isinstance(source, Frames):
            study = _study_of_frames(source, outline, settings, surveyor)
        elif isinstance(source, Polygons):
            study = _study_of_areas(source, outline, settings, surveyor)
        else:
            study = _study_of_points(source, outline, settings, surveyor)
    study = replace(study, units=units and units.subset(study.rows))
    study = _with_physics(study, settings, surveyor)
    warn_of_extremes(study.data, study.clock)
    facts = study.describe()
    dates = f" on {facts['dates']:,} dates" if facts["dates"] > 1 else ""
    note(
        f"Using {facts['values']:,} values at {facts['sites']:,} places{dates}, "
        f"on a mesh of {facts['nodes']:,} nodes in {facts['projection']}."
    )
    return study


def _read(data: Source, settings: Settings, gis: Gis) -> tuple[Points | Frames, UnitColumn | None]:
    source, units = read_with_units(data, settings.given.get("unit"), settings[ReadOptions], gis)
    if isinstance(source, Polygons) and SpanOptions not in settings:
        raise InputError(
            "The data are polygons, which only smooth takes. Use that, or give the data as points."
        )
    if not isinstance(source, Polygons) and _spans(settings).totals != "none":
        raise InputError("--totals is for values of polygons, and the data have none. Omit it.")
    return source, units


def _spans(settings: Settings) -> SpanOptions:
    return settings[SpanOptions] if SpanOptions in settings else SpanOptions()


def _with_physics(study: Study, settings: Settings, surveyor: Surveyor) -> Study:
    region, spans = study.region, _spans(settings)
    if PhysicsOptions in settings:
        options = settings[PhysicsOptions]
        if options != PhysicsOptions() or settings.given.get("model") == "parabolic":
            study = replace(study, medium=Medium.of(options, region, study.clock, surveyor))
    if spans.regions is not None:
        layer = surveyor.projected(spans.regions, region.projection)
        study = replace(study, regions=NamedRegions.of(layer, region.domain))
    if spans.cycle == "none":
        return study
    data, source = study.data, study.source
    times = data.t if isinstance(source, Frames) else source.t[study.rows]
    if not isinstance(study.sites, AreasOnMesh):  # whose periods are folded already
        data = in_one_cycle(data, study.clock, spans.cycle)
    return replace(study, data=data, cycle=Cycle(PERIODS[spans.cycle], times))


def _study_of_areas(
    areas: Polygons, outline: Outline | None, settings: Settings, surveyor: Surveyor
) -> Study:
    gis, options, parcels = surveyor.gis, settings[StudyOptions], Parcels.of(areas)
    if options.covariate_rasters:
        raise InputError(
            "--covariate-rasters are sampled at points, and the data are polygons. Add their "
            "zonal means to the layer, and name those with --covariates."
        )
    if settings[OutputOptions].fitted:
        raise InputError("--fitted is for points. Give the polygons as --regions for their means.")
    layer = Features(areas.name, parcels.polygons, {}, areas.crs)
    domain, projection = outline or surveyor.outline(layer)
    parcels = replace(parcels, polygons=surveyor.projected(layer, projection).geometries)
    x, y = parcels.middles.T
    with progress_range(0.0, 1.0, "Meshing"):
        region = surveyor.region(domain, projection, near_domain(domain, x, y), options.mesh)
    found = AreasOnMesh.of(region.mesh, parcels.polygons).found
    if not found.any():
        raise nothing_inside(areas.name, x, y, domain, projection)
    kept, dropped = usable(found[parcels.number], areas.covariates, areas.dropped)
    rows = np.flatnonzero(kept)
    parcels.warn_of_overhang(domain, rows)
    columns = {name: values[rows] for name, values in areas.covariates.items()}
    coding, spans = Covariates.of(columns, {}), settings[SpanOptions]
    values = areal_observations(areas, parcels, rows, coding.matrix(columns, len(rows)), spans)
    data, sites = values.on(region.mesh)
    x, y = projection.to_crs(areas.crs, gis)(x[parcels.number], y[parcels.number])
    return Study(as_points(areas, x, y, spans.totals), region, data, sites, rows, coding, dropped)


def _study_of_points(
    points: Points, outline: Outline | None, settings: Settings, surveyor: Surveyor
) -> Study:
    gis, options = surveyor.gis, settings[StudyOptions]
    check_count(len(points.value), points.name)
    domain, projection = outline or domain_around_points(points.x, points.y, points.crs, gis)
    _check_pixels(domain, projection, settings)
    distinct, place = np.unique(points.x + 1j * points.y, return_inverse=True)
    x, y = projection.from_crs(points.crs, gis)(distinct.real, distinct.imag)
    with progress_range(0.0, 1.0, "Meshing"):
        region = surveyor.region(domain, projection, near_domain(domain, x, y), options.mesh)
    located = region.locate(x, y)
    if located.found.mean() < 0.5:
        refuse_if_swapped(points, domain, projection, gis)
    if not located.found.any():
        raise nothing_inside(points.name, x, y, domain, projection)

    rasters = name_rasters(options.covariate_rasters, list(points.covariates))
    at_places = sampled(rasters, distinct.real, distinct.imag, points.crs, gis)
    columns = {**points.covariates, **{name: v[place] for name, v in at_places.items()}}
    kept, dropped = usable(located.found[place], columns, points.dropped)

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
    note_snapped(domain, data.layout.sites[sites.snapped])
    return Study(points, region, data, sites, rows, coding, dropped)


def _study_of_frames(
    frames: Frames, outline: Outline | None, settings: Settings, surveyor: Surveyor
) -> Study:
    gis, grid, options = surveyor.gis, frames.grid, settings[StudyOptions]
    if grid.rows * grid.columns > MAX_PIXELS:
        raise InputError(
            f"{frames.name} has {grid.columns:,} × {grid.rows:,} pixels, and the limit is "
            f"{MAX_PIXELS:,}. Clip it to the domain, or resample it to larger pixels."
        )
    with progress_range(0.0, 0.5, "Reading"):
        counts = values_at_pixels(frames)
        mapped = (counts > 0).reshape(grid.shape) if frames.mask is None else frames.mask
        domain, projection = outline or domain_of_pixels(grid, mapped, gis)
        _check_pixels(domain, projection, settings)
        x, y = projection.from_crs(grid.crs, gis)(*grid.centres())
        # A pixel just beyond the shore measures the land, so pixels do not snap as stations do.
        inside = domain.contains(x, y) & (outline is not None or mapped.ravel())
    pixels = np.flatnonzero(inside & (counts > 0))
    if not len(pixels):
        raise nothing_inside(frames.name, x, y, domain, projection)
    with progress_range(0.5, 0.8, "Meshing"):
        sites = np.column_stack([x[pixels], y[pixels]])
        region = surveyor.region(domain, projection, sites, options.mesh)
    located = region.locate(*sites.T)

    rasters = name_rasters(options.covariate_rasters, [])
    columns = sampled(rasters, sites[:, 0], sites[:, 1], projection.crs, gis)
    used, dropped = usable(located.found, columns, {}, counts[pixels], int(counts[~inside].sum()))
    columns = {name: values[used] for name, values in columns.items()}
    pixels, located = pixels[used], located.subset(used)
    coding = Covariates.of(columns, rasters, counts[pixels])
    with progress_range(0.8, 1.0, "Reading"):
        table = PixelTable(frames, pixels, sites[used], coding.matrix(columns, len(pixels)))
        series, extreme_dates = table.surveyed(located, counts[pixels])
        streamed = WindowOptions in settings and not settings[OutputOptions].fitted
        streamed &= _spans(settings) == SpanOptions()
        if streamed and len(series) > _HELD:
            data = series.read(np.union1d(spread_dates(series, _HELD // 4), extreme_dates))
        else:
            check_count(len(series), frames.name)
            data, streamed = series.whole(), False
    rows, stream = pixels[data.layout.site], series if streamed else None
    return Study(frames, region, data, located, rows, coding, dropped, None, pixels, stream)


def _check_pixels(domain: Domain, projection: Projection, settings: Settings) -> None:
    if "resolution" in settings.given:
        check_resolution(domain, projection, settings.given["resolution"])
