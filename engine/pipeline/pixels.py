"""The pixels of rasters as the sites of a fit: which are mapped, and which stand for the rest."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..errors import InputError
from ..feedback import note, progress_range, raise_if_cancelled, set_progress, warn
from ..field.images import Images
from ..geometry.grid import Grid
from ..geometry.lattice import Lattice, PixelIndex
from ..geometry.mesh import MeshLocation
from ..geometry.meshing import default_nodes
from ..io.datasets import Frames
from ..methods.windows.series import ChunkedObservations
from ..observations import Layout, Observations
from ..options import Settings
from ..places import Places
from ..selection.thresholds import (
    FEW_IMAGES,
    MOST_PIXELS,
    NODES_UNDER_DETAIL,
    SAMPLED_PIXELS,
    UNKNOWNS_UNDER_DETAIL,
)
from .covariates import Covariates, at_observations, dated_among, name_rasters, sampled
from .filtering import check_count, nothing_inside, usable
from .options import (
    MAX_PIXELS,
    DataOptions,
    OutputOptions,
    PhysicsOptions,
    SpanOptions,
    WindowOptions,
)
from .prepared import PreparedData
from .region import Outline, RegionBuilder

_HELD = 1_000_000  # values of rasters; more are read as they are needed, if the method can


@dataclass(frozen=True, eq=False)
class Census:
    """Of each pixel, row after row: the number of its values, and the lowest and the highest."""

    counts: Ints
    lowest: Floats
    highest: Floats

    @classmethod
    def from_frames(cls, frames: Frames) -> Census:
        grid = frames.grid
        if grid.rows * grid.columns > MAX_PIXELS:
            raise InputError(
                f"{frames.name} has {grid.columns:,} × {grid.rows:,} pixels, and the limit is "
                f"{MAX_PIXELS:,}. Clip it to the domain, or resample it to larger pixels."
            )
        counts = np.zeros(grid.rows * grid.columns, np.int32)
        lowest, highest = np.full((2, len(counts)), np.nan, np.float32)
        for date in range(len(frames.times)):
            set_progress(date / len(frames.times))
            values = frames.read(date).ravel()
            counts += ~np.isnan(values)
            with np.errstate(over="ignore"):
                np.fmin(lowest, values, out=lowest)
                np.fmax(highest, values, out=highest)
        return cls(counts, lowest, highest)


def held_if_small(frames: Frames) -> Frames:
    """A run goes through its frames several times, and need not decode a few each time."""
    if frames.grid.rows * frames.grid.columns * len(frames.times) > 4 * _HELD:
        return frames
    decoded = cache(frames.read)
    return replace(frames, read=lambda date: decoded(date).copy())


def mapped_pixels(frames: Frames, counts: Ints) -> Mask:
    """(rows, columns) the domain if none is given. A few images cannot tell a cloud from land."""
    if frames.mask is not None:
        return frames.mask
    seen = (counts > 0).reshape(frames.grid.shape)
    if seen.all() or not seen.any():
        return seen
    empty = f"{np.count_nonzero(~seen):,} pixels that have no value"
    if len(frames.times) <= FEW_IMAGES:
        note(
            f"The whole raster is mapped, so the {empty} are filled as gaps. "
            "To keep land or sea out, give the outline as --domain."
        )
        return np.ones_like(seen)
    left_out = f"The {empty} on any date are taken for land or sea, and stay empty."
    remedy = "To fill them, give the outline as --domain."
    if counts[counts > 0].min() == len(frames.times):
        warn(f"{left_out} The others have no gaps, so nothing is filled. {remedy}")
    else:
        note(f"{left_out} {remedy}")
    return seen


def pixels_as_sites(
    frames: Frames,
    census: Census,
    outline: Outline,
    mapped: Mask,
    settings: Settings,
    builder: RegionBuilder,
) -> PreparedData:
    """Those `mapped` pixels that lie in the domain."""
    (domain, projection), grid, gis = outline, frames.grid, builder.gis
    options, project = settings[DataOptions], projection.from_crs(grid.crs, gis)
    x, y = project(*grid.centres())
    # A pixel just beyond the shore measures the land, so pixels do not snap as stations do.
    pixels = np.flatnonzero(domain.contains(x, y) & mapped.ravel())
    counts = census.counts[pixels]
    if not counts.any():
        raise nothing_inside(frames.name, x, y, domain, projection)
    if counts.min() == len(frames.times) and not (census.counts == 0).any():
        note("No pixel in the domain lacks a value, so there is no gap to fill.")
    x, y = x[pixels], y[pixels]

    streamed = WindowOptions in settings and not settings[OutputOptions].fitted
    streamed &= settings[SpanOptions] == SpanOptions()
    chosen = counts > 0
    if streamed and _has_detail(settings):
        chosen = _sample(grid, pixels, chosen)
    sites = np.column_stack([x[chosen], y[chosen]])
    if _has_detail(settings) and options.mesh is None and builder.meshing.nodes is None:
        most = np.clip(UNKNOWNS_UNDER_DETAIL // len(frames.times), *NODES_UNDER_DETAIL)
        nodes = default_nodes(domain, sites, int(most))
        builder = replace(builder, meshing=replace(builder.meshing, nodes=nodes))
    with progress_range(0.0, 0.6):
        region = builder.region(domain, projection, sites, options.mesh)
    located = region.locate(x, y)

    rasters, seen = name_rasters(options.covariate_rasters, []), counts > 0
    dated = dated_among(rasters, frames.clock, gis)
    columns = sampled(
        {n: p for n, p in rasters.items() if n not in dated}, x, y, projection.crs, gis
    )
    some = frames.times[:: 1 + len(frames.times) * len(x) // _HELD, None]
    for name, values in at_observations(dated, x, y, some, projection.crs).items():
        known = np.count_nonzero(~np.isnan(values), axis=0)
        columns[name] = np.nansum(values, axis=0) / np.where(known, known, np.nan)
    beyond, used = int(census.counts.sum() - counts.sum()), seen.copy()
    at_seen = {name: values[seen] for name, values in columns.items()}
    used[seen], dropped = usable(located.found[seen], at_seen, {}, counts[seen], beyond)
    coding = Covariates.from_columns(
        {n: v[used] for n, v in columns.items()}, rasters, counts[used], dated
    )
    steady = {name: values for name, values in columns.items() if name not in dated}
    places = Places(x, y, located, np.nan_to_num(coding.matrix(steady, len(pixels))))
    in_time = coding.with_dated(places, projection.crs, gis)
    is_sampled = bool((seen & ~chosen).any())
    if is_sampled:
        chosen[_indispensable(census, pixels, located, used)] = True
    chosen &= used
    with progress_range(0.6, 1.0, "Reading"):
        sites, on_mesh = np.column_stack([x[chosen], y[chosen]]), located.subset(chosen)
        reader = PixelReader(frames, pixels[chosen], sites, in_time.subset(chosen))
        series, extreme_dates = reader.scan(on_mesh, counts[chosen])
        if streamed and len(series) > _HELD:
            data = series.read(np.union1d(spread_dates(series, _HELD // 4), extreme_dates))
        else:
            check_count(len(series), frames.name)
            data, streamed = series.whole(), False

    places, found = in_time if is_sampled else places, located.found
    if not found.all():
        places, pixels = places.subset(found), pixels[found]
        chosen, used, counts = chosen[found], used[found], counts[found]
    inside = np.zeros(grid.shape, bool)
    inside.flat[pixels] = True
    index = PixelIndex.from_projection(
        inside, lambda r, c: project(*grid.coordinates(r + 0.5, c + 0.5))
    )
    lattice = Lattice.from_shores(inside, *index.segments(*builder.shores(region, options.mesh)))

    def read(date: int) -> Floats:
        return np.where(used, frames.read(date)[inside], np.nan)

    images = Images(
        lattice, index, places, np.flatnonzero(chosen), frames.times, read if is_sampled else None
    )
    rows = reader.pixels[data.layout.site]
    return replace(
        PreparedData(frames, region, data, on_mesh, rows, coding, dropped, gis),
        pixels=reader.pixels,
        images=images,
        unseen=int(np.count_nonzero(~seen)),
        unsampled=(int(np.count_nonzero(used & ~chosen)), int(counts[used & ~chosen].sum())),
        stream=series if streamed else None,
    )


def _has_detail(settings: Settings) -> bool:
    """Whether the settings are sure to give the model a fine field."""
    given = settings.given
    model = given.get("model", "adaptive"), given.get("tuning", "holdout")
    plain = settings[PhysicsOptions] == PhysicsOptions() and settings[SpanOptions].cycle == "none"
    return WindowOptions in settings and plain and model == ("adaptive", "holdout")


def _sample(grid: Grid, pixels: Ints, seen: Mask) -> Mask:
    """Of very many pixels that are `seen`, one at random from each square block."""
    if (count := np.count_nonzero(seen)) <= MOST_PIXELS:
        return seen
    side = math.ceil(math.sqrt(count / SAMPLED_PIXELS))
    candidates = np.flatnonzero(seen)
    row, column = np.divmod(pixels[candidates], grid.columns)
    block = row // side * (grid.columns // side + 1) + column // side
    draws = np.random.default_rng(0).integers(2**30, size=count) * len(seen) + candidates
    winners = np.full(block.max() + 1, -1)
    np.maximum.at(winners, block, draws)
    chosen = np.zeros_like(seen)
    chosen[winners[winners >= 0] % len(seen)] = True
    return chosen


def _indispensable(census: Census, pixels: Ints, located: MeshLocation, used: Mask) -> Ints:
    """Pixels that a sample needs: the two most extreme, and one on each part of the mesh."""
    rows, mesh = np.flatnonzero(used), located.mesh
    on_part = np.full(mesh.parts.max() + 1, rows[0])
    on_part[mesh.parts[mesh.triangles[:, 0]][located.triangle[rows]]] = rows
    extremes = census.lowest[pixels[rows]].argmin(), census.highest[pixels[rows]].argmax()
    return np.asarray(np.r_[on_part, rows[list(extremes)]])


@dataclass(frozen=True, eq=False)
class PixelReader:
    """Some pixels of the frames, as sites."""

    frames: Frames
    pixels: Ints
    sites: Floats  # (S, 2) their centres, projected
    places: Places  # the same, with their covariates

    def read(self, dates: Ints) -> Observations:
        sites, values = [], []
        for date in dates.tolist():
            raise_if_cancelled()
            at_sites = self._at_sites(date)
            sites.append(np.flatnonzero(~np.isnan(at_sites)))
            values.append(at_sites[sites[-1]])
        site, counts = np.concatenate(sites), list(map(len, sites))
        layout = Layout(self.sites, self.frames.times, site, np.repeat(dates, counts))
        rows = replace(self.places, location=None).subset(site)
        covariates = rows.covariates_at(layout.times[layout.date])
        return Observations.on_layout(layout, np.concatenate(values), covariates)

    def scan(self, located: MeshLocation, at_site: Ints) -> tuple[ChunkedObservations, Ints]:
        """The series, and the dates of its lowest and its highest value."""
        times = self.frames.times
        at_date, ends = np.zeros(len(times), np.intp), np.full((2, len(times)), np.inf)
        for date in range(len(times)):
            set_progress(date / len(times))
            values = self._at_sites(date)
            values = values[~np.isnan(values)]
            at_date[date] = len(values)
            ends[:, date] = values.min(initial=np.inf), -values.max(initial=-np.inf)
        return ChunkedObservations(located, times, at_site, at_date, self.read), ends.argmin(axis=1)

    def _at_sites(self, date: int) -> Floats:
        return self.frames.read(date).ravel()[self.pixels]


def spread_dates(series: ChunkedObservations, values: int) -> Ints:
    """Dates from all over the series that hold about so many values, and at least six."""
    dates = np.flatnonzero(series.at_date)
    count = max(6, len(dates) * values // len(series))
    return np.unique(dates[np.linspace(0, len(dates) - 1, count).astype(int)])
