"""Removal of a shore's vertices, the least important first. Lengths are in element sides.

A vertex and its two neighbours form an ear. Cutting the ear off cannot change the topology if no
other vertex lies in it, and that holds for any number of ears at once that share no edge.

Limits such as 0.651 are not round, here and in the other steps of meshing, so that no tidy outline
lies exactly on one, where rounding would decide and a change of units could change the mesh.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints, Mask
from ..feedback import checkpoint
from .search import closest_on_segments, cross, length, pairs_within
from .shore import Shore

_SHORT_EDGE = 0.651
_SHORT_CHORD = 0.451
_DEEPEST_FLOOD = 0.451  # so a spit is shortened by less than half an element, however thin it is
_LARGEST_LOSS = 0.501  # so a creek with more water than about one element stays
_LARGEST_SHARE = 0.0201  # of all water: a domain that is nothing but a creek stays too
_GROWTH = 1.5
ON_LINE = 1e-9


def thinned(shore: Shore, sites: cKDTree, smallest: float, largest: float) -> Shore:
    """Cut off crowded ears, under a limit on their area that grows from `smallest` to `largest`."""
    limit = smallest
    blocked = np.zeros(len(shore), dtype=bool)
    while True:
        checkpoint()
        ears = _apart(shore, ~blocked & dispensable(shore, limit))
        if len(ears):
            free = ~_holds_vertex(shore, ears) & (site_depths(shore, ears, sites) == 0)
            blocked[ears[~free]] = True
            ears = ears[free]
            blocked[shore.before[ears]] = blocked[shore.after[ears]] = False
            shore, blocked = _cut(shore, ears), np.delete(blocked, ears)
        elif limit == largest:
            return shore
        if limit < largest:
            limit = min(limit * _GROWTH, largest)
            blocked[:] = False  # the vertex that was in the way may have gone


def dispensable(shore: Shore, largest: float = np.inf) -> Mask:
    """The vertices that crowd their neighbours, and whose ears hold no land or water of note."""
    incoming, outgoing = shore.edges[shore.before], shore.edges
    area = cross(incoming, outgoing) / 2  # positive for water
    back, ahead = length(incoming), length(outgoing)
    crowded = np.minimum(back, ahead) < _SHORT_EDGE
    crowded |= length(incoming + outgoing) < _SHORT_CHORD
    # The vertex that stands for a creek yields only to a close one that does so too.
    loss = min(_LARGEST_LOSS, _LARGEST_SHARE * float(shore.ring_areas.sum()))
    anchored = shore.lost + np.maximum(area, 0) > loss
    heir = np.where(back < ahead, shore.before, shore.after)
    relieved = (shore.lost[heir] > loss / 2) & (np.minimum(back, ahead) < _SHORT_CHORD)
    spare: Mask = crowded & (np.abs(area) <= largest) & (~anchored | relieved)
    spare &= np.repeat(shore.sizes > 3, shore.sizes)
    land = np.flatnonzero(spare & (area < -(ON_LINE**2)))
    spare[land] = _farthest_flooded(shore, land)[1] <= _DEEPEST_FLOOD
    return spare


def site_depths(shore: Shore, ears: Ints, sites: cKDTree) -> Floats:
    """How far outside the farthest site would be without each ear."""
    a, b, c = _corners(shore, ears)
    ear, site = _near_ears(sites, a, b, c)
    a, b, c, points = a[ear], b[ear], c[ear], sites.data[site]
    depth = -_left_of(a, c, points)
    held = (depth > ON_LINE) & (_left_of(a, b, points) > -ON_LINE)
    held &= _left_of(b, c, points) > -ON_LINE
    depths = np.zeros(len(ears))
    np.maximum.at(depths, ear[held], depth[held])
    return depths


def _apart(shore: Shore, wanted: Mask) -> Ints:
    """Many of the wanted vertices, which are no neighbours and leave three to every ring."""
    # Any order that looks random would do: in a sorted one, only one vertex per run would win.
    order = np.random.default_rng(0).random(len(shore))
    # In a ring of four, the opposite vertex is a rival too.
    opposite = np.where(
        np.repeat(shore.sizes == 4, shore.sizes), shore.after[shore.after], shore.after
    )
    rivals = np.stack([shore.before, shore.after, opposite])
    chosen = np.zeros(len(shore), dtype=bool)
    for _ in range(2):
        rank = np.where(wanted & ~chosen[rivals].any(axis=0), order, np.inf)
        chosen = rank < rank[rivals].min(axis=0)
    return np.flatnonzero(chosen)


def _holds_vertex(shore: Shore, ears: Ints) -> Mask:
    a, b, c = _corners(shore, ears)
    ear, other = _near_ears(cKDTree(shore.points, balanced_tree=False), a, b, c)
    tip = ears[ear]
    foreign = (other != tip) & (other != shore.before[tip]) & (other != shore.after[tip])
    ear, points = ear[foreign], shore.points[other[foreign]]
    a, b, c = a[ear], b[ear], c[ear]
    clearance = 1e-3 * np.minimum(length(points - a), length(points - c))
    in_the_way = _in_triangle(a, b, c, points) | (closest_on_segments(points, a, c)[1] <= clearance)
    return np.bincount(ear[in_the_way], minlength=len(ears)) > 0


def _cut(shore: Shore, ears: Ints) -> Shore:
    a, b, c = _corners(shore, ears)
    lost, flooded = shore.lost.copy(), shore.flooded.copy()
    heir = np.where(length(b - a) < length(c - b) + ON_LINE, shore.before[ears], shore.after[ears])
    np.add.at(lost, heir, shore.lost[ears] + cross(b - a, c - b) / 2)
    flooded[shore.before[ears]] = _farthest_flooded(shore, ears)[0]
    kept = np.delete(np.arange(len(shore)), ears)
    return replace(shore, lost=np.maximum(lost, 0), flooded=flooded).select(kept)


def _farthest_flooded(shore: Shore, ears: Ints) -> tuple[Floats, Floats]:
    """The point of land that would lie farthest out in the water without each ear, and how far."""
    a, b, c = _corners(shore, ears)
    points = np.stack([shore.flooded[shore.before[ears]], shore.flooded[ears], b])
    is_water = cross(b - a, c - b) > 0
    dry = _in_triangle(a, b, c, points)
    dry[2] = True
    points[dry & is_water] = np.nan
    depths = np.nan_to_num(closest_on_segments(points, a, c)[1], nan=-1.0)
    farthest = depths.argmax(axis=0), np.arange(len(ears))
    return points[farthest], depths[farthest]


def _corners(shore: Shore, ears: Ints) -> tuple[Floats, Floats, Floats]:
    return shore.points[shore.before[ears]], shore.points[ears], shore.points[shore.after[ears]]


def _near_ears(tree: cKDTree, a: Floats, b: Floats, c: Floats) -> tuple[Ints, Ints]:
    middle = (a + c) / 2
    return pairs_within(tree, middle, np.maximum(length(a - middle), length(b - middle)) + ON_LINE)


def _left_of(start: Floats, end: Floats, points: Floats) -> Floats:
    return cross(end - start, points - start) / length(end - start)


def _in_triangle(a: Floats, b: Floats, c: Floats, points: Floats) -> Mask:
    sides = np.stack([cross(q - p, points - p) for p, q in ((a, b), (b, c), (c, a))])
    return np.asarray((sides >= 0).all(axis=0) | (sides <= 0).all(axis=0))
