"""Maps before the first date of the data and after the last.

For each lead time, the fitted field is regressed on itself at one and at two such times earlier.
So a trend goes on for as long as trends have lasted, the maps then fade into their mean, and the
variance grows to that of the field.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Arrays, Floats
from ..geometry.mesh import MeshLocation

_LEADS, _MOST_STEPS = 16, 1000
_RIDGE = 0.01  # of the variance. The last map is less sure than those that the regression sees


@dataclass(frozen=True, eq=False)
class Horizon:
    """What is added to the first and the last map. It is zero between them."""

    span: Floats  # the first and the last knot
    times: Floats  # (K,)
    shifts: Floats  # (K, N) at the nodes
    variances: Floats  # (K, N)
    gains: Floats  # (K,) the factor on the variance of that map

    @classmethod
    def reaching(
        cls, first: float, last: float, knots: Floats, maps: Callable[[Floats], Floats]
    ) -> Horizon | None:
        """`maps` gives the (D, N) field at some times between the `knots`.

        No map lies further from the data than those are long.
        """
        if len(knots) < 2 or (knots[0] <= first and last <= knots[-1]):
            return None
        (start, end), furthest = knots[[0, -1]], np.ptp(knots)
        before = _forecast(start, np.clip(first, start - furthest, start), knots, maps)
        after = _forecast(end, np.clip(last, end, end + furthest), knots, maps)
        joined = (np.concatenate([early[::-1], late]) for early, late in zip(before, after))
        return cls(knots[[0, -1]], *joined)

    def origin(self, t: Floats) -> Floats:
        """For each time that it reaches, that of the map from which it starts."""
        slack = 1e-9 * np.ptp(self.times)
        reached = (t >= self.times[0] - slack) & (t <= self.times[-1] + slack)
        return np.where(reached, np.clip(t, *self.span), t)

    def shift(self, where: MeshLocation, t: Floats) -> Floats:
        return self._at(self.shifts, where, t)

    def widened(self, variance: Floats, where: MeshLocation, t: Floats) -> Floats:
        return np.interp(t, self.times, self.gains) * variance + self._at(self.variances, where, t)

    def to_arrays(self) -> dict[str, Any]:
        return {f"horizon.{name}": array for name, array in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Horizon | None:
        if "horizon.times" not in arrays:
            return None
        return cls(*(arrays[f"horizon.{name}"] for name in cls.__dataclass_fields__))

    def _at(self, table: Floats, where: MeshLocation, t: Floats) -> Floats:
        if not ((t < self.span[0]) | (t > self.span[1])).any():
            return np.zeros(())
        position = np.interp(np.nan_to_num(t), self.times, np.arange(len(self.times)))
        earlier = np.minimum(position.astype(np.intp), len(self.times) - 2)
        corners = where.mesh.triangles[where.triangle]
        before, after = (
            np.sum(table[k[..., None], corners] * where.weights, axis=-1)
            for k in (earlier, earlier + 1)
        )
        return np.asarray(before + (position - earlier) * (after - before))


def _forecast(
    edge: float, until: float, knots: Floats, maps: Callable[[Floats], Floats]
) -> tuple[Floats, Floats, Floats, Floats]:
    """The fields of a `Horizon`, from one end of the knots outward."""
    span, reach = float(np.ptp(knots)), abs(until - edge)
    step = min(max(float(np.median(np.diff(knots))), 4 * reach / _MOST_STEPS), span)
    count = min(round(span / step), _MOST_STEPS) + 1 if reach else 1
    outward = np.sign(until - edge) * step
    past = maps(edge - outward * np.arange(count))  # the latest first
    past = past - past.mean(axis=0)
    furthest = max(int(np.ceil(reach / step - 1e-6)), 1)
    leads = np.unique(np.geomspace(1, furthest, _LEADS).round().astype(int))[: _LEADS * bool(reach)]
    rows = [(0 * past[0], 0 * past[0], 1.0), *(_at_lead(past, lead) for lead in leads.tolist())]
    shifts, variances, gains = map(np.array, zip(*rows))
    return edge + outward * np.r_[0, leads], shifts, np.maximum.accumulate(variances), gains


def _at_lead(past: Floats, lead: int) -> tuple[Floats, Floats, float]:
    """The shift, the variance and the gain so many steps ahead of `past[0]`."""
    pairs, total = len(past) - 2 * lead, np.mean(past**2, axis=0)
    if pairs < 2 or not total.any():
        return -past[0], total, 1.0
    later, earlier = past[:pairs], np.stack([past[lead:][:pairs], past[2 * lead :]])
    design = earlier.reshape(2, -1)
    gram = design @ design.T + _RIDGE * design.shape[1] * total.mean() * np.eye(2)
    # A regression that has seen only a few such times says little.
    slopes = np.linalg.solve(gram, design @ later.ravel()) * min(pairs / lead, 1.0)
    variance = np.mean((later - np.tensordot(slopes, earlier, 1)) ** 2, axis=0)
    pooled = (variance + variance.mean() * total / total.mean()) / 2
    return slopes @ past[[0, lead]] - past[0], pooled, max(float(slopes @ slopes), 1.0)
