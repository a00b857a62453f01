"""Values that a fit does not take at their word: detection limits and blunders."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..errors import InputError
from ..feedback import note, warn
from ..geometry.areas import Areas
from ..io.datasets import Frames, TimeKind
from ..io.dates import label_times
from ..io.reading import ReadOptions
from ..options import Settings
from ..selection.blunders import Blunders, find_blunders, find_blunders_in_images
from ..selection.censoring import imputed
from .prepared import PreparedData

_MOST_NAMED = 20


def screens(settings: Settings) -> bool:
    """Whether blunders are looked for. The published estimators take every value as it is."""
    return not settings[ReadOptions].as_is and settings.given.get("model") != "classic"


def screened_frames(frames: Frames) -> tuple[Frames, Blunders | None]:
    """With their blunders tempered as they are read. The rows count pixels, date after date."""
    shape, plain = frames.grid.shape, frames.read
    by_date = dict(find_blunders_in_images(plain, len(frames.times)))
    if not by_date:
        return frames, None

    def read(date: int) -> Floats:
        image = plain(date)
        if date in by_date:
            image = image.copy()
            image.flat[by_date[date].rows] = by_date[date].tempered
        return image

    size = shape[0] * shape[1]
    found = Blunders.joined([replace(b, rows=b.rows + size * date) for date, b in by_date.items()])
    return replace(frames, read=read), found


def screened(prepared: PreparedData, settings: Settings) -> PreparedData:
    """With limits replaced by expectations and blunders tempered. The user is told of both."""
    data, source = prepared.data, prepared.source
    if isinstance(source, Frames):
        if prepared.blunders is not None:
            _name_pixels(prepared.blunders, prepared, source)
        return prepared
    side, found = sides(prepared), None
    if screens(settings) and not isinstance(prepared.sites, Areas):
        found = find_blunders(data)
        found = found.subset(side[found.rows] == 0)
        values = data.value.copy()
        values[found.rows] = found.tempered
        data, found = data.with_values(values), replace(found, rows=prepared.rows[found.rows])
        places = [f"{x:.8g}, {y:.8g}" for x, y in zip(source.x[found.rows], source.y[found.rows])]
        if source.station is not None:
            places = [name or place for name, place in zip(source.station[found.rows], places)]
        _name(found, places, source.t[found.rows], prepared.clock)
    if side.any():
        _note_limits(side, data.value, source.name)
        data = imputed(data, side)
    changed = side.any() or (found is not None and len(found.rows))
    return replace(prepared, data=data, blunders=found) if changed else prepared


def sides(prepared: PreparedData) -> Ints:
    """For each observation -1 if it lies below a limit, 1 if above one, and otherwise 0."""
    source = prepared.source
    if isinstance(source, Frames) or source.censored is None:
        return np.zeros(len(prepared.data), np.int8)
    return source.censored[prepared.rows]


def are_blunders(prepared: PreparedData) -> Mask:
    found = prepared.blunders
    return (
        np.zeros(len(prepared.data), bool)
        if found is None
        else np.isin(_keys(prepared), found.rows)
    )


def as_stated(prepared: PreparedData) -> PreparedData:
    """With the values as the data give them. Means over areas stay as they are."""
    source, data, found = prepared.source, prepared.data, prepared.blunders
    if isinstance(source, Frames) and found is not None:
        values, wild = data.value.copy(), are_blunders(prepared)
        values[wild] = found.values[np.searchsorted(found.rows, _keys(prepared)[wild])]
    elif not isinstance(source, Frames) and not isinstance(prepared.sites, Areas):
        values = source.value[prepared.rows]
    else:
        return prepared
    return replace(prepared, data=data.with_values(values))


def _keys(prepared: PreparedData) -> Ints:
    """What the rows of its blunders would be, for every observation."""
    frames = prepared.frames
    if frames is None:
        return prepared.rows
    date = np.searchsorted(
        frames.times, prepared.cycle.times if prepared.cycle else prepared.data.t
    )
    return prepared.rows + frames.grid.rows * frames.grid.columns * date


def _name_pixels(found: Blunders, prepared: PreparedData, frames: Frames) -> None:
    date, pixel = np.divmod(found.rows, frames.grid.rows * frames.grid.columns)
    x, y = (axis[pixel] for axis in frames.grid.centres())
    used = prepared.region.domain.contains(
        *prepared.region.projection.from_crs(frames.grid.crs, prepared.gis)(x, y)
    )
    places = [f"{east:.8g}, {north:.8g}" for east, north in zip(x[used], y[used])]
    _name(found.subset(used), places, frames.times[date[used]], frames.clock)


def _name(found: Blunders, places: Sequence[str], times: Floats, clock: TimeKind) -> None:
    if not len(found.rows):
        return
    worst = np.argsort(found.weights, kind="stable")[:_MOST_NAMED]
    named = [
        f"{found.values[i]:.7g} at {places[i]}{f' on {date}' * bool(date)} "
        f"(about {found.expected[i]:.3g} expected)"
        for i, date in zip(worst, label_times(times[worst], clock))
    ]
    more = len(found.rows) - len(worst)
    warn(
        "Values that their neighbours in space and time contradict by far get less weight: "
        f"{len(found.rows):,}. {'; '.join(named)}{f'; and {more:,} more' * bool(more)}. "
        "--fitted flags them, and --as-is takes them as they are."
    )


def _note_limits(side: Ints, limits: Floats, name: str) -> None:
    if side.all():
        raise InputError(
            f"Every value of {name} is a limit, such as <{limits[0]:g}, and none was measured. "
            "There is nothing to map."
        )
    for sign, where in (-1, "below a detection limit"), (1, "above an upper limit"):
        if len(own := limits[side == sign]):
            span = f"{own.min():g}" + f" to {own.max():g}" * bool(np.ptp(own))
            note(
                f"{len(own):,} of {len(side):,} values lie {where} ({span}). They are used as "
                "censored: each counts as what the other values suggest, given its limit."
            )
