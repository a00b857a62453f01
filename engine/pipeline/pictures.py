"""What the report shows of a study and its model."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..geometry.grid import Grid
from ..geometry.mesh import directed_edges
from ..geometry.polygons import members, rings
from ..io.dates import label_times
from ..io.gis import Gis
from ..io.reading.bands import nearest, pixel_positions
from ..io.report import figures
from ..io.report.figures import Chart, Course, Panel, Scale
from ..io.report.page import Picture
from ..places import Places
from .canvas import Canvas, evaluated
from .model import Model
from .study import Study

_SIDE = 240  # pixels along the longer side of a map
_LETTERS = "ABC"
_DATES = 3
_MOST_TIMES = 1500  # in one series


class Pictures:
    def __init__(self, study: Study, gis: Gis) -> None:
        self._study, self._gis = study, gis
        self._layout = study.data.layout

    def coverage(self, *, lettered: bool) -> list[Picture]:
        """The mesh, and where and when values are missing."""
        layout, mesh = self._layout, self._study.region.mesh
        letters = dict(zip(_LETTERS, layout.sites[self._showcase])) if lettered else None
        edges = mesh.nodes[directed_edges(mesh.triangles)]
        counts = self._study.series.at_site.astype(float)
        sites = np.arange(len(counts))
        scale = Scale("YlGnBu", 0.0, counts.max())
        uneven = bool(np.ptp(counts))
        panels = [
            Panel("The mesh", lines=edges, letters=letters),
            self._observed("Values at each place", sites, counts, scale, legend=uneven),
        ]
        caption = "Left: the mesh on the outline. Right: the places with values."
        caption += " The paler a place, the more of its values are missing." * uneven
        pictures = [Picture(figures.draw_maps(self._chart, [panels]), caption)]
        if len(layout.times) > 1:
            counts = self._study.series.at_date.astype(float)
            png = figures.draw_counts(layout.times, counts, self._study.clock)
            pictures.append(Picture(png, "Where the bars are low, many values are missing."))
        return pictures

    def maps(self, model: Model) -> Picture:
        """What was observed beside what was made of it, on a few dates."""
        data, layout, canvas = self._study.data, self._layout, self._canvas
        times = model.times if self._study.frames is None else layout.times
        nearest_map = _nearest_map(layout.times, times)[layout.date]
        chosen = self._telling_dates(np.bincount(nearest_map + 1, minlength=len(times) + 1)[1:])
        layers = model.method.layers(model.fit)
        main, *doubts = [layers[0], *(x for x in layers if x.role == "uncertainty")][:2]
        columns = [layer.column for layer in (main, *doubts)]
        maps = evaluated(model.method.for_maps(model.fit), canvas.blocks, times[chosen], columns)
        rows = []
        for date, label, values in zip(chosen, label_times(times[chosen], model.clock), maps):
            seen = nearest_map == date
            scale = Scale.of("viridis", [values[main.column]])
            title = f"Observed {label}"
            row = [
                self._observed(title, layout.site[seen], data.value[seen], scale, legend=False),
                Panel(main.title, canvas.picture(values[main.column]), scale),
            ]
            for layer in doubts:
                doubt = canvas.picture(values[layer.column])
                row.append(Panel(layer.title, doubt, Scale.of("YlOrBr", [doubt])))
            rows.append(row)
        caption = "Grey is where nothing was observed."
        caption += " Each date has its own colours." * (len(rows) > 1)
        if not np.isin(layout.times, times).all():
            caption += " Observations are drawn with the map that is nearest to them in time."
        return Picture(figures.draw_maps(self._chart, rows), caption)

    def courses(self, model: Model) -> Picture:
        courses, labels = [], model.method.fan(model.fit)
        times = model.times[:: 1 + len(model.times) // _MOST_TIMES]
        for letter, (x, y) in zip(_LETTERS, self._layout.sites[self._showcase]):
            series = model.series(x, y, model.region.projection.crs, self._gis, times)
            if series is not None:
                columns, band = series.columns, series.band
                shade = None if band is None else (columns[band[0]], columns[band[1]])
                observed = series.observed_times, series.observed_values
                fan = {label: columns[column] for label, column in labels.items()}
                courses.append(Course(letter, times, columns[series.main], shade, observed, fan))
        caption = (
            "The maps (line, with its interval shaded) and the observations (dots) at the places "
            "that are lettered on the mesh. Single measurements scatter beyond the interval."
        )
        if len(labels) > 1:
            caption = (
                "The levels (shaded between) and the observations (dots) at the lettered places. "
                "The fan widens in gaps, and where the values vary much."
            )
        elif model.method.band(model.fit) is None:
            caption = "The maps (line) and the observations (dots) at the lettered places."
        if model.covariates.fields:
            caption += " The lines hold the covariates at their mean, and the dots do not."
        return Picture(figures.draw_courses(courses, model.clock), caption)

    def fields(
        self, rows: Sequence[Mapping[str, Callable[[Places], Floats]]], *, signed: bool
    ) -> bytes:
        """Maps by their titles. A row shares its colours, which diverge from zero if `signed`."""
        canvas, panels = self._canvas, []
        for row in rows:
            maps = [
                canvas.picture(np.hstack([at(b) for b in canvas.blocks])) for at in row.values()
            ]
            scale = (
                Scale.of("RdBu_r", [*maps, *(-m for m in maps)])
                if signed
                else Scale.of("viridis", maps)
            )
            panels.append([Panel(t, m, scale, legend=m is maps[-1]) for t, m in zip(row, maps)])
        return figures.draw_maps(self._chart, panels)

    def _observed(
        self, title: str, sites: Ints, values: Floats, scale: Scale, *, legend: bool = True
    ) -> Panel:
        frames, pixels = self._study.frames, self._study.pixels
        if frames is None or pixels is None:
            return Panel(title, values, scale, self._layout.sites[sites], legend=legend)
        frame = np.full(frames.grid.shape, np.nan, dtype=np.float32)
        frame.flat[pixels[sites]] = values
        grid = self._canvas.grid
        positions = pixel_positions(frames.grid, *grid.centres(), grid.crs, self._gis)
        picture = nearest(frame, *positions).reshape(grid.shape) + self._chart.inside
        return Panel(title, picture, scale, legend=legend)

    def _telling_dates(self, counts: Ints) -> list[int]:
        """One from each part of the period: half clouded for rasters, else the best observed."""
        ideal = counts.max() * (1.0 if self._study.frames is None else 0.55)
        parts = np.array_split(np.arange(len(counts)), min(_DATES, len(counts)))
        return [int(part[np.abs(counts[part] - ideal).argmin()]) for part in parts]

    @cached_property
    def _showcase(self) -> list[int]:
        """Well observed sites that lie far apart."""
        counts, sites = self._study.series.at_site, self._layout.sites
        candidates = np.flatnonzero(counts >= np.median(counts))
        chosen = [int(counts.argmax())]
        while len(chosen) < min(len(_LETTERS), len(candidates)):
            apart = np.linalg.norm(sites[candidates, None] - sites[chosen], axis=2).min(axis=1)
            chosen.append(int(candidates[apart.argmax()]))
        return chosen

    @cached_property
    def _canvas(self) -> Canvas:
        west, south, east, north = self._study.region.domain.outline.bounds
        size = max(east - west, north - south) / _SIDE
        rows, columns = (math.ceil(side / size) + 4 for side in (north - south, east - west))
        geotransform = west - 2 * size, size, 0.0, north + 2 * size, 0.0, -size
        grid = Grid(rows, columns, geotransform, self._study.region.projection.crs)
        return Canvas.of(grid, self._study, self._gis)

    @cached_property
    def _chart(self) -> Chart:
        canvas = self._canvas
        west, size, _, north, _, _ = canvas.grid.geotransform
        extent = west, west + size * canvas.grid.columns, north - size * canvas.grid.rows, north
        outline = self._study.region.domain.outline.simplify(size / 4, preserve_topology=False)
        shores = [ring for polygon in members(outline, "Polygon") for ring in rings(polygon)]
        lift = np.full((1, 2), np.nan)
        shore = np.concatenate([lift, *(part for ring in shores for part in (ring, lift))])
        return Chart(shore, extent, canvas.picture(np.zeros(len(canvas.pixels))))


def _nearest_map(dates: Floats, maps: Floats) -> Ints:
    """For each date, the number of the map within half a step of it, or -1."""
    nearest_map = np.searchsorted((maps[1:] + maps[:-1]) / 2, dates)
    reach = np.diff(maps).max() / 2 if len(maps) > 1 else np.abs(dates - maps[0]).min()
    return np.where(np.abs(dates - maps[nearest_map]) <= reach, nearest_map, -1)
