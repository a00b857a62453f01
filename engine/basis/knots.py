"""Where to put the knots in time."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints
from ..errors import InputError
from ..feedback import note
from ..observations import Layout
from .time import Harmonics, TimeBasis, basis_on

MAX_KNOTS = 10_000
_HARMONICS = 12  # at most, by default
_MOST_WAVES = 101  # their matrices are dense
_FRAME = 30  # this many values on one date are a map of their own


def time_basis(layout: Layout, knots: int | ArrayLike | None = None) -> TimeBasis:
    """Splines on the given knots, on so many knots, or on as many as the data can support."""
    if knots is None:
        return basis_on(_default_knots(layout))
    if isinstance(knots, (int, np.integer)):
        if not 2 <= knots <= MAX_KNOTS:
            raise InputError(f"There cannot be {knots:,} knots. Set --knots from 2 to {MAX_KNOTS}.")
        return basis_on(_at_quantiles(layout.times, int(knots)))
    basis = basis_on(knots)
    times = layout.times[np.unique(layout.date)]
    if np.abs(basis.folded(times) - times).max() > 1e-6 * basis.step:
        raise InputError(
            f"The knots run from {basis.knots[0]:g} to {basis.knots[-1]:g}, but the data from "
            f"{times[0]:g} to {times[-1]:g}. Give knots that span the data."
        )
    return basis


def cyclic_basis(layout: Layout, period: float, size: int | ArrayLike | None = None) -> TimeBasis:
    """Harmonics of a period: so many functions, or as many as the sampled phases can support."""
    if size is None:
        slots = np.round(layout.times[np.unique(layout.date)] / period * 2 * _HARMONICS + 0.25)
        size = np.clip(len(np.unique(slots % (2 * _HARMONICS))) + 1, 3, 2 * _HARMONICS + 1)
    if not isinstance(size, (int, np.integer)) or not 3 <= size <= _MOST_WAVES:
        raise InputError(f"For a cycle, set --knots to a number from 3 to {_MOST_WAVES}.")
    return Harmonics(period, int(size) - 1 + int(size) % 2)


def nearest_knots(knots: Floats, times: Floats) -> Ints:
    return np.searchsorted((knots[1:] + knots[:-1]) / 2, times)


def _default_knots(layout: Layout) -> Floats:
    """The dates themselves for frames: even knots that drift against them blur each frame."""
    values = len(layout.site)
    used = np.flatnonzero(np.bincount(layout.date))
    if len(used) == 1:
        return layout.times[used]
    visits = values / np.count_nonzero(np.bincount(layout.site))
    supported = max(visits, 2 * values ** (1 / 3))
    frames = values >= _FRAME * len(used) or len(used) <= 2.5 * supported
    count = len(layout.times) if frames else round(supported)
    if count > MAX_KNOTS:
        note(f"The field can change at {MAX_KNOTS:,} times, fewer than the data have.")
    return _at_quantiles(layout.times, min(count, MAX_KNOTS))


def _at_quantiles(times: Floats, count: int) -> Floats:
    """Knots with equally many dates between them. Near twins would only make the system stiff."""
    if len(times) == 1:
        return times
    knots = np.interp(np.linspace(0, len(times) - 1, count), np.arange(len(times)), times)
    least = np.quantile(np.diff(knots), 0.75) / 10
    kept = [knots[0]]
    for knot in knots[1:]:
        if knot - kept[-1] >= least:
            kept.append(knot)
    kept[-1] = knots[-1]
    return np.array(kept)
