import numpy as np
import pytest
from scipy.spatial import Delaunay
from shapely.geometry import MultiLineString, Point

from shorefield.engine.errors import InputError
from shorefield.engine.geometry.mesh import Mesh
from shorefield.engine.geometry.search import SegmentIndex

CORNERS = [[0, 0], [1, 0], [1, 1], [0, 1]]
SQUARE = Mesh(CORNERS, [[0, 1, 2], [0, 3, 2]])


def test_triangles_are_turned_counter_clockwise():
    assert SQUARE.areas.tolist() == [0.5, 0.5]
    assert sorted(SQUARE.boundary_edges.tolist()) == [[0, 1], [1, 2], [2, 3], [3, 0]]


def test_points_are_found_in_the_triangles_that_qhull_finds():
    random = np.random.default_rng(0)
    corner = np.array([5e5, 6e6])
    delaunay = Delaunay(random.random((300, 2)) ** 3 * 1000)
    points = random.uniform(-100, 1100, (5000, 2))
    mesh = Mesh(delaunay.points + corner, delaunay.simplices)
    located = mesh.locate(*(points + corner).T, reach=0)
    np.testing.assert_array_equal(located.triangle, delaunay.find_simplex(points))
    found = located.found
    np.testing.assert_allclose((located.matrix @ delaunay.points)[found], points[found], atol=1e-6)


def test_a_near_point_snaps_to_the_boundary_and_a_far_or_missing_one_is_not_found():
    located = SQUARE.locate([1, 0.3, 1.1, 5, np.nan, np.inf], [1, -0.2, 1.1, 5, 0, 0])
    assert located.found.tolist() == [True, True, True, False, False, False]
    assert located.snapped.tolist() == [False, True, True, False, False, False]
    expected = [[1, 1], [0.3, 0], [1, 1], [0, 0], [0, 0], [0, 0]]
    np.testing.assert_allclose(located.matrix @ SQUARE.nodes, expected)


def test_no_points_give_an_empty_matrix():
    assert SQUARE.locate([], []).matrix.shape == (0, 4)


def test_distances_to_segments_of_very_different_lengths_are_those_of_geos():
    random = np.random.default_rng(1)
    start = random.random((200, 2))
    end = start + random.normal(size=(200, 2)) * 10 ** random.uniform(-5, 0, (200, 1))
    points = random.uniform(-1, 2, (300, 2))
    lines = MultiLineString(np.stack([start, end], axis=1).tolist())
    expected = np.array([lines.distance(Point(point)) for point in points])
    index = SegmentIndex(start, end)
    np.testing.assert_allclose(index.nearest(points)[2], expected, atol=1e-12)
    np.testing.assert_array_equal(index.within(points, 0.05), expected <= 0.05)


@pytest.mark.parametrize(
    ("nodes", "triangles", "message"),
    [
        (CORNERS, [[1, 2, 3], [1, 3, 4]], "Number the nodes from 0 to 3"),
        (CORNERS, [[0, 1, 2]], "Node 3 .* in no triangle"),
        (CORNERS, [[0, 1, 2], [0, 2, 3], [2, 1, 0]], "repeated"),
        ([[0, 0], [1, 1], [2, 2]], [[0, 1, 2]], "no area"),
        ([[0, 0], [1, np.nan], [2, 2]], [[0, 1, 2]], "row 1"),
        ([[0, 0, 0]], [[0, 1, 2]], "2 columns"),
    ],
)
def test_a_broken_mesh_is_refused(nodes, triangles, message):
    with pytest.raises(InputError, match=message):
        Mesh(nodes, triangles)
