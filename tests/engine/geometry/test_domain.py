import numpy as np
import pytest
from shapely import wkt
from shapely.geometry import GeometryCollection, LineString, Point, Polygon, box
from shapely.ops import unary_union

from shorefield.engine.errors import InputError
from shorefield.engine.geometry.domain import (
    Domain,
    domain_around_points,
    domain_from_polygons,
    domain_of_pixels,
)
from shorefield.engine.geometry.grid import Grid

SQUARE = box(0, 0, 4, 4)


def plane_domain(*shapes):
    return domain_from_polygons(shapes, "lake.gpkg", None, None)[0]


@pytest.mark.parametrize(
    "shapes",
    [
        pytest.param([wkt.loads("POLYGON Z ((0 0 1, 4 0 2, 4 4 3, 0 4 4, 0 0 1))")], id="z"),
        pytest.param([wkt.loads("POLYGON M ((0 0 1, 4 0 2, 4 4 3, 0 4 4, 0 0 1))")], id="m"),
        pytest.param([Polygon([(0, 0), (4, 0), (4, 0), (4, 4), (0, 4), (0, 4)])], id="repeats"),
        pytest.param([Polygon([(0, 0), (4, 0), (9, 0), (4, 0), (4, 4), (0, 4)])], id="spike"),
        pytest.param([None, Polygon(), SQUARE], id="null"),
        pytest.param([SQUARE, SQUARE], id="twice"),
        pytest.param([box(0, 0, 3, 4), box(2, 0, 4, 4)], id="overlap"),
        pytest.param([box(0, 0, 2, 4), box(2, 0, 4, 4)], id="neighbours"),
        pytest.param([box(0, 0, 2, 4), box(2 + 1e-9, 0, 4, 4)], id="crack"),
        pytest.param([GeometryCollection([Point(9, 9), SQUARE])], id="collection"),
        pytest.param([Polygon(box(0, 0, 5, 4).exterior, [box(4, -1, 6, 5).exterior])], id="hole"),
        pytest.param([Polygon([(0, 0), (4, 0), (4, 4), (0, 4)] * 2)], id="traced twice"),
    ],
)
def test_a_dirty_layer_gives_the_clean_outline(shapes):
    outline = plane_domain(*shapes).outline
    assert outline.is_valid
    assert not outline.has_z
    assert len(outline.geoms) == 1
    assert outline.hausdorff_distance(SQUARE) < 1e-8


def test_both_lobes_of_a_bow_tie_are_kept():
    assert plane_domain(Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])).outline.area == 2


def test_what_a_ring_encloses_twice_is_a_hole_as_a_gis_draws_it():
    looped = Polygon([(0, 0), (4, 0), (4, 3), (1, 3), (1, 1), (3, 1), (3, 4), (0, 4)])
    assert plane_domain(looped).outline.area == 15 - 4


def test_a_ring_that_touches_itself_keeps_its_island():
    pinched = Polygon([(0, 0), (2, 0), (1, 1), (2, 2), (3, 1), (2, 0), (4, 0), (4, 4), (0, 4)])
    assert plane_domain(pinched).outline.area == 14


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ([None, Polygon()], "lake.gpkg holds no polygon"),
        ([LineString([(0, 0), (1, 1)])], "only points or lines"),
        ([Polygon([(0, 0), (1, 1), (2, 2)])], "no area"),
        ([Polygon([(0, 0), (1, np.inf), (2, 0)])], "coordinates are missing"),
    ],
)
def test_a_layer_without_an_area_is_refused(shapes, message):
    with pytest.raises(InputError, match=message):
        plane_domain(*shapes)


def test_the_outline_and_the_margin_count_as_inside():
    domain = Domain(SQUARE.difference(box(1, 1, 3, 3)))
    x, y = [0.5, 4, 4.2, 1.2, 2, np.nan], [0.5, 4, 2, 2, 2, 0]
    assert domain.contains(x, y).tolist() == [True, True, False, False, False, False]
    assert domain.contains(x, y, 0.3).tolist() == [True, True, True, True, False, False]


def test_a_stored_outline_comes_back_or_is_called_damaged():
    arrays = Domain(SQUARE).to_arrays()
    assert Domain.from_arrays(arrays).outline.equals(SQUARE)
    with pytest.raises(InputError, match="damaged"):
        Domain.from_arrays({"outline": arrays["outline"][:30]})


@pytest.mark.parametrize(("x", "y"), [([3], [4]), ([0, 1, 2], [0, 1, 2]), ([0, 5, 2], [0, 0, 3])])
def test_the_padded_hull_surrounds_even_one_point_or_a_line(x, y):
    domain, _ = domain_around_points([*x, np.nan], [*y, 0], None, None)
    assert all(domain.outline.contains(Point(point).buffer(0.1)) for point in zip(x, y))


@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_the_domain_of_pixels_is_their_union(share):
    mask = np.random.default_rng(0).random((15, 20)) < share
    domain, _ = domain_of_pixels(Grid(15, 20, (10, 2, 0, 50, 0, -1), None), mask, None)
    pixels = [box(10 + 2 * j, 49 - i, 12 + 2 * j, 50 - i) for i, j in np.argwhere(mask)]
    assert domain.outline.is_valid
    assert domain.outline.symmetric_difference(unary_union(pixels)).area < 1e-9
