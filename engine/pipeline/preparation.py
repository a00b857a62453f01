"""The first half of every run: read, project, mesh."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..feedback import note, progress_range, warn
from ..geometry.areas import Areas as AreasOnMesh
from ..geometry.domain import Domain, domain_around_points, domain_of_pixels
from ..geometry.projection import Projection
from ..io.datasets import Frames, Points, Polygons
from ..io.gis import Features, Gis
from ..io.reading import ReadOptions
from ..io.units import printed_units
from ..observations import Observations
from ..options import Settings
from .covariates import Covariates, at_observations, dated_among, name_rasters, sampled
from .cycles import PERIODS, Cycle, in_one_cycle
from .filtering import (
    check_count,
    near_domain,
    note_snapped,
    nothing_inside,
    refuse_if_swapped,
    usable,
    warn_of_extremes,
)
from .grid import check_resolution
from .options import (
    DataOptions,
    MeshOptions,
    OutputOptions,
    PhysicsOptions,
    Source,
    SpanOptions,
)
from .physics import PdeCoefficients
from .pixels import Census, held_if_small, mapped_pixels, pixels_as_sites
from .prepared import PreparedData, UnitColumn, read_with_units
from .region import Outline, RegionBuilder
from .screening import screened, screened_frames, screens
from .zones import NamedRegions, Zones, areal_observations, as_points


def prepare(data: Source, domain: Source, settings: Settings, gis: Gis) -> PreparedData:
    """Everything short of the fit, which is quick enough for a dialog to show beforehand.

    `settings` must hold the groups of `DATA_OPTIONS`.
    """
    builder = RegionBuilder(settings[ReadOptions], settings[MeshOptions], gis)
    with progress_range(0.0, 0.3, "Reading"):
        # The outline comes first, so that an absurd pixel size is refused before any long work.
        outline = builder.given_outline(domain, settings[DataOptions].mesh)
        if outline is not None:
            _check_pixels(*outline, settings)
        source, units = _read(data, settings, gis)
        if type(source) is Points and source.crs is None:
            layer = settings[DataOptions].mesh if domain is None else domain
            source = builder.with_domains_crs(source, layer)
    with progress_range(0.3, 1.0):
        if isinstance(source, Frames):
            source = held_if_small(source)
            source, blunders = screened_frames(source) if screens(settings) else (source, None)
            prepared = replace(_from_frames(source, outline, settings, builder), blunders=blunders)
        elif isinstance(source, Polygons):
            prepared = _from_polygons(source, outline, settings, builder)
        else:
            prepared = _from_points(source, outline, settings, builder)
    prepared = replace(prepared, unit_column=units and units.subset(prepared.rows))
    prepared = _with_physics(screened(prepared, settings), settings, builder)
    warn_of_extremes(prepared.data, prepared.clock)
    facts = prepared.describe()
    dates = f" on {facts['dates']:,} dates" if facts["dates"] > 1 else ""
    note(
        f"Using {facts['values']:,} values at {facts['sites']:,} places{dates}, "
        f"on a mesh of {facts['nodes']:,} nodes in {facts['projection']}."
    )
    return prepared


def _read(data: Source, settings: Settings, gis: Gis) -> tuple[Points | Frames, UnitColumn | None]:
    source, units = read_with_units(data, settings.given.get("unit"), settings[ReadOptions], gis)
    if isinstance(source, Polygons) and SpanOptions not in settings:
        raise InputError(
            "The data are polygons, which only smooth takes. Use that, or give the data as points."
        )
    if not isinstance(source, Polygons) and settings[SpanOptions].totals != "none":
        raise InputError("--totals is for values of polygons, and the data have none. Omit it.")
    return _labelled(source, (settings[OutputOptions].units or "").strip()), units


def _labelled(source: Points | Frames, units: str) -> Points | Frames:
    stated = printed_units(source.units)
    if units and stated and stated != printed_units(units):
        warn(
            f"The unit of {source.name} is '{source.units}', and --units says '{units}'. "
            "The values are not converted, only labelled so."
        )
    return replace(source, units=units) if units else source


def _with_physics(
    prepared: PreparedData, settings: Settings, builder: RegionBuilder
) -> PreparedData:
    region, spans = prepared.region, settings[SpanOptions]
    physics = settings[PhysicsOptions]
    if physics != PhysicsOptions() or settings.given.get("model") == "parabolic":
        pde = PdeCoefficients.from_options(physics, region, prepared.clock, builder)
        prepared = replace(prepared, pde=pde)
    if spans.regions is not None:
        layer = builder.projected(spans.regions, region.projection)
        prepared = replace(prepared, regions=NamedRegions.from_layer(layer, region.domain))
    if spans.cycle == "none":
        return prepared
    data, source = prepared.data, prepared.source
    times = data.t if isinstance(source, Frames) else source.t[prepared.rows]
    if not isinstance(prepared.sites, AreasOnMesh):  # whose periods are folded already
        data = in_one_cycle(data, prepared.clock, spans.cycle)
    return replace(prepared, data=data, cycle=Cycle(PERIODS[spans.cycle], times))


def _from_polygons(
    areas: Polygons, outline: Outline | None, settings: Settings, builder: RegionBuilder
) -> PreparedData:
    gis, options, zones = builder.gis, settings[DataOptions], Zones.from_polygons(areas)
    if options.covariate_rasters:
        raise InputError(
            "--covariate-rasters are sampled at points, and the data are polygons. Add their "
            "zonal means to the layer, and name those with --covariates."
        )
    if settings[OutputOptions].fitted:
        raise InputError("--fitted is for points. Give the polygons as --regions for their means.")
    layer = Features(areas.name, zones.polygons, {}, areas.crs)
    domain, projection = outline or builder.outline(layer)
    zones = replace(zones, polygons=builder.projected(layer, projection).geometries)
    x, y = zones.middles.T
    region = builder.region(domain, projection, near_domain(domain, x, y), options.mesh)
    found = AreasOnMesh.from_polygons(region.mesh, zones.polygons).found
    if not found.any():
        raise nothing_inside(areas.name, x, y, domain, projection)
    kept, dropped = usable(found[zones.number], areas.covariates, areas.dropped)
    rows = np.flatnonzero(kept)
    zones.warn_of_overhang(domain, rows)
    columns = {name: values[rows] for name, values in areas.covariates.items()}
    coding, spans = Covariates.from_columns(columns, {}), settings[SpanOptions]
    values = areal_observations(areas, zones, rows, coding.matrix(columns, len(rows)), spans)
    data, sites = values.on(region.mesh)
    x, y = projection.to_crs(areas.crs, gis)(x[zones.number], y[zones.number])
    points = as_points(areas, x, y, spans.totals)
    return PreparedData(points, region, data, sites, rows, coding, dropped, gis)


def _from_points(
    points: Points, outline: Outline | None, settings: Settings, builder: RegionBuilder
) -> PreparedData:
    gis, options = builder.gis, settings[DataOptions]
    check_count(len(points.value), points.name)
    if outline is None and points.pixels is not None:
        outline = domain_of_pixels(*points.pixels, gis)
    domain, projection = outline or domain_around_points(points.x, points.y, points.crs, gis)
    _check_pixels(domain, projection, settings)
    distinct, place = np.unique(points.x + 1j * points.y, return_inverse=True)
    x, y = projection.from_crs(points.crs, gis)(distinct.real, distinct.imag)
    region = builder.region(domain, projection, near_domain(domain, x, y), options.mesh)
    located = region.locate(x, y)
    if located.found.mean() < 0.5:
        refuse_if_swapped(points, domain, projection, gis)
    if not located.found.any():
        raise nothing_inside(points.name, x, y, domain, projection)

    rasters = name_rasters(options.covariate_rasters, list(points.covariates))
    series = dated_among(rasters, points.clock, gis)
    steady = {name: path for name, path in rasters.items() if name not in series}
    at_places = sampled(steady, distinct.real, distinct.imag, points.crs, gis)
    columns = {**points.covariates, **{name: v[place] for name, v in at_places.items()}}
    columns.update(at_observations(series, points.x, points.y, points.t, points.crs))
    kept, dropped = usable(located.found[place], columns, points.dropped)

    # One order for any order of the rows gives the same sums, and so the very same result.
    keys = [points.value, points.station, points.y, points.x, points.t]
    rows = np.flatnonzero(kept)
    rows = rows[np.lexsort([key[rows] for key in keys if key is not None])]
    columns = {name: values[rows] for name, values in columns.items()}
    coding = Covariates.from_columns(columns, rasters, None, series)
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
    return PreparedData(points, region, data, sites, rows, coding, dropped, gis)


def _from_frames(
    frames: Frames, outline: Outline | None, settings: Settings, builder: RegionBuilder
) -> PreparedData:
    with progress_range(0.0, 0.5, "Reading"):
        census = Census.from_frames(frames)
    mapped = np.ones(frames.grid.shape, bool) if outline else mapped_pixels(frames, census.counts)
    domain, projection = outline or domain_of_pixels(frames.grid, mapped, builder.gis)
    _check_pixels(domain, projection, settings)
    with progress_range(0.5, 1.0):
        return pixels_as_sites(frames, census, (domain, projection), mapped, settings, builder)


def _check_pixels(domain: Domain, projection: Projection, settings: Settings) -> None:
    if "resolution" in settings.given:
        check_resolution(domain, projection, settings.given["resolution"])
