"""Whether a series is smoothed whole or in windows, and whether the memory suffices."""

from __future__ import annotations

from typing import Union

import numpy as np

from ..arrays import Floats
from ..basis.knots import time_basis
from ..errors import InputError
from ..feedback import note
from ..geometry.areas import Areas
from ..methods.smoothing import Smoother, SmoothFit
from ..windows.fit import WindowedFit
from ..windows.schedule import knots_among
from ..windows.sizes import Size
from ..windows.smoothing import smooth_in_windows
from ..windows.workers import workers_at
from .limits import MAX_BYTES
from .options import WindowOptions
from .study import Study

AnyFit = Union[SmoothFit, WindowedFit]

_FRAMES = 0.4  # a table of sites and dates that is so full has a knot on every date


def smoothed(smoother: Smoother, study: Study, options: WindowOptions) -> AnyFit:
    if smoother.period or len(smoother.regions) or isinstance(study.sites, Areas):
        return smoother.fit(study.series.whole(), study.sites)  # these have no windows
    series, knots = study.series, _knots(smoother, study)
    size = Size(len(smoother.mesh.nodes), len(series.at_site), len(knots), len(series))
    sample, length = size.sample_knots, size.window_knots
    if options.window is not None:
        length = max(1, options.window * len(knots) // len(series.times))
    if study.workshop is None or length >= len(knots):
        check_memory(nodes, len(knots), len(series))
        if options.scheduler is not None:
            note("The series is one window, so the cluster is not used. --window would cut it.")
        return smoother.fit(series.whole(), study.sites)
    longest = max(sample, length)
    check_memory(nodes, longest, len(series) * longest / len(knots))
    with workers_at(options.scheduler) as workers:
        return smooth_in_windows(smoother, series, knots, (sample, length), workers, study.workshop)


def _knots(smoother: Smoother, study: Study) -> Floats:
    layout = study.data.layout
    if smoother.knots is None and (study.stream is not None or layout.fill >= _FRAMES):
        return knots_among(layout.times) if len(layout.times) > 1 else layout.times
    return time_basis(layout, smoother.knots).knots


def check_memory(nodes: int, knots: int, values: float) -> None:
    needed = fit_bytes(nodes, knots, values)
    if needed > MAX_BYTES:
        bare = fit_bytes(0, knots, values)
        fitting = 0.8 * nodes * (MAX_BYTES - bare) / (needed - bare)  # meshes exceed their aim
        remedy = "Use a shorter --window or period, or larger pixels"
        if fitting >= 500:
            remedy = f"Set --nodes to {np.round(fitting, -2):.0f} or fewer"
        raise InputError(
            f"A fit to {values:,.0f} values, on {nodes:,} nodes and {knots:,} knots in time, needs "
            f"about {needed / 1e9:,.0f} GB of memory, and the limit is {MAX_BYTES / 1e9:.0f} GB. "
            f"{remedy}."
        )
