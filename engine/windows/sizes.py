"""How much memory a fit takes, and so how much of a series is fitted at once."""

from __future__ import annotations

import numpy as np

_WINDOW_BYTES = 1.2e9
_KNOTS = 40, 500  # in a window: with fewer the overlaps rule, and more no longer help the tuning
_SLACK = 1.5  # a series of up to so many windows is fitted whole


def fit_bytes(nodes: int, knots: int, values: float) -> float:
    """The peak of a tuned fit with error bars. docs/performance.md compares it with runs."""
    return knots * (1e6 + 500.0 * nodes) + 300.0 * values


def window_knots(nodes: int, knots: int, values: int) -> int:
    """How many of a series' knots to fit at once."""
    affordable = int(np.clip(knots * _WINDOW_BYTES / fit_bytes(nodes, knots, values), *_KNOTS))
    return knots if knots <= _SLACK * affordable else affordable
