"""When each map is on show, and the step from one to the next for the Temporal Controller."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..engine.arrays import Ints
from ..engine.io.datasets import TimeKind

_MILLISECONDS = {"Days": 86_400_000, "Hours": 3_600_000, "Minutes": 60_000, "Seconds": 1000}
_DAY = _MILLISECONDS["Days"]
_FRAMES_PER_MAP = 4  # at most, where the dates are irregular


@dataclass(frozen=True)
class Schedule:
    edges: Sequence[int]  # ms since 1970: map k is shown from edge k up to edge k + 1
    step: int
    unit: str

    @classmethod
    def of(cls, times: Sequence[float], clock: TimeKind) -> Schedule:
        """Times that are plain numbers are played as one day after another."""
        days = np.array(times) if clock == "date" else np.arange(len(times))
        moments = np.round(days * _DAY).astype(np.int64)
        return _monthly(moments) or _even(moments)

    @property
    def frames(self) -> Sequence[int]:
        """When each frame of the controller begins."""
        start, end = self.edges[0], self.edges[-1]
        if self.unit not in ("Months", "Years"):
            return range(start, end, self.step * _MILLISECONDS.get(self.unit, 1))
        first, last = np.array([start, end], "datetime64[ms]").astype("datetime64[M]")
        months = np.arange(first, last, np.timedelta64(1, "M"))[
            :: self.step * (12 if self.unit == "Years" else 1)
        ]
        starts = months.astype("datetime64[ms]").astype(np.int64)
        return list(map(int, starts + start - starts[0]))

    @property
    def lacking(self) -> list[int]:
        """The frames without a map, where the maps are regular but for some that are absent."""
        frames, starts = self.frames, set(self.edges[:-1])
        if len(frames) >= 1.5 * len(starts) or not starts.issubset(frames):
            return []
        return [frame for frame in frames if frame not in starts]


def _monthly(moments: Ints) -> Schedule | None:
    """For dates at about the same point of their months, such as the 15th or 16th."""
    months = moments.astype("datetime64[ms]").astype("datetime64[M]")
    offsets = moments - months.astype("datetime64[ms]").astype(np.int64)
    gaps = np.diff(months).astype(int)
    if not len(gaps) or gaps.min() == 0 or np.ptp(offsets) > 3 * _DAY:
        return None
    step = int(np.gcd.reduce(gaps))
    end = months[-1] + np.timedelta64(step, "M")
    starts = np.append(months, end).astype("datetime64[ms]").astype(np.int64)
    edges = (starts + min(int(offsets.min()), 27 * _DAY)).tolist()  # a day that every month has
    return Schedule(edges, step, "Months") if step % 12 else Schedule(edges, step // 12, "Years")


def _even(moments: Ints) -> Schedule:
    gaps = np.diff(moments) if len(moments) > 1 else np.array([_DAY])
    gap = max(gaps.min(), gaps.mean() / _FRAMES_PER_MAP, 1)
    exact = not (gaps % gap).any()
    fitting = (
        (unit, length)
        for unit, length in _MILLISECONDS.items()
        if (gap % length == 0 if exact else gap >= 0.9 * length)
    )
    unit, length = next(fitting, ("Milliseconds", 1))
    step = max(1, int(gap // length))
    frames = moments - (moments - moments[0]) % (step * length)
    starts = frames if np.diff(frames).all() else moments
    return Schedule([*starts.tolist(), int(starts[-1]) + step * length], step, unit)
