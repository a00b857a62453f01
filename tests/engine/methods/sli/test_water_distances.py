import numpy as np
import pytest
from shapely.geometry import box

from shorefield.engine import SLI, Observations
from shorefield.engine.geometry.domain import Domain
from shorefield.engine.geometry.mesh import build_mesh
from shorefield.engine.methods.sli.geodesic import Geodesics
from shorefield.engine.methods.sli.neighbours import NeighbourIndex, PointSet
from shorefield.engine.places import Places

C_SHAPE = box(0, -1, 4, 1).difference(box(1, -0.05, 5, 0.05))


@pytest.fixture(scope="module")
def mesh():
    return build_mesh(Domain(C_SHAPE), 300)


def distances(mesh, start, targets):
    water = Geodesics.from_mesh(mesh, straight=False)
    start, targets = (
        PointSet.anchored(p, mesh.locate(*p.T), water) for p in map(np.atleast_2d, (start, targets))
    )
    distance, index = NeighbourIndex(targets, 5, water).nearest(start, len(targets))
    return distance[0, np.argsort(index[0])]


def in_the_c(count, rng):
    points = rng.uniform([0, -1], [4, 1], (count, 2))
    return points[Domain(C_SHAPE).contains(*points.T)].T


def along_the_c(x, y, t):
    return np.arctan2(y, 1 - np.minimum(x, 1)) + np.sign(y) * np.maximum(x - 1, 0) * np.cos(t)


@pytest.mark.parametrize("count", [20, 9000])
def test_ways_are_straight_in_open_water_and_go_round_a_peninsula(mesh, count):
    rng = np.random.default_rng(0)
    same_arm, other_arm = (rng.uniform([2, y], [4, y + 0.7], (count, 2)) for y in (0.3, -1))
    start = np.array([3.0, 0.5])
    found = distances(mesh, start, np.vstack([same_arm, other_arm]))
    np.testing.assert_allclose(found[:count], np.hypot(*(same_arm - start).T), rtol=1e-12)
    way_round = np.hypot(*(start - [1, 0.05])) + 0.1 + np.hypot(*(other_arm - [1, -0.05]).T)
    np.testing.assert_allclose(found[count:], way_round, rtol=0.02)


@pytest.mark.parametrize("scattered", [False, True])
def test_water_distances_beat_straight_lines_on_the_c_shape(mesh, scattered):
    rng = np.random.default_rng(0)
    x, y = in_the_c(600, rng) if scattered else np.repeat(in_the_c(100, rng), 12, axis=1)
    t = rng.uniform(0, 3, len(x)) if scattered else np.arange(len(x)) % 12 * 3 / 11
    data = Observations(x, y, t, along_the_c(x, y, t) + rng.normal(0, 0.1, len(x)))
    asked = (*in_the_c(1000, rng), 0.5)
    metric = "composite" if scattered else "product"
    fits = (SLI(mesh, metric=metric, distance=way).fit(data) for way in ("water", "straight"))
    water, straight = (np.std(fit.predict(*asked) - along_the_c(*asked)) for fit in fits)
    assert water < 0.5 * straight


@pytest.mark.parametrize("metric", ["product", "separable", "composite"])
def test_a_lake_without_data_borrows_no_pattern_and_has_wide_intervals(metric):
    lakes = build_mesh(Domain(box(0, 0, 1, 1).union(box(1.05, 0, 2, 1))), 100)
    x, y = np.repeat(np.random.default_rng(0).random((2, 30)), 3, axis=1)
    t = np.arange(90) % 3
    fit = SLI(lakes, metric=metric).fit(Observations(x, y, t, 10 * x + 5 * (t - 1) * (y - 0.5)))
    result = fit.evaluate(Places(np.array([0.5, 1.06, 3.0]), np.full(3, 0.5)), np.ones(3))
    assert result["estimate"][1] == pytest.approx(10 * x.mean(), abs=0.1)
    assert result["std_error"][1] > max(2 * result["std_error"][0], 0.9 * np.std(10 * x))
    assert all(np.isnan(column[2]) for column in result.values())
