"""Polygons in degrees, made whole where the map's seam cuts them.

A polygon is a list of closed rings of (longitude, latitude), with the shell first.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..feedback import note

SEAM = 1e-5  # degrees; less than this is rounding
_LONGEST_EDGE = 270.0  # degrees; a box may be as wide as an ocean


def in_degrees(polygons: list[list[Floats]]) -> bool:
    shells = np.vstack([polygon[0] for polygon in polygons])
    return bool((np.abs(shells) <= [540, 90 + SEAM]).all())


def unwrapped(polygons: list[list[Floats]]) -> list[list[Floats]]:
    """The polygons, with an edge from longitude 179 to -179 taken the short way."""
    if not any(_turns(ring).any() for polygon in polygons for ring in polygon):
        return polygons
    note(
        f"Edges of the domain that span over {_LONGEST_EDGE:g} degrees of longitude are taken the "
        "short way round the globe. If the long way is meant, add vertices along them."
    )
    whole = [[_continued(ring) for ring in polygon] for polygon in polygons]
    return [[shell, *(_beside(hole, shell) for hole in holes)] for shell, *holes in whole]


def gathered(polygons: list[list[Floats]]) -> list[list[Floats]]:
    """The polygons, moved by whole turns so that the seam falls in the widest gap between them."""
    west, east = np.array([(p[0][:, 0].min(), p[0][:, 0].max()) for p in polygons]).T
    order = np.argsort(west % 360)
    starts = west[order] % 360
    covered = np.maximum.accumulate(starts + (east - west)[order])
    gaps = np.append(starts[1:], starts[0] + 360) - np.maximum(covered, covered[-1] - 360)
    if gaps.max() < SEAM:
        return polygons
    seam = west[np.roll(order, -1)[gaps.argmax()]] - SEAM / 2
    shifts = 360 * np.floor((west - seam) / 360)
    return [[ring - np.array([shift, 0]) for ring in p] for p, shift in zip(polygons, shifts)]


def gathered_longitudes(longitudes: Floats) -> Floats:
    """The longitudes of points, moved by whole turns so that the seam is in their widest gap."""
    ordered = np.sort(longitudes % 360)
    seam = ordered[np.diff(ordered, prepend=ordered[-1] - 360).argmax()] - SEAM
    moved: Floats = (longitudes - seam) % 360 + (seam + 180) % 360 - 180
    return moved


def on_one_sheet(polygons: list[list[Floats]]) -> list[list[Floats]]:
    """The polygons, kept between the poles and just short of a turn: each side is on its own."""
    longitudes = np.concatenate([polygon[0][:, 0] for polygon in polygons])
    middle = np.array([(longitudes.min() + longitudes.max()) / 2, 0])
    half = np.array([180 - SEAM / 100, 90])
    return [[np.clip(ring, middle - half, middle + half) for ring in p] for p in polygons]


def _turns(ring: Floats) -> Floats:
    """The whole turns to add to each vertex."""
    steps = np.diff(ring[:, 0])
    # An edge of a full turn is the side of a band or a cap, drawn as it is meant.
    jumps = (np.abs(steps) > _LONGEST_EDGE) & (np.abs(steps) < 360 - SEAM)
    return np.append(0.0, np.cumsum(-np.sign(steps) * jumps))


def _continued(ring: Floats) -> Floats:
    turns = _turns(ring)
    ring = ring + np.outer(turns, [360, 0])
    if not turns[-1]:
        return ring
    pole = np.copysign(90, ring[:, 1].mean())  # the ring goes round it
    return np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole], ring[0]])


def _beside(hole: Floats, shell: Floats) -> Floats:
    offset = (shell[:, 0].min() + shell[:, 0].max()) / 2 - hole[:, 0].mean()
    moved: Floats = hole + np.array([360 * np.round(offset / 360), 0])
    return moved
