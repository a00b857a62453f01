"""Whether a series is smoothed whole or in windows, and whether the memory suffices."""

from __future__ import annotations

from dataclasses import replace
from typing import Union

from ..arrays import Floats
from ..errors import InputError
from ..feedback import note
from ..fem.time import time_basis
from ..geometry.areas import Areas
from ..methods.smoothing import Smoother, SmoothFit
from ..methods.smoothing.smoother import network_times
from ..methods.windows.fit import WindowedFit
from ..methods.windows.schedule import Size, knots_among
from ..methods.windows.smoothing import smooth_in_windows
from ..methods.windows.workers import workers_at
from .options import MAX_BYTES, WindowOptions
from .prepared import PreparedData

AnyFit = Union[SmoothFit, WindowedFit]

_FRAMES = 0.4  # a table of sites and dates that is so full has a knot on every date


def smoothed(smoother: Smoother, prepared: PreparedData, options: WindowOptions) -> AnyFit:
    is_network = options.window is None and prepared.frames is None
    is_network = is_network and network_times(smoother, prepared.data, prepared.sites) is not None
    if is_network and options.scheduler is not None:
        note("A network is fitted at once, so the cluster is not used. --window would cut it.")
    if is_network or smoother.period or len(smoother.regions) or isinstance(prepared.sites, Areas):
        return smoother.fit(prepared.series.whole(), prepared.sites, prepared.images)  # no windows
    series, knots = prepared.series, _knots(smoother, prepared)
    size = _size(prepared, len(knots))
    sample, length = size.sample_knots, size.window_knots
    if options.window is not None:
        length = max(1, options.window * len(knots) // len(series.times))
    if prepared.cache_dir is None or length >= len(knots):
        check_memory(prepared, len(knots))
        if options.scheduler is not None:
            note("The series is one window, so the cluster is not used. --window would cut it.")
        return smoother.fit(series.whole(), prepared.sites, prepared.images)
    check_memory(prepared, len(knots), max(sample, length))
    with workers_at(options.scheduler) as workers:
        return smooth_in_windows(
            smoother, series, knots, (sample, length), workers, prepared.cache_dir
        )


def _knots(smoother: Smoother, prepared: PreparedData) -> Floats:
    layout = prepared.data.layout
    if smoother.knots is None and (prepared.stream is not None or layout.fill >= _FRAMES):
        return knots_among(layout.times) if len(layout.times) > 1 else layout.times
    return time_basis(layout, smoother.knots).knots


def check_memory(prepared: PreparedData, knots: int, at_once: int | None = None) -> None:
    """Refuse a fit that is too large, be it to all the knots or to some `at_once`."""
    size, held = _size(prepared, knots), at_once or knots
    needed = size.peak_bytes(held)
    if needed <= MAX_BYTES:
        return
    # A mesh may exceed the size that was asked for.
    counts = range(500, size.nodes, 100)
    fitting = [n for n in counts if replace(size, nodes=n * 5 // 4).peak_bytes(held) <= MAX_BYTES]
    remedy = "Use fewer --knots, a shorter period, or rasters with larger pixels"
    if fitting:
        remedy = f"Set --nodes to {fitting[-1]} or fewer"
    raise InputError(
        f"A fit on {size.nodes:,} nodes, with {held:,} knots in time and "
        f"{size.values * held // knots:,} values at once, needs about {needed / 1e9:,.0f} GB "
        f"of memory, and the limit is {MAX_BYTES / 1e9:.0f} GB. {remedy}."
    )


def _size(prepared: PreparedData, knots: int) -> Size:
    series, images = prepared.series, prepared.images
    pixels = len(images.places) * len(images.times) if images else 0
    return Size(len(prepared.region.mesh.nodes), len(series.at_site), knots, len(series), pixels)
