"""Small moves of a shore's vertices that make room for triangles. Lengths are in element sides.

Between any vertex and any edge runs a line that neither of them crosses in a step. So no step
changes the topology: a channel grows into the land only for as long as there is land.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from .search import closest_on_segments, cross, length, pairs_within
from .shore import Shore
from .thinning import ON_LINE, dispensable, site_depths

_NARROWEST_WATER = 0.5
_NARROWEST_CORNER = 0.25  # from a vertex to the edge that follows its neighbour
_NARROWEST_LAND = 0.01
_SHORTEST_EDGE = 0.5
_LONGEST_STEP = 0.12
_FARTHEST_DRIFT = 0.45


def widened(shore: Shore, sites: cKDTree) -> Shore:
    """One step toward wide channels, long edges, and sites that are in the way of no cut."""
    vertex, edge = _near_edges(shore, cKDTree(shore.points), _NARROWEST_WATER)
    foreign = (vertex != edge) & (vertex != shore.after[edge])
    vertex, edge = vertex[foreign], edge[foreign]
    share, gap, toward = _approach(shore, shore.points[vertex], edge)

    moves = _parting(shore, vertex, edge, share, gap, toward)
    moves += _stretching(shore) + _enclosing(shore, sites)
    moves = _at_most(moves, _LONGEST_STEP)
    moves = shore.home + _at_most(shore.points + moves - shore.home, _FARTHEST_DRIFT) - shore.points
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
    shallow = (depths > 0) & (depths < _FARTHEST_DRIFT)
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
