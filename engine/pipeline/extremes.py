"""A few values so far from the rest that they would rule a least-squares fit."""

from __future__ import annotations

import numpy as np

from ..feedback import warn
from ..io.datasets import TimeKind
from ..io.dates import label_times
from ..observations import Observations

_FEW = 0.01  # of the values
_LEAP = 20  # a heavy tail thins out by degrees; a mistake lies this many times beyond all else
_FEWEST_VALUES = 8


def warn_of_extremes(data: Observations, clock: TimeKind) -> None:
    if len(data) < _FEWEST_VALUES:
        return
    distance = np.abs(data.value - np.median(data.value))
    few = 1 + int(_FEW * len(data))
    tail = np.sort(np.partition(distance, -few - 1)[-few - 1 :])
    leaps = np.flatnonzero((tail[1:] > _LEAP * tail[:-1]) & (tail[:-1] > 0))
    if not len(leaps):
        return
    extreme, worst = distance > tail[leaps[0]], distance.argmax()
    rest = data.value[~extreme]
    value, (date,) = f"{data.value[worst]:.15g}", label_times([data.t[worst]], clock)
    warn(
        f"Values far beyond all others ({rest.min():.4g} to {rest.max():.4g}) distort the maps: "
        f"{extreme.sum():,}, such as {value}{f' at {date}' if date else ''}. If they are mistakes, "
        f"correct them or leave them out with --nodata {value}. If not, try "
        "smooth --transform log."
    )
