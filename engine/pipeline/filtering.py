"""Which values take part in a fit, and what the user is told of dropped or extreme ones."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..arrays import Array, Floats, Ints, Mask
from ..errors import InputError
from ..feedback import note, warn
from ..geometry.domain import Domain
from ..geometry.projection import Projection
from ..io.datasets import Points, TimeKind
from ..io.dates import label_times
from ..io.gis import Gis
from ..io.reading import swap_hint
from ..observations import Observations
from .options import MAX_VALUES

OUTSIDE = "outside the domain"
_FEW = 0.01  # of the values
_LEAP = 20  # a heavy tail thins out by degrees; a mistake lies this many times beyond all else
_FEWEST_VALUES = 8


def usable(
    found: Mask,
    covariates: Mapping[str, Array],
    dropped: Mapping[str, int],
    counts: Ints | int = 1,
    beyond: int = 0,
) -> tuple[Mask, dict[str, int]]:
    """Which entries, of `counts` values each, can be fitted, and all other values by cause."""
    kept, counts = found.copy(), np.broadcast_to(counts, len(found))
    causes = {OUTSIDE: beyond + int(counts[~found].sum())}
    for name, values in covariates.items():
        lacking = kept & (values == "" if values.dtype.kind == "U" else np.isnan(values))
        causes[f"without the covariate '{name}'"] = int(counts[lacking].sum())
        kept &= ~lacking
        if not kept.any():
            raise InputError(
                f"The covariate '{name}' has no value at any observation. "
                "Check that it covers the data, or leave it out."
            )
    causes = {cause: count for cause, count in causes.items() if count}
    for cause, count in causes.items():
        warn(f"Values {cause} are left out: {count:,} of {counts.sum() + beyond:,}.")
    return kept, {**dropped, **causes}


def near_domain(domain: Domain, x: Floats, y: Floats) -> Floats:
    """The points that may come to lie on the mesh."""
    west, south, east, north = domain.outline.bounds
    near = domain.contains(x, y, margin=0.02 * max(east - west, north - south))
    return np.column_stack([x[near], y[near]])


def note_snapped(domain: Domain, sites: Floats) -> None:
    outside = np.sum(~domain.contains(sites[:, 0], sites[:, 1]))
    if outside:
        note(f"Places just outside the outline count as on it: {outside:,}.")


def refuse_if_swapped(points: Points, domain: Domain, projection: Projection, gis: Gis) -> None:
    project = projection.from_crs(points.crs, gis)
    if hint := swap_hint(points.x, points.y, lambda x, y: domain.contains(*project(x, y))):
        raise InputError(f"Most points of {points.name} lie outside the domain. {hint}")


def nothing_inside(
    name: str, x: Floats, y: Floats, domain: Domain, projection: Projection
) -> InputError:
    centre = domain.outline.centroid
    distances = np.hypot(x - centre.x, y - centre.y)
    distances = distances[np.isfinite(distances)]
    where = ""
    if len(distances) and projection.crs is not None:
        where = f" (the data lie about {np.median(distances) / 1000:,.0f} km from its centre)"
    return InputError(
        f"No value of {name} lies inside the domain{where}. Check that --domain is the right "
        "layer, and that both files, or --crs, state the right CRS."
    )


def check_count(count: int, name: str) -> None:
    if count > MAX_VALUES:
        raise InputError(
            f"{name} has more than {MAX_VALUES:,} values, which is the limit of one fit. "
            "Split it into shorter periods, or resample it to larger pixels."
        )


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
