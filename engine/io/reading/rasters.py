"""A series of frames on one grid, from one raster with many bands or from many rasters."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...arrays import Floats, Mask
from ...errors import InputError
from ...feedback import note, set_progress, warn
from ...geometry.crs import Crs, Projector
from ...geometry.grid import Grid
from ..datasets import Frames, TimeKind
from ..dates import label_times
from ..gis import Gis, RasterFile
from . import coordinates, netcdf
from .bands import BandReader, Raster, bilinear, decoded, nearest, pixel_positions
from .frame_dates import dates_in, has_date, stepped_dates, tagged_date
from .netcdf import with_axes
from .numbers import Nodata
from .options import ReadOptions, is_none
from .rows import stray_dates
from .table import listed

_UNPLACED = (0.0, 1.0, 0.0, 0.0, 0.0, 1.0)  # what GDAL gives a raster without a geotransform
_SAME = 0.01  # pixels: less is rounding in the header


@dataclass(frozen=True)
class _Member:
    """One file of a series."""

    raster: Raster
    bands: list[int]
    times: Floats | None
    clock: TimeKind
    size: tuple[float, float] | None  # see `_magnitudes`
    mask: str | None  # the subdataset that may mark the domain


def read_frames(sources: Sequence[str], name: str, options: ReadOptions, gis: Gis) -> Frames:
    members = []
    for i, source in enumerate(sources):
        set_progress(i / len(sources))
        members.append(_member(source, options, gis, measure=len(sources) > 1))
    if not options.as_is:
        _check_scales({member.raster: member.size for member in members if member.size})
    bands = [(member.raster, band) for member in members for band in member.bands]
    times, clock = _times(members, name, options)
    order = _in_order(times, clock, bands, options)
    bands = [bands[i] for i in order]

    rasters = [member.raster for member in members]
    grid = _common_grid(rasters, gis)
    reader = BandReader(bands, Nodata(options.nodata), gis)

    def read(number: int) -> Floats:
        values, own = reader.read(number), bands[number][0].grid
        if own == grid:
            return values
        position = pixel_positions(own, *grid.centres(), grid.crs, gis)
        return nearest(values, *position).reshape(grid.shape)

    first = bands[0][0].bands[bands[0][1]]
    if variable := first.tags.get("NETCDF_VARNAME") if options.value is None else None:
        note(f"Reading the variable '{variable}' of {name}.")
    placed = replace(grid, crs=_crs(rasters[0], grid.crs, name, options, gis))
    units = first.units or first.tags.get("units", "")
    frames = Frames(name, placed, times[order], clock, read, units=units)
    return replace(frames, mask=_mask(members[0], frames, gis))


def sample_file(source: str, x: Floats, y: Floats, crs: Crs | None, gis: Gis) -> Floats:
    options = ReadOptions()
    member = _member(source, options, gis, measure=False)
    raster, bands = member.raster, member.bands
    if len(bands) > 1:
        warn(f"{raster.name} has {len(bands)} bands. Only the first is used.")
    grid = replace(raster.grid, crs=_crs(raster, raster.grid.crs, raster.name, options, gis))
    if grid.crs is None and crs is not None:
        warn(f"{raster.name} states no CRS, so it is taken to be in {crs.name}.")
    values = BandReader([(raster, bands[0])], Nodata(()), gis).read(0)
    return bilinear(values, *pixel_positions(grid, x, y, crs, gis))


def _member(source: str, options: ReadOptions, gis: Gis, *, measure: bool) -> _Member:
    name = Path(source.split('"')[1] if source.count('"') == 2 else source).name

    def described(file: RasterFile, source: str, mask: str | None) -> _Member:
        raster = Raster(source, name, file.grid, file.bands, file.tags)
        if not raster.bands:
            raise InputError(f"{name} holds no raster. Check that it opens in QGIS as one.")
        bands, times, clock = netcdf.select_bands(raster, options)
        if raster.grid.geotransform == _UNPLACED and not options.cartesian:
            raise InputError(
                f"{name} is not on a regular grid with coordinates. Georeference it or warp it to "
                "one, or use --crs none to count in pixels."
            )
        size = None
        if measure:
            values = decoded(
                file.read(bands[0]), raster.bands[bands[0]], Nodata(options.nodata), name
            )
            size = _magnitudes(values)
        return _Member(with_axes(raster, gis), bands, times, clock, size, mask)

    with gis.open_raster(source) as file:
        variables = {netcdf.variable_name(part): part for part in file.subdatasets}
        if file.bands or not variables:
            only = file.bands[0].tags.get("NETCDF_VARNAME") if file.bands else None
            if only and options.value:
                netcdf.choose_variable([only], options.value, name)
            return described(file, source, None)
    chosen = netcdf.choose_variable(list(variables), options.value, name)
    mask = netcdf.mask_variable(list(variables), chosen)
    with gis.open_raster(variables[chosen]) as file:
        return described(file, variables[chosen], variables[mask] if mask else None)


def _times(members: Sequence[_Member], name: str, options: ReadOptions) -> tuple[Floats, TimeKind]:
    bands = [member.raster.bands[i] for member in members for i in member.bands]
    if len(bands) == 1 and is_none(options.time):
        return np.zeros(1), "none"
    if options.first_date is not None or options.date_step is not None:
        return stepped_dates(len(bands), options)
    counted = [member.times for member in members if member.times is not None]
    clocks = {member.clock for member in members}
    if len(counted) == len(members) and (clocks == {"date"} or len(members) == 1):
        return np.concatenate(counted), clocks.pop()

    files = [member.raster for member in members]
    places = {
        "band descriptions": [band.description for band in bands],
        "bands' metadata": [tagged_date(band.tags) for band in bands],
    }
    if len(bands) == len(files):
        places["file names"] = [Path(raster.name).stem for raster in files]
        places["files' metadata"] = [tagged_date(raster.tags) for raster in files]
    found = {}
    for place, labels in places.items():
        if all(labels) and (dates := dates_in(labels, f"the {place} of {name}", options)):
            found[place] = dates
            if len(np.unique(dates[0])) == len(bands) and dates[1] == "date":
                found = {place: dates}
                break
    if found:
        place, dates = next(iter(found.items()))
        note(f"The times of {name} are read from the {place}.")
        return dates
    if len(bands) == 1:
        return np.zeros(1), "none"
    undated = [raster.name for raster in files if not has_date(Path(raster.name).stem)]
    if 0 < len(undated) < len(files):
        raise InputError(
            f"In {name}, no date is found in the names of {listed(undated, 5)}. "
            "Move such files away, or name them like the others."
        )
    raise InputError(
        f"No dates are found for the {len(bands)} {'files' if len(files) > 1 else 'bands'} of "
        f"{name}. Give them as in --first-date 2020-01-31 --date-step '1 day', "
        "or give their pattern with --date-format."
    )


def _in_order(
    times: Floats, clock: TimeKind, bands: Sequence[tuple[Raster, int]], options: ReadOptions
) -> list[int]:
    def called(i: int) -> str:
        raster, band = bands[i]
        return raster.name if len(raster.bands) == 1 else f"band {band + 1} of {raster.name}"

    order = np.argsort(times, kind="stable")
    for i in np.flatnonzero(np.diff(times[order]) == 0):
        raise InputError(
            f"{called(order[i])} and {called(order[i + 1])} have the same time, "
            f"{label_times([times[order[i]]], clock)[0]}. Keep one variable in a series, "
            "and merge tiles of one date first."
        )
    if clock == "date" and not options.as_is and (stray := stray_dates(times)).any():
        left = listed(map(called, np.flatnonzero(stray).tolist()), 5)
        warn(f"Left out {left}: a date far from all others. Is it mistyped? --as-is keeps it.")
        order = order[~stray[order]]
    return [int(i) for i in order]


def _crs(
    raster: Raster, stated: Crs | None, name: str, options: ReadOptions, gis: Gis
) -> Crs | None:
    if stated is None and options.crs is None and raster.in_degrees:
        return coordinates.assume_wgs84(name, gis)
    return coordinates.chosen_crs(stated, name, options, gis)


def _mask(member: _Member, frames: Frames, gis: Gis) -> Mask | None:
    if member.mask is None:
        return None
    with gis.open_raster(member.mask) as file:
        raster = with_axes(Raster(member.mask, "the mask", file.grid, file.bands, file.tags), gis)
    if replace(raster.grid, crs=frames.grid.crs) != frames.grid:
        return None
    flags = BandReader([(raster, 0)], Nodata(["none"]), gis).read(0)
    return netcdf.domain_mask(flags, frames, netcdf.variable_name(member.mask))


def _common_grid(rasters: Sequence[Raster], projector: Projector) -> Grid:
    """The most usual grid, widened to hold the files that are cut from the same lattice."""
    counts = Counter(raster.grid for raster in rasters)
    usual = max(counts, key=lambda grid: (counts[grid], grid.rows * grid.columns))
    low, high = np.zeros(2), np.array(usual.shape, float)
    foreign = []
    for grid in counts:
        names = [raster.name for raster in rasters if raster.grid == grid]
        corners = _corners(grid, usual, projector)
        apart = (corners.max(axis=0) <= 0).any() or (corners.min(axis=0) >= usual.shape).any()
        if (grid.crs is None) != (usual.crs is None) or apart:
            raise InputError(
                f"{listed(names, 5)}: not in the same place as the other rasters. "
                "Check the CRS, or leave these out."
            )
        shift = corners - _own_corners(grid)
        if np.abs(shift - np.round(shift[0])).max() < _SAME:
            low = np.minimum(low, np.round(corners[0]))
            high = np.maximum(high, np.round(corners[-1]))
        else:
            foreign += names
    if foreign:
        warn(
            f"{listed(foreign, 5)}: on another grid than the rest, "
            "and resampled to theirs by nearest neighbour."
        )
    x0, y0 = usual.coordinates(low[0], low[1])
    _, a, b, _, c, d = usual.geotransform
    rows, columns = (int(size) for size in high - low)
    return replace(
        usual, rows=rows, columns=columns, geotransform=(float(x0), a, b, float(y0), c, d)
    )


def _magnitudes(values: Floats) -> tuple[float, float] | None:
    """The median and a high magnitude of a frame. Zeros say nothing about a scale."""
    known = values[np.isfinite(values) & (values != 0)]
    known = known[:: max(1, known.size // 10_000)]
    return (float(np.median(known)), float(np.quantile(np.abs(known), 0.9))) if known.size else None


def _check_scales(sizes: Mapping[Raster, tuple[float, float]]) -> None:
    """Refuse files that fall into two groups, as by a scale factor or by kelvin and Celsius."""
    rasters = list(sizes)
    if len(rasters) < 2:
        return
    median, magnitude = np.array(list(sizes.values())).T
    ordered = np.sort(magnitude)
    small = magnitude <= ordered[np.argmax(np.diff(np.log(ordered)))]  # below the widest gap
    ratio = magnitude[~small].min() / magnitude[small].max() if not small.all() else 1
    packing = [
        {(r.bands[0].dtype, r.bands[0].scale) for r in np.array(rasters)[g]}
        for g in (small, ~small)
    ]
    spread = max(magnitude[g].max() / magnitude[g].min() for g in (small, ~small) if g.any())
    # Rain differs a hundredfold from day to day, but then does not fall into two tight groups.
    if ratio < max(spread, 50 if packing[0] & packing[1] else 8):
        small = median < 150
        celsius, kelvin = median[small], median[~small]
        if not (celsius.size and kelvin.size and np.ptp(np.append(celsius + 273, kelvin)) < 60):
            return
    odd = small if 2 * small.sum() <= len(small) else ~small
    raise InputError(
        "These files are on a very different scale from the rest: "
        f"{listed(raster.name for raster, is_odd in zip(rasters, odd) if is_odd)}. Their values "
        f"are around {np.median(median[odd]):.4g}, the others' around "
        f"{np.median(median[~odd]):.4g}. Rescale them or leave them out; "
        "if the values are right, add --as-is."
    )


def _own_corners(grid: Grid) -> Floats:
    return np.array([[0, 0], [0, grid.columns], [grid.rows, 0], grid.shape], float)


def _corners(grid: Grid, other: Grid, projector: Projector) -> Floats:
    """(4, 2) rows and columns, in the other grid, of this one's corners."""
    if grid == other:
        return _own_corners(grid)
    x, y = grid.coordinates(*_own_corners(grid).T)
    return np.column_stack(pixel_positions(other, x, y, grid.crs, projector))
