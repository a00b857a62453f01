"""What a quantile regression chose and how well it did, in plain numbers and sentences."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...feedback import warn
from ...selection.scores import pinball

_ENOUGH_BEYOND = 10  # values expected on the far side of a level


def checks(levels: Sequence[float], values: Floats, quantiles: Floats) -> list[dict[str, float]]:
    """Of each level, on withheld values. One that equals its quantile may count on either side."""
    return [
        {
            "level": level,
            "share_below": float(np.clip(level, np.mean(values < q), np.mean(values <= q))),
            "pinball_loss": pinball(values, q, level),
        }
        for level, q in zip(levels, quantiles)
        if len(values)
    ]


def warn_of_thin_tails(levels: Sequence[float], count: int) -> None:
    """`count` values say where the levels lie."""
    thin = [f"{a:.12g}" for a in levels if count * min(a, 1 - a) < _ENOUGH_BEYOND]
    if thin:
        warn(
            f"Too few data support the level{'s' * (len(thin) > 1)} {', '.join(thin)}: of the "
            f"{count:,} values that settle it, fewer than {_ENOUGH_BEYOND} are expected beyond it. "
            "Treat it as a rough guess. Levels nearer to 0.5 need fewer data."
        )
