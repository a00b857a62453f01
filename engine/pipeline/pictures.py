"""The maps and charts that the report shows of the data and of a fit."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from ..geometry.grid import Grid
from ..geometry.polygons import members, rings
from ..geometry.topology import directed_edges
from ..io.dates import label_times
from ..io.reading.bands import nearest, pixel_positions
from ..io.report import figures
from ..io.report.figures import ColourScale, MapFrame, Panel
from ..io.report.page import Picture
from ..io.units import printed_units
from ..places import Places
from .grid import OutputGrid, Predictor, evaluated
from .maps import Layer
from .prepared import PreparedData
from .region import Region

_SIDE = 240  # pixels along the longer side of a map
_LETTERS = "ABC"
_DATES = 3


class Pictures:
    def __init__(self, prepared: PreparedData) -> None:
        self._prepared = prepared
        self._layout = prepared.data.layout

    def coverage(self, *, lettered: bool) -> list[Picture]:
        """The mesh, and where and when values are missing."""
        layout, mesh = self._layout, self._prepared.region.mesh
        letters = self.lettered if lettered else None
        edges = mesh.nodes[directed_edges(mesh.triangles)]
        counts = self._prepared.series.at_site.astype(float)
        sites = np.arange(len(counts))
        scale = ColourScale("YlGnBu", 0.0, counts.max())
        uneven = bool(np.ptp(counts))
        panels = [
            Panel("The mesh", lines=edges, letters=letters),
            self._observed("Values at each place", sites, counts, scale, legend=uneven),
        ]
        caption = "Left: the mesh on the outline. Right: the places with values."
        caption += " The paler a place, the more of its values are missing." * uneven
        pictures = [Picture(figures.draw_maps(self._frame, [panels]), caption)]
        if len(layout.times) > 1:
            counts = self._prepared.series.at_date.astype(float)
            png = figures.draw_counts(layout.times, counts, self._prepared.clock)
            pictures.append(Picture(png, "Where the bars are low, many values are missing."))
        return pictures

    def maps(self, predict: Predictor, layers: Sequence[Layer], times: Floats) -> Picture:
        """What was observed beside what was made of it, on a few dates."""
        data, layout, target = self._prepared.data, self._layout, self._target
        times = times if self._prepared.frames is None else layout.times
        nearest_map = _nearest_map(layout.times, times)[layout.date]
        chosen = self._telling_dates(np.bincount(nearest_map + 1, minlength=len(times) + 1)[1:])
        main, *errors = [layers[0], *(x for x in layers if x.role == "uncertainty")][:2]
        columns = [layer.column for layer in (main, *errors)]
        maps = evaluated(predict, target.blocks, times[chosen], columns)
        rows = []
        for date, label, values in zip(
            chosen, label_times(times[chosen], self._prepared.clock), maps
        ):
            seen = nearest_map == date
            scale = ColourScale.from_values("viridis", [values[main.column]])
            title = f"Observed {label}"
            row = [
                self._observed(title, layout.site[seen], data.value[seen], scale, legend=False),
                Panel(main.title, target.to_raster(values[main.column]), scale),
            ]
            for layer in errors:
                error = target.to_raster(values[layer.column])
                row.append(Panel(layer.title, error, ColourScale.from_values("YlOrBr", [error])))
            rows.append(row)
        units = printed_units(self._prepared.source.units)
        caption = f"Values are in {units}. " * bool(units) + "Grey is where nothing was observed."
        caption += " Each date has its own colours." * (len(rows) > 1)
        if not np.isin(layout.times, times).all():
            caption += " Observations are drawn with the map that is nearest to them in time."
        return Picture(figures.draw_maps(self._frame, rows), caption)

    def fields(
        self, rows: Sequence[Mapping[str, Callable[[Places], Floats]]], *, signed: bool
    ) -> bytes:
        """Maps by their titles. A row shares its colours, which diverge from zero if `signed`."""
        panels = []
        for row in rows:
            maps = [self._target.sample(field) for field in row.values()]
            scale = (
                ColourScale.from_values("RdBu_r", [*maps, *(-m for m in maps)])
                if signed
                else ColourScale.from_values("viridis", maps)
            )
            panels.append([Panel(t, m, scale, legend=m is maps[-1]) for t, m in zip(row, maps)])
        return figures.draw_maps(self._frame, panels)

    def raster(self, path: Path, colours: str) -> bytes:
        """The first band of a file that the run has written."""
        with self._prepared.gis.open_raster(str(path)) as file:
            picture = self._resampled(np.ma.filled(file.read(0), np.nan), file.grid)
        scale = ColourScale(colours, 0.0, float(np.nan_to_num(picture).max(initial=1e-9)))
        return figures.draw_maps(self._frame, [[Panel("", picture, scale)]])

    def _resampled(self, values: Floats, own: Grid) -> Floats:
        grid = self._target.grid
        positions = pixel_positions(own, *grid.centres(), grid.crs, self._prepared.gis)
        return nearest(values, *positions).reshape(grid.shape) + self._frame.inside

    def _observed(
        self, title: str, sites: Ints, values: Floats, scale: ColourScale, *, legend: bool = True
    ) -> Panel:
        frames, pixels = self._prepared.frames, self._prepared.pixels
        if frames is None or pixels is None:
            return Panel(title, values, scale, self._layout.sites[sites], legend=legend)
        if self._prepared.unsampled[0]:
            at_sites = np.full(len(pixels), np.nan)
            at_sites[sites] = values
            return Panel(
                title, self._target.to_raster(at_sites[self._nearest_sites]), scale, legend=legend
            )
        frame = np.full(frames.grid.shape, np.nan, dtype=np.float32)
        frame.flat[pixels[sites]] = values
        return Panel(title, self._resampled(frame, frames.grid), scale, legend=legend)

    def _telling_dates(self, counts: Ints) -> list[int]:
        """One from each part of the period: half clouded for rasters, else the best observed."""
        ideal = counts.max() * (1.0 if self._prepared.frames is None else 0.55)
        parts = np.array_split(np.arange(len(counts)), min(_DATES, len(counts)))
        return [int(part[np.abs(counts[part] - ideal).argmin()]) for part in parts]

    @cached_property
    def lettered(self) -> dict[str, Floats]:
        """The places of well observed sites that lie far apart, by their letters."""
        counts, sites = self._prepared.series.at_site, self._layout.sites
        candidates = np.flatnonzero(counts >= np.median(counts))
        chosen = [int(counts.argmax())]
        while len(chosen) < min(len(_LETTERS), len(candidates)):
            apart = np.linalg.norm(sites[candidates, None] - sites[chosen], axis=2).min(axis=1)
            chosen.append(int(candidates[apart.argmax()]))
        return dict(zip(_LETTERS, sites[chosen]))

    @cached_property
    def _nearest_sites(self) -> Ints:
        """For each pixel of a picture, where the sites are a sample of a raster's pixels."""
        points = np.hstack([[block.x, block.y] for block in self._target.blocks]).T
        return np.asarray(cKDTree(self._layout.sites).query(points)[1])

    @cached_property
    def _target(self) -> OutputGrid:
        return OutputGrid.from_grid(picture_grid(self._prepared.region), self._prepared)

    @cached_property
    def _frame(self) -> MapFrame:
        inside = self._target.to_raster(np.zeros(len(self._target.pixels)))
        return map_frame(self._prepared.region, inside)


def picture_grid(region: Region) -> Grid:
    west, south, east, north = region.domain.outline.bounds
    size = max(east - west, north - south) / _SIDE
    rows, columns = (math.ceil(side / size) + 4 for side in (north - south, east - west))
    geotransform = west - 2 * size, size, 0.0, north + 2 * size, 0.0, -size
    return Grid(rows, columns, geotransform, region.projection.crs)


def map_frame(region: Region, inside: Floats) -> MapFrame:
    """`inside` is a map on the `picture_grid` that is zero in the domain, and NaN elsewhere."""
    grid = picture_grid(region)
    west, size, _, north, _, _ = grid.geotransform
    extent = west, west + size * grid.columns, north - size * grid.rows, north
    outline = region.domain.outline.simplify(size / 4, preserve_topology=False)
    shores = [ring for polygon in members(outline, "Polygon") for ring in rings(polygon)]
    lift = np.full((1, 2), np.nan)
    shore = np.concatenate([lift, *(part for ring in shores for part in (ring, lift))])
    return MapFrame(shore, extent, inside)


def _nearest_map(dates: Floats, maps: Floats) -> Ints:
    """For each date, the number of the map within half a step of it, or -1."""
    nearest_map = np.searchsorted((maps[1:] + maps[:-1]) / 2, dates)
    reach = np.diff(maps).max() / 2 if len(maps) > 1 else np.abs(dates - maps[0]).min()
    return np.where(np.abs(dates - maps[nearest_map]) <= reach, nearest_map, -1)
