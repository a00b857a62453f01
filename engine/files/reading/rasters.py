"""A series of frames, from one raster with many bands or from many rasters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...arrays import Floats, Mask
from ...errors import InputError
from ...feedback import advance, note, warn
from ...geometry.crs import Crs
from ..datasets import Clock, Frames
from ..dates import label_times
from ..gis import Gis, RasterFile
from . import coordinates, netcdf, stack
from .bands import BandReader, Raster, decoded
from .frame_dates import dates_in, has_date, stepped_dates, tagged_date
from .netcdf import Selection
from .netcdf_axes import with_axes
from .numbers import Nodata
from .options import ReadOptions, is_none
from .sampling import bilinear, pixel_positions
from .sieve import stray_dates
from .table import listed

_UNPLACED = (0.0, 1.0, 0.0, 0.0, 0.0, 1.0)  # what GDAL gives a raster without a geotransform


@dataclass(frozen=True)
class _Member:
    """One file of a series."""

    raster: Raster
    selection: Selection
    size: tuple[float, float] | None  # see `stack.size_of`
    mask: str | None  # the subdataset that may mark the domain


def read_frames(sources: Sequence[str], name: str, options: ReadOptions, gis: Gis) -> Frames:
    members = []
    for i, source in enumerate(sources):
        advance(i / len(sources))
        members.append(_member(source, options, gis, measure=len(sources) > 1))
    if not options.as_is:
        stack.check_scales({member.raster: member.size for member in members if member.size})
    bands = [(member.raster, band) for member in members for band in member.selection.bands]
    times, clock = _times(members, name, options)
    order = _in_order(times, clock, bands, options)
    bands = [bands[i] for i in order]

    rasters = [member.raster for member in members]
    grid = stack.common_grid(rasters, gis)
    reader = BandReader(bands, Nodata(options.nodata), gis)

    def read(number: int) -> Floats:
        return stack.regridded(reader.read(number), bands[number][0].grid, grid, gis)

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
    raster, bands = member.raster, member.selection.bands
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
        raster = Raster.of(file, source, name)
        if not raster.bands:
            raise InputError(f"{name} holds no raster. Check that it opens in QGIS as one.")
        selection = netcdf.select_bands(raster, options)
        if raster.grid.geotransform == _UNPLACED and not options.cartesian:
            raise InputError(
                f"{name} is not on a regular grid with coordinates. Georeference it or warp it to "
                "one, or use --crs none to count in pixels."
            )
        size = None
        if measure:
            band = selection.bands[0]
            values = decoded(file.read(band), raster.bands[band], Nodata(options.nodata), name)
            size = stack.size_of(values)
        return _Member(with_axes(raster, gis), selection, size, mask)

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


def _times(members: Sequence[_Member], name: str, options: ReadOptions) -> tuple[Floats, Clock]:
    bands = [member.raster.bands[i] for member in members for i in member.selection.bands]
    if len(bands) == 1 and is_none(options.time):
        return np.zeros(1), "none"
    if options.first_date is not None or options.date_step is not None:
        return stepped_dates(len(bands), options)
    counted = [member.selection.times for member in members if member.selection.times is not None]
    clocks = {member.selection.clock for member in members}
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
    times: Floats, clock: Clock, bands: Sequence[tuple[Raster, int]], options: ReadOptions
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
        raster = with_axes(Raster.of(file, member.mask, "the mask"), gis)
    if replace(raster.grid, crs=frames.grid.crs) != frames.grid:
        return None
    flags = BandReader([(raster, 0)], Nodata(["none"]), gis).read(0)
    return netcdf.domain_mask(flags, frames, netcdf.variable_name(member.mask))
