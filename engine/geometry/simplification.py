"""A shore made fit for triangles, with its topology intact. Lengths are in element sides.

Vertices go, the least important first, as in Visvalingam and Whyatt's method. A vertex and its two
neighbours form an ear. Cutting it off cannot change the topology if no other vertex lies in it, and
that holds for any number of ears at once that share no edge.

The rest move in small steps, to widen channels. Between any vertex and any edge runs a line that
neither crosses in a step, so a channel grows into the land only for as long as there is land.

Limits such as 0.651 are not round, here and in the other steps of meshing, so that no tidy outline
lies exactly on one, where rounding would decide and a change of units could change the mesh.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints, Mask
from ..feedback import raise_if_cancelled
from .search import closest_on_segments, cross, length, pairs_within
from .shore import Shore

_SHORT_EDGE = 0.651
_SHORT_CHORD = 0.451
_DEEPEST_SUBMERSION = 0.451  # so even the thinnest spit is shortened by under half an element
_LARGEST_LOSS = 0.501  # so a creek with more water than about one element stays
_LARGEST_SHARE = 0.0201  # of all water: a domain that is nothing but a creek stays too
_GROWTH = 1.5
ON_LINE = 1e-9
_NARROWEST_WATER = 0.5
_NARROWEST_CORNER = 0.25  # from a vertex to the edge that follows its neighbour
_NARROWEST_LAND = 0.01
_SHORTEST_EDGE = 0.5
_LONGEST_STEP = 0.12
_FARTHEST_SHIFT = 0.45


def without_ears(shore: Shore, sites: cKDTree, smallest: float, largest: float) -> Shore:
    """Cut off crowded ears, under a limit on their area that grows from `smallest` to `largest`."""
    limit = smallest
    blocked = np.zeros(len(shore), dtype=bool)
    while True:
        raise_if_cancelled()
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
    successor = np.where(back < ahead, shore.before, shore.after)
    relieved = (shore.lost[successor] > loss / 2) & (np.minimum(back, ahead) < _SHORT_CHORD)
    spare: Mask = crowded & (np.abs(area) <= largest) & (~anchored | relieved)
    spare &= np.repeat(shore.sizes > 3, shore.sizes)
    land = np.flatnonzero(spare & (area < -(ON_LINE**2)))
    spare[land] = _farthest_submerged(shore, land)[1] <= _DEEPEST_SUBMERSION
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
    lost, submerged = shore.lost.copy(), shore.submerged.copy()
    successor = np.where(
        length(b - a) < length(c - b) + ON_LINE, shore.before[ears], shore.after[ears]
    )
    np.add.at(lost, successor, shore.lost[ears] + cross(b - a, c - b) / 2)
    submerged[shore.before[ears]] = _farthest_submerged(shore, ears)[0]
    kept = np.delete(np.arange(len(shore)), ears)
    return replace(shore, lost=np.maximum(lost, 0), submerged=submerged).select(kept)


def _farthest_submerged(shore: Shore, ears: Ints) -> tuple[Floats, Floats]:
    """The point of land that would lie farthest out in the water without each ear, and how far."""
    a, b, c = _corners(shore, ears)
    points = np.stack([shore.submerged[shore.before[ears]], shore.submerged[ears], b])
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


def widened(shore: Shore, sites: cKDTree) -> Shore:
    """One step toward wide channels, long edges, and sites that are in the way of no cut."""
    vertex, edge = _near_edges(shore, cKDTree(shore.points), _NARROWEST_WATER)
    foreign = (vertex != edge) & (vertex != shore.after[edge])
    vertex, edge = vertex[foreign], edge[foreign]
    share, gap, toward = _approach(shore, shore.points[vertex], edge)

    moves = _parting(shore, vertex, edge, share, gap, toward)
    moves += _stretching(shore) + _enclosing(shore, sites)
    moves = _at_most(moves, _LONGEST_STEP)
    moves = shore.home + _at_most(shore.points + moves - shore.home, _FARTHEST_SHIFT) - shore.points
    moves = _at_most(moves, _LONGEST_STEP)
    if length(moves).max() < ON_LINE:
        return shore

    room = np.maximum(gap - _NARROWEST_LAND, 0) / 2
    site, bank = _near_edges(shore, sites, _LONGEST_STEP)
    _, site_gap, from_site = _approach(shore, sites.data[site], bank)
    movers = np.concatenate([vertex, edge, shore.after[edge], bank, shore.after[bank]])
    directions = np.concatenate([toward, -toward, -toward, -from_site, -from_site])
    limits = np.concatenate([room, room, room, site_gap / 2, site_gap / 2])
    return replace(shore, points=shore.points + _limited(moves, movers, directions, limits))


def _parting(
    shore: Shore, vertex: Ints, edge: Ints, share: Floats, gap: Floats, toward: Floats
) -> Floats:
    """Moves that push a vertex and an edge apart where the water or land between is too thin."""
    incoming, outgoing = shore.edges[shore.before[vertex]], shore.edges[vertex]
    left = cross(incoming, toward) > 0, cross(outgoing, toward) > 0
    wet = np.where(cross(incoming, outgoing) > 0, left[0] & left[1], left[0] | left[1])
    wet &= cross(shore.edges[edge], toward) < 0
    adjacent = (edge == shore.after[vertex]) | (shore.after[edge] == shore.before[vertex])
    wanted = np.where(wet, np.where(adjacent, _NARROWEST_CORNER, _NARROWEST_WATER), _NARROWEST_LAND)
    push = np.maximum(wanted - gap, 0)[:, None] * toward / 3
    moves = np.zeros_like(shore.points)
    np.add.at(moves, vertex, -push)
    np.add.at(moves, edge, (1 - share[:, None]) * push)
    np.add.at(moves, shore.after[edge], share[:, None] * push)
    return moves


def _stretching(shore: Shore) -> Floats:
    """Moves that lengthen short edges."""
    lengths = length(shore.edges)
    push: Floats = shore.edges * (np.maximum(_SHORTEST_EDGE - lengths, 0) / lengths / 2)[:, None]
    return push[shore.before] - push


def _enclosing(shore: Shore, sites: cKDTree) -> Floats:
    """Moves that carry the chord of a crowded ear out past the sites that prevent its cut."""
    ears = np.flatnonzero(dispensable(shore))
    depths = site_depths(shore, ears, sites)
    shallow = (depths > 0) & (depths < _FARTHEST_SHIFT)
    ears, depths = ears[shallow], depths[shallow]
    push = _landward(shore.edges[shore.before[ears]] + shore.edges[ears]) * (depths[:, None] + 0.01)
    moves = np.zeros_like(shore.points)
    moves[shore.before[ears]] += push / 2
    moves[shore.after[ears]] += push / 2
    return moves


def _limited(moves: Floats, movers: Ints, directions: Floats, limits: Floats) -> Floats:
    """The moves, changed so that no mover goes farther in a direction than its limit."""
    for _ in range(3):  # slide along what is in the way
        excess = (moves[movers] * directions).sum(axis=1) - limits
        order = np.flatnonzero(excess > 0)
        order = order[np.argsort(-excess[order], kind="stable")]
        worst = order[np.unique(movers[order], return_index=True)[1]]
        moves[movers[worst]] -= excess[worst, None] * directions[worst]
    travel = (moves[movers] * directions).sum(axis=1)
    over = travel > limits + 1e-14
    shares = np.ones(len(moves))
    np.minimum.at(shares, movers[over], limits[over] / travel[over])
    return moves * shares[:, None]


def _near_edges(shore: Shore, tree: cKDTree, reach: float) -> tuple[Ints, Ints]:
    """Pairs of a point of the tree and an edge, among them all that are within reach."""
    edge, point = pairs_within(
        tree, shore.points + shore.edges / 2, length(shore.edges) / 2 + reach
    )
    return point, edge


def _approach(shore: Shore, points: Floats, edge: Ints) -> tuple[Floats, Floats, Floats]:
    """From each point to its edge: the share along the edge, the distance and the direction."""
    start, along = shore.points[edge], shore.edges[edge]
    share, gap = closest_on_segments(points, start, start + along)
    toward = (start + share[:, None] * along - points) / np.maximum(gap, 1e-13)[:, None]
    return share, gap, np.where(gap[:, None] > 1e-13, toward, _landward(along))


def _landward(edges: Floats) -> Floats:
    return edges[:, ::-1] * [1, -1] / length(edges)[:, None]


def _at_most(vectors: Floats, limit: float) -> Floats:
    shortened: Floats = vectors * (limit / np.maximum(length(vectors), limit))[:, None]
    return shortened
