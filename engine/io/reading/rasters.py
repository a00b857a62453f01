"""A series of frames, from one raster with many bands or from many rasters."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Floats, Mask
from ...errors import InputError
from ...feedback import note, set_progress, warn
from ...geometry.crs import Crs, Projector
from ..datasets import Frames, Points, TimeKind
from ..dates import label_times
from . import coordinates, quality, variables
from .bands import (
    VARIABLE,
    BandReader,
    Frame,
    Raster,
    bilinear,
    decoded,
    pixel_positions,
    unpacked,
    valid_range,
)
from .conditions import Condition, all_met, parse_conditions
from .fill_values import fill_value_error, find_fill_values
from .frame_dates import dates_in, has_date, stepped_dates, tagged_date
from .grids import CommonGrid, cell_centres
from .numbers import Nodata
from .options import ReadOptions, is_none
from .rows import stray_dates
from .scenes import Layer, are_counted, are_spectral, choose_layer, find_layer, split_layers
from .table import listed

_AS_POINTS = 2_000_000  # cells on no regular grid; more are resampled, so that they can be streamed
_WITNESSES = 12  # frames that are asked whether a suspect value is unusual in the whole series


class RasterSeries:
    """The frames of one layer in order of time, with the values that `--select` keeps."""

    def __init__(
        self, rasters: Sequence[Raster], name: str, options: ReadOptions, projector: Projector
    ) -> None:
        self._name, self._options, self._projector = name, options, projector
        self._nodata = Nodata(options.nodata)
        frames, times, self._clock, self._layers = _one_layer(rasters, name, options)
        order = _in_order(frames, times, self._clock, options)
        self._frames, self._times = [frames[i] for i in order], times[order]
        self._rasters = list(dict.fromkeys(frame.raster for frame in self._frames))
        if len(self._rasters) > 1 and not options.as_is:
            _check_scales(self._frames, self._nodata)
        self._reader = BandReader(self._frames)
        self._unchecked = set() if self._nodata.literal else set(range(len(order)))
        self._measured: set[float] = set()  # values that looked like fill in one frame alone

        first = self._frames[0]
        levels = [level.casefold() for level in first.raster.levels]
        conditions = parse_conditions(options.select)
        self._conditions = [c for c in conditions if c.name.casefold() not in levels]
        self._tested = {c.name: BandReader(self._beside(c)) for c in self._conditions}
        self._units = first.band.units or first.band.tags.get("units", "")
        self._describe()

    def data(self) -> Frames | Points:
        """Points where the cells lie on no regular grid, which keeps each at its own place."""
        cells = sum(f.raster.grid.rows * f.raster.grid.columns for f in self._frames)
        if not any(raster.cells for raster in self._rasters) or cells > _AS_POINTS:
            return self.frames()
        note(f"The grid of {self._name} is uneven or curved, so each cell is read as a point.")
        rows, centres = [], {raster: cell_centres(raster) for raster in self._rasters}
        common = CommonGrid(self._rasters, self._projector)
        covered = np.zeros(common.grid.shape, bool)
        for number, frame in enumerate(self._frames):
            values = self._read(number)
            covered |= np.isfinite(common.resampled(values, frame.raster))
            row = np.stack(
                [*centres[frame.raster], np.full(values.shape, self._times[number]), values]
            )
            rows.append(row[:, np.isfinite(row).all(axis=0)])
        x, y, t, value = np.concatenate(rows, axis=1)
        if not value.size:
            raise InputError(f"{self._name} holds no values. Check the file, and --nodata.")
        crs = self._crs(self._rasters[0].grid.crs)
        whole = crs is None or not crs.geographic or np.ptp(x) < 180  # not cut by the date line
        pixels = (replace(common.grid, crs=crs), covered) if whole and covered.any() else None
        return Points(
            self._name, x, y, t, value, crs, self._clock, units=self._units, pixels=pixels
        )

    def frames(self) -> Frames:
        common = CommonGrid(self._rasters, self._projector)
        if any(raster.cells for raster in self._rasters):
            note(
                f"The grid of {self._name} is uneven or curved, so it is resampled to "
                f"{common.grid.columns:,} × {common.grid.rows:,} pixels by nearest neighbour."
            )

        def read(number: int) -> Floats:
            return common.resampled(self._read(number), self._frames[number].raster)

        grid = replace(common.grid, crs=self._crs(common.grid.crs))
        frames = Frames(self._name, grid, self._times, self._clock, read, units=self._units)
        frames = replace(frames, variable=self._variable())
        first = self._rasters[0]
        if first.mask is None:
            return frames
        mask = first.beside[first.mask]()
        if mask.grid.shape != first.grid.shape:
            return frames
        classes = common.resampled(Frame(mask, 0).read(Nodata(["none"])), first)
        return replace(frames, mask=variables.domain_mask(classes, frames, first.mask))

    def _variable(self) -> str | None:
        names = [re.findall(r"[^\W_]+", Path(raster.name).stem) for raster in self._rasters]
        shared = [w for w in names[0] if not w.isdigit() and all(w in words for words in names)]
        return self._frames[0].band.tags.get(VARIABLE) or " ".join(shared * bool(names[1:])) or None

    def _read(self, number: int) -> Floats:
        frame = self._frames[number]
        values = decoded(self._reader.stored(number), frame.band, self._nodata, frame.name)
        if self._conditions:
            values = np.where(self._selected(number), values, np.nan)
        if number in self._unchecked:
            self._check_fill_values(values, frame)
            self._unchecked.discard(number)
        return values

    def _selected(self, number: int) -> Mask:
        def met(condition: Condition) -> Mask:
            reader, own = self._tested[condition.name], self._frames[number].raster
            stored, (raster, _) = reader.stored(number), reader.frames[number]
            band = reader.frames[number].band
            if condition.relation == "=":  # 0, the best quality, is often declared as nodata too
                values = unpacked(np.ma.getdata(stored), band)
            else:
                values = decoded(stored, band, Nodata(["none"]), condition.name)
            if (
                raster.grid.shape != own.grid.shape
                or raster.grid.geotransform != own.grid.geotransform
            ):
                values = CommonGrid([own], self._projector).resampled(values, raster)
            return condition.holds(values)

        kept: Mask = all_met(self._conditions, met)
        return kept

    def _beside(self, condition: Condition) -> list[Frame]:
        """For each frame, that of the variable or layer which a condition tests."""
        if (name := find_layer(self._layers, condition.name)) is not None:
            found = self._layers[name].frames
            if lacking := [f.name for f, t in zip(self._frames, self._times) if t not in found]:
                raise InputError(
                    f"There is no '{name}' to go with {listed(lacking, 5)}. Add it, or leave "
                    "these files out."
                )
            return [found[time] for time in self._times]
        others = {}
        for raster in self._rasters:
            name = variables.find_variable(list(raster.beside), condition.name)
            if name is None and condition.name.casefold() != "value":
                known = [*raster.levels, *raster.beside, *self._layers, "value"]
                raise InputError(
                    f"--select '{condition}' does not fit {raster.name}. "
                    f"It can test {listed(known)}."
                )
            others[raster] = raster.beside[name]() if name else raster
        return [Frame(others[r], n if len(others[r].bands) > 1 else 0) for r, n in self._frames]

    def _check_fill_values(self, values: Floats, frame: Frame) -> None:
        """One frame raises the suspicion, and the whole series must bear it out."""
        band = frame.band
        step = abs(band.scale) if "int" in band.dtype else None
        known = values[np.isfinite(values)]
        flat = known.size > 2 and known.min() == known.max()  # as under one great cloud
        suspects = {float(known[0])} if flat else set(find_fill_values(known, step))
        if suspects <= self._measured:
            return
        pooled = [known[:: 1 + known.size // 20_000]]
        for number in range(0, len(self._frames), 1 + len(self._frames) // _WITNESSES):
            other = self._frames[number].read(self._nodata)
            other = other[np.isfinite(other) & (not self._conditions or self._selected(number))]
            pooled.append(other[:: 1 + other.size // 20_000])
        sample = np.concatenate(pooled)
        if codes := [code for code in find_fill_values(sample, step) if code in suspects]:
            sample = np.where(np.isin(sample, codes), np.nan, sample)
            packed = [float(round((code - band.offset) / band.scale)) for code in codes]
            stored = sample if step is None else (sample - band.offset) / band.scale
            raise fill_value_error(frame.name, codes if step is None else packed, stored)
        self._measured |= suspects

    def _describe(self) -> None:
        first, name = self._frames[0], self._name
        variable = first.band.tags.get(VARIABLE)
        if variable and self._options.value is None:
            note(f"Reading the variable '{variable}' of {name}.")
        if limits := valid_range(first.band):
            note(f"{name} declares values from {limits[0]:g} to {limits[1]:g} valid.")
        flags: dict[str, Mapping[str, str]] = {
            layer: {} for layer in self._layers if quality.is_flag(layer)
        } | dict(first.raster.flags)
        if self._conditions:
            self._check_selection()
        elif not quality.is_flag(self._options.value or ""):
            for flag in list(flags)[:3]:
                quality.warn_of_flag(flag, name, flags[flag])
        titles = variable, first.band.tags.get("standard_name"), self._options.value
        for title in [*titles, first.band.description, Path(first.raster.name).stem]:
            if title and quality.names_a_direction(title):
                quality.warn_of_directions(title, self._read(0))
                break

    def _check_selection(self) -> None:
        written = listed(map(str, self._conditions))
        for number, frame in enumerate(self._frames):
            values = decoded(self._reader.stored(number), frame.band, self._nodata, frame.name)
            if kept := np.count_nonzero(np.isfinite(values) & self._selected(number)):
                note(
                    f"Only values with {written} are used: in {frame.name}, {kept:,} of "
                    f"{np.isfinite(values).sum():,}."
                )
                return
        raise InputError(f"No value of {self._name} has {written}. Select less.")

    def _crs(self, stated: Crs | None) -> Crs | None:
        if stated is None and self._options.crs is None and self._rasters[0].in_degrees:
            return coordinates.assume_wgs84(self._name, self._projector)
        return coordinates.chosen_crs(stated, self._name, self._options, self._projector)


def has_dated_bands(raster: Raster) -> bool:
    frames = [Frame(raster, band) for band in range(len(raster.bands))]
    try:
        times, clock = _stated_times([raster], frames, raster.name, ReadOptions())
    except InputError:
        return False
    return clock == "date" and len(np.unique(times)) > 1


def sample_first_band(
    raster: Raster, x: Floats, y: Floats, crs: Crs | None, projector: Projector
) -> Floats:
    if len(raster.bands) > 1:
        warn(f"{raster.name} has {len(raster.bands)} bands. Only the first is used.")
    common = CommonGrid([raster], projector)
    grid = common.grid
    if grid.crs is None and raster.in_degrees:
        grid = replace(grid, crs=coordinates.assume_wgs84(raster.name, projector))
    elif grid.crs is None and crs is not None:
        warn(f"{raster.name} states no CRS, so it is taken to be in {crs.name}.")
    values = common.resampled(Frame(raster, 0).read(Nodata(())), raster)
    return bilinear(values, *pixel_positions(grid, x, y, crs, projector))


def _one_layer(
    rasters: Sequence[Raster], name: str, options: ReadOptions
) -> tuple[list[Frame], Floats, TimeKind, Mapping[str, Layer]]:
    """The frames to map with their times, and all layers where the times have several."""
    frames = [Frame(raster, band) for raster in rasters for band in range(len(raster.bands))]
    stepped = options.first_date is not None or options.date_step is not None
    if stepped:  # then a file is a time only if one of its bands is asked for
        times: Floats = np.repeat(np.arange(len(rasters)), [len(r.bands) for r in rasters]) * 1.0
        clock: TimeKind = "number"
    else:
        times, clock = _stated_times(rasters, frames, name, options)
    layers = split_layers(frames, times) if len(np.unique(times)) < len(times) else {}
    if stepped and layers and not (options.value and find_layer(layers, options.value)):
        if are_spectral(list(layers)) and not options.as_is:
            choose_layer(layers, options.value, name)
        if not are_counted(list(layers)) and not any(map(has_date, layers)):
            warn(
                f"The bands {listed(layers, 5)} of {name} are read as times, as --first-date says. "
                "If they are different quantities, choose one with --value."
            )
        layers = {}
    if layers:
        chosen = choose_layer(layers, options.value, name)
        if options.value is None:
            note(f"Reading {repr(chosen) if chosen else 'the values'} of {name}.")
        frames, times = list(layers[chosen].frames.values()), np.array(list(layers[chosen].frames))
    dated: Floats
    if len(frames) == 1 and is_none(options.time):
        dated, clock = np.zeros(1), "none"
    else:
        dated, clock = stepped_dates(len(frames), options) if stepped else (times, clock)
    moved = dict(zip(times.tolist(), dated.tolist()))
    layers = {
        key: Layer({moved[t]: f for t, f in layer.frames.items() if t in moved}, layer.title)
        for key, layer in layers.items()
    }
    return frames, dated, clock, layers


def _stated_times(
    rasters: Sequence[Raster], frames: Sequence[Frame], name: str, options: ReadOptions
) -> tuple[Floats, TimeKind]:
    counted = [raster.times for raster in rasters if raster.times is not None]
    clocks = {raster.clock for raster in rasters}
    if len(counted) == len(rasters) and (clocks == {"date"} or len(rasters) == 1):
        return np.concatenate(counted), clocks.pop()
    if len(frames) == 1 and is_none(options.time):
        return np.zeros(1), "none"

    places: dict[str, Callable[[Frame], str]] = {
        "band descriptions": lambda frame: frame.band.description,
        "bands' metadata": lambda frame: tagged_date(frame.band.tags),
        "file names": lambda frame: Path(frame.raster.name).stem,
        "files' metadata": lambda frame: tagged_date(frame.raster.tags),
    }
    found, count = None, 0
    for place, label in places.items():
        labels, codes = np.unique([label(frame) for frame in frames], return_inverse=True)
        if all(labels) and (dates := dates_in(labels.tolist(), f"the {place} of {name}", options)):
            distinct = len(np.unique(dates[0]))
            if distinct > count or (distinct == len(frames) and dates[1] == "date"):
                found, count = (place, dates[0][codes], dates[1]), distinct
            if distinct == len(frames) and dates[1] == "date":
                break
    if found:
        note(f"The times of {name} are read from the {found[0]}.")
        return found[1], found[2]
    if len(rasters) == 1:
        return np.zeros(len(frames)), "none"
    undated = [raster.name for raster in rasters if not has_date(Path(raster.name).stem)]
    if 0 < len(undated) < len(rasters):
        raise InputError(
            f"In {name}, no date is found in the names of {listed(undated, 5)}. "
            "Move such files away, or name them like the others."
        )
    bands = " and the band to map with --value" * (len(frames) > len(rasters))
    raise InputError(
        f"No dates are found for the {len(rasters)} files of {name}. If each is a time of its own, "
        f"give their dates as in --first-date 2020-01-31 --date-step '1 day'{bands}, or give their "
        "pattern with --date-format."
    )


def _in_order(
    frames: Sequence[Frame], times: Floats, clock: TimeKind, options: ReadOptions
) -> list[int]:
    if np.isnan(times).any():
        raise InputError(
            f"The time of {frames[int(np.argmax(np.isnan(times)))].name} is missing. Remove that "
            "frame, or give the dates with --first-date and --date-step."
        )
    order = np.argsort(times, kind="stable")
    for i in np.flatnonzero(np.diff(times[order]) == 0):
        raise InputError(
            f"{frames[order[i]].name} and {frames[order[i + 1]].name} have the same time, "
            f"{label_times([times[order[i]]], clock)[0]}. Keep one variable in a series, with a "
            'pattern such as "folder/*LST*.tif", and merge tiles of one date first.'
        )
    if clock == "date" and not options.as_is and (stray := stray_dates(times)).any():
        left = listed((frames[i].name for i in np.flatnonzero(stray).tolist()), 5)
        warn(f"Left out {left}: a date far from all others. Is it mistyped? --as-is keeps it.")
        order = order[~stray[order]]
    return [int(i) for i in order]


def _check_scales(frames: Sequence[Frame], nodata: Nodata) -> None:
    """Refuse files that fall into two groups, as by a scale factor or by kelvin and Celsius."""
    firsts = list({frame.raster: frame for frame in reversed(frames)}.values())[::-1]
    files, sizes = [], []
    for i, frame in enumerate(firsts):
        set_progress(i / len(firsts))
        values = frame.read(nodata)
        known = values[np.isfinite(values) & (values != 0)]  # zeros say nothing about a scale
        known = known[:: max(1, known.size // 10_000)]
        if known.size and known.min() < known.max():  # nor does a fill value
            files.append(frame)
            sizes.append((np.median(known), np.quantile(np.abs(known), 0.9)))
    if len(files) < 2:
        return
    median, magnitude = np.array(sizes, float).T
    ordered = np.sort(magnitude)
    small = magnitude <= ordered[np.argmax(np.diff(np.log(ordered)))]  # below the widest gap
    ratio = magnitude[~small].min() / magnitude[small].max() if not small.all() else 1
    packing = [
        {(f.band.dtype, f.band.scale) for f, member in zip(files, group) if member}
        for group in (small, ~small)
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
        f"{listed(frame.raster.name for frame, is_odd in zip(files, odd) if is_odd)}. Their values "
        f"are around {np.median(median[odd]):.4g}, the others' around "
        f"{np.median(median[~odd]):.4g}. Rescale them or leave them out; "
        "if the values are right, add --as-is."
    )
