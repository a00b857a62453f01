"""How much memory a fit takes, and so how much of a series is fitted at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_BYTES_AT_ONCE = 1.5e9
_SAMPLE_KNOTS = 32, 500  # more would no longer help the tuning
_FEWEST_IN_A_WINDOW = 80  # with fewer knots, the overlaps take much of the time
_SLACK = 1.5  # a series of up to so many samples is fitted whole


@dataclass(frozen=True)
class Size:
    nodes: int
    sites: int
    knots: int
    values: int

    def peak_bytes(self, knots: int) -> float:
        """Of a tuned fit to so many of the knots. docs/performance.md compares it with runs."""
        return 3e8 + 4e4 * self.nodes + knots * self._bytes_per_knot

    @property
    def sample_knots(self) -> int:
        """How many to tune on."""
        affordable = int(np.clip(_BYTES_AT_ONCE / self._bytes_per_knot, *_SAMPLE_KNOTS))
        return self.knots if self.knots <= _SLACK * affordable else affordable

    @property
    def window_knots(self) -> int:
        """A window has no trial fits, and so can afford more knots than the sample."""
        return max(self.sample_knots, min(_FEWEST_IN_A_WINDOW, self.knots // 2))

    @property
    def _bytes_per_knot(self) -> float:
        coarse_modes = min(self.nodes ** (2 / 3), max(self.sites, 60), 126)
        return float(400 * coarse_modes**2 + 300 * self.nodes + 600 * self.values / self.knots)
